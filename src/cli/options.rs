//! Flags that several commands share.

use std::path::PathBuf;

use crate::failure::{Cause, Failure, Result};
use crate::track::{MAX_RATE_HZ, is_rate};

#[derive(clap::Args)]
pub struct SpecPath {
    /// The spec [default: latticed/latticed.toml in your config folder, then in /etc]
    #[arg(short, long, value_name = "SPEC")]
    config: Option<PathBuf>,
}

impl SpecPath {
    pub fn resolve(&self) -> Result<PathBuf> {
        if let Some(path) = &self.config {
            return Ok(path.clone());
        }
        let user = std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
        let folders =
            user.or_else(|| Some(std::env::home_dir()?.join(".config"))).into_iter().chain(["/etc".into()]);
        let paths: Vec<PathBuf> = folders.map(|folder| folder.join("latticed/latticed.toml")).collect();
        paths.iter().find(|path| path.exists()).cloned().ok_or_else(|| {
            let tried: Vec<String> = paths.iter().map(|path| path.display().to_string()).collect();
            let message = format!(
                "no spec at {}: name one with -c, or write one with `latticed init`",
                tried.join(" or ")
            );
            Failure::new(Cause::NoInput, message)
        })
    }
}

/// Parses the value of a `--rate` flag.
pub fn parse_rate_hz(text: &str) -> std::result::Result<f64, String> {
    let rate = text.parse().ok().filter(|&rate| is_rate(rate));
    rate.ok_or_else(|| format!("expected a number of Hz above 0 and at most {MAX_RATE_HZ}"))
}
