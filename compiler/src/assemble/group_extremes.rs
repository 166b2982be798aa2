//! A join of rows with the maximum or minimum of their own group becomes a top-k.
//!
//! `x JOIN (SELECT k, max(v) FROM x GROUP BY k) USING (k, v)`, or the same with IN, would keep every row
//! twice: for the aggregate and for the join. Its result is the rows of rank 1.

use super::{Assembler, Built};
use crate::plan::{AggregateFunction, Cut, NodeId, Operator, Plan, Ranking, SortOrder};
use crate::scalar::{Function, Scalar};
use crate::tree::{ColumnId, Columns};

/// Some columns of a node.
#[derive(PartialEq)]
struct Traced {
    node: NodeId,
    columns: Vec<usize>,
}

impl Traced {
    /// Follows them down through operators that drop no row, but for those with a NULL in a column that
    /// `may_be_required` accepts by its place. With `as_set`, also through those that drop only copies.
    fn source(mut self, plan: &Plan, as_set: bool, mut may_be_required: impl FnMut(usize) -> bool) -> Self {
        loop {
            let (node, columns) = (&plan[self.node], self.columns.iter());
            let below: Option<Vec<usize>> = match &node.operator {
                Operator::Project { scalars } if !scalars.iter().any(Scalar::can_fail) => {
                    columns.map(|column| scalars[*column].as_column()).collect()
                }
                Operator::Filter { predicates, output } => {
                    let below: Vec<usize> = columns.map(|column| output[*column]).collect();
                    let place =
                        |predicate| below.iter().position(|column| Some(*column) == required(predicate));
                    predicates
                        .iter()
                        .all(|predicate| place(predicate).is_some_and(&mut may_be_required))
                        .then_some(below)
                }
                Operator::Aggregate { aggregates, .. } if as_set && aggregates.is_empty() => {
                    Some(self.columns.clone())
                }
                _ => None,
            };
            let Some(columns) = below else { return self };
            self = Self { node: node.inputs[0], columns };
        }
    }
}

/// The column that a predicate requires not to be NULL.
fn required(predicate: &Scalar) -> Option<usize> {
    let (Function::Not, [negated]) = predicate.as_call()? else { return None };
    let (Function::IsNull, [value]) = negated.as_call()? else { return None };
    value.as_column()
}

/// If `extremes` has a row for each group of `rows` with its extreme, and the first `key_len` columns of
/// both are the group's key and that value: the place of the value, and whether it is the greatest.
fn find(plan: &Plan, rows: NodeId, extremes: NodeId, key_len: usize) -> Option<(usize, bool)> {
    use AggregateFunction::{Max, Min, RunningMax, RunningMin};
    let keys = |node| Traced { node, columns: (0..key_len).collect() };
    let mut is_never_null: Vec<bool> = plan[rows].fields.iter().map(|field| !field.nullable).collect();
    let source = keys(rows).source(plan, false, |place| {
        is_never_null[place] = true;
        true
    });
    // What the groups lack for a NULL, the rows must lack too.
    let results = keys(extremes).source(plan, true, |place| is_never_null[place]);
    let Operator::Aggregate { key_len: grouped, aggregates } = &plan[results.node].operator else {
        return None;
    };
    let [call] = aggregates.as_slice() else { return None };
    let is_greatest = match call.function {
        Max | RunningMax => true,
        Min | RunningMin => false,
        _ => return None,
    };
    let covers = key_len == grouped + 1 && (0..key_len).all(|column| results.columns.contains(&column));
    let value =
        results.columns.iter().position(|column| column == grouped).filter(|_| covers && *grouped > 0)?;
    let columns =
        results.columns.iter().map(|column| if column == grouped { call.arguments[0] } else { *column });
    let aggregated = Traced { node: plan[results.node].inputs[0], columns: columns.collect() };
    (aggregated.source(plan, false, |_| false) == source).then_some((value, is_greatest))
}

impl Assembler<'_> {
    /// The pairs of two keyed sides, if one is the extremes of the other.
    pub(super) fn leaders(&mut self, sides: [&Built; 2], key_len: usize, needed: &Columns) -> Option<Built> {
        let plan = &self.graph.plan;
        let ([rows, extremes], (value, descending)) =
            [sides, [sides[1], sides[0]]].into_iter().find_map(|[rows, extremes]| {
                let is_key = |id: &ColumnId| extremes.layout[..key_len].contains(id);
                let gives_only_keys = extremes.layout.iter().filter(|id| needed.contains(id)).all(is_key);
                let found = find(plan, rows.node, extremes.node, key_len).filter(|_| gives_only_keys)?;
                (!plan[rows.node].is_in_loop).then_some(([rows, extremes], found))
            })?;
        let places =
            (0..key_len).filter(|place| *place != value).chain([value]).chain(key_len..rows.layout.len());
        let input =
            self.project(rows, places.map(|place| self.reference(rows, rows.layout[place])).collect());
        let operator = Operator::TopK {
            key_len: key_len - 1,
            order: vec![SortOrder { descending, nulls_first: false }],
            cut: Cut { ranking: Ranking::Rank, offset: 0, limit: 1 },
            numbered: false,
            append_only: self.graph.is_append_only(input.node),
        };
        let leaders = self.add(operator, vec![input.node], self.fields(&input), input.layout);
        let equal = |(id, own): (&ColumnId, &ColumnId)| (*id, self.reference(&leaders, *own).1);
        let copies = extremes.layout[..key_len]
            .iter()
            .zip(&rows.layout)
            .filter(|(id, _)| needed.contains(id) && !rows.has(**id));
        let outputs = self.references(&leaders, needed).into_iter().chain(copies.map(equal)).collect();
        Some(self.project(&leaders, outputs))
    }
}
