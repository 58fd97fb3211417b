//! The units, as systemd judges them, and the notify protocol.

use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use crate::support::*;

const SYSTEM_UNITS: [&str; 2] = ["latticed.service", "latticed@.service"];

fn unit_text(name: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("systemd").join(name)).unwrap()
}

/// A copy of the unit that names the binary under test.
fn installed(scratch: &Scratch, name: &str) -> PathBuf {
    let text = unit_text(name).replace("/usr/bin/latticed", env!("CARGO_BIN_EXE_latticed"));
    scratch.write(name.trim_start_matches("user/"), text)
}

fn analyze(scratch: &Scratch, arguments: &[&str], unit: &str) -> Ran {
    let mut command = Command::new("systemd-analyze");
    command.args(arguments).arg(installed(scratch, unit)).env("XDG_RUNTIME_DIR", scratch.path(""));
    command.output().unwrap().into()
}

#[test]
fn systemd_has_nothing_to_say_of_the_units() {
    for (scope, unit) in [
        ("--system", SYSTEM_UNITS[0]),
        ("--system", SYSTEM_UNITS[1]),
        ("--user", "user/latticed.service"),
        ("--user", "user/latticed-microphone.service"),
    ] {
        let ran = analyze(&Scratch::new(), &[scope, "verify"], unit).succeeds();
        assert_eq!(ran.stdout + &ran.stderr, "", "{unit}");
    }
}

#[test]
fn the_system_units_are_hardened_but_may_open_a_sound_card_in_real_time() {
    for unit in SYSTEM_UNITS {
        let report = analyze(&Scratch::new(), &["security", "--offline=true", "--threshold=25"], unit)
            .succeeds()
            .stdout;
        for finding in [
            "char-alsa:rw",
            "potentially has access to hardware devices",
            "may acquire realtime",
            "with supplementary groups",
        ] {
            assert!(report.contains(finding), "no `{finding}` in {report}");
        }
    }
}

#[test]
fn the_template_differs_from_the_plain_unit_only_in_its_name_and_spec() {
    let plain = unit_text(SYSTEM_UNITS[1])
        .replace(" (%i)", "")
        .replace("%i.toml", "latticed.toml")
        .replace("%i", "default");
    assert_eq!(plain, unit_text(SYSTEM_UNITS[0]));
}

struct Manager(UnixDatagram);

impl Manager {
    fn start<'a>(scratch: &'a Scratch, spec: &str) -> (Self, Daemon<'a>) {
        let socket = UnixDatagram::bind(scratch.path("notify")).unwrap();
        scratch.write("spec.toml", spec);
        let mut command = Command::new("sh");
        command.args([
            "-c",
            "WATCHDOG_PID=$$ exec \"$0\" run -c spec.toml --socket control",
            env!("CARGO_BIN_EXE_latticed"),
        ]);
        command
            .current_dir(scratch.path(""))
            .env("NOTIFY_SOCKET", scratch.path("notify"))
            .env("WATCHDOG_USEC", "200000");
        command
            .env("JACK_NO_START_SERVER", "1")
            .env("JACK_DEFAULT_SERVER", format!("absent-{}", std::process::id()));
        (Self(socket), Daemon::spawn(scratch, &mut command))
    }

    fn next(&self, patience: Duration) -> Option<String> {
        let mut message = [0; 4096];
        self.0.set_read_timeout(Some(patience)).unwrap();
        let length = self.0.recv(&mut message).ok()?;
        Some(String::from_utf8_lossy(&message[..length]).into_owned())
    }

    /// The next message that begins with `start`.
    #[track_caller]
    fn expect(&self, start: &str) -> String {
        eventually(start, || self.next(Duration::from_secs(1)).filter(|message| message.starts_with(start)))
    }
}

#[test]
fn the_manager_hears_of_readiness_reloads_and_the_stop_and_the_watchdog_is_fed_only_by_frames() {
    let scratch = Scratch::new();
    let spec = piped_ends(1000.0, 1) + "[[stage]]\nkind = 'gain'\ndb = 0\n";
    let (manager, mut daemon) = Manager::start(&scratch, &spec);
    assert!(manager.expect("READY=1").contains("STATUS=running gain on 1 channel at 1000 Hz"));
    let stalled = Some("STATUS=stalled: the input sends no frames\n".to_owned());
    assert_eq!(manager.next(Duration::from_secs(60)), stalled);
    daemon.filter(&[0.0]);
    manager.expect("WATCHDOG=1");
    manager.expect("STATUS=running");
    assert_eq!(manager.next(Duration::from_secs(60)), stalled);
    scratch.write("spec.toml", spec + "oops = 1\n");
    assert!(manager.expect("RELOADING=1").contains("MONOTONIC_USEC="));
    assert!(manager.expect("READY=1").contains("the last reload failed"));
    daemon.stop().succeeds();
    manager.expect("STOPPING=1");
}

#[test]
#[cfg(feature = "audio")]
fn a_daemon_that_waits_for_its_server_is_ready_feeds_the_watchdog_and_logs_once() {
    let scratch = Scratch::new();
    let spec = "[input]\nkind = 'device'\nhost = 'jack'\nwait = true\n[output]\nkind = 'none'\n";
    let (manager, daemon) = Manager::start(&scratch, spec);
    assert!(manager.expect("READY=1").contains("STATUS=waiting"));
    (0..20).for_each(|_| drop(manager.expect("WATCHDOG=1")));
    let log = daemon.stop().succeeds().stderr;
    // The one entry goes on to list the devices present.
    assert_eq!(log.lines().filter(|line| !line.starts_with("  ")).count(), 1, "{log}");
}
