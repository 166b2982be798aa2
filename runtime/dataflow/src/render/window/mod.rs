//! Window functions.
//!
//! One new row can change the result of every row of its partition, and of no other. So all rows
//! are kept in order, each partition that a step touches is computed before and after its changes,
//! and the difference is sent. Results are not stored. A partition of n rows costs O(n log n).

mod frames;
mod functions;

use arrow::datatypes::DataType;
use tidemill_compiler::plan::{NodeId, Plan, SortOrder, WindowCall, WindowFunction};
use tidemill_compiler::scalar::{Cause, Failure, Site};

use self::frames::Partition;
use self::functions::{Call, Column};
use super::aggregate::Accumulator;
use super::group::{Group, GroupFunction, ROW, Shape, compute_all, failed};
use super::operator::{Emitted, Logic, pack};
use super::{Rendered, Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::{Codec, FieldCodec};
use crate::packed::Packed;
use crate::route::Route;
use crate::row_error::failure;
use crate::saved::{Journal, Spread};
use crate::state::Size;
use crate::state::horizon::Sweeper;
use crate::state::multiset::Multiset;
use crate::state::tally::Tally;

/// Copies of a row cost nothing to store, but each has a result of its own.
const MAX_DUPLICATES: i128 = 10_000_000;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn window(
        &mut self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        key_len: usize,
        order: &[SortOrder],
        calls: &[WindowCall],
    ) -> Rendered<'scope> {
        let rule = Window::new(self.plan, node, key_len, order, calls);
        let packed = pack(input, rule.input.clone(), key_len);
        let mut rows = Multiset::default();
        let partitions = Partitions {
            rule,
            journal: self.open(node, "state", Spread::ByKey, |row, copies| _ = rows.add(row, copies)),
            rows,
            pending: Tally::default(),
            sweeper: Sweeper::new(self.horizon(node)),
        };
        let (oks, errs) = self.restored(node, [(packed, Route::ByKey)], "Window", partitions);
        (oks, Some(errs))
    }
}

pub(super) struct Window {
    node: NodeId,
    key_len: usize,
    order: Vec<SortOrder>,
    calls: Vec<WindowCall>,
    types: Vec<DataType>,
    input: Codec,
    /// The columns that some call takes.
    arguments: Vec<usize>,
    /// One for each call.
    results: Vec<FieldCodec>,
}

impl Window {
    pub(super) fn new(
        plan: &Plan,
        node: NodeId,
        key_len: usize,
        order: &[SortOrder],
        calls: &[WindowCall],
    ) -> Self {
        let types = plan[plan[node].inputs[0]].types();
        let results =
            calls.iter().zip(&plan[node].fields[types.len()..]).map(|(call, field)| match &call.function {
                WindowFunction::Aggregate(aggregate) => Accumulator::new(aggregate, &types).codec(),
                _ => FieldCodec::ascending(&field.data_type),
            });
        Self {
            node,
            key_len,
            order: order.to_vec(),
            calls: calls.to_vec(),
            input: Codec::keyed(&types, key_len, order),
            arguments: calls.iter().flat_map(functions::arguments).collect(),
            results: results.collect(),
            types,
        }
    }

    /// The group's first row has the place `first` among those that `calls` have decoded.
    fn compute_one(
        &self,
        group: &Group<'_>,
        first: usize,
        calls: &mut [Call],
        results: &mut Tally,
    ) -> Result<(), Failure> {
        if group.rows.iter().map(|(_, copies)| i128::from(copies - 1)).sum::<i128>() > MAX_DUPLICATES {
            let message = format!("a window's partition has over {MAX_DUPLICATES} duplicate rows");
            return Err(failure(Site::default(), Cause::TooManyRows, message));
        }
        let tie = |row| self.input.prefix(row, self.key_len + self.order.len());
        let partition = Partition::new(&group.rows, first, |a, b| tie(a) == tie(b));
        let columns: Vec<Column> =
            calls.iter_mut().map(|call| call.compute(&partition)).collect::<Result<_, _>>()?;
        let mut values = Vec::new();
        for (position, place) in partition.places.iter().enumerate() {
            values.clear();
            let append = |column: &Column| {
                column.get(position).map(|value| values.extend_from_slice(value)).map_err(Failure::clone)
            };
            match columns.iter().try_for_each(append) {
                Ok(()) => results.push(&[ROW, group.rows[place - first].0, &values], 1),
                Err(failure) => results.push(&[&failed(self.node, group.key, &failure)], 1),
            }
        }
        Ok(())
    }
}

impl GroupFunction for Window {
    fn compute(&self, groups: &[Group<'_>], results: &mut Tally) {
        let mut rows: Vec<&[u8]> = groups.iter().flat_map(|group| &group.rows).map(|(row, _)| *row).collect();
        let columns = self.input.decode_sparse(&mut rows, &self.arguments);
        let call = |(call, result)| Call::new(call, result, self, &columns, rows.len());
        let mut calls: Vec<Call> = self.calls.iter().zip(&self.results).map(call).collect();
        let mut first = 0;
        for group in groups {
            if let Err(failure) = self.compute_one(group, first, &mut calls, results) {
                results.push(&[&failed(self.node, group.key, &failure)], 1);
            }
            first += group.rows.len();
        }
    }

    fn inputs(&self) -> Vec<Codec> {
        vec![self.input.clone()]
    }

    fn shape(&self) -> Shape {
        Shape { codec: self.input.followed_by(self.results.clone()), key_len: self.key_len }
    }
}

struct Partitions {
    rule: Window,
    rows: Multiset,
    journal: Journal,
    pending: Tally,
    sweeper: Sweeper,
}

impl Partitions {
    fn compute(&self, keys: &[&[u8]], results: &mut Tally) {
        let groups = keys.iter().map(|key| {
            let rows = self.rows.with_prefix(key).filter(|(_, copies)| *copies > 0).collect();
            Group { key, rows, others: Vec::new() }
        });
        compute_all(&self.rule, groups.filter(|group| !group.rows.is_empty()), results);
    }
}

impl Logic for Partitions {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        self.pending.extend(packed.changes());
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let (pending, shape, mut results) =
            (std::mem::take(&mut self.pending), self.rule.shape(), Tally::default());
        let changes = pending.net();
        let mut keys: Vec<&[u8]> = changes.iter().map(|(row, _)| shape.key(row)).collect();
        keys.dedup();
        self.compute(&keys, &mut results);
        results.negate();
        self.journal.extend(changes.iter().copied(), |row| shape.key(row).len());
        for (row, diff) in changes {
            self.rows.add(row, diff);
        }
        self.compute(&keys, &mut results);
        shape.emit(results.net(), out);
        self.sweeper.sweep(self.rows.size().entries, |is_past| {
            let past: Tally = self.rows.entries_from(&[]).filter(|(row, _)| is_past(row)).collect();
            self.rows.remove(&past);
            self.journal.extend(past.retractions(), |row| shape.key(row).len());
            self.rows.size().entries
        });
    }

    fn recite(&self, out: &mut Emitted) {
        let (shape, mut results) = (self.rule.shape(), Tally::default());
        let mut keys: Vec<&[u8]> = self.rows.entries_from(&[]).map(|(row, _)| shape.key(row)).collect();
        keys.dedup();
        self.compute(&keys, &mut results);
        shape.emit(results.iter(), out);
    }

    fn size(&self) -> Size {
        self.rows.size() + self.pending.size()
    }
}
