//! PipeWire and its PulseAudio server, private to a scratch folder, with the null sinks `before` and `after`.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use super::{Process, Recording, Scratch, audio_lock, channel, eventually};

pub const PIPEWIRE_RATE: u32 = 48_000;

pub struct PipeWire<'a> {
    scratch: &'a Scratch,
    servers: Vec<Process>,
    _bus: Process,
    _lock: File,
}

/// The input and output of a spec that puts mono latticed between the two sinks, on `pulseaudio` or `pipewire`.
pub fn sink_to_sink_ends(host: &str) -> String {
    format!(
        "[input]\nkind = 'device'\nhost = '{host}'\ndevice = 'before'\nchannels = 1\n\
         [output]\nkind = 'device'\ndevice = 'after'\n"
    )
}

/// A program that can reach no server but those of `scratch`.
fn private(scratch: &Scratch, program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    let bus = format!("unix:path={}", scratch.path("bus").display());
    command.args(arguments).env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command.env("HOME", scratch.path("pipewire-home")).env("XDG_RUNTIME_DIR", scratch.path(""));
    command.env("DBUS_SESSION_BUS_ADDRESS", &bus).env("DBUS_SYSTEM_BUS_ADDRESS", &bus);
    command
}

impl<'a> PipeWire<'a> {
    pub fn start(scratch: &'a Scratch) -> Self {
        let _lock = audio_lock();
        let address = format!("--address=unix:path={}", scratch.path("bus").display());
        let _bus = Process::quiet(&mut private(scratch, "dbus-daemon", &["--session", "--nofork", &address]));
        eventually("D-Bus", || scratch.path("bus").exists().then_some(()));
        let mut pipewire = Self { scratch, servers: Vec::new(), _bus, _lock };
        pipewire.revive();
        pipewire
    }

    /// Ends the servers as a crash would.
    pub fn kill(&mut self) {
        self.servers.drain(..).for_each(|mut server| server.kill());
    }

    pub fn revive(&mut self) {
        let start = |program| Process::quiet(&mut private(self.scratch, program, &[]));
        let core = start("pipewire");
        self.await_success("pw-cli", &["info", "0"]);
        self.servers = vec![start("pipewire-pulse"), start("wireplumber"), core];
        self.await_success("pactl", &["info"]);
        for name in ["before", "after"] {
            let name = format!("sink_name={name}");
            self.await_success("pactl", &["load-module", "module-null-sink", &name, "channel_map=mono"]);
        }
        // The session manager is at work once a sink has its ports.
        eventually("the sinks", || {
            self.await_success("pw-link", &["-o"]).contains("after:monitor").then_some(())
        });
    }

    /// Tries a tool until it succeeds, and returns what it printed.
    pub fn await_success(&self, program: &str, arguments: &[&str]) -> String {
        eventually(&format!("{program} {arguments:?}"), || {
            let output = private(self.scratch, program, arguments).output().expect(program);
            output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
        })
    }

    fn pw_cat(&self, arguments: &[&str]) -> Command {
        let mut command = private(self.scratch, "pw-cat", arguments);
        command.args(["--format", "f32", "--rate", &PIPEWIRE_RATE.to_string(), "-"]);
        command
    }

    pub fn pactl(&self, arguments: &[&str]) -> String {
        self.await_success("pactl", arguments).trim().to_owned()
    }

    /// Adds a source that carries what is played into its `input_*` ports, and returns the module that holds it.
    pub fn plug(&self, name: &str, channel_map: &str) -> String {
        let settings = [format!("sink_name={name}"), format!("channel_map={channel_map}")];
        let class = "media.class=Audio/Source/Virtual";
        let module = self.pactl(&["load-module", "module-null-sink", class, &settings[0], &settings[1]]);
        self.await_port(&format!("{name}:capture"));
        module
    }

    pub fn await_port(&self, port: &str) {
        eventually(port, || self.await_success("pw-link", &["-o"]).contains(port).then_some(()));
    }

    /// The ports that are linked to `port`.
    pub fn peers(&self, port: &str) -> Vec<String> {
        let listing = self.await_success("pw-link", &["-l"]);
        let links =
            listing.lines().skip_while(|line| *line != port).skip(1).take_while(|line| line.starts_with(' '));
        links.filter_map(|line| line.split_whitespace().last()).map(String::from).collect()
    }

    /// Plays a loop into `before`, until the result is dropped.
    pub fn play(&self, signal: &[f64]) -> Process {
        self.play_into("before:playback_MONO", signal)
    }

    pub fn play_into(&self, port: &str, signal: &[f64]) -> Process {
        let name = format!("player-{}", port.replace(':', "-"));
        let arguments =
            ["--playback", "--target", "0", "--channels", "1", "-P", &format!("{{ node.name = {name} }}")];
        let mut player = Process::spawn(self.pw_cat(&arguments).stdin(Stdio::piped()));
        self.await_success("pw-link", &[&format!("{name}:output_MONO"), port]);
        let mut pipe = player.0.stdin.take().unwrap();
        let bytes: Vec<u8> = signal.iter().flat_map(|&sample| (sample as f32).to_le_bytes()).collect();
        std::thread::spawn(move || while pipe.write_all(&bytes).is_ok() {});
        player
    }

    /// Records what both sinks get, as the two channels of one stream.
    pub fn record(&self, frames: usize) -> Recording {
        self.record_ports(["before:monitor_MONO", "after:monitor_MONO"], frames)
    }

    pub fn record_ports(&self, [sent, received]: [&str; 2], frames: usize) -> Recording {
        let arguments = ["--record", "--target", "0", "--channels", "2", "-P", "{ node.name = tape }"];
        let mut recorder = Process::spawn(self.pw_cat(&arguments).stdout(Stdio::piped()));
        self.await_success("pw-link", &[sent, "tape:input_FL"]);
        self.await_success("pw-link", &[received, "tape:input_FR"]);
        // Linking rearranges the graph, which takes a moment to settle.
        let settling = PIPEWIRE_RATE as usize;
        let mut bytes = vec![0; 8 * (settling + frames)];
        recorder.0.stdout.take().unwrap().read_exact(&mut bytes).unwrap();
        recorder.kill();
        let samples: Vec<f64> = bytes[8 * settling..]
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f32::from_le_bytes(bytes).into())
            .collect();
        Recording { sent: channel(&samples, 0, 2), received: channel(&samples, 1, 2) }
    }
}
