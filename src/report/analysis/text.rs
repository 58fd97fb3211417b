//! Findings as text, as JSON, and as a spec.

use crate::analysis::findings::{ChannelFindings, Findings, Harmonic, Mains};
use crate::report::{Align, Table};

/// A table wider than this many harmonics continues below.
const COLUMNS: usize = 10;
const JSON_VERSION: u32 = 1;

impl Findings {
    /// What was looked at.
    pub fn extent(&self) -> String {
        let plural = if self.channels.len() == 1 { "" } else { "s" };
        format!(
            "{} signal{plural} at {} Hz, {:.1} s",
            self.channels.len(),
            trimmed(self.rate_hz),
            self.seconds
        )
    }

    /// The mains, in a sentence.
    pub fn verdict(&self) -> String {
        let Some(Mains { frequency_hz, range, .. }) = self.mains else {
            let why = if self.seconds < 1.0 { " The recording is too short to tell." } else { "" };
            return format!("No mains hum stands clear of the noise.{why}");
        };
        match range {
            Some(range) => {
                format!(
                    "Mains at {frequency_hz:.2} Hz, ranging from {:.3} to {:.3} Hz.",
                    range.min_hz, range.max_hz
                )
            }
            None => format!("Mains at {frequency_hz:.2} Hz, too brief or faint to follow over time."),
        }
    }

    /// A sentence for each alias, and one for the lines that are not hum.
    pub fn remarks(&self) -> Vec<String> {
        let aliases = self.harmonics.iter().filter(|harmonic| harmonic.aliased).map(|harmonic| {
            format!(
                "* Harmonic {} lies above the Nyquist frequency, and aliases to {:.1} Hz.",
                harmonic.number, harmonic.hz
            )
        });
        let lines: Vec<String> = self
            .other_lines
            .iter()
            .map(|line| format!("{:.2} Hz ({:.0} dB)", line.hz, line.height_db))
            .collect();
        let others = (!lines.is_empty()).then(|| format!("Lines that are not hum: {}.", lines.join(", ")));
        aliases.chain(others).collect()
    }
}

impl Harmonic {
    pub fn heading(&self) -> String {
        format!("{:.1}{}", self.hz, if self.aliased { "*" } else { "" })
    }
}

/// The findings of each track, then the proposed spec.
pub fn describe(tracks: &[Findings]) -> String {
    let mut paragraphs = Vec::new();
    for findings in tracks {
        paragraphs.push(format!("{}\n{}\n", findings.extent(), findings.verdict()));
        let tables = (0..findings.harmonics.len()).step_by(COLUMNS).map(|first| heights(findings, first));
        paragraphs.extend(tables.map(|table| format!("Height over the spectrum nearby, in dB:\n{table}")));
        paragraphs.push(findings.remarks().iter().map(|remark| format!("{remark}\n")).collect());
    }
    paragraphs.retain(|paragraph| !paragraph.is_empty());
    paragraphs.push(proposed_spec(tracks));
    paragraphs.join("\n")
}

fn heights(findings: &Findings, first: usize) -> Table {
    let shown = first..findings.harmonics.len().min(first + COLUMNS);
    let harmonics = &findings.harmonics[shown.clone()];
    let numbers = harmonics.iter().map(|harmonic| (harmonic.number.to_string(), Align::Right));
    let mut table = Table::new([("harmonic".to_owned(), Align::Left)].into_iter().chain(numbers));
    table.row(["Hz".to_owned()].into_iter().chain(harmonics.iter().map(Harmonic::heading)));
    for ChannelFindings { name, heights_db, .. } in &findings.channels {
        table.row([name.clone()].into_iter().chain(heights_db[shown.clone()].iter().copied().map(height)));
    }
    table
}

/// A height in whole dB, or a dash where there is none.
pub fn height(db: Option<f64>) -> String {
    db.map_or("-".to_owned(), |db| format!("{}", db.round() as i64))
}

/// A `hum` stage, with fixed notches beside it as a comment.
pub fn proposed_spec(tracks: &[Findings]) -> String {
    let humming = tracks.iter().filter_map(|findings| Some((findings, findings.mains.as_ref()?)));
    let Some((findings, mains)) = humming.max_by_key(|(findings, _)| findings.harmonics.len()) else {
        return "# A spec that leaves the signal as it is until hum appears\n[[stage]]\nkind = \"hum\"\n"
            .to_owned();
    };
    let mut spec =
        format!("# A spec for this recording\n[[stage]]\nkind = \"hum\"\nmains = {}\n", mains.nominal_hz);
    // A notch has to fit between 0 Hz, the Nyquist frequency and its neighbours.
    let mut frequencies: Vec<f64> = findings.harmonics.iter().map(|harmonic| harmonic.hz).collect();
    frequencies.retain(|&hz| hz > 1.0 && hz < findings.rate_hz / 2.0 - 1.0);
    frequencies.sort_by(f64::total_cmp);
    frequencies.dedup_by(|next, kept| *next - *kept < 2.0);
    if !frequencies.is_empty() {
        let list: Vec<String> = frequencies.iter().map(|hz| format!("{hz:.2}")).collect();
        spec += "\n# Or, for a linear filter with a guaranteed response:\n# [[stage]]\n# kind = \"notch\"\n";
        spec += &format!("# frequencies = [{}]\n", list.join(", "));
    }
    spec
}

pub fn to_json(tracks: &[Findings]) -> String {
    format!(
        "{:#}\n",
        serde_json::json!({ "version": JSON_VERSION, "tracks": tracks, "spec": proposed_spec(tracks) })
    )
}

/// To three decimals at most.
fn trimmed(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}
