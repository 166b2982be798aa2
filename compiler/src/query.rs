//! Ad-hoc queries. One compiles like a view, to a plan whose tables are the program's kept relations.

use std::collections::{BTreeSet, HashMap};

use datafusion_sql::sqlparser::ast;
use tidemill_api::spec::Dialect;
use tidemill_api::{Message, Position};

use crate::assemble::{Graph, Positions, assemble};
use crate::bind::{Catalog, bind};
use crate::fault::{self, Fault};
use crate::lower::lower;
use crate::optimize::optimize;
use crate::plan::{NodeId, Operator, Output, Plan, SortOrder};
use crate::program::{Column, Program, RelationKind, on_deep_stack};
use crate::scalar::{Scalar, Site};
use crate::syntax::{self, Source};
use crate::{table, view};

pub struct Query {
    /// Its one output has a column for each of `order`, and then the `columns`.
    pub plan: Plan,
    pub order: Vec<SortOrder>,
    pub columns: Vec<Column>,
    /// The kept relations whose rows it takes.
    pub inputs: Vec<usize>,
    /// The relations that must be free of errors for its answer to be right.
    pub depends_on: BTreeSet<usize>,
    positions: Positions,
}

impl Query {
    /// Where in the query's text the expression that failed at `site` of `node` stands.
    pub fn position_of(&self, node: NodeId, site: Site) -> Option<Position> {
        self.positions.get(&node)?.get(site.0 as usize).copied().filter(Position::is_known)
    }
}

impl Program {
    pub fn compile_query(&self, sql: &str) -> Result<Query, Vec<Message>> {
        let compiled = on_deep_stack(|| {
            let mut compiler = QueryCompiler {
                program: self,
                graph: Graph::default(),
                nodes: HashMap::new(),
                inputs: Vec::new(),
                faults: Vec::new(),
            };
            let query = compiler.query(sql).filter(|_| !compiler.faults.iter().any(Fault::is_error));
            query.ok_or(compiler.faults)
        });
        compiled.unwrap_or_else(|fault| Err(vec![fault])).map_err(|faults| fault::messages(faults, sql))
    }
}

struct QueryCompiler<'a> {
    program: &'a Program,
    graph: Graph,
    nodes: HashMap<usize, NodeId>,
    inputs: Vec<usize>,
    faults: Vec<Fault>,
}

struct Assembled {
    node: NodeId,
    names: Vec<String>,
    order: Vec<SortOrder>,
    reads: Vec<usize>,
    positions: Positions,
}

impl QueryCompiler<'_> {
    fn query(&mut self, sql: &str) -> Option<Query> {
        let source = Source::new(sql, &mut self.faults);
        if !self.faults.is_empty() {
            return None;
        }
        let query = syntax::parse_query(&source).map_err(|fault| self.faults.push(fault)).ok()?;
        let Assembled { node, mut names, order, reads, positions } = self.assemble(&query, &source, true)?;
        view::make_unique(&mut names);
        let mut plan = std::mem::take(&mut self.graph.plan);
        plan.outputs = vec![Some(Output { node, kept: true })];
        Some(Query {
            columns: view::columns(names, &plan[node].fields[order.len()..]),
            plan,
            order,
            inputs: std::mem::take(&mut self.inputs),
            depends_on: view::upstream_of(&reads, &self.program.relations),
            positions,
        })
    }

    fn assemble(&mut self, query: &ast::Query, source: &Source, sorted: bool) -> Option<Assembled> {
        let catalog =
            Catalog { dialect: self.program.dialect, relations: &self.program.relations, broken: &[] };
        let bound = bind(query, catalog, source, &mut self.faults)?;
        let (lowered, ledger) = lower(&bound, catalog, &mut self.faults)?;
        let reads = ledger.reads.clone();
        reads.iter().try_for_each(|relation| self.provide(*relation))?;
        let (keys, order): (Vec<Scalar>, _) = lowered.order.into_iter().filter(|_| sorted).unzip();
        let outputs = [keys, lowered.columns].concat();
        let (node, positions) =
            assemble(&optimize(lowered.tree), outputs, ledger, &self.nodes, &mut self.graph);
        Some(Assembled { node, names: bound.names, order, reads, positions })
    }

    /// Makes a relation readable: as an input if it is kept, or else by computing it here.
    fn provide(&mut self, place: usize) -> Option<()> {
        if self.nodes.contains_key(&place) {
            return Some(());
        }
        let (program, relation) = (self.program, &self.program.relations[place]);
        let (name, fields) = (&relation.name, table::fields(&relation.columns));
        let node = match &relation.query {
            _ if relation.kept => {
                self.inputs.push(place);
                self.graph.add(
                    Operator::Table { relation: place, name: name.clone(), key: Vec::new(), kept: false },
                    Vec::new(),
                    fields,
                )
            }
            Some(query) if program.dialect == Dialect::Postgres => {
                let node = self.assemble(query, &program.source, false)?.node;
                if relation.skips_errors() {
                    self.graph.add(Operator::SkipErrors, vec![node], fields)
                } else {
                    node
                }
            }
            _ => {
                let remedy = match relation.kind {
                    RelationKind::Table { .. } => "declare it WITH ('materialized' = 'true')",
                    _ => "declare it with CREATE MATERIALIZED VIEW",
                };
                self.faults.push(Fault::invalid(format!(
                    "the rows of \"{name}\" are not kept; to query it, {remedy}"
                )));
                return None;
            }
        };
        self.nodes.insert(place, node);
        Some(())
    }
}
