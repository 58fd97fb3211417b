//! Recognises the units in a header.

use crate::stream::roles::is_in;
use crate::stream::time_units::TimeUnit;

/// Units, without a prefix such as the `m` of `mV`.
const UNITS: &str = "v a g t pa hz n m deg ° degrees rad % volt volts counts a.u.";

/// The unit in `mV`, `(mV)` or `[mV]`, if it is one.
pub fn unit_in(text: &str) -> Option<&str> {
    let unit = text.trim_matches(['(', ')', '[', ']', '\'', ' ']);
    let base = unit.split('/').next()?.to_lowercase();
    let prefixed = ["milli", "micro", "n", "u", "µ", "μ", "\u{fffd}", "m", "k", "f"]
        .map(|prefix| base.strip_prefix(prefix));
    prefixed
        .into_iter()
        .flatten()
        .chain([base.as_str()])
        .any(|base| is_in(UNITS, base) || base.len() > 1 && TimeUnit::named(base).is_some() || base == "s")
        .then_some(unit)
}

pub fn is_unit(text: &str) -> bool {
    unit_in(text).is_some() || text.starts_with(['(', '[']) || text.contains("mm:ss") || text == "Sequence"
}
