//! `latticed filter` beside other programs, file to file.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::support::{print_header, print_row, run};
use crate::workload::{
    AUDIO_RATE_HZ, Filter, assert_same, latticed, noise, notch_spec, temporary_folder, write_spec,
};

const CSV_RATE_HZ: u32 = 1000;
const CSV_CHANNELS: usize = 8;

pub fn wav() {
    print_header(
        "WAV to WAV, 32-bit float at 48 kHz: CPU seconds of the whole process (multiple of latticed's)",
        &["Channels x notches", "Length", "latticed", "sox", "ffmpeg", "CamillaDSP"],
    );
    // CamillaDSP gets the size of chunk that it is quickest with.
    for (channels, notches, seconds, chunk_frames) in [(2, 40, 60, 4096), (64, 8, 5, 256)] {
        let (filter, folder) = (Filter::notches(notches, AUDIO_RATE_HZ), temporary_folder());
        let [input, outputs @ ..] = ["in", "latticed", "sox", "ffmpeg", "camilladsp"]
            .map(|name| folder.path().join(name).with_extension("wav"));
        write_wav(&input, channels, seconds * AUDIO_RATE_HZ as usize);
        let commands = [
            filter_command(&filter.spec, &input, &outputs[0]),
            sox_command(&filter, &input, &outputs[1]),
            ffmpeg_command(&filter, channels, &input, &outputs[2]),
            camilladsp_command(&filter, channels, chunk_frames, &input, &outputs[3]),
        ];
        let [ours, theirs @ ..] = best_in_turns(commands, &outputs, 5);
        for output in &outputs[1..] {
            assert_same(&output.to_string_lossy(), read_wav(&outputs[0]), read_wav(output), 1e-5);
        }
        let ours_cells = [format!("{channels} x {notches}"), format!("{seconds} s"), format!("{ours:.3}")];
        let theirs = theirs.map(|seconds| format!("{seconds:.3} ({:.1}x)", seconds / ours));
        print_row(&[ours_cells, theirs].concat());
    }
}

pub fn csv() {
    let (filter, folder) = (Filter::notches(8, CSV_RATE_HZ), temporary_folder());
    let [input, outputs @ ..] = ["in.csv", "latticed.csv", "pandas.csv"].map(|name| folder.path().join(name));
    write_csv(&input, 100);
    let mut pandas = Command::new("python3");
    pandas
        .args([crate::workload::PEERS_SCRIPT, "pandas", &format!("{:?}", filter.sos)])
        .args([&input, &outputs[1]]);
    let [ours, theirs] =
        best_in_turns([filter_command(&filter.spec, &input, &outputs[0]), pandas], &outputs, 2);
    assert_same("pandas", read_csv(&outputs[0]), read_csv(&outputs[1]), 1e-5);
    print_header(
        "CSV to CSV: CPU seconds of the whole process (multiple of latticed's)",
        &["File", "latticed", "pandas with scipy"],
    );
    let file = format!("{:.0} MB, {CSV_CHANNELS} channels x 8 notches", megabytes(&input));
    print_row(&[file, format!("{ours:.2}"), format!("{theirs:.2} ({:.1}x)", theirs / ours)]);
}

pub fn memory() {
    print_header(
        "`filter` with 8 notches on a file of 100 MB and of 1 GB: peak memory, and CPU seconds for each GB",
        &["File", "MB at 100 MB", "MB at 1 GB", "s/GB at 100 MB", "s/GB at 1 GB"],
    );
    let measure = |what: &str, extension: &str, write: &dyn Fn(&Path, usize)| {
        let [short, long] = [100, 1000].map(|size| {
            let folder = temporary_folder();
            let [input, output] =
                ["in", "out"].map(|name| folder.path().join(name).with_extension(extension));
            write(&input, size);
            let mut command = filter_command(&notch_spec(8), &input, &output);
            let peak_bytes = run(&mut command).peak_bytes;
            std::fs::remove_file(&output).expect("an output");
            let [seconds] = best_in_turns([command], &[output], 2);
            [peak_bytes as f64 / 1e6, 1e3 * seconds / megabytes(&input)]
        });
        let figures = [short[0], long[0], short[1], long[1]].map(|figure| format!("{figure:.1}"));
        print_row(&[&[what.to_owned()], &figures[..]].concat());
    };
    let wav = |path: &Path, channels: u16, megabytes: usize| {
        let frames = megabytes * 1_000_000 / size_of::<f32>() / usize::from(channels);
        // Tenths of a second fill EDF's records.
        write_wav(path, channels, frames.next_multiple_of(AUDIO_RATE_HZ as usize / 10));
    };
    for channels in [2, 384] {
        measure(&format!("WAV, {channels} channels"), "wav", &|path, size| wav(path, channels, size));
    }
    measure("EDF, 64 channels", "edf", &|path, size| {
        let floats = path.with_extension("wav");
        // EDF's samples take half the room.
        wav(&floats, 64, 2 * size);
        run(&mut filter_command(&notch_spec(1), &floats, path));
    });
    measure(&format!("CSV, {CSV_CHANNELS} channels"), "csv", &write_csv);
}

/// The least CPU seconds of each command. None has to free the pages of an earlier output.
fn best_in_turns<const N: usize>(
    mut commands: [Command; N],
    outputs: &[impl AsRef<Path>; N],
    rounds: usize,
) -> [f64; N] {
    let mut best = [f64::INFINITY; N];
    for round in 0..rounds {
        for index in 0..N {
            if round > 0 {
                std::fs::remove_file(&outputs[index]).expect("an output");
            }
            best[index] = best[index].min(run(&mut commands[index]).cpu_seconds);
        }
    }
    best
}

fn filter_command(spec: &str, input: &Path, output: &Path) -> Command {
    let mut command = latticed();
    let spec = write_spec(input.parent().expect("a folder"), spec);
    command.args(["filter", "-c"]).args([&spec, input, output]);
    command
}

fn sox_command(filter: &Filter, input: &Path, output: &Path) -> Command {
    let mut command = Command::new("sox");
    command.args(["-V1", "--single-threaded"]).args([input, output]);
    for row in &filter.sos {
        command.arg("biquad").args(row.map(|coefficient| coefficient.to_string()));
    }
    command
}

fn ffmpeg_command(filter: &Filter, channels: u16, input: &Path, output: &Path) -> Command {
    let biquad = |[b0, b1, b2, _, a1, a2]: &[f64; 6]| {
        format!("biquad=b0={b0}:b1={b1}:b2={b2}:a0=1:a1={a1}:a2={a2}:precision=f64")
    };
    // Its biquad silently passes channels that have no name, so they are given names.
    let names = format!("channelmap=channel_layout={:#x}", u64::MAX >> (64 - channels));
    let chain = filter.sos.iter().map(biquad).fold(names, |chain, biquad| format!("{chain},{biquad}"));
    let mut command = Command::new("ffmpeg");
    command.args(["-nostdin", "-v", "error", "-filter_threads", "1", "-i"]).arg(input);
    command.args(["-af", &chain, "-c:a", "pcm_f32le"]).arg(output);
    command
}

fn camilladsp_command(
    filter: &Filter,
    channels: u16,
    chunk_frames: usize,
    input: &Path,
    output: &Path,
) -> Command {
    let biquads = filter.sos.iter().enumerate().map(|(index, [b0, b1, b2, _, a1, a2])| {
        let parameters = json!({"type": "Free", "b0": b0, "b1": b1, "b2": b2, "a1": a1, "a2": a2});
        (format!("notch{index}"), json!({"type": "Biquad", "parameters": parameters}))
    });
    let biquads: serde_json::Map<_, _> = biquads.collect();
    let config = json!({
        "devices": {
            "samplerate": filter.rate_hz,
            "chunksize": chunk_frames,
            "capture": {"type": "WavFile", "filename": input},
            "playback": {
                "type": "File", "filename": output, "channels": channels, "format": "F32_LE", "wav_header": true,
            },
        },
        "filters": biquads,
        "pipeline": [{"type": "Filter", "names": biquads.keys().collect::<Vec<_>>()}],
    });
    // JSON is YAML too.
    let path = output.with_extension("yml");
    std::fs::write(&path, config.to_string()).expect("room for a configuration");
    let mut command = Command::new("camilladsp");
    command.args(["--loglevel", "error"]).arg(path);
    command
}

fn megabytes(path: &Path) -> f64 {
    path.metadata().expect("a file").len() as f64 / 1e6
}

fn write_wav(path: &Path, channels: u16, frames: usize) {
    let sample_format = hound::SampleFormat::Float;
    let format = hound::WavSpec { channels, sample_rate: AUDIO_RATE_HZ, bits_per_sample: 32, sample_format };
    let mut file = hound::WavWriter::create(path, format).expect("a temporary file");
    let mut samples = noise(channels.into(), frames);
    let written = samples.try_for_each(|sample| file.write_sample(sample as f32));
    written.and_then(|()| file.finalize()).expect("room for a WAV file");
}

fn read_wav(path: &Path) -> impl Iterator<Item = f64> + use<> {
    let samples = hound::WavReader::open(path).expect("a WAV file").into_samples::<f32>();
    samples.map(|sample| sample.expect("a sample").into())
}

/// A time column, and channels of a few hundred microvolts to four decimals.
fn write_csv(path: &Path, megabytes: usize) {
    let mut file = BufWriter::new(File::create(path).expect("a temporary file"));
    let mut samples = noise(CSV_CHANNELS, usize::MAX / CSV_CHANNELS);
    let mut line = (1..=CSV_CHANNELS).fold("time".to_string(), |line, number| format!("{line},ch{number}"));
    let (mut frame, mut bytes) = (0, 0);
    while bytes < megabytes * 1_000_000 {
        writeln!(file, "{line}").expect("room for a CSV file");
        bytes += line.len() + 1;
        line = format!("{:.3}", f64::from(frame) / f64::from(CSV_RATE_HZ));
        line.extend(samples.by_ref().take(CSV_CHANNELS).map(|sample| format!(",{:.4}", 5000.0 * sample)));
        frame += 1;
    }
    file.flush().expect("room for a CSV file");
}

/// The channels without the time, whose size would hide their errors.
fn read_csv(path: &Path) -> impl Iterator<Item = f64> + use<> {
    let rows = BufReader::new(File::open(path).expect("a CSV file")).lines().skip(1);
    rows.flat_map(|row| {
        row.expect("text").split(',').skip(1).map(|cell| cell.parse().expect("a number")).collect::<Vec<_>>()
    })
}
