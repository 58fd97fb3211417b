//! Listens to a board's first lines, to learn its columns and its rate. They are then passed on, so none is lost.

use std::time::{Duration, Instant};

use super::lines::{Assembler, BoardLine, Columns};
use super::port::BoardPort;
use super::rate::{self, RateEstimate};
use crate::failure::{Cause, Failure, Result};
use crate::spec::SerialSpec;
use crate::track::MAX_RATE_HZ;

/// The rate is measured for at least the first of these, and until it is known to [`WANTED_UNCERTAINTY`].
const MEASURING_SECONDS: [f64; 2] = [2.0, 4.0];
const WANTED_UNCERTAINTY: f64 = 3e-4;
/// Beyond this the lines come too unevenly to tell a rate.
const MAX_UNCERTAINTY: f64 = 0.01;
/// A stated rate that is off by less is kept, being the rounder number.
const RATE_TOLERANCE: f64 = 5e-4;
/// How long a board that is known from before an unplug is listened to.
const RECOGNISING_SECONDS: f64 = 0.3;
/// How long a board may take to print its first sample, which opening the port often restarts it for. With `wait`
/// each try is short, since the port stays open between them.
const START_LIMITS: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(2)];
pub const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const MAX_LINES: usize = 200_000;
const LOOK_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub struct Board {
    pub columns: Columns,
    pub rate_hz: f64,
}

/// The lines so far, each with the seconds at which it came.
#[derive(Default)]
struct Heard {
    lines: Vec<BoardLine>,
    times: Vec<f64>,
}

/// What the lines so far show.
struct LineCensus {
    columns: Columns,
    /// The index of the first line after the banner.
    first: usize,
    frames: usize,
    seconds: f64,
    estimate: Option<RateEstimate>,
}

impl Heard {
    fn findings(&self, known: Option<&Board>) -> Option<LineCensus> {
        let inferred = Columns::infer(&self.lines)?;
        let columns = known
            .map(|board| &board.columns)
            .filter(|known| known.are_like(&inferred))
            .cloned()
            .unwrap_or(inferred);
        let (mut assembler, mut samples, mut arrivals) =
            (Assembler::new(columns.clone()), Vec::new(), Vec::new());
        let first = self.lines.iter().position(|line| assembler.starts_with(line))?;
        for (line, &time) in self.lines.iter().zip(&self.times).skip(first) {
            assembler.push(line, &mut samples);
            arrivals.pop_if(|[earlier, _]: &mut [f64; 2]| *earlier == time);
            arrivals.push([time, (samples.len() / columns.names.len()) as f64]);
        }
        let (frames, seconds) = (samples.len() / columns.names.len(), self.times.last()? - self.times[first]);
        Some(LineCensus { columns, first, frames, seconds, estimate: rate::estimate(&arrivals) })
    }
}

/// The board, and the lines that have come since its banner. One that is `known` keeps its rate.
pub fn survey(
    port: &mut BoardPort,
    spec: &SerialSpec,
    known: Option<&Board>,
) -> Result<(Board, Vec<BoardLine>)> {
    let (mut heard, start, mut looked) = (Heard::default(), Instant::now(), Instant::now());
    let name = spec.path.display();
    let findings = loop {
        port.read(&mut heard.lines, LONGEST_PAUSE);
        let is_unplugged = port.is_unplugged;
        heard.times.resize(heard.lines.len(), start.elapsed().as_secs_f64());
        let is_last_look = is_unplugged || heard.lines.len() > MAX_LINES;
        if !is_last_look && looked.elapsed() < LOOK_INTERVAL {
            continue;
        }
        looked = Instant::now();
        let is_late = start.elapsed() > START_LIMITS[usize::from(spec.wait)];
        match heard.findings(known) {
            // A number in a banner is no sample yet.
            Some(found) if found.frames > 2 && is_settled(&found, known, port.silence) => break found,
            Some(found) if is_last_look && found.frames > 0 => break found,
            Some(found) if found.frames > 2 || (found.frames > 0 && start.elapsed() < START_LIMITS[0]) => {}
            _ if is_unplugged => {
                return Err(Failure::unavailable(format!("the serial port {name} has gone away")));
            }
            _ if is_late || is_last_look => return Err(no_samples(spec, &heard.lines)),
            _ => {}
        }
    };
    let rate_hz = match known.filter(|board| board.columns == findings.columns) {
        Some(board) => board.rate_hz,
        None => choose_rate(spec, &findings)?,
    };
    Ok((Board { columns: findings.columns, rate_hz }, heard.lines.split_off(findings.first)))
}

fn is_settled(found: &LineCensus, known: Option<&Board>, silence: Duration) -> bool {
    let is_known = known.is_some_and(|board| board.columns == found.columns);
    let is_precise = found.estimate.is_some_and(|estimate| estimate.uncertainty < WANTED_UNCERTAINTY);
    let needed = if is_known { RECOGNISING_SECONDS } else { MEASURING_SECONDS[usize::from(!is_precise)] };
    // A short burst and then a pause may be a banner with numbers in it.
    found.seconds >= needed
        || (silence >= LONGEST_PAUSE / 2 && found.frames > 8)
        || silence >= 3 * LONGEST_PAUSE
}

fn no_samples(spec: &SerialSpec, lines: &[BoardLine]) -> Failure {
    let what = match lines.last() {
        Some(BoardLine::Other(text)) => {
            format!("prints no numbers, only lines like {:?}", text.chars().take(40).collect::<String>())
        }
        _ => "prints no lines".to_owned(),
    };
    Failure::unavailable(format!(
        "the board on {} {what}: is `baud` = {} right?",
        spec.path.display(),
        spec.baud
    ))
}

/// Whether a board that is said to run at `stated_hz` can be believed to run at `estimate`. Lines that come far
/// faster or slower are a backlog or a replay, not a clock.
pub fn is_plausible(estimate: &RateEstimate, stated_hz: Option<f64>) -> bool {
    estimate.uncertainty < MAX_UNCERTAINTY
        && estimate.hz <= MAX_RATE_HZ
        && stated_hz.is_none_or(|hz| (0.5..2.0).contains(&(estimate.hz / hz)))
}

fn choose_rate(spec: &SerialSpec, found: &LineCensus) -> Result<f64> {
    let name = spec.path.display();
    let measured = found.estimate.filter(|estimate| found.seconds > 1.0 && is_plausible(estimate, spec.rate));
    match (measured, spec.rate) {
        (Some(estimate), Some(hz)) if estimate.agrees_with(hz, RATE_TOLERANCE) => Ok(hz),
        (Some(estimate), stated) => {
            let (hz, instead) =
                (estimate.rounded_hz(), stated.map(|hz| format!(", not {hz}")).unwrap_or_default());
            tracing::info!("the board on {name} runs at {hz} Hz{instead}");
            Ok(hz)
        }
        (None, Some(hz)) => {
            let (frames, seconds) = (found.frames, found.seconds);
            tracing::warn!(
                "the board on {name} is taken to run at {hz} Hz, though {frames} samples came in {seconds:.1} s"
            );
            Ok(hz)
        }
        (None, None) => Err(Failure::new(
            Cause::BadSpec,
            format!("the lines on {name} come too unevenly to measure their rate: give `rate`"),
        )),
    }
}
