//! What `latticed status --json` prints. Fields are only ever added.

use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::analysis::StrayLine;
use crate::live::{OutputState, OutputStatus};
use crate::spec::Spec;

/// It would change only if a field changed its meaning.
const FORMAT_VERSION: u32 = 1;

/// Counts run from the start of the daemon, across any reopening of its input and outputs.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Status {
    pub version: u32,
    pub latticed_version: String,
    pub pid: u32,
    pub socket: Option<String>,
    pub started_unix_time: f64,
    pub state: Phase,
    /// Why the state is `waiting` or `stalled`.
    pub waiting_for: Option<String>,
    pub bypass: bool,
    pub reloading: bool,
    pub spec: SpecInForce,
    pub rate_hz: Option<f64>,
    pub period_frames: Option<usize>,
    pub latency: Option<Latency>,
    pub drift_ppm: Option<f64>,
    pub load: Option<Load>,
    pub frames: u64,
    pub xruns: u64,
    pub clipped: u64,
    pub non_finite: u64,
    pub missing_frames: u64,
    pub recoveries: u64,
    pub reloads: u64,
    pub failed_reloads: u64,
    pub last_reload: Option<LastReload>,
    pub last_error: Option<LastError>,
    /// Absent without a hum stage.
    pub hum: Option<HumStatus>,
    pub channels: Vec<ChannelStatus>,
    pub outputs: Vec<OutputStatus>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    #[default]
    Starting,
    Running,
    /// All is open, but no frames flow.
    Stalled,
    /// The input or the output is away, and is being tried again.
    Waiting,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct SpecInForce {
    pub path: String,
    pub stages: Vec<String>,
    pub text: String,
}

/// The delay that latticed adds, beyond that of the devices.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Latency {
    pub buffer_frames: f64,
    pub filter_frames: f64,
    pub seconds: f64,
}

/// Time spent in the callback, as a share of the time that its frames last.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Load {
    pub mean: f64,
    pub peak: f64,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct LastReload {
    pub ok: bool,
    pub unix_time: f64,
    pub took_seconds: f64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct LastError {
    pub message: String,
    pub unix_time: f64,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub struct HumStatus {
    pub locked: bool,
    pub mains_hz: Option<f64>,
    /// The input that had passed when it first locked.
    pub first_lock_seconds: Option<f64>,
    /// A strong line that stayed.
    pub stray_line: Option<StrayLine>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct ChannelStatus {
    pub number: usize,
    pub name: String,
    pub input: Option<Level>,
    pub output: Option<Level>,
    /// Absent where no hum stage works on the channel.
    pub hum_removed_rms: Option<f64>,
    pub hum_left_rms: Option<f64>,
    /// What a self-tuning derivative has found of its input.
    pub noise_rms: Option<f64>,
    pub bandwidth_hz: Option<f64>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Level {
    /// About the mean, so that an electrode's offset does not hide its signal.
    pub rms: f64,
    pub peak: f64,
}

pub fn unix_time() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

impl Status {
    pub(super) fn new(socket: Option<&Path>, spec_path: &Path, spec: &Spec) -> Self {
        let absolute =
            |path: &Path| std::path::absolute(path).unwrap_or(path.to_owned()).display().to_string();
        let mut status = Self {
            version: FORMAT_VERSION,
            latticed_version: env!("CARGO_PKG_VERSION").to_owned(),
            pid: std::process::id(),
            socket: socket.map(absolute),
            started_unix_time: unix_time(),
            spec: SpecInForce { path: absolute(spec_path), ..Default::default() },
            ..Self::default()
        };
        status.set_spec(spec);
        status
    }

    pub(super) fn set_spec(&mut self, spec: &Spec) {
        self.spec.text = spec.text().to_owned();
        self.spec.stages = spec.stages.iter().map(|stage| stage.kind.name().to_owned()).collect();
        self.hum = self.spec.stages.iter().any(|kind| kind == "hum").then(HumStatus::default);
    }

    pub(super) fn set_error(&mut self, message: &str) {
        self.last_error = Some(LastError { message: message.to_owned(), unix_time: unix_time() });
    }

    /// One line on what the daemon is doing.
    pub fn headline(&self) -> String {
        match (self.state, self.rate_hz, &self.waiting_for) {
            (Phase::Running, Some(rate_hz), _) => {
                let stages =
                    if self.spec.stages.is_empty() { "no stage".into() } else { self.spec.stages.join(", ") };
                let (count, bypass) = (self.channels.len(), if self.bypass { ", bypassed" } else { "" });
                let out_of_use = self.outputs.iter().filter(|output| output.state != OutputState::Running);
                let without: String =
                    out_of_use.map(|output| format!(", without the output {}", output.name)).collect();
                let without = if self.outputs.len() > 1 { &without } else { "" };
                format!(
                    "running {stages} on {count} channel{} at {rate_hz} Hz{bypass}{without}",
                    if count == 1 { "" } else { "s" }
                )
            }
            (Phase::Stalled, _, Some(reason)) => format!("stalled: {reason}"),
            (Phase::Waiting, _, Some(reason)) => {
                format!("waiting: {}", reason.lines().next().unwrap_or_default())
            }
            _ => "starting".to_owned(),
        }
    }
}
