//! The real binary on a real JACK server.

use std::f64::consts::TAU;

use rustix::process::Signal;

use crate::support::*;

const RATE: u32 = 48_000;
const JACK_INPUT: &str = "[input]\nkind = 'device'\nhost = 'jack'\nconnect = ['player:out']\n";
const JACK_OUTPUT: &str = "[output]\nkind = 'device'\nhost = 'jack'\nconnect = ['recorder:in']\n";

/// A ramp that f32 holds exactly, and in which no sample is silent.
fn ramp(frames: usize) -> Vec<f64> {
    (1..=frames).map(|n| n as f64 / 65_536.0).collect()
}

fn connections(probe: &JackProbe, port: &str) -> Vec<String> {
    probe.client().port_by_name(port).unwrap_or_else(|| panic!("no port {port}")).get_connections()
}

#[test]
fn hum_goes_and_a_tone_stays() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&hum_and_tone(RATE));
    let daemon = server.daemon(&scratch, &format!("{JACK_ENDS}{HUM_NOTCHES}"));
    await_hum_removed(RATE, |frames| probe.record(frames).received);
    daemon.stop().succeeds();
}

#[test]
fn a_derivative_comes_out_in_units_per_second() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&sines(&[(200.0, 0.5), (9000.0, 0.1)], RATE.into(), 4800));
    let stage = "[[stage]]\nkind = 'derivative'\npassband = 1000\nstopband = 4000\n";
    let _daemon = server.daemon(&scratch, &format!("{JACK_ENDS}{stage}"));
    probe.await_sound();
    let received = &probe.record(14_400).received[4800..];
    assert!((amplitude(received, 200.0, RATE.into()) / (0.5 * TAU * 200.0) - 1.0).abs() < 0.0101);
    assert!(db(amplitude(received, 9000.0, RATE.into()) / (0.1 * TAU * 1000.0)) < -39.9);
}

#[test]
fn no_frame_is_added_at_any_period_and_a_gap_is_silence() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let mut signal = ramp(5000);
    signal[100] = f64::NAN;
    let probe = server.probe(&signal);
    let daemon = server.daemon(&scratch, JACK_ENDS);
    for period in [256, 4096, 128] {
        probe.client().set_buffer_size(period).unwrap();
        let status = daemon.await_status("the period", |status| status["period_frames"] == period);
        assert_eq!(
            (status["latency"]["seconds"].as_f64(), status["recoveries"].as_u64()),
            (Some(0.0), Some(0))
        );
        let Recording { sent, received } = probe.record(10_000);
        let heard = sent.iter().map(|&sample| if sample.is_nan() { 0.0 } else { sample });
        assert!(heard.eq(received), "period {period}");
    }
}

#[test]
fn ports_are_named_and_connected_as_the_spec_says_and_no_further() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let spec = "[input]\nkind = 'device'\nclient = 'dehum'\nports = ['mic', 'spare', 'late']\n\
                connect = ['system:capture_2', '', 'player:out']\n\
                [output]\nkind = 'device'\nchannels = 1\ndevice = 'sys'\n";
    let daemon = server.daemon(&scratch, spec);
    daemon.await_log("player:out");
    for _ in 0..2 {
        let probe = server.probe(&[0.0]);
        eventually("the late port", || (connections(&probe, "dehum:late") == ["player:out"]).then_some(()));
        assert_eq!(connections(&probe, "dehum:mic"), ["system:capture_2"]);
        assert!(connections(&probe, "dehum:spare").is_empty());
        assert_eq!(connections(&probe, "dehum:out_1"), ["system:playback_1", "system:playback_2"]);
    }
}

#[test]
fn devices_lists_the_clients_and_a_missing_one_exits_69_with_those_present() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let run = |arguments: &[&str]| Ran::from(server.serve(&mut scratch.command(arguments)).output().unwrap());
    let listed = run(&["devices"]).succeeds();
    assert!(listed.stdout.contains("device = \"jack:system\"") && listed.stdout.contains("system:capture_1"));
    assert_eq!(listed.stderr, "");
    scratch.write("spec.toml", "[input]\nkind = 'device'\ndevice = 'jack:nothing'");
    run(&["run", "-c", "spec.toml"]).exits(69, &["no input `nothing`", "jack:system"]);
}

#[test]
fn audio_is_back_after_each_of_twenty_crashes_and_nothing_leaks() {
    let (scratch, mut server) = (Scratch::new(), JackServer::start(RATE, 256));
    let daemon = server.daemon(&scratch, &format!("{JACK_ENDS}{HUM_NOTCHES}"));
    let handles = daemon.handles();
    for _ in 0..20 {
        server.process.kill();
        server.revive(RATE, 256);
        server.probe(&hum_and_tone(RATE)).await_sound();
    }
    eventually("no more handles", || (daemon.handles() <= handles + 4).then_some(()));
    daemon.stop().succeeds();
}

#[test]
fn the_new_rate_of_a_restarted_server_redesigns_the_notches() {
    let (scratch, mut server) = (Scratch::new(), JackServer::start(RATE, 256));
    let daemon = server.daemon(&scratch, &format!("{JACK_INPUT}rate = {RATE}\n{JACK_OUTPUT}{HUM_NOTCHES}"));
    server.process.kill();
    daemon.await_log("has gone away");
    server.revive(32_000, 256);
    let probe = server.probe(&hum_and_tone(32_000));
    await_hum_removed(32_000, |frames| probe.record(frames).received);
}

#[test]
fn a_frozen_server_is_noticed_and_does_not_hold_up_a_stop() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let daemon = server.daemon(&scratch, JACK_ENDS);
    daemon.await_status("frames", |status| status["frames"].as_u64() > Some(0));
    server.process.signal(Signal::STOP);
    daemon.await_log("has stalled");
    daemon.stop().succeeds();
    server.process.signal(Signal::CONT);
}

#[test]
fn a_recording_goes_on_in_its_file_after_a_crash_and_in_the_next_at_another_rate() {
    let (scratch, mut server) = (Scratch::new(), JackServer::start(RATE, 256));
    let daemon = server.daemon(&scratch, &format!("{JACK_INPUT}[output]\nkind = 'file'\npath = 'take.wav'"));
    for (level, rate, name) in
        [(0.25, RATE, "take.wav"), (0.5, RATE, "take.wav"), (0.75, 44_100, "take-2.wav")]
    {
        server.process.kill();
        server.revive(rate, 256);
        let _probe = server.probe(&[level]);
        let marks = (level as f32).to_le_bytes().repeat(8);
        let holds_level = |bytes: Vec<u8>| bytes.windows(marks.len()).any(|window| window == marks);
        eventually("the level on disk", || {
            std::fs::read(scratch.path(name)).is_ok_and(holds_level).then_some(())
        });
    }
    daemon.stop().succeeds();
    for (name, rate, expected) in [("take.wav", RATE, &[0.25, 0.5][..]), ("take-2.wav", 44_100, &[0.75])] {
        let (format, mut levels) = read_wav(&scratch.path(name));
        levels.retain(|&level| level != 0.0);
        levels.dedup();
        assert_eq!((format.sample_rate, &levels[..]), (rate, expected));
    }
}

#[test]
fn a_file_is_played_from_its_first_frame_to_its_last_and_the_run_then_ends() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&[0.0]);
    write_wav(&scratch.path("in.wav"), RATE, 1, &ramp(20_000));
    scratch.write("spec.toml", format!("[input]\nkind = 'file'\npath = 'in.wav'\n{JACK_OUTPUT}"));
    let run = || Ran::from(server.serve(&mut scratch.command(&["run", "-c", "spec.toml"])).output().unwrap());
    let mut heard = probe.record_during(|| drop(run().succeeds())).received;
    heard.retain(|&sample| sample != 0.0);
    assert!(heard == ramp(20_000), "{} frames", heard.len());
}

#[test]
fn the_generator_is_resampled_to_the_rate_of_the_server() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&[0.0]);
    let input = "[input]\nkind = 'generator'\nrate = 11025\nchannels = 1\ntone = 1000\nharmonics = 3\n";
    let _daemon = server.daemon(&scratch, &format!("{input}{JACK_OUTPUT}{HUM_NOTCHES}"));
    await_hum_removed(RATE, |frames| probe.record(frames).received);
}

#[test]
fn connections_made_in_a_patchbay_outlive_a_reopening() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let ends = "[input]\nkind = 'device'\nhost = 'jack'\n[output]\nkind = 'device'\n";
    let (probe, _daemon) = (server.probe(&[0.5]), server.daemon(&scratch, ends));
    probe.client().connect_ports_by_name("player:out", "latticed:in_1").unwrap();
    probe.client().connect_ports_by_name("latticed:out_1", "recorder:in").unwrap();
    probe.await_sound();
    scratch.write("spec.toml", format!("{ends}device = 'nothing'"));
    scratch.run(&["reload"]).exits(69, &["no output `nothing`"]);
    probe.await_sound();
}

#[test]
fn a_second_run_spares_the_recording_of_the_first() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let first = scratch.write("take.wav", "the first take");
    let daemon = server.daemon(&scratch, &format!("{JACK_INPUT}[output]\nkind = 'file'\npath = 'take.wav'"));
    daemon.await_status("frames", |status| status["frames"] != 0);
    daemon.stop().exits(0, &["take-2.wav"]);
    assert_eq!(std::fs::read_to_string(first).unwrap(), "the first take");
    assert!(!read_wav(&scratch.path("take-2.wav")).1.is_empty());
}

#[test]
fn a_recording_beside_the_output_adds_no_frame_and_holds_what_was_heard() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let probe = server.probe(&ramp(5000));
    let outputs = format!(
        "[[output]]\nkind = 'file'\npath = 'take.wav'\n{}",
        JACK_OUTPUT.replace("[output]", "[[output]]")
    );
    let daemon =
        server.daemon(&scratch, &format!("{JACK_INPUT}{outputs}[[stage]]\nkind = 'gain'\nfactor = 2"));
    probe.await_sound();
    let Recording { sent, received } = probe.record(20_000);
    assert!(sent.iter().map(|sample| 2.0 * sample).eq(received.iter().copied()));
    daemon.stop().succeeds();
    let recorded = read_wav(&scratch.path("take.wav")).1;
    assert!(recorded.windows(received.len()).any(|window| window == received));
}

#[test]
fn a_recording_goes_on_while_an_output_device_is_away() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let outputs = "[[output]]\nkind = 'device'\ndevice = 'recorder'\nwait = true\n[[output]]\nkind = 'file'\npath = 'take.wav'";
    let daemon = server.daemon(&scratch, &format!("{JACK_INPUT}{outputs}"));
    let status = daemon.await_status("frames", |status| status["frames"].as_u64() > Some(4800));
    assert_eq!([0, 1].map(|index| status["outputs"][index]["state"].clone()), ["waiting", "running"]);
    let probe = server.probe(&[0.5]);
    daemon.await_status("the output", |status| status["outputs"][0]["state"] == "running");
    drop(probe);
    assert_eq!(daemon.status()["recoveries"], 0);
    daemon.stop().succeeds();
    assert!(read_wav(&scratch.path("take.wav")).1.len() > 4800);
}

#[test]
fn the_levels_of_many_channels_are_measured_when_asked_for() {
    let (scratch, server) = (Scratch::new(), JackServer::start(RATE, 256));
    let _probe = server.probe(&[0.25]);
    let spec = format!("{JACK_INPUT}channels = 32\n{JACK_OUTPUT}[[stage]]\nkind = 'gain'\nfactor = 2");
    let daemon = server.daemon(&scratch, &spec);
    daemon.await_status("the level", |status| status["channels"][0]["output"]["peak"] == 0.5);
}
