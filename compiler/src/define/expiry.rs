//! Finds the state that waterlines let an operator forget. It runs on the whole plan, because an
//! arrangement may forget only what none of its readers needs.

use std::collections::BTreeMap;

use super::monotone::Lines;
use crate::assemble::Graph;
use crate::plan::{Expiry, NodeId, Operator, Plan};
use crate::scalar::Scalar;

/// A join, the side of it that an arrangement is, and the predicates that all its pairs must then pass.
type Use = (NodeId, usize, Vec<Scalar>);

pub(super) fn plan_expiries(graph: &mut Graph) {
    if graph.plan.waterlines.is_empty() {
        return;
    }
    let readers = readers(&graph.plan);
    let (mut lines, mut expiries) = (Lines::new(graph), Vec::new());
    for &node in readers.keys() {
        let plan = &lines.graph.plan;
        let found = match plan[node].operator {
            _ if plan[node].is_in_loop => None,
            Operator::Aggregate { key_len, .. }
            | Operator::TopK { key_len, .. }
            | Operator::Window { key_len, .. } => {
                (0..key_len).find_map(|column| Some((column, lines.of(node, column)?)))
            }
            Operator::Arrange { .. } => {
                let uses = uses(plan, node, &readers);
                (0..plan[node].fields.len()).filter(|_| !uses.is_empty()).find_map(|column| {
                    let reach =
                        |(join, side, predicates): &Use| lines.reach(*join, *side, column, predicates);
                    let reaches = uses.iter().map(reach).collect::<Option<_>>()?;
                    Some((column, lines.least(reaches)))
                })
            }
            _ => None,
        };
        let expiry = found.map(|(column, line)| Expiry { node, column, line, only_losers: false });
        expiries.extend(expiry.or_else(|| settled_losers(&mut lines, node)));
    }
    graph.plan.expiries = expiries;
}

fn settled_losers(lines: &mut Lines<'_>, node: NodeId) -> Option<Expiry> {
    let plan = &lines.graph.plan;
    let Operator::TopK { key_len, append_only: false, .. } = plan[node].operator else { return None };
    let input = Some(plan[node].inputs[0]).filter(|_| !plan[node].is_in_loop)?;
    (key_len..plan[input].fields.len())
        .find_map(|column| Some(Expiry { node, column, line: lines.of(input, column)?, only_losers: true }))
}

/// For each live node. `None` stands for an output.
fn readers(plan: &Plan) -> BTreeMap<NodeId, Vec<Option<NodeId>>> {
    let mut readers = BTreeMap::<_, Vec<_>>::new();
    for (id, node) in plan.live_nodes() {
        node.inputs.iter().for_each(|input| readers.entry(*input).or_default().push(Some(id)));
    }
    plan.outputs.iter().flatten().for_each(|output| readers.entry(output.node).or_default().push(None));
    readers
}

/// A join within a recursion keeps rows of its own, and so is no use of an arrangement.
fn uses(plan: &Plan, arrangement: NodeId, readers: &BTreeMap<NodeId, Vec<Option<NodeId>>>) -> Vec<Use> {
    let mut uses = Vec::new();
    for &join in readers[&arrangement].iter().flatten().filter(|join| !plan[**join].is_in_loop) {
        for side in (0..2).filter(|side| plan[join].inputs[*side] == arrangement) {
            uses.extend(readers[&join].iter().map(|reader| match reader.map(|id| &plan[id].operator) {
                Some(Operator::Filter { predicates, .. }) => (join, side, predicates.clone()),
                _ => (join, side, Vec::new()),
            }));
        }
    }
    uses
}
