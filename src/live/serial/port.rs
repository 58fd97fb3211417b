//! A serial port, as lines.

use std::io::ErrorKind;
use std::os::fd::{AsFd, AsRawFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::FlockOperation;
use serial2::SerialPort;

use super::lines::{BoardLine, Splitter};
use crate::failure::{Cause, Failure, Result};
use crate::live::listing::PortListing;
use crate::spec::SerialSpec;

/// How long a read waits for its first byte.
const READ_TIMEOUT: Duration = Duration::from_millis(100);
/// Names that stay with a board, whatever the order of plugging.
const STABLE_NAMES: &str = "/dev/serial/by-id";

pub struct BoardPort {
    port: SerialPort,
    splitter: Splitter,
    /// How long reads have waited in vain.
    pub silence: Duration,
    pub is_unplugged: bool,
}

pub fn list_ports() -> Vec<PortListing> {
    let links = std::fs::read_dir(STABLE_NAMES).into_iter().flatten().flatten().map(|entry| entry.path());
    let links: Vec<PathBuf> = links.collect();
    let mut ports = SerialPort::available_ports().unwrap_or_default();
    ports.sort();
    let listing =
        |port: PathBuf| match links.iter().find(|link| link.canonicalize().is_ok_and(|to| to == port)) {
            Some(link) => PortListing {
                path: link.display().to_string(),
                description: format!("now {}", port.display()),
            },
            None => PortListing { path: port.display().to_string(), description: String::new() },
        };
    ports.into_iter().map(listing).collect()
}

fn cannot_open(path: &Path, reason: &str) -> Failure {
    let ports: String = list_ports().iter().map(|port| format!("\n    {}", port.path)).collect();
    let present = if ports.is_empty() { "No ports are present." } else { "These ports are present:" };
    Failure::unavailable(format!(
        "cannot open the serial port {}: {reason}\n  {present}{ports}",
        path.display()
    ))
}

/// The crate sets any speed as a custom one, which `stty` and the next program to open the port read as 0. This
/// sets a standard one again by its name, and leaves any other.
fn name_the_speed(port: &SerialPort, baud: u32) {
    // SAFETY: `termios` is plain integers, for which zero is valid, and the descriptor is open.
    unsafe {
        let mut settings: libc::termios = std::mem::zeroed();
        if libc::tcgetattr(port.as_raw_fd(), &mut settings) == 0 && libc::cfsetspeed(&mut settings, baud) == 0
        {
            settings.c_cflag &= !libc::CIBAUD;
            libc::tcsetattr(port.as_raw_fd(), libc::TCSANOW, &settings);
        }
    }
}

impl BoardPort {
    /// In raw mode, so that nothing is echoed to the board.
    pub fn open(spec: &SerialSpec) -> Result<Self> {
        let path = &spec.path;
        let explain = |error: std::io::Error| match error.kind() {
            ErrorKind::NotFound => cannot_open(path, "it is not there"),
            ErrorKind::PermissionDenied => cannot_open(path, "permission denied; join the group `dialout`"),
            ErrorKind::ResourceBusy | ErrorKind::WouldBlock => {
                cannot_open(path, "another program holds it, such as a serial monitor")
            }
            _ if matches!(error.raw_os_error(), Some(libc::ENOTTY | libc::EISDIR)) => Failure::new(
                Cause::BadSpec,
                format!("{} is no serial port: use kind = \"pipe\" or \"file\"", path.display()),
            ),
            _ => cannot_open(path, &error.to_string()),
        };
        let mut port = SerialPort::open(path, serial2::KeepSettings).map_err(explain)?;
        // Two readers would each get part of every line.
        rustix::fs::flock(port.as_fd(), FlockOperation::NonBlockingLockExclusive)
            .map_err(|error| explain(error.into()))?;
        let mut settings = port.get_configuration().map_err(explain)?;
        settings.set_raw();
        settings
            .set_baud_rate(spec.baud)
            .and_then(|()| port.set_configuration(&settings))
            .map_err(|error| cannot_open(path, &format!("it does not take {} baud ({error})", spec.baud)))?;
        name_the_speed(&port, spec.baud);
        port.set_read_timeout(READ_TIMEOUT).map_err(explain)?;
        // A board with native USB prints nothing until this is raised. A pseudo-terminal has no such line.
        port.set_dtr(true).ok();
        Ok(Self { port, splitter: Splitter::joining_midway(), silence: Duration::ZERO, is_unplugged: false })
    }

    /// Appends the lines that have arrived. One that an unplug cuts short, or a pause of `longest_pause`, is bad.
    pub fn read(&mut self, lines: &mut Vec<BoardLine>, longest_pause: Duration) {
        let mut bytes = [0; 8192];
        match self.port.read(&mut bytes).map_err(|error| error.kind()) {
            Ok(count @ 1..) => {
                self.silence = Duration::ZERO;
                self.splitter.push(&bytes[..count], |line| lines.push(line));
            }
            Err(ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
            Err(ErrorKind::TimedOut) => self.silence += READ_TIMEOUT,
            _ => self.is_unplugged = true,
        }
        if (self.is_unplugged || self.silence >= longest_pause) && self.splitter.interrupt() {
            lines.push(BoardLine::Other(String::new()));
        }
    }
}
