//! Removes missed hum from the few mixes of channels that carry it, which costs the other mixes nothing.

use std::array::from_fn;

use super::fundamental::{Fundamental, Piece};
use super::lanes::{Lanes, Phasors, TINY};
use super::layout::Layout;
use super::notch::{Coefficients, Hindsight, Notch};
pub use super::subspace::MOST_GROUPS;
use super::subspace::{Covariance, Subspace};
use super::tuning::TUNING;

/// For neighbouring groups of channels that are used together.
#[derive(Clone, Copy, Debug, Default)]
pub struct SpatialFilter {
    /// At the fundamental, and beside it.
    hum: Covariance,
    noise: Covariance,
    subspace: Subspace,
    /// Its lanes hold components.
    notch: Notch,
    /// Whether the last frame was corrected.
    is_acting: bool,
    /// The usual share of the channels' own residuals that is missed hum.
    failing: Lanes,
    groups: [Group; MOST_GROUPS],
    blocks: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Group {
    last_correction: Lanes,
    /// The running power of the channel's first difference, before and after the correction.
    agreement: [Lanes; 2],
    /// A running mean of the part of the fundamental that the components do not hold.
    remainder: Phasors,
    /// What it took from the last three measurements of the fundamental, newest first.
    taken: [Phasors; 3],
}

impl SpatialFilter {
    /// Corrects `count` frames of the `residuals`, and their first `differences` to match.
    #[inline(always)]
    pub fn subtract(
        &mut self,
        layout: &Layout,
        coefficients: &Coefficients,
        count: usize,
        differences: &mut [Piece],
        residuals: &mut [Piece],
    ) {
        if !self.subspace.hum_powers.any() {
            return;
        }
        let share = 1.0 / (TUNING.agreement_blocks * layout.block_frames as f64).max(1.0);
        for n in 0..count {
            let difference = self.subspace.project(differences.iter().map(|piece| piece[n]));
            let components = self.notch.gate.filter(coefficients, difference);
            let was_acting = std::mem::replace(&mut self.is_acting, components != Lanes::ZERO);
            if !(self.is_acting || was_acting) {
                continue;
            }
            let pieces = differences.iter_mut().zip(&mut *residuals);
            for (index, (group, (differences, residuals))) in self.groups.iter_mut().zip(pieces).enumerate() {
                // A channel takes the correction only as far as it agrees with it, so that none spreads a fault.
                let correction = self.subspace.pattern(index, components);
                let step = correction - std::mem::replace(&mut group.last_correction, correction);
                let [before, after] = &mut group.agreement;
                before.approach(differences[n].squared(), share);
                after.approach((differences[n] - step).squared(), share);
                let prior = self.noise.usual_powers[index]
                    * (coefficients.slope_gain * TUNING.agreement_noise)
                    + TINY;
                let agreed =
                    ((*before * TUNING.agreement_share + prior) / (*after + TINY)).min(1.0).squared();
                differences[n] -= step * agreed;
                residuals[n] -= correction * agreed;
            }
        }
    }

    #[inline(always)]
    fn project(&self, values: impl Iterator<Item = Phasors> + Clone) -> Phasors {
        let re = self.subspace.project(values.clone().map(|value| value.re));
        Phasors { re, im: self.subspace.project(values.map(|value| value.im)) }
    }

    /// What the steady gain takes from a group's channels of these `components`.
    #[inline(always)]
    fn steady_part(&self, group: usize, components: Phasors) -> Phasors {
        let Phasors { re, im } = components.scale(self.notch.gate.steady_gain);
        Phasors { re: self.subspace.pattern(group, re), im: self.subspace.pattern(group, im) }
    }

    /// What it took from a group's measurement of the fundamental two blocks ago.
    #[inline(always)]
    pub fn taken(&self, group: usize) -> Phasors {
        self.groups[group].taken[2]
    }

    /// Learns from a block, in which the mains makes a `turn`. `clock` staggers the costly part.
    #[inline(always)]
    pub fn close_block(
        &mut self,
        layout: &Layout,
        coefficients: &Coefficients,
        groups: &[Fundamental],
        turn: Phasors,
        clock: usize,
    ) {
        self.blocks += 1;
        let residual = self.project(groups.iter().map(|group| group.residuals[0]));
        let input = self.project(groups.iter().map(|group| group.inputs[0]));
        // A wild channel would reach the others' means through the components.
        let is_wild = |(group, &usual): (&Fundamental, &Lanes)| {
            (group.inputs[0].power().above(usual * (2.0 * TUNING.burst_ratio.powi(2))) * group.humming).any()
        };
        let is_calm = !groups.iter().zip(&self.hum.usual_powers).any(is_wild);
        let share = layout.share(TUNING.subspace_interval_seconds) * f64::from(is_calm);
        let (mut shares, mut count) = (Lanes::ZERO, Lanes::ZERO);
        for (index, fundamental) in groups.iter().enumerate() {
            let (taken, held) = (self.steady_part(index, residual), self.steady_part(index, input));
            let group = &mut self.groups[index];
            let remainder = group.remainder * turn;
            group.remainder = remainder + (fundamental.inputs[0] - held - remainder).scale(share);
            group.taken = [taken, group.taken[0], group.taken[1]];
            let [then, later] = fundamental.misses;
            let power = ((then.power() + later.power()) * 0.5)
                .max(self.noise.usual_powers[index] * TUNING.agreement_noise);
            (shares, count) = (
                shares + (later * then.conj()).re / (power + TINY) * fundamental.humming,
                count + fundamental.humming,
            );
        }
        self.failing.approach(
            shares.sum() / count.sum().max(1.0),
            layout.young_share(TUNING.missed_seconds / 2.0, self.blocks),
        );
        let hindsight = Hindsight {
            hum_power: self.subspace.hum_powers * 2.0,
            total_power: (self.subspace.hum_powers.sum() * 4.0).into(),
            misses: [0, 1].map(|which| self.project(groups.iter().map(|group| group.misses[which]))),
            jumped: groups[0].jumped,
            stepped: groups.iter().map(|group| group.stepped.sum()).sum::<f64>().into(),
        };
        let gain = self.notch.close_block(layout, coefficients, hindsight);
        self.notch.gate.steady_gain =
            (gain * TUNING.spatial_boost).min(((self.failing - TUNING.least_failing) * 5.0).clamp(0.0, 1.0));

        // The second difference holds what lies beside the line, and hardly any hum. This keeps its power.
        let beside = |[now, last, before]: [Phasors; 3]| {
            (now * turn.conj() - last.scale(2.0) + before * turn).scale(0.46)
        };
        for part in [|value: Phasors| value.re, |value: Phasors| value.im] {
            let frame = |value: &dyn Fn(&Fundamental) -> Phasors| -> [Lanes; MOST_GROUPS] {
                from_fn(|index| groups.get(index).map_or(Lanes::ZERO, |group| part(value(group))))
            };
            if self.blocks > 4 {
                self.hum.add(&frame(&|group| group.inputs[0])[..groups.len()]);
                self.noise.add(&frame(&|group| beside(group.inputs))[..groups.len()]);
            }
        }
        if clock.is_multiple_of(layout.blocks(TUNING.subspace_interval_seconds)) {
            let humming: [Lanes; MOST_GROUPS] =
                from_fn(|index| groups.get(index).map_or(Lanes::ZERO, |group| group.humming));
            self.subspace.improve(&self.hum, &self.noise, &humming);
            let kept = 1.0 - TUNING.subspace_interval_seconds / TUNING.subspace_seconds;
            self.hum.fade(kept);
            self.noise.fade(kept);
        }
    }

    /// While it acts steadily, replaces the part of the predicted fundamental that it could not correct. Each line
    /// chases the hum by itself, so their errors do not lie in a few mixes, as those of a plain mean do.
    #[inline(always)]
    pub fn confine(&self, groups: &[Fundamental], turn: Phasors, predictions: &mut [Phasors], stride: usize) {
        let gain = self.notch.gate.steady_gain.0[0];
        if gain > 0.0 {
            let components = self.project(predictions.iter().step_by(stride).copied());
            for (index, (prediction, group)) in predictions.iter_mut().step_by(stride).zip(groups).enumerate()
            {
                let confined =
                    self.steady_part(index, components) + self.groups[index].remainder * turn * turn;
                *prediction = *prediction + (confined - *prediction).scale(group.humming * gain);
            }
        }
    }
}
