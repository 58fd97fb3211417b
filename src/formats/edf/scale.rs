//! The straight line between a signal's stored counts and its physical values.

use crate::stream::SampleType;

/// A limit is written in a field of this many characters.
const FIELD_CHARS: usize = 8;

/// Two points on the line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub physical: [f64; 2],
    pub digital: [f64; 2],
}

impl Scale {
    /// Every count of `width` stands for itself.
    pub fn counts(width: SampleType) -> Self {
        let range = [-width.full_scale(), width.full_scale() - 1.0];
        Self { physical: range, digital: range }
    }

    /// The finest scale that holds `low` to `high`, and whose limits can be written exactly.
    pub fn spanning([low, high]: [f64; 2], width: SampleType) -> Self {
        let high = if high > low { high } else { low + if low == 0.0 { 1.0 } else { low.abs() / 1024.0 } };
        let physical = [-round_up(-low, high - low) + 0.0, round_up(high, high - low)];
        Self { physical, ..Self::counts(width) }
    }

    /// A scale that holds every whole number from `low` to `high` exactly, if there is one.
    pub fn whole([low, high]: [f64; 2], width: SampleType) -> Option<Self> {
        let counts = Self::counts(width);
        let (first, span) = (counts.digital[0], (high - low).max(1.0));
        let shifted = Self { physical: [low, low + span], digital: [first, first + span] };
        let written = |scale: &Self| scale.physical.iter().all(|&limit| spell(limit).len() <= FIELD_CHARS);
        [counts, shifted].into_iter().find(|scale| scale.holds([low, high], width) && written(scale))
    }

    /// The physical size of one count.
    pub fn step(&self) -> f64 {
        (self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0])
    }

    /// Whether both `values` round to counts within this scale and within `width`.
    pub fn holds(&self, values: [f64; 2], width: SampleType) -> bool {
        let within = |count: f64, [low, high]: [f64; 2]| (low..=high).contains(&count);
        let counts = values.map(|value| (self.to_stored(width)(value) * width.full_scale()).round());
        counts.iter().all(|&count| within(count, self.digital) && within(count, Self::counts(width).digital))
    }

    /// From a sample as [`SampleType::decode`] gives it to a physical value.
    pub fn to_physical(self, width: SampleType) -> impl Fn(f64) -> f64 {
        let (step, full_scale) = (self.step(), width.full_scale());
        move |stored| (stored * full_scale - self.digital[0]) * step + self.physical[0]
    }

    /// From a physical value to a sample as [`SampleType::encode`] takes it.
    pub fn to_stored(self, width: SampleType) -> impl Fn(f64) -> f64 {
        let (gain, first) = (1.0 / (self.step() * width.full_scale()), self.digital[0] / width.full_scale());
        move |physical| (physical - self.physical[0]) * gain + first
    }
}

/// With an exponent only where it would not fit without.
pub fn spell(limit: f64) -> String {
    Some(limit.to_string()).filter(|text| text.len() <= FIELD_CHARS).unwrap_or_else(|| format!("{limit:e}"))
}

/// The least number from `value` up that fits a field with either sign. Not every reader knows exponents, so
/// one is used only to save a noticeable share of `span`.
fn round_up(value: f64, span: f64) -> f64 {
    let decade = 10f64.powf(value.abs().log10().floor());
    let least = |text: &dyn Fn(f64, usize) -> String, unit: f64| {
        let candidates = (0..FIELD_CHARS).flat_map(|digits| {
            [value, value + unit / 10f64.powi(digits as i32)].map(|nudged| text(nudged, digits))
        });
        let fitting = candidates.filter(|text| text.trim_start_matches('-').len() < FIELD_CHARS);
        fitting
            .filter_map(|text| text.parse().ok())
            .filter(|&limit| limit >= value)
            .fold(f64::INFINITY, f64::min)
    };
    let plain = least(&|number, digits| format!("{number:.digits$}"), 1.0);
    let scientific = least(&|number, digits| format!("{number:.digits$e}"), decade);
    if plain - scientific < span / 16.0 { plain + 0.0 } else { scientific }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limits(low: f64, high: f64) -> [String; 2] {
        Scale::spanning([low, high], SampleType::S16).physical.map(spell)
    }

    #[test]
    fn limits_are_rounded_outwards_to_what_a_field_holds() {
        assert_eq!(limits(-123.456789, 0.123456789), ["-123.457", "0.12346"]);
        assert_eq!(limits(-217712.3, -217624.8), ["-217713", "-217624"]);
        assert_eq!(limits(-3.217e-6, 1.5e-6), ["-3.22e-6", "1.5e-6"]);
        assert_eq!(limits(-4.4441e9, 99_999_999.5), ["-4.445e9", "1e8"]);
        assert_eq!(limits(0.0, 0.0), ["0", "1"]);
    }

    #[test]
    fn any_range_is_held_and_written_exactly() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut number = || (rng.f64() - 0.5) * 10f64.powi(rng.i32(-30..30));
            let (low, span) = (number(), number().abs());
            let scale = Scale::spanning([low, low + span], SampleType::S24);
            assert!(scale.holds([low, low + span], SampleType::S24), "{low} + {span}: {scale:?}");
            assert!(scale.physical.iter().all(|&limit| spell(limit).len() <= 8), "{scale:?}");
        }
    }
}
