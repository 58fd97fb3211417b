//! A pipeline allocates nothing once it is built. The counter replaces the allocator, hence a binary of its own.

use latticed::{Design, Spec};

const EVERY_KIND_OF_STAGE: &str = r#"
[[stage]]
kind = "notch"
fundamental = 60
harmonics = 7

[[stage]]
kind = "hum"

[[stage]]
kind = "highpass"
cutoff = 0.5
channels = [1]

[[stage]]
kind = "derivative"
passband = 30
stopband = 90
append = true

[[stage]]
kind = "derivative"
passband = "auto"
wrap = 360
channels = [1]
"#;

#[test]
fn processing_and_resetting_never_allocate() {
    let design = Design::new(&EVERY_KIND_OF_STAGE.parse::<Spec>().unwrap(), 1000.0).unwrap();
    for channels in [1, 2, 11] {
        let mut pipeline = design.pipeline(channels).unwrap();
        let frames = 6000;
        let hum = |index: usize| (std::f64::consts::TAU * 0.05 * (index / channels) as f64).sin();
        let mut input: Vec<f64> = (0..frames * channels).map(hum).collect();
        input[5000 * channels] = f64::NAN;
        let outputs = pipeline.output_channels();
        let mut output = vec![0.0; frames * outputs];
        let (mut floats, mut planes) = (vec![0.0_f32; 100 * outputs], vec![[0.0_f32; 100]; outputs]);
        let counted = allocation_counter::measure(|| {
            for block in [frames, 61] {
                for (input, output) in input.chunks(block * channels).zip(output.chunks_mut(block * outputs))
                {
                    pipeline.process(input, output);
                }
                pipeline.process_interleaved(&mut floats);
                pipeline.process_planar(&mut planes);
                std::hint::black_box((pipeline.mains_hz(), pipeline.removed_rms(0)));
                pipeline.reset();
            }
        });
        assert_eq!((counted.count_total, counted.count_current), (0, 0), "{channels} channels");
        assert_eq!(output.iter().filter(|sample| sample.is_nan()).count(), 2);
    }
}
