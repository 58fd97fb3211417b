//! Designs as JSON. Within a version fields may be added, but none changes or goes.

use serde_json::{Map, Value, json};

use super::Comparison;
use super::compare::Trial;
use crate::design::{Limit, LinearDesign};
use crate::dsp::{Allpass, Network};
use crate::plan::{Design, DesignedStage, StageFilter};
use crate::spec::{ChannelRef, StageSpec};

const VERSION: u32 = 1;

pub fn design(design: &Design) -> String {
    let stages = design
        .spec
        .stages
        .iter()
        .zip(&design.stages)
        .map(|(spec, designed)| merged(stage(spec), filter(designed)));
    let stages: Vec<Value> = stages.collect();
    let document = json!({ "version": VERSION, "rate": design.rate_hz, "delay_samples": design.delay_samples(), "stages": stages });
    format!("{document:#}\n")
}

pub fn comparison(comparison: &Comparison) -> String {
    let trial = |(name, outcome): &Trial| match outcome {
        Ok(design) => merged(json!({ "name": name }), linear(design)),
        Err(refusal) => json!({ "name": name, "refused": refusal.message }),
    };
    let stages = comparison.spec.stages.iter().zip(&comparison.stages).map(|(spec, trials)| {
        merged(stage(spec), json!({ "methods": trials.iter().map(trial).collect::<Vec<_>>() }))
    });
    let document =
        json!({ "version": VERSION, "rate": comparison.rate_hz, "stages": stages.collect::<Vec<_>>() });
    format!("{document:#}\n")
}

/// The fields of two objects.
fn merged(mut first: Value, second: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut first, second) {
        fields.extend(more);
    }
    first
}

fn stage(spec: &StageSpec) -> Value {
    let channel = |channel: &ChannelRef| match channel {
        ChannelRef::Number(number) => json!(number),
        ChannelRef::Name(name) => json!(name),
    };
    let channels = spec.channels.as_ref().map(|listed| listed.iter().map(channel).collect::<Vec<_>>());
    json!({ "kind": spec.kind.name(), "channels": channels })
}

fn filter(stage: &DesignedStage) -> Value {
    match &stage.filter {
        StageFilter::Linear(design) => linear(design),
        // The same fields, so that a reader needs no special case.
        _ => linear(&LinearDesign {
            method: "adaptive".to_owned(),
            networks: Vec::new(),
            sos: Vec::new(),
            delay_samples: stage.delay_samples(),
            figures: Vec::new(),
            warnings: stage.warnings.clone(),
        }),
    }
}

fn linear(design: &LinearDesign) -> Value {
    let (mut asked, mut achieved) = (Map::new(), Map::new());
    for figure in &design.figures {
        achieved.insert(figure.key.to_owned(), json!(figure.achieved));
        asked.extend(figure.asked.map(|limit| match limit {
            Limit::AtMost(limit) => (figure.key.to_owned(), json!({ "at_most": limit })),
            Limit::AtLeast(limit) => (figure.key.to_owned(), json!({ "at_least": limit })),
        }));
    }
    json!({
        "method": design.method,
        "delay_samples": design.delay_samples,
        "asked": asked,
        "achieved": achieved,
        "warnings": design.warnings,
        "sos": design.sos,
        "lattice": design.networks.iter().map(network).collect::<Vec<_>>(),
    })
}

fn network(network: &Network) -> Value {
    let reflections = |section: &Allpass| match *section {
        Allpass::First { k } => vec![k],
        Allpass::Second { k1, k2 } => vec![k1, k2],
    };
    let parallel = |form: &str, gain: &f64, upper: &[Allpass], lower: &[Allpass]| {
        let [upper, lower] = [upper, lower].map(|branch| branch.iter().map(reflections).collect::<Vec<_>>());
        json!({ "form": form, "gain": gain, "upper": upper, "lower": lower })
    };
    match network {
        Network::Sum { gain, upper, lower } => parallel("sum", gain, upper, lower),
        Network::Difference { gain, upper, lower } => parallel("difference", gain, upper, lower),
        Network::Cascade(sections) => {
            let sections =
                sections.iter().map(|section| json!({ "k": [section.k1, section.k2], "taps": section.taps }));
            json!({ "form": "ladder", "sections": sections.collect::<Vec<_>>() })
        }
        Network::Gain(gain) => json!({ "form": "gain", "gain": gain }),
    }
}
