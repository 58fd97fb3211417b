//! Cleans the default input in cpal's callback, shows its level, and adds a highpass after three seconds.
//!
//! `cargo run --example cpal_callback`

use std::error::Error;
use std::sync::mpsc;
use std::time::Duration;

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use latticed::stage::{Butterworth, Hum};
use latticed::{Design, Spec};

fn main() -> Result<(), Box<dyn Error>> {
    let device = cpal::default_host().default_input_device().ok_or("there is no input device")?;
    let config = device.default_input_config()?.config();
    let (rate_hz, channels) = (f64::from(config.sample_rate), usize::from(config.channels));

    // Designing allocates and takes time, so it happens here and never in the callback.
    let spec = Spec::default().with(Hum::new())?;
    let (mut switch, mut control) = Design::new(&spec, rate_hz)?.switch(channels)?;

    let (reporter, reports) = mpsc::sync_channel(1);
    let mut buffer = vec![0.0_f32; 1024 * channels];
    let callback = move |input: &[f32], _: &cpal::InputCallbackInfo| {
        let mut peak = 0.0_f32;
        for piece in input.chunks(buffer.len()) {
            let clean = &mut buffer[..piece.len()];
            clean.copy_from_slice(piece);
            switch.process_interleaved(clean);
            // A real program would queue `clean` for an output or a file here.
            peak = clean.iter().fold(peak, |peak, sample| peak.max(sample.abs()));
        }
        // Dropped, and not waited for, while the last report is unread.
        let _ = reporter.try_send((switch.pipeline().mains_hz(), peak));
    };
    let stream = device.build_input_stream(config, callback, |error| eprintln!("{error}"), None)?;
    stream.play()?;

    for second in 1..=6 {
        std::thread::sleep(Duration::from_secs(1));
        // The first report is a second old.
        match reports.iter().nth(1).ok_or("the input has stopped")? {
            (Some(mains_hz), peak) => println!("mains at {mains_hz:.2} Hz, peak {peak:.4}"),
            (None, peak) => println!("no hum found, peak {peak:.4}"),
        }
        if second == 3 {
            control.switch_to(&Design::new(&spec.clone().with(Butterworth::highpass(80.0))?, rate_hz)?)?;
        }
    }
    Ok(())
}
