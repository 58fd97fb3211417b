//! A board as a source.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::lines::{Assembler, BoardLine};
use super::port::BoardPort;
use super::rate::{self, RateEstimate};
use super::survey::{Board, LONGEST_PAUSE, is_plausible, survey};
use crate::failure::{Failure, Result};
use crate::formats::create_table_sink;
use crate::live::sync::lock;
use crate::spec::SerialSpec;
use crate::stream::roles::role_of;
use crate::stream::{Block, Format, Output, Sink, Source};
use crate::track::{Channel, Role, Track};

/// The rate is measured again over each stretch of this length.
const WATCH_SECONDS: f64 = 10.0;
/// The filters are designed anew if two stretches in a row show that it has moved by more.
const RATE_TOLERANCE: f64 = 0.005;

/// What is kept from one opening to the next.
static KEPT: Mutex<Option<Kept>> = Mutex::new(None);

struct Kept {
    spec: SerialSpec,
    /// With its rate unchanged, a recording goes on in its file.
    board: Option<Board>,
    /// Opening a port restarts many boards, so one that is slow to start must be left open.
    port: Option<BoardPort>,
}

struct SerialSource {
    spec: SerialSpec,
    /// `None` once it has been unplugged or handed on.
    port: Option<BoardPort>,
    /// Why there is no port.
    loss: &'static str,
    board: Board,
    assembler: Assembler,
    track: Track,
    lines: Vec<BoardLine>,
    has_paused: bool,
    has_warned: bool,
    stretch: RecentArrivals,
}

/// The arrivals of the latest seconds, and what the stretch before them showed.
struct RecentArrivals {
    start: Instant,
    arrivals: Vec<[f64; 2]>,
    last_estimate: Option<RateEstimate>,
}

pub fn open(spec: &SerialSpec) -> Result<Box<dyn Source>> {
    let kept = lock(&KEPT).take().filter(|kept| kept.spec == *spec);
    let (known, port) = kept.map_or((None, None), |kept| (kept.board, kept.port));
    let keep = |board, port| *lock(&KEPT) = Some(Kept { spec: spec.clone(), board, port });
    let mut port =
        port.map_or_else(|| BoardPort::open(spec), Ok).inspect_err(|_| keep(known.clone(), None))?;
    let (board, lines) = match survey(&mut port, spec, known.as_ref()) {
        Ok(found) => found,
        Err(failure) => {
            keep(known, (!port.is_unplugged).then_some(port));
            return Err(failure);
        }
    };
    keep(Some(board.clone()), None);
    let channel = |(index, name): (usize, &String)| {
        let role = Some(role_of(name)).filter(|&role| role != Role::Text).unwrap_or(Role::Marker);
        Channel { name: name.clone(), role, ..Channel::signal(index + 1) }
    };
    let channels = board.columns.names.iter().enumerate().map(channel).collect();
    Ok(Box::new(SerialSource {
        spec: spec.clone(),
        port: Some(port),
        loss: "has gone away",
        assembler: Assembler::new(board.columns.clone()),
        track: Track { channels, ..Track::plain(board.rate_hz, 0) },
        board,
        lines,
        has_paused: false,
        has_warned: false,
        stretch: RecentArrivals { start: Instant::now(), arrivals: Vec::new(), last_estimate: None },
    }))
}

impl RecentArrivals {
    /// Notes that `frames` have just come. Returns the rate whenever two stretches in a row agree on it.
    fn add(&mut self, frames: usize) -> Option<RateEstimate> {
        let (seconds, before) =
            (self.start.elapsed().as_secs_f64(), self.arrivals.last().map_or(0.0, |last| last[1]));
        self.arrivals.push([seconds, before + frames as f64]);
        if seconds < WATCH_SECONDS {
            return None;
        }
        let estimate = rate::estimate(&std::mem::take(&mut self.arrivals));
        let (last, tolerance) = (std::mem::replace(&mut self.last_estimate, estimate), RATE_TOLERANCE / 2.0);
        self.start = Instant::now();
        estimate.filter(|now| {
            now.uncertainty < tolerance && last.is_some_and(|last| now.agrees_with(last.hz, tolerance))
        })
    }
}

impl SerialSource {
    fn watch_rate(&mut self, frames: usize) {
        let Some(estimate) = self.stretch.add(frames) else { return };
        if is_plausible(&estimate, self.spec.rate)
            && !estimate.agrees_with(self.board.rate_hz, RATE_TOLERANCE)
        {
            let board = Some(Board { rate_hz: estimate.rounded_hz(), ..self.board.clone() });
            *lock(&KEPT) = Some(Kept { spec: self.spec.clone(), board, port: self.port.take() });
            self.loss = "has changed its rate";
        }
    }
}

impl Source for SerialSource {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        let is_backlog = !self.lines.is_empty();
        if !is_backlog {
            let lost =
                || Failure::unavailable(format!("the board on {} {}", self.spec.path.display(), self.loss));
            let port = self.port.as_mut().ok_or_else(lost)?;
            let longest_pause =
                LONGEST_PAUSE.max(Duration::from_secs_f64((10.0 / self.track.rate_hz).min(1e6)));
            self.has_paused |= port.silence >= longest_pause;
            port.read(&mut self.lines, longest_pause);
            self.port.take_if(|port| port.is_unplugged);
        }
        block.clear(1);
        for line in self.lines.drain(..) {
            if !self.assembler.push(&line, &mut block.tracks[0])
                && !std::mem::replace(&mut self.has_warned, true)
            {
                let name = self.spec.path.display();
                tracing::warn!(
                    "a bad or cut line on {name} is taken as a gap; `latticed status` counts them"
                );
            }
        }
        let frames = block.tracks[0].len() / self.track.channels.len();
        block.after_break = frames > 0 && std::mem::take(&mut self.has_paused);
        if frames > 0 && !is_backlog {
            self.watch_rate(frames);
        }
        Ok(true)
    }

    fn format(&self) -> Option<Format> {
        Some(Format::Csv)
    }

    fn matching_sink(&self, output: Output, tracks: &[Track]) -> Result<Box<dyn Sink>> {
        create_table_sink(output, &tracks[0])
    }
}
