//! Which samples a filter may use, and the stretches that they form between long gaps.

use std::ops::Range;

/// A sample this large is treated like infinity, since a filter's state, far larger still, could overflow.
pub const TOO_LARGE: f64 = 1e100;

#[inline(always)]
pub fn is_usable(sample: f64) -> bool {
    sample.abs() < TOO_LARGE
}

/// Each stretch begins and ends with a usable sample, and holds no gap of more than `longest_gap` samples.
pub fn stretches(samples: &[f64], longest_gap: usize) -> Vec<Range<usize>> {
    let (mut stretches, mut next) = (Vec::<Range<usize>>::new(), 0);
    while let Some(gap) = samples[next..].iter().position(|&sample| is_usable(sample)) {
        let start = next + gap;
        next = start + samples[start..].iter().take_while(|&&sample| is_usable(sample)).count();
        match stretches.last_mut() {
            Some(last) if gap <= longest_gap => last.end = next,
            _ => stretches.push(start..next),
        }
    }
    stretches
}
