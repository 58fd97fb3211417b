//! `latticed schema`: the spec's JSON Schema.

use crate::failure::Result;

/// Print the JSON Schema of the spec, for completion in an editor
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed schema > latticed.schema.json")]
pub struct SchemaArgs {}

impl SchemaArgs {
    pub fn run(self) -> Result<()> {
        super::print(&format!("{:#}\n", crate::spec::json_schema()))
    }
}
