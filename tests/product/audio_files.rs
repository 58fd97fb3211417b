//! Audio files and raw samples, against sox, ffmpeg, flac, hound and scipy.

use crate::support::*;

/// `copy` is a shell function that runs `filter` with a gain of 1.
fn run(script: &str) -> (Scratch, Ran) {
    let scratch = Scratch::new();
    scratch.write("unity.toml", UNITY);
    let prelude = r#"copy() { "$LATTICED" filter -c unity.toml "$@"; }
        make() { sox -R -V1 -r 8000 -n "$@" synth 5001s whitenoise vol 0.9; }
        same() { cmp <(sox -V1 "$1" -t f64 -) <(sox -V1 "$2" -t f64 -); test "$(soxi -V1 -s "$1")" -gt 0; }"#;
    let ran = scratch.shell(&format!("{prelude}\n{script}"));
    (scratch, ran)
}

#[test]
fn every_sample_type_comes_back_as_it_was_and_converts_as_sox_does() {
    run(r#"
        for type in "unsigned 8" "signed 16" "signed 24" "signed 32" "float 32" "float 64"; do
            for channels in 1 5; do
                make -e ${type% *} -b ${type#* } -c $channels in.wav
                copy in.wav out.wav
                same in.wav out.wav
                for fact in -e -b -c -r -s; do test "$(soxi -V1 $fact in.wav)" = "$(soxi -V1 $fact out.wav)"; done
                copy --sample-type f64 in.wav out.raw
                sox -V1 in.wav -t f64 - | cmp - out.raw
            done
        done"#);
}

#[test]
fn every_raw_format_is_read_and_written_as_sox_has_it() {
    run(r#"
        make -b 16 -c 3 in.wav
        for type in s16 s24 s32 f32 f64; do
            sox in.wav -t $type in.raw
            copy --to raw --sample-type $type in.wav - | cmp - in.raw
            cat in.raw | copy --format ${type}le --rate 8000 --channels 3 - out.wav
            same in.wav out.wav
        done"#);
}

#[test]
fn a_wav_of_unknown_length_goes_through_pipes_without_a_warning() {
    let (_, ran) = run(r#"
        make -b 24 -c 2 in.wav
        sox in.wav -t s24 - | sox -V1 -t s24 -r 8000 -c 2 - -t wav - | cat > by_sox.wav
        cat by_sox.wav | copy - - | tee by_us.wav | sox -V1 - out.wav
        same in.wav out.wav
        cp by_us.wav zero.wav
        for at in 4 64; do printf '\0\0\0\0' | dd of=zero.wav bs=1 seek=$at conv=notrunc status=none; done
        for name in by_sox by_us zero; do
            copy $name.wav - > out.wav
            test "$(soxi -s out.wav)" = 5001
        done"#);
    assert!(!ran.stderr.contains("WARN"), "{}", ran.stderr);
}

#[test]
fn a_truncated_wav_or_flac_is_filtered_as_far_as_it_goes() {
    let (scratch, ran) = run(r#"
        make -b 16 -c 2 in.wav
        head -c $((44 + 4 * 3000 + 1)) in.wav > cut.wav
        copy cut.wav out.wav
        flac -s -b 1024 in.wav
        head -c -1000 in.flac | copy - from_flac.wav"#);
    ran.exits(0, &["cut.wav is truncated: it ends 2001 frames", "standard input is truncated after 0.512 s"]);
    let (_, whole) = read_wav(&scratch.path("in.wav"));
    assert_eq!(read_wav(&scratch.path("out.wav")).1, whole[..2 * 3000]);
    assert_eq!(read_wav(&scratch.path("from_flac.wav")).1, whole[..2 * 4096]);
}

#[test]
fn rf64_speakers_and_metadata_on_both_sides_are_kept_byte_for_byte() {
    let scratch = Scratch::new();
    scratch.write("unity.toml", UNITY);
    scratch.python(
        r#"
import os, struct, subprocess
from scipy.io import wavfile
def chunk(name, body, size=None):
    return name + struct.pack("<I", size or len(body)) + body + bytes(len(body) % 2)
guid = bytes.fromhex("0100000000001000800000aa00389b71")
head = chunk(b"fmt ", struct.pack("<HHIIHHHHI", 0xFFFE, 3, 8000, 24000, 3, 8, 22, 8, 0b1011) + guid)
head += chunk(b"bext", b"take 7.")
samples, tail = bytes(range(255)), chunk(b"LIST", b"INFO" + chunk(b"IART", b"me\0"))
rest = head + chunk(b"data", samples, 2**32 - 1) + tail
rf64 = b"RF64\xff\xff\xff\xffWAVE" + chunk(b"ds64", struct.pack("<QQQI", 40 + len(rest), 255, 85, 0)) + rest
for original in (chunk(b"RIFF", b"WAVE" + head + chunk(b"data", samples) + tail), rf64):
    open("in.wav", "wb").write(original)
    subprocess.run([os.environ["LATTICED"], "filter", "-c", "unity.toml", "in.wav", "out.wav"], check=True)
    assert open("out.wav", "rb").read() == original
    assert wavfile.read("out.wav")[1].tobytes() == samples
"#,
    );
}

#[test]
fn a_recording_that_fills_the_disk_stays_a_valid_file() {
    let (scratch, ran) = run(r#"
        trap '' XFSZ
        ulimit -f 300
        copy --rate 8000 --channels 3 --to wav /dev/zero - > out.wav || test $? = 74"#);
    ran.exits(0, &["cannot write"]);
    let samples = read_wav(&scratch.path("out.wav")).1.len() as u64;
    assert!(samples > 0 && scratch.path("out.wav").metadata().unwrap().len() - 4 * samples < 200);
}

#[test]
fn flac_gives_the_samples_that_were_encoded() {
    run(r#"
        for shape in "-b 8 -c 1" "-b 16 -c 2" "-b 24 -c 6"; do
            sox -R -r 8000 -n $shape in.wav synth 5 sine 440 pinknoise vol 0.5
            flac -s -f --channel-map=none in.wav
            { printf 'ID3\4\0\0\0\0\0\2..'; cat in.flac; printf TAG; } > tagged.flac
            copy in.flac tagged.flac out/
            same in.wav out/in.wav
            same in.wav out/tagged.wav
            test "$(soxi -b in.wav)" = "$(soxi -b out/in.wav)"
        done
        # In short blocks of bursts, ffmpeg writes partitions without residuals, and uses each stereo coding.
        sox -R -r 8000 -n -b 16 -c 2 in.wav synth 2 whitenoise pinknoise tremolo 700 100 tremolo 90 100
        for coding in indep left_side right_side mid_side; do
            ffmpeg -v error -y -i in.wav -frame_size 32 -compression_level 12 -ch_mode $coding in.flac
            copy in.flac out.wav
            same in.wav out.wav
        done"#);
}

#[test]
fn samples_that_cannot_be_read_are_refused_with_the_way_out() {
    let (scratch, _) = run(r#"
        make -e gsm-full-rate gsm.wav
        make -B -b 16 big.wav
        make -b 16 good.flac
        { head -c 3000 good.flac; printf damage; tail -c +3007 good.flac; } > bad.flac"#);
    for (name, words) in [("gsm.wav", "sox IN"), ("big.wav", "big-endian"), ("bad.flac", "damaged after")] {
        scratch.run(&["filter", "--hum", name, "out.wav"]).exits(65, &[name, words]);
        assert!(!scratch.path("out.wav").exists());
    }
}

#[test]
fn flac_goes_out_as_flac_with_its_tags_and_every_bit() {
    run(r#"
        ffmpeg -v error -f lavfi -i color=red:s=8x8 -frames 1 cover.png
        for shape in "-b 8 -c 1" "-b 16 -c 2" "-b 24 -c 6" "-b 32 -c 2"; do
            make $shape in.wav
            flac -s -f --lax --channel-map=none -T TITLE=Étude -T ARTIST=a -T ARTIST=b --picture cover.png in.wav
            copy in.flac out.flac
            copy --to flac in.flac - | cat > piped.flac
            for name in out piped; do flac -s -f -d --channel-map=none $name.flac -o out.wav && same in.wav out.wav; done
            facts() { metaflac --show-md5sum --show-bps --show-total-samples --export-tags-to=- --export-picture-to=- "$1"; }
            cmp <(facts in.flac) <(facts out.flac)
        done
        make -e float -b 32 in.wav
        copy in.wav out.flac
        test "$(metaflac --show-bps out.flac)" = 24"#);
}

#[test]
fn compressed_audio_gives_the_samples_that_ffmpeg_decodes() {
    let (scratch, ran) = run(r#"
        sox -R -r 44100 -n -b 16 -c 2 in.wav synth 50001s sine 440 sine 1000 vol 0.5
        for kind in mp3:libmp3lame m4a:aac aac:aac ogg:libvorbis oga:flac mp4:alac aiff:pcm_s24be caf:pcm_s16le; do
            name=in.${kind%:*}
            ffmpeg -v error -i in.wav -c:a ${kind#*:} $name
            ffmpeg -v error -i $name -c:a pcm_f32le -fflags +bitexact -f f32le $name.raw
            copy $name $name.wav
            cat $name | copy - piped.wav
            cmp $name.wav piped.wav
        done"#);
    assert!(!ran.stderr.contains("WARN"), "{}", ran.stderr);
    for extension in ["mp3", "m4a", "aac", "ogg", "oga", "mp4", "aiff", "caf"] {
        let (_, ours) = read_wav(&scratch.path(&format!("in.{extension}.wav")));
        let theirs = std::fs::read(scratch.path(&format!("in.{extension}.raw"))).unwrap();
        let theirs = theirs.as_chunks().0.iter().map(|&bytes| f64::from(f32::from_le_bytes(bytes)));
        let errors: Vec<f64> = ours.iter().zip(theirs).map(|(a, b)| a - b).collect();
        // Bare AAC does not say how long it is.
        assert!(ours.len() == 2 * 50_001 || extension == "aac", "{extension}: {}", ours.len());
        assert!(errors.len() > 99_000 && rms(&errors) < 1e-3, "{extension}: {}", rms(&errors));
    }
}

#[test]
fn companded_and_padded_wav_samples_are_read() {
    let (scratch, _) = run(r#"
        python3 -c "import sys; sys.stdout.buffer.write(bytes(range(256)))" > codes
        for law in mu-law a-law; do
            sox -t raw -e $law -b 8 -r 8000 -c 1 codes in.wav
            copy in.wav out.wav
            same in.wav out.wav
        done"#);
    let counts = [0, 0, 1, -1, 8_388_607, -8_388_608, 70_000];
    for (shift, mask) in [(0, -1), (0, 0xff_ffff), (8, -1)] {
        let format: [u16; 8] = [1, 1, 8000, 0, 32_000, 0, 4, 24];
        let samples = counts.map(|count: i32| (count << shift & mask).to_le_bytes());
        let format = format.map(u16::to_le_bytes);
        let parts: [&[u8]; 4] = [
            b"RIFF\x40\0\0\0WAVEfmt \x10\0\0\0",
            format.as_flattened(),
            b"data\x1c\0\0\0",
            samples.as_flattened(),
        ];
        scratch.write("in.wav", parts.concat());
        scratch.run(&["filter", "-c", "unity.toml", "in.wav", "out.wav"]).succeeds();
        assert_eq!(read_wav(&scratch.path("out.wav")).1, counts.map(|count| f64::from(count) / 8_388_608.0));
    }
}
