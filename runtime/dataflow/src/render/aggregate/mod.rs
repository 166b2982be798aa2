//! GROUP BY and DISTINCT.
//!
//! Steps are totally ordered, so a group needs only its current accumulators and no history. The
//! first change to a group in a step notes its result. When the step ends, each group whose result
//! differs retracts the old one and sends the new. The cost follows the change, not the group's size.

mod accumulator;

use tidemill_compiler::plan::{Aggregate, AggregateFunction, NodeId};
use tidemill_compiler::scalar::Failure;

use self::accumulator::Accumulator;
use super::operator::{Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::{Packed, hash, owner};
use crate::row_error::push_error;
use crate::rows::Rows;
use crate::state::key_table::{KeyTable, Slot};

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn aggregate(
        &mut self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        key_len: usize,
        aggregates: &[Aggregate],
    ) -> (Stream<'scope, Batch>, Option<Stream<'scope, Packed>>) {
        let (input_types, types) = (self.plan[self.plan[node].inputs[0]].types(), self.plan[node].types());
        let accumulator = |(aggregate, result): (&Aggregate, _)| {
            Accumulator::new(
                aggregate,
                aggregate.argument.map(|column| (column - key_len, &input_types[column])),
                result,
            )
        };
        let accumulators: Vec<Accumulator> =
            aggregates.iter().zip(&types[key_len..]).map(accumulator).collect();
        let mut output = Codec::new(&types[..key_len]);
        output.fields.extend(accumulators.iter().map(|accumulator| accumulator.codec().clone()));
        let mut groups = Groups {
            node,
            is_global: key_len == 0,
            arguments: Codec::new(&input_types[key_len..]),
            output,
            accumulators,
            keys: KeyTable::default(),
            groups: Vec::new(),
            touched: Vec::new(),
            before: Rows::default(),
        };
        if groups.is_global && owner(hash(&[]), self.scope.peers()) == self.scope.index() {
            groups.touch(hash(&[]), &[]);
        }
        let (oks, errs) = self.stateful(pack(input, Codec::new(&input_types), key_len), "Aggregate", groups);
        (oks, aggregates.iter().any(|aggregate| aggregate.function == AggregateFunction::Sum).then_some(errs))
    }
}

#[derive(Clone, Copy, Default)]
struct Group {
    rows: i64,
    /// The sum of its rows' hashes. A table that is not kept can delete a row that it never had, so
    /// a count of zero alone does not show that the accumulators are empty.
    checksum: u64,
    /// Whether it has a row in the output, or an error in its place.
    is_published: bool,
    is_touched: bool,
}

/// The first byte of a group's result as noted. Its row follows, or the place of the aggregate that overflowed.
const ROW: u8 = 0;
const OVERFLOW: u8 = 1;

struct Groups {
    node: NodeId,
    /// With no key, the one group has a row even when it is empty.
    is_global: bool,
    arguments: Codec,
    output: Codec,
    accumulators: Vec<Accumulator>,
    keys: KeyTable,
    groups: Vec<Group>,
    touched: Vec<Slot>,
    /// The result that each touched group began the step with. Empty if it had none.
    before: Rows,
}

impl Groups {
    #[inline]
    fn touch(&mut self, hash: u64, key: &[u8]) -> Slot {
        let slot = self.keys.intern(hash, key);
        if slot as usize == self.groups.len() {
            self.groups.push(Group::default());
        }
        if !std::mem::replace(&mut self.groups[slot as usize].is_touched, true) {
            let mut before = std::mem::take(&mut self.before);
            self.note_result(slot, &mut before);
            self.before = before;
            self.touched.push(slot);
        }
        slot
    }

    fn note_result(&self, slot: Slot, results: &mut Rows) {
        if self.groups[slot as usize].is_published {
            let start = results.bytes.len();
            results.bytes.push(ROW);
            results.bytes.extend_from_slice(self.keys.key(slot));
            if let Some(place) =
                self.accumulators.iter().position(|sum| sum.write(slot, &mut results.bytes).is_none())
            {
                results.bytes.truncate(start);
                results.bytes.push(OVERFLOW);
                results.bytes.extend(place.to_be_bytes());
            }
        }
        results.end_row();
    }

    fn overflow(&self, place: &[u8]) -> Failure {
        self.accumulators[place.try_into().map_or(0, usize::from_be_bytes)].overflow()
    }
}

impl Logic<Packed> for Groups {
    fn absorb(&mut self, packed: Packed, _: &mut Emitted) {
        let (mut slots, mut values) = (Vec::with_capacity(packed.len()), Vec::with_capacity(packed.len()));
        for update in packed.iter() {
            let slot = self.touch(update.hash, update.key());
            let group = &mut self.groups[slot as usize];
            group.rows += update.diff;
            group.checksum =
                group.checksum.wrapping_add(hash(update.value()).wrapping_mul(update.diff.cast_unsigned()));
            slots.push(slot);
            values.push(update.value());
        }
        let arguments = self.arguments.decode(&mut values);
        for accumulator in &mut self.accumulators {
            accumulator.reserve(self.groups.len());
            accumulator.update(&slots, &arguments, &packed.diffs);
        }
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let (touched, before, mut after) =
            (std::mem::take(&mut self.touched), std::mem::take(&mut self.before), Rows::default());
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.reserve(self.groups.len()));
        for slot in &touched {
            let group = &mut self.groups[*slot as usize];
            (group.is_published, group.is_touched) = (group.rows > 0 || self.is_global, false);
            self.note_result(*slot, &mut after);
        }
        let mut changes = Vec::new();
        for (slot, (old, new)) in touched.into_iter().zip(before.iter().zip(after.iter())) {
            for (result, diff) in [(old, -1), (new, 1)].into_iter().filter(|_| old != new) {
                match result {
                    [ROW, row @ ..] => changes.push((row, diff)),
                    [_, place @ ..] => {
                        push_error(&mut out.errs, self.node, &self.overflow(place), self.keys.key(slot), diff)
                    }
                    [] => {}
                }
            }
            if matches!(self.groups[slot as usize], Group { rows: 0, checksum: 0, is_published: false, .. }) {
                self.keys.remove(slot);
            }
        }
        out.oks.extend(self.output.batches(changes.into_iter()));
    }

    fn heap_bytes(&self) -> usize {
        let accumulators: usize = self.accumulators.iter().map(Accumulator::heap_bytes).sum();
        self.keys.heap_bytes() + self.groups.capacity() * size_of::<Group>() + accumulators
    }
}
