//! Fits a steady clock to timestamps, which repeat, jitter and jump.

/// A straight line through timestamps against their row numbers.
#[derive(Clone, Copy, Debug)]
pub struct ClockFit {
    /// Time per row, in the timestamps' own unit.
    pub period: f64,
    /// Relative, and generous, since jitter is seldom independent from row to row.
    pub uncertainty: f64,
    /// How often the timestamps leave the line: pauses, lost packets, restarts or midnight.
    pub jumps: usize,
    /// Whether they hardly ever step back, which tells them from a noisy signal that drifts.
    pub is_monotonic: bool,
    /// Whether they are so even that a single lost row shows.
    pub is_regular: bool,
    /// Whether many repeat or step back, as stamps do that are made when the rows arrive.
    pub has_bursts: bool,
    /// The least step that is a pause, and not jitter.
    pub least_pause: f64,
    /// The usual step, if the longer ones are taken for rounding but could also be lost rows.
    pub rounded_step: Option<f64>,
}

impl ClockFit {
    /// Least squares, with one slope for all the stretches between jumps. NaN is a row without a timestamp.
    pub fn fit(times: &[f64]) -> Option<Self> {
        let points: Vec<(f64, f64)> = times
            .iter()
            .enumerate()
            .filter(|(_, time)| time.is_finite())
            .map(|(row, &time)| (row as f64, time))
            .collect();
        let steps: Vec<f64> = points.windows(2).map(|pair| pair[1].1 - pair[0].1).collect();
        let mut forward: Vec<f64> = steps.iter().copied().filter(|&step| step > 0.0).collect();
        forward.sort_by(f64::total_cmp);
        let (median, long) = (*forward.get(forward.len() / 2)?, forward[(forward.len() - 1) * 95 / 100]);
        let (is_even, is_rounded) = (are_even(&steps, median), are_rounded(&steps, median));
        let usual = Self {
            period: median,
            uncertainty: 0.0,
            jumps: 0,
            is_monotonic: forward.len() > 20 * steps.iter().filter(|&&step| step < 0.0).count(),
            is_regular: is_even && !is_rounded,
            has_bursts: steps.iter().filter(|&&step| (-4.0 * long..=0.0).contains(&step)).count() * 50
                > steps.len(),
            least_pause: 4.0 * long,
            rounded_step: (is_even && is_rounded).then_some(median),
        };
        let between_jumps =
            usual.fit_stretches(&points, if usual.is_regular { 1.5 * median } else { 4.0 * long });
        let overall = usual.fit_stretches(&points, f64::INFINITY);
        // Rows that are stamped as they arrive, in large packets, have nearly all their time in the jumps.
        let is_packets = |(within, overall): (Self, Self)| {
            within.jumps > 2
                && overall.period > 20.0 * within.period
                && overall.uncertainty * (within.jumps as f64) < 1.0
        };
        match between_jumps.zip(overall).filter(|&pair| is_packets(pair)) {
            Some((within, overall)) => {
                let packet = overall.period * points.len() as f64 / within.jumps as f64;
                Some(Self { is_regular: false, has_bursts: true, least_pause: 4.0 * packet, ..overall })
            }
            None => between_jumps.or(overall),
        }
    }

    fn fit_stretches(self, points: &[(f64, f64)], jump: f64) -> Option<Self> {
        let stretches = || points.chunk_by(|a, b| (b.1 - a.1).abs() <= jump).flat_map(centred);
        let (squares, products) = stretches().fold((0.0, 0.0), |(xx, xy), (x, y)| (xx + x * x, xy + x * y));
        let period = products / squares;
        let misfit: f64 = stretches().map(|(x, y)| (y - period * x).powi(2)).sum();
        // Twice the scatter over the span, for one stretch: the mean of x squared is the span squared over 12.
        let uncertainty = 2.0 * (misfit / (12.0 * squares)).sqrt() / period;
        let jumps = points.windows(2).filter(|pair| (pair[1].1 - pair[0].1).abs() > jump).count();
        let advances = period > 0.0 && uncertainty < if self.is_monotonic { 1.0 } else { 0.02 };
        advances.then_some(Self { period, uncertainty, jumps, ..self })
    }

    /// The rate with no more decimals than the timestamps support, so that 256 Hz is not 255.9997.
    pub fn rate_hz(&self, unit_s: f64) -> f64 {
        let rate = 1.0 / (self.period * unit_s);
        let tolerance = rate * self.uncertainty.clamp(1e-9, 0.01);
        let rounded = (0..12).map(|decimals| (rate * 10f64.powi(decimals)).round() / 10f64.powi(decimals));
        rounded.into_iter().find(|rounded| (rounded - rate).abs() <= tolerance).unwrap_or(rate)
    }
}

/// Whether nearly all steps are near `median`, hardly any is short, and the long ones are whole multiples.
fn are_even(steps: &[f64], median: f64) -> bool {
    let within = |low: f64, high: f64| {
        steps.iter().filter(move |&&step| (low * median..high * median).contains(&step))
    };
    let near = within(0.6, 1.45).count();
    let mean = within(0.6, 1.45).sum::<f64>() / near as f64;
    let fractional = within(1.45, 4.0).filter(|&&step| (step / mean - (step / mean).round()).abs() > 0.3);
    near * 5 >= steps.len() * 4 && (within(-2.0, 0.6).count() + fractional.count()) * 200 <= steps.len()
}

/// Whether the steps are one in the last digit, with double steps as evenly spaced as rounding makes them.
fn are_rounded(steps: &[f64], median: f64) -> bool {
    let long: Vec<(usize, f64)> = steps
        .iter()
        .map(|step| step / median)
        .enumerate()
        .filter(|(_, step)| (1.45..4.5).contains(step))
        .collect();
    let spacings = || long.windows(2).map(|pair| pair[1].0 - pair[0].0);
    (median.log10() - median.log10().round()).abs() < 0.01
        && long.len() >= 3
        && long.iter().all(|&(_, step)| step < 2.5)
        && spacings().max() <= spacings().min().map(|least| least + 1)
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
        ClockFit::fit(&(0..5000).map(time_of_row).collect::<Vec<_>>()).unwrap().rate_hz(1.0)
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
        assert!(ClockFit::fit(&[3.0; 9]).is_none() && ClockFit::fit(&[1.0, 3.0, 2.0, 4.0, 1.0]).is_none());
        assert!(ClockFit::fit(&[]).is_none());
    }
}
