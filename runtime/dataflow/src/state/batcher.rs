//! Collects a step's packed rows, and sorts them once when it ends.

use std::cell::Cell;
use std::rc::Rc;

use differential_dataflow::batcher::{Batcher, Extract};
use differential_dataflow::trace::chunk::ChunkBatch;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use super::chunk::Chunk;
use crate::Step;
use crate::packed::{Packed, Update};

/// The updates of `pieces` in order of hash and then of `tie`. Equal ones stay in their order.
pub(crate) fn sorted<'a>(
    pieces: &'a [Packed],
    tie: impl Fn(&Update<'a>) -> &'a [u8],
) -> impl Iterator<Item = (Update<'a>, Step)> {
    let mut places: Vec<(u64, u32, u32)> = Vec::with_capacity(pieces.iter().map(Packed::len).sum());
    for (piece, packed) in pieces.iter().enumerate() {
        places.extend(packed.hashes.iter().zip(0..).map(|(hash, row)| (*hash, piece as u32, row)));
    }
    let update = |(_, piece, row): (u64, u32, u32)| pieces[piece as usize].get(row as usize);
    places.sort_unstable_by_key(|place| place.0);
    for same_hash in places.chunk_by_mut(|a, b| a.0 == b.0).filter(|places| places.len() > 1) {
        same_hash.sort_unstable_by_key(|place| (tie(&update(*place)), *place));
    }
    places.into_iter().map(move |place| (update(place), pieces[place.1 as usize].step))
}

/// The chunks that hold the sum of `pieces`, which are in order of step.
pub(crate) fn into_chunks(pieces: &[Packed]) -> Vec<Chunk> {
    Chunk::from_sorted(sorted(pieces, |update| update.row))
}

pub(crate) struct SortingBatcher {
    pending: Vec<Packed>,
    frontier: Antichain<Step>,
    pending_bytes: Rc<Cell<usize>>,
}

impl SortingBatcher {
    pub(crate) fn new(pending_bytes: Rc<Cell<usize>>) -> Self {
        Self { pending: Vec::new(), frontier: Antichain::new(), pending_bytes }
    }
}

impl Batcher<Packed> for SortingBatcher {
    fn insert(&mut self, packed: &mut Packed) {
        self.pending_bytes.update(|bytes| bytes + packed.heap_bytes());
        self.pending.push(std::mem::take(packed));
    }
}

impl Extract for SortingBatcher {
    type Time = Step;
    type Output = ChunkBatch<Chunk>;

    fn extract(&mut self, upper: AntichainRef<'_, Step>) -> (Option<Self::Output>, AntichainRef<'_, Step>) {
        let mut ready: Vec<Packed> =
            self.pending.extract_if(.., |packed| !upper.less_equal(&packed.step)).collect();
        ready.sort_by_key(|packed| packed.step);
        self.frontier = self.pending.iter().map(|packed| packed.step).collect();
        self.pending_bytes.set(self.pending.iter().map(Packed::heap_bytes).sum());
        let chunks = into_chunks(&ready);
        ((!chunks.is_empty()).then(|| ChunkBatch::new(chunks)), self.frontier.borrow())
    }
}
