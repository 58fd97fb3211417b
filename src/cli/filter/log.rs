//! What `filter` tells of each file. Every line begins with its name, since several may run at once.

use tracing::{info, warn};

use crate::dsp::hum::Record;
use crate::offline::Summary;
use crate::plan::Routed;
use crate::track::{Channel, Track};

/// A list of channels names only this many.
const LISTED: usize = 24;

pub fn plan<P>(name: &str, routed: &[Routed<P>], align: bool) {
    if !routed.iter().flat_map(|routed| &routed.output.channels).any(|channel| channel.history.filtered) {
        warn!("{name}: no stage takes any channel, so nothing is filtered");
    }
    for Routed { output: track, warnings, .. } in routed {
        for warning in warnings {
            warn!("{name}: {warning}");
        }
        let rate_hz = (track.rate_hz * 1e4).round() / 1e4;
        let (filtered, passed): (Vec<_>, Vec<_>) = track.channels.iter().partition(|c| c.history.filtered);
        if !filtered.is_empty() {
            info!("{name}: filtering {} at {rate_hz} Hz", list(&filtered));
        }
        if !passed.is_empty() {
            info!("{name}: passing through {}", list(&passed));
        }
        let mut delays: Vec<f64> = filtered.iter().map(|channel| channel.history.delay_samples).collect();
        delays.sort_by(f64::total_cmp);
        delays.dedup();
        for delay in delays.into_iter().filter(|&delay| delay != 0.0) {
            let delayed: Vec<_> =
                filtered.iter().copied().filter(|c| c.history.delay_samples == delay).collect();
            let ms = 1e3 * delay / track.rate_hz;
            let fate = if align { "is taken out of" } else { "stays in" };
            info!("{name}: a delay of {delay:.2} samples ({ms:.3} ms) {fate} {}", list(&delayed));
        }
    }
}

pub fn outcome(name: &str, tracks: &[Track], summary: &Summary) {
    let Summary { seconds, non_finite, clipped, breaks, hum, strays, estimates, wraps } = summary;
    if *seconds == 0.0 {
        return warn!("{name}: there are no samples");
    }
    for stages in hum.chunk_by(|a, b| a.0 == b.0) {
        let index = stages[0].0;
        let at = if tracks.len() > 1 { format!(" at {} Hz", tracks[index].rate_hz) } else { String::new() };
        for (_, record) in stages {
            match record.first_lock_seconds {
                Some(_) => info!("{name}: the hum stage{at} {}", describe(record)),
                None => warn!(
                    "{name}: the hum stage never locked{at}: it found no mains hum, and removed nothing"
                ),
            }
        }
        let locked = stages.iter().find(|(_, record)| record.first_lock_seconds.is_some());
        if let Some(line) = strays[index].strongest(locked.map(|(_, record)| record.mains_hz)) {
            warn!("{name}: {line}");
        }
    }
    for (label, estimate) in estimates.iter().take(LISTED) {
        info!("{name}: {label}: {estimate}");
    }
    for (label, period) in wraps.iter().flat_map(|watch| watch.suspects()).take(LISTED) {
        warn!(
            "{name}: {label} jumps like an angle that wraps round, which gives its derivative spikes: \
             set `wrap = {period}` in the derivative stage of a spec"
        );
    }
    if *breaks > 0 {
        info!("{name}: the recording has {} parts, and the filters started again for each", breaks + 1);
    }
    if *non_finite > 0 {
        warn!("{name}: {non_finite} samples were missing or not finite, and were left out of the filters");
    }
    if *clipped > 0 {
        warn!("{name}: {clipped} samples were clipped: use --sample-type f32, a `gain` stage or `unity_at`");
    }
    info!("{name}: filtered {seconds:.3} s");
}

fn describe(record: &Record) -> String {
    let Record { mains_hz, first_lock_seconds, locked_seconds, seconds, removed, left } = *record;
    let mut text = format!("found mains at {mains_hz:.3} Hz");
    if let Some(first) = first_lock_seconds.filter(|&first| first > 0.0) {
        text += &format!(", locked after {first:.2} s");
        if locked_seconds < 0.9 * (seconds - first) {
            text += &format!(" and for {locked_seconds:.1} s in all");
        }
    }
    if removed > 0.0 {
        text += &format!(", removed hum of {:.3e} RMS, and left ", removed.sqrt());
        text += &match left > 0.0 {
            true => format!("it about {:.0} dB lower", 10.0 * (removed / left).log10()),
            false => "none that shows above the noise".to_owned(),
        };
    }
    text
}

fn list(channels: &[&Channel]) -> String {
    if channels.len() > 1 && channels.iter().all(|channel| channel.name.is_empty()) {
        let runs = channels.chunk_by(|a, b| a.number + 1 == b.number).map(|run| match run {
            [first, .., last] => format!("{}-{}", first.number, last.number),
            _ => run[0].number.to_string(),
        });
        return format!("channels {}", runs.collect::<Vec<_>>().join(", "));
    }
    let labels: Vec<String> = channels.iter().take(LISTED).map(|channel| channel.label()).collect();
    match channels.len() - labels.len() {
        0 => labels.join(", "),
        more => format!("{} and {more} more", labels.join(", ")),
    }
}
