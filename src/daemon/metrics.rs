//! The Prometheus endpoint. One `GET` of plain text needs no HTTP crate, nor the async runtime that would come with it.

use std::fmt::Write;
use std::net::{SocketAddr, TcpListener};

use crossbeam_channel::Sender;

use super::connections::{self, Protocol};
use super::event::{Event, ask};
use super::status::{ChannelStatus, Phase, Status};
use crate::failure::{Failure, Result};
use crate::live::OutputState;

struct Metrics(Sender<Event>);

pub fn serve(address: SocketAddr, events: Sender<Event>) -> Result<()> {
    let refuse = |error| Failure::unavailable(format!("cannot serve metrics on {address}: {error}"));
    let listener = TcpListener::bind(address).map_err(refuse)?;
    tracing::info!("metrics at http://{}/metrics", listener.local_addr().map_err(refuse)?);
    connections::serve(move || Ok(listener.accept()?.0.into()), Metrics(events));
    Ok(())
}

impl Protocol for Metrics {
    fn is_complete(&self, request: &[u8]) -> bool {
        request.ends_with(b"\n\r\n") || request.ends_with(b"\n\n")
    }

    fn answer(&self, request: Option<&[u8]>) -> Vec<u8> {
        let text = String::from_utf8_lossy(request.unwrap_or_default());
        let mut words = text.split_ascii_whitespace();
        let (method, path) = (words.next(), words.next().and_then(|target| target.split('?').next()));
        let (status, body) = match (method, path) {
            (Some("GET" | "HEAD"), Some("/metrics")) => match ask(&self.0, Event::Inspect) {
                Ok(snapshot) => ("200 OK", render(&snapshot.with_levels())),
                Err(failure) => ("503 Service Unavailable", format!("{failure}\n")),
            },
            (Some("GET" | "HEAD"), Some(_)) => ("404 Not Found", "try /metrics\n".to_owned()),
            _ => ("400 Bad Request", "try GET /metrics\n".to_owned()),
        };
        let (length, body) = (body.len(), if method == Some("HEAD") { "" } else { &body });
        let kind = "Content-Type: text/plain; version=0.0.4; charset=utf-8";
        format!("HTTP/1.1 {status}\r\n{kind}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{body}")
            .into()
    }
}

type OfChannel = fn(&ChannelStatus) -> Option<f64>;

fn render(status: &Status) -> String {
    let flag = |on: bool| f64::from(u8::from(on));
    let count = |count: u64| Some(count as f64);
    let (hum, load) = (status.hum, status.load);
    let plain = [
        ("running", "1 while frames flow", Some(flag(status.state == Phase::Running))),
        ("bypass", "1 while the filters are bypassed", Some(flag(status.bypass))),
        ("start_time_seconds", "When the daemon started", Some(status.started_unix_time)),
        ("sample_rate_hertz", "The rate of the input", status.rate_hz),
        ("latency_seconds", "Delay in buffers and filters", status.latency.map(|latency| latency.seconds)),
        ("drift_ratio", "The output's clock against the input's", status.drift_ppm.map(|ppm| ppm * 1e-6)),
        ("load_ratio", "Mean share of the period spent in the callback", load.map(|load| load.mean)),
        ("peak_load_ratio", "The same for the slowest callback", load.map(|load| load.peak)),
        ("frames_total", "Frames filtered", count(status.frames)),
        ("xruns_total", "Overruns and underruns", count(status.xruns)),
        ("clipped_samples_total", "Samples saturated on output", count(status.clipped)),
        ("non_finite_samples_total", "NaN or infinite input samples", count(status.non_finite)),
        ("missing_frames_total", "Input frames with no value", count(status.missing_frames)),
        ("recoveries_total", "Times that a lost input or output came back", count(status.recoveries)),
        ("reloads_total", "Specs taken into force", count(status.reloads)),
        ("failed_reloads_total", "Specs refused", count(status.failed_reloads)),
        (
            "last_reload_successful",
            "0 if the last reload failed",
            Some(flag(status.last_reload.is_none_or(|last| last.ok))),
        ),
        ("mains_locked", "1 while a hum stage follows the mains", hum.map(|hum| flag(hum.locked))),
        ("mains_hertz", "The mains frequency", hum.and_then(|hum| hum.mains_hz)),
    ];
    let by_channel: [(_, _, OfChannel); 6] = [
        ("input_rms", "RMS about the mean before the filters", |channel| Some(channel.input?.rms)),
        ("input_peak", "Peak before the filters", |channel| Some(channel.input?.peak)),
        ("output_rms", "RMS about the mean after the filters", |channel| Some(channel.output?.rms)),
        ("output_peak", "Peak after the filters", |channel| Some(channel.output?.peak)),
        ("hum_removed_rms", "RMS of the hum being removed", |channel| channel.hum_removed_rms),
        ("hum_left_rms", "RMS of the hum that the prediction misses", |channel| channel.hum_left_rms),
    ];
    let mut text = String::new();
    for (name, help, value) in plain {
        family(&mut text, name, help, value.map(|value| (String::new(), value)));
    }
    for (name, help, value) in by_channel {
        let labelled =
            |channel: &ChannelStatus| Some((format!("{{channel=\"{}\"}}", channel.number), value(channel)?));
        family(&mut text, name, help, status.channels.iter().filter_map(labelled));
    }
    let up = status.outputs.iter().zip(1..).map(|(output, number)| {
        (format!("{{output=\"{number}\"}}"), flag(output.state == OutputState::Running))
    });
    family(&mut text, "output_running", "1 while the output takes frames", up);
    text
}

/// Writes nothing for a metric that has no value now.
fn family(text: &mut String, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    for (index, (labels, value)) in samples.into_iter().enumerate() {
        if index == 0 {
            writeln!(text, "# HELP latticed_{name} {help}.\n# TYPE latticed_{name} {kind}").ok();
        }
        writeln!(text, "latticed_{name}{labels} {value}").ok();
    }
}
