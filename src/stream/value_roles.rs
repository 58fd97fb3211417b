//! Tells clocks, counters, flags and codes from signals by their values, whatever their names.
//!
//! The tests are strict, since a signal that passes unfiltered is as wrong as a filtered trigger.

use tracing::subscriber::{NoSubscriber, with_default};

use super::roles::{names_a_quantity, names_a_state};
use super::time_units::TimeUnit;
use super::{Block, Source};
use crate::failure::Result;
use crate::track::{Channel, Role, Track};

/// Fewer samples than this prove nothing.
const LEAST_SAMPLES: u64 = 64;
/// The most different values that are counted, which covers a trigger port of 8 bits.
const MAX_LEVELS: usize = 256;
const MAX_STEPS: usize = 16;
/// Steps this close, relatively, are the same but for a file's quantisation.
const STEP_TOLERANCE: f64 = 0.02;

/// What is counted of one channel's values, in constant memory.
#[derive(Clone, Debug, Default)]
pub struct ValueCounts {
    samples: u64,
    changes: u64,
    falls: u64,
    total_rise: f64,
    has_fractions: bool,
    last: Option<f64>,
    /// Empty once there are more than [`MAX_LEVELS`].
    levels: Vec<LevelCount>,
    /// The index of `last` in `levels`.
    level: usize,
    /// The first sizes of change that were seen, and how often each was a rise and a fall.
    steps: Vec<(f64, [u64; 2])>,
}

#[derive(Clone, Copy, Debug)]
struct LevelCount {
    value: f64,
    samples: u64,
    entries: u64,
}

impl ValueCounts {
    pub fn of(values: &[f64]) -> Self {
        let mut counts = Self::default();
        values.iter().for_each(|&value| counts.push(value));
        counts
    }

    fn push(&mut self, value: f64) {
        if !value.is_finite() {
            return;
        }
        match self.last.replace(value) {
            None => self.levels.push(LevelCount { value, samples: 0, entries: 0 }),
            Some(last) if last != value => self.change(value, value - last),
            Some(_) => {}
        }
        self.samples += 1;
        if let Some(level) = self.levels.get_mut(self.level) {
            level.samples += 1;
        }
    }

    fn change(&mut self, value: f64, step: f64) {
        self.changes += 1;
        self.falls += u64::from(step < 0.0);
        self.total_rise += step.max(0.0);
        self.has_fractions |= value.fract() != 0.0;
        let known = self.steps.iter().position(|(size, _)| (step.abs() / size - 1.0).abs() < STEP_TOLERANCE);
        if known.is_none() && self.steps.len() < MAX_STEPS {
            self.steps.push((step.abs(), [u64::from(step > 0.0), u64::from(step < 0.0)]));
        } else if let Some(index) = known {
            self.steps[index].1[usize::from(step < 0.0)] += 1;
        }
        self.level = self.levels.iter().position(|level| level.value == value).unwrap_or(self.levels.len());
        match self.levels.len() {
            count if self.level < count => self.levels[self.level].entries += 1,
            0 | MAX_LEVELS => self.levels.clear(),
            _ => self.levels.push(LevelCount { value, samples: 0, entries: 1 }),
        }
    }

    pub fn varies(&self) -> bool {
        self.changes > 0
    }

    /// Whether it moves up and down among so many values that no more of it need be seen.
    fn is_surely_a_signal(&self) -> bool {
        let has_many_levels =
            self.levels.is_empty() || self.levels.len() > 16 && self.changes * 2 > self.samples;
        self.changes >= LEAST_SAMPLES && has_many_levels && self.falls * 4 > self.changes
    }

    /// The role that the values show, for a channel whose name leaves it a signal.
    pub fn role(&self, channel: &Channel, rate_hz: f64) -> Role {
        // Recorders label any input with volts, but other units are meant.
        let unit = channel.unit.to_lowercase();
        let has_unit = !unit.is_empty() && !unit.ends_with('v') && TimeUnit::named(&unit).is_none();
        match self {
            _ if self.samples < LEAST_SAMPLES => Role::Signal,
            _ if names_a_state(&channel.name) && self.changes * 8 <= self.samples => Role::Marker,
            _ if has_unit || names_a_quantity(&channel.name) => Role::Signal,
            _ if self.is_counter() => Role::Counter,
            _ if self.is_clock(rate_hz) => Role::Time,
            _ if self.is_flag() || self.are_pulses() || self.are_held_codes() => Role::Marker,
            _ => Role::Signal,
        }
    }

    /// The sizes of the rises and how often each occurs, the commonest first.
    fn rises(&self) -> Vec<(f64, u64)> {
        let mut rises: Vec<_> = self.steps.iter().map(|&(size, [count, _])| (size, count)).collect();
        rises.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        rises
    }

    /// It goes up by one, or by another whole step if it also wraps. Each value may repeat.
    fn is_counter(&self) -> bool {
        let Some(&(step, count)) = self.rises().first() else { return false };
        let (is_one, wraps) = ((step - 1.0).abs() < STEP_TOLERANCE, self.falls >= 2);
        let is_regular = (count + self.falls) * 100 >= self.changes * 95 && self.falls * 2 <= count;
        let has_its_step = if self.has_fractions { is_one && wraps } else { is_one || wraps && step <= 16.0 };
        is_regular && has_its_step && self.changes * 32 >= self.samples
    }

    /// It rises by a second each second, in steps of two sizes at most.
    fn is_clock(&self, rate_hz: f64) -> bool {
        let steady: u64 = self.rises().iter().take(2).map(|&(_, count)| count).sum();
        let per_second = self.total_rise / self.samples as f64 * rate_hz;
        steady >= 8
            && steady * 100 >= self.changes * 95
            && self.falls * 20 <= self.changes
            && TimeUnit::decimal().any(|unit| (per_second * unit.seconds - 1.0).abs() < 0.02)
    }

    /// Only 0 and 1, and not always 0.
    fn is_flag(&self) -> bool {
        let is_bit = |level: &LevelCount| level.value == 0.0 || level.value == 1.0;
        self.levels.iter().all(is_bit) && self.levels.iter().any(|level| level.value == 1.0)
    }

    /// It rests at its lowest or highest value, and returns there after each code.
    fn are_pulses(&self) -> bool {
        let Some(rest) = self.levels.iter().max_by_key(|level| level.samples) else { return false };
        let all_lie = |side: f64| self.levels.iter().all(|level| (level.value - rest.value) * side >= 0.0);
        self.varies()
            && (all_lie(1.0) || all_lie(-1.0))
            && rest.samples * 2 >= self.samples
            && rest.entries * 5 >= self.changes * 2
            && self.changes * 4 <= self.samples
    }

    /// A few values, each held for a while. A slow signal differs in moving by one quantum at a time.
    fn are_held_codes(&self) -> bool {
        let smallest = self.steps.iter().min_by(|a, b| a.0.total_cmp(&b.0));
        let Some(&(size, [rises, falls])) = smallest else { return false };
        let is_gradual = self.levels.len() > 4 && (rises + falls) * 3 > self.changes * 2;
        let numbers_trials = size == 1.0 && rises == self.changes && self.changes * 50 <= self.samples;
        numbers_trials
            || (2..=16).contains(&self.levels.len()) && self.changes * 8 <= self.samples && !is_gradual
    }
}

/// Gives each signal of `tracks` the role that its values show in the source that `preview` opens, and logs
/// the changes. The preview is read only as far as a channel is in doubt, and its log and errors are dropped,
/// as the real source will repeat them.
pub fn assign<S: Source>(name: &str, tracks: &mut [Track], preview: impl FnOnce() -> Result<S>) {
    let counts = with_default(NoSubscriber::default(), || Some(count(tracks, &mut preview().ok()?)));
    let mut found = Vec::new();
    let mut has_signal = false;
    for (track, place, counts) in counts.unwrap_or_default() {
        match counts.role(&tracks[track].channels[place], tracks[track].rate_hz) {
            Role::Signal => has_signal |= counts.varies(),
            role => found.push((track, place, role)),
        }
    }
    // A recording has a signal. If none is left, a ramp or a step was one.
    if has_signal && !found.is_empty() {
        let changes = found.into_iter().map(|(track, place, role)| {
            let channel = &mut tracks[track].channels[place];
            channel.role = role;
            format!("{} is {}", channel.label(), describe(role))
        });
        tracing::info!("{name}: by their values, {}", changes.collect::<Vec<_>>().join(", "));
    }
}

/// The track, the place in it and the counts of each signal.
fn count(tracks: &[Track], source: &mut dyn Source) -> Vec<(usize, usize, ValueCounts)> {
    let mut all = Vec::new();
    for (index, track) in tracks.iter().enumerate() {
        let signals = track.channels.iter().enumerate().filter(|(_, channel)| channel.role == Role::Signal);
        all.extend(signals.map(|(place, _)| (index, place, ValueCounts::default())));
    }
    let mut block = Block::default();
    while all.len() > 1
        && all.iter().any(|(.., counts)| !counts.is_surely_a_signal())
        && source.read(&mut block).unwrap_or(false)
    {
        for (track, place, counts) in all.iter_mut().filter(|(.., counts)| !counts.is_surely_a_signal()) {
            let frames = block.tracks[*track].chunks_exact(tracks[*track].channels.len());
            frames.for_each(|frame| counts.push(frame[*place]));
        }
    }
    all
}

/// Completes "the channel is ...".
pub fn describe(role: Role) -> &'static str {
    match role {
        Role::Signal => "a signal",
        Role::Time => "time",
        Role::Counter => "a counter",
        Role::Marker => "a marker",
        Role::Text => "text",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn role(name: &str, unit: &str, value: impl Fn(u32) -> f64) -> Role {
        let channel = Channel { name: name.into(), unit: unit.into(), ..Channel::signal(1) };
        ValueCounts::of(&(0..5000).map(value).collect::<Vec<_>>()).role(&channel, 250.0)
    }

    #[test]
    fn clocks_counters_flags_and_codes_show_in_their_values() {
        assert_eq!(role("Sub", "", |n| f64::from(n % 10)), Role::Counter);
        assert_eq!(role("tick", "", |n| f64::from(4 * n)), Role::Time);
        assert_eq!(role("valid", "", |n| f64::from(n * n % 7 % 2)), Role::Marker);
        assert_eq!(
            role("port", "uV", |n| if n % 50 < 3 { f64::from(n / 50 + 1) } else { 0.0 }),
            Role::Marker
        );
        assert_eq!(role("diode", "V", |n| if n % 100 < 50 { 3.3 } else { 0.1 }), Role::Marker);
        assert_eq!(role("Battery", "%", |_| 85.0), Role::Marker);
        assert_eq!(role("round", "", |n| f64::from(n / 200)), Role::Marker);
    }

    #[test]
    fn a_slow_coarse_or_flat_signal_is_still_a_signal() {
        assert_eq!(role("a", "", |n| (4.0 * (f64::from(n) / 200.0).sin()).round()), Role::Signal);
        assert_eq!(role("a", "", |n| f64::from(n % 4) - 2.0 * f64::from(n % 4 / 2) + 5.0), Role::Signal);
        assert_eq!(role("a", "", |_| 512.0), Role::Signal);
        assert_eq!(role("a", "", |n| 0.37 * f64::from(n)), Role::Signal);
        assert_eq!(role("a", "deg", |n| f64::from(n % 360)), Role::Signal);
        assert_eq!(role("Position 1", "", f64::from), Role::Signal);
    }
}
