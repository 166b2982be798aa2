//! The rows of a kept relation on one worker, in differential's spine.
//!
//! Its chunks never change, so a snapshot is only a list of them. Other threads read one for as
//! long as they like, and steps go on meanwhile.

use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::trace::chunk::{ChunkBatch, ChunkSpine};
use differential_dataflow::trace::{Description, Span, Trace, TraceReader};
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::Antichain;

use super::chunk::Chunk;
use super::cursor::consolidated;
use crate::Step;

/// An index as it was at the end of a step.
#[derive(Clone, Default)]
pub(crate) struct Shard {
    /// Sorted lists, whose sum is the rows.
    pub(crate) lists: Arc<[Vec<Chunk>]>,
    /// The number of rows, counting copies.
    pub(crate) copies: i64,
    pub(crate) bytes: usize,
}

impl Shard {
    pub(crate) fn rows(&self) -> impl Iterator<Item = (&[u8], i64)> {
        consolidated(self.lists.iter().map(Vec::as_slice))
    }
}

pub(crate) struct Index {
    spine: ChunkSpine<Chunk>,
    upper: Step,
    shard: Shard,
}

impl Index {
    pub(crate) fn new() -> Self {
        // The operator's identity is only for differential's logging, which is off.
        Self {
            spine: Trace::new(OperatorInfo::new(0, 0, Rc::new([])), None, None),
            upper: 0,
            shard: Shard::default(),
        }
    }

    pub(crate) fn shard(&self) -> &Shard {
        &self.shard
    }

    pub(crate) fn insert(&mut self, step: Step, chunks: Vec<Chunk>) {
        if chunks.is_empty() {
            return;
        }
        let copies = self.shard.copies + chunks.iter().flat_map(Chunk::diffs).sum::<i64>();
        let [lower, upper, since] = [self.upper, step + 1, 0].map(Antichain::from_elem);
        self.upper = step + 1;
        self.spine.set_logical_compaction(upper.borrow());
        self.spine.insert(Span::new(
            Description::new(lower, upper.clone(), since),
            Some(Rc::new(ChunkBatch::new(chunks))),
        ));
        self.spine.set_physical_compaction(upper.borrow());
        self.shard = Shard { lists: lists(&self.spine).into(), copies, bytes: heap_bytes(&self.spine) };
    }
}

pub(crate) fn lists(trace: &impl TraceReader<Batch = Rc<ChunkBatch<Chunk>>>) -> Vec<Vec<Chunk>> {
    let mut lists = Vec::new();
    trace.map_spans(|span| lists.extend(span.inner.as_ref().map(|batch| batch.chunks.clone())));
    lists
}

pub(crate) fn heap_bytes(trace: &impl TraceReader<Batch = Rc<ChunkBatch<Chunk>>>) -> usize {
    let mut bytes = 0;
    trace.map_spans(|span| {
        bytes += span.inner.iter().flat_map(|batch| &batch.chunks).map(Chunk::heap_bytes).sum::<usize>()
    });
    bytes
}

/// The number of different rows in a trace, once its history is summed. It reads them all.
pub(crate) fn entries(trace: &impl TraceReader<Batch = Rc<ChunkBatch<Chunk>>>) -> usize {
    consolidated(lists(trace).iter().map(Vec::as_slice)).count()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::packed::{Packed, Update};
    use crate::state::batcher::into_chunks;
    use crate::state::cursor::Cursor;

    /// Sixteen keys share each hash, so that collisions and keys that span chunks are common.
    fn update(row: &[u8], diff: i64) -> Update<'_> {
        Update { hash: u64::from(row[0] / 16) << 60, row, key_len: 1, diff }
    }

    #[test]
    fn an_index_agrees_with_a_map_through_merges_and_hash_collisions() {
        agrees_with_a_map(0);
    }

    #[test]
    fn so_does_one_of_rows_that_are_wide_enough_to_stay_on_their_pages() {
        agrees_with_a_map(100);
    }

    fn agrees_with_a_map(padding: usize) {
        let (mut random, mut index, mut model) = (SmallRng::seed_from_u64(1), Index::new(), BTreeMap::new());
        for step in 0..40 {
            let mut packed = Packed { step, ..Packed::default() };
            for _ in 0..[1, 100, 9000][step as usize % 3] {
                // Pages are shared only while few rows cancel.
                let (row, diff) = match padding > 0 && step < 30 {
                    true => (random.random::<[u8; 3]>().repeat(padding / 3), 1),
                    false => (
                        [random.random(), random.random(), 0].repeat(1 + padding / 3),
                        random.random_range(-1..=1),
                    ),
                };
                packed.push(update(&row, diff));
                *model.entry(row.to_vec()).or_insert(0) += diff;
            }
            model.retain(|_, copies| *copies != 0);
            index.insert(step, into_chunks(vec![packed], None));
            assert!(index.shard().rows().eq(model.iter().map(|(row, copies)| (row.as_slice(), *copies))));
            assert_eq!(index.shard().copies, model.values().sum::<i64>());
        }
        let mut cursors = vec![Cursor::default(); index.shard().lists.len()];
        for key in 0..=255 {
            let mut found = 0;
            for (cursor, chunks) in cursors.iter_mut().zip(index.shard().lists.iter()) {
                cursor.find(chunks, update(&[key, 0, 0], 1).hash, &[key], |_, stored| found += stored.diff);
            }
            assert_eq!(
                found,
                model.iter().filter(|(row, _)| row[0] == key).map(|(_, copies)| copies).sum::<i64>()
            );
        }
    }
}
