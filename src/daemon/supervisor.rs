//! Keeps a session running, and decides what each event means.

use std::ops::ControlFlow::{self, Break, Continue};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use super::event::{Event, Snapshot, in_background};
use super::reload::{Outcome, Reloads, Trigger};
use super::reporter::StatusReporter;
use super::session::{Opener, Session};
use super::status::Status;
use crate::failure::{Cause, Failure, Result};
use crate::live::StopReason;
use crate::spec::{OutputSpec, Spec};

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// The pause before a retry doubles from the first of these to the second, which has audio back within 2 s.
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_millis(800)];
/// The pause when the device is there but no design suits it. Each try costs a design.
const UNSUITABLE_PAUSE: Duration = Duration::from_secs(5);
/// An opening that takes longer than this has hung, and is left to the watchdog.
const LONGEST_OPENING: Duration = Duration::from_secs(60);
/// How long a stop waits for an opening to end, so that the output can be completed.
const STOP_GRACE: Duration = Duration::from_millis(300);

/// Breaks with the daemon's own result.
type LoopFlow = ControlFlow<Result<()>>;

enum SessionState {
    Opening(OpenReason),
    Running(Box<Session>),
    Waiting(Duration),
}

/// Why a session is being opened.
enum OpenReason {
    /// For the spec in force.
    Resume,
    /// For the spec of a reload, by its ticket.
    Try(u64, Box<Spec>),
    /// For the spec in force, since that of a reload has failed.
    FallBack(u64, Failure),
}

pub struct Supervisor {
    spec: Spec,
    /// The ticket of the reload that brought `spec`. News of any earlier one comes too late.
    spec_ticket: u64,
    state: SessionState,
    state_since: Instant,
    retry_pause: Duration,
    reloads: Reloads,
    reporter: StatusReporter,
    opener: Opener,
    events: Sender<Event>,
}

impl Supervisor {
    pub fn new(spec_path: &Path, spec: Spec, status: Status, events: Sender<Event>) -> Self {
        Self {
            spec,
            spec_ticket: 0,
            state: SessionState::Waiting(Duration::ZERO),
            state_since: Instant::now(),
            retry_pause: RETRY_PAUSES[0],
            reloads: Reloads::new(spec_path),
            reporter: StatusReporter::new(status),
            opener: Opener::default(),
            events,
        }
    }

    pub fn run(mut self, events: &Receiver<Event>) -> Result<()> {
        let mut next_tick = Instant::now();
        let result = loop {
            // The clock comes first, so that no flood of events can starve it.
            let event = (Instant::now() < next_tick).then(|| events.recv_deadline(next_tick).ok()).flatten();
            let step = match event {
                Some(event) => self.handle(event),
                None => {
                    next_tick = Instant::now() + self.tick_interval();
                    self.tick()
                }
            };
            if let Break(result) = step {
                break result;
            }
            self.begin_reload();
            next_tick = next_tick.min(Instant::now() + self.tick_interval());
        };
        self.reporter.stopping();
        let deadline = Instant::now() + STOP_GRACE;
        while let (SessionState::Opening(_), true) = (&self.state, result.is_ok()) {
            match events.recv_deadline(deadline) {
                Ok(Event::Opened(Ok(session))) => self.state = SessionState::Running(session),
                Ok(Event::Opened(Err(_))) | Err(_) => break,
                Ok(_) => {}
            }
        }
        let closed = self.close().and(self.opener.cache.close());
        self.reporter.summarise();
        result.and(closed)
    }

    fn tick_interval(&self) -> Duration {
        let interval = match self.state {
            SessionState::Running(_) => POLL_INTERVAL,
            SessionState::Opening(_) => RETRY_PAUSES[1],
            SessionState::Waiting(pause) => pause.saturating_sub(self.state_since.elapsed()),
        };
        interval.min(self.reporter.feed_interval())
    }

    fn tick(&mut self) -> LoopFlow {
        let elapsed = self.state_since.elapsed();
        match &mut self.state {
            SessionState::Running(session) => {
                session.installer.drop_retired();
                self.reporter.observe(session);
                match session.transport.poll() {
                    None => {}
                    Some(StopReason::Finished) => return Break(Ok(())),
                    Some(StopReason::Failed(failure)) => return Break(Err(failure)),
                    Some(StopReason::Lost(failure)) => {
                        // A device that comes and goes at once does not earn a short pause.
                        if elapsed > RETRY_PAUSES[1] {
                            self.retry_pause = RETRY_PAUSES[0];
                        }
                        self.close_and_go_on();
                        self.wait(&failure);
                    }
                }
            }
            SessionState::Opening(_) if elapsed > LONGEST_OPENING => {}
            SessionState::Waiting(pause) if elapsed >= *pause => self.open(OpenReason::Resume),
            SessionState::Opening(_) | SessionState::Waiting(_) => self.reporter.retrying(),
        }
        Continue(())
    }

    fn handle(&mut self, event: Event) -> LoopFlow {
        match event {
            Event::Stop => return Break(Ok(())),
            Event::Opened(result) => return self.opened(result),
            Event::Reload(trigger) => self.request_reload(trigger),
            Event::Reloaded(ticket, outcome) => self.reloaded(ticket, outcome),
            Event::Bypass(on, done) => {
                self.opener.bypass.store(on, Relaxed);
                self.reporter.bypassed(on);
                done.send(()).ok();
            }
            Event::Inspect(reply) => {
                let mut meters = None;
                if let SessionState::Running(session) = &self.state {
                    self.reporter.observe(session);
                    meters = Some(session.meters.clone());
                }
                reply.send(Snapshot { status: self.reporter.status().clone(), meters }).ok();
            }
        }
        Continue(())
    }

    fn enter(&mut self, state: SessionState) -> SessionState {
        self.state_since = Instant::now();
        std::mem::replace(&mut self.state, state)
    }

    fn open(&mut self, reason: OpenReason) {
        let (spec, open): (_, fn(&Opener, &Spec) -> _) = match &reason {
            OpenReason::Try(_, spec) => ((**spec).clone(), Opener::try_out),
            _ => (self.spec.clone(), Opener::open),
        };
        let opener = self.opener.clone();
        in_background(&self.events, move || open(&opener, &spec), Event::Opened);
        self.reporter.retrying();
        self.enter(SessionState::Opening(reason));
    }

    fn opened(&mut self, result: Result<Box<Session>>) -> LoopFlow {
        let SessionState::Opening(reason) = self.enter(SessionState::Waiting(Duration::ZERO)) else {
            return Continue(());
        };
        let concluded = match (reason, &result) {
            (OpenReason::Resume, _) => None,
            (OpenReason::FallBack(ticket, failure), _) => Some((ticket, Err(failure))),
            // While the old device is away too, the new one is as good to wait for.
            (OpenReason::Try(ticket, _), Err(failure))
                if failure.cause != Cause::Unavailable || !self.reporter.is_waiting() =>
            {
                self.open(OpenReason::FallBack(ticket, failure.clone()));
                return Continue(());
            }
            (OpenReason::Try(ticket, spec), _) => {
                self.adopt(ticket, *spec);
                Some((ticket, Ok(())))
            }
        };
        let waits = self.spec.input.waits()
            || self.spec.outputs().iter().any(OutputSpec::waits)
            || self.reporter.is_waiting();
        match result {
            Ok(session) => {
                self.opener.last = Some(session.installer.clone());
                self.reporter.opened(&session);
                self.enter(SessionState::Running(session));
            }
            Err(failure) if self.opener.last.is_some() || (waits && failure.cause == Cause::Unavailable) => {
                self.wait(&failure)
            }
            Err(failure) => return Break(Err(failure)),
        }
        if let Some((_, result)) = concluded.filter(|(ticket, _)| self.reloads.is_newest(*ticket)) {
            self.conclude(result);
        }
        Continue(())
    }

    fn wait(&mut self, failure: &Failure) {
        self.reporter.waiting(failure);
        let pause = if failure.cause == Cause::BadSpec { UNSUITABLE_PAUSE } else { self.retry_pause };
        self.retry_pause = (self.retry_pause * 2).min(RETRY_PAUSES[1]);
        self.enter(SessionState::Waiting(pause));
    }

    /// Stops the session, if there is one.
    fn close(&mut self) -> Result<()> {
        let SessionState::Running(mut session) = self.enter(SessionState::Waiting(Duration::ZERO)) else {
            return Ok(());
        };
        self.spec_ticket = self.reloads.restart();
        let stopped = session.transport.stop();
        self.reporter.closed(&session);
        stopped
    }

    fn close_and_go_on(&mut self) {
        if let Err(failure) = self.close() {
            tracing::warn!("{failure}");
        }
    }

    fn request_reload(&mut self, trigger: Trigger) {
        if let Some(read) = self.reloads.request(trigger, &self.spec) {
            self.reporter.reloading();
            if read.is_err() {
                self.conclude(read);
            }
        }
    }

    /// A request that comes during an opening waits for its end.
    fn begin_reload(&mut self) {
        match &self.state {
            SessionState::Running(session) => {
                if let Some((ticket, work)) = self.reloads.job(&session.installer, &self.opener.designer) {
                    in_background(&self.events, work, move |outcome| Event::Reloaded(ticket, outcome));
                }
            }
            SessionState::Waiting(_) => {
                if let Some((ticket, spec)) = self.reloads.begin() {
                    self.open(OpenReason::Try(ticket, Box::new(spec)));
                }
            }
            SessionState::Opening(_) => {}
        }
    }

    fn reloaded(&mut self, ticket: u64, outcome: Result<Outcome>) {
        self.reloads.job_ended();
        let newest = self.reloads.is_newest(ticket);
        match outcome {
            // Even if a newer request has come since: this pipeline is the one that plays.
            Ok(Outcome::Switched(spec, info)) if ticket >= self.spec_ticket => {
                self.reporter.set_pipeline(&info);
                self.adopt(ticket, *spec);
                if newest {
                    self.conclude(Ok(()));
                }
            }
            // With the session closed, the request begins again as an opening.
            Ok(Outcome::Reopen) if newest => self.close_and_go_on(),
            Err(failure) if newest => self.conclude(Err(failure)),
            _ => {}
        }
    }

    fn adopt(&mut self, ticket: u64, spec: Spec) {
        self.reporter.adopted(&spec);
        (self.spec, self.spec_ticket) = (spec, ticket);
    }

    fn conclude(&mut self, result: Result<()>) {
        // Whoever has the answer may look in the log next.
        self.reporter.reloaded(&result, self.reloads.elapsed());
        self.reloads.conclude(&result);
    }
}
