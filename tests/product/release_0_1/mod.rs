//! What was written against release 0.1.0 keeps working. The files beside this one are frozen: the JSON and the
//! metrics are that release's own output. Add a folder for a later release, and never edit these.

mod api;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::*;

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/product/release_0_1").join(name)
}

fn fixture(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

/// Eight seconds at 1 kHz of hum and of a line that is not hum, in noise.
fn signal() -> Vec<f64> {
    let lines = sines(&[(50.0, 0.2), (150.0, 0.05), (83.0, 0.05)], 1000.0, 8000);
    lines.iter().zip(noise(1, 8000)).map(|(lines, noise)| lines + 0.01 * noise).collect()
}

fn scratch_with_inputs() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("spec.toml", fixture("spec.toml"));
    write_wav(&scratch.path("in.wav"), 1000, 1, &signal());
    let rows = signal().into_iter().map(|sample| format!("{sample:.5};{:.5}\n", -sample).replace('.', ","));
    scratch.write("in.csv", format!("left;right\n{}", rows.collect::<String>()));
    scratch
}

/// Every field of `old` is in `new` with the same type. Lists are compared as far as both go.
fn assert_fields_kept(old: &Value, new: &Value, place: &str) {
    match (old, new) {
        (Value::Null, _) => {}
        (Value::Object(old), Value::Object(new)) => {
            for (key, old) in old {
                let place = format!("{place}.{key}");
                assert_fields_kept(old, new.get(key).unwrap_or_else(|| panic!("{place} has gone")), &place);
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            assert!(old.is_empty() || !new.is_empty(), "{place} is empty");
            old.iter().zip(new).for_each(|(old, new)| assert_fields_kept(old, new, place));
        }
        _ if place.ends_with(".version") => assert_eq!(old, new, "{place}"),
        _ => assert_eq!(
            std::mem::discriminant(old),
            std::mem::discriminant(new),
            "{place} was {old}, and is {new}"
        ),
    }
}

fn assert_like_fixture(name: &str, new: &Value) {
    assert_fields_kept(&serde_json::from_str(&fixture(name)).unwrap(), new, name);
}

#[test]
fn every_key_and_every_shipped_spec_is_still_designed() {
    let shipped = std::fs::read_dir(path("config")).unwrap();
    let shipped = shipped.map(|entry| std::fs::read_to_string(entry.unwrap().path()).unwrap());
    let scratch = Scratch::new();
    for spec in fixture("specs.txt").lines().map(str::to_owned).chain(shipped) {
        scratch.write("spec.toml", &spec);
        let ran = scratch.run(&["check", "-c", "spec.toml", "--rate", "1000"]);
        assert_eq!(ran.code, Some(0), "{spec}\n{}", ran.stderr);
    }
}

/// Each line is an exit code and then the arguments.
#[test]
fn every_flag_still_gives_its_exit_code() {
    let scratch = scratch_with_inputs();
    for line in fixture("commands.txt").lines() {
        let words: Vec<&str> = line.split(' ').collect();
        let ran = scratch.run(&words[1..]);
        assert_eq!(ran.code, words[0].parse().ok(), "{line}\n{}", ran.stderr);
    }
}

#[test]
fn design_and_analyze_keep_their_json_fields() {
    let scratch = scratch_with_inputs();
    for (name, line) in [
        ("design.json", "design -c spec.toml --format json"),
        ("compare.json", "design -c spec.toml --format json --compare"),
        ("analyze.json", "analyze in.wav --json"),
    ] {
        let ran = scratch.run(&line.split(' ').collect::<Vec<_>>()).succeeds();
        assert_like_fixture(name, &serde_json::from_str(&ran.stdout).unwrap());
    }
}

#[test]
fn the_daemon_keeps_its_status_fields_and_metrics() {
    let scratch = scratch_with_inputs();
    let mut command = scratch.command(&["run", "-c", "spec.toml", "--metrics", "0"]);
    let mut daemon = Daemon::spawn(&scratch, &mut command).running();
    daemon.filter(&signal());
    scratch.run(&["reload"]).succeeds();
    daemon.filter(&signal());
    let status = daemon.await_status("the lock", |status| status["hum"]["locked"] == true);
    assert_like_fixture("status.json", &status);

    let log = daemon.log();
    let address = log.split("http://").nth(1).unwrap().split('/').next().unwrap();
    let (mut server, mut page) = (std::net::TcpStream::connect(address).unwrap(), String::new());
    server.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    server.read_to_string(&mut page).unwrap();
    for line in fixture("metrics.txt").lines() {
        assert!(page.lines().any(|other| other == line), "no `{line}`");
    }
}
