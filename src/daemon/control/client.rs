//! Finds a running daemon and talks to it.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::address::{DEFAULT_NAME, Instance, file_name, folders, is_foreign};
use super::messages::{Answer, Request, SampleCounts};
use super::socket::is_live;
use crate::daemon::status::Status;
use crate::failure::{Cause, Failure, Result};

const PATIENCE: Duration = Duration::from_secs(5);
/// A reload may have to design, and to open devices twice.
const PATIENCE_FOR_RELOAD: Duration = Duration::from_secs(80);
/// More than the longest spec and the most channels need.
const MOST_ANSWER_BYTES: u64 = 32 << 20;

pub struct ControlClient {
    socket: PathBuf,
}

/// The latest samples of one channel, over the same frames.
#[derive(Default)]
pub struct Recent {
    /// Empty for an appended channel.
    pub before: Vec<f64>,
    pub after: Vec<f64>,
}

impl ControlClient {
    /// With no name given, the daemon called `default` is meant, or else the only one that is running.
    pub fn find(instance: &Instance) -> Result<Self> {
        let name = match instance {
            Instance::At(path) => return Ok(Self { socket: path.clone() }),
            Instance::Named(name) => name,
            Instance::Unnamed => DEFAULT_NAME,
        };
        let folders: Vec<PathBuf> = folders().into_iter().filter(|folder| !is_foreign(folder)).collect();
        if let Some(socket) =
            folders.iter().map(|folder| folder.join(file_name(name))).find(|path| is_live(path))
        {
            return Ok(Self { socket });
        }
        let files = folders.iter().flat_map(|folder| folder.read_dir().into_iter().flatten().flatten());
        let is_socket = |path: &PathBuf| path.extension().is_some_and(|extension| extension == "sock");
        let mut live: Vec<PathBuf> =
            files.map(|file| file.path()).filter(|path| is_socket(path) && is_live(path)).collect();
        live.sort();
        let names = list(live.iter().filter_map(|path| path.file_stem().map(Path::new)));
        Err(match (instance, &live[..]) {
            (_, []) => Failure::unavailable(format!(
                "no daemon is running (looked in {}): start one with `latticed run`",
                list(folders.iter().map(PathBuf::as_path))
            )),
            (Instance::Unnamed, [only]) => return Ok(Self { socket: only.clone() }),
            (Instance::Unnamed, _) => {
                Failure::usage(format!("several daemons are running: use --name with one of {names}"))
            }
            _ => Failure::unavailable(format!("no daemon is called `{name}`; running: {names}")),
        })
    }

    pub fn status(&self) -> Result<Status> {
        Ok(self.ask(&Request::Status, PATIENCE)?.0)
    }

    /// Returns once the new spec is in force, or with the daemon's reason for refusing it.
    pub fn reload(&self) -> Result<()> {
        self.ask(&Request::Reload, PATIENCE_FOR_RELOAD).map(|((), _)| ())
    }

    pub fn bypass(&self, on: bool) -> Result<()> {
        self.ask(&Request::Bypass { on }, PATIENCE).map(|((), _)| ())
    }

    pub fn recent(&self, index: usize) -> Result<Recent> {
        let (counts, bytes): (SampleCounts, _) = self.ask(&Request::Samples { index }, PATIENCE)?;
        let mut samples = bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes));
        let before = samples.by_ref().take(counts.before).collect();
        Ok(Recent { before, after: samples.take(counts.after).collect() })
    }

    /// The answer, and the bytes that follow it.
    fn ask<T: DeserializeOwned>(&self, request: &Request, patience: Duration) -> Result<(T, Vec<u8>)> {
        let exchange = || {
            let mut stream = UnixStream::connect(&self.socket)?;
            stream.set_read_timeout(Some(patience))?;
            stream.write_all(format!("{}\n", serde_json::to_string(request)?).as_bytes())?;
            let (mut reader, mut line, mut rest) =
                (BufReader::new(stream.take(MOST_ANSWER_BYTES)), Vec::new(), Vec::new());
            reader.read_until(b'\n', &mut line)?;
            reader.read_to_end(&mut rest)?;
            Ok((serde_json::from_slice(&line)?, rest))
        };
        match exchange().map_err(|error| self.unreachable(&error, patience))? {
            (Answer::Ok(value), rest) => Ok((value, rest)),
            (Answer::Error { exit_code, message }, _) => {
                let causes =
                    [Cause::Usage, Cause::BadData, Cause::NoInput, Cause::Unavailable, Cause::BadSpec];
                let cause = causes.into_iter().find(|&cause| cause as u8 == exit_code);
                Err(Failure::new(cause.unwrap_or(Cause::Io), message))
            }
        }
    }

    fn unreachable(&self, error: &std::io::Error, patience: Duration) -> Failure {
        let reason = match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => "none is running there".to_owned(),
            ErrorKind::PermissionDenied => "only the socket's owner and group may use it".to_owned(),
            ErrorKind::WouldBlock | ErrorKind::TimedOut => format!("no answer in {} s", patience.as_secs()),
            ErrorKind::UnexpectedEof => "it hung up".to_owned(),
            _ => error.to_string(),
        };
        Failure::unavailable(format!("cannot reach the daemon at {}: {reason}", self.socket.display()))
    }
}

fn list<'a>(paths: impl Iterator<Item = &'a Path>) -> String {
    paths.map(|path| path.display().to_string()).collect::<Vec<_>>().join(", ")
}
