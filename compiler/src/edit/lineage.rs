//! Which operators of a plan go on from a checkpoint, and which could give all their rows again.

use std::collections::BTreeMap;

use super::inventory::{Inventory, StoredOperator};
use super::table::TableEdit;
use crate::plan::{NodeId, Operator, OperatorId, Plan};

/// One operator's relation to what is stored.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Lineage {
    /// The id that it would have had with the stored tables. Adding a column changes a table's id,
    /// and so that of all its readers, though they compute what they did.
    pub(super) former: Option<OperatorId>,
    /// What is stored for it, if its rows are still the ones that it had.
    pub(super) stored: Option<StoredOperator>,
    pub(super) keeps_state: bool,
    pub(super) keeps_errors: bool,
    /// Whether the rows in those lack columns that their table has gained.
    pub(super) pads_errors: bool,
    /// Whether it has dropped some of what it would need to give all its rows.
    pub(super) is_forgetful: bool,
    /// Whether all the rows of its inputs can be had.
    pub(super) can_be_fed: bool,
    /// Whether all its own can.
    pub(super) is_whole: bool,
    /// Whether it, or something that it reads, has state to build and not all the rows for it.
    pub(super) is_starved: bool,
}

impl Lineage {
    pub(super) fn keeps_rows(&self) -> bool {
        self.stored.is_some_and(|stored| stored.rows)
    }
}

/// By node. `tables` is by relation.
pub(super) fn trace(inventory: &Inventory, plan: &Plan, tables: &BTreeMap<usize, TableEdit>) -> Vec<Lineage> {
    let mut lineages: Vec<Lineage> = Vec::new();
    for node in &plan.nodes {
        let former = match &node.operator {
            Operator::Table { relation, .. } => tables[relation].former,
            operator => (node.inputs.iter().map(|input| lineages[input.0].former))
                .collect::<Option<Vec<_>>>()
                .map(|inputs| OperatorId::of(operator, &node.fields, inputs)),
        };
        let stored = former.and_then(|id| inventory.operators.get(&id)).copied();
        lineages.push(Lineage { former, stored, ..Lineage::default() });
    }
    let tracer = Tracer { plan, tables, stateful: plan.stateful() };
    // A line may come after the operator that forgets by it, so one pass may not be enough.
    loop {
        let mut is_settled = true;
        for (id, _) in plan.live_nodes().filter(|(_, node)| !node.is_in_loop) {
            let next = tracer.follow(id, &lineages);
            is_settled &= next.stored.is_some() == lineages[id.0].stored.is_some();
            lineages[id.0] = next;
        }
        if is_settled {
            return lineages;
        }
    }
}

struct Tracer<'a> {
    plan: &'a Plan,
    tables: &'a BTreeMap<usize, TableEdit>,
    stateful: Vec<bool>,
}

impl Tracer<'_> {
    fn follow(&self, id: NodeId, lineages: &[Lineage]) -> Lineage {
        let (Lineage { former, stored, .. }, operator) = (lineages[id.0], &self.plan[id].operator);
        if let Some(table) = self.table(id) {
            let stored = stored.map(|stored| StoredOperator { rows: table.keeps_rows, ..stored });
            return Lineage { former, stored, is_whole: !table.lacks_history, ..Lineage::default() };
        }
        let feeders = self.plan.feeders(id);
        let inputs = || feeders.iter().map(|input| &lineages[input.0]);
        let (is_stateful, can_be_fed) = (self.stateful[id.0], inputs().all(|input| input.is_whole));
        // State that has forgotten rows fits only a plan that would have forgotten the same.
        let expiry = self.plan.expiry(id).and_then(|expiry| {
            let line = &lineages[expiry.line.0];
            Some((expiry.column, line.stored.and(line.former)?))
        });
        let fits =
            |stored: &StoredOperator| stored.state && stored.expiry.is_none_or(|old| Some(old) == expiry);
        let stored = stored
            .filter(|_| inputs().all(|input| input.stored.is_some()))
            .filter(|stored| !is_stateful || fits(stored) || (can_be_fed && !stored.partial));
        // The error of an operator without state holds the whole row that failed.
        let is_widened = |input: &NodeId| self.table(*input).is_some_and(|table| !table.added.is_empty());
        let has_narrow_errors =
            !is_stateful && stored.is_some_and(|stored| stored.errors) && feeders.iter().any(is_widened);

        let keeps_state = is_stateful && stored.as_ref().is_some_and(fits);
        let is_forgetful = (stored.is_some_and(|stored| stored.expiry.is_some())
            && self.plan.expiry(id).is_some_and(|expiry| !expiry.only_losers))
            || matches!(operator, Operator::Threshold { rising: true, .. });
        let is_whole = match (operator, stored) {
            // A waterline that starts too low only lets more rows through.
            (Operator::Peak, _) => true,
            (_, Some(stored)) if stored.partial => false,
            (_, Some(stored)) if stored.rows || (keeps_state && !is_forgetful) => true,
            // Which rows were late depended on when they came.
            (Operator::DropLate { .. }, Some(_)) => false,
            _ => can_be_fed,
        };
        let is_starved = (is_stateful && !keeps_state && !is_whole)
            || (stored.is_none() && (lineages[id.0].is_starved || inputs().any(|input| input.is_starved)));
        let keeps_errors = stored.is_some() && !(has_narrow_errors && can_be_fed);
        let pads_errors = keeps_errors && has_narrow_errors;
        Lineage {
            former,
            stored,
            keeps_state,
            keeps_errors,
            pads_errors,
            is_forgetful,
            can_be_fed,
            is_whole,
            is_starved,
        }
    }

    fn table(&self, id: NodeId) -> Option<&TableEdit> {
        let Operator::Table { relation, .. } = &self.plan[id].operator else { return None };
        self.tables.get(relation)
    }
}
