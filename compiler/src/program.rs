//! A compiled program: its relations, and the plan that maintains them.

use std::collections::{BTreeSet, HashMap};

use arrow::datatypes::DataType;
use datafusion_sql::sqlparser::ast;
use tidemill_api::spec::Dialect;
use tidemill_api::{Message, Position};

use crate::assemble::{Graph, Positions};
use crate::bind::Catalog;
use crate::fault::{self, Fault};
use crate::plan::{NodeId, Output, Plan};
use crate::scalar::Site;
use crate::syntax::{self, Name, Source, Statement};

/// The limits on nesting are set so that this is ample. Only the pages in use take memory.
const STACK_BYTES: usize = 256 << 20;

pub struct Compiled {
    /// `None` if any message is an error.
    pub program: Option<Program>,
    /// The relations without errors, whose connectors can be checked in either case.
    pub relations: Vec<Relation>,
    /// The names of the relations with errors.
    pub broken: Vec<String>,
    pub messages: Vec<Message>,
}

pub struct Program {
    pub relations: Vec<Relation>,
    pub plan: Plan,
    pub(crate) dialect: Dialect,
    pub(crate) source: Source,
}

#[derive(Clone, Debug)]
pub struct Relation {
    pub name: String,
    /// Whether its name was quoted.
    pub case_sensitive: bool,
    pub kind: RelationKind,
    pub columns: Vec<Column>,
    /// Whether its rows are kept, so that it can be queried.
    pub kept: bool,
    pub properties: Vec<Property>,
    /// The relations whose errors are also its own, by place. It is one of them.
    pub upstream: BTreeSet<usize>,
    /// The node that its readers read.
    pub(crate) node: NodeId,
    pub(crate) positions: Positions,
    pub(crate) query: Option<Box<ast::Query>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RelationKind {
    Table {
        primary_key: Vec<usize>,
        append_only: bool,
    },
    /// With `skips_errors`, it serves its good rows while others fail.
    View {
        skips_errors: bool,
    },
    /// Only other views can read it.
    LocalView,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    /// Whether its name was quoted.
    pub case_sensitive: bool,
    pub data_type: DataType,
    pub nullable: bool,
    /// The DEFAULT as text, unless it is NULL.
    pub default: Option<String>,
}

/// One `'key' = 'value'` of a WITH clause.
#[derive(Clone, Debug)]
pub struct Property {
    pub key: String,
    pub value: String,
    pub key_position: Position,
    pub value_position: Position,
}

impl Relation {
    pub fn is_table(&self) -> bool {
        matches!(self.kind, RelationKind::Table { .. })
    }

    pub fn skips_errors(&self) -> bool {
        self.kind == RelationKind::View { skips_errors: true }
    }

    pub fn property(&self, key: &str) -> Option<&Property> {
        self.properties.iter().find(|property| property.key == key)
    }

    /// Finds a name given outside SQL, as in a route. Case matters only between double quotes.
    pub fn find(relations: &[Self], name: &str) -> Option<usize> {
        let exactly = |name: &str| relations.iter().position(|relation| relation.name == name);
        match name.strip_prefix('"').and_then(|name| name.strip_suffix('"')) {
            Some(quoted) => exactly(quoted),
            None => exactly(&name.to_lowercase()).or_else(|| exactly(name)),
        }
    }
}

impl Program {
    /// Where the expression that failed at `site` of `node` stands, as `view` or what it reads has it.
    pub fn position_of(&self, view: usize, node: NodeId, site: Site) -> Option<Position> {
        let upstream = self.relations[view].upstream.iter().rev();
        let positions =
            upstream.filter_map(|relation| self.relations[*relation].positions.get(&node)).next()?;
        positions.get(site.0 as usize).copied().filter(Position::is_known)
    }
}

pub fn compile(sql: &str, dialect: Dialect) -> Compiled {
    let failed = |fault: Fault| Compiled {
        program: None,
        relations: Vec::new(),
        broken: Vec::new(),
        messages: fault::messages(vec![fault], sql),
    };
    on_deep_stack(|| compile_statements(sql, dialect)).unwrap_or_else(failed)
}

/// Also turns a panic, ours or a library's, into an error.
pub(crate) fn on_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T, Fault> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name("compiler".into()).stack_size(STACK_BYTES);
        let started = thread
            .spawn_scoped(scope, work)
            .map_err(|e| Fault::invalid(format!("cannot start the compiler: {e}")))?;
        started
            .join()
            .map_err(|_| Fault::invalid("the compiler failed on this SQL; please report it as a bug"))
    })
}

/// What the statements so far have defined.
pub(crate) struct Builder<'a> {
    pub(crate) dialect: Dialect,
    pub(crate) source: &'a Source,
    pub(crate) relations: Vec<Relation>,
    pub(crate) broken: Vec<String>,
    pub(crate) graph: Graph,
    pub(crate) faults: Vec<Fault>,
}

/// A relation, and what the dataflow gives out for it.
pub(crate) type Defined = (Relation, Option<Output>);

fn compile_statements(sql: &str, dialect: Dialect) -> Compiled {
    let mut faults = Vec::new();
    let source = Source::new(sql, &mut faults);
    let statements = syntax::parse_program(&source, &mut faults);
    let mut builder = Builder {
        dialect,
        source: &source,
        relations: Vec::new(),
        broken: Vec::new(),
        graph: Graph::default(),
        faults,
    };
    statements.into_iter().for_each(|statement| builder.define(statement));
    let Builder { relations, broken, graph, faults, .. } = builder;
    let passed = !faults.iter().any(Fault::is_error);
    let program = passed.then(|| Program { relations: relations.clone(), plan: graph.plan, dialect, source });
    Compiled { program, relations, broken, messages: fault::messages(faults, sql) }
}

impl Builder<'_> {
    fn define(&mut self, statement: Statement) {
        let (name, defined) = match statement {
            Statement::Table(table) => (table.name.clone(), self.table(table)),
            Statement::View(view) => (view.name.clone(), self.view(view)),
            Statement::Broken(Some(name)) => (name, None),
            Statement::Broken(None) => return,
        };
        if self
            .relations
            .iter()
            .map(|relation| &relation.name)
            .chain(&self.broken)
            .any(|known| *known == name.text)
        {
            self.faults
                .push(Fault::invalid(format!("\"{}\" is already defined", name.text)).at(name.position));
        } else if let Some((relation, output)) = defined {
            self.relations.push(relation);
            self.graph.plan.outputs.push(output);
        } else {
            self.broken.push(name.text);
        }
    }

    pub(crate) fn catalog_and_faults(&mut self) -> (Catalog<'_>, &mut Vec<Fault>) {
        (
            Catalog { dialect: self.dialect, relations: &self.relations, broken: &self.broken },
            &mut self.faults,
        )
    }

    pub(crate) fn nodes_of(&self, relations: &[usize]) -> HashMap<usize, NodeId> {
        relations.iter().map(|relation| (*relation, self.relations[*relation].node)).collect()
    }

    /// Reports the keys that are unknown or repeated.
    pub(crate) fn check_properties(&mut self, properties: &[Property], known: &[&str]) {
        for (index, Property { key, key_position, .. }) in properties.iter().enumerate() {
            let fault = if key == "emit_final" {
                Fault::unsupported("emit_final")
            } else if !known.contains(&key.as_str()) {
                Fault::unknown("property", key, known.iter().copied())
            } else if properties[..index].iter().any(|earlier| earlier.key == *key) {
                Fault::invalid(format!("property \"{key}\" is given twice"))
            } else {
                continue;
            };
            self.faults.push(fault.at(*key_position));
        }
    }

    /// Whether a property has the first of its two values, if it is given.
    pub(crate) fn choice(
        &mut self,
        properties: &[Property],
        key: &str,
        [yes, no]: [&str; 2],
    ) -> Option<bool> {
        let property = properties.iter().find(|property| property.key == key)?;
        let value = property.value.to_lowercase();
        if value != yes && value != no {
            self.faults.push(
                Fault::invalid(format!("property \"{key}\" is '{yes}' or '{no}'"))
                    .at(property.value_position),
            );
        }
        Some(value == yes)
    }

    pub(crate) fn check_unique(&mut self, names: &[&Name]) -> bool {
        let mut seen = BTreeSet::new();
        let repeated = names.iter().filter(|name| !seen.insert(&name.text));
        self.faults.extend(repeated.map(|name| {
            Fault::invalid(format!("column \"{}\" is named twice", name.text)).at(name.position)
        }));
        seen.len() == names.len()
    }
}
