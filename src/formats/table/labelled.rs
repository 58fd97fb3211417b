//! Lines of the form `ecg:512,emg:300`, as Arduino's plotter takes them, or `>ecg:512` for each value, as Teleplot
//! does.

use std::ops::Range;

use super::cells::{Cell, next_line};
use super::values::number;
use crate::track::MAX_CHANNELS;

/// How many lines are looked at to tell the form and the labels.
const SAMPLE_LINES: usize = 512;

/// Each label of `line` and where its value stands. `None` unless the line is only such pairs.
pub fn labelled_values(line: &[u8]) -> Option<Vec<(&[u8], Range<usize>)>> {
    let run = |from: usize, set: &[u8], inside: bool| {
        from + line[from..].iter().take_while(|byte| set.contains(byte) == inside).count()
    };
    // Arduino's serial monitor can put the time of arrival first, as in `09:30:00.125 -> `.
    let stamp = run(0, b"0123456789:.", true);
    let start = if line[stamp..].starts_with(b" -> ") { stamp + 4 } else { 0 };
    let (mut pairs, mut at) = (Vec::new(), run(start, b"> \t\r\n", true));
    while at < line.len() {
        let colon = run(at, b":=,;\t", false);
        let label = line[at..colon].trim_ascii_end();
        if !matches!(line.get(colon)?, b':' | b'=')
            || label.first().is_none_or(|first| first.is_ascii() && !first.is_ascii_alphabetic())
        {
            return None;
        }
        let start = run(colon + 1, b" \t", true);
        let end = run(start, b" \t,;\r\n", false);
        number(&line[start..end], b'.').filter(|_| end > start)?;
        pairs.push((label, start..end));
        at = run(end, b"> \t,;\r\n", true);
    }
    (!pairs.is_empty()).then_some(pairs)
}

#[derive(Clone, Debug, PartialEq)]
pub struct Labels {
    pub names: Vec<Vec<u8>>,
    /// What stands between a value and the next label.
    pub separator: Vec<u8>,
}

impl Labels {
    /// The labels that recur in `text`, and where the first line with one starts, if most lines have some.
    pub fn detect(text: &[u8]) -> Option<(Self, usize)> {
        let starts = std::iter::successors(Some(0), |&start| next_line(text, start));
        let lines = starts.map(|start| (start, &text[start..next_line(text, start).unwrap_or(text.len())]));
        let lines: Vec<_> =
            lines.filter(|(_, line)| line.iter().any(u8::is_ascii_digit)).take(SAMPLE_LINES).collect();
        let labelled: Vec<_> =
            lines.iter().filter_map(|&(start, line)| Some((start, line, labelled_values(line)?))).collect();
        if labelled.len() * 4 < lines.len() * 3 {
            return None;
        }
        // The first line may be cut, so the order is that of the fullest line.
        let (_, line, fullest) = labelled.iter().rev().max_by_key(|(.., pairs)| pairs.len())?;
        let mut counts: Vec<(&[u8], usize)> = fullest.iter().map(|&(label, _)| (label, 0)).collect();
        for &(label, _) in labelled.iter().flat_map(|(.., pairs)| pairs) {
            match counts.iter().position(|&(known, _)| known == label) {
                Some(index) => counts[index].1 += 1,
                None => counts.push((label, 1)),
            }
            if counts.len() > MAX_CHANNELS {
                return None;
            }
        }
        let most = counts.iter().map(|&(_, count)| count).max().filter(|&most| most >= 2)?;
        let recurring = counts.iter().filter(|&&(_, count)| count * 2 >= most);
        let names: Vec<Vec<u8>> = recurring.map(|(label, _)| label.to_vec()).collect();
        let separator = match &fullest[..] {
            [(_, value), _, ..] => vec![line[value.end]],
            _ if line.starts_with(b">") => b"\n>".to_vec(),
            _ if names.len() > 1 => b"\n".to_vec(),
            _ => b",".to_vec(),
        };
        let is_known =
            |pairs: &[(&[u8], _)]| pairs.iter().any(|(label, _)| names.iter().any(|name| name == label));
        let first = labelled.iter().find(|(.., pairs)| is_known(pairs))?.0;
        Some((Self { names, separator }, first))
    }

    /// Replaces `cells` with one for each label from the row at `start`, and returns where the next row starts.
    /// A label that the row lacks has an empty cell, and a line without known labels has no cells. If the text
    /// stops within the row, the result is `None`.
    pub fn split_row(&self, text: &[u8], start: usize, cells: &mut Vec<Cell>) -> Option<usize> {
        let spans_lines = self.separator.starts_with(b"\n");
        let (mut at, mut last_end) = (start, start);
        cells.clear();
        let end = loop {
            let end = next_line(text, at);
            let mut pairs = labelled_values(&text[at..end.unwrap_or(text.len())]).unwrap_or_default();
            let count = cells.len();
            for (label, value) in pairs.drain(..) {
                if let Some(skipped) = self.names[cells.len()..].iter().position(|name| name == label) {
                    cells.extend(std::iter::repeat_n(Cell::empty_at(last_end), skipped));
                    cells.push(Cell { start: at + value.start, end: at + value.end, is_quoted: false });
                    last_end = at + value.end;
                }
            }
            match end {
                // The line is the next row's, or no row's.
                Some(_) if count > 0 && cells.len() == count => break Some(at),
                Some(end) if spans_lines && (1..self.names.len()).contains(&cells.len()) => at = end,
                end => break end,
            }
        };
        if !cells.is_empty() {
            cells.resize(self.names.len(), Cell::empty_at(last_end));
        }
        end
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(line: &str) -> Option<String> {
        let pairs = labelled_values(line.as_bytes())?.into_iter();
        Some(pairs.map(|(label, value)| format!("{}={};", label.escape_ascii(), &line[value])).collect())
    }

    #[test]
    fn pairs_are_read_in_each_plotters_form() {
        for line in [
            "ecg:512,lead 2:-1.5\r\n",
            ">ecg:512 >lead 2:-1.5",
            "09:30:00.125 -> ecg:512 lead 2:-1.5",
            "ecg = 512\tlead 2 = -1.5",
            "ecg: 512, lead 2: -1.5,",
        ] {
            assert_eq!(pairs(line).as_deref(), Some("ecg=512;lead 2=-1.5;"), "{line}");
        }
        for line in ["", "512", "12:00:53", "ecg:", "ecg:high", "Rate: 250 Hz", "a,b:1", "# fs=250"] {
            assert_eq!(pairs(line), None, "{line}");
        }
    }
}
