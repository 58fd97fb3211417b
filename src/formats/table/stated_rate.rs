//! The sample rate as a header states it: as a rate, or as the interval between samples.

use crate::stream::time_units::TimeUnit;

const RATE_KEYS: &str = "sampling rate|sample rate|samplingrate|samplerate|sampling frequency|sample frequency|\
    samplingfrequency|sampling freq|srate|sfreq|fs|datarate|data rate|scan rate|acquisition rate|abtastrate|\
    abtastfrequenz|échantillonnage|de muestreo|de amostragem|di campionamento|bemonsteringsfrequentie";
/// Anywhere but at the start of a line, these may be the heart's.
const LEADING_RATE_KEYS: &str = "rate";
const INTERVAL_KEYS: &str = "sample interval|sampling interval|sampleinterval|samplinginterval|sample period|\
    sampling period|sampleperiod|time step|timestep|time increment|xincrement|x increment|abtastintervall";
const LEADING_INTERVAL_KEYS: &str = "interval|increment|dt|delta t|delta x|deltat|tinc|hresolution";
/// More different figures than this are not kept.
const MAX_FIGURES: usize = 64;

/// Whether a line states a rate or an interval.
pub fn states_rate(line: &str) -> bool {
    line.contains(|letter: char| letter.is_ascii_digit())
        && line.contains(char::is_alphabetic)
        && !(stated_rates_hz(line, b'.').is_empty() && interval_rates_hz(line, b'.').is_empty())
}

/// Each different rate that the header states, as in `%Sample Rate = 250 Hz` or `250 samples/sec`.
pub fn stated_rates_hz(header: &str, decimal_mark: u8) -> Vec<f64> {
    figures(
        header,
        [RATE_KEYS, LEADING_RATE_KEYS],
        |key, StatedFigure { value, unit_before, unit, is_bare }| {
            let factor = match unit {
                "samples/sec" | "samples/s" | "samples/second" | "hertz" => 1.0,
                _ if key.is_empty() => return None,
                "khz" | "k" | "ksps" | "ks/s" | "ksa/s" => 1e3,
                "hz" | "sps" | "s/s" | "sa/s" => 1.0,
                _ if TimeUnit::named(unit).is_some() => return None,
                _ if unit_before == "khz" => 1e3,
                // With neither a unit nor a colon or the like, `FS 1` is a name.
                _ if key == "fs" && is_bare => return None,
                _ => 1.0,
            };
            Some(value * factor)
        },
        decimal_mark,
    )
}

/// The rate for each different interval that the header states, as in `Interval= 0.001 s` or `2 msec/sample`.
pub fn interval_rates_hz(header: &str, decimal_mark: u8) -> Vec<f64> {
    figures(
        header,
        [INTERVAL_KEYS, LEADING_INTERVAL_KEYS],
        |key, StatedFigure { value, unit_before, unit, .. }| {
            let unit = if key.is_empty() { unit.strip_suffix("/sample")? } else { unit.split('/').next()? };
            let named = TimeUnit::named(unit).or(TimeUnit::named(unit_before)).map(|unit| unit.seconds);
            let rate = 1.0 / (value * named.or((value <= 0.1 && !key.is_empty()).then_some(1.0))?);
            // An interval is written with few digits, and 0.003906 s stands for 256 Hz.
            Some(if (rate.round() / rate - 1.0).abs() < 2e-4 { rate.round() } else { rate })
        },
        decimal_mark,
    )
}

/// The rate in a cell like `2148.1481 Hz`.
pub fn rate_in_cell(cell: &str, decimal_mark: u8) -> Option<f64> {
    let text = cell.to_lowercase();
    StatedFigure::after(&format!(" {text}"), decimal_mark)
        .filter(|found| found.unit == "hz")
        .map(|found| found.value)
}

/// What `rate` makes of the quantity after each key, and with an empty key, of the first one in each line.
fn figures(
    header: &str,
    [keys, leading_keys]: [&str; 2],
    rate: impl Fn(&str, StatedFigure) -> Option<f64>,
    decimal_mark: u8,
) -> Vec<f64> {
    let mut rates = Vec::new();
    for line in header.to_lowercase().replace('_', " ").split(['\n', '\r']) {
        let starts_a_word = |&(at, _): &(usize, &str)| !line[..at].ends_with(char::is_alphanumeric);
        let found = keys.split('|').flat_map(|key| line.match_indices(key)).filter(starts_a_word);
        let start = line.trim_start_matches(['#', '%', '/', '"', ' ']);
        let leading = leading_keys.split('|').filter_map(|key| Some((key, start.strip_prefix(key)?)));
        let keyless = line.find(|letter: char| letter.is_ascii_digit()).map(|at| format!(" {}", &line[at..]));
        let rests = found.map(|(at, key)| (key, &line[at + key.len()..])).chain(leading);
        for (key, rest) in rests.take(MAX_FIGURES).chain(keyless.as_deref().map(|rest| ("", rest))) {
            let rate = StatedFigure::after(rest, decimal_mark).and_then(|quantity| rate(key, quantity));
            let is_new = |rate: &f64| rate.is_normal() && rates.len() < MAX_FIGURES && !rates.contains(rate);
            rates.extend(rate.filter(is_new));
        }
    }
    rates
}

struct StatedFigure<'a> {
    value: f64,
    /// As in `Rate (kHz): 2`.
    unit_before: &'a str,
    unit: &'a str,
    /// Whether only spaces stand between the key and the number.
    is_bare: bool,
}

impl<'a> StatedFigure<'a> {
    /// Reads what follows a key, such as ` (Hz):= 1000.00` or `: 2 kHz`.
    fn after(text: &'a str, decimal_mark: u8) -> Option<Self> {
        let (before, rest) = text.split_at(text.find(|letter: char| letter.is_ascii_digit())?);
        let mut words = before.split(|letter: char| !letter.is_alphabetic()).filter(|word| !word.is_empty());
        let is_filler = |word: &str| {
            matches!(word, "hz" | "khz" | "in" | "sps" | "samples") || TimeUnit::named(word).is_some()
        };
        if before.is_empty()
            || before.ends_with('-')
            || before.contains('/') && !before.contains(['(', '['])
            || !words.clone().all(is_filler)
        {
            return None;
        }
        let is_cell = decimal_mark == b'.' && before.trim_end().ends_with(',');
        let end = rest.find(',').filter(|_| is_cell).unwrap_or(rest.len());
        let (digits, after) = rest.split_at(number_length(&rest[..end]));
        let digits = digits.trim_end_matches(['.', ',']).replace(char::is_whitespace, "");
        let thousands_mark = if decimal_mark == b'.' { ',' } else { '.' };
        let plain = match digits.split_once(thousands_mark) {
            Some((high, low))
                if high.len() < 3 && high != "0" && low.split(['.', ',']).next()?.len() == 3 =>
            {
                format!("{high}{low}")
            }
            _ => digits,
        };
        let mut units = after
            .trim_start_matches([' ', ',', ';', '\t', '\u{a0}'])
            .split(|letter: char| !letter.is_alphabetic() && letter != '/');
        Some(Self {
            value: plain.replace(',', ".").parse().ok()?,
            unit_before: words.next_back().unwrap_or(""),
            unit: units.next()?,
            is_bare: before.trim_matches(' ').is_empty(),
        })
    }
}

/// The length of the number that starts `text`, with its exponent and any space after its thousands.
fn number_length(text: &str) -> usize {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let start = match text.split_once([' ', '\u{a0}', '\u{202f}']) {
        Some((high, low))
            if high.len() <= 3
                && digits(high) == high.len()
                && digits(low) == 3
                && !low[3..].trim_start().starts_with(char::is_numeric) =>
        {
            text.len() - low.len()
        }
        _ => 0,
    };
    let is_part = |&at: &usize| {
        let byte = text.as_bytes()[at];
        b"0123456789.,e+".contains(&byte) || byte == b'-' && text[..at].ends_with('e')
    };
    start + (start..text.len()).take_while(is_part).count()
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
            "2000 samples/sec",
            "Sample rate,2000,2000",
            "Częstotliwość,2000 hertz",
        ];
        for header in headers {
            assert_eq!(stated_rates_hz(header, b'.'), [2000.0], "{header}");
        }
        assert_eq!(stated_rates_hz("Abtastrate;2.000\nfs;512,5", b','), [2000.0, 512.5]);
    }

    #[test]
    fn an_interval_gives_the_rate() {
        let headers = "Interval=\t0.002 s|2 msec/sample|Sample Interval,2e-3,|# dt (ms): 2|Delta_X\t0.002000|\
                       Sampling period: 2000 µs|Interval=\t0,002 s";
        for header in headers.split('|') {
            assert_eq!(interval_rates_hz(header, b'.'), [500.0], "{header}");
        }
        assert_eq!(interval_rates_hz("dt = 0.003906\nRR interval: 800 ms\nInterval: 7", b'.'), [256.0]);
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
