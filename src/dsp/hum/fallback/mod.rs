//! Takes out what the prediction misses, with no delay: first in the few mixes of channels that hum, then in each
//! channel by itself.

mod fundamental;
mod notch;
mod spatial;
mod subspace;

use num_complex::Complex64;

use self::fundamental::Fundamental;
pub use self::fundamental::{PIECE_FRAMES, Rows};
use self::notch::{Coefficients, Hindsight, Notch};
use self::spatial::SpatialFilter;
use self::subspace::MOST_GROUPS;
use super::layout::Layout;
use super::phasors::Phasors;
use super::tracker::Tracker;
use super::tuning::TUNING;
use crate::dsp::simd::Lanes;

#[derive(Clone, Debug)]
pub struct Fallback<V> {
    /// For the mixes, where there is little signal to lose, and for the channels.
    coefficients: [Coefficients; 2],
    /// One for each run of groups; none for one or two channels.
    arrays: Vec<SpatialFilter<V>>,
    /// For each group.
    notches: Vec<Notch<V>>,
    fundamentals: Vec<Fundamental<V>>,
    blocks: usize,
}

impl<V: Lanes> Fallback<V> {
    pub fn new(layout: &Layout) -> Self {
        // In audio the first note after a pause would open the gate, and a wide notch would be heard.
        let groups = if layout.is_audio() { 0 } else { layout.groups() };
        let arrays = if layout.channels > 2 { groups.div_ceil(MOST_GROUPS) } else { 0 };
        Self {
            coefficients: Default::default(),
            arrays: vec![SpatialFilter::default(); arrays],
            notches: vec![Notch::default(); groups],
            fundamentals: vec![Fundamental::default(); groups],
            blocks: 0,
        }
    }

    #[inline(always)]
    pub fn is_used(&self) -> bool {
        !self.notches.is_empty()
    }

    pub fn start(&mut self, layout: &Layout, hz: f64) {
        self.coefficients = [
            Coefficients::new(layout, hz, TUNING.spatial_width, 0.0),
            Coefficients::new(layout, hz, TUNING.notch_width, 1.0),
        ];
        self.arrays.fill(SpatialFilter::default());
        self.notches.fill(Notch::default());
        self.fundamentals.fill(Fundamental::default());
        self.blocks = 0;
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.arrays.copy_from_slice(&other.arrays);
        self.notches.copy_from_slice(&other.notches);
        self.fundamentals.copy_from_slice(&other.fundamentals);
        (self.coefficients, self.blocks) = (other.coefficients, other.blocks);
    }

    /// Corrects `count` frames of every group's `residuals`, and spoils their first `differences`.
    #[inline(always)]
    pub fn subtract(
        &mut self,
        layout: &Layout,
        count: usize,
        differences: &mut [Rows<V>],
        residuals: &mut [Rows<V>],
    ) {
        let parts = differences.chunks_mut(MOST_GROUPS).zip(residuals.chunks_mut(MOST_GROUPS));
        for (array, (differences, residuals)) in self.arrays.iter_mut().zip(parts) {
            array.subtract(layout, &self.coefficients[0], count, differences, residuals);
        }
        for ((notch, differences), residuals) in self.notches.iter_mut().zip(differences).zip(residuals) {
            let mut gate = notch.gate;
            for (&difference, residual) in differences[..count].iter().zip(residuals) {
                *residual -= gate.filter(&self.coefficients[1], difference);
            }
            notch.gate = gate;
        }
    }

    /// Notes the amplitudes of a group's first vector of lines in the input and in the residual.
    #[inline(always)]
    pub fn observe(&mut self, layout: &Layout, group: usize, measured: [Phasors<V>; 2], usable: V) {
        let Some(Fundamental { inputs, residuals, .. }) = self.fundamentals.get_mut(group) else { return };
        for (history, values) in [inputs, residuals].into_iter().zip(measured) {
            let (re, im) = (layout.fundamental(values.re * usable), layout.fundamental(values.im * usable));
            *history = [Phasors { re, im }, history[0], history[1]];
        }
    }

    #[inline(always)]
    pub fn close_block(&mut self, layout: &Layout, tracker: &Tracker<V>) {
        let turn = Phasors::splat(Complex64::cis(layout.radians_a_block(tracker.mains_hz())));
        self.blocks += 1;
        let jumped = tracker.has_jumped();
        let back = (turn * turn).conj();
        for (index, group) in self.fundamentals.iter_mut().enumerate() {
            let line = &tracker.lines(index)[0];
            // A steady tone beside the line lasts two blocks too.
            let is_alone = V::ONE - layout.fundamental(line.whitener.engaged);
            let later = group.inputs[0] * back - group.inputs[2] + group.residuals[2];
            group.misses = [group.residuals[2], later.scale(is_alone)];
            group.stepped = tracker.group(index).stepped;
            group.humming = line.is_present();
        }
        for (index, (array, groups)) in
            self.arrays.iter_mut().zip(self.fundamentals.chunks(MOST_GROUPS)).enumerate()
        {
            array.close_block(layout, &self.coefficients[0], groups, (turn, jumped), self.blocks + index);
        }
        for (index, (notch, group)) in self.notches.iter_mut().zip(&self.fundamentals).enumerate() {
            let (line, array) = (&tracker.lines(index)[0], self.arrays.get(index / MOST_GROUPS));
            let (taken, takeover) = array
                .map_or((Phasors::ZERO, 0.0), |array| (array.taken(index % MOST_GROUPS), array.takeover()));
            let hindsight = Hindsight {
                hum_power: layout.fundamental(line.amplitude.power() * line.shrinkage),
                total_power: tracker.group(index).powers[0] * 2.0,
                misses: [group.misses[0] - taken, group.misses[1] - taken],
                jumped,
                stepped: group.stepped,
            };
            let gain = notch.close_block(layout, &self.coefficients[1], hindsight);
            // A quick predictor lifts the noise beside the line, which this much of the notch takes back.
            let least = layout.fundamental(line.drift.gain * line.shrinkage) * TUNING.drift_notch_gain - 0.02;
            notch.gate.steady_gain = gain.max(least * (1.0 - takeover));
        }
    }

    /// How far the spatial filter of a `group` has taken over, from 0 to 1.
    #[inline(always)]
    pub fn takeover(&self, group: usize) -> f64 {
        self.arrays.get(group / MOST_GROUPS).map_or(0.0, SpatialFilter::takeover)
    }
}
