//! Every value that tunes the self-tuning derivative. None depends on the signal's unit or rate.

/// Models of one kind, with bandwidths in geometric progression.
#[derive(Debug)]
pub struct Family {
    /// The number of states, `d`.
    pub order: usize,
    pub count: usize,
    /// The least and the most `ω`, in radians per sample.
    pub bandwidths: [f64; 2],
    /// `α`.
    pub damping: f64,
    /// `β`.
    pub resonance: f64,
}

pub struct DerivativeTuning {
    /// By rising order; the first is rest. In all, [`LIVE_MODELS`].
    pub live_models: [Family; 5],
    /// In all, [`OFFLINE_MODELS`]. The first's order is raised by one for the second derivative.
    pub offline_models: [Family; 3],
    /// The probability, at each sample, that the motion draws a new model.
    pub live_jump_probability: f64,
    pub offline_jump_probability: f64,
    /// Live, the draws are gathered and made once in so many samples, which saves a third of the work.
    pub samples_between_jumps: u32,
    /// The share of those draws that ignores which models have been in use.
    pub unused_model_share: f64,
    /// Live, the use of the models is averaged over so many samples.
    pub usage_memory_samples: f64,
    /// The belief that all models are in equal use counts as so many samples.
    pub usage_prior_samples: f64,
    /// Offline, the rounds of expectation maximisation that find the use of the models.
    pub usage_rounds: usize,
    /// The noise is averaged over so many samples.
    pub noise_memory_samples: f64,
    /// The noise has changed if its mean over so many samples falls or rises to these multiples of the long mean.
    pub recent_noise_samples: f64,
    pub noise_change_ratios: [f64; 2],
    /// A difference counts as at most so many times the mean, unless an earlier one was as large.
    pub noise_clip_ratio: f64,
    /// Live, the noise's variance is doubled while it rests on only so many samples: too low a value does more harm.
    pub noise_caution_samples: f64,
    /// A sample is an outlier if it lies so many standard deviations from its prediction.
    pub outlier_deviations: f64,
    /// After so many outliers in a row, it is the motion that has changed.
    pub most_outliers_in_a_row: usize,
    /// Moves up to that size then pass for about so many samples, so that each heartbeat or footfall is not late.
    pub sudden_move_memory_samples: f64,
    /// The noise is taken as at least this part of the latest innovation, or no model of a clean signal would fit.
    pub least_noise_per_innovation: f64,
    /// A slow encoder's residuals are free within this part of its step.
    pub dead_zone_steps: f64,
    /// The dead zone is a third open where runs of equal samples are this long.
    pub dead_zone_run_samples: i32,
    /// Live, each repeat in a run of equal samples adds this part of the noise's variance.
    pub variance_per_repeat: f64,
    /// After a longer gap, in samples, the motion starts afresh.
    pub longest_gap_samples: f64,
    /// Where the motion starts, the variance of derivative `k` is this times `ω^(2k)`.
    pub live_start_variance: f64,
    /// At an end, the variance of the last derivative is this times `ω^(2k + 1)`, and twice as much for each before
    /// it down to the third. Without it a high order swings out there.
    pub offline_end_variance: f64,
    /// The cost of a unit of leverage, where Mallows has 2: noise harms a derivative more than a position.
    pub leverage_cost: f64,
    /// The log likelihood of a model is minus its cost times this.
    pub cost_weight: f64,
    /// The bandwidth in the log and in `status` is averaged over so many seconds.
    pub report_memory_seconds: f64,
}

pub const TUNING: DerivativeTuning = DerivativeTuning {
    live_models: [
        Family { order: 1, count: 1, bandwidths: [0.001, 0.001], damping: 0.0, resonance: 0.0 },
        Family { order: 2, count: 7, bandwidths: [0.002, 1.0], damping: 0.0, resonance: 0.0 },
        Family { order: 3, count: 12, bandwidths: [0.005, 1.2], damping: 0.1, resonance: 0.25 },
        Family { order: 4, count: 3, bandwidths: [0.1, 2.5], damping: 0.1, resonance: 0.0 },
        Family { order: 4, count: 9, bandwidths: [0.03, 1.6], damping: 0.1, resonance: 0.35 },
    ],
    offline_models: [
        Family { order: 2, count: 8, bandwidths: [0.003, 1.0], damping: 0.0, resonance: 0.0 },
        Family { order: 4, count: 16, bandwidths: [0.008, 2.0], damping: 0.0, resonance: 0.0 },
        Family { order: 6, count: 24, bandwidths: [0.025, 1.8], damping: 0.0, resonance: 0.0 },
    ],
    live_jump_probability: 0.01,
    offline_jump_probability: 0.005,
    samples_between_jumps: 4,
    unused_model_share: 0.02,
    usage_memory_samples: 2000.0,
    usage_prior_samples: 20.0,
    usage_rounds: 2,
    noise_memory_samples: 500.0,
    recent_noise_samples: 24.0,
    noise_change_ratios: [0.3, 2.2],
    noise_clip_ratio: 4.0,
    noise_caution_samples: 30.0,
    outlier_deviations: 6.0,
    most_outliers_in_a_row: 2,
    sudden_move_memory_samples: 200.0,
    least_noise_per_innovation: 0.03,
    dead_zone_steps: 0.45,
    dead_zone_run_samples: 9,
    variance_per_repeat: 0.017,
    longest_gap_samples: 32.0,
    live_start_variance: 100.0,
    offline_end_variance: 4.0,
    leverage_cost: 3.0,
    cost_weight: 0.45,
    report_memory_seconds: 60.0,
};

pub const LIVE_MODELS: usize = live_models_up_to(usize::MAX);
pub const OFFLINE_MODELS: usize = models_in(&TUNING.offline_models, usize::MAX);

/// How many live models have at most this order.
pub const fn live_models_up_to(order: usize) -> usize {
    models_in(&TUNING.live_models, order)
}

const fn models_in(families: &[Family], order: usize) -> usize {
    match families {
        [first, rest @ ..] if first.order <= order => first.count + models_in(rest, order),
        _ => 0,
    }
}

/// Each model's family and bandwidth.
pub fn models(families: &[Family]) -> impl Iterator<Item = (&Family, f64)> {
    families.iter().flat_map(|family| {
        let [least, most] = family.bandwidths;
        let share = |index: usize| index as f64 / (family.count - 1).max(1) as f64;
        (0..family.count).map(move |index| (family, least * (most / least).powf(share(index))))
    })
}
