//! The first part of the demo: a tone under wandering hum.

use super::Filtered;
use crate::analysis::spectrum::{Spectrum, decibels};
use crate::failure::Result;
use crate::report::{Align, Table};
use crate::spec::GeneratorSpec;

const SECONDS: f64 = 20.0;
const MEASURED_SECONDS: f64 = 10.0;
const HUM: &str = "[[stage]]\nkind = \"hum\"";
const NOTCHES: &str = "[[stage]]\nkind = \"notch\"\nfundamental = 50\nharmonics = 8";

/// The text, and the take with the `hum` stage.
pub fn show() -> Result<(String, Filtered)> {
    let signal =
        GeneratorSpec { mains: 50.04, wander: 0.02, seconds: Some(SECONDS), ..GeneratorSpec::default() };
    let (followed, notched) = (Filtered::new(&signal, HUM)?, Filtered::new(&signal, NOTCHES)?);
    let spectra = [&followed.before, &followed.after, &notched.after].map(|samples| {
        let settled = &samples[((SECONDS - MEASURED_SECONDS) * signal.rate) as usize..];
        Spectrum::of(settled.iter().copied(), signal.rate, signal.rate as usize)
    });

    let figures = ["Hz", "before", "after", "change", "fixed notches"].map(|heading| (heading, Align::Right));
    let mut table = Table::new([("", Align::Left)].into_iter().chain(figures));
    let harmonics = (1..=signal.harmonics).map(|k| (format!("harmonic {k}"), k as f64 * signal.mains));
    for (name, hz) in harmonics.chain([("tone".to_owned(), signal.tone_hz())]) {
        let [before, after, fixed] =
            spectra.each_ref().map(|spectrum| decibels(spectrum.peak(hz - 1.0, hz + 1.0)));
        let figures = [hz, before, after, after - before, fixed - before];
        // Adding zero turns a rounded -0 into 0.
        table.row(
            [name]
                .into_iter()
                .chain(figures.map(|value| format!("{:.1}", (value * 10.0).round() / 10.0 + 0.0))),
        );
    }
    let text = format!(
        "Hum: a tone under mains that wanders about {} Hz, through `kind = \"hum\"`.\n\
         Levels are in dB, measured over the last {MEASURED_SECONDS} of {SECONDS} seconds.\n\
         The last column is the change that 1 Hz notches on multiples of 50 Hz make.\n\n{table}",
        signal.mains
    );
    Ok((text, followed))
}
