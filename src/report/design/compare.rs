//! Every applicable method for each stage, side by side.

use std::fmt;

use super::figures::{achieved, asked};
use super::summary::{indented, stage_title};
use crate::design::{DesignError, Figure, LinearDesign};
use crate::report::{Align, Table};
use crate::spec::{Spec, SpecError, StageKind};

pub struct Comparison<'a> {
    pub(super) spec: &'a Spec,
    pub(super) rate_hz: f64,
    /// For each stage. Empty for a kind that has no choice of method.
    pub(super) stages: Vec<Vec<Trial>>,
}

/// A method's name, and what came of it.
pub(super) type Trial = (&'static str, Result<LinearDesign, DesignError>);

impl<'a> Comparison<'a> {
    /// A method that refuses is part of the result, even the spec's own.
    pub fn new(spec: &'a Spec, rate_hz: f64) -> Self {
        let trials = |kind: &StageKind| match kind {
            StageKind::Notch(stage) => {
                stage.alternatives().into_iter().map(|(name, stage)| (name, stage.design(rate_hz))).collect()
            }
            StageKind::Derivative(stage) => {
                stage.alternatives().into_iter().map(|(name, stage)| (name, stage.design(rate_hz))).collect()
            }
            _ => Vec::new(),
        };
        Self { spec, rate_hz, stages: spec.stages.iter().map(|stage| trials(&stage.kind)).collect() }
    }

    /// The error of the first stage that no method can meet.
    pub fn check(&self) -> Result<(), SpecError> {
        for (index, trials) in self.stages.iter().enumerate() {
            if let Some((_, Err(refusal))) = trials.first()
                && trials.iter().all(|(_, outcome)| outcome.is_err())
            {
                return Err(self.spec.stage_error(index, refusal.clone()));
            }
        }
        Ok(())
    }
}

impl fmt::Display for Comparison<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (index, (stage, trials)) in self.spec.stages.iter().zip(&self.stages).enumerate() {
            write!(out, "\n{}", stage_title(index, stage))?;
            if trials.is_empty() {
                writeln!(out, " has no choice of method")?;
                continue;
            }
            write!(out, "\n{}", indented(&table(trials)))?;
            for (note, methods) in notes(trials) {
                let methods =
                    if methods.len() == trials.len() { "all".to_owned() } else { methods.join(", ") };
                writeln!(out, "  * {methods}: {note}")?;
            }
        }
        Ok(())
    }
}

fn figure<'a>(design: &'a LinearDesign, key: &str) -> Option<&'a Figure> {
    design.figures.iter().find(|figure| figure.key == key)
}

/// A row for each method, and a column for each figure that they all have.
fn table(trials: &[Trial]) -> Table {
    let designs: Vec<&LinearDesign> = trials.iter().flat_map(|(_, outcome)| outcome).collect();
    let shared = |first: &&Figure| designs.iter().all(|design| figure(design, first.key).is_some());
    let columns: Vec<&Figure> =
        designs.iter().take(1).flat_map(|design| &design.figures).filter(shared).collect();
    let headings = ["sections"].into_iter().chain(columns.iter().map(|column| column.key));
    let mut table =
        Table::new([("method", Align::Left)].into_iter().chain(headings.map(|key| (key, Align::Right))));
    table.row(
        ["asked".to_owned(), String::new()].into_iter().chain(columns.iter().map(|column| asked(column))),
    );
    for (name, outcome) in trials {
        let Ok(design) = outcome else {
            table.row([name, "refused"]);
            continue;
        };
        let chosen = if design.method == *name { String::new() } else { format!(" ({})", design.method) };
        let cells = columns
            .iter()
            .filter_map(|column| figure(design, column.key))
            .map(|figure| format!("{}{}", if figure.is_met() { "" } else { "! " }, achieved(figure)));
        table.row([format!("{name}{chosen}"), design.sos.len().to_string()].into_iter().chain(cells));
    }
    table
}

/// Each refusal and warning once, with the methods that give it.
fn notes(trials: &[Trial]) -> Vec<(&String, Vec<&'static str>)> {
    let mut notes: Vec<(&String, Vec<&str>)> = Vec::new();
    for (name, outcome) in trials {
        let texts = match outcome {
            Ok(design) => &design.warnings[..],
            Err(refusal) => std::slice::from_ref(&refusal.message),
        };
        for text in texts {
            match notes.iter_mut().find(|(known, _)| *known == text) {
                Some((_, methods)) => methods.push(name),
                None => notes.push((text, vec![name])),
            }
        }
    }
    notes
}
