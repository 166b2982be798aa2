//! A SELECT: binds its clauses, then stacks their operators in the order that SQL gives them.

use sqlparser::ast::{
    self, Distinct, Expr, Select, SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};
use tidemill_api::Position;

use super::from::{Input, single_name};
use super::scope::{self, Allows, Level};
use super::{Bind, Binder, Bound, Order, Output, refuse};
use crate::fault::Fault;
use crate::scalar::Scalar;
use crate::syntax::{Name, position};
use crate::tree::Tree;

/// The expressions that are computed after grouping.
#[derive(Default)]
pub(super) struct Results {
    pub(super) outputs: Vec<Output>,
    pub(super) having: Option<Scalar>,
    pub(super) qualify: Option<Scalar>,
    pub(super) distinct_on: Vec<Scalar>,
    pub(super) order: Order,
}

impl Results {
    pub(super) fn scalars_mut(&mut self) -> impl Iterator<Item = &mut Scalar> {
        let (outputs, order) = (self.outputs.iter_mut(), self.order.iter_mut());
        (outputs.map(|output| &mut output.value).chain(order.map(|(key, _)| key)))
            .chain(self.having.iter_mut().chain(&mut self.qualify).chain(&mut self.distinct_on))
    }
}

impl Binder<'_> {
    pub(super) fn select(&mut self, mut select: Select, order: Vec<ast::OrderByExpr>) -> Bind<Bound> {
        let at = position(select.select_token.0.span);
        refuse_clauses(&select, at)?;
        let Input { tree, columns, order: input_order } = self.from(std::mem::take(&mut select.from))?;
        let bound = self.within(columns, "WHERE", |this| {
            this.level().input_order = input_order;
            this.select_from(tree, select, order, at)
        });
        bound.map_err(|fault| fault.at(at))
    }

    fn select_from(
        &mut self,
        mut tree: Tree,
        select: Select,
        order: Vec<ast::OrderByExpr>,
        at: Position,
    ) -> Bind<Bound> {
        if let Some(condition) = select.selection {
            let condition = self.condition(condition);
            tree = self.filtered(tree, condition);
            self.level().mentions.clear();
        }
        self.name_windows(select.named_window)?;
        let mut outputs =
            self.in_clause("the select list", Allows::Sets, |this| this.select_list(select.projection))?;
        self.level().aliases.clone_from(&outputs);
        let groups =
            self.in_clause("GROUP BY", Allows::Scalars, |this| this.groups(select.group_by, &mut outputs))?;
        let mut condition = |name, allows, expr: Option<Expr>| {
            expr.map(|expr| self.in_clause(name, allows, |this| this.condition(expr)))
        };
        let having = condition("HAVING", Allows::Aggregates, select.having);
        let qualify = condition("QUALIFY", Allows::Windows, select.qualify);
        let order = self.in_clause("ORDER BY", Allows::Windows, |this| this.sort_keys(order, &outputs))?;
        let is_distinct = select.distinct == Some(Distinct::Distinct);
        let keys = if let Some(Distinct::On(keys)) = select.distinct { keys } else { Vec::new() };
        let key =
            |key| self.in_clause("DISTINCT ON", Allows::Windows, |this| this.output_or_scalar(key, &outputs));
        let distinct_on = keys.into_iter().map(key).collect::<Bind<_>>()?;
        let mut results = Results { outputs, having, qualify, distinct_on, order };

        let mut level = std::mem::take(self.level());
        if groups.is_some()
            || results.having.is_some()
            || !level.aggregates.is_empty()
            || !level.groupings.is_empty()
        {
            tree = self.group(tree, groups.unwrap_or_default(), &mut level, &mut results, at)?;
            level.input_order.clear();
        } else if !level.group_windows.is_empty() {
            return Err(Fault::invalid("HOP and SESSION must be in GROUP BY, or be used as table functions"));
        } else if results.order.is_empty() && !is_distinct && results.distinct_on.is_empty() {
            results.order.clone_from(&level.input_order);
        }
        let bound = self.finish(tree, level, results, at)?;
        if is_distinct { self.distinct(bound) } else { Ok(bound) }
    }

    fn finish(&mut self, mut tree: Tree, level: Level, mut results: Results, at: Position) -> Bind<Bound> {
        if let Some(condition) = results.having.take() {
            tree = self.filtered(tree, condition);
        }
        tree = self.add_windows(tree, level.windows, &level.input_order, results.scalars_mut());
        if let Some(condition) = results.qualify.take() {
            tree = self.filtered(tree, condition);
        }
        tree = self.add_expansions(tree, level.expansions, at)?;
        tree = self.attach(tree, results.scalars_mut());
        super::ordering::distinct_on(
            Bound { tree, outputs: results.outputs, order: results.order },
            results.distinct_on,
        )
    }

    fn select_list(&mut self, items: Vec<SelectItem>) -> Bind<Vec<Output>> {
        let mut outputs = Vec::new();
        for item in items {
            let (expr, name) = match item {
                SelectItem::ExprWithAlias { expr, alias } => (expr, Name::from(&alias).text),
                SelectItem::UnnamedExpr(expr) => {
                    let is_column = matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
                    let name = if is_column || self.is_postgres() {
                        name_of(&expr)
                    } else {
                        format!("EXPR${}", outputs.len())
                    };
                    (expr, name)
                }
                SelectItem::Wildcard(options) => {
                    outputs.extend(self.wildcard(None, &options)?);
                    continue;
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(table),
                    options,
                ) => {
                    outputs.extend(self.wildcard(Some(single_name(&table)?), &options)?);
                    continue;
                }
                other => return Err(Fault::unsupported(other)),
            };
            let output = Output { name, value: self.scalar(expr) };
            // In Feldera, later items can read this one.
            if !self.is_postgres() {
                self.level().aliases.push(output.clone());
            }
            outputs.push(output);
        }
        Ok(outputs)
    }

    fn wildcard(&mut self, table: Option<Name>, options: &WildcardAdditionalOptions) -> Bind<Vec<Output>> {
        let at = position(options.wildcard_token.0.span);
        refuse([(!options.to_string().is_empty(), "a modifier after *")], at)?;
        let level = self.level();
        let columns = match table {
            Some(table) => {
                scope::columns_of(&level.columns, &table.text).map_err(|fault| fault.at(table.position))?
            }
            None => scope::unqualified(&level.columns).collect(),
        };
        let outputs: Vec<Output> = columns.into_iter().map(scope::Visible::output).collect();
        level.mentions.extend(outputs.iter().filter_map(|output| Some((output.value.as_column()?, at))));
        self.grow(outputs.len()).map(|()| outputs)
    }
}

fn refuse_clauses(select: &Select, at: Position) -> Bind<()> {
    let is_exotic = select.top.is_some()
        || select.exclude.is_some()
        || select.prewhere.is_some()
        || select.value_table_mode.is_some()
        || !(select.lateral_views.is_empty() && select.connect_by.is_empty() && select.cluster_by.is_empty())
        || !(select.distribute_by.is_empty() && select.sort_by.is_empty());
    refuse(
        [(select.into.is_some(), "SELECT INTO"), (is_exotic, "a clause that is not in PostgreSQL's SELECT")],
        at,
    )
}

/// The name that PostgreSQL gives a column without an alias.
fn name_of(expr: &Expr) -> String {
    let last = |ident: Option<&ast::Ident>| ident.map(|ident| Name::from(ident).text).unwrap_or_default();
    match expr {
        Expr::Identifier(ident) => last(Some(ident)),
        Expr::CompoundIdentifier(parts) => last(parts.last()),
        Expr::Function(function) => last(function.name.0.last().and_then(|part| part.as_ident())),
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => name_of(inner),
        Expr::CompoundFieldAccess { root, access_chain } => {
            let field = |access: &ast::AccessExpr| {
                if let ast::AccessExpr::Dot(field) = access { Some(name_of(field)) } else { None }
            };
            access_chain.iter().rev().find_map(field).unwrap_or_else(|| name_of(root))
        }
        Expr::Subquery(query) => match query.body.as_select().and_then(|select| select.projection.first()) {
            Some(SelectItem::UnnamedExpr(expr)) => name_of(expr),
            Some(SelectItem::ExprWithAlias { alias, .. }) => last(Some(alias)),
            _ => "?column?".into(),
        },
        Expr::Array(_) => "array".into(),
        Expr::Case { .. } => "case".into(),
        Expr::Ceil { .. } => "ceil".into(),
        Expr::Exists { negated: false, .. } => "exists".into(),
        Expr::Extract { .. } => "extract".into(),
        Expr::Floor { .. } => "floor".into(),
        Expr::Substring { .. } => "substring".into(),
        _ => "?column?".into(),
    }
}
