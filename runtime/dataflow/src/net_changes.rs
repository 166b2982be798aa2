//! Sums a relation's changes, so that what comes and goes again is never sent out.

use arrow::datatypes::DataType;

use crate::batch::Batch;
use crate::codec::Codec;
use crate::state::key_table::Counts;

pub struct NetChanges {
    codec: Codec,
    counts: Counts,
}

impl NetChanges {
    pub fn new(types: &[DataType]) -> Self {
        Self { codec: Codec::new(types), counts: Counts::default() }
    }

    pub fn add(&mut self, batch: &Batch) {
        for (row, diff) in self.codec.encode(&batch.columns, batch.len()).iter().zip(&batch.diffs) {
            self.counts.add(row, *diff);
        }
    }

    /// The number of different rows that have changed.
    pub fn rows(&self) -> usize {
        self.counts.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.counts.size().bytes
    }

    /// Deletes first and then inserts, each sorted, so that a reader can apply them by key.
    pub fn take(&mut self) -> Vec<Batch> {
        let counts = std::mem::take(&mut self.counts);
        let mut changes: Vec<(&[u8], i64)> = counts.iter().collect();
        changes.sort_unstable_by_key(|(row, diff)| (*diff > 0, *row));
        self.codec.batches(changes.into_iter()).collect()
    }
}
