//! Builds plans by hand, and compares what they maintain with a model.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use tidemill_compiler::plan::{
    Aggregate, AggregateFunction, Field, Node, NodeId, Operator, OperatorId, Output, Plan, RecursionLimits,
    SortOrder,
};
use tidemill_compiler::scalar::{Cause, Site};
use tidemill_dataflow::{Batch, Changes, Engine, Interrupt, Snapshot, StepReport};

pub(crate) type Value = Option<i64>;
pub(crate) type Row = Vec<Value>;

pub(crate) const ORDERS: [SortOrder; 4] = [
    SortOrder { descending: false, nulls_first: true },
    SortOrder { descending: false, nulls_first: false },
    SortOrder { descending: true, nulls_first: true },
    SortOrder { descending: true, nulls_first: false },
];

/// Sorts as `value` does in `order`.
pub(crate) fn sort_key(value: Value, order: SortOrder) -> (bool, i64) {
    (value.is_some() == order.nulls_first, value.unwrap_or(0) * if order.descending { -1 } else { 1 })
}

/// The rows of each value of the first `key_len` columns.
pub(crate) fn groups(rows: &[Row], key_len: usize) -> BTreeMap<Row, Vec<Row>> {
    let mut groups = BTreeMap::<Row, Vec<Row>>::new();
    rows.iter().for_each(|row| groups.entry(row[..key_len].to_vec()).or_default().push(row.clone()));
    groups
}

pub(crate) fn call(function: AggregateFunction, arguments: &[usize], distinct: bool) -> Aggregate {
    Aggregate { function, arguments: arguments.to_vec(), distinct, data_type: DataType::Int64, site: Site(0) }
}

pub(crate) fn integers(width: usize) -> Vec<DataType> {
    vec![DataType::Int64; width]
}

#[derive(Default)]
pub(crate) struct Builder {
    pub(crate) plan: Plan,
    tables: usize,
}

impl Builder {
    pub(crate) fn typed(&mut self, operator: Operator, inputs: &[NodeId], types: Vec<DataType>) -> NodeId {
        let is_in_loop = match operator {
            Operator::Variable { .. } => true,
            Operator::Recursion { .. } => false,
            _ => inputs.iter().any(|input| self.plan[*input].is_in_loop),
        };
        let fields = types
            .into_iter()
            .map(|data_type| Field { name: "c".into(), data_type, nullable: true })
            .collect();
        self.plan.nodes.push(Node {
            id: OperatorId::default(),
            operator,
            inputs: inputs.to_vec(),
            fields,
            is_in_loop,
        });
        NodeId(self.plan.nodes.len() - 1)
    }

    /// A node of so many BIGINT columns.
    pub(crate) fn add(&mut self, operator: Operator, inputs: &[NodeId], width: usize) -> NodeId {
        self.typed(operator, inputs, integers(width))
    }

    pub(crate) fn keyed_table(&mut self, types: Vec<DataType>, key: &[usize], kept: bool) -> NodeId {
        self.tables += 1;
        self.typed(
            Operator::Table { relation: self.tables - 1, name: "t".into(), key: key.to_vec(), kept },
            &[],
            types,
        )
    }

    pub(crate) fn table(&mut self, types: Vec<DataType>) -> NodeId {
        self.keyed_table(types, &[], false)
    }

    pub(crate) fn pick(&mut self, input: NodeId, output: &[usize]) -> NodeId {
        self.add(Operator::Filter { predicates: Vec::new(), output: output.to_vec() }, &[input], output.len())
    }

    pub(crate) fn join(&mut self, sides: [NodeId; 2], key_len: usize, output: &[usize]) -> NodeId {
        let sides =
            sides.map(|side| self.typed(Operator::Arrange { key_len }, &[side], self.plan[side].types()));
        self.add(Operator::Join { output: output.to_vec() }, &sides, output.len())
    }

    pub(crate) fn variable(&mut self, types: Vec<DataType>) -> NodeId {
        self.typed(Operator::Variable { name: "v".into() }, &[], types)
    }

    /// The fixed point of each variable, which is paired with its definition.
    pub(crate) fn recursion(
        &mut self,
        pairs: &[(NodeId, NodeId)],
        distinct: bool,
        limits: RecursionLimits,
    ) -> Vec<NodeId> {
        let inputs: Vec<NodeId> =
            pairs.iter().map(|pair| pair.0).chain(pairs.iter().map(|pair| pair.1)).collect();
        let recursion = self.add(Operator::Recursion { distinct, limits, site: Site(0) }, &inputs, 0);
        let fixed_point = |variable| {
            self.typed(Operator::FixedPoint { variable }, &[recursion], self.plan[inputs[variable]].types())
        };
        (0..pairs.len()).map(fixed_point).collect()
    }

    /// Outputs `operator` twice: by itself, and from within a recursion whose variables are its inputs.
    pub(crate) fn output_both_ways(&mut self, operator: &Operator, inputs: &[NodeId], types: &[DataType]) {
        let direct = self.typed(operator.clone(), inputs, types.to_vec());
        let mut pairs: Vec<_> =
            inputs.iter().map(|input| (self.variable(self.plan[*input].types()), *input)).collect();
        let variables: Vec<NodeId> = pairs.iter().map(|pair| pair.0).collect();
        let looped = self.typed(operator.clone(), &variables, types.to_vec());
        pairs.push((self.variable(types.to_vec()), looped));
        let fixed_point = self.recursion(&pairs, false, RecursionLimits::default())[inputs.len()];
        self.output(&[direct, fixed_point]);
    }

    pub(crate) fn output(&mut self, nodes: &[NodeId]) {
        self.plan.outputs.extend(nodes.iter().map(|node| Some(Output { node: *node, kept: true })));
    }

    pub(crate) fn start(&self, workers: usize) -> Engine {
        Engine::start(self.plan.clone(), workers, Interrupt::default()).unwrap()
    }

    /// Changes the tables at random, and then empties them. After each step, every output must be as
    /// `model` computes it from their rows, and at the end no state may be left.
    pub(crate) fn check(&self, ranges: &[&[Range<i64>]], model: impl Fn(&[Vec<Row>]) -> Vec<Row>) {
        for workers in [1, 3] {
            let (mut engine, mut random) = (self.start(workers), SmallRng::seed_from_u64(workers as u64));
            let mut tables = vec![Vec::<Row>::new(); ranges.len()];
            step(&mut engine, []);
            let entries = engine.state_entries().unwrap();
            for number in 0..=STEPS {
                let changes = tables.iter_mut().zip(ranges).map(|(table, ranges)| match number {
                    STEPS => table.drain(..).map(|row| (row, -1)).collect(),
                    _ => change(table, ranges, &mut random),
                });
                let snapshot = step(&mut engine, changes.collect::<Vec<_>>()).snapshot;
                let mut expected = model(&tables);
                expected.sort();
                for output in 0..self.plan.outputs.len() {
                    assert_eq!(causes(&snapshot, output), []);
                    assert_eq!(
                        rows(&snapshot, output),
                        expected,
                        "output {output} of {tables:?} under\n{}",
                        self.plan
                    );
                }
            }
            assert_eq!(engine.state_entries().unwrap(), entries, "{}", self.plan);
        }
    }
}

const STEPS: usize = 30;

/// Inserts and deletes a few rows. A negative value stands for NULL.
pub(crate) fn change(table: &mut Vec<Row>, ranges: &[Range<i64>], random: &mut SmallRng) -> Vec<(Row, i64)> {
    let count = [0, 1, 1, 3, 10][random.random_range(0..5)];
    let change = |_| {
        if random.random_range(0..40) < table.len() {
            return (table.swap_remove(random.random_range(0..table.len())), -1);
        }
        let value = |range: &Range<i64>| Some(random.random_range(range.clone())).filter(|value| *value >= 0);
        table.push(ranges.iter().map(value).collect());
        (table[table.len() - 1].clone(), 1)
    };
    (0..count).map(change).collect()
}

pub(crate) fn row<const N: usize>(values: [i64; N]) -> Row {
    values.map(Some).to_vec()
}

/// Applies changes to each table in turn.
pub(crate) fn step(engine: &mut Engine, tables: impl IntoIterator<Item = Vec<(Row, i64)>>) -> StepReport {
    let changes =
        tables.into_iter().enumerate().filter(|(_, changes)| !changes.is_empty()).map(|(table, changes)| {
            let column = |place: usize| -> ArrayRef {
                Arc::new(changes.iter().map(|(row, _)| row[place]).collect::<Int64Array>())
            };
            let (columns, diffs) = (
                (0..changes[0].0.len()).map(column).collect(),
                changes.iter().map(|(_, diff)| *diff).collect(),
            );
            (table, Changes { batch: Batch { columns, diffs }, assigned: Vec::new() })
        });
    engine.step(changes, &[]).unwrap()
}

/// Gives each row of `columns` to the first table, with the same diff.
pub(crate) fn feed(engine: &mut Engine, columns: &[ArrayRef], diff: i64) -> Snapshot {
    let batch = Batch { columns: columns.to_vec(), diffs: vec![diff; columns[0].len()].into() };
    engine.step([(0, Changes { batch, assigned: Vec::new() })], &[]).unwrap().snapshot
}

fn each_copy<T: Ord>(
    snapshot: &Snapshot,
    output: usize,
    read: impl Fn(&ArrayRef, usize) -> T,
) -> Vec<Vec<T>> {
    let mut rows = Vec::new();
    for batch in snapshot.rows(output) {
        for (row, copies) in batch.diffs.iter().enumerate() {
            assert!(*copies > 0, "a row has {copies} copies");
            rows.extend(
                (0..*copies)
                    .map(|_| batch.columns.iter().map(|column| read(column, row)).collect::<Vec<T>>()),
            );
        }
    }
    rows.sort();
    rows
}

pub(crate) fn rows(snapshot: &Snapshot, output: usize) -> Vec<Row> {
    each_copy(snapshot, output, |column, row| {
        cast(&column.slice(row, 1), &DataType::Int64)
            .unwrap()
            .as_primitive::<Int64Type>()
            .iter()
            .next()
            .unwrap()
    })
}

/// Each row as text, with bars between its values.
pub(crate) fn printed(snapshot: &Snapshot, output: usize) -> Vec<String> {
    let options = FormatOptions::new().with_null("NULL");
    let print =
        |column: &ArrayRef, row| ArrayFormatter::try_new(column, &options).unwrap().value(row).to_string();
    each_copy(snapshot, output, print).iter().map(|row| row.join("|")).collect()
}

pub(crate) fn causes(snapshot: &Snapshot, output: usize) -> Vec<(Cause, i64)> {
    snapshot.errors(output).map(|error| (error.cause, error.copies)).collect()
}
