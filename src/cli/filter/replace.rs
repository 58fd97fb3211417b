//! Keeps a slip on the command line from destroying a recording.

use std::io::{self, IsTerminal};
use std::path::Path;

use crate::failure::{Failure, Result};
use crate::stream::{Block, Sink};
use crate::track::Track;

/// A result with a larger share of its samples clipped does not replace its input.
const MOST_CLIPPED: f64 = 0.25;

/// Asks whether those of `outputs` that exist may be replaced, if someone is at a terminal to answer.
pub fn confirm<'a>(outputs: impl IntoIterator<Item = &'a Path>, force: bool) -> Result<()> {
    if force || !io::stdin().is_terminal() || !io::stderr().is_terminal() {
        return Ok(());
    }
    let existing: Vec<&Path> =
        outputs.into_iter().filter(|path| *path != Path::new("-") && path.is_file()).collect();
    let named = match existing[..] {
        [] => return Ok(()),
        [only] => only.display().to_string(),
        [first, ..] => format!("{} and {} more", first.display(), existing.len() - 1),
    };
    eprint!("Replace {named}? [y/N] ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).map_err(|error| Failure::io("read the answer", &error))?;
    if matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
        return Ok(());
    }
    Err(Failure::usage("nothing was replaced: name another output or a folder, or give --force"))
}

/// A `sink` that fails at the end, and so leaves the file `name` as it was, if much of the result is clipped.
pub fn unless_clipped(sink: Box<dyn Sink>, name: &str, tracks: &[Track]) -> Box<dyn Sink> {
    let filtered_share = |track: &Track| {
        track.channels.iter().filter(|channel| channel.history.filtered).count() as f64
            / track.channels.len() as f64
    };
    Box::new(ClipCheck {
        sink,
        name: name.to_owned(),
        filtered_shares: tracks.iter().map(filtered_share).collect(),
        samples: 0.0,
    })
}

struct ClipCheck {
    sink: Box<dyn Sink>,
    name: String,
    /// For each track, the share of its channels that are filtered.
    filtered_shares: Vec<f64>,
    /// How many filtered samples have been written.
    samples: f64,
}

impl Sink for ClipCheck {
    fn write(&mut self, block: &Block) -> Result<()> {
        let counts =
            block.tracks.iter().zip(&self.filtered_shares).map(|(frames, share)| frames.len() as f64 * share);
        self.samples += counts.sum::<f64>();
        self.sink.write(block)
    }

    fn clipped(&self) -> u64 {
        self.sink.clipped()
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let share = self.clipped() as f64 / self.samples.max(1.0);
        if share > MOST_CLIPPED {
            return Err(Failure::bad_data(format!(
                "{} is left as it was, since {:.0} % of the result would be clipped: use --sample-type f32, a `gain` \
                 stage or `unity_at`, or give the output another name",
                self.name,
                100.0 * share.min(1.0)
            )));
        }
        self.sink.finish()
    }
}
