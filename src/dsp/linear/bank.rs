//! What a filter needs of the lattices of a run of channels, whichever way they are computed.

use std::ops::Range;

/// What the filter takes off each channel before the lattices, and puts back after them. Each has a vector's
/// worth to spare at its end.
#[derive(Clone, Debug)]
pub struct Offsets {
    pub input: Vec<f64>,
    pub output: Vec<f64>,
}

/// Interleaved frames to filter.
pub struct FrameSpan<'a> {
    /// None if the output holds the input.
    pub input: Option<&'a [f64]>,
    pub output: &'a mut [f64],
    pub frames: usize,
}

/// The states of adjacent channels, in groups that are filtered together. The last group may be short.
pub trait Bank {
    fn channels(&self) -> Range<usize>;

    fn group_width(&self) -> usize;

    fn process_all(&mut self, run: &mut FrameSpan, offsets: &Offsets);

    /// Filters the channels of one group.
    fn process(&mut self, group: Range<usize>, run: &mut FrameSpan, offsets: &Offsets);

    /// The state of each section of one channel.
    fn states_of(&self, channel: usize) -> impl Iterator<Item = [f64; 2]>;

    /// Adds `amount` times `changes`, which has an entry for each section, to the states of one channel.
    fn add_to_states(&mut self, channel: usize, amount: f64, changes: &[[f64; 2]]);

    fn clear_states(&mut self, channel: usize);

    /// `other` runs the same circuit on the same channels.
    fn copy_states_from(&mut self, other: &Self);
}
