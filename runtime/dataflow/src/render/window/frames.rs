//! The rows of one partition by position, and the frame of each.

use std::ops::Range;

use arrow::array::ArrayRef;
use tidemill_compiler::plan::{Bound, SortOrder};
use tidemill_compiler::scalar::canonical;

use crate::codec::FieldCodec;
use crate::rows::Rows;

/// Each copy of a row has a position of its own.
pub(super) struct Partition {
    /// For each position, its row's place in the decoded columns.
    pub(super) places: Vec<usize>,
    /// For each position, the number of its run of rows that tie in the order.
    pub(super) runs: Vec<usize>,
    /// The first position of each run, and then the end.
    pub(super) run_starts: Vec<usize>,
}

impl Partition {
    pub(super) fn new<'a>(
        rows: &[(&'a [u8], i64)],
        first: usize,
        tie: impl Fn(&'a [u8], &'a [u8]) -> bool,
    ) -> Self {
        let (mut places, mut runs, mut run_starts) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (row, copies)) in rows.iter().enumerate() {
            if index == 0 || !tie(rows[index - 1].0, row) {
                run_starts.push(places.len());
            }
            places.extend(std::iter::repeat_n(first + index, *copies as usize));
            runs.resize(places.len(), run_starts.len() - 1);
        }
        run_starts.push(places.len());
        Self { places, runs, run_starts }
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }
}

/// A [`Bound`], with the values that it compares.
enum End {
    Unbounded,
    Rows(i64),
    Groups(i64),
    /// Encoded as the order is, so that keys never fall from one position to the next.
    Range {
        keys: Rows,
        limits: Rows,
        null: Vec<u8>,
    },
}

impl End {
    fn new(bound: &Bound, order: &[SortOrder], columns: &[ArrayRef]) -> Self {
        match bound {
            Bound::Unbounded => Self::Unbounded,
            Bound::Rows(rows) => Self::Rows(*rows),
            Bound::Groups(groups) => Self::Groups(*groups),
            Bound::Range { key, limit } => {
                let [keys, limits] = [key, limit].map(|column| canonical(&columns[*column]));
                let codec = FieldCodec::new(keys.data_type(), order[0]);
                Self::Range {
                    keys: codec.encode_column(&keys),
                    limits: codec.encode_column(&limits),
                    null: codec.null(),
                }
            }
        }
    }

    /// The first position of the frame or, `at_end`, the one after its last.
    fn locate(&self, partition: &Partition, position: usize, at_end: bool) -> usize {
        let Partition { places, runs, run_starts } = partition;
        let moved = |from: usize, by: i64, most: usize| {
            (from as i64 + i64::from(at_end)).saturating_add(by).clamp(0, most as i64) as usize
        };
        let by_runs = |by| run_starts[moved(runs[position], by, run_starts.len() - 1)];
        let unbounded = if at_end { places.len() } else { 0 };
        match self {
            Self::Unbounded => unbounded,
            Self::Rows(rows) => moved(position, *rows, places.len()),
            Self::Groups(groups) => by_runs(*groups),
            Self::Range { keys, null, .. } if keys.get(places[position]) == null => by_runs(0),
            Self::Range { limits, null, .. } if limits.get(places[position]) == null => unbounded,
            Self::Range { keys, limits, .. } => {
                let limit = limits.get(places[position]);
                places.partition_point(|place| {
                    if at_end { keys.get(*place) <= limit } else { keys.get(*place) < limit }
                })
            }
        }
    }
}

pub(super) struct Frames([End; 2]);

impl Frames {
    pub(super) fn new(bounds: &[Bound; 2], order: &[SortOrder], columns: &[ArrayRef]) -> Self {
        Self(bounds.each_ref().map(|bound| End::new(bound, order, columns)))
    }

    /// The frame of each position.
    pub(super) fn of(&self, partition: &Partition) -> impl Iterator<Item = Range<usize>> {
        (0..partition.len()).map(|position| {
            let start = self.0[0].locate(partition, position, false);
            start..self.0[1].locate(partition, position, true).max(start)
        })
    }
}
