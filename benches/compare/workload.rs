//! The filters and signals that the tables share.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use latticed::{Design, Spec};
use serde::{Deserialize, Serialize};

/// The Python peers.
pub const PEERS_SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/compare/peers.py");
pub const AUDIO_RATE_HZ: u32 = 48_000;

/// One stage, as a spec for latticed and as the sections that `latticed design` exports for the peers.
#[derive(Clone, Serialize, Deserialize)]
pub struct Filter {
    pub spec: String,
    pub rate_hz: u32,
    pub sos: Vec<[f64; 6]>,
}

impl Filter {
    pub fn new(spec: String, rate_hz: u32) -> Self {
        let folder = temporary_folder();
        let mut design = latticed();
        design.args(["design", "--format", "json", "--rate", &rate_hz.to_string(), "-c"]);
        let output = design.arg(write_spec(folder.path(), &spec)).output().expect("latticed runs");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let mut exported: serde_json::Value = serde_json::from_slice(&output.stdout).expect("JSON");
        let sos = serde_json::from_value(exported["stages"][0]["sos"].take()).expect("rows of six");
        Self { spec, rate_hz, sos }
    }

    /// Notches 1 Hz wide, at 50 Hz and its multiples.
    pub fn notches(count: usize, rate_hz: u32) -> Self {
        Self::new(notch_spec(count), rate_hz)
    }
}

pub fn notch_spec(count: usize) -> String {
    format!("[[stage]]\nkind = \"notch\"\nfundamental = 50\nharmonics = {count}\n")
}

pub fn design(spec: &str, rate_hz: u32) -> Design {
    Design::new(&spec.parse::<Spec>().expect("a valid spec"), rate_hz.into()).expect("an achievable spec")
}

pub fn write_spec(folder: &Path, spec: &str) -> PathBuf {
    let path = folder.join("spec.toml");
    std::fs::write(&path, spec).expect("room for a spec");
    path
}

pub fn latticed() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_latticed"));
    command.arg("--quiet");
    command
}

pub fn temporary_folder() -> tempfile::TempDir {
    tempfile::tempdir().expect("a temporary folder")
}

/// Interleaved noise within ±0.1. The first frame is zero, so that latticed starts at rest as the peers do.
pub fn noise(channels: usize, frames: usize) -> impl Iterator<Item = f64> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..channels * frames).map(move |index| if index < channels { 0.0 } else { 0.2 * random.f64() - 0.1 })
}

/// Panics unless two signals are as long and differ by no more than `tolerance` of the first one's peak.
pub fn assert_same(
    what: &str,
    ours: impl Iterator<Item = f64>,
    mut theirs: impl Iterator<Item = f64>,
    tolerance: f64,
) {
    let (mut peak, mut error) = (0.0, 0.0);
    for sample in ours {
        let difference = sample - theirs.next().unwrap_or(f64::NAN);
        assert!(difference.is_finite(), "{what} gave too few numbers");
        (peak, error) = (sample.abs().max(peak), difference.abs().max(error));
    }
    assert!(theirs.next().is_none(), "{what} gave too many numbers");
    assert!(error < tolerance * peak, "{what} differs from latticed by {error:e} in {peak:e}");
}

pub fn write_samples(path: &Path, mut samples: impl Iterator<Item = f64>) {
    let mut file = BufWriter::new(File::create(path).expect("a temporary file"));
    let written = samples.try_for_each(|sample| file.write_all(&sample.to_ne_bytes()));
    written.and_then(|()| file.flush()).expect("room for samples");
}

pub fn read_samples(path: &Path) -> impl Iterator<Item = f64> + use<> {
    let (mut file, mut bytes) = (BufReader::new(File::open(path).expect("a file of samples")), [0; 8]);
    std::iter::from_fn(move || file.read_exact(&mut bytes).ok().map(|()| f64::from_ne_bytes(bytes)))
}
