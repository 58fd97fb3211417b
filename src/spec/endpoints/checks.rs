//! Checks of the keys that several kinds of input and output share.

use std::path::Path;

use crate::design::DesignError;
use crate::spec::values::{positive, within};
use crate::track::{MAX_CHANNELS, MAX_RATE_HZ};

/// Checks the keys `rate` and `channels`.
pub fn check_shape(rate_hz: Option<f64>, channels: Option<usize>) -> Result<(), DesignError> {
    positive("rate", rate_hz)?;
    within("rate", rate_hz, 0.0..=MAX_RATE_HZ)?;
    within("channels", channels, 1..=MAX_CHANNELS)
}

/// Refuses text that is given but empty, or that no C library could take.
pub fn check_text(key: &'static str, text: Option<&str>) -> Result<(), DesignError> {
    match text {
        Some("") => {
            Err(DesignError::new(key, format!("`{key}` is empty: give a name, or leave the key out")))
        }
        Some(text) if text.contains(char::is_control) => {
            Err(DesignError::new(key, format!("`{key}` holds a control character: remove it")))
        }
        _ => Ok(()),
    }
}

pub fn check_path(path: &Path) -> Result<(), DesignError> {
    if path.as_os_str().is_empty() {
        return Err(DesignError::new("path", "`path` is missing or empty: name the file"));
    }
    Ok(())
}
