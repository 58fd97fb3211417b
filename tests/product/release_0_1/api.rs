//! The Rust calls of release 0.1.0, with their exact types.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use latticed::{Design, Pipeline, Spec, SpecError};

fn has_its_traits<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}

#[test]
fn the_four_types_keep_their_signatures_and_traits() {
    let parse: fn(&str) -> Result<Spec, SpecError> = str::parse;
    let new: fn(&Spec, f64) -> Result<Design, SpecError> = Design::new;
    let delay_samples: fn(&Design) -> f64 = Design::delay_samples;
    let build: fn(&Design, usize) -> Result<Pipeline, SpecError> = Design::pipeline;
    let widths: [fn(&Pipeline) -> usize; 2] = [Pipeline::input_channels, Pipeline::output_channels];
    let process: fn(&mut Pipeline, &[f64], &mut [f64]) = Pipeline::process;
    let reset: fn(&mut Pipeline) = Pipeline::reset;
    let _: fn() -> std::process::ExitCode = latticed::run_command_line;
    has_its_traits::<(Spec, Design, Pipeline, SpecError)>();

    let design = new(&parse("[[stage]]\nkind = 'gain'\nfactor = 2").unwrap(), 1000.0).unwrap();
    assert_eq!((delay_samples(&design), design.warnings().collect::<Vec<&str>>()), (0.0, vec![]));
    let (mut pipeline, mut output) = (build(&design, 2).unwrap(), [0.0; 2]);
    reset(&mut pipeline);
    process(&mut pipeline, &[1.0, -3.0], &mut output);
    assert_eq!((widths.map(|width| width(&pipeline)), output), ([2, 2], [2.0, -6.0]));

    let error: Box<dyn std::error::Error + Send + Sync> = parse("stage = 1").unwrap_err().into();
    assert!(error.to_string().starts_with("spec:1: "));
}
