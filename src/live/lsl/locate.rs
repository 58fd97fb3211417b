//! Where to look for liblsl.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::process::Command;

use crate::failure::{Failure, Result};

/// Names the library, or with `none` turns LSL off, so that nothing is sent to the network.
const VARIABLE: &str = "LATTICED_LIBLSL";
const FILE_NAMES: [&str; 3] = ["liblsl.so.2", "liblsl.so.1", "liblsl.so"];

/// Tries `load` on the library that the user names, or else on pylsl's choice, the system's and pylsl's own.
pub fn find_library<T>(load: impl Fn(&OsString) -> std::result::Result<T, String>) -> Result<T> {
    const REMEDY: &str = "install it with `pip install pylsl` or from github.com/sccn/liblsl/releases";
    let named = |variable| std::env::var_os(variable).filter(|value| !value.is_empty());
    match named(VARIABLE) {
        Some(path) if path == "none" => {
            Err(Failure::unavailable(format!("LSL is turned off by {VARIABLE}=none: unset it to use liblsl")))
        }
        Some(path) => load(&path).map_err(|error| {
            Failure::unavailable(format!("{VARIABLE} does not name liblsl ({error}): {REMEDY}"))
        }),
        None => {
            let mut candidates = named("PYLSL_LIB").into_iter().chain(FILE_NAMES.map(OsString::from));
            let in_pylsl = || {
                let folder = pylsl_folder()?.join("lib");
                FILE_NAMES.iter().find_map(|name| load(&folder.join(name).into()).ok())
            };
            candidates.find_map(|path| load(&path).ok()).or_else(in_pylsl).ok_or_else(|| {
                Failure::unavailable(format!("LSL needs liblsl: {REMEDY}, or give its path in {VARIABLE}"))
            })
        }
    }
}

/// Only Python knows its environments. It is asked where the package is, and does not import it.
fn pylsl_folder() -> Option<PathBuf> {
    const SCRIPT: &str =
        "import importlib.util as u; print(u.find_spec('pylsl').submodule_search_locations[0], end='')";
    // Python looks in its working folder first, and no library is to be loaded from the user's data.
    let output = Command::new("python3").args(["-c", SCRIPT]).current_dir("/").output().ok()?;
    Some(PathBuf::from(OsString::from_vec(output.stdout))).filter(|folder| folder.is_absolute())
}
