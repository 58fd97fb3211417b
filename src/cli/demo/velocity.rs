//! The second part of the demo: the velocity of a noisy eye movement.

use std::ops::Range;

use super::Filtered;
use crate::failure::Result;
use crate::live::generator::gaze;
use crate::report::{Align, Table};
use crate::spec::{GeneratedSignal, GeneratorSpec};

const RATE_HZ: f64 = 1000.0;
const SHOWN_FRAMES: Range<usize> = 1250..3250;
const COLUMNS: usize = 25;
const DERIVATIVE: &str = "[[stage]]\nkind = \"derivative\"\npassband = 40\nstopband = 80";
const SELF_TUNING: &str = "[[stage]]\nkind = \"derivative\"\npassband = \"auto\"";

/// The text, and the take with the `derivative` stage.
pub fn show() -> Result<(String, Filtered)> {
    let eye = GeneratedSignal::Eye;
    let signal =
        GeneratorSpec { rate: RATE_HZ, signal: eye, harmonics: 0, seconds: Some(8.0), ..Default::default() };
    let take = Filtered::new(&signal, DERIVATIVE)?;
    let delay_samples = take.output.channels[0].history.delay_samples;
    let truth = |frame: f64| gaze(frame / RATE_HZ).degrees_per_second;
    let estimates: [(&str, f64, Vec<f64>); 4] = [
        ("true", 0.0, SHOWN_FRAMES.map(|n| truth(n as f64)).collect()),
        ("passband = \"auto\"", 0.0, Filtered::new(&signal, SELF_TUNING)?.after[SHOWN_FRAMES].to_vec()),
        ("passband = 40", delay_samples, take.after[SHOWN_FRAMES].to_vec()),
        (
            "first difference",
            0.5,
            SHOWN_FRAMES.map(|n| (take.before[n] - take.before[n - 1]) * RATE_HZ).collect(),
        ),
    ];

    let full_scale = estimates.iter().map(|(_, _, velocity)| peak(velocity)).fold(0.0, f64::max);
    let mut table = Table::new([
        ("", Align::Left),
        ("speed", Align::Left),
        ("peak", Align::Right),
        ("delay (ms)", Align::Right),
        ("RMS error", Align::Right),
        ("less the delay", Align::Right),
    ]);
    for (name, delay, velocity) in &estimates {
        let error = |delay: f64| {
            let squares =
                SHOWN_FRAMES.zip(velocity).map(|(n, estimate)| (estimate - truth(n as f64 - delay)).powi(2));
            (squares.sum::<f64>() / velocity.len() as f64).sqrt()
        };
        table.row([
            name.to_string(),
            bars(velocity, full_scale),
            format!("{:.0}", peak(velocity)),
            format!("{:.1}", 1e3 * delay / RATE_HZ),
            format!("{:.1}", error(0.0)),
            format!("{:.1}", error(*delay)),
        ]);
    }
    let text = format!(
        "Velocity: {} s of a noisy eye movement in degrees a second, through a\n\
         `derivative` stage that tunes itself, and one that is true to a band.\n\n{table}",
        SHOWN_FRAMES.len() as f64 / RATE_HZ,
    );
    Ok((text, take))
}

fn peak(samples: &[f64]) -> f64 {
    samples.iter().fold(0.0, |peak, sample| sample.abs().max(peak))
}

fn bars(samples: &[f64], full_scale: f64) -> String {
    const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let bar = |column: &[f64]| BARS[(peak(column) / full_scale * 7.0).round() as usize];
    samples.chunks(samples.len() / COLUMNS).map(bar).collect()
}
