//! Fits a steady clock to timestamps, which repeat, jitter and jump.

/// A straight line through timestamps against their row numbers.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// Time per row, in the timestamps' own unit.
    pub period: f64,
    /// Relative, and generous, since jitter is seldom independent from row to row.
    pub uncertainty: f64,
    /// How often the timestamps leave the line: pauses, lost packets, restarts or midnight.
    pub jumps: usize,
    /// Whether they hardly ever step back, which tells them from a noisy signal that drifts.
    pub is_monotonic: bool,
}

impl Clock {
    /// Least squares, with one slope for all the stretches between jumps. NaN is a row without a timestamp.
    pub fn fit(times: &[f64]) -> Option<Self> {
        let points: Vec<(f64, f64)> = times
            .iter()
            .enumerate()
            .filter(|(_, time)| time.is_finite())
            .map(|(row, &time)| (row as f64, time))
            .collect();
        let steps = || points.windows(2).map(|pair| pair[1].1 - pair[0].1);
        let mut forward: Vec<f64> = steps().filter(|&step| step > 0.0).collect();
        let is_monotonic = forward.len() > 20 * steps().filter(|&step| step < 0.0).count();
        let rank = forward.len().checked_sub(1)? * 95 / 100;
        let usual_step = *forward.select_nth_unstable_by(rank, f64::total_cmp).1;
        // Among exact stamps one lost row shows, unless a step is so small that rounding could double it.
        let is_exact =
            steps().filter(|step| (step / usual_step - 1.0).abs() < 0.01).count() * 100 >= points.len() * 95;
        let is_last_digit = (usual_step.log10() - usual_step.log10().round()).abs() < 0.01;
        let jump = usual_step * if is_exact && !is_last_digit { 1.75 } else { 4.0 };
        let between_jumps = Self::fit_stretches(&points, jump, is_monotonic);
        let overall = Self::fit_stretches(&points, f64::INFINITY, is_monotonic);
        // Rows that are stamped as they arrive, in large packets, have nearly all their time in the jumps.
        let is_packets = |(within, overall): (Self, Self)| {
            within.jumps > 2
                && overall.period > 20.0 * within.period
                && overall.uncertainty * (within.jumps as f64) < 1.0
        };
        if between_jumps.zip(overall).is_some_and(is_packets) { overall } else { between_jumps.or(overall) }
    }

    fn fit_stretches(points: &[(f64, f64)], jump: f64, is_monotonic: bool) -> Option<Self> {
        let stretches = || points.chunk_by(|a, b| (b.1 - a.1).abs() <= jump).flat_map(centred);
        let (squares, products) = stretches().fold((0.0, 0.0), |(xx, xy), (x, y)| (xx + x * x, xy + x * y));
        let period = products / squares;
        let misfit: f64 = stretches().map(|(x, y)| (y - period * x).powi(2)).sum();
        // Twice the scatter over the span, for one stretch: the mean of x squared is the span squared over 12.
        let uncertainty = 2.0 * (misfit / (12.0 * squares)).sqrt() / period;
        let jumps = points.windows(2).filter(|pair| (pair[1].1 - pair[0].1).abs() > jump).count();
        let advances = period > 0.0 && uncertainty < if is_monotonic { 1.0 } else { 0.02 };
        advances.then_some(Self { period, uncertainty, jumps, is_monotonic })
    }

    /// The rate with no more decimals than the timestamps support, so that 256 Hz is not 255.9997.
    pub fn rate_hz(&self, unit_s: f64) -> f64 {
        let rate = 1.0 / (self.period * unit_s);
        let tolerance = rate * self.uncertainty.clamp(1e-9, 0.01);
        let rounded = (0..12).map(|decimals| (rate * 10f64.powi(decimals)).round() / 10f64.powi(decimals));
        rounded.into_iter().find(|rounded| (rounded - rate).abs() <= tolerance).unwrap_or(rate)
    }
}

/// Points about their mean. The first time is taken off beforehand, since sums of Unix times lose digits.
fn centred(points: &[(f64, f64)]) -> impl Iterator<Item = (f64, f64)> {
    let (origin, count) = (points[0].1, points.len() as f64);
    let (rows, times) = points.iter().fold((0.0, 0.0), |(x, y), &(row, time)| (x + row, y + (time - origin)));
    points.iter().map(move |&(row, time)| (row - rows / count, time - origin - times / count))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rate(time_of_row: impl FnMut(u32) -> f64) -> f64 {
        Clock::fit(&(0..5000).map(time_of_row).collect::<Vec<_>>()).unwrap().rate_hz(1.0)
    }

    #[test]
    fn rounded_repeated_and_jittering_stamps_give_the_true_rate() {
        let mut rng = fastrand::Rng::with_seed(1);
        assert_eq!(rate(|row| 1.7e9 + (f64::from(row) / 0.256).round() / 1000.0), 256.0);
        assert_eq!(rate(|row| f64::from(row / 12 * 12) / 200.0), 200.0);
        assert_eq!(rate(|row| f64::from(row / 4 * 4) / 500.0 + 0.004 * rng.f64()), 500.0);
        assert_eq!(rate(|row| f64::from(row) / 250.33), 250.33);
    }

    #[test]
    fn a_pause_or_midnight_does_not_change_the_rate() {
        assert_eq!(rate(|row| f64::from(row) / 250.0 + if row > 3000 { 600.0 } else { 0.0 }), 250.0);
        assert_eq!(rate(|row| f64::from(row) / 250.0 + f64::from(row / 500) * 5.0), 250.0);
        assert_eq!(rate(|row| (86_390.0 + f64::from(row) / 250.0) % 86_400.0), 250.0);
    }

    #[test]
    fn a_lost_row_does_not_change_the_rate_but_rounding_is_no_lost_row() {
        assert_eq!(rate(|row| f64::from(row + u32::from(row > 2500)) / 250.0), 250.0);
        assert_eq!(rate(|row| (f64::from(row) / 0.99).round() / 1000.0), 990.0);
    }

    #[test]
    fn large_packets_stamped_on_arrival_are_not_pauses() {
        assert!(
            (rate(|row| f64::from(row / 100) / 10.0 + f64::from(row % 100) * 1e-6) - 1000.0).abs() <= 1.0
        );
    }

    #[test]
    fn values_that_do_not_advance_are_no_clock() {
        assert!(Clock::fit(&[3.0; 9]).is_none() && Clock::fit(&[1.0, 3.0, 2.0, 4.0, 1.0]).is_none());
        assert!(Clock::fit(&[]).is_none());
    }
}
