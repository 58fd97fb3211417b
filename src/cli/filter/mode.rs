//! The two ways in which `filter` goes through a recording: block by block, or whole.

use std::path::Path;
use std::sync::Once;

use crate::dsp::offline::OfflinePipeline;
use crate::dsp::{Pipeline, Processor};
use crate::failure::Result;
use crate::offline::{self, ScratchFolder, Step, Summary};
use crate::plan::{Routable, Routed};
use crate::stream::{Sink, Source};

pub struct Options<'a> {
    pub from: &'a Path,
    pub to: &'a Path,
    pub align: bool,
    /// Whether the observer needs the input beside the output.
    pub shows_input: bool,
}

pub trait FilterMode: Routable + Clone + Send {
    fn run(
        source: &mut dyn Source,
        routed: &mut [Routed<Self>],
        sink: Box<dyn Sink>,
        options: &Options,
        observe: impl FnMut(Step),
    ) -> Result<Summary>;
}

impl FilterMode for Pipeline {
    fn run(
        source: &mut dyn Source,
        routed: &mut [Routed],
        sink: Box<dyn Sink>,
        options: &Options,
        observe: impl FnMut(Step),
    ) -> Result<Summary> {
        static HINT: Once = Once::new();
        let mut stages = routed.iter().flat_map(|track| track.pipeline.stages());
        let filters =
            stages.any(|stage| !matches!(&stage.processor, Processor::Linear(filter) if filter.is_gain()));
        if filters && options.from != Path::new("-") && options.from.is_file() {
            HINT.call_once(|| {
                tracing::info!("on a file, --offline does better: it uses the future as well as the past")
            });
        }
        let run = if options.align { offline::run_aligned } else { offline::run };
        run(source, routed, sink, observe)
    }
}

impl FilterMode for OfflinePipeline {
    fn run(
        source: &mut dyn Source,
        routed: &mut [Routed<Self>],
        sink: Box<dyn Sink>,
        options: &Options,
        observe: impl FnMut(Step),
    ) -> Result<Summary> {
        let folder = ScratchFolder::for_output(options.to);
        offline::run_offline(source, routed, sink, &folder, options.shows_input, observe)
    }
}
