//! The content of one cell, read and written without allocating.

use super::cells::is_spreadsheet_error;

/// What people and programs write for a missing value, beside `NaN` and nothing at all.
const GAPS: [&str; 7] = ["na", "n/a", "#n/a", "null", "none", "<na>", "missing"];

/// The number in a cell: NaN for a gap, `None` for text. Infinity is a gap.
#[inline]
pub fn number(cell: &[u8], decimal_mark: u8) -> Option<f64> {
    let plain = if decimal_mark == b'.' { fast_float2::parse(cell).ok() } else { None };
    let value: f64 = plain.or_else(|| respelt_number(cell, decimal_mark))?;
    Some(if value.is_finite() { value } else { f64::NAN })
}

/// Whether a cell is a mark that a recorder writes for a sample it does not have, such as `!`, `.` or `ovf`.
pub fn is_placeholder(cell: &[u8]) -> bool {
    let is_mark = cell.len() <= 3 && cell != b"---" && cell.iter().all(|byte| b"!.?-*".contains(byte));
    let is_printed_nan = [&b"ovf"[..], b"-nan(ind)", b"1.#QNAN", b"-1.#IND", "∞".as_bytes(), "-∞".as_bytes()]
        .iter()
        .any(|text| cell.starts_with(text));
    !cell.is_empty() && (is_mark || is_printed_nan || is_spreadsheet_error(cell) && cell != b"#N/A")
}

/// Gaps, decimal commas, padding within quotes and the typographic minus.
fn respelt_number(cell: &[u8], decimal_mark: u8) -> Option<f64> {
    let cell = cell.trim_ascii();
    if cell.is_empty()
        || is_placeholder(cell)
        || GAPS.iter().any(|gap| gap.as_bytes().eq_ignore_ascii_case(cell))
    {
        return Some(f64::NAN);
    }
    let (sign, digits) = cell.strip_prefix("\u{2212}".as_bytes()).map_or((1.0, cell), |rest| (-1.0, rest));
    // `1,` is a number and a delimiter.
    if digits.ends_with(b",") {
        return None;
    }
    let mut buffer = [0; 64];
    let respelt = buffer.get_mut(..digits.len())?;
    for (to, &from) in respelt.iter_mut().zip(digits) {
        *to = match from {
            _ if from == decimal_mark => b'.',
            b'.' => return None,
            _ => from,
        };
    }
    fast_float2::parse(respelt).ok().map(|value: f64| sign * value)
}

/// For time, which may have kept its points in a table of commas.
#[inline]
pub fn number_with_either_mark(cell: &[u8], decimal_mark: u8) -> Option<f64> {
    number(cell, decimal_mark).or_else(|| number(cell, b'.'))
}

/// Whether a cell holds a finite number, with either decimal mark, or a time of day.
pub fn is_datum(cell: &[u8]) -> bool {
    b".,".iter().any(|&mark| number(cell, mark).is_some_and(f64::is_finite)) || time_of_day(cell).is_some()
}

/// Whether a cell is text, and could not be a sample.
pub fn is_word(cell: &[u8]) -> bool {
    number(cell, b'.').is_none() && !has_digits_of_a_sample(cell)
}

/// Whether text could be a garbled sample: it starts like a number, or holds one with a fraction.
fn has_digits_of_a_sample(cell: &[u8]) -> bool {
    let has_fraction = |word: &[u8]| word.iter().any(|byte| b".,".contains(byte)) && is_datum(word);
    let mut words = cell.split(|&byte| byte == b' ');
    let first = cell.iter().find(|byte| !b"+-.(".contains(byte));
    first.is_some_and(u8::is_ascii_digit) || words.clone().count() <= 2 && words.any(has_fraction)
}

/// Whether a cell is a number, a space and a unit, like `0.5 ms`.
pub fn is_quantity(cell: &[u8]) -> bool {
    let space = cell.iter().position(|&byte| byte == b' ');
    space.is_some_and(|at| {
        is_datum(&cell[..at]) && !cell[at + 1..].iter().any(|byte| byte.is_ascii_digit() || *byte == b' ')
    })
}

/// Whether text was probably meant as a number, like `1,234.5` or `(12)`, and is not a date or a version.
pub fn resembles_number(cell: &[u8]) -> bool {
    let count = |wanted: u8| cell.iter().filter(|&&byte| byte == wanted).count();
    cell.iter().any(u8::is_ascii_digit)
        && cell
            .iter()
            .all(|byte| byte.is_ascii_digit() || ".,' ()+-eE%\u{a0}\u{202f}’".as_bytes().contains(byte))
        && count(b'-') < 2
        && (count(b'.') < 2 || count(b',') == 1)
}

/// The seconds since midnight in `12:00:53.329`, `00:53.3` or `2024-01-05T12:00:53Z`.
///
/// The date and the zone are dropped, so that day and month need not be told apart: to the fit of the rate,
/// midnight is one more jump of the clock.
pub fn time_of_day(cell: &[u8]) -> Option<f64> {
    let text = str::from_utf8(cell).ok()?.trim_matches('\'');
    let date = text[..text.find(':')?].trim_end_matches(|letter: char| letter.is_ascii_digit());
    let is_date = |date: &str| date.len() <= 11 && "-/. ".chars().any(|mark| date.matches(mark).count() == 2);
    if !date.is_empty() && !date.strip_suffix(['T', ' ', '_']).is_some_and(is_date) {
        return None;
    }
    let rest = &text[date.len()..];
    let (clock, zone) = rest.split_at(rest.find(['Z', '+', '-', ' ']).unwrap_or(rest.len()));
    let is_zone =
        zone.len() <= 7 && zone.bytes().all(|byte| byte.is_ascii_alphanumeric() || b" +-:".contains(&byte));
    let mut seconds = 0.0;
    for (index, part) in clock.split(':').enumerate() {
        let mark = if part.contains(',') { b',' } else { b'.' };
        let value = number(part.as_bytes(), mark).filter(|value| value.is_finite())?;
        seconds = match index {
            0..3 => seconds * 60.0 + value,
            3 if part.len() == 3 => seconds + value / 1000.0,
            _ => return None,
        };
    }
    is_zone.then_some(seconds)
}

/// Appends the fewest digits that read back as exactly `value`.
#[inline]
pub fn push_number(text: &mut Vec<u8>, value: f64, decimal_mark: u8) {
    if !value.is_finite() {
        return text.extend_from_slice(b"NaN");
    }
    let mut buffer = zmij::Buffer::new();
    let digits = buffer.format_finite(value).as_bytes();
    let digits = digits.strip_suffix(b".0").unwrap_or(digits);
    if decimal_mark == b'.' {
        text.extend_from_slice(digits);
    } else {
        text.extend(digits.iter().map(|&byte| if byte == b'.' { decimal_mark } else { byte }));
    }
}

/// A label as a cell. An apostrophe keeps a spreadsheet from taking it for a formula, a number or a date.
pub fn label_cell(label: &str, delimiter: u8) -> String {
    let label = label.replace(char::is_control, " ");
    let label = label.trim();
    let needs_guard = label.starts_with(|first: char| first.is_ascii_digit() || "=+-@.#%".contains(first));
    quoted_if_needed(&format!("{}{label}", if needs_guard { "'" } else { "" }), delimiter)
}

pub fn quoted_if_needed(text: &str, delimiter: u8) -> String {
    if text.contains([char::from(delimiter), '"', ',', ';', '\n', '\r']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text.to_owned()
    }
}

/// Undoes [`label_cell`], given the content of the cell.
pub fn label_of(content: &str) -> String {
    let label = content.trim_matches(|letter: char| letter.is_whitespace() || letter.is_control());
    let unguarded = label.strip_prefix('\'').map(|rest| rest.strip_suffix('\'').unwrap_or(rest));
    unguarded.unwrap_or(label).replace("\"\"", "\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_has_only_the_tables_own_decimal_mark() {
        assert_eq!(number(b"-1,5e2", b','), Some(-150.0));
        assert_eq!(number("\u{2212}2.5".as_bytes(), b'.'), Some(-2.5));
        for (text, mark) in [("1,5", b'.'), ("1.500", b','), ("1,", b','), ("12 uV", b'.'), ("-x", b'.')] {
            assert_eq!(number(text.as_bytes(), mark), None, "{text}");
        }
    }

    #[test]
    fn clocks_are_read_with_or_without_a_date() {
        let noon_and_a_bit = [
            "12:00:53.25",
            "12:00:53,25",
            "12:00:53:250",
            "2024-01-05T12:00:53.25+05:30",
            "05/01/2024 12:00:53.25 PM",
            "5 Jan 2024 12:00:53.25",
        ];
        for text in noon_and_a_bit {
            assert_eq!(time_of_day(text.as_bytes()), Some(12.0 * 3600.0 + 53.25), "{text}");
        }
        for text in ["rate: 250", "1.5,2.5,12:00:00", "00:00:00:00:00:00", ":", "12:00 left hand"] {
            assert_eq!(time_of_day(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn every_number_reads_back_exactly() {
        let mut rng = fastrand::Rng::with_seed(1);
        for value in (0..2000).map(|_| f64::from_bits(rng.u64(..))).filter(|value| value.is_finite()) {
            for mark in *b".," {
                let mut text = Vec::new();
                push_number(&mut text, value, mark);
                assert_eq!(number(&text, mark), Some(value));
            }
        }
    }
}
