//! A list of changes to byte strings, which is summed when it is read.

use super::Size;
use crate::bytes::{compare, equal};
use crate::rows::Rows;

#[derive(Default)]
pub(crate) struct Tally {
    rows: Rows,
    diffs: Vec<i64>,
}

impl Tally {
    /// Adds a change to the string that `parts` make, end to end.
    #[inline]
    pub(crate) fn push(&mut self, parts: &[&[u8]], diff: i64) {
        if diff != 0 {
            parts.iter().for_each(|part| self.rows.bytes.extend_from_slice(part));
            self.rows.end_row();
            self.diffs.push(diff);
        }
    }

    pub(crate) fn get(&self, index: usize) -> Option<(&[u8], i64)> {
        self.diffs.get(index).map(|diff| (self.rows.get(index), *diff))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.rows.iter().zip(self.diffs.iter().copied())
    }

    pub(crate) fn retractions(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.iter().map(|(row, diff)| (row, -diff))
    }

    pub(crate) fn clear(&mut self) {
        self.rows.bytes.clear();
        self.rows.ends.clear();
        self.diffs.clear();
    }

    /// Turns the changes so far into their retractions.
    pub(crate) fn negate(&mut self) {
        self.diffs.iter_mut().for_each(|diff| *diff = -*diff);
    }

    /// Each string whose changes do not cancel, once, in order. Runs that are sorted cost one merge.
    pub(crate) fn net(&self) -> Vec<(&[u8], i64)> {
        let mut changes = self.iter().collect();
        consolidate(&mut changes);
        changes
    }

    pub(crate) fn size(&self) -> Size {
        Size { entries: self.diffs.len(), bytes: self.rows.heap_bytes() + size_of_val(self.diffs.as_slice()) }
    }
}

/// Sorts changes, sums those to the same string, and drops what cancels.
pub(crate) fn consolidate(changes: &mut Vec<(&[u8], i64)>) {
    changes.sort_by(|a, b| compare(a.0, b.0));
    changes.dedup_by(|(row, diff), (first, sum)| {
        let is_same = equal(row, first);
        *sum += if is_same { *diff } else { 0 };
        is_same
    });
    changes.retain(|(_, diff)| *diff != 0);
}

impl<'a> Extend<(&'a [u8], i64)> for Tally {
    fn extend<I: IntoIterator<Item = (&'a [u8], i64)>>(&mut self, changes: I) {
        changes.into_iter().for_each(|(row, diff)| self.push(&[row], diff));
    }
}

impl<'a> FromIterator<(&'a [u8], i64)> for Tally {
    fn from_iter<I: IntoIterator<Item = (&'a [u8], i64)>>(changes: I) -> Self {
        let mut tally = Self::default();
        tally.extend(changes);
        tally
    }
}
