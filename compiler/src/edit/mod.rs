//! Works out how a program starts on stored data: what it keeps, what it builds and from where, and
//! what it cannot have. A restart is the edit that changes nothing, and a first start is the edit of
//! an empty [`Inventory`].

mod inventory;
mod lineage;
mod role;
mod table;

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use tidemill_api::{ErrorBody, ErrorCode};

pub use self::inventory::Inventory;
use self::inventory::{StoredOperator, StoredTable, StoredView};
use self::lineage::Lineage;
pub use self::role::{Recital, Role};
use self::table::TableEdit;
pub use self::table::{Migration, Origin};
use crate::plan::{NodeId, Operator, OperatorId, Output, Plan};
use crate::program::{Program, Relation, RelationKind};
use crate::value::type_name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Keep,
    Migrate,
    Build,
    Rebuild,
    Drop,
    /// What would be refused, had the manifest not allowed it.
    Lose,
    Refuse,
}

/// What an edit does to one table or view.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Outcome {
    pub relation: String,
    pub verdict: Verdict,
    /// Empty for a relation that is kept as it is.
    pub reason: String,
}

#[derive(Clone)]
pub struct Edit {
    /// By relation.
    tables: BTreeMap<usize, TableEdit>,
    /// By node.
    lineages: Vec<Lineage>,
    outcomes: Vec<Outcome>,
    /// The views whose rows may differ from those of a stored view of the same name and types.
    changed_views: Vec<usize>,
    /// What the program will store, but for what depends on its rows.
    next: Inventory,
    /// The place of each of its tables and operators.
    table_places: Vec<(String, usize)>,
    nodes: Vec<(OperatorId, NodeId)>,
    is_unchanged: bool,
}

impl Edit {
    /// `allowed` names the relations that may lose rows, or start without their history.
    pub fn plan(stored: &Inventory, program: &Program, allowed: &[String]) -> Self {
        let (plan, relations) = (&program.plan, || program.relations.iter().enumerate());
        let is_allowed =
            |name: &str| allowed.iter().any(|given| given == name || given.to_lowercase() == name);
        let tables = || relations().filter(|(_, relation)| relation.is_table());
        let edits =
            tables().map(|(place, table)| (place, TableEdit::new(stored, table, is_allowed(&table.name))));
        let edits = edits.collect();
        let mut edit = Self {
            lineages: lineage::trace(stored, plan, &edits),
            tables: edits,
            outcomes: Vec::new(),
            changed_views: Vec::new(),
            next: Inventory::default(),
            table_places: tables().map(|(place, table)| (table.name.clone(), place)).collect(),
            nodes: plan.live_nodes().map(|(id, node)| (node.id, id)).collect(),
            is_unchanged: false,
        };
        for (place, relation) in relations().filter(|(place, _)| program.error_view() != Some(*place)) {
            let outcome = match (edit.tables.get(&place), plan.outputs[place]) {
                (Some(table), _) => table.outcome.clone(),
                (None, Some(output)) => {
                    edit.judge_view(stored, program, place, output, is_allowed(&relation.name))
                }
                (None, None) => continue,
            };
            edit.outcomes.push(outcome);
        }
        edit.next = edit.next_inventory(stored, program);
        edit.judge_removals(stored, is_allowed);
        edit.is_unchanged = edit.next.operators.keys().eq(stored.operators.keys())
            && edit.outcomes.iter().all(|outcome| outcome.verdict == Verdict::Keep)
            && edit
                .next
                .operators
                .values()
                .zip(stored.operators.values())
                .all(|(next, old)| StoredOperator { errors: old.errors, ..*next } == *old);
        edit
    }

    /// In the order of the program's relations, and then for those that it no longer has.
    pub fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    pub fn refusal(&self) -> Option<ErrorBody> {
        let refused = || self.outcomes.iter().filter(|outcome| outcome.verdict == Verdict::Refuse);
        let names: Vec<&str> = refused().map(|outcome| outcome.relation.as_str()).collect();
        let reasons: String =
            refused().map(|each| format!(" \"{}\": {}.", each.relation, each.reason)).collect();
        let message = format!(
            "The edit is refused, and the data is untouched.{reasons} Take the edit back, or accept the loss \
             with spec.storage.allowDataLoss: {}.",
            serde_json::json!(names)
        );
        let error = ErrorBody::new(ErrorCode::EditRestrictedToClearedStorage, message);
        (!names.is_empty()).then(|| error.with("not_allowed", names))
    }

    /// Whether a table is new or emptied.
    pub fn starts_empty(&self, table: usize) -> bool {
        self.tables.get(&table).is_some_and(|table| table.starts_empty)
    }

    /// Whether all that is stored is carried over as it is, and nothing has to be built.
    pub fn is_unchanged(&self) -> bool {
        self.is_unchanged
    }

    /// The views whose rows may differ from those of the stored view of the same name and types.
    pub fn changed_views(&self) -> &[usize] {
        &self.changed_views
    }

    /// Whether all the rows that `node` has can be had from what is stored.
    pub fn can_recite(&self, node: NodeId) -> bool {
        self.lineages[node.0].is_whole
    }

    /// What the program stores. `has_rows` tells whether a table that stores rows has any, or whether
    /// another has been given one since the edit.
    pub fn inventory(
        &self,
        has_rows: impl Fn(usize) -> bool,
        has_errors: impl Fn(NodeId) -> bool,
    ) -> Inventory {
        let mut inventory = self.next.clone();
        for (name, place) in &self.table_places {
            inventory.tables.entry(name.clone()).and_modify(|table| table.is_used |= has_rows(*place));
        }
        for (id, node) in &self.nodes {
            inventory.operators.entry(*id).and_modify(|operator| operator.errors = has_errors(*node));
        }
        inventory
    }

    fn judge_view(
        &mut self,
        stored: &Inventory,
        program: &Program,
        place: usize,
        output: Output,
        is_allowed: bool,
    ) -> Outcome {
        let (view, lineage) = (&program.relations[place], self.lineages[output.node.0]);
        let old = stored.views.get(&view.name);
        let is_same = lineage.stored.is_some() && old.is_some_and(|old| Some(old.operator) == lineage.former);
        let owes_difference = !is_same && old.is_some_and(|old| old.types == types(view));
        self.changed_views.extend(owes_difference.then_some(place));
        let needs_rows = owes_difference || self.has_to_fill(&program.plan, output);
        let (verdict, reason) = if lineage.is_starved || (needs_rows && !lineage.is_whole) {
            let tables = self.unkept_sources(program, output.node).join(", ");
            let reason = match tables.is_empty() {
                true => "it needs earlier rows that were not kept".to_owned(),
                false => format!("it needs the earlier rows of {tables}, which were not kept"),
            };
            (Verdict::of_loss(is_allowed), reason + ", and without them is wrong once one of them is deleted")
        } else if old.is_none() {
            (Verdict::Build, "it is new".into())
        } else if !is_same {
            (Verdict::Rebuild, "it has changed, or reads what has".into())
        } else if needs_rows {
            (Verdict::Rebuild, "it is now materialized".into())
        } else {
            (Verdict::Keep, String::new())
        };
        Outcome { relation: view.name.clone(), verdict, reason }
    }

    /// A view that is just a table has that table's rows.
    fn has_to_fill(&self, plan: &Plan, output: Output) -> bool {
        let is_table = matches!(plan[output.node].operator, Operator::Table { .. });
        output.kept && !is_table && !self.lineages[output.node.0].keeps_rows()
    }

    fn unkept_sources(&self, program: &Program, node: NodeId) -> Vec<String> {
        let read = program.plan.reachable([node]);
        let is_read = |table: usize| program.plan.outputs[table].is_some_and(|output| read[output.node.0]);
        let unkept = self.tables.iter().filter(|(place, table)| table.lacks_history && is_read(**place));
        unkept.map(|(place, _)| format!("\"{}\"", program.relations[*place].name)).collect()
    }

    fn judge_removals(&mut self, stored: &Inventory, is_allowed: impl Fn(&str) -> bool) {
        let is_gone = |name: &String| !self.next.tables.contains_key(name) && name != crate::error_view::NAME;
        for (name, table) in stored.tables.iter().filter(|(name, _)| is_gone(name)) {
            self.outcomes.push(match table.is_used && stored.stores_rows(table) {
                true => {
                    Outcome::new(name, Verdict::of_loss(is_allowed(name)), "its stored rows would be dropped")
                }
                false => Outcome::new(name, Verdict::Drop, "it has no stored rows"),
            });
        }
        let views = stored.views.keys().filter(|name| !self.next.views.contains_key(*name));
        self.outcomes.extend(views.map(|name| Outcome::new(name, Verdict::Drop, "it is no longer defined")));
    }

    fn next_inventory(&self, stored: &Inventory, program: &Program) -> Inventory {
        let (plan, mut next) = (&program.plan, Inventory::default());
        let stateful = plan.stateful();
        for (id, node) in plan.live_nodes().filter(|(_, node)| !node.is_in_loop) {
            let (lineage, state, rows) = (&self.lineages[id.0], stateful[id.0], stores_rows(plan, id));
            let builds = (state && !lineage.keeps_state) || (rows && !lineage.keeps_rows());
            let partial =
                lineage.stored.is_some_and(|stored| stored.partial) || (builds && !lineage.is_whole);
            let expiry = plan.expiry(id).map(|expiry| (expiry.column, plan[expiry.line].id));
            next.operators.insert(node.id, StoredOperator { state, rows, errors: false, partial, expiry });
        }
        for (place, relation) in program.relations.iter().enumerate() {
            let Some(output) = plan.outputs[place] else { continue };
            let (name, operator) = (relation.name.clone(), plan[output.node].id);
            let RelationKind::Table { primary_key, .. } = &relation.kind else {
                next.views.insert(name, StoredView { operator, types: types(relation) });
                continue;
            };
            let was_used = stored.tables.get(&name).is_some_and(|table| table.is_used);
            let is_used = was_used && !self.starts_empty(place) && !stores_rows(plan, output.node);
            let columns = relation.columns.iter().map(Into::into).collect();
            next.tables.insert(name, StoredTable { operator, columns, key: primary_key.clone(), is_used });
        }
        next
    }
}

fn types(relation: &Relation) -> Vec<String> {
    relation.columns.iter().map(|column| type_name(&column.data_type)).collect()
}

/// A table with a key stores its rows even if nobody may query them, to know what an upsert replaces.
fn stores_rows(plan: &Plan, id: NodeId) -> bool {
    match &plan[id].operator {
        Operator::Table { key, kept, .. } => *kept || !key.is_empty(),
        _ => plan.outputs.iter().flatten().any(|output| output.node == id && output.kept),
    }
}

impl Verdict {
    fn of_loss(is_allowed: bool) -> Self {
        if is_allowed { Self::Lose } else { Self::Refuse }
    }
}

impl Outcome {
    fn new(relation: &str, verdict: Verdict, reason: &str) -> Self {
        Self { relation: relation.to_owned(), verdict, reason: reason.to_owned() }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Keep => "keep",
            Self::Migrate => "migrate",
            Self::Build => "build",
            Self::Rebuild => "rebuild",
            Self::Drop => "drop",
            Self::Lose => "lose",
            Self::Refuse => "refuse",
        })
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.verdict, self.relation)?;
        if self.reason.is_empty() { Ok(()) } else { write!(f, ": {}", self.reason) }
    }
}
