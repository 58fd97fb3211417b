//! Text tables through `filter`, as files and as live lines.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use crate::support::{Ran, Scratch, amplitude, db, recording, sines, write_wav};

const DOUBLE: &str = "[[stage]]\nkind = \"gain\"\nfactor = 2\n";
const APPEND: &str = "[[stage]]\nkind = \"derivative\"\nmethod = \"allpass\"\npassband = 10\nappend = true\n";

/// Filters `content` from `in.csv` to `out.csv`.
fn filter(spec: &str, content: impl AsRef<[u8]>, flags: &[&str]) -> (Ran, Vec<u8>) {
    let scratch = Scratch::new();
    scratch.write("spec.toml", spec);
    scratch.write("in.csv", content);
    let ran = scratch.run(&[&["filter", "-c", "spec.toml", "in.csv", "out.csv"], flags].concat());
    (ran, std::fs::read(scratch.path("out.csv")).unwrap_or_default())
}

fn filtered_text(spec: &str, content: &str, flags: &[&str]) -> String {
    let (ran, written) = filter(spec, content, flags);
    ran.succeeds();
    String::from_utf8(written).unwrap()
}

fn cells(text: &str) -> Vec<Vec<&str>> {
    let rows = text.lines().filter(|line| line.starts_with(|first: char| first.is_ascii_digit()));
    rows.map(|row| row.split([',', '\t', ' ']).filter(|cell| !cell.is_empty()).collect()).collect()
}

#[test]
fn a_table_as_people_save_it_changes_only_in_its_signals() {
    const CLEAN: &str = "time,Fp1 (µV),marker\n0.000,<a>,0\n0.004,<b>,7\n0.008,<c>,0\n";
    fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    }
    type Save = fn(&str) -> Vec<u8>;
    let ways: [(&str, Save); 17] = [
        ("clean", |text| text.into()),
        ("byte-order mark", |text| format!("\u{feff}{text}").into()),
        ("UTF-16", |text| utf16(&format!("\u{feff}{text}").replace(',', "\t"), u16::to_le_bytes)),
        ("UTF-16BE", |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes)),
        ("UTF-16 without a mark", |text| utf16(text, u16::to_le_bytes)),
        ("Windows-1252", |text| text.chars().map(|letter| letter as u8).collect()),
        ("CRLF", |text| text.replace('\n', "\r\n").into()),
        ("CR", |text| text.replace('\n', "\r").into()),
        ("decimal commas", |text| text.replace(',', ";").replace('.', ",").into()),
        ("quotes", |text| {
            format!("\"{}\"\n", text.trim().replace(',', "\",\"").replace('\n', "\"\n\"")).into()
        }),
        ("quoted decimal commas", |text| {
            format!("\"{}\"\n", text.trim().replace(',', "\",\"").replace('\n', "\"\n\"").replace('.', ","))
                .into()
        }),
        ("title", |text| format!("Subject 12, eyes closed\n,,\n{text}").into()),
        ("blank rows", |text| format!("\n{},,\n", text.replace('\n', "\n \n")).into()),
        ("comments", |text| text.replace('\n', "\n# a \"remark, 1\n").into()),
        ("trailing separators", |text| text.replace('\n', ",\n").into()),
        ("no final newline", |text| text.trim().into()),
        ("spaces", |text| text.replace(',', "   ").into()),
    ];
    let with = |a, b, c| CLEAN.replace("<a>", a).replace("<b>", b).replace("<c>", c);
    for (way, save) in ways {
        let (ran, written) = filter(DOUBLE, save(&with("1.250", "-3e1", "0.00006103515625")), &[]);
        assert!(ran.stderr.contains("filtering Fp1 (µV) at 250 Hz"), "{way}: {}", ran.stderr);
        assert!(
            written == save(&with("2.5", "-60", "0.0001220703125")),
            "{way}: {}",
            String::from_utf8_lossy(&written)
        );
    }
}

#[test]
fn a_gap_stays_as_it_was_written() {
    let written = filtered_text(DOUBLE, "a,b\n1,\nNaN,2\n#N/A,inf\n3,4\n", &["--rate", "100"]);
    assert_eq!(written, "a,b\n2,\nNaN,4\n#N/A,inf\n6,8\n");
}

#[test]
fn a_bad_row_is_named_by_line_and_column_and_leaves_no_output() {
    let rows = "1.5,2.5\r\n".repeat(60_000);
    let faults = [
        ("1.5,oops", "line 60002, column 2 (b): `oops` is not a number"),
        ("1.5", "line 60002, column 2 (b): the row has 1 cell, but the table has 2"),
        ("1.5,2.5,3.5", "line 60002, column 3: the row has 3 cells"),
        ("1.5,\"2.5", "line 60002, column 2 (b): a quote is never closed"),
        (&"1".repeat(1 << 21), "line 60002 is longer than 1 MiB"),
    ];
    for (row, message) in faults {
        let (ran, written) = filter(DOUBLE, format!("a,b\r\n{rows}{row}\r\n1.5,2.5\r\n"), &["--rate", "100"]);
        ran.exits(65, &["in.csv", message]);
        assert!(written.is_empty());
    }
    filter(DOUBLE, "a,b\n", &["--rate", "100"]).0.exits(65, &["no row of numbers"]);
}

#[test]
fn a_cut_off_last_row_is_a_warning() {
    for last in ["5", "5,-", "\0\0\0"] {
        let (ran, written) = filter(DOUBLE, format!("a,b\n1,2\n3,4\n{last}"), &["--rate", "100"]);
        ran.exits(0, &["line 4, is cut off"]);
        assert_eq!(written, b"a,b\n2,4\n6,8\n");
    }
}

#[test]
fn flags_settle_what_the_content_leaves_open() {
    let with = |content, flag, value| filtered_text(DOUBLE, content, &["--rate", "100", flag, value]);
    assert_eq!(with("1,5\n2,25\n", "--decimal", "comma"), "3\n4,5\n");
    assert_eq!(with("1,5\n2,05\n", "--delimiter", "comma"), "2,10\n4,10\n");
    assert_eq!(with("10,20\n1,2\n3,4\n", "--header-lines", "1"), "10,20\n2,4\n6,8\n");
    let spec = format!("{DOUBLE}channels = [\"экг\"]\n");
    let (_, written) =
        filter(&spec, b"\xdd\xca\xc3,b\n1,2\n", &["--rate", "100", "--encoding", "windows-1251"]);
    assert_eq!(written, b"\xdd\xca\xc3,b\n2,2\n");
}

#[test]
fn appended_channels_are_named_in_the_tables_own_way() {
    let json = |names| format!("# {{\"d\": {{\"column\": [{names}], \"label\": [\"A1\"]}}}}\n");
    let cases = [
        ("a;marker;\r\nuV;-;\r\n1,5;0;\r\n".to_owned(), "a;marker;a_d1;\r\nuV;-;uV/s;\r\n1,5;0;".to_owned()),
        (json("\"nSeq\", \"A1\"") + "0\t5\t\n", json("\"nSeq\", \"A1\", \"A1_d1\"") + "0\t5\t"),
        ("ECG (mV),b\n1,2\n".to_owned(), "ECG (mV),b,ECG_d1 (mV/s),b_d1\n1,2,".to_owned()),
        ("# Labels:= a\tb\n1\t2\n".to_owned(), "# Labels:= a\tb\ta_d1\tb_d1\n1\t2\t".to_owned()),
    ];
    for (content, start) in cases {
        let written = filtered_text(APPEND, &content, &["--rate", "100"]);
        assert!(written.starts_with(&start), "{written}");
        filter(DOUBLE, &written, &["--rate", "100"]).0.exits(0, &["_d1 at 100 Hz"]);
    }
    let ramp: String = (0..200).map(|n| format!("{},{}\n", f64::from(n) / 100.0, 3 * n)).collect();
    let written = filtered_text(APPEND, &format!("time,x\n{ramp}"), &[]);
    let last = cells(&written).pop().unwrap();
    assert!(
        last[..2] == ["1.99", "597"] && (last[2].parse::<f64>().unwrap() - 300.0).abs() < 3.0,
        "{last:?}"
    );
}

#[test]
fn a_new_table_holds_every_digit_and_reads_back_with_no_flag() {
    let scratch = Scratch::new();
    scratch.write("spec.toml", DOUBLE);
    let samples = sines(&[(440.0, 0.4)], 44_100.0, 2000);
    write_wav(&scratch.path("in.wav"), 44_100, 2, &samples);
    scratch.run(&["filter", "-c", "spec.toml", "in.wav", "out.csv"]).succeeds();
    scratch.run(&["filter", "-c", "spec.toml", "out.csv", "again.tsv"]).exits(0, &["ch1, ch2 at 44100 Hz"]);
    let script = "import pandas\nt = pandas.read_csv('again.tsv', sep='\\t', float_precision='round_trip')\nprint(*t.columns, *t.iloc[999])";
    let ran: Ran =
        Command::new("python3").args(["-c", script]).current_dir(scratch.path("")).output().unwrap().into();
    let [left, right] = [1998, 1999].map(|index| 4.0 * f64::from(samples[index] as f32));
    assert_eq!(ran.succeeds().stdout, format!("time_s ch1 ch2 {} {left} {right}\n", 999.0 / 44_100.0));
}

#[test]
fn labels_and_text_in_a_new_table_stay_text_in_a_spreadsheet() {
    let scratch = Scratch::new();
    scratch.write("spec.toml", DOUBLE);
    scratch.write("in.tsv", "=A1+1\t-x, y\t@z\tnote\n1,5\t2\t3\t=1+1\n2,25\t\t4\ta \"b\", c\n");
    let ran =
        scratch.run(&["filter", "-c", "spec.toml", "--rate", "2", "--to", "csv", "in.tsv", "-"]).succeeds();
    assert_eq!(
        ran.stdout,
        "time_s,'=A1+1,\"'-x, y\",'@z,note\n0,3,4,6,'=1+1\n0.5,4.5,,8,\"a \"\"b\"\", c\"\n"
    );
    filter(DOUBLE, ran.stdout, &[]).0.exits(0, &["filtering =A1+1, -x, y, @z at 2 Hz"]);
}

#[test]
fn each_line_on_a_pipe_is_answered_before_the_next_is_sent() {
    let scratch = Scratch::new();
    scratch.write("spec.toml", DOUBLE);
    let mut command = scratch.command(&["filter", "-c", "spec.toml", "--rate", "100", "-", "-"]);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut input, output) = (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()));
    let (sender, lines) = mpsc::channel();
    std::thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    let answer = || lines.recv_timeout(Duration::from_secs(30)).unwrap();
    input.write_all(b"nSeq,emg\r\n").unwrap();
    for n in 1..20 {
        write!(input, "{n},{n}.25\r\n").unwrap();
        if n == 1 {
            assert_eq!(answer(), "nSeq,emg");
        }
        assert_eq!(answer(), format!("{n},{}.5", 2 * n));
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn every_recorders_export_loses_its_hum_and_nothing_else_with_no_flag() {
    // The rate, the columns that hold signals, and a column with hum at this frequency.
    let exports = [
        ("ecg_biosppy.txt", 1000.0, 1..=1, 1, 50.02),
        ("emg_opensignals.txt", 1000.0, 3..=5, 4, 49.94),
        ("emg_timecol.txt", 1000.0, 1..=2, 1, 50.0),
        ("eeg_brainflow.tsv", 199.0, 2..=5, 2, 50.0),
        ("eeg_openbci_v6.txt", 250.0, 2..=12, 3, 59.93),
        ("eeg_muse.csv", 256.0, 2..=6, 2, 49.98),
    ];
    for (name, rate, signals, humming, hum_hz) in exports {
        let Some(path) = recording(name) else { return };
        let ran =
            Scratch::new().run(&["filter", "--hum", &path, "-"]).exits(0, &[&format!("{name}: {rate}")]);
        let original = std::fs::read_to_string(path).unwrap();
        let (before, after) = (cells(&original), cells(&ran.stdout));
        assert_eq!(before.len(), after.len(), "{name}");
        let header_lines = original.lines().count() - before.len();
        assert!(
            original.split('\n').take(header_lines).eq(ran.stdout.split('\n').take(header_lines)),
            "{name}"
        );
        for column in (1..=before[0].len()).filter(|column| !signals.contains(column)) {
            assert!(
                before.iter().zip(&after).all(|(a, b)| a[column - 1] == b[column - 1]),
                "{name}, {column}"
            );
        }
        let hum = |rows: &[Vec<&str>]| {
            let samples: Vec<f64> = rows.iter().map(|row| row[humming - 1].parse().unwrap()).collect();
            amplitude(&samples[2 * rate as usize..6 * rate as usize], hum_hz, rate)
        };
        assert!(db(hum(&after) / hum(&before)) < -10.0, "{name}");
    }
}

#[test]
fn run_takes_a_table_from_a_pipe_and_keeps_its_dialect() {
    let scratch = Scratch::new();
    let ends = "[input]\nkind = \"pipe\"\nformat = \"csv\"\nrate = 100\n[output]\nkind = \"pipe\"\n";
    scratch.write("spec.toml", format!("{ends}{DOUBLE}"));
    let input = std::fs::File::open(scratch.write("in", "a;event\r\n1,25;go\r\n3;\r\n# end")).unwrap();
    let ran = Ran::from(scratch.command(&["run", "-c", "spec.toml"]).stdin(input).output().unwrap());
    assert_eq!(ran.succeeds().stdout, "a;event\r\n2,5;go\r\n6;\r\n# end");
}

#[test]
fn alignment_moves_the_filtered_cells_and_no_others() {
    let wave = |time: f64| (std::f64::consts::TAU * time).sin();
    let rows: String =
        (0..40_000).map(|n| f64::from(n) / 100.0).map(|t| format!("{t},{}\n", wave(t))).collect();
    let spec = APPEND.replace("append = true", "");
    let written = filtered_text(&spec, &format!("time,x\n{rows}# end\n"), &["--align"]);
    assert!(written.ends_with("\n# end\n"));
    let (before, after) = (cells(&rows), cells(&written));
    assert!(before.iter().map(|row| row[0]).eq(after.iter().map(|row| row[0])));
    for row in &after[100..39_900] {
        let [time, slope] = [0, 1].map(|column| row[column].parse::<f64>().unwrap());
        assert!((slope / std::f64::consts::TAU - wave(time + 0.25)).abs() < 0.05, "{row:?}");
    }
}

#[test]
fn a_channel_is_found_without_its_unit_and_a_part_of_its_name_is_a_hint() {
    let content = "EEG Fp1,ECG (mV),REF\n1.5,2.5,3.5\n";
    let with = |name: &str| format!("{DOUBLE}\nchannels = '{name}'");
    assert!(filtered_text(&with("ecg"), content, &["--rate", "100"]).ends_with("\n1.5,5,3.5\n"));
    filter(&with("Fp1"), content, &["--rate", "100"]).0.exits(78, &["did you mean `EEG Fp1`?"]);
}

#[test]
fn what_may_be_misread_or_cannot_be_kept_draws_a_warning() {
    let row = |n: u32| {
        let (slow, event) = (if n.is_multiple_of(5) { "0.25" } else { "" }, if n == 9 { "left" } else { "" });
        format!("{},{}.5,{slow},{event}\n", f64::from(n) / 100.0, n * n % 97)
    };
    let scratch = Scratch::new();
    scratch.write("spec.toml", DOUBLE);
    scratch.write("in.csv", format!("wakati,eeg,resp,marker\n{}", (0..200).map(row).collect::<String>()));
    let words = ["column 1 is time", "resp is mostly empty", "cannot hold the words in marker"];
    scratch.run(&["filter", "-c", "spec.toml", "--rate", "100", "in.csv", "out.edf"]).exits(0, &words);
}
