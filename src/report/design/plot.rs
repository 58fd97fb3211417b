//! Four charts for each stage: its magnitude with the spec's limits, a close-up, its group delay, its poles and zeros.

use std::f64::consts::TAU;

use super::response::Response;
use crate::design::notch::{Band, NotchRequest};
use crate::design::{Limit, tidy};
use crate::plan::{Design, StageFilter};
use crate::report::chart::{Axis, Chart, Point, Style};
use crate::spec::{DerivativeSpec, StageKind};

pub const COLUMNS: usize = 2;
pub const CELL_PIXELS: (u32, u32) = (600, 330);
const POINTS: u32 = 600;
const FREQUENCY: &str = "frequency (Hz)";
const GAIN: &str = "gain (dB)";
const DELAY: &str = "delay (ms)";

/// The charts, or `None` if no stage has a fixed response that varies with frequency.
pub fn plot(design: &Design) -> Option<Vec<Chart>> {
    let mut charts = Vec::new();
    for (number, (spec, stage)) in (1..).zip(design.spec.stages.iter().zip(&design.stages)) {
        let StageFilter::Linear(filter) = &stage.filter else { continue };
        let response = Response { filter, rate_hz: design.rate_hz };
        let title = format!("Stage {number}: {}, method {}", spec.kind.name(), filter.method);
        charts.extend(match &spec.kind {
            StageKind::Notch(spec) => notch(title, &response, &spec.request(design.rate_hz).ok()?.0),
            StageKind::Derivative(spec) => derivative(title, &response, spec),
            StageKind::Highpass(spec) | StageKind::Lowpass(spec) => {
                butterworth(title, &response, spec.cutoff)
            }
            StageKind::Hum(_) | StageKind::Gain(_) => continue,
        });
        charts.push(poles_and_zeros(&response));
    }
    (!charts.is_empty()).then_some(charts)
}

fn even(from: f64, to: f64, steps: u32) -> Vec<f64> {
    (0..=steps).map(|step| from + (to - from) * f64::from(step) / f64::from(steps)).collect()
}

fn geometric(from: f64, to: f64, steps: u32) -> Vec<f64> {
    even(from.ln(), to.ln(), steps).into_iter().map(f64::exp).collect()
}

fn heights(points: &[Point]) -> impl Iterator<Item = f64> {
    points.iter().map(|point| point.1)
}

fn notch(title: String, response: &Response, request: &NotchRequest) -> [Chart; 3] {
    let NotchRequest { bands, edge_db, rate_hz, .. } = request;
    let (lowest, highest) = (bands[0], bands[bands.len() - 1]);
    let top_hz = (highest.right_hz() + lowest.centre_hz).min(rate_hz / 2.0);
    // An even grid would step over the notches, so each has points of its own.
    let steps = (2000 / bands.len() as u32).clamp(4, 60);
    let around = |band: &Band| {
        let offsets = geometric(band.width_hz / 50.0, top_hz / bands.len() as f64 / 2.0, steps);
        let sides = offsets.into_iter().chain([band.width_hz / 2.0]).flat_map(|offset| [-offset, offset]);
        sides.chain([0.0]).map(|offset| band.centre_hz + offset).collect::<Vec<_>>()
    };
    let mut grid_hz: Vec<f64> = bands.iter().flat_map(around).chain(even(0.0, top_hz, POINTS)).collect();
    grid_hz.retain(|hz| (0.0..=top_hz).contains(hz));
    grid_hz.sort_by(f64::total_cmp);

    // The limit runs along the passbands, and leaves each band open down to `floor_db`.
    let limit = |floor_db: f64| {
        let gate = |band: &Band| {
            let (left, right) = (band.left_hz(), band.right_hz());
            [(left, -edge_db), (left, floor_db), (right, floor_db), (right, -edge_db)]
        };
        [(0.0, -edge_db)]
            .into_iter()
            .chain(bands.iter().flat_map(gate))
            .chain([(rate_hz / 2.0, -edge_db)])
            .collect::<Vec<_>>()
    };
    let frequency = Axis::linear(FREQUENCY, 0.0, top_hz);
    let whole = Chart::new(title, frequency.clone(), Axis::linear(GAIN, -edge_db - 40.0, 2.0))
        .with("", Style::Main, response.gains_db(&grid_hz))
        .with("limit", Style::Limit, limit(f64::NAN));

    // The notch whose edges lose most, and of equals the lowest.
    let edge_gain =
        |band: &&Band| (1e4 * response.gain(band.left_hz()).min(response.gain(band.right_hz()))) as u32;
    let Band { centre_hz, width_hz } = *bands.iter().min_by_key(edge_gain).unwrap_or(&lowest);
    let (from_hz, to_hz) =
        ((centre_hz - 2.0 * width_hz).max(0.0), (centre_hz + 2.0 * width_hz).min(rate_hz / 2.0));
    let gain = Axis::linear(GAIN, -(5.0 * edge_db).min(edge_db + 40.0), (edge_db / 4.0).min(2.0));
    let close = Chart::new(
        format!("The notch at {} Hz", tidy(centre_hz)),
        Axis::linear(FREQUENCY, from_hz, to_hz),
        gain,
    )
    .with("limit", Style::Limit, limit(f64::NEG_INFINITY))
    .with("", Style::Main, response.gains_db(&even(from_hz, to_hz, POINTS)));

    let narrowest_hz = bands.iter().map(|band| band.width_hz).fold(f64::INFINITY, f64::min);
    let delays = response.group_delays_ms(&grid_hz, narrowest_hz);
    let most_ms = heights(&delays).fold(0.0, f64::max);
    let least_ms = heights(&delays).fold(most_ms, f64::min).max(most_ms * 1e-8);
    let delay = Axis::logarithmic(DELAY, least_ms / 2.0, most_ms * 2.0);
    [whole, close, Chart::new("Group delay", frequency, delay).with("", Style::Main, delays)]
}

fn derivative(title: String, response: &Response, spec: &DerivativeSpec) -> [Chart; 3] {
    let nyquist_hz = response.rate_hz / 2.0;
    let passband_hz = spec.passband_hz().unwrap_or(nyquist_hz);
    let nth = f64::from(spec.nth.unwrap_or(1));
    let ideal = |hz: f64| spec.unity_at.map_or(TAU * hz, |unity_hz| hz / unity_hz).powf(nth);
    let ideal_db = |hz: f64| (hz, 20.0 * ideal(hz).log10());
    let asked = |key| match response.filter.figures.iter().find(|figure| figure.key == key)?.asked? {
        Limit::AtMost(limit) | Limit::AtLeast(limit) => Some(limit),
    };

    let (from_hz, edge_db) = (passband_hz / 20.0, ideal_db(passband_hz).1);
    let gains = response.gains_db(&geometric(from_hz, nyquist_hz, 4 * POINTS));
    let stop = spec.stopband.zip(asked("attenuation_db")).map(|(hz, db)| (hz, edge_db - db));
    let floor_db = stop.map_or(f64::INFINITY, |(_, db)| db - 20.0).min(ideal_db(from_hz).1);
    let ceiling_db = heights(&gains).fold(edge_db, f64::max) + 6.0;
    let frequency = Axis::logarithmic(FREQUENCY, from_hz, nyquist_hz);
    let mut whole = Chart::new(title, frequency, Axis::linear(GAIN, floor_db, ceiling_db))
        .with("ideal", Style::Guide, [ideal_db(from_hz), ideal_db(nyquist_hz)])
        .with("", Style::Main, gains);
    if let Some((hz, db)) = stop {
        whole = whole.with("limit", Style::Limit, [(hz, ceiling_db), (hz, db), (nyquist_hz, db)]);
    }

    let passband = Axis::linear(FREQUENCY, 0.0, passband_hz);
    let grid_hz = even(passband_hz / f64::from(POINTS), passband_hz, POINTS);
    let most = 100.0 * asked("max_error").unwrap_or(0.0);
    let limits = [(0.0, most), (passband_hz, most), (f64::NAN, f64::NAN), (0.0, -most), (passband_hz, -most)];
    let error = Chart::new(
        "Error in the passband",
        passband.clone(),
        Axis::linear("error (%)", -1.3 * most, 1.3 * most),
    )
    .with("limit", Style::Limit, limits)
    .with("", Style::Main, grid_hz.iter().map(|&hz| (hz, 100.0 * (response.gain(hz) / ideal(hz) - 1.0))));

    let delays = response.group_delays_ms(&grid_hz, passband_hz);
    let stated_ms = 1000.0 * response.filter.delay_samples / response.rate_hz;
    let delay = Axis::fitting(DELAY, heights(&delays).chain([0.99 * stated_ms, 1.01 * stated_ms]));
    let delay = Chart::new("Group delay in the passband", passband, delay)
        .with("stated delay", Style::Guide, [(0.0, stated_ms), (passband_hz, stated_ms)])
        .with("", Style::Main, delays);
    [whole, error, delay]
}

fn butterworth(title: String, response: &Response, cutoff_hz: f64) -> [Chart; 3] {
    let nyquist_hz = response.rate_hz / 2.0;
    let span = |ratio: f64| {
        let (from_hz, to_hz) = (cutoff_hz / ratio, (cutoff_hz * ratio).min(nyquist_hz));
        (Axis::logarithmic(FREQUENCY, from_hz, to_hz), geometric(from_hz, to_hz, POINTS))
    };
    let half_power_db = -10.0 * 2f64.log10();
    let magnitude = |title: String, ratio: f64, floor_db: f64| {
        let (frequency, grid_hz) = span(ratio);
        let corner = [(grid_hz[0], half_power_db), (cutoff_hz, half_power_db), (cutoff_hz, floor_db)];
        Chart::new(title, frequency, Axis::linear(GAIN, floor_db, -floor_db / 20.0))
            .with("cutoff", Style::Limit, corner)
            .with("", Style::Main, response.gains_db(&grid_hz))
    };
    let (frequency, grid_hz) = span(30.0);
    let delays = response.group_delays_ms(&grid_hz, cutoff_hz.min(nyquist_hz - cutoff_hz));
    // Deep in the stopband the phase is only rounding.
    let delays: Vec<Point> = delays.into_iter().filter(|&(hz, _)| response.gain(hz) > 1e-9).collect();
    let delay = Chart::new("Group delay", frequency, Axis::fitting(DELAY, heights(&delays).chain([0.0])));
    let close = magnitude("Around the cutoff".to_owned(), 4.0, -12.0);
    [magnitude(title, 100.0, -80.0), close, delay.with("", Style::Main, delays)]
}

/// The whole unit circle, or only the part around the poles where they crowd into a small one.
fn poles_and_zeros(response: &Response) -> Chart {
    let (poles, zeros) = (response.poles(), response.zeros());
    let mut distances: Vec<f64> = poles.iter().map(|(re, im)| (re - 1.0).hypot(*im)).collect();
    distances.sort_by(f64::total_cmp);
    // An outlying pole must not set the scale.
    let median = distances.get(distances.len() / 2).copied().unwrap_or(0.0);
    let farthest = distances.into_iter().rfind(|&distance| distance < 8.0 * median).unwrap_or(0.0);
    let (title, centre, reach, arc) = if farthest > 0.0 && farthest < 0.4 {
        ("Poles and zeros near z = 1", 1.0, 1.3 * farthest, 2.0 * farthest)
    } else {
        let outermost = zeros.iter().map(|(re, im)| (re.abs() / 2.0).max(im.abs())).fold(1.0, f64::max);
        ("Poles and zeros", 0.0, 1.12 * outermost.min(2.5), TAU / 2.0)
    };
    let circle = even(-arc, arc, POINTS).into_iter().map(|angle| (angle.cos(), angle.sin()));
    Chart::new(
        title,
        Axis::linear("real part", centre - reach, centre + reach),
        Axis::linear("imaginary part", -reach, reach),
    )
    .with_equal_scales()
    .with("", Style::Guide, circle)
    .with("zeros", Style::Rings, zeros)
    .with("poles", Style::Crosses, poles)
}
