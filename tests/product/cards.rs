//! The real binary on ALSA, PulseAudio and PipeWire. `make test-vm` has the tests that need a kernel's cards.

use std::time::Duration;

use rustix::process::Signal;

use crate::support::*;

const RATE: u32 = PIPEWIRE_RATE;
const SERVER_HOSTS: [&str; 2] = ["pulseaudio", "pipewire"];

/// ALSA devices on the JACK server: `float` as it is, and `integer`, which takes no floats.
fn write_asoundrc(scratch: &Scratch) {
    let float = "pcm.float { type jack capture_ports { 0 player:out } playback_ports { 0 recorder:in } }\n";
    let integer = "pcm.integer { type lfloat slave { pcm float format FLOAT_LE } }\n";
    scratch.write(".asoundrc", format!("{float}{integer}"));
}

fn alsa_ends(device: &str, input_period: u32, output_period: u32) -> String {
    let end =
        |name, period| format!("[{name}]\nkind = 'device'\ndevice = 'alsa:{device}'\nperiod = {period}\n");
    end("input", input_period) + &end("output", output_period)
}

#[test]
fn hum_goes_on_alsa_with_float_or_integer_samples_and_unequal_periods() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&hum_and_tone(RATE));
    write_asoundrc(&scratch);
    for device in ["float", "integer"] {
        let daemon = server.daemon(&scratch, &(alsa_ends(device, 1024, 2048) + HUM_NOTCHES));
        await_hum_removed(RATE, |frames| probe.record(frames).received);
        let log = daemon.stop().succeeds().stderr;
        assert!(!log.contains("ALSA lib") && !log.contains("Jack"), "{log}");
    }
}

#[test]
fn a_converting_device_runs_at_the_rate_and_width_of_its_card_unless_the_spec_says_otherwise() {
    let (scratch, server) = (Scratch::new(), JackServer::start(44_100, 256));
    let ports: String = (0..8).map(|index| format!("{index} system:capture_1 ")).collect();
    scratch.write(
        ".asoundrc",
        format!("pcm.!default {{ type plug slave.pcm {{ type jack capture_ports {{ {ports}}} }} }}"),
    );
    for (keys, rate, channels) in
        [("", 44_100.0, 8), ("channels = 3", 44_100.0, 3), ("rate = 16000", 16_000.0, 8)]
    {
        let spec = format!("[input]\nkind = 'device'\nhost = 'alsa'\n{keys}\n[output]\nkind = 'none'");
        let daemon = server.daemon(&scratch, &spec);
        let status = daemon.await_status("frames", |status| {
            status["frames"].as_u64() > Some(4096) && !status["rate_hz"].is_null()
        });
        assert_eq!(
            (status["rate_hz"].as_f64(), status["channels"].as_array().unwrap().len()),
            (Some(rate), channels)
        );
    }
}

#[test]
fn an_integer_device_saturates_and_counts_it() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&[0.5]);
    write_asoundrc(&scratch);
    let daemon =
        server.daemon(&scratch, &(alsa_ends("integer", 1024, 1024) + "[[stage]]\nkind = 'gain'\ndb = 12"));
    daemon.await_status("clipping", |status| status["clipped"].as_u64() > Some(0));
    eventually("full scale", || {
        probe.record(1024).received.iter().all(|sample| (sample - 1.0).abs() < 1e-6).then_some(())
    });
}

#[test]
fn a_lost_alsa_device_comes_back() {
    let (scratch, mut server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&[0.5]);
    write_asoundrc(&scratch);
    let daemon = server.daemon(&scratch, &alsa_ends("float", 1024, 1024));
    probe.await_sound();
    server.process.kill();
    drop(probe);
    daemon.await_status("the loss", |status| status["state"] == "waiting");
    // The device comes back whole. Without its ports, ALSA's plugin joins and leaves the graph at each try, and jackd
    // may then stall for good if the probe joins at the same time.
    daemon.signal(Signal::STOP);
    server.revive(RATE, 256);
    let probe = server.probe(&[0.5]);
    daemon.signal(Signal::CONT);
    probe.await_sound();
}

#[test]
fn jack_feeds_another_host() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&hum_and_tone(RATE));
    write_asoundrc(&scratch);
    let ends = "[input]\nkind = 'device'\nconnect = 'player:out'\n\
                [output]\nkind = 'device'\nhost = 'alsa'\ndevice = 'FLO'\nperiod = 2048\n";
    let _daemon = server.daemon(&scratch, &format!("{ends}{HUM_NOTCHES}"));
    await_hum_removed(RATE, |frames| probe.record(frames).received);
}

#[test]
fn a_missing_device_or_server_exits_69_and_lists_the_devices_present() {
    let scratch = Scratch::new();
    write_asoundrc(&scratch);
    for keys in [
        "device = 'alsa:nothing'",
        "device = 'alsa:float'",
        "host = 'jack'",
        "host = 'pulseaudio'",
        "host = 'pipewire'",
    ] {
        scratch.write("spec.toml", format!("[input]\nkind = 'device'\n{keys}\n[output]\nkind = 'none'"));
        let log = scratch.run(&["run", "-c", "spec.toml"]).exits(69, &["alsa:integer"]).stderr;
        assert!(!log.contains("ALSA lib") && !log.contains("Cannot connect"), "{log}");
    }
    let listed = scratch.run(&["devices"]).succeeds();
    assert!(listed.stdout.contains("device = \"alsa:float\"") && listed.stderr.is_empty(), "{listed:?}");
}

#[test]
fn hum_goes_between_null_sinks_and_audio_is_back_after_a_crash() {
    for host in SERVER_HOSTS {
        let scratch = Scratch::new();
        let mut server = PipeWire::start(&scratch);
        let daemon = Daemon::start(&scratch, &(sink_to_sink_ends(host) + HUM_NOTCHES));
        let player = server.play(&hum_and_tone(RATE));
        await_hum_removed(RATE, |frames| server.record(frames).received);
        server.kill();
        drop(player);
        let frames =
            daemon.await_status("the loss", |status| status["state"] == "waiting")["frames"].as_u64();
        server.revive();
        daemon.await_status("frames", |status| status["frames"].as_u64() > frames);
        let _player = server.play(&hum_and_tone(RATE));
        await_hum_removed(RATE, |frames| server.record(frames).received);
        daemon.stop().succeeds();
    }
}

#[test]
fn a_stall_adds_no_delay_for_good() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&impulses(RATE as usize / 2));
    write_asoundrc(&scratch);
    let daemon = server.daemon(&scratch, &alsa_ends("float", 1024, 1024));
    // ALSA holds one period at the input and two at the output, and JACK adds a cycle to each.
    let await_short_delay = || {
        let is_short = |delay: &usize| *delay <= 5 * 1024 + 2 * 256;
        eventually("a short delay", || probe.record(RATE as usize).delay_frames().filter(is_short));
    };
    await_short_delay();
    daemon.signal(Signal::STOP);
    std::thread::sleep(Duration::from_millis(300));
    daemon.signal(Signal::CONT);
    await_short_delay();
    let status = daemon
        .await_status("the target", |status| status["latency"]["seconds"].as_f64() < Some(2048.0 / 48e3));
    assert_eq!(status["recoveries"], 0);
}

#[test]
fn waiting_for_a_sink_ends_when_it_appears() {
    let scratch = Scratch::new();
    let server = PipeWire::start(&scratch);
    let listed = scratch.run(&["devices"]).succeeds().stdout;
    assert!(listed.contains("device = \"pulseaudio:before.monitor\""), "{listed}");
    scratch.write(
        "spec.toml",
        "[input]\nkind = 'generator'\n[output]\nkind = 'device'\ndevice = 'late'\nwait = true",
    );
    let daemon = Daemon::spawn(&scratch, &mut scratch.command(&["run", "-c", "spec.toml"]));
    daemon.await_log("no output `late`");
    server.await_success("pactl", &["load-module", "module-null-sink", "sink_name=late"]);
    daemon.await_status("frames", |status| status["frames"].as_u64() > Some(48_000));
}

#[test]
fn a_named_sink_that_goes_is_waited_for_and_not_replaced_by_another() {
    for host in SERVER_HOSTS {
        let scratch = Scratch::new();
        let server = PipeWire::start(&scratch);
        let plug = || server.await_success("pactl", &["load-module", "module-null-sink", "sink_name=usb"]);
        let module = plug();
        let output = format!("[output]\nkind = 'device'\nhost = '{host}'\ndevice = 'usb'\nwait = true");
        let daemon = Daemon::start(&scratch, &format!("[input]\nkind = 'generator'\n{output}"));
        server.await_success("pactl", &["unload-module", module.trim()]);
        daemon.await_status("the loss", |status| status["state"] == "waiting");
        plug();
        daemon.await_status("the return", |status| status["state"] == "running");
    }
}

#[test]
fn eight_channels_keep_their_order_and_one_is_the_first() {
    let scratch = Scratch::new();
    let server = PipeWire::start(&scratch);
    server.plug("desk", "front-left,front-right,rear-left,rear-right,front-center,lfe,side-left,side-right");
    let _players = [("FL", 0.125), ("RL", 0.25), ("LFE", 0.5)]
        .map(|(position, level)| server.play_into(&format!("desk:input_{position}"), &[level; 4800]));
    for host in SERVER_HOSTS {
        for (keys, peaks) in
            [("", &[0.125, 0.0, 0.25, 0.0, 0.0, 0.5, 0.0, 0.0][..]), ("channels = 1", &[0.125])]
        {
            let spec =
                format!("[input]\nkind = 'device'\ndevice = '{host}:desk'\n{keys}\n[output]\nkind = 'none'");
            Daemon::start(&scratch, &spec).await_status(&format!("{peaks:?} on {host}"), |status| {
                let channels = status["channels"].as_array().unwrap().iter();
                channels.map(|channel| channel["input"]["peak"].as_f64()).eq(peaks.iter().copied().map(Some))
            });
        }
    }
}

#[test]
fn a_named_source_stays_when_the_default_changes_and_a_monitor_does_not_stand_in_for_it() {
    for host in SERVER_HOSTS {
        let scratch = Scratch::new();
        let server = PipeWire::start(&scratch);
        server.pactl(&["load-module", "module-null-sink", "sink_name=usb-speakers"]);
        server.await_port("usb-speakers:monitor");
        let input = format!("[input]\nkind = 'device'\nhost = '{host}'\ndevice = 'USB'\nwait = true\n");
        scratch.write("spec.toml", input + "[output]\nkind = 'none'");
        let daemon = Daemon::spawn(&scratch, &mut scratch.command(&["run", "-c", "spec.toml"]));
        daemon.await_log("no input `USB`");
        server.plug("webcam", "mono");
        server.plug("usb-mic", "mono");
        server.pactl(&["set-default-source", "usb-mic"]);
        let _player = server.play_into("usb-mic:input_MONO", &[0.25; 4800]);
        let hears_it = |status: &serde_json::Value| status["channels"][0]["input"]["peak"] == 0.25;
        daemon.await_status("the microphone", hears_it);
        server.pactl(&["set-default-source", "webcam"]);
        eventually("the default", || (server.pactl(&["get-default-source"]) == "webcam").then_some(()));
        let frames = daemon.status()["frames"].as_u64().map(|frames| frames + u64::from(RATE));
        daemon.await_status("the same microphone", |status| {
            status["frames"].as_u64() > frames && hears_it(status)
        });
    }
}

#[test]
fn a_stated_rate_is_kept_on_pipewire() {
    let scratch = Scratch::new();
    let _server = PipeWire::start(&scratch);
    let spec = "[input]\nkind = 'device'\ndevice = 'pipewire:before'\nrate = 16000\n[output]\nkind = 'none'";
    let daemon = Daemon::start(&scratch, spec);
    daemon.await_status("frames", |status| {
        status["frames"].as_u64() > Some(0) && status["rate_hz"] == 16_000.0
    });
}

#[test]
fn a_pulseaudio_stream_outlives_a_stop_and_continue() {
    let scratch = Scratch::new();
    let _server = PipeWire::start(&scratch);
    let daemon = Daemon::start(&scratch, &sink_to_sink_ends("pulseaudio"));
    let frames =
        daemon.await_status("frames", |status| status["frames"].as_u64() > Some(0))["frames"].as_u64();
    daemon.signal(Signal::STOP);
    std::thread::sleep(Duration::from_millis(150));
    daemon.signal(Signal::CONT);
    let later = frames.map(|frames| frames + 2 * u64::from(RATE));
    assert_eq!(
        daemon.await_status("more frames", |status| status["frames"].as_u64() > later)["recoveries"],
        0
    );
}

#[test]
fn pipewires_jack_library_runs_at_the_graphs_rate_and_waits_for_physical_ports() {
    let scratch = Scratch::new();
    let server = PipeWire::start(&scratch);
    server.await_success("pw-metadata", &["-n", "settings", "0", "clock.force-rate", "44100"]);
    let run = |device: &str| {
        scratch.write(
            "spec.toml",
            format!(
                "[input]\nkind = 'device'\ndevice = 'jack:{device}'\nwait = true\n[output]\nkind = 'none'"
            ),
        );
        let libraries = format!("/usr/lib/{}-linux-gnu/pipewire-0.3/jack", std::env::consts::ARCH);
        let mut command = scratch.command(&["run", "-c", "spec.toml"]);
        Daemon::spawn(&scratch, command.env("LD_LIBRARY_PATH", libraries).env_remove("JACK_DEFAULT_SERVER"))
    };
    let daemon = run("before").running();
    let status = daemon.await_status("frames", |status| status["frames"].as_u64() > Some(44_100));
    assert_eq!((status["rate_hz"].as_f64(), status["recoveries"].as_u64()), (Some(44_100.0), Some(0)));
    daemon.stop().succeeds();
    run("default").await_log("no physical input");
}
