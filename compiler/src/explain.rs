//! A program's plan as a tree for people, with the state that each operator keeps.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;

use crate::plan::{AggregateFunction, Node, NodeId, Operator, Plan, Ranking};
use crate::program::{Program, RelationKind};

/// Deeper operators are not indented further.
const MAX_INDENT: usize = 240;

struct State {
    what: String,
    /// Whether only deletions keep it from growing.
    grows: bool,
}

struct Explainer<'a> {
    plan: &'a Plan,
    /// By node: whether it has a bounded number of rows however many are inserted.
    is_bounded: Vec<bool>,
    /// The relations that have been shown.
    names: HashMap<NodeId, &'a str>,
    shown: HashSet<NodeId>,
    text: String,
    warnings: String,
}

impl Program {
    pub fn explain(&self) -> String {
        let (names, shown, text, warnings) = Default::default();
        let mut explainer =
            Explainer { plan: &self.plan, is_bounded: bounded(&self.plan), names, shown, text, warnings };
        let live: HashSet<NodeId> = self.plan.live_nodes().map(|(id, _)| id).collect();
        for ((relation, output), read) in self.relations.iter().zip(&self.plan.outputs).zip(&self.nodes) {
            let (name, root) = (relation.name.as_str(), output.map_or(*read, |output| output.node));
            let kind = match relation.kind {
                _ if !live.contains(&root) => continue,
                RelationKind::Table { .. } => "TABLE",
                RelationKind::LocalView => "LOCAL VIEW",
                RelationKind::View { .. } if relation.kept => "MATERIALIZED VIEW",
                RelationKind::View { .. } => "VIEW",
            };
            let _ = writeln!(explainer.text, "{kind} {name}");
            explainer.tree(name, root);
            if relation.kept && !explainer.is_bounded[root.0] {
                let _ = writeln!(explainer.warnings, "  {name}: it keeps every row, for queries");
            }
            explainer.names.entry(*read).or_insert(name);
        }
        let Explainer { text, warnings, .. } = explainer;
        match warnings.is_empty() {
            true => text,
            false => {
                format!("{text}warning: unless rows are deleted, this state grows without bound:\n{warnings}")
            }
        }
    }
}

impl Explainer<'_> {
    fn tree(&mut self, relation: &str, root: NodeId) {
        let mut open = vec![(root, String::new(), true)];
        while let Some((id, indent, is_last)) = open.pop() {
            let node = &self.plan[id];
            let _ = write!(self.text, "{indent}{} ", if is_last { "└─" } else { "├─" });
            if !self.shown.insert(id) || self.names.contains_key(&id) {
                let _ = writeln!(
                    self.text,
                    "%{} {}",
                    id.0,
                    self.names.get(&id).unwrap_or(&"(shared, shown above)")
                );
                continue;
            }
            let columns: Vec<&str> = node.fields.iter().map(|field| field.name.as_str()).collect();
            let _ = writeln!(self.text, "%{} {} → ({})", id.0, node.operator, columns.join(", "));
            let indent = if indent.len() > MAX_INDENT {
                indent
            } else {
                format!("{indent}{}  ", if is_last { " " } else { "│" })
            };
            if let Some(State { what, grows }) = self.state(id) {
                let _ = writeln!(
                    self.text,
                    "{indent}{}  state: {what}",
                    if node.inputs.is_empty() { " " } else { "│" }
                );
                if grows {
                    let _ = writeln!(self.warnings, "  {relation}: %{} keeps {what}", id.0);
                }
            }
            open.extend(
                node.inputs
                    .iter()
                    .rev()
                    .enumerate()
                    .map(|(place, input)| (*input, indent.clone(), place == 0)),
            );
        }
        self.text.push('\n');
    }

    fn state(&self, id: NodeId) -> Option<State> {
        let (node, State { what, grows }) = (&self.plan[id], self.lasting_state(&self.plan[id])?);
        Some(match self.plan.expiry(id) {
            Some(expiry) if expiry.only_losers => {
                let column = &node.fields[expiry.column].name;
                let is_keyed = !matches!(node.operator, Operator::TopK { key_len: 0, .. });
                let what =
                    format!("{what}, less those that have lost when a waterline passes their {column}");
                State { what, grows: grows && is_keyed }
            }
            Some(expiry) => {
                let column = &node.fields[expiry.column].name;
                State { what: format!("{what}, until a waterline passes its {column}"), grows: false }
            }
            None => State { what, grows },
        })
    }

    fn lasting_state(&self, node: &Node) -> Option<State> {
        let fed_freely = !node.inputs.iter().all(|input| self.is_bounded[input.0]);
        let key = |len: usize| {
            node.fields[..len].iter().map(|field| field.name.as_str()).collect::<Vec<_>>().join(", ")
        };
        let by = |len: usize| if len == 0 { String::new() } else { format!(", by {}", key(len)) };
        let (what, grows) = match &node.operator {
            Operator::Table { key, kept, .. } if !key.is_empty() => {
                ("the row of each primary key".into(), !kept)
            }
            Operator::Arrange { key_len } => (format!("every row{}", by(*key_len)), fed_freely),
            Operator::TopK { key_len, append_only: true, .. } => {
                (format!("the leading rows{}", by(*key_len)), fed_freely && *key_len > 0)
            }
            Operator::TopK { key_len, .. } | Operator::Window { key_len, .. } => {
                (format!("every row in order{}", by(*key_len)), fed_freely)
            }
            Operator::AsOf { key_len, .. } => {
                (format!("every row of both sides in order of time{}", by(*key_len)), fed_freely)
            }
            Operator::Threshold { rising: true, .. } => ("the rows that are not yet final".into(), false),
            Operator::Threshold { .. } => ("every row in order, passed or not".into(), fed_freely),
            Operator::Recursion { .. } => ("the changes of every round".into(), true),
            Operator::Aggregate { key_len, aggregates } => {
                use AggregateFunction::{Max, Min, Ordered};
                let has_values = aggregates
                    .iter()
                    .any(|call| call.distinct || matches!(call.function, Min | Max | Ordered { .. }));
                let what = match (*key_len, has_values) {
                    (0, false) => "one entry".into(),
                    (0, true) => "every distinct value".into(),
                    (len, false) => format!("an entry for each ({})", key(len)),
                    (len, true) => format!("every distinct value for each ({})", key(len)),
                };
                (what, fed_freely && (*key_len > 0 || has_values))
            }
            _ => return None,
        };
        Some(State { what, grows })
    }
}

fn bounded(plan: &Plan) -> Vec<bool> {
    let (mut is_bounded, mut is_clock) = (Vec::<bool>::new(), Vec::<bool>::new());
    for Node { operator, inputs, .. } in &plan.nodes {
        is_bounded.push(match operator {
            Operator::Table { .. } | Operator::Variable { .. } => false,
            Operator::Aggregate { key_len: 0, .. } | Operator::Peak => true,
            Operator::TopK { key_len: 0, cut, .. }
                if cut.limit < u64::MAX && cut.ranking == Ranking::RowNumber =>
            {
                true
            }
            // Rows leave as they age.
            Operator::Threshold { side, .. } if !side.below && is_clock[inputs[1].0] => true,
            _ => inputs.iter().all(|input| is_bounded[input.0]),
        });
        is_clock.push(
            matches!(operator, Operator::Clock)
                || matches!(operator, Operator::Project { .. }) && is_clock[inputs[0].0],
        );
    }
    is_bounded
}
