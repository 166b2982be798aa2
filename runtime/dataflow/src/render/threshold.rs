//! A comparison with one value that moves, such as NOW().
//!
//! Rows are kept in order of their first value, and every worker is told the bound. When it moves,
//! only the rows that it passes over change sides, and they lie together.

use tidemill_compiler::plan::{NodeId, Side};

use super::operator::{Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::encoded::PAST;
use crate::packed::Packed;
use crate::route::Route;
use crate::saved::{Journal, Spread};
use crate::state::Size;
use crate::state::key_table::Counts;
use crate::state::multiset::Multiset;
use crate::state::tally::Tally;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn threshold(
        &mut self,
        node: NodeId,
        rows: Stream<'scope, Batch>,
        bound: Stream<'scope, Batch>,
        side: Side,
        rising: bool,
    ) -> Stream<'scope, Batch> {
        let types = self.plan[node].types();
        let codec = Codec::new(&types);
        let inputs = [
            (pack(rows, codec.clone(), types.len()), Route::ByKey),
            (pack(bound, Codec::new(&types[..1]), 0), Route::Everywhere),
        ];
        let (mut rows, mut bounds, mut edge) = (Multiset::default(), Counts::default(), None);
        let journals = Journals {
            rows: self.open(node, "state", Spread::ByKey, |row, copies| _ = rows.add(row, copies)),
            bounds: self
                .open(node, "bounds", Spread::Everywhere, |bound, copies| _ = bounds.add(bound, copies)),
            edge: self.open(node, "edge", Spread::Everywhere, |saved, _| edge = Some(saved.to_vec())),
        };
        let (null, pending) = (codec.fields[0].null(), Tally::default());
        let threshold = Threshold { codec, null, side, rising, rows, pending, bounds, edge, journals };
        self.restored(node, inputs, "Threshold", threshold).0
    }
}

struct Threshold {
    codec: Codec,
    null: Vec<u8>,
    side: Side,
    rising: bool,
    rows: Multiset,
    pending: Tally,
    bounds: Counts,
    /// Parts the rows below the bound from those above. `None` while there is no bound.
    edge: Option<Vec<u8>>,
    journals: Journals,
}

struct Journals {
    rows: Journal,
    bounds: Journal,
    edge: Journal,
}

impl Threshold {
    /// With no bound, it lies where no row is on the wanted side.
    fn edge(&self) -> &[u8] {
        self.edge.as_deref().unwrap_or(if self.side.below { &[] } else { PAST })
    }

    fn move_edge(&mut self, results: &mut Tally) {
        let old = self.edge().to_vec();
        let bound = self.bounds.iter().filter(|(_, copies)| *copies > 0).map(|(bound, _)| bound).max();
        let is_bound_low = self.side.below == self.side.inclusive;
        let edge = bound.map(|bound| [bound, if is_bound_low { PAST } else { &[] }].concat());
        let edge = if self.rising { edge.max(self.edge.clone()) } else { edge };
        let [before, after] = [&self.edge, &edge].map(|edge| edge.as_deref().map(|edge| (edge, 1)));
        self.journals.edge.replace(before, after, 0);
        self.edge = edge;
        let (old, new) = (old.as_slice(), self.edge());
        let sign = if (old < new) == self.side.below { 1 } else { -1 };
        results
            .extend(self.rows.between(old.min(new), old.max(new)).map(|(row, copies)| (row, sign * copies)));
    }
}

impl Logic for Threshold {
    fn absorb(&mut self, input: usize, packed: Packed, _: &mut Emitted) {
        for (row, diff) in packed.changes().filter(|(row, _)| !row.starts_with(&self.null)) {
            if input == 0 {
                self.pending.push(&[row], diff);
            } else {
                self.bounds.add(row, diff);
                self.journals.bounds.extend([(row, diff)], |_| 0);
            }
        }
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let (pending, mut results) = (std::mem::take(&mut self.pending), Tally::default());
        self.move_edge(&mut results);
        // The rows below this will never change sides again.
        let settled = self.edge.clone().filter(|_| self.rising).unwrap_or_default();
        let forgotten: Tally = self.rows.between(&[], &settled).collect();
        self.rows.remove(&forgotten);
        self.journals.rows.extend(forgotten.retractions(), <[u8]>::len);
        for (row, diff) in pending.net() {
            if (row < self.edge()) == self.side.below {
                results.push(&[row], diff);
            }
            if row >= settled.as_slice() {
                self.rows.add(row, diff);
                self.journals.rows.extend([(row, diff)], <[u8]>::len);
            }
        }
        out.oks.extend(self.codec.batches(results.net().into_iter()));
    }

    fn recite(&self, out: &mut Emitted) {
        let [start, end] = if self.side.below { [&[], self.edge()] } else { [self.edge(), PAST] };
        out.oks.extend(self.codec.batches(self.rows.between(start, end)));
    }

    fn size(&self) -> Size {
        self.rows.size() + self.pending.size() + self.bounds.size()
    }
}
