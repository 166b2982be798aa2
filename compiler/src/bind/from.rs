//! The items of a FROM clause, and the columns that they make visible.

use sqlparser::ast::{
    Expr, FunctionArguments, ObjectName, Spanned, TableAlias, TableAliasColumnDef, TableFactor,
    TableWithJoins,
};
use tidemill_api::Position;

use super::limits::RELATION_SIZE;
use super::queries::column_ids;
use super::scope::{self, Visible};
use super::{Bind, Binder, Bound, Order, Output, first_line_of, refuse};
use crate::error_view;
use crate::fault::Fault;
use crate::program::RelationKind;
use crate::syntax::{Name, position};
use crate::tree::{JoinKind, Origin, Tree};

pub(super) struct Input {
    pub(super) tree: Tree,
    pub(super) columns: Vec<Visible>,
    pub(super) order: Order,
}

impl Input {
    pub(super) fn into_bound(self) -> Bound {
        let outputs = scope::unqualified(&self.columns).map(Visible::output).collect();
        Bound { tree: self.tree, outputs, order: self.order }
    }
}

impl Binder<'_> {
    pub(super) fn from(&mut self, items: Vec<TableWithJoins>) -> Bind<Input> {
        let mut items = items.into_iter();
        let Some(first) = items.next() else {
            return Ok(Input { tree: Tree::unit(), columns: Vec::new(), order: Vec::new() });
        };
        let mut input = self.joins(first, &[]);
        for item in items {
            let at = first_line_of(item.relation.span());
            let right = self.joins(item, input.as_ref().map_or(&[], |left| &left.columns));
            input = self.both(input, right).and_then(|(left, right)| {
                let columns = super::joins::side_by_side(left.columns, right.columns, at)?;
                let tree = super::joins::combine(left.tree, JoinKind::Inner, right.tree, Vec::new());
                Ok(Input { tree, columns, order: Vec::new() })
            });
        }
        input
    }

    /// `beside` is what a lateral item may read.
    pub(super) fn table_factor(&mut self, factor: TableFactor, beside: &[Visible]) -> Bind<Input> {
        let at = first_line_of(factor.span());
        self.grow(RELATION_SIZE).and_then(|()| self.factor(factor, beside, at)).map_err(|fault| fault.at(at))
    }

    fn factor(&mut self, factor: TableFactor, beside: &[Visible], at: Position) -> Bind<Input> {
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
                let is_exotic = has_hints
                    || version.is_some()
                    || json_path.is_some()
                    || (with_ordinality && args.is_none());
                refuse([(sample.is_some(), "TABLESAMPLE"), (is_exotic, "a hint or version on a table")], at)?;
                let name = single_name(&name)?;
                match args {
                    Some(args) => self.table_function(&name, args.args, with_ordinality, alias, beside),
                    None => {
                        let bound = self.relation(&name)?;
                        self.aliased(bound, alias, Some(name.text))
                    }
                }
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse([(sample.is_some(), "TABLESAMPLE")], at)?;
                let beside = if lateral { beside.to_vec() } else { Vec::new() };
                let bound = self.within(beside, "FROM", |this| this.query(*subquery))?;
                self.aliased(bound, alias, None)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                match (self.joins(*table_with_joins, beside)?, alias) {
                    (input, None) => Ok(input),
                    (input, alias) => self.aliased(input.into_bound(), alias, None),
                }
            }
            TableFactor::Function { name, args, with_ordinality, alias, .. } => {
                self.table_function(&single_name(&name)?, args, with_ordinality, alias, beside)
            }
            TableFactor::TableFunction { expr: Expr::Function(function), alias } => {
                let arguments =
                    if let FunctionArguments::List(list) = function.args { list.args } else { Vec::new() };
                self.table_function(&single_name(&function.name)?, arguments, false, alias, beside)
            }
            TableFactor::UNNEST { alias, array_exprs, with_offset: false, with_ordinality, .. } => {
                let name = Name { text: "unnest".into(), quoted: false, position: at };
                self.set_in_from(&name, array_exprs, with_ordinality, alias, beside)
            }
            TableFactor::Pivot {
                table,
                aggregate_functions,
                value_column,
                value_source,
                default_on_null: None,
                alias,
            } => {
                let input = self.table_factor(*table, beside)?;
                let bound = self.pivot(input, aggregate_functions, value_column, value_source, at)?;
                self.aliased(bound, alias, None)
            }
            TableFactor::MatchRecognize { .. } => Err(Fault::unsupported("MATCH_RECOGNIZE")),
            TableFactor::Unpivot { .. } => Err(Fault::unsupported("UNPIVOT")),
            _ => Err(Fault::unsupported("this kind of item in FROM")),
        }
    }

    pub(super) fn relation(&mut self, name: &Name) -> Bind<Bound> {
        if let Some(copy) = self.cte(&name.text) {
            return copy;
        }
        let (relations, built_in) = (&self.catalog.relations, error_view::columns());
        let (place, columns, key) = match relations.iter().position(|relation| relation.name == name.text) {
            Some(place) => match &relations[place].kind {
                RelationKind::Table { primary_key, .. } => {
                    (place, &relations[place].columns, primary_key.as_slice())
                }
                _ => (place, &relations[place].columns, [].as_slice()),
            },
            None if self.catalog.broken.contains(&name.text) => return Err(Fault::consequence()),
            // Whoever asked for this binding adds it, in the next place.
            None if name.text == error_view::NAME => (relations.len(), &built_in, [].as_slice()),
            None => {
                let known = relations.iter().map(|relation| relation.name.as_str());
                return Err(Fault::unknown("table or view", &name.text, known).at(name.position));
            }
        };
        self.ledger.reads.insert(place);
        let output = |column: &crate::Column| Output {
            name: column.name.clone(),
            value: self.ledger.column(&column.name, &column.data_type).1,
        };
        let outputs: Vec<Output> = columns.iter().map(output).collect();
        let ids = column_ids(&outputs);
        if !key.is_empty() {
            self.determinants
                .extend(ids.iter().map(|id| (*id, key.iter().map(|place| ids[*place]).collect())));
        }
        Ok(Bound {
            tree: Tree::Get { origin: Origin::Relation(place), columns: ids },
            outputs,
            order: Vec::new(),
        })
    }

    pub(super) fn aliased(
        &mut self,
        mut bound: Bound,
        alias: Option<TableAlias>,
        name: Option<String>,
    ) -> Bind<Input> {
        rename(&mut bound.outputs, alias.as_ref().map_or(&[], |alias| &alias.columns))?;
        let table = alias.map(|alias| Name::from(&alias.name).text).or(name);
        let Bound { tree, outputs, order } = self.held(bound);
        Ok(Input { tree, columns: scope::visible(table.as_deref(), outputs), order })
    }
}

/// Applies a list of column names, which may be shorter than the relation.
pub(super) fn rename(outputs: &mut [Output], names: &[TableAliasColumnDef]) -> Bind<()> {
    if let Some(extra) = names.get(outputs.len()) {
        let message = format!("{} column names are given for {} columns", names.len(), outputs.len());
        return Err(Fault::invalid(message).at(position(extra.name.span)));
    }
    outputs.iter_mut().zip(names).for_each(|(output, column)| output.name = Name::from(&column.name).text);
    Ok(())
}

/// There is one schema, which may be called `public`.
pub(super) fn single_name(name: &ObjectName) -> Bind<Name> {
    let parts: Option<Vec<Name>> = name.0.iter().map(|part| part.as_ident().map(Name::from)).collect();
    match parts.as_deref() {
        Some([name]) => Ok(name.clone()),
        Some([schema, name]) if schema.text == "public" => Ok(name.clone()),
        _ => Err(Fault::unsupported("a schema other than public").at(position(name.span()))),
    }
}
