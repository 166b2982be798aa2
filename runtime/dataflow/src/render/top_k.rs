//! ORDER BY with LIMIT.
//!
//! All rows are kept in order, since deleting a winner promotes the next. A step reads the winners
//! before and after its changes and sends the difference, so it costs the change and the limit, and
//! not the size of the input.

use tidemill_compiler::plan::{NodeId, SortOrder};

use super::operator::{Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::Packed;
use crate::state::key_table::Counts;
use crate::state::multiset::Multiset;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn top_k(
        &mut self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        order: &[SortOrder],
        offset: u64,
        limit: u64,
    ) -> Stream<'scope, Batch> {
        let codec = Codec::ordered(&self.plan[node].types(), order);
        let top_k = TopK { codec: codec.clone(), offset, limit, rows: Multiset::default(), changes: None };
        self.stateful(pack(input, codec, 0), "TopK", top_k).0
    }
}

struct TopK {
    codec: Codec,
    offset: u64,
    limit: u64,
    rows: Multiset,
    /// During a step, the retraction of the winners that it began with.
    changes: Option<Counts>,
}

impl TopK {
    fn add_winners(&self, changes: &mut Counts, sign: i64) {
        let (mut to_skip, mut to_take) = (self.offset, self.limit);
        for (row, copies) in self.rows.starting_with(&[]) {
            if to_take == 0 {
                break;
            }
            let skipped = copies.unsigned_abs().min(to_skip);
            let taken = (copies.unsigned_abs() - skipped).min(to_take);
            changes.add(row, sign * taken.cast_signed());
            (to_skip, to_take) = (to_skip - skipped, to_take - taken);
        }
    }
}

impl Logic<Packed> for TopK {
    fn absorb(&mut self, packed: Packed, _: &mut Emitted) {
        if self.changes.is_none() {
            let mut changes = Counts::default();
            self.add_winners(&mut changes, -1);
            self.changes = Some(changes);
        }
        packed.iter().for_each(|update| self.rows.add(update.row, update.diff));
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        if let Some(mut changes) = self.changes.take() {
            self.add_winners(&mut changes, 1);
            out.oks.extend(self.codec.batches(changes.iter()));
        }
    }

    fn heap_bytes(&self) -> usize {
        self.rows.heap_bytes()
    }
}
