//! The header file of a record, as PhysioNet's header(5) describes it.

use super::packing::Packing;
use crate::track::MAX_CHANNELS;

const DEFAULT_RATE_HZ: f64 = 250.0;
const DEFAULT_GAIN: f64 = 200.0;
const DEFAULT_UNIT: &str = "mV";
/// Over all signals, which bounds the memory that a header can ask for.
const MAX_FRAME_SAMPLES: usize = 1 << 16;

#[derive(Debug, PartialEq)]
pub struct WfdbHeader {
    pub frame_rate_hz: f64,
    pub frames: Option<u64>,
    /// When it began, in seconds after midnight, and in which year, month and day.
    pub start_s: Option<f64>,
    pub date: Option<[u32; 3]>,
    /// A record has either signals, or segments with their names and lengths.
    pub signals: Vec<WfdbSignal>,
    pub segments: Vec<(String, u64)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WfdbSignal {
    pub file: String,
    pub packing: Packing,
    /// In each frame.
    pub samples: usize,
    /// How many frames late its samples are stored.
    pub skew: u64,
    /// Bytes before the first sample of the file.
    pub prolog: u64,
    /// Counts for each unit.
    pub gain: f64,
    /// The count of a physical zero.
    pub baseline: f64,
    pub unit: String,
    /// The count from which a format of differences starts.
    pub first_count: i32,
    /// The sum of all its counts, in 16 bits.
    pub checksum: Option<i16>,
    pub name: String,
}

impl WfdbHeader {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.replace("\r\n", "\n");
        let lines = text.split(['\n', '\r']).map(str::trim).zip(1..);
        let mut lines = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
        let (line, number) = lines.next().ok_or("it has no record line")?;
        let (mut header, count, has_segments) =
            Self::parse_record(line).map_err(|what| format!("line {number}: {what}"))?;
        for (line, number) in lines.take(count) {
            let parsed = if has_segments {
                parse_segment(line).map(|segment| header.segments.push(segment))
            } else {
                WfdbSignal::parse(line).map(|signal| header.signals.push(signal))
            };
            parsed.map_err(|what| format!("line {number}: {what}"))?;
        }
        let (described, parts) =
            (header.signals.len() + header.segments.len(), if has_segments { "segments" } else { "signals" });
        if described < count {
            return Err(format!("it announces {count} {parts}, but describes {described}"));
        }
        if header.signals.iter().map(|signal| signal.samples).sum::<usize>() > MAX_FRAME_SAMPLES {
            return Err(format!("a frame has more than {MAX_FRAME_SAMPLES} samples, which is the limit"));
        }
        Ok(header)
    }

    /// `name[/segments] signals [rate[/counter] [frames [time [date]]]]`. Also returns how many lines follow, and
    /// whether they are segments.
    fn parse_record(line: &str) -> Result<(Self, usize, bool), String> {
        let mut words = line.split_whitespace();
        let segments =
            optional::<usize>(words.next().and_then(|name| split(name, '/').1), "the number of segments")?;
        let count = number(words.next().unwrap_or(""), "the number of signals")?;
        if !(1..=MAX_CHANNELS).contains(&count) {
            return Err(format!("{count} signals: there must be 1 to {MAX_CHANNELS}"));
        }
        let frame_rate_hz = optional(words.next().map(|word| split(word, '/').0), "the rate")?;
        let frames = optional(words.next(), "the length")?.filter(|&frames| frames > 0);
        let header = Self {
            frame_rate_hz: frame_rate_hz.unwrap_or(DEFAULT_RATE_HZ),
            frames,
            start_s: words.next().and_then(time_of_day_s),
            date: words.next().and_then(date),
            signals: Vec::new(),
            segments: Vec::new(),
        };
        Ok((header, segments.unwrap_or(count), segments.is_some()))
    }
}

/// `name frames`
fn parse_segment(line: &str) -> Result<(String, u64), String> {
    let mut words = line.split_whitespace();
    let name = words
        .next()
        .filter(|name| !name.contains('/'))
        .ok_or("a segment must be named without a folder, and lie beside its record")?;
    Ok((name.to_owned(), number(words.next().unwrap_or(""), "the length")?))
}

/// `[[hours:]minutes:]seconds`
fn time_of_day_s(word: &str) -> Option<f64> {
    let seconds =
        word.split(':').try_fold(0.0, |total, part| Some(total * 60.0 + part.parse::<f64>().ok()?))?;
    (0.0..86_400.0).contains(&seconds).then_some(seconds)
}

/// `day/month/year`. Records without a date have zeros.
fn date(word: &str) -> Option<[u32; 3]> {
    let parts: Vec<u32> = word.split('/').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let [day @ 1..=31, month @ 1..=12, year @ 1000..=9999] = parts[..] else { return None };
    Some([year, month, day])
}

impl WfdbSignal {
    /// `file format[xsamples][:skew][+prolog] [gain[(baseline)][/unit] [bits [zero [first [sum [block [name]]]]]]]`
    fn parse(line: &str) -> Result<Self, String> {
        let mut rest = line;
        let [file, format, gain, _bits, zero, first, checksum, _block] = std::array::from_fn(|_| {
            let (word, after) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
            rest = after.trim_start();
            Some(word).filter(|word| !word.is_empty())
        });
        let file = file.filter(|file| !file.contains('/') && *file != "-");
        let file = file.ok_or("a signal file must be named without a folder, and lie beside its header")?;
        let (format, prolog) = split(format.unwrap_or(""), '+');
        let (format, skew) = split(format, ':');
        let (format, samples) = split(format, 'x');
        let packing =
            Packing::numbered(number(format, "the format")?).ok_or(format!("WFDB has no format {format}"))?;
        let samples = optional::<u16>(samples, "the number of samples in a frame")?.unwrap_or(1).max(1);
        let (gain, unit) = split(gain.unwrap_or("0"), '/');
        let (gain, baseline) = split(gain, '(');
        let baseline =
            optional::<i64>(baseline.map(|text| text.trim_end_matches(')')).or(zero), "the baseline")?;
        let gain = match number::<f64>(gain, "the gain")? {
            0.0 => DEFAULT_GAIN,
            gain if gain.is_normal() => gain,
            gain => return Err(format!("the gain is {gain}")),
        };
        Ok(Self {
            file: file.to_owned(),
            packing,
            samples: samples.into(),
            skew: optional(skew, "the skew")?.unwrap_or(0),
            first_count: optional::<f64>(first.or(zero), "the first value").ok().flatten().unwrap_or(0.0)
                as i32,
            prolog: optional(prolog, "the byte offset")?.unwrap_or(0),
            gain,
            baseline: baseline.unwrap_or(0) as f64,
            unit: unit.unwrap_or(DEFAULT_UNIT).to_owned(),
            checksum: optional::<i64>(checksum, "the checksum")?.map(|sum| sum as i16),
            name: rest.replace(char::is_control, " "),
        })
    }
}

fn split(word: &str, mark: char) -> (&str, Option<&str>) {
    word.split_once(mark).map_or((word, None), |(before, after)| (before, Some(after)))
}

fn number<T: std::str::FromStr>(word: &str, what: &str) -> Result<T, String> {
    word.parse().map_err(|_| format!("{what} cannot be `{:.40}`", word.escape_debug().to_string()))
}

fn optional<T: std::str::FromStr>(word: Option<&str>, what: &str) -> Result<Option<T>, String> {
    word.map(|word| number(word, what)).transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_header_leaves_out_takes_its_default() {
        let header =
            WfdbHeader::parse("r 2\r\nr.dat 16\rr.dat 16x4+512 0 12 1024 0 40000 0 lead II\n").unwrap();
        let [bare, full] = &header.signals[..] else { panic!("{header:?}") };
        assert_eq!((header.frame_rate_hz, header.frames), (250.0, None));
        assert_eq!((bare.gain, bare.baseline, bare.unit.as_str(), bare.samples), (200.0, 0.0, "mV", 1));
        assert_eq!((full.gain, full.baseline, full.name.as_str()), (200.0, 1024.0, "lead II"));
        assert_eq!((full.samples, full.prolog, full.checksum), (4, 512, Some(-25536)));
    }
}
