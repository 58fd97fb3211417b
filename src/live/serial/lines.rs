//! The lines that a board prints, and the frames that they stand for.

use std::collections::BTreeMap;

use crate::formats::{labelled_values, number};
use crate::track::MAX_CHANNELS;

/// No board prints a longer line, but noise at the wrong baud rate may have no line end at all.
const MAX_LINE_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq)]
pub enum BoardLine {
    Plain(Vec<f64>),
    Labelled(Vec<(String, f64)>),
    /// A banner, a row of names, or a damaged line.
    Other(String),
}

/// Cuts bytes into lines. Blank lines and comments are left out.
#[derive(Default)]
pub struct Splitter {
    partial: Vec<u8>,
    /// The line that is arriving may have begun before we listened.
    starts_unknown: bool,
}

/// How lines become frames.
#[derive(Clone, Debug, PartialEq)]
pub struct Columns {
    /// Empty where the board gives none.
    pub names: Vec<String>,
    style: LineFormat,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum LineFormat {
    Plain,
    /// Each line has every label.
    Labelled,
    /// A frame takes several lines, as for Teleplot.
    Spread,
}

pub struct Assembler {
    columns: Columns,
    /// The values of a frame that is spread over lines, as far as it has come.
    partial: Vec<f64>,
}

impl BoardLine {
    fn parse(line: &[u8]) -> Self {
        if let Some(pairs) = labelled_values(line) {
            let read = |(label, value)| {
                Some((String::from_utf8_lossy(label).into_owned(), number(line.get(value)?, b'.')?))
            };
            if let Some(pairs) = pairs.into_iter().map(read).collect() {
                return Self::Labelled(pairs);
            }
        }
        // A sketch often prints a delimiter after every value, and spaces beside it.
        let is_delimiter = |byte: &u8| b",;\t".contains(byte);
        let cells = line.strip_suffix(b",").or(line.strip_suffix(b";")).unwrap_or(line).split(is_delimiter);
        let words = cells.flat_map(|cell| {
            let mut words = cell.split(|&byte| byte == b' ').filter(|word| !word.is_empty()).peekable();
            // An empty cell is a gap.
            words.peek().is_none().then_some(&cell[..0]).into_iter().chain(words)
        });
        match words.map(|word| number(word, b'.')).collect::<Option<Vec<f64>>>() {
            Some(values) if values.iter().any(|value| value.is_finite()) => Self::Plain(values),
            _ => Self::Other(String::from_utf8_lossy(line).into_owned()),
        }
    }
}

impl Splitter {
    pub fn joining_midway() -> Self {
        Self { partial: Vec::new(), starts_unknown: true }
    }

    pub fn push(&mut self, bytes: &[u8], mut take: impl FnMut(BoardLine)) {
        for &byte in bytes {
            if !matches!(byte, b'\n' | b'\r') {
                self.partial.extend((self.partial.len() < MAX_LINE_BYTES).then_some(byte));
                continue;
            }
            let (text, starts_unknown) =
                (self.partial.trim_ascii(), std::mem::take(&mut self.starts_unknown));
            if !text.is_empty() && !text.starts_with(b"#") {
                take(match BoardLine::parse(text) {
                    // `12` may be the end of `512`, whereas a cut label shows itself.
                    BoardLine::Plain(_) if starts_unknown => BoardLine::Other(String::new()),
                    _ if self.partial.len() == MAX_LINE_BYTES => BoardLine::Other(String::new()),
                    line => line,
                });
            }
            self.partial.clear();
        }
    }

    /// The board has stopped. Returns whether that has cut a line short, whose rest may yet come.
    pub fn interrupt(&mut self) -> bool {
        let is_cut = !self.partial.trim_ascii().is_empty();
        self.partial.clear();
        self.starts_unknown |= is_cut;
        is_cut
    }
}

impl Columns {
    /// Those of most `lines`, if any hold samples. The later half decides, since a banner may hold numbers too.
    pub fn infer(lines: &[BoardLine]) -> Option<Self> {
        let samples: Vec<&BoardLine> =
            lines.iter().filter(|line| !matches!(line, BoardLine::Other(_))).collect();
        let (mut widths, mut labels) = (BTreeMap::<usize, usize>::new(), BTreeMap::<&str, usize>::new());
        let later = &samples[samples.len() / 2..];
        for line in later {
            match line {
                BoardLine::Plain(values) => *widths.entry(values.len()).or_default() += 1,
                BoardLine::Labelled(pairs) => {
                    pairs.iter().for_each(|(label, _)| *labels.entry(label).or_default() += 1)
                }
                BoardLine::Other(_) => {}
            }
        }
        let most_labelled = labels.values().copied().max().unwrap_or(0);
        let columns = match widths.into_iter().max_by_key(|&(_, count)| count) {
            Some((width, count)) if count >= most_labelled => Self {
                names: heading(lines, width).unwrap_or(vec![String::new(); width]),
                style: LineFormat::Plain,
            },
            _ => {
                labels.retain(|_, count| *count * 2 > most_labelled);
                Self::labelled(&samples, labels.into_keys().collect())
            }
        };
        (1..=MAX_CHANNELS).contains(&columns.names.len()).then_some(columns)
    }

    fn labelled(lines: &[&BoardLine], mut labels: Vec<&str>) -> Self {
        let rows = lines
            .iter()
            .filter_map(|line| if let BoardLine::Labelled(pairs) = line { Some(pairs) } else { None });
        let mut whole = rows
            .clone()
            .filter(|pairs| labels.iter().all(|label| pairs.iter().any(|(name, _)| name == label)));
        // The order is that of a whole line, or else the one in which the labels first came.
        let first = whole.next();
        let order: Vec<&str> =
            first.into_iter().chain(rows).flatten().map(|(name, _)| name.as_str()).collect();
        labels.sort_by_cached_key(|label| order.iter().position(|name| name == label));
        let style = if first.is_some() { LineFormat::Labelled } else { LineFormat::Spread };
        Self { names: labels.into_iter().map(String::from).collect(), style }
    }

    /// Whether they are `other`'s, but for their order or a row of names that was missed.
    pub fn are_like(&self, other: &Self) -> bool {
        let has_labels = || self.names.iter().all(|name| other.names.contains(name));
        self.style == other.style
            && self.names.len() == other.names.len()
            && (self.style == LineFormat::Plain || has_labels())
    }
}

/// The names in a row such as `ecg,emg` just above the first samples.
fn heading(lines: &[BoardLine], width: usize) -> Option<Vec<String>> {
    let first =
        lines.iter().position(|line| matches!(line, BoardLine::Plain(values) if values.len() == width))?;
    let BoardLine::Other(text) = lines[..first].last()? else { return None };
    let names: Vec<String> = text.split([',', ';', '\t']).map(|name| name.trim().to_owned()).collect();
    let is_name = |name: &String| name.starts_with(char::is_alphabetic);
    (width > 1 && names.len() == width && names.iter().all(is_name)).then_some(names)
}

impl Assembler {
    pub fn new(columns: Columns) -> Self {
        Self { columns, partial: Vec::new() }
    }

    /// Whether `line` can be the first of a recording.
    pub fn starts_with(&self, line: &BoardLine) -> bool {
        match (self.columns.style, line) {
            (LineFormat::Spread, BoardLine::Labelled(pairs)) => pairs[0].0 == self.columns.names[0],
            _ => self.whole_frame(line).is_some(),
        }
    }

    fn whole_frame(&self, line: &BoardLine) -> Option<Vec<f64>> {
        let names = &self.columns.names;
        match (self.columns.style, line) {
            (LineFormat::Plain, BoardLine::Plain(values)) if values.len() == names.len() => {
                Some(values.clone())
            }
            (LineFormat::Labelled, BoardLine::Labelled(pairs)) => {
                names.iter().map(|name| Some(pairs.iter().find(|(label, _)| label == name)?.1)).collect()
            }
            _ => None,
        }
    }

    /// Appends the frames that `line` completes. Returns false if it is a bad line, which leaves a gap.
    pub fn push(&mut self, line: &BoardLine, frames: &mut Vec<f64>) -> bool {
        let width = self.columns.names.len();
        if self.columns.style != LineFormat::Spread {
            let frame = self.whole_frame(line);
            frames.extend(frame.clone().unwrap_or_else(|| vec![f64::NAN; width]));
            return frame.is_some();
        }
        // Here a bad line shows by the label that is then missing from its frame.
        let BoardLine::Labelled(pairs) = line else { return false };
        for (label, value) in pairs {
            let Some(column) = self.columns.names.iter().position(|name| name == label) else { continue };
            if column < self.partial.len() {
                self.partial.resize(width, f64::NAN);
                frames.append(&mut self.partial);
            }
            self.partial.resize(column, f64::NAN);
            self.partial.push(*value);
            if self.partial.len() == width {
                frames.append(&mut self.partial);
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The names and the frames of `text`, with `_` for a gap.
    fn read(text: &str) -> (String, String) {
        let (mut splitter, mut lines, mut frames) = (Splitter::joining_midway(), Vec::new(), Vec::new());
        text.as_bytes().chunks(3).for_each(|bytes| splitter.push(bytes, |line| lines.push(line)));
        let columns = Columns::infer(&lines).unwrap();
        let (names, mut assembler) = (columns.names.join("|"), Assembler::new(columns));
        let first = lines.iter().position(|line| assembler.starts_with(line)).unwrap();
        lines[first..].iter().for_each(|line| _ = assembler.push(line, &mut frames));
        (names, frames.iter().map(f64::to_string).collect::<Vec<_>>().join(" ").replace("NaN", "_"))
    }

    #[test]
    fn a_banner_is_skipped_and_each_bad_line_is_one_gap() {
        let cases = [
            ("12\r\n512\r\n!\r\n513\r\n\r\n5\u{fffd}4\r\n515\r\n51", "", "512 _ 513 _ 515"),
            (
                "ets Jun  8 2016\nrate: 250\n250\necg, emg\n1, 2,\n3\n5\t6\n7 8\n9,!\n1,2,3\n",
                "ecg|emg",
                "1 2 _ _ 5 6 7 8 9 _ _ _",
            ),
            (
                "cg:0,emg:0\necg:1,emg:2\necg:3\nemg:6,ecg:5\nboot\necg:7,emg:8\necg:9,emg:0\n",
                "ecg|emg",
                "1 2 _ _ 5 6 _ _ 7 8 9 0",
            ),
            (
                ">a:1\n>b:2\n>a:3\n>b\n>a:5\n>b:6\n>b:8\n>a:9\n>b:0\n>a:1\n>b:2\n",
                "a|b",
                "1 2 3 _ 5 6 _ 8 9 0 1 2",
            ),
        ];
        for (text, names, frames) in cases {
            assert_eq!(read(text), (names.to_owned(), frames.to_owned()), "{text}");
        }
    }
}
