//! Turns a [`Tree`] into operators of the plan.
//!
//! Each step is told which columns its readers need. It may give more, since an unread column of an
//! Arrow batch costs nothing, but only needed ones are copied or enter state.

mod graph;
mod joins;

use std::collections::HashMap;

use datafusion_common::ScalarValue;
use tidemill_api::Position;

pub(crate) use graph::Graph;

use crate::lower::Ledger;
use crate::plan::{Aggregate, AggregateFunction, Field, NodeId, Operator, SortOrder};
use crate::scalar::Scalar;
use crate::tree::{AggregateCall, ColumnId, Columns, Tree, columns_of, ids};

/// For each operator of a query, the position of each of its sites.
pub(crate) type Positions = HashMap<NodeId, Vec<Position>>;

/// A node, and which column stands at each of its places.
#[derive(Clone)]
struct Built {
    node: NodeId,
    layout: Vec<ColumnId>,
}

impl Built {
    fn place_of(&self, id: ColumnId) -> usize {
        self.layout.iter().position(|column| *column == id).expect("a column is assembled before it is read")
    }

    fn has(&self, id: ColumnId) -> bool {
        self.layout.contains(&id)
    }
}

pub(crate) struct Assembler<'a> {
    graph: &'a mut Graph,
    ledger: Ledger,
    /// The node of each relation that the query reads.
    relations: &'a HashMap<usize, NodeId>,
    positions: Positions,
}

/// Adds the operators that compute `outputs` from `tree`.
pub(crate) fn assemble(
    tree: &Tree,
    outputs: Vec<Scalar>,
    ledger: Ledger,
    relations: &HashMap<usize, NodeId>,
    graph: &mut Graph,
) -> (NodeId, Positions) {
    let mut assembler = Assembler { graph, ledger, relations, positions: Positions::new() };
    let input = assembler.tree(tree, &columns_of(&outputs));
    let outputs = outputs.into_iter().map(|value| assembler.named(value)).collect();
    (assembler.project(&input, outputs).node, assembler.positions)
}

impl Assembler<'_> {
    fn add(
        &mut self,
        mut operator: Operator,
        inputs: Vec<NodeId>,
        fields: Vec<Field>,
        layout: Vec<ColumnId>,
    ) -> Built {
        let position =
            |site: crate::scalar::Site| self.ledger.positions.get(&site.0).copied().unwrap_or_default();
        let positions = graph::renumber_sites(&mut operator).into_iter().map(position).collect();
        let node = self.graph.add(operator, inputs, fields);
        self.positions.entry(node).or_insert(positions);
        Built { node, layout }
    }

    fn fields(&self, built: &Built) -> Vec<Field> {
        self.graph.plan[built.node].fields.clone()
    }

    fn field(&self, built: &Built, id: ColumnId) -> &Field {
        &self.graph.plan[built.node].fields[built.place_of(id)]
    }

    fn reference(&self, built: &Built, id: ColumnId) -> (ColumnId, Scalar) {
        (id, Scalar::column(id, self.field(built, id).data_type.clone()))
    }

    /// References to those of `columns` that `built` has.
    fn references(&self, built: &Built, columns: &Columns) -> Vec<(ColumnId, Scalar)> {
        columns.iter().filter(|id| built.has(**id)).map(|id| self.reference(built, *id)).collect()
    }

    /// An id for a value that only this step needs.
    fn named(&mut self, value: Scalar) -> (ColumnId, Scalar) {
        let id = value.as_column().unwrap_or_else(|| {
            self.ledger.names.push("value".into());
            self.ledger.names.len() - 1
        });
        (id, value)
    }

    fn can_be_null(&self, input: &Built, value: &Scalar) -> bool {
        match (value.as_column(), value.as_literal()) {
            (Some(id), _) => self.field(input, id).nullable,
            (_, literal) => literal.is_none_or(ScalarValue::is_null),
        }
    }

    fn placed(&self, input: &Built, mut value: Scalar) -> Scalar {
        value.rewrite(&mut |part| {
            if let Some(id) = part.as_column() {
                *part = Scalar::column(input.place_of(id), part.data_type.clone());
            }
        });
        value
    }

    fn project(&mut self, input: &Built, outputs: Vec<(ColumnId, Scalar)>) -> Built {
        let field = |(id, value): &(ColumnId, Scalar)| Field {
            name: self.ledger.names[*id].clone(),
            data_type: value.data_type.clone(),
            nullable: self.can_be_null(input, value),
        };
        let (fields, layout) = (outputs.iter().map(field).collect(), ids(&outputs).collect());
        let scalars: Vec<Scalar> = outputs.into_iter().map(|(_, value)| self.placed(input, value)).collect();
        if scalars.iter().map(Scalar::as_column).eq((0..input.layout.len()).map(Some)) {
            return Built { node: input.node, layout };
        }
        self.add(Operator::Project { scalars }, vec![input.node], fields, layout)
    }

    fn filter(&mut self, input: &Built, predicates: Vec<Scalar>, needed: &Columns) -> Built {
        if predicates.is_empty() {
            return input.clone();
        }
        let layout: Vec<ColumnId> = needed.iter().copied().filter(|id| input.has(*id)).collect();
        let fields = layout.iter().map(|id| self.field(input, *id).clone()).collect();
        let output = layout.iter().map(|id| input.place_of(*id)).collect();
        let predicates = predicates.into_iter().map(|predicate| self.placed(input, predicate)).collect();
        self.add(Operator::Filter { predicates, output }, vec![input.node], fields, layout)
    }

    /// The first input's layout is the result's, and the others have the same types.
    fn union(&mut self, inputs: &[Built]) -> Built {
        if let [only] = inputs {
            return only.clone();
        }
        let mut fields = self.fields(&inputs[0]);
        for input in inputs {
            fields
                .iter_mut()
                .zip(self.fields(input))
                .for_each(|(field, other)| field.nullable |= other.nullable);
        }
        self.add(
            Operator::Union,
            inputs.iter().map(|input| input.node).collect(),
            fields,
            inputs[0].layout.clone(),
        )
    }

    /// Assembles the input of `scalars`. If one can fail, a table's whole row is kept for its error.
    fn input_for<'s>(
        &mut self,
        input: &Tree,
        scalars: impl IntoIterator<Item = &'s Scalar> + Clone,
        also: &Columns,
    ) -> Built {
        let mut needed = &columns_of(scalars.clone()) | also;
        if scalars.into_iter().any(Scalar::can_fail) {
            needed.extend(source_row(input));
        }
        self.tree(input, &needed)
    }

    fn tree(&mut self, tree: &Tree, needed: &Columns) -> Built {
        match tree {
            Tree::Get { relation, columns } => {
                Built { node: self.relations[relation], layout: columns.clone() }
            }
            Tree::Values { columns, rows } => self.values(columns, rows),
            Tree::Map { input, computed } => {
                let computed: Vec<_> =
                    computed.iter().filter(|(id, _)| needed.contains(id)).cloned().collect();
                let input = self.input_for(input, computed.iter().map(|(_, value)| value), needed);
                if computed.is_empty() {
                    return input;
                }
                let outputs = [self.references(&input, needed), computed].concat();
                self.project(&input, outputs)
            }
            Tree::Filter { input, predicates } => {
                let input = self.input_for(input, predicates, needed);
                self.filter(&input, predicates.clone(), needed)
            }
            Tree::Join { kind, left, right, on } => self.join(*kind, left, right, on, needed),
            Tree::Aggregate { input, keys, calls } => {
                let calls: Vec<_> = calls.iter().filter(|(id, _)| needed.contains(id)).collect();
                let scalars = (keys.iter().map(|(_, key)| key))
                    .chain(calls.iter().filter_map(|(_, call)| call.argument.as_ref()));
                let input = self.input_for(input, scalars, &Columns::new());
                self.aggregate(&input, keys.clone(), &calls)
            }
            Tree::TopK { input, order, ties, offset, limit } => {
                let rest: Columns =
                    ties.iter().copied().filter(|id| !ids(order).any(|key| key == *id)).collect();
                let mut read: Columns = ids(order).chain(rest.iter().copied()).collect();
                let input = self.tree(input, &(&read | needed));
                read = needed - &read;
                let keys = ids(order).map(|id| self.reference(&input, id)).collect();
                let outputs = [keys, self.references(&input, &rest), self.references(&input, &read)].concat();
                let input = self.project(&input, outputs);
                let order: Vec<SortOrder> = order.iter().map(|(_, order)| *order).collect();
                let operator = Operator::TopK { order, offset: *offset, limit: *limit };
                self.add(operator, vec![input.node], self.fields(&input), input.layout)
            }
            Tree::Union { columns, inputs } => {
                let branch = |(input, values): &(Tree, Vec<Scalar>)| {
                    let outputs: Vec<_> = columns
                        .iter()
                        .copied()
                        .zip(values.clone())
                        .filter(|(id, _)| needed.contains(id))
                        .collect();
                    let input =
                        self.input_for(input, outputs.iter().map(|(_, value)| value), &Columns::new());
                    self.project(&input, outputs)
                };
                let branches: Vec<Built> = inputs.iter().map(branch).collect();
                self.union(&branches)
            }
        }
    }

    /// A row that failed to fold is computed at run time, where it gives its error.
    fn values(&mut self, columns: &[ColumnId], rows: &[Vec<Scalar>]) -> Built {
        let (folded, failing): (Vec<_>, Vec<_>) =
            rows.iter().partition(|row| row.iter().all(|value| value.as_literal().is_some()));
        let mut parts = Vec::new();
        if !folded.is_empty() {
            let column = |index: usize| {
                let values = folded.iter().filter_map(|row| row[index].as_literal().cloned());
                ScalarValue::iter_to_array(values).expect("the values of a column have one type")
            };
            let arrays: Vec<_> = (0..columns.len()).map(column).collect();
            let field = |(id, array): (&ColumnId, &arrow::array::ArrayRef)| Field {
                name: self.ledger.names[*id].clone(),
                data_type: array.data_type().clone(),
                nullable: array.logical_null_count() > 0,
            };
            let fields = columns.iter().zip(&arrays).map(field).collect();
            parts.push(self.add(
                Operator::Constant { columns: arrays, rows: folded.len() },
                Vec::new(),
                fields,
                columns.to_vec(),
            ));
        }
        for row in failing {
            let unit = self.tree(&Tree::unit(), &Columns::new());
            parts.push(self.project(&unit, columns.iter().copied().zip(row.clone()).collect()));
        }
        self.union(&parts)
    }

    fn aggregate(
        &mut self,
        input: &Built,
        keys: Vec<(ColumnId, Scalar)>,
        calls: &[&(ColumnId, AggregateCall)],
    ) -> Built {
        let (key_len, mut layout) = (keys.len(), ids(&keys).collect::<Vec<_>>());
        let (mut outputs, mut aggregates) = (keys, Vec::<Aggregate>::new());
        let (mut results, mut copies) = (Vec::new(), Vec::new());
        for (id, AggregateCall { function, argument, distinct, data_type, site }) in calls.iter().copied() {
            let argument = argument.as_ref().map(|argument| {
                let text = argument.to_string();
                let known = outputs.iter().skip(key_len).position(|(_, value)| value.to_string() == text);
                known.map(|index| key_len + index).unwrap_or_else(|| {
                    outputs.push(self.named(argument.clone()));
                    outputs.len() - 1
                })
            });
            let aggregate = Aggregate { function: *function, argument, distinct: *distinct, site: *site };
            match aggregates.iter().position(|other| Aggregate { site: *site, ..*other } == aggregate) {
                Some(index) => copies.push((*id, Scalar::column(layout[key_len + index], data_type.clone()))),
                None => {
                    let nullable = *function != AggregateFunction::Count;
                    results.push(Field {
                        name: self.ledger.names[*id].clone(),
                        data_type: data_type.clone(),
                        nullable,
                    });
                    aggregates.push(aggregate);
                    layout.push(*id);
                }
            }
        }
        let input = self.project(input, outputs);
        let fields = [&self.fields(&input)[..key_len], &results].concat();
        let reduced = self.add(Operator::Aggregate { key_len, aggregates }, vec![input.node], fields, layout);
        let all = reduced.layout.iter().map(|id| self.reference(&reduced, *id)).chain(copies).collect();
        self.project(&reduced, all)
    }
}

/// The columns of the relation whose rows reach `tree` with no state on the way.
fn source_row(tree: &Tree) -> Vec<ColumnId> {
    match tree {
        Tree::Get { columns, .. } => columns.clone(),
        Tree::Map { input, .. } | Tree::Filter { input, .. } => source_row(input),
        _ => Vec::new(),
    }
}
