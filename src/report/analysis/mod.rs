//! An analysis as text, JSON, a proposed spec or an HTML page.

mod page;
mod pictures;
mod text;

pub use page::html_page;
pub use text::{describe, proposed_spec, to_json};
