//! A board's true rate, from the times at which its frames arrive.
//!
//! USB and the scheduler make frames late, and never early. So the line through the earliest arrivals of the first
//! and the last third of a stretch is the board's clock, and the middle third shows how well it fits.

/// How exactly the earliest of many arrivals shows when a frame was sent.
const RESOLUTION_SECONDS: f64 = 2e-4;

#[derive(Clone, Copy, Debug)]
pub struct RateEstimate {
    pub hz: f64,
    /// Relative.
    pub uncertainty: f64,
}

/// `arrivals` are pairs of a time in seconds and the frames that had come by then.
pub fn estimate(arrivals: &[[f64; 2]]) -> Option<RateEstimate> {
    let ([start, first], [end, last]) = (*arrivals.first()?, *arrivals.last()?);
    let third = |index: f64| {
        let span = (index - 1.0) / 3.0..=index / 3.0;
        arrivals.iter().filter(move |[time, _]| span.contains(&((time - start) / (end - start))))
    };
    let mut period = (end - start) / (last - first);
    let lateness = |period: f64, [time, frames]: [f64; 2]| time - period * frames;
    let earliest = |period, index| {
        third(index).copied().min_by(|&a, &b| lateness(period, a).total_cmp(&lateness(period, b)))
    };
    for _ in 0..8 {
        let (early, late) = (earliest(period, 1.0)?, earliest(period, 3.0)?);
        period = (late[0] - early[0]) / (late[1] - early[1]);
    }
    let misfit = lateness(period, earliest(period, 2.0)?) - lateness(period, earliest(period, 1.0)?);
    let uncertainty = (2.0 * misfit.abs() + RESOLUTION_SECONDS) / (end - start);
    (period.is_normal() && period > 0.0).then_some(RateEstimate { hz: 1.0 / period, uncertainty })
}

impl RateEstimate {
    /// Whether `hz` is within `tolerance` of it, or as near as it can tell.
    pub fn agrees_with(&self, hz: f64, tolerance: f64) -> bool {
        (self.hz / hz - 1.0).abs() <= tolerance.max(2.0 * self.uncertainty)
    }

    /// To five digits.
    pub fn rounded_hz(&self) -> f64 {
        format!("{:.4e}", self.hz).parse().unwrap_or(self.hz)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_shows_through_batches_jitter_a_backlog_and_a_stall() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (hz, batch_seconds) in [(242.5, 0.001), (970.0, 0.016), (103.0, 0.016)] {
            let arrival = |batch: u32| {
                let time = f64::from(batch) * batch_seconds;
                let read = if (0.9..1.1).contains(&time) { 1.1 } else { time.max(0.2) };
                [read + 0.003 * rng.f64().powi(4), (time * hz).floor()]
            };
            let arrivals: Vec<_> = (0..(3.0 / batch_seconds) as u32).map(arrival).collect();
            let found = estimate(&arrivals).unwrap();
            assert!((found.hz / hz - 1.0).abs() < 5e-4 && found.uncertainty < 1e-3, "{hz}: {found:?}");
        }
        assert!(estimate(&[[0.0, 1.0]]).is_none() && estimate(&[[0.0, 1.0], [1.0, 1.0]]).is_none());
    }
}
