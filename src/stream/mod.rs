//! Sources, sinks and the blocks that pass between them, and the byte streams underneath.

mod atomic_file;
mod format;
mod gaps;
mod identity;
mod input;
mod interface;
mod output;
pub mod roles;
mod samples;
pub mod time_units;
mod transfer;
pub mod value_roles;

pub use atomic_file::discard_unfinished_on_signal;
pub use format::{Format, extension_of};
pub use gaps::WithoutGapFrames;
pub use identity::FileIdentity;
pub use input::Input;
pub use interface::{BLOCK_SAMPLES, Block, Discard, Extras, Gap, Sink, Source};
pub use output::{Output, create_folder, write_file};
pub use samples::{SampleType, count_non_finite};
pub use transfer::{Callback, Transfer};
