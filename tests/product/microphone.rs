//! The hum-free microphone, and PipeWire's native host, on a real server.

use serde_json::Value;

use crate::support::*;

const RATE: u32 = PIPEWIRE_RATE;
const PORTS: [&str; 2] = ["mic:capture_MONO", "latticed:capture_MONO"];
const INPUT_PORT: &str = "latticed-filter:in_1";

/// The input and output that `init` writes.
fn initial_spec(scratch: &Scratch) -> String {
    let spec = scratch.run(&["init", "microphone"]).succeeds().stdout;
    spec[..spec.find("[[stage]]").unwrap()].to_owned()
}

fn await_input(server: &PipeWire, source: &str) {
    eventually(source, || (server.peers(INPUT_PORT) == [format!("{source}:capture_MONO")]).then_some(()));
}

fn make_default(server: &PipeWire, source: &str) {
    server.pactl(&["set-default-source", source]);
    eventually("the default", || (server.pactl(&["get-default-source"]) == source).then_some(()));
}

/// A busy machine may break any one recording.
fn await_no_delay(record: impl Fn() -> Recording) {
    eventually("no delay", || record().delay_frames().filter(|&frames| frames == 0));
}

#[test]
fn the_initial_spec_offers_a_microphone_that_adds_no_frame_and_loses_its_hum() {
    let scratch = Scratch::new();
    let server = PipeWire::start(&scratch);
    server.plug("mic", "mono");
    let daemon = Daemon::start(&scratch, &scratch.run(&["init", "microphone"]).stdout);
    eventually("the source", || {
        let sources = server.pactl(&["list", "sources"]);
        sources.contains("Name: latticed\n\tDescription: Hum-free microphone").then_some(())
    });
    let player = server.play_into("mic:input_MONO", &impulses(RATE as usize / 4));
    await_no_delay(|| server.record_ports(PORTS, RATE as usize / 2));
    assert_eq!(daemon.status()["latency"]["seconds"], 0.0);
    drop(player);
    scratch.write("spec.toml", initial_spec(&scratch) + HUM_NOTCHES);
    let _player = server.play_into("mic:input_MONO", &hum_and_tone(RATE));
    await_hum_removed(RATE, |frames| server.record_ports(PORTS, frames).received);
    scratch.write("second.toml", "[input]\nkind = 'generator'\n[output]\nkind = 'microphone'");
    scratch
        .run(&["run", "-c", "second.toml", "--name", "second"])
        .exits(69, &["already has a node `latticed`"]);
}

#[test]
fn it_follows_the_default_but_never_to_a_monitor_to_itself_or_to_what_it_feeds() {
    let scratch = Scratch::new();
    let server = PipeWire::start(&scratch);
    scratch.write("spec.toml", initial_spec(&scratch));
    let daemon = Daemon::spawn(&scratch, &mut scratch.command(&["run", "-c", "spec.toml"]));
    daemon.await_log("has no microphone");
    server.plug("mic", "mono");
    await_input(&server, "mic");
    server.plug("webcam", "mono");
    make_default(&server, "webcam");
    await_input(&server, "webcam");
    server.pactl(&["load-module", "module-remap-source", "master=latticed", "source_name=effect"]);
    eventually("the effect", || (!server.peers(PORTS[1]).is_empty()).then_some(()));
    for default in ["latticed", "effect"] {
        make_default(&server, default);
        let frames = daemon.status()["frames"].as_u64().map(|frames| frames + u64::from(RATE) / 2);
        daemon.await_status("more frames", |status| status["frames"].as_u64() > frames);
        assert_eq!(server.peers(INPUT_PORT), ["webcam:capture_MONO"]);
    }
}

#[test]
fn it_outlasts_an_unplug_takes_no_other_device_meanwhile_and_is_back_after_a_restart() {
    let scratch = Scratch::new();
    let mut server = PipeWire::start(&scratch);
    let module = server.plug("mic", "mono");
    let daemon =
        Daemon::start(&scratch, &initial_spec(&scratch).replace("# device = \"USB\"", "device = \"MIC\""));
    server.plug("webcam-mic", "mono");
    server.pactl(&["unload-module", &module]);
    let is_waiting =
        |status: &Value| status["waiting_for"].as_str().is_some_and(|why| why.contains("webcam-mic"));
    daemon.await_status("the loss", is_waiting);
    assert!(server.await_success("pw-link", &["-o"]).contains(PORTS[1]));
    for is_restarted in [false, true] {
        if is_restarted {
            server.kill();
            server.revive();
        }
        server.plug("mic", "mono");
        await_input(&server, "mic");
        let _player = server.play_into("mic:input_MONO", &impulses(RATE as usize / 4));
        await_no_delay(|| server.record_ports(PORTS, RATE as usize / 2));
    }
    daemon.stop().succeeds();
}

#[test]
fn between_two_devices_no_frame_is_added() {
    let scratch = Scratch::new();
    let server = PipeWire::start(&scratch);
    let _daemon = Daemon::start(&scratch, &sink_to_sink_ends("pipewire"));
    let _player = server.play(&impulses(RATE as usize / 4));
    await_no_delay(|| server.record(RATE as usize / 2));
}

#[test]
fn the_binary_starts_without_pipewire_and_says_what_a_microphone_lacks() {
    let scratch = Scratch::new();
    assert!(!scratch.shell("ldd \"$LATTICED\"").stdout.contains("pipewire"));
    scratch.write("spec.toml", "[input]\nkind = 'generator'\n[output]\nkind = 'microphone'");
    scratch.run(&["run", "-c", "spec.toml"]).exits(69, &["PipeWire is not running"]);
}
