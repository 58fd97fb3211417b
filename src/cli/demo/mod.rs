//! `latticed demo`: generated signals through the same path as any other, measured before and after.

mod hum;
mod velocity;

use super::report_file::ReportPath;
use crate::analysis::{Findings, Survey};
use crate::failure::Result;
use crate::live::generator::Generator;
use crate::offline;
use crate::plan::route_tracks;
use crate::spec::{GeneratorSpec, Spec};
use crate::stream::{Discard, Source};
use crate::track::Track;

/// Show before and after on generated signals, with no device, file or spec
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed demo --report demo.html")]
pub struct DemoArgs {
    #[command(flatten)]
    report: ReportPath,
}

/// One channel, on both sides of a pipeline.
struct Filtered {
    input: Track,
    output: Track,
    before: Vec<f64>,
    after: Vec<f64>,
}

impl DemoArgs {
    pub fn run(self) -> Result<()> {
        let report = self.report.create(&[])?;
        let (hum_text, hum_take) = hum::show()?;
        let (velocity_text, velocity_take) = velocity::show()?;
        if let Some(report) = report {
            let takes = [hum_take.findings("tone"), velocity_take.findings("eye")];
            report.write("latticed demo", &takes.into_iter().flatten().collect::<Vec<_>>())?;
        }
        super::print(&format!("{hum_text}\n{velocity_text}\nNext: latticed filter --hum in.wav out.wav\n"))
    }
}

impl Filtered {
    fn new(signal: &GeneratorSpec, stages: &str) -> Result<Self> {
        let mut source = Generator::new(&GeneratorSpec { channels: 1, realtime: false, ..signal.clone() });
        let input = source.tracks()[0].clone();
        let mut routed = route_tracks(&Spec::parse("demo", stages)?, source.tracks())?;
        let (mut before, mut after) = (Vec::new(), Vec::new());
        offline::run(&mut source, &mut routed, Box::new(Discard), |step| {
            before.extend(&step.before[0]);
            after.extend(&step.after[0]);
        })?;
        Ok(Self { input, output: routed.remove(0).output, before, after })
    }

    fn findings(mut self, name: &str) -> Option<Findings> {
        self.input.channels[0].name = name.to_owned();
        let mut survey = Survey::across(&self.input, &self.output);
        survey.push(&self.before, Some(&self.after));
        survey.finish()
    }
}
