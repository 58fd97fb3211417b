//! `latticed status`

use super::instance::InstanceFlags;
use crate::analysis::spectrum::decibels;
use crate::daemon::status::{ChannelStatus, Status, unix_time};
use crate::failure::Result;
use crate::live::{OutputState, OutputStatus};
use crate::report::{Align, Table};

/// Show what a running daemon is doing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed status --json")]
pub struct StatusArgs {
    #[command(flatten)]
    daemon: InstanceFlags,
    /// Print every field as JSON
    #[arg(long)]
    json: bool,
}

impl StatusArgs {
    pub fn run(self) -> Result<()> {
        let status = self.daemon.client()?.status()?;
        if self.json {
            return super::print(&format!("{:#}\n", serde_json::json!(status)));
        }
        let (up, pid) = (age(status.started_unix_time), status.pid);
        let mut rows = vec![("state", status.headline()), ("spec", status.spec.path.clone())];
        rows.push(("daemon", format!("latticed {}, process {pid}, up for {up}", status.latticed_version)));
        rows.extend(facts(&status));
        rows.extend(status.outputs.iter().map(|output| ("output", describe(output))));
        let line =
            |(label, text): &(&str, String)| format!("{label:<12}{}\n", text.replace('\n', "\n            "));
        super::print(&(rows.iter().map(line).collect::<String>() + &levels(&status.channels)))
    }
}

/// The figures that apply now, each with its label.
pub(super) fn facts(status: &Status) -> Vec<(&'static str, String)> {
    let mains = status.hum.map(|hum| {
        let first =
            hum.first_lock_seconds.map(|seconds| format!(", first after {seconds:.1} s")).unwrap_or_default();
        hum.mains_hz.map_or("not locked".into(), |hz| format!("locked at {hz:.3} Hz{first}"))
    });
    let load =
        status.load.map(|load| format!("{:.2} %, at most {:.2} %", 100.0 * load.mean, 100.0 * load.peak));
    let latency = status.latency.map(|latency| {
        let period = status.period_frames.map(|frames| format!(", period {frames} frames"));
        let drift = status.drift_ppm.map(|ppm| format!(", drift {ppm:+.0} ppm"));
        format!(
            "{:.1} ms added{}{}",
            1e3 * latency.seconds,
            period.unwrap_or_default(),
            drift.unwrap_or_default()
        )
    });
    let Status { xruns, clipped, non_finite, missing_frames, recoveries, .. } = status;
    let missing =
        if *missing_frames > 0 { format!(" ({missing_frames} frames missing)") } else { String::new() };
    let faults = format!(
        "{xruns} xruns, {clipped} clipped, {non_finite} non-finite{missing}, {recoveries} recoveries"
    );
    let reload = status.last_reload.map_or("none".into(), |last| {
        let outcome =
            if last.ok { format!("took {:.0} ms", 1e3 * last.took_seconds) } else { "failed".into() };
        format!("{outcome}, {} ago", age(last.unix_time))
    });
    let error =
        status.last_error.as_ref().map(|error| format!("{} ago: {}", age(error.unix_time), error.message));
    let facts = [
        ("mains", mains),
        ("warning", status.hum.and_then(|hum| hum.stray_line).map(|line| line.to_string())),
        ("load", load),
        ("latency", latency),
        ("faults", Some(faults)),
        ("last reload", Some(if status.reloading { "under way".into() } else { reload })),
        ("last error", error),
    ];
    facts.into_iter().filter_map(|(label, text)| Some((label, text?))).collect()
}

fn describe(output: &OutputStatus) -> String {
    let OutputStatus { kind, name, state, error, dropped_frames } = output;
    let mut text = if kind == name { kind.clone() } else { format!("{kind} {name}") };
    if *state != OutputState::Running {
        text += &format!(", {state:?}").to_lowercase();
    }
    if *dropped_frames > 0 {
        text += &format!(", {dropped_frames} frames dropped");
    }
    error.iter().flat_map(|error| error.lines().next()).fold(text, |text, error| format!("{text}: {error}"))
}

fn levels(channels: &[ChannelStatus]) -> String {
    if channels.is_empty() {
        return String::new();
    }
    let with_hum = channels.iter().any(|channel| channel.hum_removed_rms.is_some());
    let headings = ["in dB", "peak", "out dB", "peak"]
        .into_iter()
        .chain(["hum removed", "left"].into_iter().filter(|_| with_hum));
    let with_estimates = channels.iter().any(|channel| channel.noise_rms.is_some());
    let headings = headings.chain(["noise dB", "bandwidth Hz"].into_iter().filter(|_| with_estimates));
    let mut table =
        Table::new([("channel", Align::Left)].into_iter().chain(headings.map(|text| (text, Align::Right))));
    for channel in channels {
        let [input, output] =
            [channel.input, channel.output].map(|level| [level.map(|l| l.rms), level.map(|l| l.peak)]);
        let amplitudes = input
            .into_iter()
            .chain(output)
            .chain([channel.hum_removed_rms, channel.hum_left_rms].into_iter().filter(|_| with_hum));
        let bandwidth = channel.bandwidth_hz.map_or("-".to_owned(), |hz| format!("{hz:.2}"));
        let estimate = [level_db(channel.noise_rms), bandwidth].into_iter().filter(|_| with_estimates);
        table.row([label(channel)].into_iter().chain(amplitudes.map(level_db)).chain(estimate));
    }
    format!("\n{table}")
}

pub(super) fn label(channel: &ChannelStatus) -> String {
    format!("{} {}", channel.number, channel.name).trim_end().to_owned()
}

/// In dB above one input unit, which for audio is full scale.
pub(super) fn level_db(amplitude: Option<f64>) -> String {
    match amplitude {
        None => "-".to_owned(),
        Some(0.0) => "-inf".to_owned(),
        Some(amplitude) => format!("{:.1}", decibels(amplitude * amplitude)),
    }
}

fn age(since_unix_time: f64) -> String {
    match (unix_time() - since_unix_time) as u64 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}
