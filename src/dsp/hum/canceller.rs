//! Gives each block to the search and the subtractor, and decides when to lock, to change and to let go.

use super::comb::{Find, LONGEST_RUN};
use super::history::History;
use super::layout::Layout;
use super::record::Record;
use super::search::Search;
use super::settings::Settings;
use super::subtractor::Subtractor;
use super::tuning::TUNING;
use crate::dsp::simd::vectorized;

/// The history is replayed at up to this many samples a second, which bounds the load, and so many times real time.
const REPLAY_SAMPLES_HZ: f64 = 8e6;
const FASTEST_REPLAY: f64 = 32.0;

/// Only [`Canceller::new`] and `clone` allocate.
#[derive(Clone, Debug)]
pub struct Canceller {
    layout: Layout,
    search: Search,
    history: History,
    subtractor: Subtractor,
    state: State,
    record: Record,
}

#[derive(Clone, Copy, Debug)]
struct State {
    /// Since the last reset.
    frames: u64,
    lock: Option<Lock>,
    is_searching: bool,
}

#[derive(Clone, Copy, Debug)]
struct Lock {
    /// While the subtractor learns from the history, the frame that it has reached.
    replayed: Option<u64>,
    /// The most that the search has found for it.
    log_odds: f64,
    /// The recent mean square of the hum that is removed, and the blocks since that last fell far or the lock began.
    usual_power: f64,
    blocks: usize,
}

impl State {
    const START: Self = Self { frames: 0, lock: None, is_searching: true };
}

impl Canceller {
    pub fn new(settings: &Settings, rate_hz: f64, channels: usize) -> Self {
        let layout = Layout::new(settings, rate_hz, channels);
        Self {
            search: Search::new(&layout),
            history: History::new(&layout, LONGEST_RUN),
            subtractor: Subtractor::new(&layout),
            state: State::START,
            record: Record::default(),
            layout,
        }
    }

    /// Cleans interleaved frames in place. A non-finite sample comes out as NaN and enters no state.
    pub fn process(&mut self, mut frames: &mut [f64]) {
        let (channels, length) = (self.layout.channels, self.layout.block_frames as u64);
        while frames.len() >= channels {
            let count = ((length - self.state.frames % length) as usize).min(frames.len() / channels);
            let (now, rest) = frames.split_at_mut(count * channels);
            self.process_in_block(now);
            if self.state.frames.is_multiple_of(length) {
                self.close_block();
            }
            frames = rest;
        }
    }

    fn process_in_block(&mut self, frames: &mut [f64]) {
        let Self { layout, search, history, subtractor, state, .. } = self;
        let count = frames.len() / layout.channels;
        if state.is_searching {
            history.record(state.frames, frames);
            search.take(layout, frames);
        }
        state.frames += count as u64;
        match &mut state.lock {
            Some(Lock { replayed: None, .. }) => return subtractor.process(layout, frames),
            Some(Lock { replayed: Some(frame), .. }) => {
                let speed =
                    (REPLAY_SAMPLES_HZ / layout.rate_hz / layout.channels as f64).clamp(2.0, FASTEST_REPLAY);
                let end = state.frames.min(*frame + speed as u64 * count as u64);
                while *frame < end {
                    let piece = subtractor.room(layout).min((end - *frame) as usize);
                    subtractor.learn(layout, history.read(*frame, piece));
                    *frame += piece as u64;
                }
            }
            None => {}
        }
        vectorized(
            #[inline(always)]
            || {
                frames
                    .iter_mut()
                    .for_each(|sample| *sample = if sample.is_finite() { *sample } else { f64::NAN })
            },
        );
    }

    fn close_block(&mut self) {
        let Self { layout, state, .. } = self;
        let tracker = &self.subtractor.tracker;
        let is_lost = tracker.quiet_seconds() > TUNING.hold_seconds
            || layout.nominal_near(tracker.mains_hz()).is_none();
        let [removed, left] = tracker.mean_powers(layout);
        // When most of the hum goes, the mains may have changed, and what the search has heard is out of date.
        let has_fallen = state.lock.is_some_and(|lock| removed < lock.usual_power / 4.0);
        state.lock = state.lock.filter(|_| !is_lost).map(|lock| Lock {
            replayed: lock.replayed.filter(|&frame| frame < state.frames),
            log_odds: if has_fallen { 0.0 } else { lock.log_odds },
            usual_power: if has_fallen {
                removed
            } else {
                lock.usual_power + (removed - lock.usual_power) * layout.share(TUNING.noise_seconds)
            },
            blocks: if has_fallen { 0 } else { lock.blocks + 1 },
        });
        // A lock whose hum has gone yields to any find, and one that is still heard only to a better one.
        let mut held = state.lock.as_mut().filter(|lock| lock.replayed.is_some() || tracker.hears_hum());
        let find = if state.is_searching && !has_fallen { self.search.close_block(layout) } else { None };
        let is_rival =
            |find: &Find| (find.hz - tracker.mains_hz()).abs() > 3.0 * TUNING.usual_offset * find.hz;
        match (find, &mut held) {
            (Some(find), Some(lock)) if !is_rival(&find) => lock.log_odds = lock.log_odds.max(find.log_odds),
            (Some(find), Some(lock)) if find.log_odds < lock.log_odds + TUNING.rival_log_odds => {}
            (Some(find), _) => return self.lock_on(&find),
            (None, _) => {}
        }
        // While the lock holds, the search only looks now and then for a better series.
        let period = layout.blocks(TUNING.search_interval_seconds).max(2 * LONGEST_RUN);
        let is_searching =
            held.is_none_or(|lock| lock.replayed.is_some() || lock.blocks % period <= LONGEST_RUN);
        if is_searching && (has_fallen || !state.is_searching) {
            self.search.restart();
        }
        state.is_searching = is_searching;
        self.record.seconds += self.layout.block_seconds();
        if let Some(hz) = self.mains_hz() {
            self.record.add_locked(self.layout.block_seconds(), [hz, removed, left]);
        }
    }

    fn lock_on(&mut self, find: &Find) {
        let length = self.layout.block_frames as u64;
        let oldest = self.history.safe_start(length);
        let start =
            self.state.frames.saturating_sub(find.blocks as u64 * length).max(oldest).min(self.state.frames);
        self.subtractor.start(&self.layout, find.hz, find.hz_variance);
        self.state.lock =
            Some(Lock { replayed: Some(start), log_odds: find.log_odds, usual_power: 0.0, blocks: 0 });
        self.record.seconds += self.layout.block_seconds();
    }

    /// Starts again, as at the beginning of a recording.
    pub fn reset(&mut self) {
        self.search.restart();
        (self.state, self.history.frames) = (State::START, 0..0);
    }

    /// Whether `other` has the same settings, rate and channel count.
    pub fn same_design(&self, other: &Self) -> bool {
        self.layout == other.layout
    }

    /// Continues from where `other`, of the same design, has got to.
    pub fn copy_state_from(&mut self, other: &Self) {
        (self.state, self.record, self.history.frames) = (other.state, other.record, 0..0);
        if self.state.is_searching {
            self.search.copy_from(&other.search);
        }
        if let Some(lock) = self.state.lock {
            self.subtractor.copy_from(&self.layout, &other.subtractor);
            if lock.replayed.is_some() {
                self.history.copy_from(&other.history);
            }
        }
    }

    /// Starts from the lock of `other`, of any design, unless these settings rule its frequency out.
    ///
    /// With the same rate and channel count, the harmonics that both remove are removed without a break. With
    /// others, a canceller that has a lock of its own keeps that.
    pub fn adopt_lock_from(&mut self, other: &Self) {
        let Some(hz) = other.mains_hz().filter(|&hz| self.layout.nominal_near(hz).is_some()) else { return };
        let shape = |layout: &Layout| (layout.rate_hz, layout.channels, layout.block_frames);
        let frames = if shape(&self.layout) == shape(&other.layout) {
            self.subtractor.copy_from(&self.layout, &other.subtractor);
            self.subtractor.tracker.admit_harmonics(&self.layout);
            other.state.frames
        } else if self.mains_hz().is_none() {
            self.subtractor.start(&self.layout, hz, (TUNING.usual_offset * hz / 10.0).powi(2));
            0
        } else {
            return;
        };
        let lock = other.state.lock.map(|lock| Lock { blocks: LONGEST_RUN, ..lock });
        (self.state, self.record) = (State { frames, lock, is_searching: false }, other.record);
    }

    /// The mains frequency while it is locked.
    pub fn mains_hz(&self) -> Option<f64> {
        let tracker = &self.subtractor.tracker;
        self.state
            .lock
            .filter(|lock| lock.replayed.is_none() && tracker.has_heard_hum())
            .map(|_| tracker.mains_hz())
    }

    /// All that it has done, resets notwithstanding.
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// The RMS of the hum now being removed from a channel, and of what the prediction misses, in input units.
    pub fn removed_and_left_rms(&self, channel: usize) -> [f64; 2] {
        let powers = self.mains_hz().map(|_| self.subtractor.tracker.powers(&self.layout, channel));
        powers.unwrap_or_default().map(|power| power.max(0.0).sqrt())
    }
}
