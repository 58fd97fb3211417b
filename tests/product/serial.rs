//! A board on a pseudo-terminal.

use std::ffi::CStr;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::{Duration, Instant};

use crate::support::*;

/// The board's side of the port `port` in the scratch folder, which is unplugged on drop.
struct Board(File);

impl Board {
    fn plug(scratch: &Scratch) -> Self {
        let master =
            File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open("/dev/ptmx").unwrap();
        let mut name = [0u8; 64];
        // SAFETY: the descriptor is open, and the buffer is as long as is stated.
        let failed = unsafe {
            libc::unlockpt(master.as_raw_fd())
                | libc::ptsname_r(master.as_raw_fd(), name.as_mut_ptr().cast(), name.len())
        };
        assert_eq!(failed, 0);
        let name = CStr::from_bytes_until_nul(&name).unwrap().to_str().unwrap();
        std::os::unix::fs::symlink(name, scratch.path("port")).unwrap();
        Self(master)
    }

    /// Waits until latticed has set the port to raw mode and 57,600 baud.
    fn await_reader(&self) {
        eventually("the port's settings", || {
            // SAFETY: `termios` is plain integers, and the descriptor is open.
            unsafe {
                let mut settings: libc::termios = std::mem::zeroed();
                libc::tcgetattr(self.0.as_raw_fd(), &mut settings);
                (settings.c_lflag & libc::ECHO == 0 && libc::cfgetospeed(&settings) == libc::B57600)
                    .then_some(())
            }
        });
    }

    fn print(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).unwrap();
    }

    fn unplug(self, scratch: &Scratch) {
        std::fs::remove_file(scratch.path("port")).unwrap();
    }
}

fn start<'a>(scratch: &'a Scratch, rest: &str) -> Daemon<'a> {
    scratch.write(
        "spec.toml",
        format!("[input]\nkind = 'serial'\npath = 'port'\nbaud = 57600\nrate = 250\n{rest}"),
    );
    Daemon::spawn(scratch, &mut scratch.command(&["run", "-c", "spec.toml"]))
}

#[test]
fn labels_name_the_channels_bad_lines_are_gaps_and_a_recording_goes_on_through_an_unplug() {
    let scratch = Scratch::new();
    let outputs =
        ["csv", "edf"].map(|kind| format!("[[output]]\nkind = 'file'\npath = 'take.{kind}'\n")).concat();
    let daemon = start(&scratch, &format!("wait = true\n{outputs}"));
    daemon.await_log("it is not there");
    let lines = |from: u32| (from..from + 20).map(|n| format!("ecg:{n},emg:-{n}\r\n")).collect::<String>();
    for (round, frames) in [(1, 44), (2, 88)] {
        let mut board = Board::plug(&scratch);
        board.await_reader();
        board.print(&format!(
            "g:7\r\nHeart monitor v2\r\n{}!\r\necg:5\r\nboot\r\n{}ecg:9,emg:1",
            lines(100 * round),
            lines(100 * round + 20)
        ));
        daemon.await_status("the lines", |status| status["frames"].as_u64() >= Some(frames - 1));
        rustix::fs::fcntl_setfl(&board.0, rustix::fs::OFlags::NONBLOCK).unwrap();
        assert!(board.0.read(&mut [0]).is_err(), "something was echoed to the board");
        board.unplug(&scratch);
        let status = daemon.await_status("the loss", |status| status["state"] == "waiting");
        assert_eq!(
            (status["frames"].as_u64(), status["missing_frames"].as_u64()),
            (Some(frames), Some(4 * u64::from(round)))
        );
    }
    daemon.stop().succeeds();
    scratch.python(
        "import numpy as np, pyedflib
table = np.genfromtxt('take.csv', delimiter=',', names=True)
gap = [np.nan]
sent = np.concatenate([np.r_[n:n + 20, gap * 3, n + 20:n + 40, gap] for n in (100, 200)])
assert np.array_equal(table['ecg'], sent, equal_nan=True) and np.array_equal(table['emg'], -sent, equal_nan=True)
edf = pyedflib.EdfReader('take.edf')
ecg, (onsets, durations, _) = edf.readSignal(0), edf.readAnnotations()
resumed = np.argmax(ecg == 200) / 250
assert edf.getSignalLabels() == ['ecg', 'emg'] and np.allclose([onsets[1], durations[1]], [43 / 250, resumed - 43 / 250])",
    );
}

#[test]
fn a_loop_that_runs_three_per_cent_slow_is_measured() {
    const TRUE_HZ: f64 = 242.5;
    // The board here is a thread, which a busy machine can hold up for the whole of one measurement.
    eventually("a measurement", || {
        let scratch = Scratch::new();
        let mut board = Board::plug(&scratch);
        let daemon = start(&scratch, "[output]\nkind = 'none'");
        board.await_reader();
        let started = Instant::now();
        for n in (0u32..).take_while(|n| n % 50 != 0 || !daemon.log().contains("running")) {
            std::thread::sleep(
                Duration::from_secs_f64(f64::from(n) / TRUE_HZ).saturating_sub(started.elapsed()),
            );
            board.print("512\n");
        }
        daemon.status()["rate_hz"].as_f64().filter(|hz| (hz / TRUE_HZ - 1.0).abs() < 1e-3)
    });
}

#[test]
fn an_absent_port_exits_69_and_a_file_78() {
    let scratch = Scratch::new();
    start(&scratch, "[output]\nkind = 'none'").ended().exits(69, &["port", "it is not there"]);
    scratch.write("port", "512\n");
    start(&scratch, "[output]\nkind = 'none'").ended().exits(78, &["no serial port"]);
    assert!(scratch.run(&["devices"]).stdout.contains("kind = \"serial\""));
}
