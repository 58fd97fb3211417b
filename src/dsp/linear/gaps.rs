//! Decides, sample by sample, how a channel gets through the samples that it is missing.

use super::circuit::Circuit;
use super::section::Section;

/// How a circuit treats gaps.
#[derive(Clone, Copy, Debug)]
pub struct GapPolicy {
    /// After a longer gap the state says nothing of the signal.
    longest_bridged_frames: u64,
    /// A notch extrapolates only after this many unbroken frames. That feeds its last output back, and gaps in
    /// time with the hum would otherwise add energy faster than the frames between them take it out.
    frames_before_extrapolating: u64,
    /// Whether the signal is taken to run straight across a gap. If it were held, it would then step, and a
    /// derivative would overshoot.
    interpolates: bool,
}

/// Where a channel's last gap lay, in frames from the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct GapHistory {
    /// The first frame of the latest unbroken run, once there has been one.
    resumed_at: Option<u64>,
    /// The first frame of the present gap, while there is one.
    missing_since: Option<u64>,
}

/// What the lattices are given for one sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LatticeInput {
    Sample,
    /// The sample, once they have been put in its steady state.
    Restart,
    /// The sample, once they are as if the so many frames before it had lain on a straight line.
    Interpolate(u64),
    /// The sample, once they have been put in the steady state of a slope, after a gap of so many frames.
    RestartOnSlope(u64),
    /// The last usable sample, once the slope that led to it has been noted.
    BeginHold,
    /// The last usable sample.
    Hold,
    /// Whatever keeps the output steady: in a notch, the hum carried on in phase, so that it need not be
    /// found again.
    Extrapolate,
}

impl GapPolicy {
    pub fn new(circuit: &Circuit) -> Self {
        let longest = |frames: fn(&Section) -> f64| circuit.sections.iter().map(frames).fold(1.0, f64::max);
        let memory_frames = longest(Section::memory_frames);
        if !circuit.is_notch() {
            let longest_bridged_frames = (memory_frames as u64).max(2 * circuit.sections.len() as u64);
            return Self {
                longest_bridged_frames,
                frames_before_extrapolating: u64::MAX,
                interpolates: !circuit.is_gain(),
            };
        }
        // The energy that a gap can add goes with the peak of the hum, and so with the root of its lines.
        let periods = 2.0 * (circuit.sections.len() as f64).sqrt();
        Self {
            // Hum that is well inside a notch keeps in phase with it for many time constants.
            longest_bridged_frames: (8.0 * memory_frames) as u64,
            frames_before_extrapolating: (periods * longest(Section::period_frames)) as u64,
            interpolates: false,
        }
    }
}

impl GapHistory {
    /// Whether the channel has started and is not in a gap, so that a usable sample needs no record.
    pub fn is_unbroken(&self) -> bool {
        self.resumed_at.is_some() && self.missing_since.is_none()
    }

    pub fn record(&mut self, policy: GapPolicy, frame: u64, usable: bool) -> LatticeInput {
        match (self.resumed_at, self.missing_since, usable) {
            (Some(_), None, true) => LatticeInput::Sample,
            (_, since, true) => {
                *self = Self { resumed_at: Some(frame), missing_since: None };
                match since.map(|since| (frame - since, frame - since <= policy.longest_bridged_frames)) {
                    Some((frames, true)) if policy.interpolates => LatticeInput::Interpolate(frames),
                    Some((frames, false)) if policy.interpolates => LatticeInput::RestartOnSlope(frames),
                    Some((_, true)) => LatticeInput::Sample,
                    _ => LatticeInput::Restart,
                }
            }
            (None, _, false) => LatticeInput::Hold,
            (Some(resumed), _, false) => {
                let since = *self.missing_since.get_or_insert(frame);
                let settled = since - resumed >= policy.frames_before_extrapolating;
                if settled && frame - since < policy.longest_bridged_frames {
                    LatticeInput::Extrapolate
                } else if policy.interpolates && since == frame {
                    LatticeInput::BeginHold
                } else {
                    LatticeInput::Hold
                }
            }
        }
    }
}
