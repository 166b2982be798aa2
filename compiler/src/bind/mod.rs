//! From a query's syntax to DataFusion's logical plan.
//!
//! DataFusion's planner builds the relational plan and checks grouping. Left to itself it would
//! stop at the first unknown name, lose the position of every operator, ignore some clauses, and
//! answer unlike PostgreSQL for `USING` and for aliases in `ORDER BY`. So we first prepare the query:
//! what we cannot compute is refused by name, each column is spelt out in full, and each operation
//! becomes a call of a [`Marker`], which carries it and its position through to `lower`.

mod calls;
mod expressions;
mod from;
mod limits;
mod markers;
mod queries;
mod scope;

use datafusion_common::DataFusionError;
use datafusion_expr::LogicalPlan;
use datafusion_sql::planner::{ParserOptions, SqlToRel};
use datafusion_sql::sqlparser::ast::{self, Spanned};
use datafusion_sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion_sql::sqlparser::parser::Parser;
use datafusion_sql::sqlparser::tokenizer::{Location, Span};
use tidemill_api::Position;
use tidemill_api::spec::Dialect;

pub(crate) use markers::Marker;

use crate::fault::Fault;
use crate::program::Relation;
use crate::syntax::{Source, position};

/// What a query may read.
#[derive(Clone, Copy)]
pub(crate) struct Catalog<'a> {
    pub(crate) dialect: Dialect,
    pub(crate) relations: &'a [Relation],
    /// Relations whose definitions have errors.
    pub(crate) broken: &'a [String],
}

pub(crate) struct Bound {
    pub(crate) plan: LogicalPlan,
    /// The names of the result's columns. They may repeat.
    pub(crate) names: Vec<String>,
    pub(crate) position: Position,
}

/// A plan may come back beside errors, with NULL for each expression that was refused.
pub(crate) fn bind(
    query: &ast::Query,
    catalog: Catalog<'_>,
    source: &Source,
    faults: &mut Vec<Fault>,
) -> Option<Bound> {
    if let Err(fault) = limits::check(query) {
        faults.push(fault);
        return None;
    }
    let position = first_line_of(query.span());
    let (mut preparer, mut query) = (Preparer::new(catalog, source), query.clone());
    let outputs = preparer.query(&mut query).map_err(|fault| preparer.faults.push(fault.at(position))).ok();
    faults.append(&mut preparer.faults);
    let names = outputs?.into_iter().map(|output| output.name).collect();
    let provider = markers::Provider::new(catalog, &preparer.markers);
    let planner = SqlToRel::new_with_options(&provider, ParserOptions::new().with_collect_spans(true));
    match planner.sql_statement_to_plan(ast::Statement::Query(Box::new(query))) {
        Ok(plan) => Some(Bound { plan, names, position }),
        // With parts of the query missing, what the planner says of it may not be true.
        Err(_) if preparer.incomplete => None,
        Err(error) => {
            faults.extend(error.iter().map(|error| explain(error).at(position)));
            None
        }
    }
}

/// The value of an expression that reads no relation, such as a DEFAULT.
pub(crate) fn bind_constant(
    value: &ast::Expr,
    dialect: Dialect,
    source: &Source,
    faults: &mut Vec<Fault>,
) -> Option<Bound> {
    let parser = Parser::new(&PostgreSqlDialect {}).try_with_sql("VALUES (NULL)");
    let mut query = parser.and_then(|mut parser| parser.parse_query()).ok()?;
    if let ast::SetExpr::Values(values) = query.body.as_mut() {
        limits::check(value).map_err(|fault| faults.push(fault)).ok()?;
        values.rows[0].content = vec![value.clone()];
    }
    let bound = bind(&query, Catalog { dialect, relations: &[], broken: &[] }, source, faults)?;
    Some(Bound { position: source.widen(value.span()), ..bound })
}

/// Rewrites one query in place.
struct Preparer<'a> {
    catalog: Catalog<'a>,
    source: &'a Source,
    markers: Vec<Marker>,
    /// The WITH queries in scope, innermost last.
    ctes: Vec<scope::Cte>,
    faults: Vec<Fault>,
    /// Whether an expression has been refused.
    incomplete: bool,
    /// The expressions and relations so far, counting each again wherever a name stands for it.
    size: usize,
    names_given: usize,
}

impl<'a> Preparer<'a> {
    fn new(catalog: Catalog<'a>, source: &'a Source) -> Self {
        let (markers, ctes, faults) = Default::default();
        Self { catalog, source, markers, ctes, faults, incomplete: false, size: 0, names_given: 0 }
    }

    /// A name that no other column or relation of the query has.
    fn unique_name(&mut self, name: &str) -> ast::Ident {
        self.names_given += 1;
        ast::Ident::with_quote('"', format!("{name}{UNIQUE_MARK}{}{UNIQUE_MARK}", self.names_given))
    }
}

const UNIQUE_MARK: char = '\u{1f}';

fn first_line_of(span: Span) -> Position {
    let whole = position(span);
    let end_column =
        if whole.end_line_number == whole.start_line_number { whole.end_column } else { whole.start_column };
    Position { end_line_number: whole.start_line_number, end_column, ..whole }
}

/// Refuses the first of the features that is present.
fn refuse<const COUNT: usize>(
    features: [(bool, &str); COUNT],
    span: impl FnOnce() -> Span,
) -> Result<(), Fault> {
    match features.into_iter().find(|(present, _)| *present) {
        Some((_, feature)) => Err(Fault::unsupported(feature).at(first_line_of(span()))),
        None => Ok(()),
    }
}

fn explain(error: &DataFusionError) -> Fault {
    let diagnostic = error.diagnostic();
    let message = diagnostic.map_or_else(|| error.find_root().message().into_owned(), |d| d.message.clone());
    let message = plain_name(&message);
    let message = match message.split_once(" must appear in GROUP BY") {
        Some((column, _)) => {
            format!("column {} must be in GROUP BY, or inside an aggregate", column.replace('\'', "\""))
        }
        None if message.starts_with("For SELECT DISTINCT") => {
            "with DISTINCT, ORDER BY can use only selected columns".into()
        }
        None if message.starts_with("HAVING clause") => "HAVING needs GROUP BY or an aggregate".into(),
        None => message.lines().next().unwrap_or_default().to_owned(),
    };
    Fault::invalid(message).at(diagnostic.and_then(|d| d.span).map(position_of_span).unwrap_or_default())
}

/// Takes out what made the names in a text unique.
pub(crate) fn plain_name(text: &str) -> String {
    text.split(UNIQUE_MARK).step_by(2).collect()
}

pub(crate) fn position_of_span(span: datafusion_common::Span) -> Position {
    let location = |place: datafusion_common::Location| Location::new(place.line, place.column);
    position(Span::new(location(span.start), location(span.end)))
}
