//! Checks that the bands of a `notch` stage, and the peaks between them, keep clear of each other.

use crate::design::notch::Band;
use crate::design::{DesignError, tidy};

/// Refuses bands that reach each other or 0 Hz.
pub fn check_apart(bands: &[Band]) -> Result<(), DesignError> {
    if let Some(twins) = bands.windows(2).find(|pair| pair[0].centre_hz == pair[1].centre_hz) {
        return Err(DesignError::new(
            "frequencies",
            format!("{} Hz is listed twice: list it once", twins[0].centre_hz),
        ));
    }
    let spacing_hz = |pair: &[Band]| pair[1].centre_hz - pair[0].centre_hz;
    let overlapping = bands.windows(2).filter(|pair| pair[0].right_hz() >= pair[1].left_hz());
    // The closest pair, so that the advice holds for them all.
    if let Some(pair) = overlapping.min_by_key(|pair| tidy(spacing_hz(pair)).to_bits()) {
        let [low_hz, high_hz, spacing_hz] =
            [pair[0].centre_hz, pair[1].centre_hz, spacing_hz(pair)].map(tidy);
        let message =
            format!("notches at {low_hz} and {high_hz} Hz overlap: use a bandwidth under {spacing_hz} Hz");
        return Err(DesignError::new("bandwidth", message));
    }
    match bands.first() {
        Some(lowest) if lowest.left_hz() <= 0.0 => {
            let message = format!(
                "the notch at {} Hz reaches 0 Hz: use a bandwidth under {} Hz, or a `highpass` stage",
                lowest.centre_hz,
                2.0 * lowest.centre_hz
            );
            Err(DesignError::new("bandwidth", message))
        }
        _ => Ok(()),
    }
}

/// Refuses peaks that do not lie one between each two bands.
pub fn check_peaks(peaks_hz: &[f64], bands: &[Band]) -> Result<(), DesignError> {
    let gaps = bands.len() - 1;
    if peaks_hz.len() != gaps {
        let message = format!(
            "method F needs {gaps} in `peaks`, one between each two notches, and has {}: list them, or use method F-PANF",
            peaks_hz.len()
        );
        return Err(DesignError::new("peaks", message));
    }
    for (peak_hz, pair) in peaks_hz.iter().zip(bands.windows(2)) {
        let [from_hz, to_hz] = [pair[0].right_hz(), pair[1].left_hz()].map(tidy);
        if !(from_hz..=to_hz).contains(peak_hz) {
            let message =
                format!("the peak at {peak_hz} Hz must lie between two bands: use {from_hz} to {to_hz} Hz");
            return Err(DesignError::new("peaks", message));
        }
    }
    Ok(())
}
