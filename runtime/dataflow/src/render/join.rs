//! The inner join on equal keys, over differential's arrangements.
//!
//! The change to `A ⋈ B` is `ΔA ⋈ B + A' ⋈ ΔB`. Differential's driver keeps that sum right: it
//! hands us each fresh batch of one side with the batches of the other that it has yet to meet.
//! We collect the places of matching rows, and decode the wanted columns of thousands at a time.

use std::cell::Cell;
use std::rc::Rc;

use differential_dataflow::operators::arrange::arrangement::arrange_core;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};
use differential_dataflow::trace::TraceReader;
use differential_dataflow::trace::chunk::{ChunkBatch, ChunkSpine};
use tidemill_compiler::plan::{NodeId, Operator, Plan};
use tidemill_compiler::scalar::{Cause, Site};
use timely::progress::Antichain;

use super::operator::{Meter, map, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::{Batch, MAX_BYTES, MAX_ROWS};
use crate::codec::Codec;
use crate::packed::{Packed, Route, Update};
use crate::row_error::{encode_error, failure};
use crate::state::batcher::SortingBatcher;
use crate::state::chunk::Chunk;
use crate::state::cursor::Cursor;
use crate::state::index::{entries, heap_bytes};

/// Joins of rows with many copies multiply them. This leaves a 64-bit count room to add them up.
pub(super) const MAX_COPIES: u64 = 1 << 48;

/// Marks a pair that has too many copies. No other has none.
const UNCOUNTABLE: i64 = 0;

pub(super) fn multiply(left: i64, right: i64) -> Option<i64> {
    left.checked_mul(right).filter(|copies| copies.unsigned_abs() <= MAX_COPIES)
}

/// The length of the key of one of a join's inputs.
pub(super) fn key_len(plan: &Plan, input: NodeId) -> usize {
    let Operator::Arrange { key_len } = plan[input].operator else {
        unreachable!("a join reads arrangements")
    };
    key_len
}

pub(super) type Arrangement<'scope> = Arranged<'scope, TraceAgent<ChunkSpine<Chunk>>>;
type Sorted = Rc<ChunkBatch<Chunk>>;

struct Arranging {
    trace: TraceAgent<ChunkSpine<Chunk>>,
    pending_bytes: Rc<Cell<usize>>,
}

impl Meter for Arranging {
    fn bytes(&self) -> usize {
        heap_bytes(&self.trace) + self.pending_bytes.get()
    }

    fn entries(&self) -> usize {
        entries(&self.trace)
    }
}

impl<'scope> Renderer<'scope, '_> {
    /// It is built for its first reader, since a join within a recursion has no use for it.
    fn arrangement(&mut self, node: NodeId) -> Arrangement<'scope> {
        if let Some(arrangement) = self.arrangements.get(&node) {
            return arrangement.clone();
        }
        let rows = self.collections[&node].oks.clone();
        let packed = pack(rows, Codec::new(&self.plan[node].types()), key_len(self.plan, node));
        let pending_bytes = Rc::new(Cell::new(0));
        let batcher = |_, _| SortingBatcher::new(Rc::clone(&pending_bytes));
        let arrangement: Arrangement<'scope> = arrange_core(packed, Route::ByKey.pact(), "Arrange", batcher);
        // This handle only measures, so it must not hold back compaction.
        let mut trace = arrangement.trace.clone();
        trace.set_logical_compaction(Antichain::new().borrow());
        trace.set_physical_compaction(Antichain::new().borrow());
        self.handles.meters.push(Rc::new(Arranging { trace, pending_bytes }));
        self.arrangements.insert(node, arrangement.clone());
        arrangement
    }

    pub(super) fn join(
        &mut self,
        node: NodeId,
        output: &[usize],
    ) -> (Stream<'scope, Batch>, Option<Stream<'scope, Packed>>) {
        let [left, right] = [0, 1].map(|side| self.arrangement(self.plan[node].inputs[side]));
        let codecs = [0, 1].map(|side| Codec::new(&self.plan[self.plan[node].inputs[side]].types()));
        let (left_width, mut wanted) = (codecs[0].fields.len(), [Vec::new(), Vec::new()]);
        let source_of = |column: &usize| {
            let side = usize::from(*column >= left_width);
            wanted[side].push(column - side * left_width);
            (side, wanted[side].len() - 1)
        };
        let sources = output.iter().map(source_of).collect();
        let shape = Shape { codecs, wanted, sources };
        self.split_off_uncountable(node, join_with_tactic(left, right, "Join", Tactic(Rc::new(shape))))
    }

    /// The error stays, since later changes to the same row may be small enough to count.
    fn split_off_uncountable(
        &self,
        node: NodeId,
        pairs: Stream<'scope, Batch>,
    ) -> (Stream<'scope, Batch>, Option<Stream<'scope, Packed>>) {
        let message = "a join gave over 2^48 copies of one row";
        let mut error =
            Some(encode_error(node, &failure(Site::default(), Cause::TooManyCopies, message), &[]));
        let errs = map(pairs.clone(), "JoinErrors", move |batch: Batch, _| {
            let mut errors = Packed::default();
            if let Some(error) = error.take_if(|_| batch.diffs.contains(&UNCOUNTABLE)) {
                errors.push(Update::of_row(&error, 1));
            }
            errors
        });
        let interrupt = self.interrupt.clone();
        let oks = map(pairs, "JoinRows", move |batch: Batch, _| {
            if !batch.diffs.contains(&UNCOUNTABLE) {
                return batch;
            }
            let counted = batch.diffs.iter().map(|copies| *copies != UNCOUNTABLE).collect();
            interrupt.unless_failed(batch.filter(counted)).unwrap_or_default()
        });
        (oks, Some(errs))
    }
}

/// How a pair of rows becomes a row of the output. Arrays have the left side first.
struct Shape {
    codecs: [Codec; 2],
    wanted: [Vec<usize>; 2],
    /// For each column of the output, a side and a place in its `wanted`.
    sources: Vec<(usize, usize)>,
}

struct Tactic(Rc<Shape>);

impl JoinTactic<Step, Sorted, Sorted, Batch> for Tactic {
    /// With one step in flight, every pair belongs to the fresh batch's step, so steps are not read.
    fn prep(
        &mut self,
        left: Vec<Sorted>,
        right: Vec<Sorted>,
        fresh: Fresh,
        _: Step,
    ) -> Box<dyn Iterator<Item = Batch>> {
        let (fresh_side, fresh, others) = match fresh {
            Fresh::Input0 => (0, left, right),
            Fresh::Input1 => (1, right, left),
        };
        let shape = Rc::clone(&self.0);
        let fresh = fresh.into_iter().take(if others.is_empty() { 0 } else { usize::MAX });
        Box::new(fresh.flat_map(move |fresh| Pairs {
            shape: Rc::clone(&shape),
            fresh_side,
            fresh,
            place: Cursor::default(),
            cursors: vec![Cursor::default(); others.len()],
            others: others.clone(),
            partners: Vec::new(),
            partners_of: None,
            paired: 0,
        }))
    }
}

/// The pairs of one fresh batch. It can stop after any pair, so one key with many rows on both
/// sides never has to be in memory whole.
struct Pairs {
    shape: Rc<Shape>,
    fresh_side: usize,
    fresh: Sorted,
    place: Cursor,
    others: Vec<Sorted>,
    cursors: Vec<Cursor>,
    /// The rows of `others` that have the key of the fresh row at `partners_of`.
    partners: Vec<(usize, Cursor)>,
    partners_of: Option<Cursor>,
    /// How many of `partners` the fresh row at `place` has met.
    paired: usize,
}

impl Iterator for Pairs {
    type Item = Batch;

    fn next(&mut self) -> Option<Batch> {
        let (mut rows, mut diffs, mut bytes) = ([Vec::new(), Vec::new()], Vec::new(), 0);
        let chunks = &self.fresh.chunks;
        'filling: while let Some(fresh) = self.place.peek(chunks) {
            let previous = self.partners_of.and_then(|place| place.peek(chunks));
            if previous.is_none_or(|previous| previous.hash != fresh.hash || previous.key() != fresh.key()) {
                self.partners.clear();
                self.partners_of = Some(self.place);
                for (index, (cursor, other)) in self.cursors.iter_mut().zip(&self.others).enumerate() {
                    cursor.find(&other.chunks, fresh, |place, _| self.partners.push((index, place)));
                }
            }
            while let Some((index, place)) = self.partners.get(self.paired) {
                if diffs.len() == MAX_ROWS || bytes >= MAX_BYTES {
                    break 'filling;
                }
                let partner = place.peek(&self.others[*index].chunks)?;
                let copies = multiply(fresh.diff, partner.diff).unwrap_or(UNCOUNTABLE);
                rows[self.fresh_side].push(fresh.row);
                rows[1 - self.fresh_side].push(partner.row);
                diffs.push(copies);
                bytes += fresh.row.len() + partner.row.len();
                self.paired += 1;
            }
            self.place.advance(chunks);
            self.paired = 0;
        }
        diffs.first()?;
        let Shape { codecs, wanted, sources } = self.shape.as_ref();
        let decoded = [0, 1].map(|side| codecs[side].decode_only(&mut rows[side], &wanted[side]));
        Some(Batch {
            columns: sources.iter().map(|(side, place)| decoded[*side][*place].clone()).collect(),
            diffs: diffs.into(),
        })
    }
}
