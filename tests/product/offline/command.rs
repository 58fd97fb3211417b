//! The command: files, pipes, batches and scratch files.

use crate::support::*;

const HINT: &str = "--offline does better";

fn table(rows: impl Iterator<Item = (f64, f64)>) -> String {
    let rows = rows.enumerate().map(|(n, (time, x))| format!("{time:.4},{x:.9},note {}\n", n % 3));
    "time,x,remark\n".to_owned() + &rows.collect::<String>()
}

fn column(scratch: &Scratch, name: &str, index: usize) -> Vec<String> {
    let text = std::fs::read_to_string(scratch.path(name)).unwrap();
    text.lines().skip(1).map(|row| row.split(',').nth(index).unwrap().to_owned()).collect()
}

#[test]
fn a_file_too_long_for_memory_and_a_pipe_give_the_samples_of_the_library() {
    let scratch = Scratch::new();
    let spec = stage("highpass", "cutoff = 20; channels = [2]")
        + &stage("derivative", "passband = 500; stopband = 1500; append = true");
    scratch.write("spec.toml", &spec);
    let input = noise(1, 700_000);
    scratch.write("in.raw", input.iter().flat_map(|sample| sample.to_le_bytes()).collect::<Vec<_>>());
    let command = r#""$LATTICED" filter --offline -c spec.toml --rate 8000 --channels 2 --format f64le"#;
    scratch.shell(&format!(
        "{command} in.raw out.raw; cat in.raw | TMPDIR=. {command} - - > piped.raw; cmp out.raw piped.raw"
    ));
    let bytes = std::fs::read(scratch.path("out.raw")).unwrap();
    let output: Vec<f64> = bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
    assert_eq!(largest_difference(&output, &process_offline(&spec, 8000.0, 2, &input)), 0.0);

    let ran = scratch.shell(&format!("TMPDIR=absent {command} in.raw failed.raw || echo $?; ls -A"));
    assert!(ran.stderr.contains("scratch file in absent") && ran.stderr.contains("TMPDIR"), "{ran:?}");
    assert_eq!(ran.stdout, "74\nin.raw\nout.raw\npiped.raw\nspec.toml\n");
}

#[test]
fn a_table_keeps_its_other_columns_and_gets_a_report() {
    let scratch = Scratch::new();
    scratch.write("in.csv", table((0..2000).map(|n| (f64::from(n) / 200.0, 0.015 * f64::from(n)))));
    let ran = scratch
        .run(&["filter", "--offline", "--derivative", "10", "--report", "r.html", "in.csv", "out.csv"])
        .succeeds();
    assert!(!ran.stderr.contains("delay") && !ran.stderr.contains(HINT), "{}", ran.stderr);
    for index in [0, 2] {
        assert_eq!(column(&scratch, "out.csv", index), column(&scratch, "in.csv", index));
    }
    assert!(
        column(&scratch, "out.csv", 1).iter().all(|cell| (cell.parse::<f64>().unwrap() - 3.0).abs() < 1e-6)
    );
    assert!(std::fs::read_to_string(scratch.path("r.html")).unwrap().contains("<svg"));
}

#[test]
fn the_hint_comes_once_for_a_batch_and_never_for_a_pipe() {
    let scratch = Scratch::new();
    for name in ["a.wav", "b.wav"] {
        write_wav(&scratch.path(name), 1000, 1, &sines(&[(50.0, 0.5)], 1000.0, 6000));
    }
    assert_eq!(
        scratch.run(&["filter", "--hum", "a.wav", "b.wav", "live/"]).succeeds().stderr.matches(HINT).count(),
        1
    );
    assert!(!scratch.shell(r#"cat a.wav | "$LATTICED" filter --hum - piped.wav"#).stderr.contains(HINT));
    scratch.run(&["filter", "--offline", "--hum", "a.wav", "b.wav", "whole/"]).succeeds();
    for name in ["whole/a.wav", "whole/b.wav"] {
        assert!(rms(&read_wav(&scratch.path(name)).1[4000..]) < 0.005);
    }
}

#[test]
fn lost_rows_are_stepped_over_and_a_restart_of_time_is_a_break() {
    let scratch = Scratch::new();
    let trial = |slope: f64| {
        (0..1000)
            .filter(|n| !(400..403).contains(n))
            .map(move |n| (f64::from(n) / 200.0, slope * f64::from(n) / 200.0))
    };
    scratch.write("in.csv", table(trial(3.0).chain(trial(-7.0))));
    for passband in ["10", "auto"] {
        scratch
            .run(&["filter", "--offline", "--force", "--derivative", passband, "in.csv", "out.csv"])
            .exits(0, &["2 parts"]);
        assert_eq!(column(&scratch, "out.csv", 0), column(&scratch, "in.csv", 0));
        let speeds: Vec<f64> =
            column(&scratch, "out.csv", 1).iter().map(|cell| cell.parse().unwrap()).collect();
        assert!(largest_difference(&speeds, &[[3.0; 997], [-7.0; 997]].concat()) < 1e-6, "{passband}");
    }
}
