//! Removes missed hum from the few mixes of channels that carry it, which costs the other mixes nothing.

use std::array::from_fn;

use super::fundamental::{Fundamental, Rows};
use super::notch::{Coefficients, Hindsight, Notch};
use super::subspace::{Covariance, MOST_GROUPS, Subspace};
use crate::dsp::hum::layout::Layout;
use crate::dsp::hum::phasors::{Phasors, TINY};
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::Lanes;

/// For neighbouring groups of channels that are used together.
#[derive(Clone, Copy, Debug, Default)]
pub struct SpatialFilter<V> {
    /// At the fundamental, and beside it.
    hum: Covariance<V>,
    noise: Covariance<V>,
    subspace: Subspace<V>,
    /// Its lanes hold components.
    notch: Notch<V>,
    /// Whether the last frame was corrected.
    is_acting: bool,
    /// For so much longer it stands back, since many channels disagreed with it.
    veto_seconds: f64,
    /// The usual share of the channels' own residuals that is missed hum.
    failing: V,
    groups: [Agreement<V>; MOST_GROUPS],
    /// Those that hum.
    channels: f64,
    blocks: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Agreement<V> {
    last_correction: V,
    /// The running mean of the first difference, which slow waves make.
    slope: V,
    /// The running power of the channel's first difference, before and after the correction.
    agreement: [V; 2],
    /// What it took from the last three measurements of the fundamental, newest first.
    taken: [Phasors<V>; 3],
}

impl<V: Lanes> SpatialFilter<V> {
    /// Corrects `count` frames of the `residuals`, and their first `differences` to match.
    #[inline(always)]
    pub fn subtract(
        &mut self,
        layout: &Layout,
        coefficients: &Coefficients,
        count: usize,
        differences: &mut [Rows<V>],
        residuals: &mut [Rows<V>],
    ) {
        if !self.subspace.hum_powers.any() {
            return;
        }
        let share = 1.0 / (TUNING.agreement_blocks * layout.block_frames as f64).max(1.0);
        for n in 0..count {
            let difference = self.subspace.project(differences.iter().map(|piece| piece[n]));
            let components = self.notch.gate.filter(coefficients, difference);
            let was_acting = std::mem::replace(&mut self.is_acting, components.abs().any());
            for (group, differences) in self.groups.iter_mut().zip(&*differences) {
                group.slope.approach(differences[n], share / 2.0);
            }
            if !(self.is_acting || was_acting) {
                continue;
            }
            let (trust, mut disagreeing) =
                ((1.0 - 5.0 * self.veto_seconds / TUNING.veto_seconds).max(0.0), V::ZERO);
            let pieces = differences.iter_mut().zip(&mut *residuals);
            for (index, (group, (differences, residuals))) in self.groups.iter_mut().zip(pieces).enumerate() {
                // A channel takes the correction only as far as it agrees with it, so that none spreads a fault.
                let correction = self.subspace.pattern(index, components);
                let step = correction - std::mem::replace(&mut group.last_correction, correction);
                let [before, after] = &mut group.agreement;
                let difference = differences[n] - group.slope;
                before.approach(difference.squared(), share);
                after.approach((difference - step).squared(), share);
                let prior = self.noise.usual_powers[index]
                    * (coefficients.slope_gain * TUNING.agreement_noise)
                    + TINY;
                let agreed =
                    ((*before * TUNING.agreement_share + prior) / (*after + TINY)).min(1.0).squared() * trust;
                disagreeing += after.above((*before + prior) * TUNING.veto_ratio);
                differences[n] -= step * agreed;
                residuals[n] -= correction * agreed;
            }
            if disagreeing.sum() > TUNING.veto_share * self.channels {
                self.veto_seconds = TUNING.veto_seconds;
            }
        }
    }

    #[inline(always)]
    fn project(&self, values: impl Iterator<Item = Phasors<V>> + Clone) -> Phasors<V> {
        let re = self.subspace.project(values.clone().map(|value| value.re));
        Phasors { re, im: self.subspace.project(values.map(|value| value.im)) }
    }

    /// What the steady gain takes from a group's channels of these `components`.
    #[inline(always)]
    fn steady_part(&self, group: usize, components: Phasors<V>) -> Phasors<V> {
        let Phasors { re, im } = components.scale(self.notch.gate.steady_gain);
        Phasors { re: self.subspace.pattern(group, re), im: self.subspace.pattern(group, im) }
    }

    /// What it took from a group's measurement of the fundamental two blocks ago.
    #[inline(always)]
    pub fn taken(&self, group: usize) -> Phasors<V> {
        self.groups[group].taken[2]
    }

    /// Learns from a block, in which the mains makes a `turn` and may have `jumped`. `clock` staggers the costly part.
    #[inline(always)]
    pub fn close_block(
        &mut self,
        layout: &Layout,
        coefficients: &Coefficients,
        groups: &[Fundamental<V>],
        (turn, jumped): (Phasors<V>, bool),
        clock: usize,
    ) {
        self.blocks += 1;
        let residual = self.project(groups.iter().map(|group| group.residuals[0]));
        let (mut shares, mut count) = (V::ZERO, V::ZERO);
        for (index, fundamental) in groups.iter().enumerate() {
            let taken = self.steady_part(index, residual);
            let group = &mut self.groups[index];
            group.taken = [taken, group.taken[0], group.taken[1]];
            let [then, later] = fundamental.misses;
            let power = ((then.power() + later.power()) * 0.5)
                .max(self.noise.usual_powers[index] * TUNING.agreement_noise);
            (shares, count) = (
                shares + later.dot(then) / (power + TINY) * fundamental.humming,
                count + fundamental.humming,
            );
        }
        self.channels = count.sum();
        self.veto_seconds = (self.veto_seconds - layout.block_seconds()).max(0.0);
        self.failing.approach(
            shares.sum() / count.sum().max(1.0),
            layout.young_share(TUNING.missed_seconds / 2.0, self.blocks),
        );
        let hindsight = Hindsight {
            hum_power: self.subspace.hum_powers * 2.0,
            total_power: (self.subspace.hum_powers.sum() * 4.0).into(),
            misses: [
                self.project(groups.iter().map(|group| group.misses[0])),
                self.project(groups.iter().map(|group| group.misses[1])),
            ],
            jumped,
            stepped: groups.iter().map(|group| group.stepped.sum()).sum::<f64>().into(),
        };
        let gain = self.notch.close_block(layout, coefficients, hindsight);
        self.notch.gate.steady_gain =
            (gain * TUNING.spatial_boost).min(((self.failing - TUNING.least_failing) * 5.0).clamp(0.0, 1.0));

        if self.blocks > 4 {
            let [mut at, mut beside] = [[Phasors::ZERO; MOST_GROUPS]; 2];
            for (index, &Fundamental { inputs: [now, last, before], .. }) in groups.iter().enumerate() {
                // The second difference holds what lies beside the line, and hardly any hum. This keeps its power.
                (at[index], beside[index]) =
                    (now, (now * turn.conj() + before * turn).plus(last, -2.0).scale(0.46));
            }
            self.hum.add(&at[..groups.len()]);
            self.noise.add(&beside[..groups.len()]);
        }
        // Settled mixes that are not in use need less care.
        let is_idle = self.blocks > layout.blocks(TUNING.subspace_seconds)
            && !(self.failing - TUNING.least_failing).any();
        let interval_seconds =
            if is_idle { TUNING.idle_interval_seconds } else { TUNING.subspace_interval_seconds };
        if clock.is_multiple_of(layout.blocks(interval_seconds)) {
            let humming: [V; MOST_GROUPS] =
                from_fn(|index| groups.get(index).map_or(V::ZERO, |group| group.humming));
            let before = self.subspace;
            self.subspace.improve(&self.hum, &self.noise, &humming);
            // The filters' states are in terms of the old components.
            for state in self.notch.gate.states.as_flattened_mut() {
                let mut channels = [V::ZERO; MOST_GROUPS];
                for (index, channels) in channels.iter_mut().enumerate() {
                    *channels = before.pattern(index, *state);
                }
                *state = self.subspace.project(channels.into_iter());
            }
            let kept = 1.0 - interval_seconds / TUNING.subspace_seconds;
            self.hum.fade(kept);
            self.noise.fade(kept);
        }
    }

    /// The steady gain of the first component.
    #[inline(always)]
    pub fn takeover(&self) -> f64 {
        self.notch.gate.steady_gain[0]
    }
}
