//! What the extras of a table's block mean.
//!
//! `bytes` are whole lines as they were read. `originals` has the value of each cell, row by row. `offsets` has the
//! index of the section, 1 if the lines are its header, and then for each row:
//!
//! - the start and end of each cell,
//! - the place where more cells could be added,
//! - the number of cells that the row leaves out before that place, or [`NO_CELLS`],
//! - for each group, 1 if the row holds a frame of its track.

use super::layout::ColumnSet;
use crate::stream::Extras;

/// Marks a line that stands for a row but is none, and so takes no more cells.
pub const NO_CELLS: usize = usize::MAX;

#[derive(Clone, Copy)]
pub struct IndexedRow<'a> {
    pub originals: &'a [f64],
    record: &'a [usize],
}

/// The index of a block's section, and whether the block is its header.
pub fn section_of(extras: &Extras) -> Option<(usize, bool)> {
    extras.offsets.first_chunk().map(|&[section, is_header]| (section, is_header == 1))
}

pub fn record_length(schema: &ColumnSet) -> usize {
    2 * schema.columns.len() + 2 + schema.groups.len()
}

/// The rows of a block.
pub fn rows<'a>(extras: &'a Extras, schema: &ColumnSet) -> impl Iterator<Item = IndexedRow<'a>> + use<'a> {
    let records = extras.offsets[2..].chunks_exact(record_length(schema));
    extras
        .originals
        .chunks_exact(schema.columns.len())
        .zip(records)
        .map(|(originals, record)| IndexedRow::new(originals, record))
}

impl<'a> IndexedRow<'a> {
    pub fn new(originals: &'a [f64], record: &'a [usize]) -> Self {
        Self { originals, record }
    }

    /// The start and end of each cell.
    pub fn cells(self) -> &'a [[usize; 2]] {
        self.record[..2 * self.originals.len()].as_chunks().0
    }

    /// Where more cells could be added, after how many empty ones.
    pub fn end(self) -> Option<(usize, usize)> {
        let at = 2 * self.originals.len();
        Some((self.record[at], self.record[at + 1])).filter(|&(_, missing)| missing != NO_CELLS)
    }

    pub fn has_frame(self, group: usize) -> bool {
        self.record[2 * self.originals.len() + 2 + group] == 1
    }

    /// Appends the row to the extras of a block whose bytes begin at `start` in the row's text.
    pub fn push_to(self, extras: &mut Extras, start: usize) {
        let (positions, rest) = self.record.split_at(2 * self.originals.len() + 1);
        extras.offsets.extend(positions.iter().map(|position| position - start));
        extras.offsets.extend_from_slice(rest);
        extras.originals.extend_from_slice(self.originals);
    }
}
