//! Reads a spec from a file, as editors save it.

use std::io::Read;
use std::path::Path;

use crate::failure::{Cause, Failure, Result};
use crate::spec::{MAX_SPEC_BYTES, Spec};

pub fn read_spec(path: &Path) -> Result<Spec> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_SPEC_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Failure::no_input(path, &error))?;
    if bytes.len() > MAX_SPEC_BYTES {
        return Err(Failure::new(
            Cause::BadSpec,
            format!("{} is larger than 1 MiB, the limit for a spec", path.display()),
        ));
    }
    // A byte-order mark decides the encoding. Bytes of a legacy code page become U+FFFD, which is harmless in a
    // comment and anywhere else matches nothing.
    let (text, _, _) = encoding_rs::UTF_8.decode(&bytes);
    Ok(Spec::parse(&path.display().to_string(), &text)?)
}
