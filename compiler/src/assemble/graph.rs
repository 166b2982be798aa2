//! The plan under construction. An operator that it already has is shared, not added again.

use std::collections::{HashMap, HashSet};

use crate::plan::{Field, Node, NodeId, Operator, OperatorId, Plan, WindowFunction};
use crate::scalar::{Kind, Scalar, Site};

#[derive(Default)]
pub(crate) struct Graph {
    pub(crate) plan: Plan,
    by_id: HashMap<OperatorId, NodeId>,
    /// The nodes that never take a row back, not even one that came in the same step.
    append_only: HashSet<NodeId>,
}

impl Graph {
    pub(crate) fn add(&mut self, operator: Operator, inputs: Vec<NodeId>, fields: Vec<Field>) -> NodeId {
        let id = OperatorId::of(&operator, &fields, inputs.iter().map(|input| self.plan[*input].id));
        *self.by_id.entry(id).or_insert_with(|| {
            let is_in_loop = match operator {
                Operator::Variable { .. } => true,
                Operator::Recursion { .. } => false,
                _ => inputs.iter().any(|input| self.plan[*input].is_in_loop),
            };
            let node = NodeId(self.plan.nodes.len());
            if only_adds(&operator) && inputs.iter().all(|input| self.append_only.contains(input)) {
                self.append_only.insert(node);
            }
            self.plan.nodes.push(Node { id, operator, inputs, fields, is_in_loop });
            node
        })
    }

    /// For a table, before anything reads it.
    pub(crate) fn declare_append_only(&mut self, table: NodeId) {
        self.append_only.insert(table);
    }

    pub(super) fn is_append_only(&self, node: NodeId) -> bool {
        self.append_only.contains(&node)
    }

    /// These columns of `input`, by place.
    pub(crate) fn select(&mut self, input: NodeId, places: impl Iterator<Item = usize>) -> NodeId {
        let column = |place: usize| {
            let field = self.plan[input].fields[place].clone();
            (Scalar::column(place, field.data_type.clone()), field)
        };
        let (scalars, fields) = places.map(column).unzip();
        self.add(Operator::Project { scalars }, vec![input], fields)
    }

    /// Adds `nodes` again, reading the copies of their inputs where there are any.
    pub(crate) fn copy(&mut self, nodes: Vec<(NodeId, Node)>, copies: &mut HashMap<NodeId, NodeId>) {
        for (original, Node { operator, inputs, fields, .. }) in nodes {
            if !copies.contains_key(&original) {
                let inputs = inputs.iter().map(|input| *copies.get(input).unwrap_or(input)).collect();
                copies.insert(original, self.add(operator, inputs, fields));
            }
        }
    }
}

/// Whether it only gains rows if its inputs do.
fn only_adds(operator: &Operator) -> bool {
    match operator {
        Operator::Aggregate { aggregates, .. } => aggregates.is_empty(),
        Operator::Constant { .. }
        | Operator::Project { .. }
        | Operator::Filter { .. }
        | Operator::Expand { .. }
        | Operator::Arrange { .. }
        | Operator::Join { .. }
        | Operator::Union
        | Operator::SkipErrors
        | Operator::DropLate { .. } => true,
        _ => false,
    }
}

/// Numbers an operator's sites from 0, and returns what they were. Views that share the operator
/// then agree on its errors, and each finds the position in its own text.
pub(super) fn renumber_sites(operator: &mut Operator) -> Vec<Site> {
    let mut originals = Vec::new();
    let mut renumber =
        |site: &mut Site| originals.push(std::mem::replace(site, Site(originals.len() as u32)));
    match operator {
        Operator::Project { scalars } | Operator::Filter { predicates: scalars, .. } => {
            for scalar in scalars {
                scalar.rewrite(&mut |part: &mut Scalar| {
                    if let Kind::Call { site, .. } = &mut part.kind {
                        renumber(site);
                    }
                });
            }
        }
        Operator::Aggregate { aggregates, .. } => {
            aggregates.iter_mut().for_each(|call| renumber(&mut call.site))
        }
        Operator::Window { calls, .. } => {
            for call in calls {
                if let WindowFunction::Aggregate(aggregate) = &mut call.function {
                    renumber(&mut aggregate.site);
                }
            }
        }
        Operator::Expand { site, .. } => renumber(site),
        _ => {}
    }
    originals
}
