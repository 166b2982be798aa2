//! GROUP BY and DISTINCT.
//!
//! Steps are totally ordered, so a group needs only its current accumulators and no history. The
//! first change to a group in a step notes its result. When the step ends, each group whose result
//! differs retracts the old one and sends the new. The cost follows the change, not the group's size.

mod accumulator;
mod combine;
mod extremes;
mod groups;
mod moment;
mod ordered;
mod sums;

use std::rc::Rc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use tidemill_compiler::plan::{Aggregate, AggregateFunction, NodeId, Pick, Plan};

pub(super) use self::accumulator::{Accumulator, Arguments, Change};
use self::combine::Combiner;
use self::groups::Groups;
use super::group::{Group, GroupFunction, ROW, Shape, failed};
use super::operator::map;
use super::{Rendered, Renderer, Stream};
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::{Packed, hash};
use crate::route::{Route, owner};
use crate::saved::Spread;
use crate::state::horizon::Sweeper;
use crate::state::key_table::Slot;
use crate::state::tally::Tally;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn aggregate(
        &mut self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        key_len: usize,
        aggregates: &[Aggregate],
    ) -> Rendered<'scope> {
        let rule = Rc::new(Aggregation::new(self.plan, node, key_len, aggregates));
        let mut combiner = Combiner::new(Rc::clone(&rule), self.scope.peers());
        let packed = map(input, "Pack", move |batch, step| Packed { step, ..combiner.pack(batch) });
        let mut groups = Groups::new(rule, Sweeper::new(self.horizon(node)));
        groups.journal =
            self.open(node, "state", Spread::ByKey, |record, copies| groups.load(record, copies));
        if key_len == 0 && owner(hash(&[]), self.scope.peers()) == self.scope.index() {
            groups.touch(hash(&[]), &[]);
        }
        let (oks, errs) = self.restored(node, [(packed, Route::ByKey)], "Aggregate", groups);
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
    key: Codec,
    aggregates: Vec<Aggregate>,
    /// Of the arguments.
    types: Vec<DataType>,
    input: Codec,
    /// The columns that some aggregate takes. Aggregates name them by their places here.
    arguments: Vec<usize>,
}

impl Aggregation {
    pub(super) fn new(plan: &Plan, node: NodeId, key_len: usize, aggregates: &[Aggregate]) -> Self {
        let types = plan[plan[node].inputs[0]].types();
        let is_argument =
            |column: &usize| aggregates.iter().any(|aggregate| aggregate.arguments.contains(column));
        let arguments: Vec<usize> = (0..types.len()).filter(is_argument).collect();
        let renumbered = |aggregate: &Aggregate| Aggregate {
            arguments: aggregate
                .arguments
                .iter()
                .map(|column| arguments.partition_point(|other| other < column))
                .collect(),
            ..aggregate.clone()
        };
        Self {
            node,
            key_len,
            key: Codec::new(&types[..key_len]),
            aggregates: aggregates.iter().map(renumbered).collect(),
            input: Codec::new(&types),
            types: arguments.iter().map(|column| types[*column].clone()).collect(),
            arguments,
        }
    }

    fn accumulators(&self) -> Vec<Accumulator> {
        self.aggregates.iter().map(|aggregate| Accumulator::new(aggregate, &self.types)).collect()
    }

    fn update(&self, accumulators: &mut [Accumulator], arguments: &[ArrayRef], changes: &[Change]) {
        for accumulator in accumulators {
            accumulator.update(&accumulator.arguments(arguments, changes.len()), changes);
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
                changes.push(Change { slot, row: rows.len() as u32, diff: *copies });
                rows.push(*row);
            }
        }
        self.update(&mut accumulators, &self.input.decode_only(&mut rows, &self.arguments), &changes);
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
        Shape {
            codec: self.key.followed_by(self.accumulators().iter().map(Accumulator::codec)),
            key_len: self.key_len,
        }
    }
}
