//! Recursions. A variable's id must tell it from those of other recursions, yet its definition reads
//! it. So the definitions are first assembled over drafts, and then copied over variables that are
//! named after them.

use std::collections::HashMap;

use tidemill_api::Position;

use super::{Assembler, Built, Graph, Positions};
use crate::fault::Fault;
use crate::plan::{Field, NodeId, Operator, RecursionLimits};
use crate::scalar::Site;
use crate::tree::{Branch, ColumnId, Origin};

pub(crate) struct Loop {
    drafts: Vec<NodeId>,
}

impl Loop {
    pub(crate) fn open(graph: &mut Graph, variables: Vec<Vec<Field>>) -> Self {
        let draft = |(place, fields): (usize, Vec<Field>)| {
            let fields = fields.into_iter().map(|field| Field { nullable: true, ..field }).collect();
            graph.add(Operator::Variable { name: place.to_string() }, Vec::new(), fields)
        };
        Self { drafts: variables.into_iter().enumerate().map(draft).collect() }
    }

    pub(crate) fn variable(&self, place: usize) -> NodeId {
        self.drafts[place]
    }

    /// The final rows of each variable.
    pub(crate) fn close(
        self,
        graph: &mut Graph,
        definitions: &[NodeId],
        distinct: bool,
        at: Position,
        positions: &mut Positions,
    ) -> Vec<NodeId> {
        let ids: String = definitions.iter().map(|node| graph.plan[*node].id.to_string()).collect();
        let digest = xxhash_rust::xxh3::xxh3_64(format!("{ids} {distinct}").as_bytes());
        let mut copies = HashMap::new();
        for (place, draft) in self.drafts.iter().enumerate() {
            let variable = Operator::Variable { name: format!("{digest:x}.{place}") };
            copies.insert(*draft, graph.add(variable, Vec::new(), graph.plan[*draft].fields.clone()));
        }
        let mut body = graph.plan.slice(definitions, |node| !graph.plan[node].is_in_loop);
        body.retain(|(_, node)| node.is_in_loop);
        graph.copy(body, &mut copies);
        let moved: Vec<_> =
            copies.iter().filter_map(|(draft, copy)| Some((*copy, positions.get(draft)?.clone()))).collect();
        positions.extend(moved);

        let inputs =
            self.drafts.iter().chain(definitions).map(|node| *copies.get(node).unwrap_or(node)).collect();
        let operator = Operator::Recursion { distinct, limits: RecursionLimits::default(), site: Site(0) };
        let recursion = graph.add(operator, inputs, Vec::new());
        positions.insert(recursion, vec![at]);
        let result = |(variable, draft): (usize, &NodeId)| {
            graph.add(Operator::FixedPoint { variable }, vec![recursion], graph.plan[*draft].fields.clone())
        };
        self.drafts.iter().enumerate().map(result).collect()
    }
}

impl Assembler<'_> {
    pub(super) fn recursive(
        &mut self,
        columns: &[ColumnId],
        inputs: &[Branch],
        slot: usize,
        distinct: bool,
        site: Site,
    ) -> Built {
        let at = self.ledger.position(site);
        let provided = (self.relations.iter().map(|(place, node)| (Origin::Relation(*place), *node))).chain(
            self.slots
                .iter()
                .filter(|(other, _)| **other != slot)
                .map(|(slot, node)| (Origin::Slot(*slot), *node)),
        );
        let mut in_loop = provided.filter(|(_, node)| self.graph.plan[*node].is_in_loop);
        if in_loop.any(|(origin, _)| inputs.iter().any(|(input, _)| input.reads(origin))) {
            self.refusal = Some(
                Fault::unsupported("a recursive query over the rows of another recursion in progress").at(at),
            );
        }
        let fields = columns
            .iter()
            .zip(&inputs[0].1)
            .map(|(id, value)| self.new_field(*id, &value.data_type, true))
            .collect();
        let recursion = Loop::open(self.graph, vec![fields]);
        let known: Vec<usize> = self.slots.keys().copied().collect();
        self.slots.insert(slot, recursion.variable(0));
        let definition = self.branches(columns, inputs, &columns.iter().copied().collect()).node;
        self.slots.retain(|slot, _| known.contains(slot));
        Built {
            node: recursion.close(self.graph, &[definition], distinct, at, &mut self.positions)[0],
            layout: columns.to_vec(),
        }
    }
}
