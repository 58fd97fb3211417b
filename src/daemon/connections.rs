//! Serves each client of a socket on its own thread, so that none can hold up another.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::OwnedFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use rustix::net::Shutdown;
use rustix::net::sockopt::{Timeout, set_socket_timeout};

/// With this many clients, a new one displaces the oldest that has not yet said what it wants.
const MOST_CLIENTS: usize = 64;
const MOST_REQUEST_BYTES: u64 = 8192;
/// How long a client may be silent, or leave its answer unread.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);

/// How the request and the answer look on one kind of socket.
pub trait Protocol: Send + Sync + 'static {
    /// Whether `request`, which ends with a whole line, is complete.
    fn is_complete(&self, request: &[u8]) -> bool;

    /// `None` stands for a request that is too long.
    fn answer(&self, request: Option<&[u8]>) -> Vec<u8>;
}

struct ServedClient {
    socket: File,
    has_asked: AtomicBool,
}

/// Serves whatever `accept` returns, for as long as the process lives.
pub fn serve(accept: impl Fn() -> std::io::Result<OwnedFd> + Send + 'static, protocol: impl Protocol) {
    let protocol = Arc::new(protocol);
    std::thread::spawn(move || {
        let mut clients: VecDeque<Weak<ServedClient>> = VecDeque::new();
        loop {
            let Ok(socket) = accept() else {
                // Out of descriptors, most likely, which trying again at once would not mend.
                std::thread::sleep(Duration::from_millis(100));
                continue;
            };
            if make_room(&mut clients) {
                let client =
                    Arc::new(ServedClient { socket: socket.into(), has_asked: AtomicBool::new(false) });
                clients.push_back(Arc::downgrade(&client));
                let protocol = protocol.clone();
                // If no thread can be had, this client is turned away.
                std::thread::Builder::new().spawn(move || client.converse(&*protocol)).ok();
            }
        }
    });
}

fn make_room(clients: &mut VecDeque<Weak<ServedClient>>) -> bool {
    clients.retain(|client| client.strong_count() > 0);
    if clients.len() < MOST_CLIENTS {
        return true;
    }
    let is_silent =
        |client: &Weak<ServedClient>| client.upgrade().is_none_or(|client| !client.has_asked.load(Relaxed));
    let Some(oldest) = clients.iter().position(is_silent) else { return false };
    if let Some(client) = clients.remove(oldest).and_then(|client| client.upgrade()) {
        rustix::net::shutdown(&client.socket, Shutdown::Both).ok();
    }
    true
}

impl ServedClient {
    /// One request and its answer. An error concerns this client alone, so nobody looks at it.
    fn converse(&self, protocol: &impl Protocol) -> std::io::Result<()> {
        set_socket_timeout(&self.socket, Timeout::Recv, Some(CLIENT_TIMEOUT))?;
        set_socket_timeout(&self.socket, Timeout::Send, Some(CLIENT_TIMEOUT))?;
        let mut reader = BufReader::new((&self.socket).take(MOST_REQUEST_BYTES));
        let mut request = Vec::new();
        while reader.read_until(b'\n', &mut request)? > 0 && !protocol.is_complete(&request) {}
        if request.is_empty() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        self.has_asked.store(true, Relaxed);
        let fits = (request.len() as u64) < MOST_REQUEST_BYTES;
        (&self.socket).write_all(&protocol.answer(fits.then_some(&request)))
    }
}
