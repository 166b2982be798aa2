//! GROUP BY and DISTINCT.
//!
//! Steps are totally ordered, so a group needs only its current accumulators and no history. The
//! first change to a group in a step notes its result. When the step ends, each group whose result
//! differs retracts the old one and sends the new. The cost follows the change, not the group's size.

mod accumulator;
mod extremes;
mod moment;
mod ordered;
mod sums;

use arrow::datatypes::DataType;
use tidemill_compiler::plan::{Aggregate, AggregateFunction, NodeId, Pick, Plan};

pub(super) use self::accumulator::{Accumulator, Arguments, Change};
use super::group::{Group, GroupFunction, ROW, Shape, failed};
use super::operator::{Emitted, Logic, pack};
use super::{Rendered, Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::{Packed, Route, hash, owner};
use crate::rows::Rows;
use crate::state::Size;
use crate::state::key_table::{KeyTable, Slot};
use crate::state::tally::Tally;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn aggregate(
        &mut self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        key_len: usize,
        aggregates: &[Aggregate],
    ) -> Rendered<'scope> {
        let rule = Aggregation::new(self.plan, node, key_len, aggregates);
        let packed = pack(input, rule.input.clone(), key_len);
        let (keys, groups, touched, before) = Default::default();
        let mut groups = Groups {
            shape: rule.shape(),
            accumulators: rule.accumulators(),
            rule,
            keys,
            groups,
            touched,
            before,
        };
        if key_len == 0 && owner(hash(&[]), self.scope.peers()) == self.scope.index() {
            groups.touch(hash(&[]), &[]);
        }
        let (oks, errs) = self.stateful([(packed, Route::ByKey)], "Aggregate", groups);
        (oks, aggregates.iter().any(can_fail).then_some(errs))
    }
}

fn can_fail(aggregate: &Aggregate) -> bool {
    use AggregateFunction::{CoMoment, Count, Ordered, Sum};
    matches!(
        aggregate.function,
        Count | Sum | CoMoment | Ordered { pick: Pick::Array | Pick::Concatenation, .. }
    )
}

pub(super) struct Aggregation {
    node: NodeId,
    key_len: usize,
    aggregates: Vec<Aggregate>,
    types: Vec<DataType>,
    input: Codec,
    /// The columns that some aggregate takes.
    arguments: Vec<usize>,
}

impl Aggregation {
    pub(super) fn new(plan: &Plan, node: NodeId, key_len: usize, aggregates: &[Aggregate]) -> Self {
        let types = plan[plan[node].inputs[0]].types();
        let is_argument =
            |column: &usize| aggregates.iter().any(|aggregate| aggregate.arguments.contains(column));
        let (input, arguments) = (Codec::new(&types), (0..types.len()).filter(is_argument).collect());
        Self { node, key_len, aggregates: aggregates.to_vec(), types, input, arguments }
    }

    fn accumulators(&self) -> Vec<Accumulator> {
        self.aggregates.iter().map(|aggregate| Accumulator::new(aggregate, &self.types)).collect()
    }

    fn update(&self, accumulators: &mut [Accumulator], rows: &mut [&[u8]], changes: &[Change]) {
        let columns = self.input.decode_sparse(rows, &self.arguments);
        for accumulator in accumulators {
            accumulator.update(&accumulator.arguments(&columns, rows.len()), changes);
        }
    }

    /// Appends a group's row, or the error of its first aggregate that fails.
    fn write(&self, accumulators: &[Accumulator], slot: Slot, key: &[u8], result: &mut Vec<u8>) {
        let start = result.len();
        result.extend_from_slice(ROW);
        result.extend_from_slice(key);
        if let Err(failure) = accumulators.iter().try_for_each(|accumulator| accumulator.write(slot, result))
        {
            result.truncate(start);
            result.extend(failed(self.node, key, &failure));
        }
    }
}

impl GroupFunction for Aggregation {
    fn compute(&self, groups: &[Group<'_>], results: &mut Tally) {
        let (mut accumulators, mut rows, mut changes) = (self.accumulators(), Vec::new(), Vec::new());
        for (slot, group) in (0..).zip(groups) {
            for (row, copies) in &group.rows {
                changes.push(Change { slot, row: rows.len(), diff: *copies });
                rows.push(*row);
            }
        }
        self.update(&mut accumulators, &mut rows, &changes);
        let mut result = Vec::new();
        for (slot, group) in
            (0..).zip(groups).filter(|(_, group)| self.key_len == 0 || !group.rows.is_empty())
        {
            result.clear();
            self.write(&accumulators, slot, group.key, &mut result);
            results.push(&[&result], 1);
        }
    }

    fn inputs(&self) -> Vec<Codec> {
        vec![self.input.clone()]
    }

    fn shape(&self) -> Shape {
        let key = Codec::new(&self.types[..self.key_len]);
        Shape {
            codec: key.followed_by(self.accumulators().iter().map(Accumulator::codec)),
            key_len: self.key_len,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Standing {
    rows: i64,
    /// The sum of its rows' hashes. A table that is not kept can delete a row that it never had, so
    /// a count of zero alone does not show that the accumulators are empty.
    checksum: u64,
    /// Whether it has a row in the output, or an error in its place.
    is_published: bool,
    is_touched: bool,
}

struct Groups {
    rule: Aggregation,
    shape: Shape,
    accumulators: Vec<Accumulator>,
    keys: KeyTable,
    groups: Vec<Standing>,
    touched: Vec<Slot>,
    /// The result that each touched group began the step with. Empty if it had none.
    before: Rows,
}

impl Groups {
    #[inline]
    fn touch(&mut self, hash: u64, key: &[u8]) -> Slot {
        let slot = self.keys.intern(hash, key);
        if !std::mem::replace(&mut accumulator::at(&mut self.groups, slot).is_touched, true) {
            let mut before = std::mem::take(&mut self.before);
            self.note_result(slot, &mut before);
            self.before = before;
            self.touched.push(slot);
        }
        slot
    }

    fn note_result(&self, slot: Slot, results: &mut Rows) {
        if self.groups[slot as usize].is_published {
            self.rule.write(&self.accumulators, slot, self.keys.key(slot), &mut results.bytes);
        }
        results.end_row();
    }
}

impl Logic for Groups {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        let mut changes = Vec::with_capacity(packed.len());
        for (row, update) in packed.iter().enumerate() {
            let slot = self.touch(update.hash, update.key());
            let group = &mut self.groups[slot as usize];
            group.rows = group.rows.wrapping_add(update.diff);
            group.checksum =
                group.checksum.wrapping_add(hash(update.value()).wrapping_mul(update.diff.cast_unsigned()));
            changes.push(Change { slot, row, diff: update.diff });
        }
        self.rule.update(&mut self.accumulators, &mut packed.rows.iter().collect::<Vec<_>>(), &changes);
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let (before, mut after) = (std::mem::take(&mut self.before), Rows::default());
        self.accumulators.iter_mut().for_each(Accumulator::settle);
        for slot in std::mem::take(&mut self.touched) {
            let group = &mut self.groups[slot as usize];
            // With no key, the one group has a row even when it is empty.
            (group.is_published, group.is_touched) = (group.rows > 0 || self.rule.key_len == 0, false);
            self.note_result(slot, &mut after);
            if matches!(
                self.groups[slot as usize],
                Standing { rows: 0, checksum: 0, is_published: false, .. }
            ) {
                self.keys.remove(slot);
                self.accumulators.iter_mut().for_each(|accumulator| accumulator.release(slot));
            }
        }
        let changed = before.iter().zip(after.iter()).filter(|(old, new)| old != new);
        self.shape.emit(changed.flat_map(|(old, new)| [(old, -1), (new, 1)]), out);
    }

    fn size(&self) -> Size {
        self.keys.size()
            + Size::of_slots(&self.groups)
            + self.accumulators.iter().map(Accumulator::size).sum()
    }
}
