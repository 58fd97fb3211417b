//! A JACK server without hardware, and clients that play into it and record from it.

use std::ffi::{CStr, CString, c_char};
use std::fs::File;
use std::process::Command;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use jack::{AsyncClient, AudioIn, AudioOut, Client, ClientOptions, Control, ProcessScope, jack_sys};

use super::{Daemon, Process, Recording, Scratch, audio_lock, eventually};

/// Always the same, under the lock: JACK has room for 8 names, and a server that is killed never gives its back.
const SERVER_NAME: &CStr = c"latticed-tests";

/// The input and output of a spec that puts mono latticed between the two ports of a [`JackProbe`].
pub const JACK_ENDS: &str = "[input]\nkind = 'device'\nhost = 'jack'\nconnect = ['player:out']\n\
                             [output]\nkind = 'device'\nhost = 'jack'\nconnect = ['recorder:in']\n";

/// It waits up to 2 s for its slowest client, so a busy machine delays frames but loses none.
pub struct JackServer {
    pub process: Process,
    _lock: File,
}

/// Plays a loop at `player:out`, and records it beside what arrives at `recorder:in` in the same cycle.
pub struct JackProbe {
    recorder: JackClient,
    _player: JackClient,
    tape: Arc<Tape>,
}

/// Empty while nothing is being recorded.
type Tape = Mutex<Option<Recording>>;

pub struct JackClient {
    client: AsyncClient<Xruns, Cycle>,
    xruns: Arc<AtomicU64>,
}

struct Cycle(Box<dyn FnMut(&ProcessScope) + Send>);

struct Xruns(Arc<AtomicU64>);

impl JackServer {
    pub fn start(rate: u32, period: u32) -> Self {
        let _lock = audio_lock();
        Self { process: launch(rate, period), _lock }
    }

    /// Starts it again after `process.kill()`.
    pub fn revive(&mut self, rate: u32, period: u32) {
        self.process = launch(rate, period);
    }

    /// Points a command at this server.
    pub fn serve<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.env("JACK_DEFAULT_SERVER", SERVER_NAME.to_str().unwrap())
    }

    /// As [`Daemon::start`], on this server.
    pub fn daemon<'a>(&self, scratch: &'a Scratch, spec: &str) -> Daemon<'a> {
        scratch.write("spec.toml", spec);
        Daemon::spawn(scratch, self.serve(&mut scratch.command(&["run", "-c", "spec.toml"]))).running()
    }

    /// A client that is not active yet.
    pub fn client(&self, name: &str) -> Client {
        eventually("a JACK client", || open_client(name))
    }

    pub fn probe(&self, signal: &[f64]) -> JackProbe {
        let (player, recorder) = (self.client("player"), self.client("recorder"));
        let mut out = player.register_port("out", AudioOut::default()).unwrap();
        let (signal, mut indices) = (signal.to_vec(), (0..signal.len()).cycle());
        let _player = JackClient::activate(player, move |scope| {
            out.as_mut_slice(scope).fill_with(|| signal[indices.next().unwrap()] as f32);
        });
        let [sent, received] =
            ["sent", "in"].map(|name| recorder.register_port(name, AudioIn::default()).unwrap());
        let tape = Arc::<Tape>::default();
        let theirs = tape.clone();
        let recorder = JackClient::activate(recorder, move |scope| {
            if let Some(frames) = &mut *theirs.lock().unwrap() {
                frames.sent.extend(sent.as_slice(scope).iter().copied().map(f64::from));
                frames.received.extend(received.as_slice(scope).iter().copied().map(f64::from));
            }
        });
        recorder.client().connect_ports_by_name("player:out", "recorder:sent").unwrap();
        JackProbe { recorder, _player, tape }
    }
}

fn launch(rate: u32, period: u32) -> Process {
    let mut command = Command::new("jackd");
    command.args(["-n", SERVER_NAME.to_str().unwrap(), "--realtime", "--sync", "--timeout", "200"]);
    command.args(["-d", "dummy", "-r", &rate.to_string(), "-p", &period.to_string()]);
    let process = Process::quiet(command.env("JACK_NO_AUDIO_RESERVATION", "1"));
    eventually("jackd", || open_client("first"));
    process
}

/// The `jack` crate can name a server only through the environment, which the tests' threads share.
fn open_client(name: &str) -> Option<Client> {
    type Open = unsafe extern "C" fn(*const c_char, u32, *mut u32, ...) -> *mut jack_sys::jack_client_t;
    let library = jack_sys::library().expect("libjack is installed");
    jack::set_logger(jack::LoggerType::None);
    let (name, options) =
        (CString::new(name).unwrap(), ClientOptions::NO_START_SERVER | ClientOptions::SERVER_NAME);
    // SAFETY: `Open` is the signature in jack.h, where `JackServerName` adds one string argument.
    unsafe {
        let open = library.get::<Open>(b"jack_client_open").unwrap();
        let client = open(name.as_ptr(), options.bits(), &mut 0, SERVER_NAME.as_ptr());
        (!client.is_null()).then(|| Client::from_raw(client))
    }
}

impl JackProbe {
    pub fn client(&self) -> &Client {
        self.recorder.client()
    }

    pub fn record_during(&self, work: impl FnOnce()) -> Recording {
        *self.tape.lock().unwrap() = Some(Recording::default());
        work();
        self.tape.lock().unwrap().take().unwrap()
    }

    /// The next `frames` frames.
    pub fn record(&self, frames: usize) -> Recording {
        let is_full =
            || self.tape.lock().unwrap().as_ref().filter(|tape| tape.sent.len() >= frames).map(drop);
        let mut recording = self.record_during(|| eventually("frames from JACK", is_full));
        recording.sent.truncate(frames);
        recording.received.truncate(frames);
        recording
    }

    /// Waits until something other than silence arrives.
    pub fn await_sound(&self) {
        eventually("sound", || self.record(256).received.iter().any(|&sample| sample != 0.0).then_some(()));
    }

    /// The xruns that the server has announced since the probe began.
    #[allow(dead_code, reason = "only the benchmarks count xruns")]
    pub fn xruns(&self) -> u64 {
        self.recorder.xruns()
    }
}

impl JackClient {
    pub fn activate(client: Client, cycle: impl FnMut(&ProcessScope) + Send + 'static) -> Self {
        let xruns = Arc::<AtomicU64>::default();
        Self { client: client.activate_async(Xruns(xruns.clone()), Cycle(Box::new(cycle))).unwrap(), xruns }
    }

    pub fn client(&self) -> &Client {
        self.client.as_client()
    }

    /// The xruns that the server has announced since the client became active.
    pub fn xruns(&self) -> u64 {
        self.xruns.load(Relaxed)
    }
}

impl jack::ProcessHandler for Cycle {
    fn process(&mut self, _: &Client, scope: &ProcessScope) -> Control {
        self.0(scope);
        Control::Continue
    }
}

impl jack::NotificationHandler for Xruns {
    fn xrun(&mut self, _: &Client) -> Control {
        self.0.fetch_add(1, Relaxed);
        Control::Continue
    }
}
