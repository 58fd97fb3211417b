//! Stands in for `lsl` in a build without that feature.

use super::listing::StreamListing;
use super::writer::Writer;
use crate::failure::{Cause, Failure, Result};
use crate::spec::{LslInputSpec, LslOutputSpec};
use crate::stream::Source;
use crate::track::Track;

fn not_built<T>() -> Result<T> {
    Err(Failure::new(Cause::BadSpec, "this latticed has no LSL: build it with the `lsl` feature"))
}

pub fn list_streams() -> Result<Vec<StreamListing>> {
    not_built()
}

pub fn open_inlet(_: &LslInputSpec) -> Result<Box<dyn Source>> {
    not_built()
}

pub fn create_outlet(
    _: &LslOutputSpec,
    _: &Track,
    _: Option<&dyn Source>,
    _: bool,
) -> Result<Box<dyn Writer>> {
    not_built()
}

pub fn replay(_: Box<dyn Source>) -> Result<Box<dyn Source>> {
    not_built()
}
