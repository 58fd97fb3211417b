//! Tables 1 and 2 of Krstić and Vasković Jovanović, "Design of minimum-order allpass-based IIR multi-notch
//! filters", each row written as a spec. At a rate of 2 Hz, a frequency in Hz is the paper's multiple of π.

use std::f64::consts::PI;

use super::NotchSpec;
use crate::design::LinearDesign;

/// The notches, their bandwidths and the loss at their edges.
const SETS: [(&[f64], &[f64], f64); 3] = [
    (&[0.3, 0.5], &[0.1, 0.1], 2.2),
    (&[0.2, 0.4, 0.7], &[0.1, 0.1, 0.1], 2.0),
    (&[0.1, 0.2, 0.4, 0.8], &[0.06, 0.06, 0.08, 0.08], 1.75),
];

/// The fourth root of the product of the pole radii, the largest radius, and the area.
type PublishedFigures = [f64; 3];

const TABLE_1: [(&str, [PublishedFigures; 3]); 12] = [
    ("A", [[0.8928, 0.9020, 1.9912], [0.8397, 0.8974, 1.6469], [0.8614, 0.9440, 1.7586]]),
    ("B", [[0.9015, 0.9065, 2.0523], [0.8684, 0.9213, 1.7764], [0.8851, 0.9808, 1.8345]]),
    ("C-L", [[0.8985, 0.8985, 2.0322], [0.8497, 0.9056, 1.6930], [0.8912, 0.9839, 1.8390]]),
    ("C-R", [[0.8941, 0.9053, 1.9992], [0.8419, 0.8972, 1.6566], [0.8619, 0.9455, 1.7605]]),
    ("C-LR", [[0.8928, 0.9020, 1.9912], [0.8407, 0.8971, 1.6513], [0.8866, 0.9802, 1.8392]]),
    ("C-M", [[0.8984, 0.8984, 2.0319], [0.8476, 0.8956, 1.6847], [0.8640, 0.9404, 1.7744]]),
    ("D", [[0.8676, 0.8950, 1.8235], [0.8048, 0.8924, 1.4860], [0.8212, 0.9377, 1.5594]]),
    ("E", [[0.8813, 0.9098, 1.9020], [0.8299, 0.8990, 1.5918], [0.8579, 0.9492, 1.7310]]),
    ("F-PANF", [[0.9009, 0.9050, 2.0486], [0.8666, 0.9199, 1.7690], [0.8826, 0.9578, 1.8615]]),
    ("F-APNF", [[0.8977, 0.8989, 2.0268], [0.8676, 0.9313, 1.7671], [0.8930, 0.9638, 1.9044]]),
    ("F-LMPN", [[0.8977, 0.8989, 2.0268], [0.8455, 0.8961, 1.6746], [0.8963, 0.9496, 1.9330]]),
    ("G", [[0.8846, 0.8876, 1.9392], [0.8328, 0.8886, 1.6156], [0.8855, 0.9805, 1.8331]]),
];

/// Method F-A, for which the first figure is the input.
const TABLE_2: [[PublishedFigures; 3]; 9] = [
    [[0.8928, 0.9020, 1.9912], [0.8397, 0.8974, 1.6469], [0.8614, 0.9440, 1.7586]],
    [[0.9015, 0.9032, 2.0527], [0.8684, 0.9105, 1.7847], [0.8851, 0.9511, 1.8852]],
    [[0.8985, 0.9002, 2.0320], [0.8497, 0.8973, 1.6946], [0.8912, 0.9539, 1.9166]],
    [[0.8941, 0.9012, 2.0013], [0.8419, 0.8969, 1.6572], [0.8619, 0.9434, 1.7617]],
    [[0.8928, 0.9020, 1.9912], [0.8407, 0.8972, 1.6515], [0.8866, 0.9518, 1.8932]],
    [[0.8984, 0.9002, 2.0317], [0.8476, 0.8959, 1.6847], [0.8640, 0.9413, 1.7744]],
    [[0.9009, 0.9026, 2.0488], [0.8666, 0.9092, 1.7758], [0.8826, 0.9500, 1.8723]],
    [[0.8977, 0.8995, 2.0268], [0.8676, 0.9099, 1.7809], [0.8930, 0.9547, 1.9259]],
    [[0.8977, 0.8995, 2.0268], [0.8455, 0.8961, 1.6746], [0.8963, 0.9561, 1.9428]],
];

fn design(set: usize, keys: &str) -> LinearDesign {
    let (notches, widths, edge_db) = SETS[set];
    let text = format!("frequencies = {notches:?}\nbandwidth = {widths:?}\nedge_db = {edge_db}\n{keys}");
    let spec: NotchSpec = toml::from_str(&text).unwrap();
    spec.validate().and_then(|()| spec.design(2.0)).unwrap_or_else(|refusal| panic!("{text}: {refusal}"))
}

/// The printed area is the integral over the passbands of `cos² φ`, which is `(2 |H|² - 1)²`.
fn measure(set: usize, design: &LinearDesign) -> PublishedFigures {
    const POINTS: u32 = 10_000;
    let (notches, widths, _) = SETS[set];
    let grid = (0..POINTS).map(|index| (f64::from(index) + 0.5) / f64::from(POINTS));
    let outside =
        grid.filter(|at| notches.iter().zip(widths).all(|(notch, width)| (at - notch).abs() > width / 2.0));
    let area: f64 = outside.map(|at| (2.0 * design.response(PI * at).norm_sqr() - 1.0).powi(2)).sum();
    let squared_radii = design.sos.iter().map(|row| row[5]);
    [
        squared_radii.clone().product::<f64>().powf(0.25),
        squared_radii.fold(0.0, f64::max).sqrt(),
        area * PI / f64::from(POINTS),
    ]
}

#[track_caller]
fn assert_row(set: usize, keys: &str, printed: PublishedFigures, tolerance: f64) {
    let got = measure(set, &design(set, keys));
    let close = got.iter().zip(printed).all(|(got, printed)| (got - printed).abs() <= tolerance);
    assert!(close, "set {}, {keys}: {got:?} is not {printed:?}", set + 1);
}

#[test]
fn table_1_reproduces_but_for_its_misprint() {
    for (method, rows) in TABLE_1 {
        for (set, row) in rows.into_iter().enumerate().filter(|&(set, _)| (method, set) != ("F-LMPN", 2)) {
            assert_row(set, &format!("method = '{method}'"), row, 1e-4);
        }
    }
}

#[test]
fn table_2_reproduces() {
    for (set, row) in TABLE_2.into_iter().flat_map(|rows| rows.into_iter().enumerate()) {
        let radius = row[0].powf(2.0 / SETS[set].0.len() as f64);
        assert_row(set, &format!("method = 'f-a'\nmean_pole_radius = {radius}"), row, 1e-3);
    }
}

#[test]
fn a_users_weights_and_peaks_give_the_named_variants() {
    let row = |method| TABLE_1.iter().find(|(name, _)| *name == method).unwrap().1[2];
    assert_row(2, "method = 'C'\nleft_weights = 0.5\nright_weights = [0, 0, 0, 0]", row("C-L"), 1e-4);
    assert_row(2, "method = 'C'\nleft_weights = 0", row("C-R"), 1e-4);
    assert_row(2, "method = 'F'\npeaks = [0.6, 0.15, 0.3]", row("F-PANF"), 1e-4);
}

#[test]
fn methods_d_e_and_g_warn_of_the_loss_that_they_give() {
    for (method, set) in TABLE_1.iter().flat_map(|(method, _)| (0..3).map(move |set| (method, set))) {
        let design = design(set, &format!("method = '{method}'"));
        let (notches, widths, _) = SETS[set];
        let edges =
            notches.iter().zip(widths).flat_map(|(notch, width)| [notch - width / 2.0, notch + width / 2.0]);
        let loss_db = edges.map(|at| -20.0 * design.response(PI * at).norm().log10()).fold(0.0, f64::max);
        let warned = design.warnings.iter().any(|text| text.contains(&format!("loses {loss_db:.4} dB")));
        assert_eq!(warned, ["D", "E", "G"].contains(method), "{method} on set {}", set + 1);
    }
}
