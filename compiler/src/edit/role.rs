//! What each operator does in the first step after a restore.
//!
//! An operator with state to build *listens*: its inputs give it all their rows in that step. Each
//! input *recites* them from what is stored if it can, and else listens in its turn. So an edit
//! computes only what lies between the new operators and the nearest stored rows.

use super::lineage::Lineage;
use super::{Edit, Migration};
use crate::plan::{NodeId, Operator, OperatorId, Plan};
use crate::program::Column;

#[derive(Clone, Debug)]
pub struct Role {
    /// The id under which the following are stored.
    pub former: Option<OperatorId>,
    pub keeps_state: bool,
    pub keeps_rows: bool,
    pub keeps_errors: bool,
    /// The columns that the rows in its stored errors lack.
    pub error_padding: Vec<Column>,
    pub migration: Option<Migration>,
    /// If not, it must get no rows in the first step, as it has had them before.
    pub listens: bool,
    pub recites: Option<Recital>,
    /// Whether it may give rows in the first step.
    pub speaks: bool,
}

/// Where the rows that an operator gives again come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recital {
    State,
    Rows,
}

impl Default for Role {
    /// That of every operator when nothing is stored.
    fn default() -> Self {
        Self {
            former: None,
            keeps_state: false,
            keeps_rows: false,
            keeps_errors: false,
            error_padding: Vec::new(),
            migration: None,
            listens: true,
            recites: None,
            speaks: true,
        }
    }
}

impl Edit {
    /// By node of the plan that the edit was planned for.
    pub fn roles(&self, plan: &Plan) -> Vec<Role> {
        let unfilled = plan.outputs.iter().flatten().filter(|output| self.has_to_fill(plan, **output));
        self.cast(plan, plan.lines().chain(unfilled.map(|output| output.node))).0
    }

    /// A plan, with its roles, that gives all rows of some outputs in its first step and loads only
    /// what that takes. It is of no use for later steps.
    pub fn recital(&self, plan: &Plan, outputs: &[usize]) -> (Plan, Vec<Role>) {
        let mut plan = Plan { waterlines: Vec::new(), expiries: Vec::new(), ..plan.clone() };
        for (place, output) in plan.outputs.iter_mut().enumerate() {
            output.take_if(|_| !outputs.contains(&place));
            output.iter_mut().for_each(|output| output.kept = false);
        }
        let (roles, asked) = self.cast(&plan, plan.outputs.iter().flatten().map(|output| output.node));
        let sparing = |(role, is_asked): (Role, bool)| Role {
            keeps_state: role.keeps_state && role.recites == Some(Recital::State),
            keeps_rows: false,
            keeps_errors: false,
            error_padding: Vec::new(),
            migration: role.migration.filter(|_| is_asked),
            speaks: true,
            ..role
        };
        (plan, roles.into_iter().zip(asked).map(sparing).collect())
    }

    fn added_to(&self, plan: &Plan, table: Option<&NodeId>) -> Vec<Column> {
        match table.map(|table| &plan[*table].operator) {
            Some(Operator::Table { relation, .. }) => self.tables[relation].added.clone(),
            _ => Vec::new(),
        }
    }

    /// Also tells which operators are asked for their rows.
    fn cast(&self, plan: &Plan, wanted: impl Iterator<Item = NodeId>) -> (Vec<Role>, Vec<bool>) {
        let (mut roles, mut asked) = (vec![Role::default(); plan.nodes.len()], vec![false; plan.nodes.len()]);
        wanted.for_each(|node| asked[node.0] = true);
        let (stateful, live): (_, Vec<_>) = (plan.stateful(), plan.live_nodes().collect());
        for (id, node) in live.into_iter().rev().filter(|(_, node)| !node.is_in_loop) {
            let (lineage, is_asked) = (&self.lineages[id.0], asked[id.0]);
            let role = match &node.operator {
                Operator::Table { relation, .. } => {
                    table_role(lineage, is_asked, &self.tables[relation].migration)
                }
                // An arrangement that only a recursion reads is not built.
                Operator::Arrange { .. } if !stateful[id.0] => Role { listens: false, ..Role::default() },
                operator => Role {
                    error_padding: self.added_to(plan, node.inputs.first().filter(|_| lineage.pads_errors)),
                    ..role(lineage, is_asked, operator, stateful[id.0])
                },
            };
            plan.feeders(id).into_iter().for_each(|input| asked[input.0] |= role.listens);
            roles[id.0] = role;
        }
        (roles, asked)
    }
}

fn table_role(lineage: &Lineage, is_asked: bool, migration: &Option<Migration>) -> Role {
    let recites = (is_asked && lineage.keeps_rows()).then_some(Recital::Rows);
    Role {
        former: lineage.former,
        keeps_rows: lineage.keeps_rows(),
        migration: migration.clone(),
        speaks: recites.is_some() || migration.is_some(),
        recites,
        ..Role::default()
    }
}

fn role(lineage: &Lineage, is_asked: bool, operator: &Operator, is_stateful: bool) -> Role {
    let Some(stored) = lineage.stored else { return Role::default() };
    let must_build = !lineage.keeps_errors || (is_stateful && !lineage.keeps_state);
    let recomputes = match operator {
        Operator::DropLate { .. } => false,
        _ => !is_stateful || (lineage.is_forgetful && lineage.can_be_fed && !stored.partial),
    };
    let listens = must_build || (is_asked && !stored.rows && recomputes);
    let source = if stored.rows { Some(Recital::Rows) } else { is_stateful.then_some(Recital::State) };
    let is_source = matches!(operator, Operator::Constant { .. } | Operator::Clock);
    Role {
        former: lineage.former,
        keeps_state: lineage.keeps_state && !listens,
        keeps_rows: stored.rows,
        keeps_errors: lineage.keeps_errors,
        error_padding: Vec::new(),
        migration: None,
        listens,
        recites: source.filter(|_| is_asked && !listens && !is_source),
        speaks: is_asked || listens || is_source,
    }
}
