//! The canceller as the rest of the crate sees it: on the widest lanes that the processor has.

use super::canceller::LaneCanceller;
use super::record::Record;
use super::settings::Settings;
#[cfg(target_arch = "x86_64")]
use crate::dsp::simd::Avx2Lanes;
use crate::dsp::simd::PortableLanes;

/// Only [`Canceller::new`] and `clone` allocate.
#[derive(Clone, Debug)]
pub enum Canceller {
    Portable(Box<LaneCanceller<PortableLanes>>),
    #[cfg(target_arch = "x86_64")]
    Avx2(Box<LaneCanceller<Avx2Lanes>>),
}

/// Calls a method on the inner canceller, with that of another as its argument if one is given.
macro_rules! forward {
    ($this:ident.$method:ident($($argument:ident)?)) => {
        match $this {
            Self::Portable(inner) => inner.$method($($argument)?),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(inner) => inner.$method($($argument)?),
        }
    };
    ($this:ident.$method:ident, $other:ident) => {
        match ($this, $other) {
            (Self::Portable(inner), Self::Portable(other)) => inner.$method(other),
            #[cfg(target_arch = "x86_64")]
            (Self::Avx2(inner), Self::Avx2(other)) => inner.$method(other),
            #[cfg(target_arch = "x86_64")]
            _ => unreachable!("a process chooses its lanes once"),
        }
    };
}

impl Canceller {
    pub fn new(settings: &Settings, rate_hz: f64, channels: usize) -> Self {
        #[cfg(target_arch = "x86_64")]
        if Avx2Lanes::is_chosen() {
            return Self::Avx2(Box::new(LaneCanceller::new(settings, rate_hz, channels)));
        }
        Self::Portable(Box::new(LaneCanceller::new(settings, rate_hz, channels)))
    }

    /// Cleans interleaved frames in place. A non-finite sample comes out as NaN and enters no state.
    pub fn process(&mut self, frames: &mut [f64]) {
        forward!(self.process(frames))
    }

    /// Starts again, as at the beginning of a recording.
    pub fn reset(&mut self) {
        forward!(self.reset())
    }

    /// Whether `other` has the same settings, rate and channel count.
    pub fn same_design(&self, other: &Self) -> bool {
        forward!(self.same_design, other)
    }

    /// Continues from where `other`, of the same design, has got to.
    pub fn copy_state_from(&mut self, other: &Self) {
        forward!(self.copy_state_from, other)
    }

    /// Starts from the lock of `other`, of any design, unless these settings rule its frequency out.
    ///
    /// With the same rate and channel count, the harmonics that both remove are removed without a break. With
    /// others, a canceller that has a lock of its own keeps that.
    pub fn adopt_lock_from(&mut self, other: &Self) {
        forward!(self.adopt_lock_from, other)
    }

    /// The mains frequency while it is locked.
    pub fn mains_hz(&self) -> Option<f64> {
        forward!(self.mains_hz())
    }

    /// All that it has done, resets notwithstanding.
    pub fn record(&self) -> &Record {
        forward!(self.record())
    }

    /// The RMS of the hum now being removed from a channel, and of what the prediction misses, in input units.
    pub fn removed_and_left_rms(&self, channel: usize) -> [f64; 2] {
        forward!(self.removed_and_left_rms(channel))
    }
}
