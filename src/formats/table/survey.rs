//! Finds a table's dialect and sections, and from them its layout and tracks.

use std::time::{Duration, Instant};

use super::boundaries::section_starts;
use super::cells::{count_lines, next_line};
use super::dialect::Dialect;
use super::encoding::TextInput;
use super::faults::too_long;
use super::labelled::Labels;
use super::layout::{ColumnSet, TableLayout, TableSection};
use super::limits::{MAX_ROW_BYTES, SURVEY_BYTES};
use super::options::TableOptions;
use super::sample::SectionSample;
use super::section::{SectionFindings, examine};
use crate::failure::{Failure, Result};
use crate::track::{MAX_CHANNELS, Track};

/// A later section with other columns needs so many rows to be samples, and not a summary.
const LEAST_SECTION_ROWS: usize = 16;
/// Sections whose rates are this close, relatively, are takes of one recording.
const SAME_RATE: f64 = 0.01;
/// How long the first lines of a pipe are held back while more keep coming, to learn the columns from.
const FIRST_LOOK: Duration = Duration::from_millis(500);
/// How long they are held back while the rate is still in doubt.
const LONGEST_LOOK: Duration = Duration::from_secs(5);

/// A layout, and what the user should hear of how it was found.
pub struct TableSurvey {
    pub layout: TableLayout,
    pub tracks: Vec<Track>,
    /// Whether more rows would hardly change it.
    is_settled: bool,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// Reads until the layout is known. A file is read up to the limit, but a live pipe no longer than need be.
pub fn look_ahead(feed: &mut TextInput, rate_hz: Option<f64>, options: &TableOptions) -> Result<TableSurvey> {
    let mut first_row_at = None;
    let mut surveyed_bytes = 0;
    loop {
        let start = Instant::now();
        let is_file = feed.input.length().is_some();
        while feed.text.len() < SURVEY_BYTES && (is_file || start.elapsed() < FIRST_LOOK) && feed.fill()? {}
        let is_overdue = first_row_at.is_some_and(|at: Instant| at.elapsed() > LONGEST_LOOK);
        let is_last_look = feed.has_ended || feed.text.len() >= SURVEY_BYTES || is_overdue;
        if feed.text.len() == surveyed_bytes && !is_last_look {
            continue;
        }
        surveyed_bytes = feed.text.len();
        match TableSurvey::of(feed, rate_hz, options) {
            Ok(Some(survey)) if survey.is_settled || is_last_look => return Ok(survey),
            Ok(None) if is_last_look => return Err(no_rows(feed)),
            Err(failure) if is_last_look => {
                return Err(Failure::new(failure.cause, format!("{}: {failure}", feed.input.name())));
            }
            Ok(None) => {}
            _ => _ = first_row_at.get_or_insert(start),
        }
    }
}

fn no_rows(feed: &TextInput) -> Failure {
    let start = memchr::memrchr2(b'\n', b'\r', &feed.text).map_or(0, |last| last + 1);
    if feed.text.len() - start > MAX_ROW_BYTES {
        return too_long(feed, count_lines(&feed.text, false) + 1);
    }
    let opens_quote =
        |line: &[u8]| line.starts_with(b"\"") && memchr::memchr_iter(b'"', line).count() % 2 == 1;
    if let Some(index) = feed.text.split(|&byte| byte == b'\n').position(opens_quote) {
        return feed.input.bad(format_args!("line {}: a quote is never closed", index + 1));
    }
    feed.input
        .bad("there is no row of numbers: a table needs a row for each sample and a column for each channel")
}

impl TableSurvey {
    /// Looks at the whole lines that have arrived. The result is `None` if there is no row of samples yet.
    fn of(feed: &TextInput, rate_hz: Option<f64>, options: &TableOptions) -> Result<Option<Self>> {
        let text = whole_lines_of(&feed.text, feed.has_ended);
        if let Some((labels, start)) = Labels::detect(text).filter(|_| options.delimiter.is_none()) {
            let mut survey = Self::new(feed, Dialect { delimiter: b',', decimal_mark: b'.' });
            survey.add(
                0,
                examine(SectionSample::labelled(text, labels, start, feed.charset), rate_hz, None)?,
                "",
            );
            survey.layout.header = text[..start].to_vec();
            return Ok(Some(survey));
        }
        let Some(dialect) = Dialect::detect(text, feed.input.name(), options)? else { return Ok(None) };
        let mut starts = section_starts(feed.preview()?, dialect.delimiter)?;
        let stated_header =
            options.header_lines.and_then(|count| (0..count).try_fold(0, |at, _| next_line(text, at)));
        starts.retain(|&start| start > stated_header.unwrap_or(0) as u64);
        let first = &text[..starts.first().map_or(text.len(), |&end| text.len().min(end as usize))];
        let Some(sample) = SectionSample::delimited(first, dialect, feed.charset, options.header_lines)?
        else {
            return Ok(None);
        };
        // Among several sections, the user's rate is for those that state none.
        let findings =
            if starts.is_empty() { examine(sample, rate_hz, None) } else { examine(sample, None, rate_hz) }?;
        let mut survey = Self::new(feed, dialect);
        survey.layout.header = text[..findings.header_bytes].to_vec();
        survey.add(0, findings, "");
        if !starts.is_empty() {
            survey.add_later_sections(feed.preview()?, &starts, rate_hz)?;
        }
        Ok(Some(survey))
    }

    fn new(feed: &TextInput, dialect: Dialect) -> Self {
        let layout = TableLayout {
            charset: feed.charset,
            dialect,
            header: Vec::new(),
            sections: Vec::new(),
            schemas: Vec::new(),
            worded_labels: Vec::new(),
        };
        Self { layout, tracks: Vec::new(), is_settled: true, notes: Vec::new(), warnings: Vec::new() }
    }

    fn add_later_sections(
        &mut self,
        mut feed: TextInput,
        starts: &[u64],
        rate_hz: Option<f64>,
    ) -> Result<()> {
        // Where the feed's text begins, how much of that has been passed, and in how many lines.
        let (mut offset, mut passed, mut lines) = (0, 0, 0);
        for (index, &start) in starts.iter().enumerate() {
            let length = starts.get(index + 1).map_or(u64::MAX, |end| end - start).min(SURVEY_BYTES as u64);
            loop {
                let until = feed.text.len().min((start - offset) as usize);
                let after_return = passed > 0 && feed.text[passed - 1] == b'\r';
                lines += count_lines(&feed.text[passed..until], after_return);
                passed = until;
                if offset + feed.text.len() as u64 >= start + length || feed.has_ended {
                    break;
                }
                let dropped = passed.saturating_sub(1);
                feed.text.drain(..dropped);
                (offset, passed) = (offset + dropped as u64, passed - dropped);
                feed.fill()?;
            }
            let text = &feed.text[passed..feed.text.len().min(passed + length as usize)];
            let place = format!("the section at line {}", lines + 1);
            if let Err(failure) =
                self.add_later_section(start, whole_lines_of(text, feed.has_ended), rate_hz, &place)
            {
                self.warnings.push(format!(
                    "{place} is not filtered, and only the input's own format keeps it: {failure}"
                ));
                self.layout.sections.push(TableSection {
                    start,
                    header_bytes: 0,
                    slots: Vec::new(),
                    schema: None,
                });
            }
        }
        Ok(())
    }

    fn add_later_section(
        &mut self,
        start: u64,
        text: &[u8],
        rate_hz: Option<f64>,
        place: &str,
    ) -> Result<()> {
        let sample = SectionSample::delimited(text, self.layout.dialect, self.layout.charset, None)?;
        let sample = sample.ok_or_else(|| Failure::bad_data("it has no rows of numbers"))?;
        let schemas = self.layout.schemas.iter().enumerate();
        let alike: Vec<(usize, &ColumnSet)> =
            schemas.filter(|(_, schema)| sample.has_columns_of(schema)).collect();
        if alike.is_empty() && sample.rows() < LEAST_SECTION_ROWS {
            return Err(Failure::bad_data("it has only a few rows"));
        }
        let earlier_hz = |schema: &ColumnSet| self.tracks[schema.groups[0].track].rate_hz;
        let findings = examine(sample, None, alike.last().map(|(_, schema)| earlier_hz(schema)).or(rate_hz))?;
        let channels = self.tracks.iter().chain(&findings.tracks).map(|track| track.channels.len());
        match alike
            .iter()
            .find(|(_, schema)| (earlier_hz(schema) / findings.tracks[0].rate_hz - 1.0).abs() < SAME_RATE)
        {
            Some(&(schema, _)) => {
                let SectionFindings { header_bytes, slots, .. } = findings;
                self.layout.sections.push(TableSection { start, header_bytes, slots, schema: Some(schema) });
            }
            None if channels.sum::<usize>() > MAX_CHANNELS => {
                return Err(Failure::bad_data(format!(
                    "the sections have over {MAX_CHANNELS} columns together"
                )));
            }
            None => self.add(start, findings, &format!("{place}: ")),
        }
        Ok(())
    }

    /// Adds a section with columns of its own. What is said of it begins with `prefix`.
    fn add(&mut self, start: u64, findings: SectionFindings, prefix: &str) {
        let SectionFindings { header_bytes, slots, mut schema, mut tracks, .. } = findings;
        let channels: usize = self.tracks.iter().map(|track| track.channels.len()).sum();
        tracks
            .iter_mut()
            .flat_map(|track| &mut track.channels)
            .for_each(|channel| channel.number += channels);
        schema.groups.iter_mut().for_each(|group| group.track += self.tracks.len());
        self.tracks.append(&mut tracks);
        self.layout.sections.push(TableSection {
            start,
            header_bytes,
            slots,
            schema: Some(self.layout.schemas.len()),
        });
        self.layout.schemas.push(schema);
        self.layout.worded_labels.extend(findings.worded_labels);
        self.is_settled &= findings.is_settled;
        self.notes.extend(findings.notes.iter().map(|note| format!("{prefix}{note}")));
        self.warnings.extend(findings.warnings.iter().map(|warning| format!("{prefix}{warning}")));
    }
}

/// `text`, less a last line that is still arriving, or may be cut off and has others above it.
fn whole_lines_of(text: &[u8], has_ended: bool) -> &[u8] {
    let whole = &text[..memchr::memrchr2(b'\n', b'\r', text).map_or(0, |last| last + 1)];
    let has_many_lines = (0..64).try_fold(0, |start, _| next_line(whole, start)).is_some();
    if has_ended && !has_many_lines { text } else { whole }
}
