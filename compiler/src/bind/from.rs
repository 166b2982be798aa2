//! Prepares a FROM clause, and lists the columns that it makes visible.

use datafusion_sql::sqlparser::ast::{
    Expr, Ident, Join, JoinConstraint, JoinOperator, ObjectName, Spanned, TableAlias, TableAliasColumnDef,
    TableFactor, TableWithJoins,
};
use datafusion_sql::sqlparser::tokenizer::Span;

use super::limits::RELATION_SIZE;
use super::scope::{Output, Scope, Visible};
use super::{Preparer, first_line_of, refuse};
use crate::fault::Fault;
use crate::scalar::Comparison;
use crate::syntax::{Name, position};
use crate::typing::Operation;

/// Which side gives the value of a `USING` column.
#[derive(Clone, Copy)]
enum Preserved {
    Left,
    Right,
    Both,
}

impl Preparer<'_> {
    pub(super) fn from(&mut self, from: &mut [TableWithJoins]) -> Result<Vec<Visible>, Fault> {
        let mut columns = Ok(Vec::new());
        for item in from {
            let (span, right) = (item.relation.span(), self.joins(item));
            columns = self.both(columns, right).and_then(|(left, right)| side_by_side(left, right, span));
        }
        columns
    }

    /// Both results, with neither fault lost.
    pub(super) fn both<A, B>(
        &mut self,
        first: Result<A, Fault>,
        second: Result<B, Fault>,
    ) -> Result<(A, B), Fault> {
        if let (Err(_), Err(fault)) = (&first, &second) {
            self.faults.push(fault.clone());
        }
        Ok((first?, second?))
    }

    fn joins(&mut self, item: &mut TableWithJoins) -> Result<Vec<Visible>, Fault> {
        let mut columns = self.table_factor(&mut item.relation);
        for join in &mut item.joins {
            let (span, right) = (join.relation.span(), self.table_factor(&mut join.relation));
            columns = self.both(columns, right).and_then(|(left, right)| self.join(left, right, join, span));
        }
        columns
    }

    fn join(
        &mut self,
        left: Vec<Visible>,
        right: Vec<Visible>,
        join: &mut Join,
        span: Span,
    ) -> Result<Vec<Visible>, Fault> {
        let refused = |feature: &str| Err(Fault::unsupported(feature).at(first_line_of(span)));
        let (constraint, preserved) = match &mut join.join_operator {
            JoinOperator::CrossJoin(JoinConstraint::None) => return side_by_side(left, right, span),
            JoinOperator::Join(on) | JoinOperator::Inner(on) => (on, Preserved::Left),
            JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (on, Preserved::Left),
            JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (on, Preserved::Right),
            JoinOperator::FullOuter(on) => (on, Preserved::Both),
            JoinOperator::AsOf { .. } => return refused("ASOF JOIN"),
            JoinOperator::CrossApply | JoinOperator::OuterApply => return refused("APPLY"),
            _ => return refused("a SEMI, ANTI or other special JOIN"),
        };
        let shared: Vec<Ident> = match constraint {
            JoinConstraint::None => {
                return Err(Fault::syntax("this JOIN needs ON or USING").at(first_line_of(span)));
            }
            JoinConstraint::On(condition) => {
                let columns = side_by_side(left, right, span)?;
                self.expression(condition, Scope::new(&columns).without_aggregates("ON"));
                return Ok(columns);
            }
            JoinConstraint::Using(names) => names.iter().map(single_name).collect::<Result<_, _>>()?,
            JoinConstraint::Natural => (left.iter().filter(|column| !column.merged))
                .filter(|column| right.iter().any(|other| !other.merged && other.name == column.name))
                .map(|column| Ident::with_quote_and_span('"', span, &column.name))
                .collect(),
        };
        let (mut merged, mut equalities) = (Vec::new(), Vec::new());
        for ident in shared {
            let name = Name::from(&ident);
            let value_in = |side| {
                Scope::new(side).resolve(std::slice::from_ref(&ident)).map_err(|f| f.at(name.position))
            };
            let sides = [value_in(&left)?.0, value_in(&right)?.0];
            let value = match preserved {
                Preserved::Left => sides[0].clone(),
                Preserved::Right => sides[1].clone(),
                Preserved::Both => {
                    self.mark(Operation::Function("coalesce".into()), sides.to_vec(), name.position)
                }
            };
            equalities.push(self.mark(Operation::Compare(Comparison::Equal), sides.to_vec(), name.position));
            merged.push(Visible { table: None, name: name.text, value, merged: false });
        }
        *constraint = JoinConstraint::On(self.mark(Operation::And, equalities, position(span)));
        let mut columns = side_by_side(left, right, span)?;
        columns
            .iter_mut()
            .for_each(|column| column.merged |= merged.iter().any(|made| made.name == column.name));
        Ok([merged, columns].concat())
    }

    fn table_factor(&mut self, factor: &mut TableFactor) -> Result<Vec<Visible>, Fault> {
        let span = factor.span();
        let refused = |feature: &str| Err(Fault::unsupported(feature).at(first_line_of(span)));
        self.grow(RELATION_SIZE)?;
        match factor {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_hints,
            } => {
                let has_hints = !with_hints.is_empty() || !index_hints.is_empty() || !partitions.is_empty();
                refuse(
                    [
                        (args.is_some() || *with_ordinality, &format!("the table function {name}")),
                        (sample.is_some(), "TABLESAMPLE"),
                        (
                            has_hints || version.is_some() || json_path.is_some(),
                            "a hint or version on a table",
                        ),
                    ],
                    || span,
                )?;
                let written = Name::from(&single_name(name)?);
                let (known_as, outputs) =
                    self.relation(&written).map_err(|fault| fault.at(written.position))?;
                *name = ObjectName::from(vec![known_as]);
                self.alias(alias, Some(written.text), &outputs)
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse([(*lateral, "LATERAL"), (sample.is_some(), "TABLESAMPLE")], || span)?;
                let outputs = self.query(subquery)?;
                self.alias(alias, None, &outputs)
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => self.joins(table_with_joins),
            TableFactor::NestedJoin { .. } => refused("an alias for a parenthesized join"),
            TableFactor::UNNEST { .. } => refused("UNNEST"),
            TableFactor::Pivot { .. } | TableFactor::Unpivot { .. } => refused("PIVOT or UNPIVOT"),
            _ => refused("a table function"),
        }
    }

    /// The name by which DataFusion will find a relation, and its columns.
    fn relation(&mut self, name: &Name) -> Result<(Ident, Vec<Output>), Fault> {
        let quoted = |name: &str| Ident::with_quote('"', name);
        if let Some(cte) = self.ctes.iter().rfind(|cte| cte.name == name.text) {
            let (found, size) = ((cte.alias.clone(), cte.outputs.clone()), cte.size);
            return self.grow(size).map(|()| found);
        }
        let relations = self.catalog.relations;
        match relations.iter().find(|relation| relation.name == name.text) {
            Some(relation) => {
                let output = |column: &crate::Column| Output {
                    name: column.name.clone(),
                    alias: quoted(&column.name),
                };
                Ok((quoted(&name.text), relation.columns.iter().map(output).collect()))
            }
            None if self.catalog.broken.contains(&name.text) => Err(Fault::consequence()),
            None => {
                Err(Fault::unknown("table or view", &name.text, relations.iter().map(|r| r.name.as_str())))
            }
        }
    }

    /// Gives a relation a unique alias. Its columns are renamed in our scope only.
    fn alias(
        &mut self,
        alias: &mut Option<TableAlias>,
        name: Option<String>,
        outputs: &[Output],
    ) -> Result<Vec<Visible>, Fault> {
        let table = alias.as_ref().map(|alias| Name::from(&alias.name).text).or(name);
        let outputs = renamed(outputs, alias.as_ref().map_or(&[], |alias| &alias.columns))?;
        let unique = self.unique_name(table.as_deref().unwrap_or("subquery"));
        let visible = |Output { name, alias }| Visible {
            table: table.clone(),
            name,
            value: Expr::CompoundIdentifier(vec![unique.clone(), alias]),
            merged: false,
        };
        let columns = outputs.into_iter().map(visible).collect();
        *alias = Some(TableAlias { explicit: true, name: unique, columns: Vec::new(), at: None });
        Ok(columns)
    }
}

/// Applies a list of column names, which may be shorter than the relation.
pub(super) fn renamed(outputs: &[Output], names: &[TableAliasColumnDef]) -> Result<Vec<Output>, Fault> {
    if let Some(extra) = names.get(outputs.len()) {
        let message = format!("{} column names are given for {} columns", names.len(), outputs.len());
        return Err(Fault::invalid(message).at(position(extra.name.span)));
    }
    let mut outputs = outputs.to_vec();
    outputs.iter_mut().zip(names).for_each(|(output, column)| output.name = Name::from(&column.name).text);
    Ok(outputs)
}

pub(super) fn single_name(name: &ObjectName) -> Result<Ident, Fault> {
    let ident = if let [part] = name.0.as_slice() { part.as_ident() } else { None };
    ident.cloned().ok_or_else(|| Fault::unsupported("a name with a schema").at(position(name.span())))
}

fn side_by_side(left: Vec<Visible>, right: Vec<Visible>, span: Span) -> Result<Vec<Visible>, Fault> {
    let mut tables = right.iter().filter_map(|column| column.table.as_ref());
    if let Some(table) = tables.find(|table| left.iter().any(|column| column.table.as_ref() == Some(table))) {
        let message = format!("\"{table}\" is named twice in FROM; give one of them an alias");
        return Err(Fault::invalid(message).at(first_line_of(span)));
    }
    Ok(left.into_iter().chain(right).collect())
}
