//! The spec that `filter` runs, from a file or from flags, and its design for each input.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use crate::cli::options::parse_rate_hz;
use crate::failure::Result;
use crate::formats;
use crate::plan::{Routable, Routed, route_for};
use crate::spec::{DerivativeSpec, Passband, Spec};
use crate::track::{Role, Track};

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
pub struct Stages {
    /// The spec; its input and output are ignored
    #[arg(short, long, value_name = "SPEC", conflicts_with_all = ["hum", "derivative"])]
    config: Option<PathBuf>,
    /// Find the mains hum and remove it
    #[arg(long)]
    hum: bool,
    /// Differentiate up to this frequency, and remove noise from twice that; or `auto`, for the least error with
    /// nothing to tune. Follows --hum if both are given
    #[arg(long, value_name = "HZ|auto", value_parser = parse_passband)]
    derivative: Option<Passband>,
}

pub struct FileDesigner<'a, P> {
    stages: &'a Stages,
    from_file: Option<Spec>,
    /// The latest tracks, without their length, and their design: the files of a batch tend to be alike.
    latest: Mutex<(Vec<Track>, Vec<Routed<P>>)>,
}

impl Stages {
    pub fn designer<P>(&self) -> Result<FileDesigner<'_, P>> {
        let from_file = self.config.as_deref().map(formats::read_spec).transpose()?;
        Ok(FileDesigner { stages: self, from_file, latest: Mutex::default() })
    }

    fn route_by_flags<P: Routable>(&self, tracks: &[Track]) -> Result<Vec<Routed<P>>> {
        let hum = self.hum.then(|| "[[stage]]\nkind = \"hum\"\n".to_owned());
        let derivative = self.derivative.map(|passband| {
            let passband_hz = passband.hz().unwrap_or(0.0);
            // What can be had at the lowest rate that holds the passband can be had at the others too.
            let with_signals =
                tracks.iter().filter(|track| track.channels.iter().any(|c| c.role == Role::Signal));
            let usable_rates =
                with_signals.map(|track| track.rate_hz).filter(|&rate_hz| rate_hz > 2.0 * passband_hz);
            DerivativeSpec::toml_for_passband(passband, usable_rates.reduce(f64::min).unwrap_or(0.0))
        });
        let text: String = hum.into_iter().chain(derivative).collect();
        let flags = [
            self.hum.then(|| "--hum".to_owned()),
            self.derivative.map(|passband| format!("--derivative {passband}")),
        ];
        let flags = flags.into_iter().flatten().collect::<Vec<_>>().join(" ");
        let routed = text.parse().and_then(|spec| route_for(&spec, tracks));
        Ok(routed.map_err(|error| error.of_flags(&flags))?)
    }
}

impl<P: Routable + Clone> FileDesigner<'_, P> {
    /// A pipeline at rest for each of `tracks`.
    pub fn route(&self, tracks: &[Track]) -> Result<Vec<Routed<P>>> {
        let shape: Vec<Track> = tracks.iter().map(|track| Track { frames: None, ..track.clone() }).collect();
        let latest = || self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let known = Some(latest()).filter(|latest| latest.0 == shape).map(|latest| latest.1.clone());
        let mut routed = match (known, &self.from_file) {
            (Some(routed), _) => routed,
            (None, Some(spec)) => route_for(spec, &shape)?,
            (None, None) => self.stages.route_by_flags(&shape)?,
        };
        *latest() = (shape, routed.clone());
        routed.iter_mut().zip(tracks).for_each(|(routed, track)| routed.output.frames = track.frames);
        Ok(routed)
    }
}

fn parse_passband(text: &str) -> std::result::Result<Passband, String> {
    let in_hz = || parse_rate_hz(text).map(Passband::Hz).map_err(|error| format!("{error}, or `auto`"));
    Passband::from_word(text).map_or_else(in_hz, Ok)
}
