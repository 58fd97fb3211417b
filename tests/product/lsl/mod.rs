//! Lab Streaming Layer, between a pylsl sender and receiver in a network namespace of their own.

use std::process::Command;

use crate::support::{Ran, Scratch};

fn scenario(name: &str) {
    let scratch = Scratch::new();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/product/lsl/scenarios.py");
    let mut command = Command::new("python3");
    command.args(["-B", script, env!("CARGO_BIN_EXE_latticed"), name]).current_dir(scratch.path(""));
    // The binary is to be as blind to the user's sound servers as in any other test.
    for (variable, value) in scratch.command(&[]).get_envs().filter(|(variable, _)| *variable != "HOME") {
        match value {
            Some(value) => command.env(variable, value),
            None => command.env_remove(variable),
        };
    }
    Ran::from(command.output().unwrap()).succeeds();
}

#[test]
fn eeg_of_64_channels_loses_its_hum_but_no_sample_or_metadata_and_survives_a_restart() {
    scenario("eeg");
}

#[test]
fn a_derivative_has_its_own_unit_and_its_true_timestamps() {
    scenario("derivative");
}

#[test]
fn a_refused_reload_loses_no_sample() {
    scenario("reopening");
}

#[test]
fn a_stream_is_listed_and_chosen_by_its_keys_or_refused_with_the_reason() {
    scenario("choice");
}

#[test]
fn a_file_is_replayed_at_its_own_pace_and_a_stream_is_recorded_with_its_timestamps() {
    scenario("files");
}

#[test]
fn a_distant_senders_clock_is_mapped_to_ours_and_its_silent_death_is_noticed() {
    scenario("remote");
}

#[test]
fn lost_samples_are_seen_in_the_timestamps_and_the_hum_still_goes() {
    scenario("losses");
}

#[test]
fn an_input_drains_its_queue_and_then_waits_for_its_own_source() {
    scenario("one_source");
}

#[test]
fn the_timestamps_of_a_generator_are_even() {
    scenario("generated");
}

#[test]
fn a_reload_that_changes_the_units_loses_no_sample() {
    scenario("republished");
}

#[test]
fn without_liblsl_a_spec_says_how_to_get_it() {
    let scratch = Scratch::new();
    scratch.write(
        "spec.toml",
        "[input]\nkind = \"lsl\"\n[output]\nkind = \"none\"\n[[stage]]\nkind = \"hum\"\n",
    );
    let mut command = scratch.command(&["run", "-c", "spec.toml"]);
    let output = command.env("LATTICED_LIBLSL", scratch.path("absent.so")).output().unwrap();
    Ran::from(output).exits(69, &["absent.so", "pip install pylsl"]);
}
