//! Asked beside achieved, stage by stage.

use super::figures::{achieved, asked, delay};
use crate::design::{LinearDesign, tidy};
use crate::dsp::hum::Settings;
use crate::plan::{Design, StageFilter};
use crate::report::{Align, Table};
use crate::spec::{ChannelRef, StageSpec};

/// The key of the figure that limits the delay, where a stage has one.
const DELAY_KEY: &str = "max_delay";

pub fn summary(design: &Design) -> String {
    let mut text = String::new();
    for (index, (spec, stage)) in design.spec.stages.iter().zip(&design.stages).enumerate() {
        let (detail, table) = match &stage.filter {
            StageFilter::Linear(filter) => (method_and_size(filter), linear_table(filter, design.rate_hz)),
            StageFilter::Hum(settings) => ("adaptive".to_owned(), hum_table(settings)),
            StageFilter::SelfTuningDerivative { nth } => ("adaptive".to_owned(), self_tuning_table(*nth)),
        };
        text += &format!("\n{}, {detail}\n{}", stage_title(index, spec), indented(&table));
    }
    match design.stages.len() {
        0 => text + "\nNo stages: the input passes unchanged.\n",
        1 => text,
        _ => {
            text + &format!("\nDelay through all stages: {}\n", delay(design.delay_samples(), design.rate_hz))
        }
    }
}

/// As in `Stage 2: notch on channels 1, "Fp2"`.
pub(super) fn stage_title(index: usize, stage: &StageSpec) -> String {
    let name = |channel: &ChannelRef| match channel {
        ChannelRef::Number(number) => number.to_string(),
        ChannelRef::Name(name) => format!("{name:?}"),
    };
    let channels = match stage.channels.as_deref() {
        None => String::new(),
        Some([only]) => format!(" on channel {}", name(only)),
        Some(listed) => format!(" on channels {}", listed.iter().map(name).collect::<Vec<_>>().join(", ")),
    };
    format!("Stage {}: {}{channels}", index + 1, stage.kind.name())
}

pub(super) fn indented(table: &Table) -> String {
    table.to_string().lines().map(|line| format!("  {line}\n")).collect()
}

fn method_and_size(filter: &LinearDesign) -> String {
    let plural = if filter.sos.len() == 1 { "" } else { "s" };
    format!("method {}, {} section{plural}", filter.method, filter.sos.len())
}

fn linear_table(filter: &LinearDesign, rate_hz: f64) -> Table {
    let mut table = Table::new(["", "asked", "achieved", ""].map(|heading| (heading, Align::Left)));
    for figure in filter.figures.iter().filter(|figure| figure.key != DELAY_KEY) {
        table.row([
            figure.label,
            &asked(figure),
            &achieved(figure),
            if figure.is_met() { "" } else { "MISSED" },
        ]);
    }
    let limit = filter.figures.iter().find(|figure| figure.key == DELAY_KEY).map(asked).unwrap_or_default();
    table.row(["delay", &limit, &delay(filter.delay_samples, rate_hz)]);
    table
}

fn self_tuning_table(nth: u32) -> Table {
    let mut table = Table::new([("", Align::Left), ("setting", Align::Left)]);
    table.row(["nth", &nth.to_string()]);
    table.row(["noise and bandwidth", "found in the signal"]);
    table.row(["delay", &delay(0.0, 1.0)]);
    table
}

/// What a hum stage achieves depends on the signal, so only its settings can be shown.
fn hum_table(settings: &Settings) -> Table {
    let found = || "found in the signal".to_owned();
    let listed = |numbers: &Vec<usize>| numbers.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
    let mut table = Table::new([("", Align::Left), ("setting", Align::Left)]);
    table
        .row(["mains", &settings.mains_hz.map_or_else(found, |hz| format!("followed near {} Hz", tidy(hz)))]);
    table.row(["harmonics", &settings.harmonics.as_ref().map_or_else(found, listed)]);
    table.row(["delay", &delay(0.0, 1.0)]);
    table
}
