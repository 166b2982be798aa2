//! Questions about a plan as a graph.

use std::collections::BTreeSet;

use super::{Node, NodeId, Operator, Plan};

impl Plan {
    /// Which nodes `roots` read, themselves included, by place.
    pub fn reachable(&self, roots: impl IntoIterator<Item = NodeId>) -> Vec<bool> {
        let mut reached = vec![false; self.nodes.len()];
        roots.into_iter().for_each(|root| reached[root.0] = true);
        for (index, node) in self.nodes.iter().enumerate().rev() {
            if reached[index] {
                node.inputs.iter().for_each(|input| reached[input.0] = true);
            }
        }
        reached
    }

    /// What `roots` read, inputs first, down to and including the nodes at which it `stops`.
    pub(crate) fn slice(&self, roots: &[NodeId], stops: impl Fn(NodeId) -> bool) -> Vec<(NodeId, Node)> {
        let (mut open, mut nodes) = (BTreeSet::from_iter(roots.iter().copied()), Vec::new());
        while let Some(id) = open.pop_last() {
            open.extend(self[id].inputs.iter().filter(|_| !stops(id)));
            nodes.push((id, self[id].clone()));
        }
        nodes.reverse();
        nodes
    }

    /// The nodes that have to run, inputs first.
    pub fn live_nodes(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        let outputs = self.outputs.iter().flatten().map(|output| output.node);
        let reached = self.reachable(outputs.chain(self.lines()));
        (0..).map(NodeId).zip(&self.nodes).filter(move |(id, _)| reached[id.0])
    }

    /// The nodes of a loop that `roots` read through those that `passes`, and the nodes outside it that
    /// they read directly.
    pub fn loop_of(
        &self,
        roots: &[NodeId],
        passes: impl Fn(&Operator) -> bool,
    ) -> (Vec<NodeId>, Vec<NodeId>) {
        // A loop's joins index their inputs themselves, so what enters is the input of an arrangement.
        let is_inside =
            |id: &NodeId| self[*id].is_in_loop || matches!(self[*id].operator, Operator::Arrange { .. });
        let (mut reached, mut pending) = (BTreeSet::new(), roots.to_vec());
        while let Some(id) = pending.pop() {
            if reached.insert(id) && is_inside(&id) && passes(&self[id].operator) {
                pending.extend(&self[id].inputs);
            }
        }
        reached.into_iter().partition(is_inside)
    }

    /// The inputs of a node outside loops. Those of a recursion are what enters its loop.
    pub fn feeders(&self, node: NodeId) -> Vec<NodeId> {
        match self[node].operator {
            Operator::Recursion { .. } => self.loop_of(&self[node].inputs, |_| true).1,
            _ => self[node].inputs.clone(),
        }
    }

    /// Which nodes outside loops have state, apart from a table's rows, by place. That of a join is
    /// in its arrangements.
    pub(crate) fn stateful(&self) -> Vec<bool> {
        use Operator::{Aggregate, AsOf, Join, Peak, Recursion, Threshold, TopK, Window};
        let mut stateful = vec![false; self.nodes.len()];
        for (id, node) in self.live_nodes().filter(|(_, node)| !node.is_in_loop) {
            match node.operator {
                Join { .. } => node.inputs.iter().for_each(|input| stateful[input.0] = true),
                Aggregate { .. } | AsOf { .. } | Threshold { .. } | TopK { .. } | Window { .. } => {
                    stateful[id.0] = true
                }
                Peak | Recursion { .. } => stateful[id.0] = true,
                _ => {}
            }
        }
        stateful
    }
}
