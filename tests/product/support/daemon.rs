//! A running `latticed run`, and the ways to talk to it.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};
use serde_json::Value;

use super::{Ran, Scratch};

/// It is ended on drop.
pub struct Daemon<'a> {
    scratch: &'a Scratch,
    child: Child,
    log: tempfile::NamedTempFile,
}

/// Waits, with a limit that only a failure reaches, until `probe` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The input and output of a spec for [`Daemon::filter`].
pub fn piped_ends(rate: f64, channels: usize) -> String {
    format!(
        "[input]\nkind = 'pipe'\nformat = 'f64le'\nrate = {rate}\nchannels = {channels}\n\
         [output]\nkind = 'pipe'\nformat = 'f64le'\n"
    )
}

impl<'a> Daemon<'a> {
    /// Runs `spec`, saved as `spec.toml`, and waits until its input and outputs are open.
    pub fn start(scratch: &'a Scratch, spec: &str) -> Self {
        scratch.write("spec.toml", spec);
        Self::spawn(scratch, &mut scratch.command(&["run", "-c", "spec.toml"])).running()
    }

    /// Starts `command` with pipes as its standard input and output.
    pub fn spawn(scratch: &'a Scratch, command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(File::create(log.path()).unwrap());
        Self { scratch, child: command.spawn().unwrap(), log }
    }

    pub fn running(mut self) -> Self {
        eventually("the daemon to run", || {
            assert!(self.child.try_wait().unwrap().is_none(), "it has ended: {}", self.log());
            let ran = self.scratch.run(&["status", "--json"]);
            serde_json::from_str::<Value>(&ran.stdout)
                .ok()
                .filter(|status| matches!(status["state"].as_str(), Some("running" | "stalled")))
        });
        self
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&self.scratch.run(&["status", "--json"]).succeeds().stdout).unwrap()
    }

    #[track_caller]
    pub fn await_status(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || Some(self.status()).filter(&holds))
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    #[track_caller]
    pub fn await_log(&self, words: &str) {
        eventually(words, || self.log().contains(words).then_some(()));
    }

    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn resident_kib(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmRSS")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    /// How many files and threads it has open.
    pub fn handles(&self) -> usize {
        let count =
            |folder| std::fs::read_dir(format!("/proc/{}/{folder}", self.child.id())).unwrap().count();
        count("fd") + count("task")
    }

    /// Sends samples through [`piped_ends`], and returns as many.
    pub fn filter(&mut self, samples: &[f64]) -> Vec<f64> {
        self.exchange(samples, samples.len())
    }

    pub fn exchange(&mut self, samples: &[f64], samples_back: usize) -> Vec<f64> {
        let (stdin, stdout) = (self.child.stdin.as_mut().unwrap(), self.child.stdout.as_mut().unwrap());
        let sent: Vec<u8> = samples.iter().flat_map(|sample| sample.to_le_bytes()).collect();
        let mut received = vec![0; 8 * samples_back];
        std::thread::scope(|scope| {
            scope.spawn(|| stdin.write_all(&sent).unwrap());
            stdout.read_exact(&mut received).unwrap();
        });
        received.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect()
    }

    /// Waits for it to end by itself.
    pub fn ended(mut self) -> Ran {
        let status = eventually("the daemon to end", || self.child.try_wait().unwrap());
        let mut stdout = Vec::new();
        self.child.stdout.take().unwrap().read_to_end(&mut stdout).unwrap();
        Ran { code: status.code(), stdout: String::from_utf8_lossy(&stdout).into_owned(), stderr: self.log() }
    }

    pub fn stop(self) -> Ran {
        self.signal(Signal::TERM);
        self.ended()
    }
}

impl Drop for Daemon<'_> {
    fn drop(&mut self) {
        end(&mut self.child);
    }
}

/// Asks first: a JACK client that is killed stalls its server, and a server leaves its shared memory behind.
pub fn end(child: &mut Child) {
    for round in 0..300 {
        if child.try_wait().is_ok_and(|status| status.is_some()) {
            return;
        }
        if round == 0 {
            rustix::process::kill_process(Pid::from_child(child), Signal::TERM).ok();
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    child.kill().ok();
    child.wait().ok();
}
