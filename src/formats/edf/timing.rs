//! Cuts a recording from another format into records.
//!
//! EDF has no field for a rate or a length. A rate is a record's samples over its duration, which has 8
//! characters, and a length is a whole number of records. So the record is chosen to keep both where one can.

use super::header::MAX_COUNT;

const LONGEST_SECONDS: f64 = 10.0;
/// Readers hold a record in memory, and EDFlib refuses one over 10 MiB.
const MAX_RECORD_SAMPLES: u64 = 1 << 21;
/// Relative errors in the rate: that of the arithmetic, and less than any recorder's clock has.
const EXACT: f64 = 1e-12;
pub const NEGLIGIBLE: f64 = 1e-6;

#[derive(Debug, PartialEq)]
pub struct RecordLength {
    /// The frames in a record.
    pub frames: u64,
    pub seconds: f64,
}

/// For `length` frames of `frame_samples` each. The length is kept unless that would cost the rate.
pub fn choose(rate_hz: f64, length: u64, frame_samples: u64) -> RecordLength {
    let fewest = length.div_ceil(MAX_COUNT).max(1);
    let most = ((LONGEST_SECONDS * rate_hz) as u64).min(MAX_RECORD_SAMPLES / frame_samples).max(fewest);
    let timing = |frames: u64| RecordLength { frames, seconds: written(frames as f64 / rate_hz) };
    // Where the length is lost anyway, tiny records would save a few frames and double the file's size.
    let fewest_if_padded = ((rate_hz / 2.0) as u64).min(length / 100);
    let cost = |&RecordLength { frames, seconds }: &RecordLength| {
        let error = (seconds * rate_hz / frames as f64 - 1.0).abs();
        let inexactness = if error <= EXACT { 0.0 } else { error.max(NEGLIGIBLE) };
        let padding = length.next_multiple_of(frames) - length;
        // The bits of floats that are not negative are ordered as the floats are.
        (
            inexactness.to_bits(),
            padding > 0 && frames < fewest_if_padded,
            padding,
            seconds.ln().abs().to_bits(),
        )
    };
    (fewest..=most).map(timing).min_by_key(cost).unwrap_or_else(|| timing(fewest))
}

/// The fewest frames at each of `rates_hz` that take the same time, and the largest relative error in that.
pub fn multiples(rates_hz: &[f64]) -> (Vec<u64>, f64) {
    let slowest = rates_hz.iter().copied().fold(f64::INFINITY, f64::min);
    let exact = |count: u64| rates_hz.iter().map(move |rate| rate / slowest * count as f64);
    let error =
        |count: u64| exact(count).map(|frames| (frames.round() / frames - 1.0).abs()).fold(0.0, f64::max);
    let counts = 1..=((LONGEST_SECONDS * slowest) as u64).clamp(100, 100_000);
    let best = counts.clone().find(|&count| error(count) <= NEGLIGIBLE);
    let count = best.or_else(|| counts.min_by_key(|&count| error(count).to_bits())).unwrap_or(1);
    (exact(count).map(|frames| frames.round() as u64).collect(), error(count))
}

/// For a recording whose length is not known yet: at most a second, which is then the most that a crash can cost.
pub fn for_recording(rate_hz: f64, frame_samples: u64) -> RecordLength {
    let most = (rate_hz as u64).min(MAX_RECORD_SAMPLES / frame_samples).max(1);
    let timing = |frames: u64| RecordLength { frames, seconds: written(frames as f64 / rate_hz) };
    let error = |&RecordLength { frames, seconds }: &RecordLength| {
        (seconds * rate_hz / frames as f64 - 1.0).abs().max(EXACT)
    };
    (most.div_ceil(2)..=most)
        .rev()
        .map(timing)
        .min_by(|a, b| error(a).total_cmp(&error(b)))
        .unwrap_or_else(|| timing(most))
}

/// As near as a field of 8 characters comes.
fn written(seconds: f64) -> f64 {
    let per_second = 10f64.powi((6 - seconds.max(1.0).log10() as i32).max(0));
    (seconds * per_second).round().max(1.0) / per_second
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_keeps_rate_and_length_and_is_near_a_second() {
        assert_eq!(choose(250.0, 2500, 8), RecordLength { frames: 250, seconds: 1.0 });
        assert_eq!(choose(250.0, 3 * 251, 8), RecordLength { frames: 251, seconds: 1.004 });
        assert_eq!(choose(250.0, 10_007, 8), RecordLength { frames: 1, seconds: 0.004 });
        assert_eq!(choose(0.1, 77, 1), RecordLength { frames: 1, seconds: 10.0 });
    }

    #[test]
    fn where_no_record_keeps_both_the_rate_wins_with_the_least_padding() {
        // At 256 Hz only multiples of 4 samples have a duration of 6 decimals.
        assert_eq!(choose(256.0, 2559, 8), RecordLength { frames: 256, seconds: 1.0 });
        let RecordLength { frames, seconds } = choose(360.0, 650_000, 2);
        assert!(frames >= 180 && (frames as f64 / seconds - 360.0).abs() < 1e-9);
        assert!(650_000u64.next_multiple_of(frames) < 650_020);
        let RecordLength { frames, seconds } = choose(250.331_234_5, 12_000, 8);
        assert!((frames as f64 / seconds - 250.331_234_5).abs() < 250e-6 && 12_000 % frames == 0);
    }
}
