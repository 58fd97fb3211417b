//! Whole tables, from bytes to tracks and back.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::TableSource;
use crate::failure::Result;
use crate::formats::InputOptions;
use crate::stream::{Block, Input, Output, Source, WithoutGapFrames};
use crate::track::{Role, Track};

/// The track, the samples, and what the matching sink makes of them unchanged.
fn read(content: &[u8], rate_hz: Option<f64>) -> Result<(Track, Vec<f64>, Vec<u8>)> {
    let folder = tempfile::tempdir().unwrap();
    let (from, to) = (folder.path().join("in"), folder.path().join("out"));
    std::fs::write(&from, content).unwrap();
    let mut source = TableSource::open(Input::open(&from)?, &InputOptions { rate_hz, ..Default::default() })?;
    let sink = source.matching_sink(Output::direct(&to)?, source.tracks())?;
    let mut sink = WithoutGapFrames::around(sink, source.tracks());
    let (mut block, mut samples) = (Block::default(), Vec::new());
    while source.read(&mut block)? {
        samples.extend(&block.tracks[0]);
        sink.write(&block)?;
    }
    Ok((source.tracks()[0].clone(), samples, std::fs::read(to).unwrap()))
}

/// `header`, then 300 rows, in which `~` stands for a noisy signal.
fn table(header: &str, row: impl Fn(u32) -> String) -> String {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut text = header.to_owned();
    for letter in (0..300).flat_map(|n| format!("{}\n", row(n)).chars().collect::<Vec<_>>()) {
        text += &if letter == '~' { format!("{:.2}", 200.0 * rng.f64() - 100.0) } else { letter.to_string() };
    }
    text
}

/// The rate, and a letter for each column's role.
fn shape(text: &str, rate_hz: Option<f64>) -> (f64, String) {
    let (track, _, _) = read(text.as_bytes(), rate_hz).unwrap_or_else(|failure| panic!("{failure}"));
    let letter = |role| match role {
        Role::Signal => 's',
        Role::Time => 't',
        Role::Counter => 'c',
        Role::Marker => 'm',
        Role::Text => 'x',
    };
    (track.rate_hz, track.channels.iter().map(|channel| letter(channel.role)).collect())
}

fn names(text: &str) -> Vec<String> {
    let (track, samples, _) = read(text.as_bytes(), Some(100.0)).unwrap();
    assert_eq!(samples.len(), 300 * track.channels.len());
    track.channels.iter().map(|channel| format!("{}|{}", channel.name, channel.unit)).collect()
}

fn refusal(text: &str, rate_hz: Option<f64>) -> String {
    read(text.as_bytes(), rate_hz).map(|(track, ..)| track).unwrap_err().message
}

#[test]
fn time_gives_the_rate_in_any_unit() {
    let start = 1_700_000_000_u64;
    let tables = [
        table("time,a\n", |n| format!("{},~", f64::from(n) / 250.0)),
        table("Time (ms),a\n", |n| format!("{},~", 4 * n)),
        table("micros,a\n", |n| format!("{},~", start + 4000 * u64::from(n))),
        table("t_us,a\n", |n| format!("{},~", 4000 * n)),
        table("X[s],a\n", |n| format!("{},~", f64::from(n) / 250.0)),
        table("rec_time,a\n", |n| format!("{},~", f64::from(n) / 250.0)),
        table("Время,a\n", |n| format!("{},~", f64::from(n) / 250.0)),
        table("t,a\nms,uV\n", |n| format!("{},~", 4 * n)),
        table("", |n| format!("{}.{:03},~", start + u64::from(n / 250), 4 * n % 1000)),
        table("", |n| format!("{},~", start * 1000 + 4 * u64::from(n))),
        table("timestamp,a\n", |n| format!("{},~", start * 1_000_000_000 + 4_000_000 * u64::from(n))),
        table("time,a\n", |n| format!("{},~", 45_000.0 + f64::from(n) / 250.0 / 86_400.0)),
    ];
    for text in tables {
        assert_eq!(shape(&text, None), (250.0, "ts".into()), "{}", &text[..60]);
    }
    let iso = table("when,a\n", |n| format!("2024-01-05T10:00:{:06.3}Z,~", f64::from(n) / 250.0));
    assert_eq!(shape(&iso, None), (250.0, "xs".into()));
    let physionet = table("'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n", |n| {
        format!("'0:{:06.3}',~", f64::from(n) / 250.0)
    });
    assert_eq!(
        (shape(&physionet, None), names(&physionet).remove(1)),
        ((250.0, "xs".into()), "MLII|mV".into())
    );
    assert_eq!(shape(&table("t (ms),a\n", |n| format!("{n},~")), None), (1000.0, "ts".into()));
}

#[test]
fn the_user_outranks_the_header_and_the_header_the_time_column() {
    let text = table("# sample rate: 251\ntime,a\n", |n| format!("{},~", f64::from(n) / 250.0));
    assert_eq!((shape(&text, Some(252.0)).0, shape(&text, None).0), (252.0, 251.0));
}

#[test]
fn without_names_counters_time_markers_and_text_show_in_their_values() {
    let row = |n: u32| {
        format!("{} ~ {} {} rest {} {} 0", n / 2 % 100, 2 * n % 256, u32::from(n == 77), n * n % 97, 4 * n)
    };
    assert_eq!(shape(&table("", row), Some(250.0)).1, "cscmxstm");
}

#[test]
fn a_ramp_a_step_or_a_quiet_channel_is_still_a_signal() {
    assert_eq!(shape(&table("", |n| n.to_string()), Some(100.0)).1, "s");
    assert_eq!(shape(&table("", |n| format!("{},{}", f64::from(n) / 100.0, n / 150)), None).1, "ts");
    assert_eq!(shape(&table("", |n| format!("0,{},~", 0.37 * f64::from(n))), Some(100.0)).1, "sss");
    assert_eq!(shape(&table("ramp,T7,eeg\n", |n| format!("{n},{},~", 3 * n)), Some(100.0)).1, "sss");
}

#[test]
fn names_and_units_are_found_wherever_they_stand() {
    let rows = |header| table(header, |_| "~,~".into());
    assert_eq!(names(&rows("My study, day 2, left\n\nRate,100\na,b\n")), ["a|", "b|"]);
    assert_eq!(names(&rows("a,b\nuV,mV\n")), ["a|uV", "b|mV"]);
    assert_eq!(names(&rows("Left,Right\na,b\n")), ["a|", "b|"]);
    for last in ["x,y", "A,V"] {
        let text =
            table(&format!("Subject,John,\ntime,{last}\n"), |n| format!("{},~,~", f64::from(n) / 250.0));
        assert_eq!(shape(&text, None), (250.0, "tss".into()));
    }
    assert_eq!(names(&rows("# a,b\n")), ["a|", "b|"]);
    assert_eq!(names(&rows("\"a, \"\"left\"\"\",'-b\n")), ["a, \"left\"|", "-b|"]);
    assert_eq!(names(&table("EMG (mV)  EOG [uV]\n", |_| " ~   ~".into())), ["EMG (mV)|mV", "EOG [uV]|uV"]);
    assert_eq!(names(&table("Report\n\"\"\necg\n", |_| "~".into())), ["ecg|"]);
    assert_eq!(names(&table("id,1,2\n", |_| "~,~,~".into())), ["id|", "1|", "2|"]);
    assert_eq!(names(&table("0,1,2\n", |_| "~,~,~".into())), ["0|", "1|", "2|"]);
}

#[test]
fn a_damaged_first_row_is_reported_and_not_taken_for_a_title() {
    for first in ["1.5,oops,2.5", "oops,1.5,2.5", "1.5,2.5", "#DIV/0!,x,2"] {
        let message = refusal(&table(&format!("a,b,c\n{first}\n"), |_| "~,~,~".into()), Some(100.0));
        assert!(message.contains("line 2, column"), "{message}");
    }
}

#[test]
fn text_is_reported_wherever_a_sample_or_its_time_should_be() {
    let clock = |n: u32| format!("10:00:{:06.3},~", f64::from(n) / 250.0);
    let cases = [
        (table("time,a\n", clock) + "Total,5\n", "line 302, column 1 (time): `Total` is not a time"),
        (table("ecg\nabout 1.5\n", |_| "~".into()), "line 2, column 1 (ecg)"),
        (table("oops,7,3\n", |n| format!("{n},{},5", n * n % 97)), "line 1, column 1"),
        (table("a\tb\n", |_| "~\t1\u{a0}234".into()), "line 2, column 2 (b)"),
        (table("\"Title\na,b\n", |_| "~,~".into()), "line 1: a quote is never closed"),
        ("a,b\n1,2\n3,4,5\n".to_owned(), "line 3, column 3"),
    ];
    for (text, expected) in cases {
        let message = refusal(&text, Some(250.0));
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn time_may_keep_its_points_among_decimal_commas() {
    let text = table("time;a\n", |n| format!("{};{},5", f64::from(n) / 250.0, n * n % 97));
    assert_eq!(shape(&text, None), (250.0, "ts".into()));
}

#[test]
fn a_comma_in_a_single_column_is_read_by_the_evidence() {
    assert_eq!(shape(&table("", |_| "~".into()).replace('.', ","), Some(100.0)).1, "s");
    assert_eq!(
        shape(&table("", |n| format!("{},{}", 500 + n * n % 97, 400 + n * n % 89)), Some(100.0)).1,
        "ss"
    );
}

#[test]
fn what_is_ambiguous_stops_with_the_flag_that_settles_it() {
    let cases = [
        (
            table("", |n| format!("{},{}", 500 + n * n % 97, n * n % 10)),
            "--decimal comma or --delimiter comma",
        ),
        (table("a\tb\n", |n| format!("1,{:03}\t2,500", n * n % 997)), "--decimal comma"),
        (
            table("time,a\n", |n| format!("{},~", 4 * n)),
            "0.25 Hz in s, or 250 Hz in ms, or 250000 Hz in us: give --rate",
        ),
        (
            table("# EEG sample rate: 250\n# IMU sample rate: 50\n", |_| "~".into()),
            "250 and 50 Hz: give --rate",
        ),
        (table("", |_| "~,~".into()), "no column holds the time: give --rate"),
    ];
    for (text, expected) in cases {
        let message = refusal(&text, None);
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn bare_delimiters_are_gaps_unless_the_row_lacks_its_time() {
    let frames = |text: &str| read(text.as_bytes(), Some(100.0)).unwrap().1.len() / 2;
    assert_eq!(frames("a,b\n1,2\n,\n\n3,4\n"), 3);
    assert_eq!(frames("time,b\n1,2\n,\n\n3,4\n"), 2);
}

fn valid_tables() -> Vec<Vec<u8>> {
    let clock = |n: u32| f64::from(n) / 250.0;
    let plain = table("\u{feff}Title\r\ntime;\"a\";note\r\ns;uV;-\r\n", |n| {
        format!("{};~;\"x;\ny\"\r", clock(n)).replace('.', ",")
    });
    let json = "# {\"d\": {\"column\": [\"nSeq\", \"A1\"], \"label\": [\"A1\"], \"sampling rate\": 250}}\n";
    vec![
        plain.replace('.', ",").into(),
        plain.replace('.', ",").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        table(json, |n| format!("{n}\t~\t")).into(),
        table("%Sample Rate = 250 Hz\n", |n| format!("{n}, ~, 12:00:{:06.3}", clock(n))).into(),
        table("", |n| format!(" ~  {}", clock(n))).into(),
        table("# Sampling Rate (Hz):= 250\n# Labels:= ECG\n", |_| "~".into()).into(),
    ]
}

#[test]
fn an_untouched_table_comes_back_byte_for_byte() {
    for content in valid_tables() {
        let (track, samples, written) = read(&content, None).unwrap();
        assert_eq!((track.rate_hz, samples.len() / track.channels.len()), (250.0, 300));
        assert!(written == content);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_mutated_table_is_read_or_refused_and_never_altered(
        mut content in prop::sample::select(valid_tables()),
        length in prop_oneof![0..200_usize, 0..3000_usize],
        edits in prop::collection::vec((0..400_usize, 0..3_usize, prop_oneof![any::<u8>(), prop::sample::select(&b"\",;\t \n\r#.:-e09["[..])]), 0..8),
        rate_hz in prop::option::of(Just(250.0)),
    ) {
        content.truncate(length);
        for (at, removed, byte) in edits {
            let at = at % (content.len() + 1);
            content.splice(at..content.len().min(at + removed), (removed < 2).then_some(byte));
        }
        if let Ok((track, samples, written)) = read(&content, rate_hz) {
            prop_assert!(track.rate_hz > 0.0 && samples.len() % track.channels.len() == 0);
            // Only a cut-off row may be missing. Broken UTF-16 does not survive its decoding.
            prop_assert!(content.starts_with(&written) || content.contains(&0) || content.starts_with(b"\xff\xfe"));
        }
    }
}
