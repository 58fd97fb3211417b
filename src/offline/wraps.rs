//! Notices an angle that wraps round on its way into a derivative with no `wrap`.

use std::f64::consts::TAU;

use crate::track::Track;

/// A turn in degrees and in radians.
const PERIODS: [f64; 2] = [360.0, TAU];
/// A step of more than this part of a period looks like a wrap.
const LEAST_JUMP: f64 = 0.8;
/// Rounding lets an angle span a little more than its period.
const MOST_SPAN: f64 = 1.01;

#[derive(Clone, Debug, Default)]
pub struct WrapWatch {
    width: usize,
    /// Those whose values have so far stayed within a period.
    channels: Vec<Watched>,
    last_frame: Vec<f64>,
}

#[derive(Clone, Debug)]
struct Watched {
    index: usize,
    label: String,
    least: f64,
    most: f64,
    largest_step: f64,
    /// How many steps there were, and their summed size.
    steps: f64,
    travel: f64,
}

impl WrapWatch {
    /// For the channels at `indices` in `track`.
    pub fn new(track: &Track, indices: &[usize]) -> Self {
        let width = track.channels.len();
        let watched = |&index: &usize| Watched {
            index,
            label: track.channels[index].label(),
            least: f64::INFINITY,
            most: f64::NEG_INFINITY,
            largest_step: 0.0,
            steps: 0.0,
            travel: 0.0,
        };
        Self { width, channels: indices.iter().map(watched).collect(), last_frame: vec![f64::NAN; width] }
    }

    pub fn push(&mut self, frames: &[f64], after_break: bool) {
        if after_break {
            self.last_frame.fill(f64::NAN);
        }
        if self.channels.is_empty() || frames.is_empty() {
            return;
        }
        // Most blocks have no large step, and this finds that out at the speed of memory.
        let is_jump = |found: bool, (sample, before): (&f64, &f64)| {
            found | ((sample - before).abs() > LEAST_JUMP * TAU)
        };
        let at_start = frames.iter().zip(&self.last_frame).fold(false, is_jump);
        if frames[self.width..].iter().zip(frames).fold(at_start, is_jump) {
            for channel in &mut self.channels {
                let samples = frames.iter().skip(channel.index).step_by(self.width);
                channel.push(self.last_frame[channel.index], samples.copied());
            }
            self.channels.retain(|channel| channel.most - channel.least <= MOST_SPAN * PERIODS[0]);
        }
        self.last_frame.copy_from_slice(&frames[frames.len() - self.width..]);
    }

    /// Each channel that seems to wrap, with its period.
    pub fn suspects(&self) -> impl Iterator<Item = (&str, f64)> {
        self.channels.iter().filter_map(|channel| {
            let fits = |&period: &f64| {
                channel.largest_step > LEAST_JUMP * period
                    && channel.most - channel.least <= MOST_SPAN * period
                    // Noise of the same size jumps all the time.
                    && channel.travel < channel.steps * period / 6.0
            };
            Some((channel.label.as_str(), PERIODS.into_iter().find(fits)?))
        })
    }
}

impl Watched {
    fn push(&mut self, mut before: f64, samples: impl Iterator<Item = f64>) {
        for sample in samples.filter(|sample| sample.is_finite()) {
            // `max` drops the NaN that stands for no earlier sample.
            let step = (sample - before).abs().max(0.0);
            (self.least, self.most) = (self.least.min(sample), self.most.max(sample));
            (self.largest_step, self.steps, self.travel) =
                (self.largest_step.max(step), self.steps + 1.0, self.travel + step);
            before = sample;
        }
    }
}
