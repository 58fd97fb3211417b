//! What a canceller has done since it was made.

/// The levels are mean squares, averaged over the channels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Record {
    /// All the input so far, and how much of it had passed at the first lock.
    pub seconds: f64,
    pub first_lock_seconds: Option<f64>,
    /// The time in lock on the latest mains, and the means over it.
    pub locked_seconds: f64,
    pub mains_hz: f64,
    pub removed: f64,
    /// What the prediction missed. The fallback may have taken some of it.
    pub left: f64,
}

impl Record {
    /// Adds `seconds` in lock, with the frequency and the two levels.
    pub(super) fn add_locked(&mut self, seconds: f64, values: [f64; 3]) {
        self.first_lock_seconds.get_or_insert(self.seconds);
        // A mean over both 50 and 60 Hz would be neither.
        if (values[0] / self.mains_hz - 1.0).abs() > 0.1 {
            self.locked_seconds = 0.0;
        }
        self.locked_seconds += seconds;
        for (mean, value) in [&mut self.mains_hz, &mut self.removed, &mut self.left].into_iter().zip(values) {
            *mean += (value - *mean) * seconds / self.locked_seconds;
        }
    }
}
