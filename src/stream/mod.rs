//! Sources, sinks and the blocks that pass between them, and the byte streams underneath.

mod draft;
mod format;
mod input;
mod interface;
mod output;
pub mod roles;
mod samples;
mod transfer;

pub use draft::discard_drafts_on_signal;
pub use format::{Format, extension_of};
pub use input::Input;
pub use interface::{BLOCK_SAMPLES, Block, Discard, Extras, Gap, Sink, Source};
pub use output::{Output, create_folder, write_file};
pub use samples::{SampleType, count_non_finite};
pub use transfer::{Callback, Transfer};
