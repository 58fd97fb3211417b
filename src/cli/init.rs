//! `latticed init`: a commented spec to start from.

use std::path::{Path, PathBuf};

use crate::failure::{Failure, Result};
use crate::stream::write_file;

/// Write a commented spec for a use
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed init audio ~/.config/latticed/latticed.toml")]
pub struct InitArgs {
    /// What the spec is for
    #[arg(value_name = "USE", default_value = "audio", ignore_case = true)]
    purpose: Purpose,
    /// Where to write it; `-` is standard output
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Replace FILE if it exists
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Purpose {
    /// Hum out of a sound card or sound server
    Audio,
    /// A hum-free microphone for every application on a PipeWire desktop
    Microphone,
    /// Hum out of a board on a serial port
    Serial,
    /// Hum and drift out of EEG
    Eeg,
    /// Hum and offset out of ECG
    Ecg,
    /// Hum and movement artefact out of EMG
    Emg,
    /// Hum out of EOG, and the eye's velocity beside it
    Eog,
    /// A generated signal, to try the daemon with no hardware
    Generator,
}

impl InitArgs {
    pub fn run(self) -> Result<()> {
        let text = match self.purpose {
            Purpose::Audio => include_str!("../../config/audio.toml"),
            Purpose::Microphone => include_str!("../../config/microphone.toml"),
            Purpose::Serial => include_str!("../../config/serial.toml"),
            Purpose::Eeg => include_str!("../../config/eeg.toml"),
            Purpose::Ecg => include_str!("../../config/ecg.toml"),
            Purpose::Emg => include_str!("../../config/emg.toml"),
            Purpose::Eog => include_str!("../../config/eog.toml"),
            Purpose::Generator => include_str!("../../config/generator.toml"),
        };
        if self.file == Path::new("-") {
            return super::print(text);
        }
        if self.file.is_file() && !self.force {
            return Err(Failure::usage(format!("{} exists: add --force to replace it", self.file.display())));
        }
        self.file.parent().map_or(Ok(()), crate::stream::create_folder)?;
        write_file(&self.file, text.as_bytes())?;
        tracing::info!("wrote {}", self.file.display());
        Ok(())
    }
}
