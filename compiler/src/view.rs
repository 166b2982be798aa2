//! Compiles a `CREATE VIEW`, and adds its view to the program.

use std::collections::BTreeSet;

use crate::assemble::assemble;
use crate::bind::bind;
use crate::fault::Fault;
use crate::lower::lower;
use crate::optimize::optimize;
use crate::plan::{Field, Operator, Output};
use crate::program::{Builder, Column, Defined, Relation, RelationKind};
use crate::syntax::{ViewDefinition, ViewKind};

const PROPERTIES: &[&str] = &["connectors", "on_error"];

impl Builder<'_> {
    pub(crate) fn view(&mut self, view: ViewDefinition) -> Option<Defined> {
        let ViewDefinition { name, kind, columns: given, properties, query } = view;
        self.check_properties(&properties, if kind == ViewKind::Local { &[] } else { PROPERTIES });
        let skips_errors = self.choice(&properties, "on_error", ["skip", "fail"]).unwrap_or(false);
        self.check_unique(&given.iter().collect::<Vec<_>>());

        let source = self.source;
        let (catalog, faults) = self.catalog_and_faults();
        let bound = bind(&query, catalog, source, faults)?;
        let (lowered, ledger) = lower(&bound, catalog, faults)?;
        let mut names = bound.names;
        if let Some(extra) = given.get(names.len()) {
            let message = format!("{} column names are given for {} columns", given.len(), names.len());
            self.faults.push(Fault::invalid(message).at(extra.position));
        }
        names.iter_mut().zip(&given).for_each(|(name, given)| name.clone_from(&given.text));
        for (repeated, renamed) in make_unique(&mut names) {
            let message =
                format!("two columns are called \"{repeated}\"; the later one becomes \"{renamed}\"");
            self.faults.push(Fault::warning(message).at(name.position));
        }

        let upstream =
            upstream_of(&ledger.reads, &self.relations).into_iter().chain([self.relations.len()]).collect();
        let inputs = self.nodes_of(&ledger.reads);
        let (result, positions) =
            assemble(&optimize(lowered.tree), lowered.columns, ledger, &inputs, &mut self.graph);
        let fields = self.graph.plan[result].fields.clone();
        let kept = kind == ViewKind::Materialized;
        let relation = Relation {
            name: name.text,
            case_sensitive: name.quoted,
            kind: if kind == ViewKind::Local {
                RelationKind::LocalView
            } else {
                RelationKind::View { skips_errors }
            },
            columns: columns(names, &fields),
            kept,
            properties,
            upstream,
            node: if skips_errors {
                self.graph.add(Operator::SkipErrors, vec![result], fields)
            } else {
                result
            },
            positions,
            query: Some(query),
        };
        Some((relation, (kind != ViewKind::Local).then_some(Output { node: result, kept })))
    }
}

/// The relations whose errors reach a reader of `reads`.
pub(crate) fn upstream_of(reads: &[usize], relations: &[Relation]) -> BTreeSet<usize> {
    let passing = reads.iter().map(|read| &relations[*read]).filter(|relation| !relation.skips_errors());
    passing.flat_map(|relation| relation.upstream.iter().copied()).collect()
}

pub(crate) fn columns(names: Vec<String>, fields: &[Field]) -> Vec<Column> {
    let column = |(name, field): (String, &Field)| Column {
        case_sensitive: name != name.to_lowercase(),
        name,
        data_type: field.data_type.clone(),
        nullable: field.nullable,
        default: None,
    };
    names.into_iter().zip(fields).map(column).collect()
}

/// Numbers the names that repeat, since a row is a JSON object. Returns each with its new form.
pub fn make_unique(names: &mut [String]) -> Vec<(String, String)> {
    let (mut taken, mut seen): (BTreeSet<String>, BTreeSet<String>) =
        (names.iter().cloned().collect(), BTreeSet::new());
    let mut changes = Vec::new();
    for name in names.iter_mut().filter(|name| !seen.insert((*name).clone())) {
        let mut free = (2..)
            .map(|number| format!("{name}_{number}"))
            .filter(|candidate| taken.insert(candidate.clone()));
        let renamed = free.next().unwrap_or_default();
        changes.push((std::mem::replace(name, renamed.clone()), renamed));
    }
    changes
}
