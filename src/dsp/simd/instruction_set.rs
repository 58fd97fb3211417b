//! Chooses the instruction set at run time.

use std::sync::LazyLock;

use pulp::{Arch, Simd, WithSimd};

/// The environment variable that caps the instruction set.
const CAP_VARIABLE: &str = "LATTICED_SIMD";

/// What the variable takes, each with its number of lanes.
const CAPS: [(&str, usize); 4] = [("avx512", 8), ("avx2", 4), ("neon", 2), ("portable", 1)];

/// The most `f64` in a vector of any instruction set.
pub const MAX_LANES: usize = 8;

/// An instruction set that this processor can run.
#[derive(Clone, Copy, Debug)]
pub enum InstructionSet {
    Native(Arch),
    /// Lanes in software, so that tests anywhere run the code that NEON and AVX-512 run.
    #[cfg(test)]
    TwoLanes,
    #[cfg(test)]
    EightLanes,
}

impl InstructionSet {
    /// The widest that `LATTICED_SIMD` allows. The first call allocates: make it off the audio thread.
    pub fn chosen() -> Self {
        static CHOSEN: LazyLock<InstructionSet> =
            LazyLock::new(|| InstructionSet::widest(lane_cap().unwrap_or(usize::MAX)));
        *CHOSEN
    }

    fn widest(max_lanes: usize) -> Self {
        Self::available().find(|set| set.lanes() <= max_lanes).unwrap_or(Self::Native(Arch::Scalar))
    }

    /// Widest first. A set may come twice.
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let narrower = pulp::x86::V3::try_new().map(Arch::V3);
        #[cfg(not(target_arch = "x86_64"))]
        let narrower = None;
        [Some(Arch::new()), narrower, Some(Arch::Scalar)].into_iter().flatten().map(Self::Native)
    }

    /// Those available, and every other width in software.
    #[cfg(test)]
    pub fn all_widths() -> impl Iterator<Item = Self> {
        Self::available().chain([Self::TwoLanes, Self::EightLanes])
    }

    /// The number of `f64` in a vector.
    pub fn lanes(self) -> usize {
        struct Count;
        impl WithSimd for Count {
            type Output = usize;
            fn with_simd<S: Simd>(self, _: S) -> usize {
                S::F64_LANES
            }
        }
        self.dispatch(Count)
    }

    /// Runs code that is written on [`Vector`](super::Vector).
    #[inline(always)]
    pub fn dispatch<Work: WithSimd>(self, work: Work) -> Work::Output {
        match self {
            Self::Native(arch) => arch.dispatch(work),
            #[cfg(test)]
            Self::TwoLanes => pulp::Scalar128b.vectorize(work),
            #[cfg(test)]
            Self::EightLanes => pulp::Scalar512b.vectorize(work),
        }
    }

    /// As [`Self::dispatch`] with at most two lanes, between which a shuffle takes one cycle and not up to six.
    #[inline(always)]
    pub fn dispatch_narrow<Work: WithSimd>(self, work: Work) -> Work::Output {
        #[cfg(target_arch = "x86_64")]
        {
            let simd = match self {
                Self::Native(Arch::V4(simd)) => *simd,
                Self::Native(Arch::V3(simd)) => simd,
                #[cfg(test)]
                Self::TwoLanes => return pulp::Scalar128b.vectorize(work),
                _ => return pulp::Scalar.vectorize(work),
            };
            // Its own `vectorize` would hand `work` the wide set.
            simd.vectorize(
                #[inline(always)]
                || work.with_simd(pulp::x86::V3_128b(simd)),
            )
        }
        #[cfg(not(target_arch = "x86_64"))]
        match self {
            Self::Native(arch) => arch.dispatch(work),
            #[cfg(test)]
            _ => pulp::Scalar128b.vectorize(work),
        }
    }
}

/// Runs plain loops, which the compiler may then vectorise: `vectorized(#[inline(always)] || ...)`.
///
/// Avoid `f64::mul_add` in them: the portable build would call a slow library function.
#[inline(always)]
pub fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    InstructionSet::chosen().dispatch(work)
}

/// The most lanes that `LATTICED_SIMD` allows, or what is wrong with its value.
pub fn lane_cap() -> Result<usize, String> {
    parse_cap(&std::env::var_os(CAP_VARIABLE).unwrap_or_default().to_string_lossy())
}

fn parse_cap(value: &str) -> Result<usize, String> {
    match CAPS.iter().find(|(name, _)| name.eq_ignore_ascii_case(value)) {
        Some(&(_, lanes)) => Ok(lanes),
        None if value.is_empty() => Ok(usize::MAX),
        None => {
            let names = CAPS.map(|(name, _)| name).join(", ");
            Err(format!("{CAP_VARIABLE} is `{value}`: unset it, or use one of {names}"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cap_is_never_exceeded() {
        for (name, lanes) in [("AVX512", 8), ("avx2", 4), ("neon", 2), ("portable", 1)] {
            assert!(InstructionSet::widest(parse_cap(name).unwrap()).lanes() <= lanes);
        }
    }

    #[test]
    fn an_unknown_cap_lists_the_known_ones() {
        assert!(parse_cap("sse").unwrap_err().contains("avx512, avx2, neon, portable"));
    }
}
