//! Stores for samples that are seldom read back. They bypass the cache, so no line is fetched only to be overwritten
//! and the filters' state stays where it is.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

/// Below this many samples, waiting for the stores costs more than they save.
#[cfg(target_arch = "x86_64")]
const FEWEST_STREAMED: usize = 1024;

/// An atomic word that holds a sample: as f32 in 32 bits, and as f64 in 64.
pub trait SampleSlot: Default {
    type Bits: bytemuck::Pod;

    fn encode(sample: f64) -> Self::Bits;

    fn set(&self, sample: f64);

    fn get(&self) -> f64;
}

impl SampleSlot for AtomicU32 {
    type Bits = u32;

    fn encode(sample: f64) -> u32 {
        (sample as f32).to_bits()
    }

    fn set(&self, sample: f64) {
        self.store(Self::encode(sample), Relaxed);
    }

    fn get(&self) -> f64 {
        f32::from_bits(self.load(Relaxed)).into()
    }
}

impl SampleSlot for AtomicU64 {
    type Bits = u64;

    fn encode(sample: f64) -> u64 {
        sample.to_bits()
    }

    fn set(&self, sample: f64) {
        self.store(Self::encode(sample), Relaxed);
    }

    fn get(&self) -> f64 {
        f64::from_bits(self.load(Relaxed))
    }
}

/// As [`SampleSlot::set`] of each sample into its slot, for as many as there are of both.
pub fn store_streaming<Slot: SampleSlot>(slots: &[Slot], samples: &[f64]) {
    let store = |slots: &[Slot], samples: &[f64]| {
        slots.iter().zip(samples).for_each(|(slot, &sample)| slot.set(sample));
    };
    #[cfg(target_arch = "x86_64")]
    if let count @ FEWEST_STREAMED.. = slots.len().min(samples.len()) {
        use std::arch::x86_64::{__m128i, _mm_sfence};
        let per_line = 64 / size_of::<Slot>();
        let start = slots.as_ptr().align_offset(64).min(count);
        let end = count - (count - start) % per_line;
        store(&slots[..start], samples);
        for (line, samples) in
            slots[start..end].chunks_exact(per_line).zip(samples[start..end].chunks_exact(per_line))
        {
            let mut parts: [__m128i; 4] = bytemuck::Zeroable::zeroed();
            for (bits, &sample) in bytemuck::cast_slice_mut(&mut parts).iter_mut().zip(samples) {
                *bits = Slot::encode(sample);
            }
            let [a, b, c, d] = parts;
            // SAFETY: `line` is 64 aligned bytes of atomics. The stores write whole aligned words, as atomic ones
            // would, and the fence below orders them before any later store.
            unsafe {
                std::arch::asm!(
                    "movntdq [{0}], {1}", "movntdq [{0} + 16], {2}", "movntdq [{0} + 32], {3}", "movntdq [{0} + 48], {4}",
                    in(reg) line.as_ptr(), in(xmm_reg) a, in(xmm_reg) b, in(xmm_reg) c, in(xmm_reg) d,
                    options(nostack, preserves_flags),
                );
            }
        }
        // SAFETY: every x86-64 processor has SSE.
        unsafe { _mm_sfence() };
        return store(&slots[end..], &samples[end..]);
    }
    store(slots, samples);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored<Slot: SampleSlot>(start: usize, count: usize, samples: &[f64]) -> Vec<f64> {
        let slots: Vec<Slot> = (0..1600).map(|_| Slot::default()).collect();
        store_streaming(&slots[start..start + count], samples);
        slots.iter().map(Slot::get).collect()
    }

    #[test]
    fn every_sample_arrives_at_any_alignment_and_length() {
        let samples: Vec<f64> = (1..=1500).map(f64::from).collect();
        for (start, count) in (0..16).flat_map(|start| [3, 1024, 1031, 1500].map(|count| (start, count))) {
            let expected = [&vec![0.0; start], &samples[..count], &vec![0.0; 1600 - start - count]].concat();
            assert_eq!(stored::<AtomicU32>(start, count, &samples), expected);
            assert_eq!(stored::<AtomicU64>(start, count, &samples), expected);
        }
    }
}
