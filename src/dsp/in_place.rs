//! Runs a filter of interleaved f64 in place on f32 or f64, interleaved or planar.

/// Few enough to stay in the level-1 cache between conversion and filter.
const PIECE_SAMPLES: usize = 1024;
const LEAST_PIECE_FRAMES: usize = 64;

/// `f32` or `f64`. Either is filtered in f64.
///
/// ```
/// fn clean<S: latticed::Sample>(pipeline: &mut latticed::Pipeline, frames: &mut [S]) {
///     pipeline.process_interleaved(frames);
/// }
/// ```
pub trait Sample: Convert {}

impl Sample for f32 {}
impl Sample for f64 {}

/// Not exported, which seals [`Sample`].
pub trait Convert: Copy + Into<f64> {
    fn from_f64(sample: f64) -> Self;
}

impl Convert for f32 {
    fn from_f64(sample: f64) -> Self {
        sample as f32
    }
}

impl Convert for f64 {
    fn from_f64(sample: f64) -> Self {
        sample
    }
}

/// Buffers for a piece of input and of output. The default holds none, and stands in while they are lent out.
#[derive(Clone, Debug, Default)]
pub struct InPlace {
    inputs: usize,
    outputs: usize,
    input: Vec<f64>,
    output: Vec<f64>,
}

impl InPlace {
    pub fn new(inputs: usize, outputs: usize) -> Self {
        let frames = (PIECE_SAMPLES / outputs).max(LEAST_PIECE_FRAMES);
        Self { inputs, outputs, input: vec![0.0; frames * inputs], output: vec![0.0; frames * outputs] }
    }

    pub fn interleaved<S: Sample>(&mut self, frames: &mut [S], mut filter: impl FnMut(&[f64], &mut [f64])) {
        let (inputs, outputs) = (self.inputs, self.outputs);
        for piece in frames.chunks_mut(self.output.len()) {
            let input = &mut self.input[..piece.len() / outputs * inputs];
            let output = &mut self.output[..piece.len()];
            if inputs == outputs {
                widen(piece, input);
            } else {
                piece
                    .chunks_exact(outputs)
                    .zip(input.chunks_exact_mut(inputs))
                    .for_each(|(from, to)| widen(from, to));
            }
            filter(input, output);
            piece.iter_mut().zip(output).for_each(|(to, from)| *to = S::from_f64(*from));
        }
    }

    /// Each of `channels` holds `frames` samples.
    pub fn planar<S: Sample>(
        &mut self,
        channels: &mut [impl AsMut<[S]>],
        frames: usize,
        mut filter: impl FnMut(&[f64], &mut [f64]),
    ) {
        let (inputs, outputs) = (self.inputs, self.outputs);
        let piece_frames = self.output.len() / outputs;
        for start in (0..frames).step_by(piece_frames) {
            let piece = start..frames.min(start + piece_frames);
            let input = &mut self.input[..piece.len() * inputs];
            let output = &mut self.output[..piece.len() * outputs];
            for (index, channel) in channels[..inputs].iter_mut().enumerate() {
                let samples = &channel.as_mut()[piece.clone()];
                input
                    .chunks_exact_mut(inputs)
                    .zip(samples)
                    .for_each(|(frame, &from)| frame[index] = from.into());
            }
            filter(input, output);
            for (index, channel) in channels.iter_mut().enumerate() {
                let samples = &mut channel.as_mut()[piece.clone()];
                output
                    .chunks_exact(outputs)
                    .zip(samples)
                    .for_each(|(frame, to)| *to = S::from_f64(frame[index]));
            }
        }
    }

    pub fn check_interleaved<S>(&self, frames: &[S]) {
        assert!(frames.len().is_multiple_of(self.outputs), "the buffer must hold a whole number of frames");
    }

    /// Returns the number of frames.
    pub fn check_planar<S>(&self, channels: &mut [impl AsMut<[S]>]) -> usize {
        assert!(channels.len() == self.outputs, "there must be a buffer for each output channel");
        let frames = channels[0].as_mut().len();
        assert!(
            channels.iter_mut().all(|channel| channel.as_mut().len() == frames),
            "the buffers must be of one length"
        );
        frames
    }
}

fn widen<S: Sample>(from: &[S], to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| *to = from.into());
}
