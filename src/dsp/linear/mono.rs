//! The bank for one channel through a few sections, which cannot fill a vector.
//!
//! Frame by frame, its time would be that of a lattice's feedback loop. So the circuit runs in block state-space
//! form: one matrix takes [`FRAMES`] inputs and the lattices' states to as many outputs and the next states. In
//! these states the matrix is as well conditioned as the lattices, even with poles next to DC.

use std::ops::Range;

use super::bank::{Bank, FrameSpan, Offsets};
use super::circuit::Circuit;
use crate::dsp::simd::{Column, ColumnMut, InstructionSet, Simd, Vector, WithSimd};

/// The matrix grows with the square of their number, so with more a wavefront is quicker.
pub const MOST_SECTIONS: usize = 6;

/// The frames of one step.
const FRAMES: usize = 4;

/// The samples of a step, and then `s1` and `s2` of each section.
const MOST_TERMS: usize = FRAMES + 2 * MOST_SECTIONS;

type MatrixColumn = [f64; MOST_TERMS];

#[derive(Clone, Debug)]
pub struct MonoBank {
    set: InstructionSet,
    circuit: Circuit,
    matrix: [MatrixColumn; MOST_TERMS],
    state: StepState,
}

/// A step that a run leaves unfinished is done again by the next, so that no cut changes the arithmetic.
#[derive(Clone, Copy, Debug, Default)]
struct StepState {
    /// Before the step's first frame.
    sections: [[f64; 2]; MOST_SECTIONS],
    /// The first `frames` are the step's input so far, less the offset.
    inputs: [f64; FRAMES],
    frames: usize,
}

impl MonoBank {
    /// `circuit` has at most [`MOST_SECTIONS`].
    pub fn new(circuit: &Circuit, set: InstructionSet) -> Self {
        let matrix = std::array::from_fn(|term| {
            let mut column = MatrixColumn::default();
            column[term] = 1.0;
            let (samples, states) = column.split_at_mut(FRAMES);
            let (states, _) = states.as_chunks_mut();
            samples.iter_mut().for_each(|sample| *sample = circuit.step(*sample, states));
            column
        });
        Self { set, circuit: circuit.clone(), matrix, state: StepState::default() }
    }

    fn present_states(&self) -> [[f64; 2]; MOST_SECTIONS] {
        let mut states = self.state.sections;
        for &input in &self.state.inputs[..self.state.frames] {
            self.circuit.step(input, &mut states);
        }
        states
    }
}

impl Bank for MonoBank {
    fn channels(&self) -> Range<usize> {
        0..1
    }

    fn group_width(&self) -> usize {
        1
    }

    #[inline(always)]
    fn process_all(&mut self, run: &mut FrameSpan, offsets: &Offsets) {
        let to = ColumnMut::new(&mut run.output[..run.frames], 1, 1);
        let from = run.input.map_or(to.as_column(), |input| Column::new(input, 1));
        let (set, offsets) = (self.set, [offsets.input[0], offsets.output[0]]);
        set.dispatch_narrow(MonoPass { bank: self, frames: run.frames, from, to, offsets });
    }

    fn process(&mut self, _: Range<usize>, run: &mut FrameSpan, offsets: &Offsets) {
        self.process_all(run, offsets);
    }

    fn states_of(&self, _: usize) -> impl Iterator<Item = [f64; 2]> {
        self.present_states().into_iter().take(self.circuit.sections.len())
    }

    fn add_to_states(&mut self, _: usize, amount: f64, changes: &[[f64; 2]]) {
        self.state = StepState { sections: self.present_states(), ..StepState::default() };
        for (state, change) in self.state.sections.as_flattened_mut().iter_mut().zip(changes.as_flattened()) {
            *state += amount * change;
        }
    }

    fn clear_states(&mut self, _: usize) {
        self.state = StepState::default();
    }

    fn copy_states_from(&mut self, other: &Self) {
        self.state = other.state;
    }
}

struct MonoPass<'a> {
    bank: &'a mut MonoBank,
    frames: usize,
    from: Column<'a>,
    to: ColumnMut<'a>,
    /// To take off the input, and to add to the output.
    offsets: [f64; 2],
}

impl WithSimd for MonoPass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match self.bank.circuit.sections.len() {
            1 => self.run::<S, 1>(simd),
            2 => self.run::<S, 2>(simd),
            3 => self.run::<S, 3>(simd),
            4 => self.run::<S, 4>(simd),
            5 => self.run::<S, 5>(simd),
            _ => self.run::<S, MOST_SECTIONS>(simd),
        }
    }
}

impl MonoPass<'_> {
    #[inline(always)]
    fn run<S: Simd, const SECTIONS: usize>(self, simd: S) {
        let Self { bank: MonoBank { matrix, state, .. }, frames, from, to, offsets: [before, after] } = self;
        let mut sections: [[f64; 2]; SECTIONS] =
            *state.sections.first_chunk().expect("room for every section");
        let mut done = 0;
        while done < frames {
            if state.frames == 0 {
                while done + FRAMES <= frames {
                    let outputs;
                    (outputs, sections) =
                        step(simd, matrix, from.samples(done).map(|x| x - before), sections);
                    to.set_samples(done, outputs.map(|y| y + after));
                    done += FRAMES;
                }
                if done == frames {
                    break;
                }
            }
            let fresh = state.frames..FRAMES.min(state.frames + frames - done);
            for (index, place) in fresh.clone().enumerate() {
                [state.inputs[place]] = from.samples(done + index).map(|x| x - before);
            }
            // No output depends on a later input, so those left from an earlier step do no harm.
            let (outputs, next) = step(simd, matrix, state.inputs, sections);
            for (index, place) in fresh.clone().enumerate() {
                to.set_samples(done + index, [outputs[place] + after]);
            }
            if fresh.end == FRAMES {
                sections = next;
            }
            (done, state.frames) = (done + fresh.len(), fresh.end % FRAMES);
        }
        state.sections[..SECTIONS].copy_from_slice(&sections);
    }
}

/// The outputs of a step, and the states after it. A vector has at most two lanes.
#[inline(always)]
fn step<S: Simd, const SECTIONS: usize>(
    simd: S,
    matrix: &[MatrixColumn; MOST_TERMS],
    inputs: [f64; FRAMES],
    states: [[f64; 2]; SECTIONS],
) -> ([f64; FRAMES], [[f64; 2]; SECTIONS]) {
    let (input_pairs, pairs) = (FRAMES / 2, FRAMES / 2 + SECTIONS);
    let mut product = MatrixColumn::default();
    for to in 0..pairs {
        for row in (2 * to..).take(2 / S::F64_LANES) {
            let entries = |term: usize| Vector::load(simd, &matrix[term][row..]);
            let mut sum = Vector::splat(simd, inputs[0]) * entries(0);
            // An output needs no later input, and a state no later section.
            for (term, &input) in (1..).zip(&inputs[1..2 * input_pairs.min(to + 1)]) {
                sum = Vector::splat(simd, input).mul_add(entries(term), sum);
            }
            for (section, &[s1, s2]) in states.iter().enumerate() {
                if to < input_pairs || section <= to - input_pairs {
                    sum = Vector::splat(simd, s1).mul_add(entries(FRAMES + 2 * section), sum);
                    sum = Vector::splat(simd, s2).mul_add(entries(FRAMES + 2 * section + 1), sum);
                }
            }
            sum.store(&mut product[row..]);
        }
    }
    let (outputs, states) = product.split_first_chunk().expect("a row for each output");
    (*outputs, *states.as_chunks().0.first_chunk().expect("two rows for each section"))
}
