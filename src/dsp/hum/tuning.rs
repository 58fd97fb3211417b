//! Every value that was chosen rather than derived. `docs/hum-model.md` says where each enters.
//!
//! Times are in seconds and frequencies in hertz or as shares of the mains, so any mains behaves alike. Evidence is
//! given as the rate of false alarms that it allows in one test on noise, and log odds are natural.

/// The variance that a second adds to the value, to the rate and to the acceleration.
pub type ProcessNoise = [f64; 3];

pub struct Tuning {
    /// The model is updated this often, or once a cycle if that is longer.
    pub block_seconds: f64,
    /// The memory of a noise floor: longer than a heartbeat or a syllable.
    pub noise_seconds: f64,
    /// A block counts towards a floor as at most this many times that.
    pub burst_ratio: f64,
    /// The memory of how well each filter of a bank has predicted.
    pub record_seconds: f64,
    /// The output is bounded by the input's range over one to two times this.
    pub range_seconds: f64,

    /// How far the mains may be from nominal to be found, as a share. The nearest musical note is 2 % off.
    pub widest_offset: f64,
    /// Likewise for an ordinary grid and clock, and for mains that is already followed.
    pub usual_offset: f64,
    pub held_offset: f64,
    /// Harmonic `k` of a grid keeps its frequency for this long over `k`.
    pub coherence_seconds: f64,
    /// The significance at which a harmonic is as likely there as not.
    pub chance_significance: f64,
    /// What it takes to lock, and what an absent overtone takes from that.
    pub lock_log_odds: f64,
    pub absent_log_odds: f64,
    /// What it takes besides: at an unusual offset; there, without a fundamental; after the start; and then in audio.
    pub unusual_log_odds: f64,
    pub lone_log_odds: f64,
    pub late_log_odds: f64,
    pub onset_log_odds: f64,
    /// By how much another series must beat the one that is followed, and how often one is sought.
    pub rival_log_odds: f64,
    pub search_interval_seconds: f64,
    /// The lock outlasts the hum by this long.
    pub hold_seconds: f64,

    /// What it takes for anything to be subtracted from a channel.
    pub channel_evidence: f64,
    /// What it takes for each of its lines, and for one that many channels hold.
    pub line_evidence: f64,
    pub common_line_evidence: f64,
    /// The harmonics that are measured whether they hum or not.
    pub least_harmonics: f64,
    /// An alias below this share of the mains cannot be told from a drifting offset, and is left in.
    pub lowest_alias: f64,
    /// Lines closer than this share of the block rate collide, and those closer than so many hertz beat slowly.
    pub collision_share: f64,
    pub slowest_beat_hz: f64,

    /// An acceleration of the phase or the level fades in this time, and the level's rate in the next.
    pub acceleration_seconds: f64,
    pub level_rate_seconds: f64,
    /// The variance that a second adds to a steady amplitude: over its power, and over that of its drift.
    pub creep_hz: f64,
    pub absorption_hz: f64,
    /// Twice the damping ratio of the drift's filters, and how strongly they are drawn back to no drift.
    pub drift_damping: f64,
    pub drift_stiffness: f64,
    /// The odds of each such filter against none, and the most that one may fall behind the best.
    pub drift_odds: f64,
    pub drift_log_odds: f64,
    /// The log likelihood that a filter must gain for each radian of its bandwidth: always, and among notes.
    pub drift_penalty: f64,
    pub tonal_drift_penalty: f64,
    /// This share of an innovation's own power is added to its variance, so that no one block decides.
    pub drift_outlier_share: f64,
    /// A line's drift counts this many times as noise in what it says of the phase and the level.
    pub drift_discount: f64,
    /// So does the correlated part of its noise, among notes.
    pub tonal_discount: f64,

    /// What confirms a step in the phase, and the least step that is sought.
    pub step_log_odds: f64,
    pub least_step_radians: f64,
    /// A line is restarted when its innovation has been this many times its noise: for so long if it is being
    /// subtracted, and for so long if it is new.
    pub misfit_ratio: f64,
    pub restart_seconds: f64,
    pub appear_seconds: f64,
    /// A channel starts afresh if its residual stays louder than its input by this share of their sum.
    pub most_excess: f64,

    /// From this rate on a signal may hold speech and music.
    pub audio_rate_hz: f64,
    /// How long a note usually lasts, and at most.
    pub note_seconds: f64,
    pub longest_note_seconds: f64,
    /// A channel is tonal when this share of its harmonics below the next number have a tone beside them.
    pub tonal_share: f64,
    pub tonal_harmonics: f64,
    /// How soon it becomes so, and ceases to be.
    pub tonal_attack_seconds: f64,
    pub tonal_release_seconds: f64,
    /// The memory of the whitener, and the share of the power that it must get down to.
    pub whitener_seconds: f64,
    pub whitener_share: f64,

    /// The width of the fallback's notches as a share of the mains: in a channel, and in a mix of channels.
    pub notch_width: f64,
    pub spatial_width: f64,
    /// The gate opens from this many times the signal's peak power, which fades in the next time; and never below
    /// this share of the hum's, or at first the next.
    pub gate_margin: f64,
    pub peak_seconds: f64,
    pub least_gate: f64,
    pub first_gate: f64,
    /// It is fully open so many thresholds higher, and closes in this many blocks.
    pub gate_span: f64,
    pub gate_blocks: f64,
    /// The steady gain rises from 0 to 1 between these shares of missed hum in the band, taken over so long.
    pub least_missed: f64,
    pub most_missed: f64,
    pub missed_seconds: f64,
    /// In the mixes it rises so many times faster, but only once the channels themselves miss this share.
    pub spatial_boost: f64,
    pub least_failing: f64,
    /// The least steady gain, over the gain of the fundamental's drift.
    pub drift_notch_gain: f64,
    /// The memory of the covariances, and how often the mixes are improved.
    pub subspace_seconds: f64,
    pub subspace_interval_seconds: f64,
    /// A mix is used if its hum has this many times the power of its noise.
    pub least_component: f64,
    /// A channel takes the mixes' correction if that leaves this share of its power, and so many times its noise,
    /// over so many blocks.
    pub agreement_share: f64,
    pub agreement_noise: f64,
    pub agreement_blocks: f64,
}

pub const TUNING: Tuning = Tuning {
    block_seconds: 0.02,
    noise_seconds: 2.0,
    burst_ratio: 4.0,
    record_seconds: 12.0,
    range_seconds: 5.0,

    widest_offset: 0.0175,
    usual_offset: 0.003,
    held_offset: 0.05,
    coherence_seconds: 45.0,
    chance_significance: evidence(0.08),
    lock_log_odds: evidence(1e-6),
    absent_log_odds: 0.6,
    unusual_log_odds: 2.0,
    lone_log_odds: 8.0,
    late_log_odds: 2.0,
    onset_log_odds: 8.0,
    rival_log_odds: 3.0,
    search_interval_seconds: 60.0,
    hold_seconds: 5.0,

    channel_evidence: evidence(1e-3),
    line_evidence: evidence(7e-3),
    common_line_evidence: evidence(0.2),
    least_harmonics: 48.0,
    lowest_alias: 0.0625,
    collision_share: 0.1,
    slowest_beat_hz: 1.5,

    acceleration_seconds: 5.0,
    level_rate_seconds: 3.0,
    creep_hz: 1e-8,
    absorption_hz: 0.02,
    drift_damping: 1.9,
    drift_stiffness: 0.15,
    drift_odds: 0.05,
    drift_log_odds: 7.5,
    drift_penalty: 0.3,
    tonal_drift_penalty: 3.0,
    drift_outlier_share: 0.02,
    drift_discount: 30.0,
    tonal_discount: 30.0,

    step_log_odds: evidence(5e-5),
    least_step_radians: 0.1,
    misfit_ratio: 10.0,
    restart_seconds: 0.09,
    appear_seconds: 0.7,
    most_excess: 0.03,

    audio_rate_hz: 7000.0,
    note_seconds: 1.0,
    longest_note_seconds: 10.0,
    tonal_share: 0.13,
    tonal_harmonics: 24.0,
    tonal_attack_seconds: 0.2,
    tonal_release_seconds: 10.0,
    whitener_seconds: 0.5,
    whitener_share: 0.15,

    notch_width: 0.7,
    spatial_width: 2.0,
    gate_margin: 1.7,
    peak_seconds: 10.0,
    least_gate: 0.03,
    first_gate: 0.1,
    gate_span: 2.5,
    gate_blocks: 1.6,
    least_missed: 0.4,
    most_missed: 0.65,
    missed_seconds: 1.0,
    least_failing: 0.25,
    spatial_boost: 4.0,
    drift_notch_gain: 1.05,
    subspace_seconds: 5.0,
    subspace_interval_seconds: 0.2,
    least_component: 2.0,
    agreement_share: 0.2,
    agreement_noise: 5.0,
    agreement_blocks: 2.0,
};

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
pub const DRIFT_BANDWIDTHS_HZ: [f64; 4] = [0.04, 0.14, 0.45, 1.3];
/// The most log odds that harmonic 1, 2, 3, one up to 8, and any higher can give: when it has lasted as long as a
/// note, more for each doubling of that, and at most. So a fundamental locks alone, and a second or third in time.
pub const MOST_LOG_ODDS: [[f64; 3]; 5] =
    [[17.2, 3.0, 30.0], [9.0, 3.5, 30.0], [7.0, 2.8, 30.0], [4.8, 1.5, 6.0], [3.0, 0.5, 2.5]];

/// Minus the natural logarithm of a rate of `false_alarms`, to within 0.06.
const fn evidence(false_alarms: f64) -> f64 {
    (1023.0 - false_alarms.to_bits() as f64 / (1u64 << 52) as f64) * std::f64::consts::LN_2
}
