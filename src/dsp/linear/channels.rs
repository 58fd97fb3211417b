//! What each channel needs around the lattices: a start without ringing, and a way through gaps.
//!
//! The lattices see a channel less an offset, at first its first sample. They thus start at rest, and a
//! constant comes out exactly constant however near the poles are to DC.

use std::ops::Range;

use super::bank::{Bank, FrameSpan, Offsets};
use super::circuit::Circuit;
use super::gaps::{GapHistory, GapPolicy, LatticeInput};
use crate::dsp::simd::{MAX_LANES, sum_of_squares};
use crate::dsp::stretches::TOO_LARGE;

#[derive(Clone, Debug)]
pub struct ChannelStates {
    offsets: Offsets,
    /// The last usable input of each channel, and its last output.
    last_inputs: Vec<f64>,
    last_outputs: Vec<f64>,
    /// The slope of each channel, for each frame, where its latest gap began.
    last_slopes: Vec<f64>,
    /// Room for a state of each section.
    scratch: Vec<[f64; 2]>,
    gaps: Vec<GapHistory>,
    gap_policy: GapPolicy,
    all_unbroken: bool,
    /// The number of the next frame.
    clock: u64,
    /// For each frame of a run, a bit for each channel of a group that is missing there.
    missing: Vec<u8>,
}

impl ChannelStates {
    pub fn new(circuit: &Circuit, count: usize, most_frames: usize) -> Self {
        Self {
            offsets: Offsets { input: vec![0.0; count + MAX_LANES], output: vec![0.0; count + MAX_LANES] },
            last_inputs: vec![0.0; count],
            last_outputs: vec![0.0; count],
            last_slopes: vec![0.0; count],
            scratch: vec![[0.0; 2]; circuit.sections.len()],
            gaps: vec![GapHistory::default(); count],
            gap_policy: GapPolicy::new(circuit),
            all_unbroken: false,
            clock: 0,
            missing: vec![0; most_frames],
        }
    }

    pub fn count(&self) -> usize {
        self.gaps.len()
    }

    pub fn reset(&mut self) {
        self.gaps.fill(GapHistory::default());
        self.all_unbroken = false;
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.offsets.input.copy_from_slice(&other.offsets.input);
        self.offsets.output.copy_from_slice(&other.offsets.output);
        self.last_inputs.copy_from_slice(&other.last_inputs);
        self.last_outputs.copy_from_slice(&other.last_outputs);
        self.last_slopes.copy_from_slice(&other.last_slopes);
        self.gaps.copy_from_slice(&other.gaps);
        (self.all_unbroken, self.clock) = (other.all_unbroken, other.clock);
    }

    /// Filters a run of at least one frame.
    #[inline(always)]
    pub fn process(&mut self, circuit: &Circuit, banks: &mut [impl Bank], mut run: FrameSpan) {
        let input = run.input.unwrap_or(run.output);
        if self.all_unbroken && surely_usable(input) {
            let last_frame = input.len() - self.count();
            copy_frame(&input[last_frame..], &mut self.last_inputs);
            banks.iter_mut().for_each(|bank| bank.process_all(&mut run, &self.offsets));
            copy_frame(&run.output[last_frame..], &mut self.last_outputs);
        } else {
            if let Some(input) = run.input {
                run.output.copy_from_slice(input);
            }
            for bank in banks {
                let (channels, width) = (bank.channels(), bank.group_width());
                for first in channels.clone().step_by(width) {
                    self.process_with_gaps(circuit, bank, first..channels.end.min(first + width), run.output);
                }
            }
            self.all_unbroken = self.gaps.iter().all(GapHistory::is_unbroken);
        }
        self.clock += run.frames as u64;
    }

    /// Puts a stand-in for each missing sample, filters the group, and puts NaN in its place.
    #[inline(never)]
    fn process_with_gaps(
        &mut self,
        circuit: &Circuit,
        bank: &mut impl Bank,
        group: Range<usize>,
        run: &mut [f64],
    ) {
        let stride = self.count();
        let frames = run.len() / stride;
        // The kernels run behind this loop, and catch up only where it needs their state.
        let mut filtered = 0;
        for frame in 0..frames {
            self.missing[frame] = 0;
            for channel in group.clone() {
                let index = frame * stride + channel;
                let (sample, usable) = (run[index], run[index].abs() < TOO_LARGE);
                match self.gaps[channel].record(self.gap_policy, self.clock + frame as u64, usable) {
                    LatticeInput::Sample => {}
                    LatticeInput::Restart => {
                        self.catch_up(bank, group.clone(), run, &mut filtered, frame);
                        bank.clear_states(channel);
                        self.set_offset(circuit, channel, sample);
                    }
                    LatticeInput::Interpolate(missing) => {
                        self.catch_up(bank, group.clone(), run, &mut filtered, frame);
                        circuit.respond_to_ramp(missing, &mut self.scratch);
                        bank.add_to_states(
                            channel,
                            self.slope_across(channel, missing, sample),
                            &self.scratch,
                        );
                    }
                    LatticeInput::RestartOnSlope(missing) => {
                        self.catch_up(bank, group.clone(), run, &mut filtered, frame);
                        // A slope that held before the gap and across it goes on, but a jump is not taken for one.
                        let before = self.last_slopes[channel];
                        let slope = self
                            .slope_across(channel, missing, sample)
                            .clamp(before.min(0.0), before.max(0.0));
                        bank.clear_states(channel);
                        bank.add_to_states(channel, slope, &circuit.ramp_states);
                        self.set_offset(circuit, channel, sample);
                    }
                    LatticeInput::BeginHold => {
                        self.catch_up(bank, group.clone(), run, &mut filtered, frame);
                        run[index] = self.last_inputs[channel];
                        self.last_slopes[channel] = circuit
                            .slope_of(run[index] - self.offsets.input[channel], bank.states_of(channel));
                    }
                    LatticeInput::Hold => run[index] = self.last_inputs[channel],
                    LatticeInput::Extrapolate => {
                        self.catch_up(bank, group.clone(), run, &mut filtered, frame);
                        let output = self.last_outputs[channel] - self.offsets.output[channel];
                        run[index] =
                            circuit.input_for(output, bank.states_of(channel)) + self.offsets.input[channel];
                    }
                }
                if usable {
                    self.last_inputs[channel] = sample;
                } else {
                    self.missing[frame] |= 1 << (channel - group.start);
                }
            }
        }
        self.catch_up(bank, group.clone(), run, &mut filtered, frames);
        for (frame, &missing) in
            run.chunks_exact_mut(stride).zip(&self.missing).filter(|(_, bits)| **bits != 0)
        {
            for (lane, sample) in frame[group.clone()].iter_mut().enumerate() {
                if missing & (1 << lane) != 0 {
                    *sample = f64::NAN;
                }
            }
        }
    }

    fn slope_across(&self, channel: usize, missing_frames: u64, sample: f64) -> f64 {
        (sample - self.last_inputs[channel]) / (missing_frames + 1) as f64
    }

    fn catch_up(
        &mut self,
        bank: &mut impl Bank,
        group: Range<usize>,
        run: &mut [f64],
        filtered: &mut usize,
        end: usize,
    ) {
        if *filtered < end {
            let stride = self.count();
            let mut rest =
                FrameSpan { input: None, output: &mut run[*filtered * stride..], frames: end - *filtered };
            bank.process(group.clone(), &mut rest, &self.offsets);
            self.last_outputs[group.clone()].copy_from_slice(&run[(end - 1) * stride..][group]);
            *filtered = end;
        }
    }

    /// Moves the offset of each channel that has fallen far below it, without changing the output.
    ///
    /// Otherwise one wild first sample would round away the signal for ever.
    pub fn follow_offsets(&mut self, circuit: &Circuit, bank: &mut impl Bank) {
        for channel in bank.channels() {
            let (offset, sample) = (self.offsets.input[channel], self.last_inputs[channel]);
            if sample.abs() < offset.abs() / 2.0 {
                bank.add_to_states(channel, offset - sample, &circuit.steady_states);
                self.set_offset(circuit, channel, sample);
            }
        }
    }

    fn set_offset(&mut self, circuit: &Circuit, channel: usize, offset: f64) {
        // A plain gain cannot ring, and is exact without one.
        if !circuit.is_gain() {
            (self.offsets.input[channel], self.offsets.output[channel]) = (offset, offset * circuit.dc_gain);
        }
    }
}

/// Whether the sum of the squares is far below that of one unusable sample: one operation for each vector, and
/// a NaN spoils the sum. Usable samples that fail only take the slower path.
fn surely_usable(samples: &[f64]) -> bool {
    /// Up to this many, comparing each costs less than choosing an instruction set.
    const FEW_SAMPLES: usize = 64;
    if samples.len() <= FEW_SAMPLES {
        return samples.iter().fold(true, |all, sample| all & (sample.abs() < TOO_LARGE));
    }
    sum_of_squares(samples) < TOO_LARGE * TOO_LARGE / 2.0
}

/// Spares a mono frame the call of `memcpy`, which shows in a short block.
fn copy_frame(from: &[f64], to: &mut [f64]) {
    match (from, to) {
        ([from], [to]) => *to = *from,
        (from, to) => to.copy_from_slice(from),
    }
}
