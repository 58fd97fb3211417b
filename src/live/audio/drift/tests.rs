//! Two simulated devices around the control. The delay is measured from the ring's fill, by Little's law.

use super::*;

const RATE_HZ: f64 = 48e3;
const RESAMPLER_FRAMES: f64 = 32.0;

struct SimulatedDevice {
    period_frames: usize,
    period_seconds: f64,
    due: f64,
    /// When the callback that is due really comes.
    next: f64,
}

struct DriftRig {
    input: SimulatedDevice,
    output: SimulatedDevice,
    estimator: ClockEstimator,
    clock: Option<Clock>,
    control: DriftControl,
    fill: f64,
    now: f64,
    rng: fastrand::Rng,
}

/// What a stretch of time showed.
struct DelayStatistics {
    delay_frames: f64,
    slips: u64,
    correction_ppm: [f64; 2],
}

impl SimulatedDevice {
    fn new(period_frames: usize, ppm: f64, start: f64) -> Self {
        let period_seconds = period_frames as f64 / RATE_HZ / (1.0 + 1e-6 * ppm);
        Self { period_frames, period_seconds, due: start, next: start }
    }

    /// Most callbacks are a little late, and one in fifty by up to 0.4 periods.
    fn advance(&mut self, rng: &mut fastrand::Rng) {
        self.due += self.period_seconds;
        self.next = self.due + rng.f64() * if rng.u8(..50) == 0 { 0.4 * self.period_seconds } else { 1e-4 };
    }
}

impl DriftRig {
    fn new(input_period: usize, output_period: usize, output_ppm: f64) -> Self {
        Self {
            input: SimulatedDevice::new(input_period, 0.0, 0.0),
            output: SimulatedDevice::new(output_period, output_ppm, 0.0123),
            estimator: ClockEstimator::new(RATE_HZ, input_period),
            clock: None,
            control: DriftControl::new(RATE_HZ, RATE_HZ, output_period, RESAMPLER_FRAMES),
            fill: 0.0,
            now: 0.0,
            rng: fastrand::Rng::with_seed(7),
        }
    }

    fn run(&mut self, seconds: f64) -> DelayStatistics {
        let (start, slips, mut area) = (self.now, self.control.slips, 0.0);
        let (mut lowest, mut highest) = (f64::INFINITY, f64::NEG_INFINITY);
        while self.now < start + seconds {
            let next = self.input.next.min(self.output.next).max(self.now);
            area += self.fill * (next - std::mem::replace(&mut self.now, next));
            if self.input.next <= self.output.next {
                self.fill += self.input.period_frames as f64;
                self.clock = self.estimator.tick(self.now, self.input.period_frames);
                self.input.advance(&mut self.rng);
                continue;
            }
            let (frames, before) = (self.output.period_frames, self.fill.floor());
            if let DriftAction::Play { skip, correction } =
                self.control.step(self.now, frames, self.clock, before as usize)
            {
                let left = self.fill - skip as f64 - frames as f64 / (1.0 + correction);
                self.fill = left.max(0.0);
                self.control.played((before - self.fill.floor()) as usize - skip, left >= 0.0);
                (lowest, highest) = (lowest.min(1e6 * correction), highest.max(1e6 * correction));
            }
            self.output.advance(&mut self.rng);
        }
        let delay_frames = area / (self.now - start) + RESAMPLER_FRAMES;
        DelayStatistics { delay_frames, slips: self.control.slips - slips, correction_ppm: [lowest, highest] }
    }
}

#[test]
fn an_hour_of_drift_has_no_slip_and_settles_within_two_periods() {
    for (input_period, output_period) in [(256, 256), (1024, 1024), (128, 441), (1024, 256)] {
        for ppm in [500.0, -500.0] {
            let mut rig = DriftRig::new(input_period, output_period, ppm);
            let (catching, settled) = (rig.run(300.0), rig.run(3300.0));
            let case = format!("{input_period} to {output_period} at {ppm} ppm");
            assert_eq!(catching.slips + settled.slips, 0, "{case}");
            let limit = 2.0 * input_period.max(output_period) as f64;
            assert!(
                catching.delay_frames.max(settled.delay_frames) <= limit,
                "{case}: {}",
                settled.delay_frames
            );
            assert!((rig.control.delay_frames / settled.delay_frames - 1.0).abs() < 0.03, "{case}");
            let corrections = settled.correction_ppm;
            assert!(corrections.iter().all(|found| (found - ppm).abs() < 10.0), "{case}: {corrections:?}");
            assert!((rig.control.drift_ppm() - ppm).abs() < 2.0, "{case}");
        }
    }
}

#[test]
fn short_periods_catch_the_drift_without_a_slip() {
    for (period, ppm) in [(32, 500.0), (64, 500.0), (64, -500.0), (64, 20.0)] {
        assert_eq!(DriftRig::new(period, period, ppm).run(120.0).slips, 0, "{period} at {ppm} ppm");
    }
}

#[test]
fn devices_on_one_clock_are_never_resampled() {
    let stretch = DriftRig::new(256, 256, 0.0).run(600.0);
    assert_eq!((stretch.correction_ppm, stretch.slips), ([0.0; 2], 0));
}

#[test]
fn the_delay_is_back_at_its_target_a_second_after_any_stall() {
    for ppm in [0.0, 500.0, -500.0] {
        let mut rig = DriftRig::new(256, 256, ppm);
        rig.run(60.0);
        let target = rig.run(5.0).delay_frames;
        for stall in [0.004, 0.011, 0.25, 3.0] {
            for (on_input, loses_frames) in [(true, true), (true, false), (false, true), (false, false)] {
                let clock = if on_input { &mut rig.input } else { &mut rig.output };
                clock.next += stall;
                clock.due += if loses_frames { stall } else { 0.0 };
                let slips = rig.run(stall + 1.0).slips;
                let after = rig.run(5.0);
                let case = format!("{ppm} ppm, {stall} s, input {on_input}, lost {loses_frames}");
                assert!(
                    (after.delay_frames - target).abs() < 16.0,
                    "{case}: {} for {target}",
                    after.delay_frames
                );
                assert!(slips <= 2 && after.slips == 0, "{case}: {slips} and {} slips", after.slips);
            }
        }
    }
}
