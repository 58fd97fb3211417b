//! Gives each block to the search and the subtractor, and decides when to lock, to change and to let go.

use super::history::History;
use super::layout::Layout;
use super::record::Record;
use super::search::Search;
use super::search::{Find, LONGEST_RUN};
use super::settings::Settings;
use super::subtractor::Subtractor;
use super::tuning::TUNING;
use crate::dsp::simd::Lanes;

/// The history is replayed at up to this many samples a second, which bounds the load, and so many times real time.
const REPLAY_SAMPLES_HZ: f64 = 8e6;
const FASTEST_REPLAY: f64 = 32.0;

/// The methods are those of [`Canceller`](super::Canceller), on one type of lanes.
#[derive(Clone, Debug)]
pub struct LaneCanceller<V> {
    layout: Layout,
    search: Search<V>,
    history: History,
    subtractor: Subtractor<V>,
    state: Progress,
    record: Record,
}

#[derive(Clone, Copy, Debug)]
struct Progress {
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

impl Progress {
    const START: Self = Self { frames: 0, lock: None, is_searching: true };
}

impl<V: Lanes> LaneCanceller<V> {
    pub fn new(settings: &Settings, rate_hz: f64, channels: usize) -> Self {
        let layout = Layout::new(settings, rate_hz, channels);
        Self {
            search: Search::new(&layout),
            history: History::new(&layout, LONGEST_RUN),
            subtractor: Subtractor::new(&layout),
            state: Progress::START,
            record: Record::default(),
            layout,
        }
    }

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
        V::run(
            #[inline(always)]
            || {
                frames
                    .iter_mut()
                    .for_each(|sample| *sample = if sample.is_finite() { *sample } else { f64::NAN })
            },
        );
    }

    fn close_block(&mut self) {
        self.record.seconds += self.layout.block_seconds();
        let has_fallen = self.review_lock();
        let Self { layout, state, subtractor: Subtractor { tracker, .. }, .. } = self;
        // A lock whose hum has gone yields to any find, and one that is still heard only to a better one.
        let mut held = state.lock.as_mut().filter(|lock| lock.replayed.is_some() || tracker.hears_hum());
        // A lock that has lasted is challenged only by the longest runs.
        let is_settled = held.as_ref().is_some_and(|lock| lock.blocks > LONGEST_RUN);
        let find = if state.is_searching && !has_fallen {
            self.search.close_block(layout, is_settled)
        } else {
            None
        };
        // Hum that swings makes the followed frequency sway about the one that was found.
        let is_rival = |find: &Find| {
            let reach_hz = 3.0 * (TUNING.usual_offset * find.hz + find.hz_variance.sqrt());
            [tracker.mains_hz(), tracker.found_hz()].iter().all(|hz| (find.hz - hz).abs() > reach_hz)
        };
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
    }

    /// Ages the lock, or drops it. Returns whether most of the hum has just gone, in which case the mains may have
    /// changed, and what the search has heard is out of date.
    fn review_lock(&mut self) -> bool {
        let Self { layout, state, subtractor: Subtractor { tracker, .. }, record, .. } = self;
        let is_lost = tracker.quiet_seconds() > TUNING.hold_seconds
            || layout.nominal_near(tracker.mains_hz()).is_none();
        state.lock = state.lock.filter(|_| !is_lost);
        let Some(lock) = &mut state.lock else { return false };
        let [removed, left] = tracker.mean_powers(layout);
        lock.replayed = lock.replayed.filter(|&frame| frame < state.frames);
        if lock.replayed.is_none() && tracker.has_heard_hum() {
            record.add_locked(layout.block_seconds(), [tracker.mains_hz(), removed, left]);
        }
        if removed < lock.usual_power * TUNING.fallen_share {
            *lock = Lock { log_odds: 0.0, usual_power: removed, blocks: 0, ..*lock };
            return true;
        }
        lock.usual_power += (removed - lock.usual_power) * layout.share(TUNING.noise_seconds);
        lock.blocks += 1;
        // At a low rate an alias may chase the other grid's hum, so that no less is removed.
        if tracker.does_harm(layout) {
            lock.log_odds = 0.0;
            lock.blocks = if state.is_searching { lock.blocks } else { 0 };
        }
        false
    }

    fn lock_on(&mut self, find: &Find) {
        let length = self.layout.block_frames as u64;
        let oldest = self.history.safe_start(length);
        let start =
            self.state.frames.saturating_sub(find.blocks as u64 * length).max(oldest).min(self.state.frames);
        self.subtractor.start(&self.layout, find.hz, find.hz_variance);
        self.state.lock =
            Some(Lock { replayed: Some(start), log_odds: find.log_odds, usual_power: 0.0, blocks: 0 });
    }

    pub fn reset(&mut self) {
        self.search.restart();
        (self.state, self.history.frames) = (Progress::START, 0..0);
    }

    pub fn same_design(&self, other: &Self) -> bool {
        self.layout == other.layout
    }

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
        (self.state, self.record) = (Progress { frames, lock, is_searching: false }, other.record);
    }

    pub fn mains_hz(&self) -> Option<f64> {
        let tracker = &self.subtractor.tracker;
        self.state
            .lock
            .filter(|lock| lock.replayed.is_none() && tracker.has_heard_hum())
            .map(|_| tracker.mains_hz())
    }

    pub fn record(&self) -> &Record {
        &self.record
    }

    pub fn removed_and_left_rms(&self, channel: usize) -> [f64; 2] {
        let powers = self.mains_hz().map(|_| self.subtractor.tracker.powers(&self.layout, channel));
        powers.unwrap_or_default().map(|power| power.max(0.0).sqrt())
    }
}
