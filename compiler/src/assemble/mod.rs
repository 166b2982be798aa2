//! Turns a [`Tree`] into operators of the plan.
//!
//! Each step is told which columns its readers need. It may give more, since an unread column of an
//! Arrow batch costs nothing, but only needed ones are copied or enter state.

mod distinct;
mod early_top_k;
mod failing_keys;
mod graph;
mod group_extremes;
mod groups;
mod joins;
mod nearest;
mod panes;
mod recursion;

use std::collections::HashMap;

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use tidemill_api::Position;

pub(crate) use graph::Graph;
pub(crate) use recursion::Loop;

use crate::fault::Fault;
use crate::plan::{Expansion, Field, NodeId, Operator};
use crate::scalar::{Function, Scalar};
use crate::tree::{Branch, ColumnId, Columns, Computed, Expand, Ledger, Origin, Tree, columns_of, ids};
use crate::value::TIMESTAMP;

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

struct Assembler<'a> {
    graph: &'a mut Graph,
    ledger: Ledger,
    /// The node of each relation that the query reads.
    relations: &'a HashMap<usize, NodeId>,
    slots: HashMap<usize, NodeId>,
    positions: Positions,
    refusal: Option<Fault>,
}

/// Adds the operators that compute `outputs` from `tree`.
pub(crate) fn assemble(
    tree: &Tree,
    outputs: Vec<Scalar>,
    ledger: Ledger,
    relations: &HashMap<usize, NodeId>,
    graph: &mut Graph,
) -> Result<(NodeId, Positions), Fault> {
    let mut assembler = Assembler {
        graph,
        ledger,
        relations,
        slots: HashMap::new(),
        positions: Positions::new(),
        refusal: None,
    };
    let input = assembler.input_for(tree, &outputs, &Columns::new());
    let outputs = outputs.into_iter().map(|value| assembler.named(value)).collect();
    let node = assembler.project(&input, outputs).node;
    assembler.refusal.map_or(Ok((node, assembler.positions)), Err)
}

impl Assembler<'_> {
    fn add(
        &mut self,
        mut operator: Operator,
        inputs: Vec<NodeId>,
        fields: Vec<Field>,
        layout: Vec<ColumnId>,
    ) -> Built {
        let position = |site| self.ledger.position(site);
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
        (value.as_column().unwrap_or_else(|| self.ledger.new_id("value")), value)
    }

    fn can_be_null(&self, input: &Built, value: &Scalar) -> bool {
        match (value.as_column(), value.as_literal()) {
            (Some(id), _) => self.field(input, id).nullable,
            (_, literal) => literal.is_none_or(ScalarValue::is_null),
        }
    }

    fn always_holds(&self, input: &Built, predicate: &Scalar) -> bool {
        let Some((Function::Not, [negated])) = predicate.as_call() else { return false };
        matches!(negated.as_call(), Some((Function::IsNull, [value])) if !self.can_be_null(input, value))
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
        let field = |(id, value): &(ColumnId, Scalar)| {
            self.new_field(*id, &value.data_type, self.can_be_null(input, value))
        };
        let (fields, layout) = (outputs.iter().map(field).collect(), ids(&outputs).collect());
        let scalars: Vec<Scalar> = outputs.into_iter().map(|(_, value)| self.placed(input, value)).collect();
        if scalars.iter().map(Scalar::as_column).eq((0..input.layout.len()).map(Some)) {
            return Built { node: input.node, layout };
        }
        self.add(Operator::Project { scalars }, vec![input.node], fields, layout)
    }

    fn filter(&mut self, input: &Built, predicates: Vec<Scalar>, needed: &Columns) -> Built {
        let predicates: Vec<Scalar> =
            predicates.into_iter().filter(|predicate| !self.always_holds(input, predicate)).collect();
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
            Tree::Get { origin, columns } => Built { node: self.origin(*origin), layout: columns.clone() },
            Tree::Values { columns, rows } => self.values(columns, rows),
            Tree::Map { input, computed } => {
                let computed = only_needed(computed, needed);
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
            Tree::Expand { input, expand } => self.expand(input, expand, needed),
            Tree::Join(join) => self.join(join.kind, &join.left, &join.right, &join.on, needed),
            Tree::Lateral { .. } => unreachable!("the optimizer replaces every lateral join"),
            Tree::Decorrelated { join, guard, slot, values } => {
                self.decorrelated(join, guard.as_ref(), *slot, values, needed)
            }
            Tree::AsOf { join, nearest } => self.as_of(join, nearest, needed),
            Tree::Threshold { input, bound, test } => self.threshold(input, bound, test, needed),
            Tree::Aggregate { input, keys, calls } => {
                let calls = only_needed(calls, needed);
                if let Some(by_panes) = panes::by_panes(input, keys, &calls, &mut self.ledger) {
                    return self.tree(&by_panes, needed);
                }
                let scalars =
                    keys.iter().map(|(_, key)| key).chain(calls.iter().flat_map(|(_, call)| &call.arguments));
                let input = self.input_for(input, scalars, &Columns::new());
                self.aggregate(&input, keys.clone(), &calls)
            }
            Tree::TopK { input, sorting, cut } => self.top_k(input, sorting, *cut, None, needed),
            Tree::Window { input, sorting, calls } => {
                self.window(input, sorting, only_needed(calls, needed), needed)
            }
            Tree::Union { columns, inputs } => self.branches(columns, inputs, needed),
            Tree::Recursive { columns, inputs, slot, distinct, site } => {
                self.recursive(columns, inputs, *slot, *distinct, *site)
            }
        }
    }

    fn origin(&mut self, origin: Origin) -> NodeId {
        match origin {
            Origin::Relation(place) => self.relations[&place],
            Origin::Slot(slot) => self.slots[&slot],
            Origin::Clock => self.graph.add(
                Operator::Clock,
                Vec::new(),
                vec![Field { name: "now".into(), data_type: TIMESTAMP, nullable: false }],
            ),
        }
    }

    fn branches(&mut self, columns: &[ColumnId], inputs: &[Branch], needed: &Columns) -> Built {
        let branch = |(input, values): &Branch| {
            let outputs =
                only_needed(&columns.iter().copied().zip(values.clone()).collect::<Computed>(), needed);
            let input = self.input_for(input, outputs.iter().map(|(_, value)| value), &Columns::new());
            self.project(&input, outputs)
        };
        let branches: Vec<Built> = inputs.iter().map(branch).collect();
        self.union(&branches)
    }

    /// Assembles `tree` with these values as its first columns, and then those that are `needed`.
    fn led_by(&mut self, tree: &Tree, leading: Vec<Scalar>, needed: &Columns) -> Built {
        let input = self.input_for(tree, &leading, needed);
        let leading: Computed = leading.into_iter().map(|value| self.named(value)).collect();
        let rest = self.references(&input, &(needed - &ids(&leading).collect()));
        self.project(&input, [leading, rest].concat())
    }

    fn expand(&mut self, input: &Tree, expand: &Expand, needed: &Columns) -> Built {
        let Expand { expansion, arguments, added, site } = expand;
        let input = self.input_for(input, arguments, needed);
        let outputs = [
            arguments.iter().map(|value| self.named(value.clone())).collect(),
            self.references(&input, needed),
        ];
        let input = self.project(&input, outputs.concat());
        let (mut fields, mut layout) =
            (self.fields(&input).split_off(arguments.len()), input.layout[arguments.len()..].to_vec());
        for (id, column) in added.iter().filter_map(|column| Some((column.as_column()?, column))) {
            fields.push(self.new_field(id, &column.data_type, *expansion == Expansion::Unnest));
            layout.push(id);
        }
        self.add(
            Operator::Expand { expansion: *expansion, arguments: arguments.len(), site: *site },
            vec![input.node],
            fields,
            layout,
        )
    }

    fn new_field(&self, id: ColumnId, data_type: &DataType, nullable: bool) -> Field {
        Field { name: self.ledger.name(id).to_owned(), data_type: data_type.clone(), nullable }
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
            let field = |(id, array): (&ColumnId, &arrow::array::ArrayRef)| {
                self.new_field(*id, array.data_type(), array.logical_null_count() > 0)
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
}

fn only_needed<T: Clone>(defined: &[(ColumnId, T)], needed: &Columns) -> Vec<(ColumnId, T)> {
    defined.iter().filter(|(id, _)| needed.contains(id)).cloned().collect()
}

/// The columns of the relation whose rows reach `tree` with no state on the way.
fn source_row(tree: &Tree) -> Vec<ColumnId> {
    match tree {
        Tree::Get { columns, .. } => columns.clone(),
        Tree::Map { input, .. } | Tree::Filter { input, .. } => source_row(input),
        _ => Vec::new(),
    }
}
