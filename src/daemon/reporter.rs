//! Keeps the status, and tells the log and the service manager what has happened.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::designer::PipelineInfo;
use super::session::Session;
use super::status::{ChannelStatus, HumStatus, LastReload, Latency, Phase, Status, unix_time};
use super::strays::StrayReporter;
use super::systemd::Notifier;
use crate::failure::{Cause, Failure, Result};
use crate::live::OutputState;
use crate::spec::Spec;

const LOAD_WINDOW: Duration = Duration::from_secs(1);
/// With no frames for this long, and for three frames' time, the state is `stalled`.
const STALL_SECONDS: f64 = 3.0;
/// How much signal a `hum` stage is given to find the mains, before the log says that it has not.
const LOCK_TIMEOUT_SECONDS: f64 = 10.0;

pub struct StatusReporter {
    status: Status,
    /// The counts of the present session that `status` already has.
    counted: [u64; 5],
    /// A number that rises while frames move, and when it last did.
    progress: (u64, Instant),
    filter_frames: f64,
    load_since: Instant,
    /// The class of the failure that was logged last in the present outage.
    outage: Option<Cause>,
    /// Whether a `hum` stage has locked, or the log has said that none has.
    is_lock_settled: bool,
    /// Whether the log has what the self-tuning derivatives found in this session.
    has_logged_estimates: bool,
    strays: StrayReporter,
    notifier: Notifier,
    /// The last that the service manager was told.
    headline: String,
}

impl StatusReporter {
    pub fn new(status: Status) -> Self {
        Self {
            status,
            counted: [0; 5],
            progress: (0, Instant::now()),
            filter_frames: 0.0,
            load_since: Instant::now(),
            outage: None,
            is_lock_settled: false,
            has_logged_estimates: false,
            strays: StrayReporter::default(),
            notifier: Notifier::new(),
            headline: String::new(),
        }
    }

    pub fn status(&self) -> &Status {
        &self.status
    }

    pub fn is_waiting(&self) -> bool {
        self.status.state == Phase::Waiting
    }

    pub fn feed_interval(&self) -> Duration {
        self.notifier.feed_interval()
    }

    pub fn opened(&mut self, session: &Session) {
        let resumed = self.is_waiting() && self.status.frames > 0;
        (self.outage, self.progress) = (None, (0, Instant::now()));
        self.status.recoveries += u64::from(resumed);
        (self.status.state, self.status.waiting_for) = (Phase::Running, None);
        self.status.rate_hz = Some(session.meters.rate_hz);
        self.set_pipeline(&session.info);
        tracing::info!("{}{}", if resumed { "resumed: " } else { "" }, self.status.headline());
        self.announce();
    }

    /// Takes note of a new pipeline.
    pub fn set_pipeline(&mut self, info: &PipelineInfo) {
        info.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        self.strays = StrayReporter::default();
        self.filter_frames = info.delay_frames;
        let describe = |channel: &crate::track::Channel| ChannelStatus {
            number: channel.number,
            name: channel.name.clone(),
            ..Default::default()
        };
        self.status.channels = info.output.channels.iter().map(describe).collect();
    }

    /// Brings the figures up to date, and feeds the watchdog if frames have flowed.
    pub fn observe(&mut self, session: &Session) {
        let (meters, statistics) = (&session.meters, session.transport.statistics());
        self.status.outputs = session.transport.outputs();
        self.watch_progress(meters.input.end() + statistics.played_periods, meters.rate_hz);
        let (status, [output_xruns, output_clipped]) =
            (&mut self.status, session.transport.collect_output_faults());
        (status.xruns, status.clipped) = (status.xruns + output_xruns, status.clipped + output_clipped);
        let [non_finite, missing] =
            [&meters.non_finite, &meters.missing_frames].map(|count| count.load(Relaxed));
        let counts = [meters.input.end(), statistics.xruns, statistics.clipped, non_finite, missing];
        let totals = [
            &mut status.frames,
            &mut status.xruns,
            &mut status.clipped,
            &mut status.non_finite,
            &mut status.missing_frames,
        ];
        for ((total, count), counted) in totals.into_iter().zip(counts).zip(self.counted) {
            *total += count.saturating_sub(counted);
        }
        self.counted = counts;
        (status.period_frames, status.drift_ppm) = (statistics.period_frames, statistics.drift_ppm);
        let (buffer_frames, filter_frames) =
            (statistics.buffered_frames + statistics.server_seconds * meters.rate_hz, self.filter_frames);
        let seconds = (buffer_frames + filter_frames) / meters.rate_hz;
        status.latency = Some(Latency { buffer_frames, filter_frames, seconds });
        if status.load.is_none() || self.load_since.elapsed() >= LOAD_WINDOW {
            (status.load, self.load_since) = (meters.take_load(), Instant::now());
        }
        let mains_hz = Some(meters.mains_hz.get()).filter(|&hz| hz > 0.0);
        let first_lock_seconds = Some(meters.first_lock_seconds.get()).filter(|&seconds| seconds > 0.0);
        if let Some(hum) = &mut status.hum {
            if let Some(hz) = mains_hz.filter(|_| !hum.locked && hum.first_lock_seconds.is_none()) {
                tracing::info!("the hum stage has locked on mains at {hz:.3} Hz");
            }
            *hum = HumStatus { locked: mains_hz.is_some(), mains_hz, first_lock_seconds, ..*hum };
            self.strays.observe(meters, hum);
        }
        self.is_lock_settled |= mains_hz.is_some();
        if counts[0] as f64 > LOCK_TIMEOUT_SECONDS * meters.rate_hz {
            self.warn_of_no_lock();
            self.log_estimates(session);
        }
    }

    /// Feeds the watchdog while `progress` rises, and says so when it stands still or an output drops out.
    fn watch_progress(&mut self, progress: u64, rate_hz: f64) {
        if progress > self.progress.0 {
            self.progress = (progress, Instant::now());
            self.notifier.feed_watchdog();
        }
        let is_stalled = self.progress.1.elapsed().as_secs_f64() > STALL_SECONDS.max(3.0 / rate_hz);
        match (self.status.state, is_stalled) {
            (Phase::Running, true) => {
                let blocked = self.status.outputs.iter().find(|output| output.state == OutputState::Blocked);
                let cause = blocked.map_or("the input sends no frames".into(), |output| {
                    format!("{} takes no frames", output.name)
                });
                (self.status.state, self.status.waiting_for) = (Phase::Stalled, Some(cause));
                tracing::warn!("{}", self.status.headline());
            }
            (Phase::Stalled, false) => {
                (self.status.state, self.status.waiting_for) = (Phase::Running, None);
                tracing::info!("frames flow again");
            }
            _ => {}
        }
        let headline = self.status.headline();
        if headline != self.headline {
            self.notifier.status(&headline);
            self.headline = headline;
        }
    }

    fn warn_of_no_lock(&mut self) {
        if self.status.hum.is_some() && !std::mem::replace(&mut self.is_lock_settled, true) {
            tracing::warn!("the hum stage has found no mains hum, and removes nothing until it does");
        }
    }

    fn log_estimates(&mut self, session: &Session) {
        /// `status` has them all.
        const LISTED: usize = 8;
        if session.meters.input.end() > 0 && !self.has_logged_estimates {
            let channels = session.info.output.channels.iter().enumerate();
            let found =
                channels.filter_map(|(index, channel)| Some((channel, session.meters.estimate(index)?)));
            for (channel, estimate) in found.take(LISTED) {
                tracing::info!("{}: {estimate}", channel.label());
                self.has_logged_estimates = true;
            }
        }
    }

    pub fn closed(&mut self, session: &Session) {
        self.observe(session);
        self.log_estimates(session);
        self.has_logged_estimates = false;
        self.counted = [0; 5];
        let status = &mut self.status;
        (status.state, status.waiting_for) = (Phase::Starting, None);
        (status.rate_hz, status.period_frames, status.drift_ppm) = (None, None, None);
        (status.latency, status.load) = (None, None);
        status.hum = status.hum.map(|_| HumStatus::default());
        status.channels.clear();
        status.outputs.clear();
    }

    /// Logs an outage once, and again only if it becomes one of another class.
    pub fn waiting(&mut self, failure: &Failure) {
        self.status.state = Phase::Waiting;
        self.status.waiting_for = Some(failure.message.clone());
        if self.outage.replace(failure.cause) != Some(failure.cause) {
            tracing::warn!("waiting: {failure}");
            self.status.set_error(&failure.message);
            self.announce();
        }
    }

    pub fn retrying(&mut self) {
        self.notifier.feed_watchdog();
    }

    pub fn bypassed(&mut self, on: bool) {
        if std::mem::replace(&mut self.status.bypass, on) != on {
            tracing::info!("bypass {}", if on { "on" } else { "off" });
        }
    }

    pub fn reloading(&mut self) {
        self.status.reloading = true;
        self.notifier.reloading();
    }

    pub fn adopted(&mut self, spec: &Spec) {
        self.status.set_spec(spec);
        // If the new spec's devices are away as well, that is news.
        self.outage = None;
    }

    pub fn reloaded(&mut self, result: &Result<()>, took: Duration) {
        self.status.reloading = false;
        let took_seconds = took.as_secs_f64();
        self.status.last_reload =
            Some(LastReload { ok: result.is_ok(), unix_time: unix_time(), took_seconds });
        match result {
            Ok(()) => {
                self.status.reloads += 1;
                self.status.last_error.take_if(|_| self.outage.is_none());
                tracing::info!("reloaded: {}", self.status.headline());
            }
            Err(failure) => {
                self.status.failed_reloads += 1;
                self.status.set_error(&failure.message);
                tracing::error!("not reloaded, so the old spec stays in force: {failure}");
            }
        }
        self.announce();
    }

    /// Tells the service manager how things stand, and that the daemon is ready unless a reload is still open.
    fn announce(&mut self) {
        self.headline = self.status.headline();
        let mut line = self.headline.clone();
        if let (Some(LastReload { ok: false, .. }), Phase::Running | Phase::Stalled) =
            (self.status.last_reload, self.status.state)
        {
            line += "; the last reload failed";
        }
        if self.status.reloading || self.status.state == Phase::Starting {
            self.notifier.status(&line);
        } else {
            self.notifier.ready(&line);
        }
    }

    pub fn stopping(&self) {
        self.notifier.stopping();
    }

    /// The summary of a run that has had any frames.
    pub fn summarise(&self) {
        let Status { frames, xruns, clipped, non_finite, .. } = self.status;
        if xruns + clipped + non_finite > 0 {
            tracing::warn!(
                "stopped after {frames} frames: {xruns} xruns, {clipped} clipped and {non_finite} non-finite samples"
            );
        } else if frames > 0 {
            tracing::info!("stopped after {frames} frames");
        }
    }
}
