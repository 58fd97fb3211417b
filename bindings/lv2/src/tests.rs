//! The plugin as a host drives it, through its descriptor. `tests/test_hosts.py` runs it in real hosts.

use std::f64::consts::TAU;

use super::*;

const RATE_HZ: f64 = 48_000.0;
const HUM: f32 = 0.1;

/// The mono plugin, in place, on 50 Hz hum.
struct Host {
    instance: *mut Instance,
    controls: Box<[f32; FIRST_AUDIO]>,
    frames: usize,
}

impl Host {
    fn new() -> Self {
        let instance = (DESCRIPTORS[0].instantiate)(lv2_descriptor(0), RATE_HZ, null(), null());
        // SAFETY: the instance is new.
        unsafe { activate(instance) };
        Self { instance, controls: Box::new([0.0, 1.0, 0.0, -1.0, -1.0]), frames: 0 }
    }

    /// Runs `samples` in blocks of an odd size, none of which may touch the heap.
    fn process(&mut self, samples: &mut [f32]) {
        let heap = allocation_counter::measure(|| {
            for block in samples.chunks_mut(301) {
                let (controls, audio) = (self.controls.as_mut_ptr(), block.as_mut_ptr());
                // SAFETY: each port points to as many floats as it needs, which outlive the call.
                unsafe {
                    (0..FIRST_AUDIO)
                        .for_each(|port| connect_port(self.instance, port as u32, controls.add(port)));
                    (0..2).for_each(|side| connect_port(self.instance, FIRST_AUDIO as u32 + side, audio));
                    run(self.instance, block.len() as u32);
                }
            }
        });
        assert_eq!((heap.count_total, heap.count_current), (0, 0));
    }

    fn play(&mut self, seconds: f64) -> Vec<f32> {
        let frames = self.frames..self.frames + (seconds * RATE_HZ) as usize;
        self.frames = frames.end;
        let mut samples: Vec<f32> =
            frames.map(|n| HUM * (TAU * 50.0 * n as f64 / RATE_HZ).sin() as f32).collect();
        self.process(&mut samples);
        samples
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // SAFETY: the instance is not used again.
        unsafe { cleanup(self.instance) };
    }
}

fn peak(samples: &[f32]) -> f32 {
    samples.iter().fold(0.0, |peak, sample| peak.max(sample.abs()))
}

fn locked_host() -> Host {
    let mut host = Host::new();
    host.play(4.0);
    host
}

#[test]
fn it_shows_the_lock_and_the_frequency() {
    let mut host = Host::new();
    host.play(0.001);
    assert_eq!(host.controls[LOCKED..], [0.0, 0.0]);
    host.play(4.0);
    assert_eq!(host.controls[LOCKED], 1.0);
    assert!((host.controls[FREQUENCY] - 50.0).abs() < 0.01);
}

#[test]
fn no_control_clicks() {
    let mut host = locked_host();
    let mut output = host.play(0.105);
    for (port, value, level) in
        [(ENABLE, 0.0, HUM), (ENABLE, 1.0, 0.0), (LISTEN, 1.0, HUM), (LISTEN, 0.0, 0.0), (MAINS, 60.0, HUM)]
    {
        host.controls[port] = value;
        // Each change falls on a crest of the hum.
        output.extend(host.play(2.0));
        assert!((peak(&output[output.len() - 4800..]) - level).abs() < 0.01 * HUM, "port {port} at {value}");
    }
    let steps: Vec<f32> = output.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(peak(&steps) < 1.1 * HUM * (TAU * 50.0 / RATE_HZ) as f32, "steeper than the hum itself");
}

#[test]
fn a_change_to_the_mains_that_is_there_lets_no_hum_through() {
    let mut host = locked_host();
    for (mains, seconds) in [(50.0, 2.0), (60.0, 0.1), (0.0, 2.0), (f32::NAN, 0.1)] {
        host.controls[MAINS] = mains;
        assert!(peak(&host.play(seconds)) < 0.02 * HUM, "mains = {mains}");
    }
}

#[test]
fn a_sample_that_is_not_finite_comes_out_as_silence() {
    let mut samples = [f32::NAN, f32::INFINITY, 0.5];
    Host::new().process(&mut samples);
    assert_eq!(samples, [0.0, 0.0, 0.5]);
}

#[test]
fn after_a_panic_the_input_passes_untouched() {
    let mut host = locked_host();
    // SAFETY: the instance is live, and nothing else is using it.
    unsafe { &mut *host.instance }.guard(|_| panic!("a fault"));
    assert!((peak(&host.play(0.1)) - HUM).abs() < 1e-6);
    assert_eq!(host.controls[LOCKED], 0.0);
}

#[test]
fn an_impossible_rate_gives_no_instance() {
    for rate_hz in [0.0, f64::NAN, 1e9] {
        assert!(instantiate::<2>(lv2_descriptor(1), rate_hz, null(), null()).is_null());
    }
}
