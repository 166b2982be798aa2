//! Lines, and the state that they have passed.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::bytes::compare;
use crate::codec::Codec;

/// One worker's copy of a line, encoded. It moves only between steps.
#[derive(Default)]
pub(crate) struct Line {
    current: Mutex<Option<Arc<[u8]>>>,
    next: Mutex<Option<Arc<[u8]>>>,
}

impl Line {
    /// Its value as the step began. Nothing is below a line that has none, or is NULL.
    pub(crate) fn current(&self) -> Option<Arc<[u8]>> {
        self.current.lock().clone()
    }

    pub(crate) fn raise_next(&self, value: &[u8]) {
        let mut next = self.next.lock();
        *next = next.take().max(Some(value.into()));
    }

    pub(crate) fn begin_step(&self) {
        self.current.lock().clone_from(&self.next.lock());
    }
}

/// A line, and the column of some encoded rows that is compared with it.
pub(crate) struct Horizon {
    /// As far as that column.
    codec: Codec,
    /// The column's bytes, if they are at the same place in every row.
    place: Option<Range<usize>>,
    null: Vec<u8>,
    /// How the bytes of a value that is below the line compare with it.
    below: Ordering,
    line: Arc<Line>,
}

impl Horizon {
    pub(crate) fn new(codec: &Codec, column: usize, line: &Arc<Line>) -> Self {
        let (fields, null) = (codec.fields[..=column].to_vec(), codec.fields[column].null());
        let codec = Codec { fields };
        let place = codec.row_width().map(|end| end - null.len()..end);
        let below = if codec.fields[column].descends() { Ordering::Greater } else { Ordering::Less };
        Self { codec, place, null, below, line: Arc::clone(line) }
    }

    /// `line` is encoded as the column is.
    #[inline]
    pub(crate) fn is_below(&self, row: &[u8], line: &[u8]) -> bool {
        let value = match &self.place {
            Some(place) => &row[place.clone()],
            None => self.codec.value(row, self.codec.fields.len() - 1),
        };
        // The first byte tells NULL from a value, and is the same in either direction.
        value[0] == line[0] && value[0] != self.null[0] && compare(&value[1..], &line[1..]) == self.below
    }

    /// Tells whether the line has passed a row. `None` while it has no value.
    pub(crate) fn test(&self) -> Option<impl Fn(&[u8]) -> bool> {
        let mut line = self.line.current()?.to_vec();
        if self.below == Ordering::Greater {
            line[1..].iter_mut().for_each(|byte| *byte = !*byte);
        }
        Some(move |row: &[u8]| self.is_below(row, &line))
    }
}

/// Decides when an operator goes over all that it holds, to forget what a line has passed. It waits
/// until the state has grown by half, so the passes cost a constant for each entry.
#[derive(Default)]
pub(crate) struct Sweeper {
    horizon: Option<Horizon>,
    /// The fewest entries that there have been since the last pass.
    left: usize,
}

impl Sweeper {
    pub(crate) fn new(horizon: Option<Horizon>) -> Self {
        Self { horizon, left: 0 }
    }

    /// `forget` is given a test of keys, and returns how many entries are left.
    pub(crate) fn sweep(&mut self, entries: usize, forget: impl FnOnce(&dyn Fn(&[u8]) -> bool) -> usize) {
        self.left = self.left.min(entries);
        let due = self.horizon.as_ref().filter(|_| entries > self.left + self.left / 2);
        if let Some(is_past) = due.and_then(Horizon::test) {
            self.left = forget(&is_past);
        }
    }
}
