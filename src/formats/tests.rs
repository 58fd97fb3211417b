//! Properties of the binary readers: any samples that are stored come back, and any damage is met calmly.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{InputOptions, open_source};
use crate::failure::Result;
use crate::stream::Block;

/// Places, and the bytes to put there.
type Damage = Vec<(usize, u8)>;

/// The samples of the first track of the first of `files`.
fn read(files: &[(&str, &[u8])]) -> Result<Vec<f64>> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, content)| std::fs::write(folder.path().join(name), content).unwrap());
    let mut source = open_source(&folder.path().join(files[0].0), &InputOptions::default())?;
    let (mut block, mut samples) = (Block::default(), Vec::new());
    while source.read(&mut block)? {
        for (frames, track) in block.tracks.iter().zip(source.tracks()) {
            assert!(track.rate_hz > 0.0 && frames.len() % track.channels.len() == 0);
        }
        samples.extend(&block.tracks[0]);
    }
    Ok(samples)
}

/// Reads `files` as they are, and then with the first one damaged, which may fail but never gives more samples than
/// there are bytes.
fn assert_read(files: &[(&str, &[u8])], expected: &[f64], damage: Damage) {
    assert_eq!(read(files).unwrap(), expected);
    let mut damaged = files[0].1.to_vec();
    damage.into_iter().for_each(|(at, byte)| damaged[at % files[0].1.len()] = byte);
    if let Ok(samples) = read(&[&[(files[0].0, &damaged[..])], &files[1..]].concat()) {
        assert!(samples.len() <= 8 * files.iter().map(|(_, content)| content.len()).sum::<usize>());
    }
}

/// A number of channels, and whole frames of them.
fn frames() -> impl Strategy<Value = (usize, Vec<i16>)> {
    (1..5_usize, 1..40_usize).prop_flat_map(|(channels, frames)| {
        (Just(channels), prop::collection::vec(-2047..2048_i16, channels * frames))
    })
}

fn damage(reach: usize) -> impl Strategy<Value = Damage> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(&b"0123456789 -.\n\0\xff"[..])];
    prop::collection::vec((0..reach, byte), 1..4)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn wav_gives_what_hound_wrote((channels, counts) in frames(), bits in prop::sample::select(&[16, 24, 32][..]), damage in damage(70)) {
        let spec = hound::WavSpec { channels: channels as u16, sample_rate: 8000, bits_per_sample: bits, sample_format: hound::SampleFormat::Int };
        let mut file = std::io::Cursor::new(Vec::new());
        let mut writer = hound::WavWriter::new(&mut file, spec).unwrap();
        counts.iter().for_each(|&count| writer.write_sample(i32::from(count)).unwrap());
        writer.finalize().unwrap();
        let expected: Vec<f64> = counts.iter().map(|&count| f64::from(count) / 2f64.powi(i32::from(bits) - 1)).collect();
        assert_read(&[("a.wav", file.get_ref())], &expected, damage);
    }

    #[test]
    fn edf_gives_its_counts_on_their_scale((channels, counts) in frames(), is_one_record: bool, damage in damage(1280)) {
        let length = counts.len() / channels;
        let (records, samples) = if is_one_record { (1, length) } else { (length, 1) };
        let mut file = format!("{:168}01.01.2000.00.00{:<52}{records:<8}{:<8}{channels:<4}", "0", 256 * (channels + 1), 1);
        let count = samples.to_string();
        let fields = [("Fz", 16), ("", 88), ("-1024", 8), ("1024", 8), ("-2048", 8), ("2048", 8), ("", 80), (&count, 8), ("", 32)];
        fields.iter().for_each(|&(text, width)| file += &format!("{text:width$}").repeat(channels));
        let mut file = file.into_bytes();
        for record in counts.chunks(samples * channels) {
            file.extend((0..channels).flat_map(|channel| record[channel..].iter().step_by(channels)).flat_map(|count| count.to_le_bytes()));
        }
        let expected: Vec<f64> = counts.iter().map(|&count| f64::from(count) / 2.0).collect();
        assert_read(&[("a.edf", &file)], &expected, damage);
    }

    #[test]
    fn wfdb_gives_its_counts_on_their_scale((channels, counts) in frames(), format in prop::sample::select(&[16, 24, 61, 160][..]), damage in damage(200)) {
        let signal = format!("a.dat {format} 4(10)/uV 12 0 0 0 0 II\n");
        let header = format!("a {channels} 360 {}\n{}", counts.len() / channels, signal.repeat(channels));
        let stored = |&count: &i16| match format {
            16 => count.to_le_bytes().to_vec(),
            24 => i32::from(count).to_le_bytes()[..3].to_vec(),
            61 => count.to_be_bytes().to_vec(),
            _ => (count ^ i16::MIN).to_le_bytes().to_vec(),
        };
        let expected: Vec<f64> = counts.iter().map(|&count| f64::from(count - 10) / 4.0).collect();
        assert_read(&[("a.hea", header.as_bytes()), ("a.dat", &counts.iter().flat_map(stored).collect::<Vec<u8>>())], &expected, damage);
    }
}
