//! Settles the tracks, rates and roles of one section from a sample of it.

use super::columns::{SampledColumn, doubts, recognise_by_values};
use super::layout::{ColumnGroup, ColumnInfo, ColumnSet, Slot};
use super::rate::{Rate, Stated};
use super::sample::SectionSample;
use super::timing;
use crate::failure::{Failure, Result};
use crate::stream::value_roles::describe;
use crate::track::{Role, Track};

/// What a section holds, and what the user should hear of how it was found. Tracks and channels count from the
/// section's first.
pub struct SectionFindings {
    pub header_bytes: usize,
    pub slots: Vec<(usize, Slot)>,
    pub schema: ColumnSet,
    pub tracks: Vec<Track>,
    pub worded_labels: Vec<String>,
    /// Whether more rows would hardly change it.
    pub is_settled: bool,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// Settles the rates and roles. `by_user_hz` overrules the section, and `fallback_hz` yields to it.
pub fn examine(
    mut sample: SectionSample,
    by_user_hz: Option<f64>,
    fallback_hz: Option<f64>,
) -> Result<SectionFindings> {
    let (rows, ranges) = (sample.rows(), timing::groups(&sample.columns));
    let by_name: Vec<Role> = sample.columns.iter().map(|column| column.channel.role).collect();
    let (mut groups, mut tracks, mut notes, mut is_settled) = (Vec::new(), Vec::new(), Vec::new(), true);
    for range in &ranges {
        let columns = &mut sample.columns[range.clone()];
        let mut stated = Stated { by_user_hz, fallback_hz, ..sample.stated.clone() };
        let own_hz = sample.column_hz[range.clone()].iter().flatten().copied().next();
        if ranges.len() > 1 {
            let has_time = timing::timed_rows(columns);
            columns.iter_mut().for_each(|column| column.retain_rows(&has_time));
            // What the header says of the whole table holds for those columns whose time agrees.
            stated.by_interval_hz.append(&mut stated.in_header_hz);
            stated.by_user_hz = None;
        }
        if stated.in_header_hz.is_empty() {
            stated.by_interval_hz.splice(..0, own_hz);
            stated.by_interval_hz.truncate(if own_hz.is_some() { 1 } else { usize::MAX });
        }
        let rate = settle(columns, &stated)?;
        let (timeline, uneven) = timing::timeline(columns, range.start, &rate);
        notes.push(format!("{} Hz, from {}", rate.hz, rate.origin));
        sample.warnings.extend(rate.warning.into_iter().chain(uneven).chain(doubts(columns, rate.hz)));
        is_settled &= rate.uncertainty.is_none_or(|share| rows >= 32 && share < 1e-3);
        let gives_rate = rate.column.is_some_and(|index| !columns[index].is_time_of_day());
        groups.push(ColumnGroup { columns: range.clone(), track: tracks.len(), gives_rate, timeline });
        let channels = columns.iter().map(|column| column.channel.clone()).collect();
        tracks.push(Track { channels, ..Track::plain(rate.hz, 0) });
    }
    notes.dedup();
    notes.extend(note_on_roles(&sample.columns, &by_name));
    // A greeting like `Found 8 channels` reads as a row until real ones follow.
    let has_text = sample.columns.iter().any(|column| column.channel.role == Role::Text);
    let may_be_greeting = rows < 4 && sample.slots.is_empty() && has_text;
    let info = |column: &SampledColumn| ColumnInfo {
        name: column.channel.name.clone(),
        role: column.channel.role,
        is_time_of_day: column.is_time_of_day(),
        is_sparse: column.is_sparse(),
    };
    let worded = sample.columns.iter().filter(|column| column.has_words());
    Ok(SectionFindings {
        header_bytes: sample.header_bytes,
        slots: sample.slots,
        schema: ColumnSet {
            columns: sample.columns.iter().map(info).collect(),
            required: sample.required.min(ranges[0].end),
            groups,
            labels: sample.labels,
        },
        tracks,
        worded_labels: worded.map(|column| column.channel.label()).collect(),
        is_settled: is_settled && !may_be_greeting,
        notes,
        warnings: sample.warnings,
    })
}

/// Finds the rate and the roles of the columns of one track.
fn settle(columns: &mut [SampledColumn], stated: &Stated) -> Result<Rate> {
    columns.iter_mut().for_each(SampledColumn::recognise_text_and_events);
    let mut rate = Rate::settle(stated, columns).map_err(|failure| {
        // Time that is not written as plain numbers is the likelier cause.
        columns.iter().find_map(SampledColumn::misspelling).map_or(failure, Failure::bad_data)
    })?;
    if let Some(index) = rate.column.filter(|&index| !columns[index].is_time_of_day()) {
        (columns[index].channel.role, columns[index].is_open) = (Role::Time, false);
    }
    recognise_by_values(columns, rate.hz);
    // A signal that only rises like a clock has no say about time.
    rate.timing.take_if(|timing| columns[timing.column].channel.role == Role::Signal);
    if let Some(timing) = &rate.timing {
        let is_frame = timing::frame_rows(columns, timing.column, timing.clock.period);
        if is_frame.contains(&false) {
            columns.iter_mut().for_each(|column| column.retain_rows(&is_frame));
            return Rate::settle(stated, columns);
        }
    }
    Ok(rate)
}

/// Lists the columns whose role came from their values.
fn note_on_roles(columns: &[SampledColumn], by_name: &[Role]) -> Option<String> {
    let found = columns.iter().zip(by_name).filter(|(column, role)| column.channel.role != **role);
    let found: Vec<String> = found
        .map(|(SampledColumn { channel, .. }, _)| {
            format!("column {} is {}", channel.number, describe(channel.role))
        })
        .collect();
    (!found.is_empty()).then(|| format!("by their values, {}", found.join(", ")))
}
