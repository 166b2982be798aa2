//! Adds each relation to the plan, after those that it reads. Views that read each other in a circle
//! become one recursion, whose variables are the declared ones among them.

use std::collections::{BTreeSet, HashMap};

use super::Builder;
use crate::assemble::{Loop, Positions, assemble};
use crate::fault::Fault;
use crate::plan::{Field, NodeId, Operator, Output};
use crate::program::{Column, RelationKind};

/// By relation.
#[derive(Default)]
struct Links {
    nodes: HashMap<usize, NodeId>,
    positions: HashMap<usize, Positions>,
    attempted: BTreeSet<usize>,
}

impl Builder<'_> {
    /// For each relation, the node that its readers read and the positions of its expressions.
    pub(super) fn link(&mut self) -> Option<(Vec<NodeId>, Vec<Positions>)> {
        let undefined = self.declared.iter().filter(|(place, name)| {
            !self.views.contains_key(place) && !self.catalog.broken.contains(&name.text)
        });
        self.faults.extend(undefined.map(|(_, name)| {
            Fault::invalid(format!("\"{}\" is declared, and never defined", name.text)).at(name.position)
        }));
        self.check_lateness();
        let (mut links, places) = (Links::default(), 0..self.catalog.relations.len());
        self.graph.plan.outputs = vec![None; places.len()];
        for place in places.clone() {
            self.provide(place, &mut links);
            self.catalog.relations[place].upstream =
                self.reach(place, |read| !self.catalog.relations[read].skips_errors());
            self.catalog.relations[place].upstream.insert(place);
        }
        super::expiry::plan_expiries(&mut self.graph);
        places
            .map(|place| {
                Some((*links.nodes.get(&place)?, links.positions.remove(&place).unwrap_or_default()))
            })
            .collect()
    }

    fn reads(&self, place: usize) -> Vec<usize> {
        self.views.get(&place).map(|view| view.ledger.reads.iter().copied().collect()).unwrap_or_default()
    }

    /// What a relation reads, at any remove, by way of only those that pass.
    fn reach(&self, place: usize, passes: impl Fn(usize) -> bool) -> BTreeSet<usize> {
        let (mut reached, mut open) = (BTreeSet::new(), self.reads(place));
        while let Some(next) = open.pop() {
            if passes(next) && reached.insert(next) {
                open.extend(self.reads(next));
            }
        }
        reached
    }

    /// `None` if it or something that it reads has an error.
    fn provide(&mut self, place: usize, links: &mut Links) -> Option<()> {
        if links.attempted.contains(&place) {
            return links.nodes.get(&place).map(drop);
        }
        let mut circle = BTreeSet::from([place]);
        if !self.declared.is_empty() {
            let reached = self.reach(place, |read| !links.attempted.contains(&read));
            if reached.contains(&place) {
                circle.extend(
                    reached
                        .iter()
                        .filter(|other| self.reach(**other, |read| reached.contains(&read)).contains(&place)),
                );
            }
        }
        links.attempted.extend(&circle);
        let inputs: Vec<usize> = circle
            .iter()
            .flat_map(|member| self.reads(*member))
            .filter(|read| !circle.contains(read))
            .collect();
        inputs.into_iter().try_for_each(|input| self.provide(input, links))?;
        let relation = &self.catalog.relations[place];
        let node = match &relation.kind {
            RelationKind::Table { primary_key, append_only } => {
                let table = Operator::Table {
                    relation: place,
                    name: relation.name.clone(),
                    key: primary_key.clone(),
                    kept: relation.kept,
                };
                let node = self.graph.add(table, Vec::new(), self.fields(place));
                // With a key, an insert takes back the row that it replaces.
                if *append_only && primary_key.is_empty() {
                    self.graph.declare_append_only(node);
                }
                node
            }
            _ if circle.len() > 1 || self.reads(place).contains(&place) => {
                return self.recursion(&circle, links);
            }
            _ if self.declared.contains_key(&place) => {
                let rows = self.assemble(place, links)?;
                let fields = self.graph.plan[rows].fields.clone();
                self.graph.add(
                    Operator::Aggregate { key_len: fields.len(), aggregates: Vec::new() },
                    vec![rows],
                    fields,
                )
            }
            _ => self.assemble(place, links)?,
        };
        self.publish(place, node, links)
    }

    pub(super) fn fields(&self, place: usize) -> Vec<Field> {
        self.catalog.relations[place].columns.iter().map(Column::field).collect()
    }

    fn assemble(&mut self, place: usize, links: &mut Links) -> Option<NodeId> {
        let view = self.views.get(&place)?;
        let assembled =
            assemble(&view.tree, view.values.clone(), view.ledger.clone(), &links.nodes, &mut self.graph);
        let (node, positions) = self.report(assembled)?;
        links.positions.entry(place).or_default().extend(positions);
        Some(node)
    }

    fn recursion(&mut self, circle: &BTreeSet<usize>, links: &mut Links) -> Option<()> {
        let (declared, others): (Vec<usize>, Vec<usize>) =
            circle.iter().partition(|member| self.declared.contains_key(member));
        let at = self.views.get(declared.first()?)?.position;
        if circle.iter().any(|member| {
            self.has_lateness(*member) || self.catalog.relations[*member].property("emit_final").is_some()
        }) {
            return self
                .report(Err(
                    Fault::unsupported("LATENESS or emit_final on a view within a recursion").at(at)
                ));
        }
        let variables = declared.iter().map(|member| self.fields(*member)).collect();
        let (recursion, mut round) = (
            Loop::open(&mut self.graph, variables),
            Links { nodes: links.nodes.clone(), ..Links::default() },
        );
        round.nodes.extend(
            declared.iter().enumerate().map(|(variable, member)| (*member, recursion.variable(variable))),
        );
        for member in &others {
            let node = self.assemble(*member, &mut round)?;
            round.nodes.insert(*member, node);
        }
        let definitions: Vec<NodeId> =
            declared.iter().map(|member| self.assemble(*member, &mut round)).collect::<Option<_>>()?;
        let mut positions: Positions = round.positions.into_values().flatten().collect();
        let results = recursion.close(&mut self.graph, &definitions, true, at, &mut positions);
        links.positions.extend(circle.iter().map(|member| (*member, positions.clone())));
        declared.into_iter().zip(results).try_for_each(|(member, node)| self.publish(member, node, links))?;
        others.into_iter().try_for_each(|member| {
            let node = self.assemble(member, links)?;
            self.publish(member, node, links)
        })
    }

    /// Makes `rows` what the relation gives to its outputs and its readers.
    fn publish(&mut self, place: usize, rows: NodeId, links: &mut Links) -> Option<()> {
        let (relation, source) = (&self.catalog.relations[place], &self.graph.plan[rows]);
        // Kept rows are stored by operator, and a stream's own operator stores none.
        let copies_stream = relation.kept
            && matches!(&source.operator, Operator::Table { kept: false, key, .. } if key.is_empty());
        let rows = if copies_stream { self.graph.select(rows, 0..source.fields.len()) } else { rows };
        let timely = self.guard_against_lateness(place, rows)?;
        let (node, complete) = (self.only_final(place, timely)?, self.graph.plan[timely].fields.clone());
        let relation = &mut self.catalog.relations[place];
        relation
            .columns
            .iter_mut()
            .zip(&complete)
            .for_each(|(column, field)| column.nullable = field.nullable);
        self.graph.plan.outputs[place] =
            (relation.kind != RelationKind::LocalView).then_some(Output { node, kept: relation.kept });
        links.nodes.insert(
            place,
            if relation.skips_errors() {
                self.graph.add(Operator::SkipErrors, vec![node], complete)
            } else {
                node
            },
        );
        Some(())
    }
}
