//! `latticed monitor`
//!
//! The viewer asks for copies of what the daemon has already recorded and does its own transforms, so the audio
//! never knows whether it is there, or how slow.

mod spectra;
mod view;

use std::io::IsTerminal;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use rustix::event::{PollFd, PollFlags, Timespec};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::instance::InstanceFlags;
use crate::daemon::control::ControlClient;
use crate::daemon::status::Status;
use crate::failure::{Failure, Result};
use spectra::Spectra;

const REFRESH: Timespec = Timespec { tv_sec: 0, tv_nsec: 200_000_000 };
/// Audio opens on the band where hum lies.
const FIRST_SPAN_HZ: f64 = 1200.0;
const LEAST_SPAN_HZ: f64 = 10.0;

/// Watch a running daemon: spectra before and after, levels, mains lock and load
#[derive(clap::Args)]
#[command(after_help = "Keys:\n  b bypass, left and right channel, + and - zoom, q quit\n\n\
    Example:\n  latticed monitor --name studio")]
pub struct MonitorArgs {
    #[command(flatten)]
    daemon: InstanceFlags,
}

/// All that is on the screen.
struct Screen {
    status: Status,
    spectra: Option<Spectra>,
    /// An index into the channels of the status.
    channel: usize,
    span_hz: f64,
    /// Why the figures are stale. The monitor outlives a restart of the daemon.
    trouble: Option<Failure>,
}

impl MonitorArgs {
    pub fn run(self) -> Result<()> {
        if !(std::io::stdin().is_terminal() && std::io::stdout().is_terminal()) {
            return Err(Failure::usage(
                "monitor needs a terminal: in a script, use `latticed status --json`",
            ));
        }
        let client = self.daemon.client()?;
        let mut screen = Screen {
            status: client.status()?,
            spectra: None,
            channel: 0,
            span_hz: FIRST_SPAN_HZ,
            trouble: None,
        };
        let watched = ratatui::try_init().and_then(|terminal| screen.watch(terminal, &client));
        let restored = ratatui::try_restore();
        watched.and(restored).map_err(|error| Failure::io("use the terminal", &error))
    }
}

impl Screen {
    fn watch(&mut self, mut terminal: DefaultTerminal, client: &ControlClient) -> std::io::Result<()> {
        // A signal must not leave the terminal in raw mode.
        let stop = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, stop.clone())?;
        }
        while !stop.load(Relaxed) {
            self.trouble = self.refresh(client).err();
            terminal.draw(|frame| view::draw(frame, self))?;
            await_key_or_refresh()?;
            while event::poll(Duration::ZERO)? {
                match event::read()? {
                    Event::Key(key) if quits(key) => return Ok(()),
                    Event::Key(key) => self.press(key.code, client),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn refresh(&mut self, client: &ControlClient) -> Result<()> {
        self.spectra = None;
        self.status = client.status()?;
        if let (Some(rate_hz), Some(last)) = (self.status.rate_hz, self.status.channels.len().checked_sub(1))
        {
            self.channel = self.channel.min(last);
            self.span_hz = self.span_hz.max(LEAST_SPAN_HZ).min(rate_hz / 2.0);
            self.spectra = Spectra::of(client.recent(self.channel)?, rate_hz, self.span_hz);
        }
        Ok(())
    }

    fn press(&mut self, key: KeyCode, client: &ControlClient) {
        let channels = self.status.channels.len().max(1);
        match key {
            KeyCode::Char('b' | ' ') => self.status.bypass ^= client.bypass(!self.status.bypass).is_ok(),
            KeyCode::Right | KeyCode::Down | KeyCode::Tab | KeyCode::Char('c') => {
                self.channel = (self.channel + 1) % channels
            }
            KeyCode::Left | KeyCode::Up | KeyCode::BackTab => {
                self.channel = (self.channel + channels - 1) % channels
            }
            KeyCode::Char('+' | '=') => self.span_hz /= 2.0,
            KeyCode::Char('-') => self.span_hz *= 2.0,
            _ => {}
        }
    }
}

/// Fails once the terminal has gone, which crossterm's own wait would spin on for ever.
fn await_key_or_refresh() -> std::io::Result<()> {
    let stdin = std::io::stdin();
    let mut waited = [PollFd::new(&stdin, PollFlags::IN)];
    match rustix::event::poll(&mut waited, Some(&REFRESH)) {
        Ok(_) if waited[0].revents().intersects(PollFlags::HUP | PollFlags::ERR) => {
            Err(std::io::ErrorKind::BrokenPipe.into())
        }
        Ok(_) | Err(rustix::io::Errno::INTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

fn quits(key: KeyEvent) -> bool {
    matches!(
        (key.code, key.modifiers),
        (KeyCode::Char('q') | KeyCode::Esc, _) | (KeyCode::Char('c'), KeyModifiers::CONTROL)
    )
}
