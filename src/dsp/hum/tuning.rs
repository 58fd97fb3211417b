//! The values that were chosen rather than derived. `docs/hum-model.md` says where each enters.
//!
//! Times are in seconds and frequencies in hertz or as shares of the mains, so any mains behaves alike. Evidence is
//! given as the rate of false alarms that it allows in one test on noise, and log odds are natural.

/// The variance that a second adds to the value, to the rate and to the acceleration.
pub type ProcessNoise = [f64; 3];

/// Declares the struct and its one value together, so that each number stands beside its meaning.
macro_rules! tuning {
    ($($(#[$meaning:meta])* $name:ident: $value:expr,)*) => {
        pub struct Tuning {
            $($(#[$meaning])* pub $name: f64,)*
        }

        pub const TUNING: Tuning = Tuning { $($name: $value,)* };
    };
}

tuning! {
    /// The model is updated this often, or once a cycle if that is longer.
    block_seconds: 0.02,
    /// Below this share of the mains, a biosignal is not tilted further before it is measured.
    emphasis_corner: 0.3,
    /// The memory of a noise floor: longer than a heartbeat or a syllable.
    noise_seconds: 2.0,
    /// A block counts towards a floor as at most this many times that.
    burst_ratio: 4.0,
    /// The memory of how well each filter of a bank has predicted.
    record_seconds: 12.0,
    /// No filter of a Kalman bank falls further behind the best, so that each can take over in good time.
    bank_log_odds: 30.0,
    /// One with more process noise than this starts behind, by so much for each factor of e.
    usual_process_noise: 1e-3,
    agility_log_odds: 0.7,
    /// The output is bounded by the input's range over one to two times this.
    range_seconds: 5.0,

    /// How far the mains may be from nominal to be found, as a share. The nearest musical note is 2 % off.
    widest_offset: 0.0175,
    /// Likewise for an ordinary grid and clock, and for mains that is already followed.
    usual_offset: 0.003,
    held_offset: 0.05,
    /// Harmonic `k` of a grid keeps its frequency for this long over `k`.
    coherence_seconds: 45.0,
    /// The significance at which a harmonic is as likely there as not.
    chance_significance: evidence(0.08),
    /// What it takes to lock, and what an absent overtone or fundamental takes from that.
    lock_log_odds: evidence(1e-6),
    absent_log_odds: 0.6,
    absent_fundamental_log_odds: 1.5,
    /// What it takes besides: at an unusual offset; there, without a fundamental; after the start; and then in audio.
    unusual_log_odds: 2.0,
    lone_log_odds: 8.0,
    late_log_odds: 2.0,
    onset_log_odds: 8.0,
    /// By how much another series must beat the one that is followed, and how often one is sought.
    rival_log_odds: 3.0,
    search_interval_seconds: 60.0,
    /// The lock outlasts the hum by this long.
    hold_seconds: 5.0,
    /// The search begins again when the hum that is removed falls to this share of its usual power.
    fallen_share: 0.25,
    /// A tone leaks into a distant probe by about this share of its swing, and into the next by this of its power.
    distant_leakage: 6e-4,
    near_leakage: 1e-3,

    /// What it takes for anything to be subtracted from a channel, and for that to go on.
    channel_evidence: evidence(1e-3),
    held_channel_evidence: evidence(0.18),
    /// What it takes for each of its lines, and for one that many channels hold.
    line_evidence: evidence(7e-3),
    common_line_evidence: evidence(0.2),
    /// Many is this share of them.
    common_share: 0.33,
    /// Correlated noise averages out so many times more slowly: among notes and rhythms, and elsewhere.
    rhythm_inflation: 10.0,
    plain_inflation: 2.0,
    /// The rhythms of a biosignal lie below this share of the mains.
    rhythm_share: 0.35,
    /// The evidence for an alias counts this much.
    alias_prior: 0.7,
    /// The harmonics that are measured whether they hum or not.
    least_harmonics: 48.0,
    /// What it takes for one to have those above it measured. Among hundreds, chance would soon give less.
    extending_evidence: evidence(1e-9),
    /// After so long, the overtones of a biosignal are measured only this often while they have less evidence than
    /// the next value, or are steady in an array of so many channels.
    settled_seconds: 6.0,
    sparse_seconds: 0.1,
    absent_evidence: evidence(0.04),
    array_channels: 16.0,
    /// An alias below this share of the mains cannot be told from a drifting offset, and is left in.
    lowest_alias: 0.0625,
    /// Lines closer than this share of the block rate collide, and those closer than so many hertz beat slowly.
    collision_share: 0.1,
    slowest_beat_hz: 1.5,
    /// What a line says of the phase and the level counts this much if a strong alias may beat with it.
    beating_weight: 0.3,

    /// The memories of the residuals' correlation and of their mean.
    correlation_seconds: 1.0,
    bias_seconds: 0.6,
    /// Beyond this correlation, or this evidence of a mean, they count as coloured for so long.
    white_correlation: 0.3,
    bias_evidence: evidence(2e-3),
    coloured_seconds: 3.0,
    /// They do too when the last few have this many times the power of the floor.
    outlier_ratio: 6.0,
    /// What it takes for their mean to reopen the estimate of the steady amplitude, and its least share of that power.
    change_evidence: evidence(1e-5),
    least_change: 0.7,

    /// An acceleration of the phase or the level fades in this time, and the level's rate in the next.
    acceleration_seconds: 5.0,
    level_rate_seconds: 3.0,
    /// Likewise the rate of a level that is not measured, and that of a lag.
    coasting_seconds: 0.2,
    lag_rate_seconds: 1.0,
    /// The variance that a second adds to a steady amplitude: over its power, and over that of its drift.
    creep_hz: 1e-8,
    absorption_hz: 0.02,
    /// Twice the damping ratio of the drift's filters, and how strongly they are drawn back to no drift.
    drift_damping: 1.9,
    drift_stiffness: 0.12,
    /// How fast their rates fade.
    drift_fade_hz: 0.7,
    /// The odds of each such filter against none, and the most that one may fall behind the best.
    drift_odds: 0.05,
    drift_log_odds: 10.0,
    /// The log likelihood that a filter must gain for each radian of its bandwidth: always, and among notes.
    drift_penalty: 0.5,
    tonal_drift_penalty: 3.0,
    /// This share of an innovation's own power is added to its variance, so that no one block decides.
    drift_outlier_share: 0.02,
    /// A line's drift counts this many times as noise: in each measurement, and in what it says of what is shared.
    drift_noise: 0.5,
    drift_discount: 15.0,
    /// So does the correlated part of its noise, among notes.
    tonal_discount: 30.0,

    /// What confirms a step in the phase, and the least step that is sought.
    step_log_odds: evidence(5e-5),
    least_step_radians: 0.1,
    /// A larger step is a jump, as lost samples make; a smaller one may be a change of frequency.
    jump_radians: 0.5,
    /// A line is restarted when its innovation has been this many times its noise: for so long if it is being
    /// subtracted, and for so long if it is new.
    misfit_ratio: 10.0,
    restart_seconds: 0.09,
    appear_seconds: 0.7,
    /// Below the audio rate it is too when its innovations have been this many times its floor for so long, and their
    /// mean has this share of their power. In a shorter time a burst of EMG would have that by chance.
    surge_ratio: 30.0,
    surge_seconds: 0.6,
    surge_share: 0.4,
    /// It is too when subtracting it has done more harm than good for this long.
    harm_seconds: 0.15,
    /// Among notes a line waits longer: unless the hum stepped this recently, or this share of the plain lines misfit.
    settling_seconds: 0.27,
    changed_share: 0.8,
    /// A channel starts afresh if its residual stays louder than its input by this share of their sum, for so long.
    most_excess: 0.03,
    excess_seconds: 0.36,

    /// From this rate on a signal may hold speech and music.
    audio_rate_hz: 7000.0,
    /// How long a note usually lasts, and at most; and a syllable.
    note_seconds: 1.0,
    longest_note_seconds: 10.0,
    syllable_seconds: 0.15,
    /// Among notes, harmonics above this one speak fully for the phase only if so many more than two are found.
    low_harmonics: 6.0,
    buzz_lines: 8.0,
    /// A channel is tonal when this share of its harmonics below the next number have a tone beside them.
    tonal_share: 0.13,
    tonal_harmonics: 24.0,
    /// How soon it becomes so, and ceases to be.
    tonal_attack_seconds: 0.2,
    tonal_release_seconds: 10.0,
    /// The memory of the whitener, and the share of the power that it must get down to.
    whitener_seconds: 0.4,
    whitener_share: 0.15,
    /// The power gains that null a tone about 6 Hz and about 1 Hz from the line; the latter only if the tone has this
    /// share of the line's power.
    far_gain: 2.0,
    near_gain: 60.0,
    loud_share: 0.3,

    /// The width of the fallback's notches as a share of the mains: in a channel, and in a mix of channels.
    notch_width: 0.7,
    spatial_width: 2.0,
    /// None is wider than this share of the rate.
    widest_notch: 0.35,
    /// The gate opens from this many times the signal's peak power, which fades in the next time; and never below
    /// this share of the hum's, or the next for the first so many seconds.
    gate_margin: 1.7,
    peak_seconds: 10.0,
    least_gate: 0.015,
    first_gate: 0.1,
    first_seconds: 1.5,
    /// It is fully open so many thresholds higher, and closes in this many blocks.
    gate_span: 2.5,
    gate_blocks: 1.6,
    /// The steady gain rises from 0 to 1 between these shares of missed hum in the band, taken over so long.
    least_missed: 0.4,
    most_missed: 0.65,
    missed_seconds: 1.0,
    /// In the mixes it rises so many times faster, but only once the channels themselves miss this share.
    spatial_boost: 4.0,
    least_failing: 0.25,
    /// The least steady gain, over the gain of the fundamental's drift.
    drift_notch_gain: 1.05,
    /// The memory of the covariances, and how often the mixes are improved.
    subspace_seconds: 5.0,
    subspace_interval_seconds: 0.2,
    /// And how often while they are not in use.
    idle_interval_seconds: 1.0,
    /// The memory of the plain means that predict the hum while the mixes are notched.
    plain_mean_seconds: 0.2,
    /// They leave out a measurement of this many times a line's power.
    artefact_ratio: 200.0,
    /// A mix is used if its hum has this many times the power of its noise.
    least_component: 2.0,
    /// A channel takes the mixes' correction if that leaves this share of its power, and so many times its noise,
    /// over so many blocks.
    agreement_share: 0.2,
    agreement_noise: 5.0,
    agreement_blocks: 3.0,
    /// If it makes this share of the channels so many times louder, none takes it for so long.
    veto_share: 0.3,
    veto_ratio: 5.0,
    veto_seconds: 0.5,
}

/// For the phase, in radians: from a crystal, through large and small grids, to a generator.
pub const PHASE_NOISES: [ProcessNoise; 14] = [
    [0.0, 0.0, 1e-12],
    [0.0, 1e-7, 1e-8],
    [0.0, 0.0, 1e-6],
    [0.0, 0.0, 2e-5],
    [0.0, 0.0, 2e-4],
    [0.0, 0.0, 2e-3],
    [0.0, 0.0, 3e-2],
    [0.0, 0.0, 0.5],
    [0.0, 1e-4, 0.0],
    [0.0, 3e-3, 0.0],
    [0.0, 0.1, 0.0],
    [0.0, 3.0, 10.0],
    [1e-4, 1e-4, 0.0],
    [1e-2, 1e-2, 0.0],
];
/// For the logarithm of a channel's level: from a fixed rig to a swinging cable.
pub const LEVEL_NOISES: [ProcessNoise; 6] = [
    [1e-9, 0.0, 0.0],
    [1e-5, 1e-6, 0.0],
    [0.0, 1e-4, 1e-3],
    [0.0, 0.0, 3e-2],
    [0.0, 3e-2, 1.0],
    [1e-2, 3.0, 10.0],
];
/// For a channel's own phase, which keeps a cable that swings from dragging the other channels.
pub const LAG_NOISES: [ProcessNoise; 3] = [[0.0; 3], [0.0, 3e-3, 0.0], [0.0, 0.5, 0.0]];
/// The natural frequencies of the filters that follow a line's own drift.
pub const DRIFT_BANDWIDTHS_HZ: [f64; 4] = [0.05, 0.18, 0.58, 1.65];
/// The most log odds that harmonic 1, 2, 3, one up to 8, and any higher can give: when it has lasted as long as a
/// note, more for each doubling of that, and at most. So a fundamental locks alone, and a second or third in time.
pub const MOST_LOG_ODDS: [[f64; 3]; 5] =
    [[17.2, 3.0, 30.0], [9.0, 3.5, 30.0], [7.0, 2.8, 30.0], [4.8, 1.5, 6.0], [3.0, 0.5, 2.5]];

/// Minus the natural logarithm of a rate of `false_alarms`, to within 0.06.
const fn evidence(false_alarms: f64) -> f64 {
    (1023.0 - false_alarms.to_bits() as f64 / (1u64 << 52) as f64) * std::f64::consts::LN_2
}
