//! The daemon's side of the control socket.

use crossbeam_channel::Sender;
use serde::Serialize;

use super::address::Instance;
use super::messages::{Answer, Request, SampleCounts};
use super::socket::{self, Socket};
use crate::daemon::connections::{self, Protocol};
use crate::daemon::event::{Event, ask};
use crate::daemon::reload::Trigger;
use crate::failure::{Failure, Result};

struct Control(Sender<Event>);

/// A daemon that was given no name or socket runs without one rather than not at all.
pub fn serve(instance: &Instance, events: Sender<Event>) -> Result<Option<Socket>> {
    match (socket::claim(instance), instance) {
        (Ok((socket, listener)), _) => {
            connections::serve(move || Ok(listener.accept()?.0.into()), Control(events));
            Ok(Some(socket))
        }
        (Err(failure), Instance::Unnamed) => {
            tracing::warn!("{failure}; `status` and `reload` will not work unless you choose a --socket");
            Ok(None)
        }
        (Err(failure), _) => Err(failure),
    }
}

impl Protocol for Control {
    fn is_complete(&self, _line: &[u8]) -> bool {
        true
    }

    fn answer(&self, request: Option<&[u8]>) -> Vec<u8> {
        self.carry_out(request).unwrap_or_else(|Failure { cause, message }| {
            line(&Answer::<()>::Error { exit_code: cause as u8, message })
        })
    }
}

impl Control {
    fn carry_out(&self, request: Option<&[u8]>) -> Result<Vec<u8>> {
        let request = request.ok_or_else(|| Failure::usage("the request is too long"))?;
        let request = serde_json::from_slice(request).map_err(|error| {
            Failure::usage(format!(r#"expected one line such as {{"command":"status"}}: {error}"#))
        })?;
        Ok(match request {
            Request::Status => line(&Answer::Ok(ask(&self.0, Event::Inspect)?.with_levels())),
            Request::Reload => {
                line(&Answer::Ok(ask(&self.0, |reply| Event::Reload(Trigger::Asked(Some(reply))))??))
            }
            Request::Bypass { on } => line(&Answer::Ok(ask(&self.0, |done| Event::Bypass(on, done))?)),
            Request::Samples { index } => {
                let meters = ask(&self.0, Event::Inspect)?.meters;
                let [before, after] = meters.map(|meters| meters.recent(index)).unwrap_or_default();
                let mut bytes = line(&Answer::Ok(SampleCounts { before: before.len(), after: after.len() }));
                bytes.reserve_exact(size_of::<f64>() * (before.len() + after.len()));
                bytes.extend(before.iter().chain(&after).flat_map(|sample| sample.to_le_bytes()));
                bytes
            }
        })
    }
}

fn line(answer: &Answer<impl Serialize>) -> Vec<u8> {
    let mut bytes = serde_json::to_vec(answer).expect("an answer has only strings as keys");
    bytes.push(b'\n');
    bytes
}
