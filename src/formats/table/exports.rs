//! What recorders say in the lines above a table: the rate, and for OpenSignals and BioSPPy the columns.

use memchr::memmem;
use serde_json::Value;

use super::cells::next_line;
use crate::track::Role;

/// Names of columns that stand in a comment, in a form of the recorder's own.
#[derive(Debug)]
pub struct Listed {
    /// With the role, where the recorder states it.
    pub columns: Vec<(String, Option<Role>)>,
    /// Where in the header another name would go.
    pub end: usize,
    pub is_json: bool,
}

pub fn listed_columns(header: &[u8]) -> Option<Listed> {
    open_signals(header).or_else(|| biosppy(header))
}

/// A JSON object with an entry for each device. Of its `column`s, those with a `label` are the sensors.
fn open_signals(header: &[u8]) -> Option<Listed> {
    let start = memmem::find(header, b"# {")? + 2;
    let line = &header[start..next_line(header, start)?];
    let json: Value = serde_json::from_str(&String::from_utf8_lossy(line)).ok()?;
    let mut devices: Vec<&Value> = json.as_object()?.values().collect();
    devices.sort_by_key(|device| device["position"].as_u64());
    let mut columns = Vec::new();
    for device in devices {
        let names = device["column"].as_array()?;
        let first_sensor = names.len().saturating_sub(device["label"].as_array()?.len());
        for (index, name) in names.iter().enumerate() {
            let name = name.as_str()?;
            let is_digital =
                index < first_sensor && matches!(name, "DI" | "I1" | "I2" | "I3" | "I4" | "O1" | "O2");
            columns.push((name.to_owned(), is_digital.then_some(Role::Marker)));
        }
    }
    let list = memmem::rfind(line, b"\"column\"")?;
    Some(Listed { columns, end: start + list + memchr::memchr(b']', &line[list..])?, is_json: true })
}

/// `# Labels:= ECG`, with tabs between several.
fn biosppy(header: &[u8]) -> Option<Listed> {
    const KEY: &[u8] = b"# Labels:=";
    let start = memmem::find(header, KEY)? + KEY.len();
    let labels = header[start..next_line(header, start)?].trim_ascii_end();
    let columns =
        String::from_utf8_lossy(labels).split('\t').map(|name| (name.trim().to_owned(), None)).collect();
    Some(Listed { columns, end: start + labels.len(), is_json: false })
}

/// Each different rate that the header states, as in `%Sample Rate = 250 Hz` or `"sampling rate": 1000`.
pub fn stated_rates_hz(header: &str, decimal_mark: u8) -> Vec<f64> {
    const KEYS: &str = "sampling rate|sample rate|samplingrate|samplerate|sampling frequency|sample frequency|\
                        samplingfrequency|sampling freq|abtastrate|srate|sfreq|fs";
    let mut rates = Vec::new();
    for line in header.to_lowercase().replace('_', " ").split(['\n', '\r']) {
        let starts_a_word = |&(at, _): &(usize, &str)| !line[..at].ends_with(char::is_alphanumeric);
        let keys = KEYS.split('|').flat_map(|key| line.match_indices(key)).filter(starts_a_word);
        // Anywhere but at the start, `rate` alone may be the heart's.
        let bare = line.trim_start_matches(['#', '%', '/', '"', ' ']).strip_prefix("rate");
        let rests = keys.map(|(at, key)| (&line[at + key.len()..], key == "fs"));
        for (rest, is_abbreviation) in rests.chain(bare.map(|rest| (rest, false))).take(64) {
            let new = rate_at(rest, is_abbreviation, decimal_mark)
                .filter(|rate| rates.len() < 8 && !rates.contains(rate));
            rates.extend(new);
        }
    }
    rates
}

/// Reads what follows a key, such as ` (Hz):= 1000.00` or `: 2 kHz`.
fn rate_at(text: &str, is_abbreviation: bool, decimal_mark: u8) -> Option<f64> {
    let (before, rest) = text.split_at(text.find(|letter: char| letter.is_ascii_digit())?);
    let is_filler = |word: &str| matches!(word, "" | "hz" | "khz" | "in" | "sps" | "samples" | "s");
    if before.is_empty()
        || before.ends_with('-')
        || before.contains('/') && !before.contains(['(', '['])
        || !before.split(|letter: char| !letter.is_alphabetic()).all(is_filler)
    {
        return None;
    }
    let rest = without_thousands_space(rest);
    let (digits, after) =
        rest.split_at(rest.find(|letter| !"0123456789.,e+".contains(letter)).unwrap_or(rest.len()));
    let digits = digits.trim_end_matches(['.', ',']);
    let thousands_mark = if decimal_mark == b'.' { ',' } else { '.' };
    let plain = match digits.split_once(thousands_mark) {
        Some((high, low)) if high.len() < 3 && low.split(['.', ',']).next()?.len() == 3 => {
            format!("{high}{low}")
        }
        _ => digits.to_owned(),
    };
    let rate: f64 = plain.replace(',', ".").parse().ok()?;
    let after = after.trim_start_matches([' ', ',', ';', '\t']);
    let factor = match after.split(|letter: char| !letter.is_alphabetic() && letter != '/').next()? {
        "khz" | "k" | "ksps" | "ks/s" | "ksa/s" => 1e3,
        "hz" | "sps" | "s/s" | "sa/s" | "samples/s" => 1.0,
        "s" | "sec" | "ms" | "us" | "µs" => return None,
        _ if before.contains("khz") => 1e3,
        // With neither a unit nor a colon or the like, `FS 1` is a name.
        _ if is_abbreviation && before.trim_matches(' ').is_empty() => return None,
        _ => 1.0,
    };
    Some(rate * factor).filter(|&rate| rate > 0.0)
}

/// `1 000 Hz` as `1000 Hz`.
fn without_thousands_space(text: &str) -> String {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    match text.split_once([' ', '\u{a0}', '\u{202f}']) {
        Some((high, low))
            if high.len() <= 3
                && digits(high) == high.len()
                && digits(low) == 3
                && !low[3..].trim_start().starts_with(char::is_numeric) =>
        {
            format!("{high}{low}")
        }
        _ => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_is_found_however_it_is_spelt() {
        let headers = [
            "%Sample Rate = 2000.0 Hz",
            "# Sampling Rate (Hz):= 2000.00",
            "# {\"a\": {\"sampling rate\": 2000, \"b\": 1}}",
            "sample_rate_hz,2000,,",
            "Sampling frequency: 2 kHz",
            "# fs=2,000",
            "# rate: 2e+3",
            "# Sample rate: 2 000 Hz",
            "# Sample rate: 2 kS/s",
            "Sample rate (samples/s): 2000",
            "# fs = 2k",
            "# fs 2000 Hz",
        ];
        for header in headers {
            assert_eq!(stated_rates_hz(header, b'.'), [2000.0], "{header}");
        }
        assert_eq!(stated_rates_hz("Abtastrate;2.000\nfs;512,5", b','), [2000.0, 512.5]);
    }

    #[test]
    fn other_figures_are_not_rates() {
        let headers = "Heart rate: 70|offs = 12|time,fs1,fs2|sample rate,ch1|fs: 0|time,FS_1,B|# fs/2 lowpass|\
                       Subject FS-01 / FS 12|# Sample rate: 4 ms";
        for header in headers.split('|') {
            assert_eq!(stated_rates_hz(header, b'.'), [0.0; 0], "{header}");
        }
    }
}
