//! The spec as a JSON Schema, from which editors offer keys and show their help.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::endpoints::{
    DeviceSpec, LslInputSpec, LslOutputSpec, MAX_OUTPUTS, MicrophoneSpec, SerialSpec, StreamInputSpec,
    StreamOutputSpec,
};
use super::{
    ButterworthSpec, ChannelRef, DerivativeSpec, GainSpec, GeneratorSpec, HumSpec, MAX_STAGES, NotchSpec,
    OneOrMany, VERSION,
};

pub fn json_schema() -> Value {
    let input = [
        kind("device", of::<DeviceSpec>()),
        kind("pipe", of::<StreamInputSpec>()),
        kind("file", of::<StreamInputSpec>()),
        kind("lsl", of::<LslInputSpec>()),
        kind("serial", of::<SerialSpec>()),
        kind("generator", of::<GeneratorSpec>()),
    ];
    let output = [
        kind("device", of::<DeviceSpec>()),
        kind("microphone", of::<MicrophoneSpec>()),
        kind("pipe", of::<StreamOutputSpec>()),
        kind("file", of::<StreamOutputSpec>()),
        kind("lsl", of::<LslOutputSpec>()),
        kind("none", json!({ "description": "Discards the output.", "additionalProperties": false })),
    ];
    let several = json!({ "type": "array", "maxItems": MAX_OUTPUTS, "items": { "oneOf": output } });
    let output: Vec<Value> = output.into_iter().chain([several]).collect();
    let mut stage = [
        kind("hum", of::<HumSpec>()),
        kind("notch", of::<NotchSpec>()),
        kind("derivative", of::<DerivativeSpec>()),
        kind("highpass", of::<ButterworthSpec>()),
        kind("lowpass", of::<ButterworthSpec>()),
        kind("gain", of::<GainSpec>()),
    ];
    let mut channels = of::<OneOrMany<ChannelRef>>();
    channels["description"] =
        json!("The channels to filter, by name or by number from 1. Default: every signal.");
    stage.iter_mut().for_each(|stage| stage["properties"]["channels"] = channels.clone());
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "latticed spec",
        "type": "object",
        "additionalProperties": false,
        "properties": {
            "version": { "description": "The version of the spec format.", "const": VERSION },
            "input": { "description": "Where `latticed run` reads.", "oneOf": input },
            "output": { "description": "Where `latticed run` writes.", "oneOf": output },
            "stage": {
                "description": "The filters, in the order in which they run.",
                "type": "array",
                "maxItems": MAX_STAGES,
                "items": { "oneOf": stage },
            },
        },
    })
}

fn of<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft07().with(|settings| {
        settings.inline_subschemas = true;
        settings.meta_schema = None;
    });
    let mut schema = settings.into_generator().into_root_schema_for::<T>();
    schema.remove("title");
    schema.to_value()
}

/// Adds the key that selects this table.
fn kind(name: &str, mut table: Value) -> Value {
    table["title"] = json!(name);
    table["type"] = json!("object");
    table["properties"]["kind"] = json!({ "const": name });
    match table["required"].as_array_mut() {
        Some(required) => required.push(json!("kind")),
        None => table["required"] = json!(["kind"]),
    }
    table
}
