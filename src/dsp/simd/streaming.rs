//! Stores for samples that are seldom read back. They bypass the cache, so no line is fetched only to be overwritten
//! and the filters' state stays where it is.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Below this many samples, waiting for the stores costs more than they save.
#[cfg(target_arch = "x86_64")]
const FEWEST_STREAMED: usize = 1024;

/// As a relaxed store of each sample's bits into its slot, for as many as there are of both.
pub fn store_streaming(slots: &[AtomicU64], samples: &[f64]) {
    let store = |slots: &[AtomicU64], samples: &[f64]| {
        slots.iter().zip(samples).for_each(|(slot, sample)| slot.store(sample.to_bits(), Relaxed));
    };
    #[cfg(target_arch = "x86_64")]
    if let count @ FEWEST_STREAMED.. = slots.len().min(samples.len()) {
        use std::arch::x86_64::{_mm_loadu_pd, _mm_sfence};
        let start = slots.as_ptr().align_offset(64).min(count);
        let end = count - (count - start) % 8;
        store(&slots[..start], samples);
        for (line, samples) in
            slots[start..end].as_chunks::<8>().0.iter().zip(samples[start..end].as_chunks::<8>().0)
        {
            // SAFETY: both hold eight values, and `line` is aligned. The stores write whole aligned words, as
            // atomic ones would, and the fence below orders them before any later store.
            unsafe {
                let [a, b, c, d] = [0, 2, 4, 6].map(|at| _mm_loadu_pd(samples.as_ptr().add(at)));
                std::arch::asm!(
                    "movntpd [{0}], {1}", "movntpd [{0} + 16], {2}", "movntpd [{0} + 32], {3}", "movntpd [{0} + 48], {4}",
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

    #[test]
    fn every_sample_arrives_at_any_alignment_and_length() {
        let samples: Vec<f64> = (1..=1500).map(f64::from).collect();
        for (start, count) in (0..8).flat_map(|start| [3, 1024, 1031, 1500].map(|count| (start, count))) {
            let slots: Vec<AtomicU64> = (0..1600).map(|_| AtomicU64::new(0)).collect();
            store_streaming(&slots[start..start + count], &samples);
            let stored: Vec<f64> = slots.iter().map(|slot| f64::from_bits(slot.load(Relaxed))).collect();
            assert_eq!(
                stored,
                [&vec![0.0; start], &samples[..count], &vec![0.0; 1600 - start - count]].concat()
            );
        }
    }
}
