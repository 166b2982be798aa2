//! Prepares queries, and names their results.

use datafusion_sql::sqlparser::ast::{
    self, Distinct, Expr, GroupByExpr, LimitClause, OrderByExpr, OrderByKind, OrderBySort, Select,
    SelectItem, SelectItemQualifiedWildcardKind, SetExpr, SetOperator, SetQuantifier, Spanned,
    WildcardAdditionalOptions,
};
use tidemill_api::spec::Dialect;

use super::from::{renamed, single_name};
use super::scope::{Cte, Output, Scope, Selected, Visible, placed};
use super::{Preparer, first_line_of, refuse};
use crate::fault::Fault;
use crate::syntax::{Name, position};

type Outputs = Result<Vec<Output>, Fault>;

impl Preparer<'_> {
    pub(super) fn query(&mut self, query: &mut ast::Query) -> Outputs {
        let outer_ctes = self.ctes.len();
        let outputs = self.query_in_its_scope(query);
        self.ctes.truncate(outer_ctes);
        outputs
    }

    fn query_in_its_scope(&mut self, query: &mut ast::Query) -> Outputs {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        let is_exotic = for_clause.is_some()
            || settings.is_some()
            || format_clause.is_some()
            || !pipe_operators.is_empty();
        refuse(
            [
                (with.as_ref().is_some_and(|with| with.recursive), "WITH RECURSIVE"),
                (fetch.as_ref().is_some_and(|fetch| fetch.with_ties), "FETCH ... WITH TIES"),
                (fetch.as_ref().is_some_and(|fetch| fetch.percent), "FETCH ... PERCENT"),
                (!locks.is_empty(), "FOR UPDATE or FOR SHARE"),
                (is_exotic, "a clause after LIMIT"),
            ],
            || body.span(),
        )?;
        for cte in with.iter_mut().flat_map(|with| &mut with.cte_tables) {
            self.cte(cte)?;
        }
        *limit_clause = self.limit(limit_clause.take(), fetch.take())?;
        let order = match order_by {
            None => &mut [],
            Some(ast::OrderBy { kind: OrderByKind::Expressions(order), interpolate: None }) => {
                order.as_mut_slice()
            }
            Some(other) => return Err(Fault::unsupported(other)),
        };
        if let SetExpr::Select(select) = body.as_mut() {
            return self.select(select, order);
        }
        let outputs = self.set_expression(body)?;
        let column = |output: &Output| Visible {
            table: None,
            name: output.name.clone(),
            value: Expr::Identifier(output.alias.clone()),
            merged: false,
        };
        let columns: Vec<Visible> = outputs.iter().map(column).collect();
        self.order_by(order, &outputs, Scope::new(&columns).without_aggregates("this ORDER BY"))?;
        Ok(outputs)
    }

    fn cte(&mut self, cte: &mut ast::Cte) -> Result<(), Fault> {
        let size_before = self.size;
        let outputs = renamed(&self.query(&mut cte.query)?, &std::mem::take(&mut cte.alias.columns))?;
        let name = Name::from(&cte.alias.name).text;
        cte.alias.name = self.unique_name(&name);
        // Equal subplans are shared whether or not they ask for it.
        cte.materialized = None;
        self.ctes.push(Cte { name, alias: cte.alias.name.clone(), outputs, size: self.size - size_before });
        Ok(())
    }

    fn limit(
        &mut self,
        clause: Option<LimitClause>,
        fetch: Option<ast::Fetch>,
    ) -> Result<Option<LimitClause>, Fault> {
        let (mut limit, mut offset) = match clause {
            None => (None, None),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                (limit, offset)
            }
            Some(other) => return Err(Fault::unsupported(other.to_string().trim())),
        };
        if let Some(fetch) = fetch {
            let one = Expr::value(ast::Value::Number("1".into(), false));
            if limit.replace(fetch.quantity.unwrap_or(one)).is_some() {
                return Err(Fault::invalid("a query has LIMIT or FETCH, not both"));
            }
        }
        for count in limit.iter_mut().chain(offset.iter_mut().map(|offset| &mut offset.value)) {
            self.expression(count, Scope::new(&[]).without_aggregates("LIMIT"));
        }
        Ok(Some(LimitClause::LimitOffset { limit, offset, limit_by: Vec::new() }))
    }

    fn set_expression(&mut self, body: &mut SetExpr) -> Outputs {
        match body {
            SetExpr::Select(select) => self.select(select, &mut []),
            SetExpr::Query(query) => self.query(query),
            SetExpr::Values(values) => self.values(values),
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let at = first_line_of(right.span());
                let (left, right) = (self.set_expression(left), self.set_expression(right));
                let (left, right) = self.both(left, right)?;
                let is_plain = matches!(
                    set_quantifier,
                    SetQuantifier::All | SetQuantifier::Distinct | SetQuantifier::None
                );
                if *op != SetOperator::Union || !is_plain {
                    return Err(Fault::unsupported(format!("{op} {set_quantifier}").trim()).at(at));
                }
                if left.len() != right.len() {
                    let message =
                        format!("the sides of {op} have {} and {} columns", left.len(), right.len());
                    return Err(Fault::invalid(message).at(at));
                }
                Ok(left)
            }
            other => {
                Err(Fault::unsupported("a query other than SELECT or VALUES").at(first_line_of(other.span())))
            }
        }
    }

    fn values(&mut self, values: &mut ast::Values) -> Outputs {
        let width = values.rows.first().map_or(0, |row| row.content.len());
        for row in &mut values.rows {
            if row.content.len() != width {
                return Err(Fault::invalid("the rows of VALUES differ in length")
                    .at(position(row.opening_token.0.span)));
            }
            for value in &mut row.content {
                self.expression(value, Scope::new(&[]).without_aggregates("VALUES"));
            }
        }
        let output = |index: usize| {
            let alias = format!("column{}", index + 1);
            Output { name: self.unnamed(index, || alias.clone()), alias: ast::Ident::new(alias) }
        };
        Ok((0..width).map(output).collect())
    }

    fn unnamed(&self, index: usize, postgres_name: impl FnOnce() -> String) -> String {
        if self.catalog.dialect == Dialect::Feldera { format!("EXPR${index}") } else { postgres_name() }
    }

    fn select(&mut self, select: &mut Select, order: &mut [OrderByExpr]) -> Outputs {
        let at = position(select.select_token.0.span);
        refuse_clauses(select)?;
        let columns = self.from(&mut select.from)?;
        let scope = Scope::new(&columns);
        if let Some(condition) = &mut select.selection {
            self.expression(condition, scope.without_aggregates("WHERE"));
        }
        let mut selected = Vec::new();
        for item in std::mem::take(&mut select.projection) {
            self.select_item(item, scope, &mut selected).map_err(|fault| fault.at(at))?;
        }
        if selected.is_empty() {
            return Err(Fault::invalid("SELECT needs a column").at(at));
        }
        let scope = Scope { aliases: &selected, ..scope };
        if let GroupByExpr::Expressions(keys, _) = &mut select.group_by {
            for key in keys {
                match ordinal(key, selected.len())? {
                    Some(index) => {
                        *key = self.grow(selected[index].size).map(|()| selected[index].value.clone())?
                    }
                    None => self.expression(key, scope.without_aggregates("GROUP BY")),
                }
            }
        }
        if let Some(condition) = &mut select.having {
            self.expression(condition, scope);
        }
        let outputs: Vec<Output> = selected.iter().map(|item| item.output.clone()).collect();
        self.order_by(order, &outputs, scope)?;
        let item = |item: Selected| SelectItem::ExprWithAlias { expr: item.value, alias: item.output.alias };
        select.projection = selected.into_iter().map(item).collect();
        Ok(outputs)
    }

    fn select_item(
        &mut self,
        item: SelectItem,
        scope: Scope<'_>,
        selected: &mut Vec<Selected>,
    ) -> Result<(), Fault> {
        let (mut value, name) = match item {
            SelectItem::ExprWithAlias { expr, alias } => (expr, Name::from(&alias).text),
            SelectItem::UnnamedExpr(expr) => {
                let is_column = matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
                let name =
                    if is_column { name_of(&expr) } else { self.unnamed(selected.len(), || name_of(&expr)) };
                (expr, name)
            }
            SelectItem::Wildcard(options) => {
                return self.expand(
                    scope.columns.iter().filter(|column| !column.merged).collect(),
                    &options,
                    selected,
                );
            }
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), options) => {
                let table = Name::from(&single_name(&table)?);
                return self.expand(
                    scope.columns_of(&table.text).map_err(|f| f.at(table.position))?,
                    &options,
                    selected,
                );
            }
            other => return Err(Fault::unsupported(other)),
        };
        let size_before = self.size;
        let aliases = if self.catalog.dialect == Dialect::Feldera { selected.as_slice() } else { &[] };
        self.expression(&mut value, Scope { aliases, ..scope });
        let output = Output { alias: self.unique_name(&name), name };
        selected.push(Selected { output, value, size: self.size - size_before });
        Ok(())
    }

    fn expand(
        &mut self,
        columns: Vec<&Visible>,
        options: &WildcardAdditionalOptions,
        selected: &mut Vec<Selected>,
    ) -> Result<(), Fault> {
        let span = options.wildcard_token.0.span;
        refuse([(!options.to_string().is_empty(), "a modifier after *")], || span)?;
        self.grow(columns.len())?;
        for column in columns {
            let output = Output { name: column.name.clone(), alias: self.unique_name(&column.name) };
            selected.push(Selected { output, value: placed(&column.value, span), size: 1 });
        }
        Ok(())
    }

    /// A bare name means a column of the result. Inside an expression, the input's column wins.
    fn order_by(
        &mut self,
        order: &mut [OrderByExpr],
        outputs: &[Output],
        scope: Scope<'_>,
    ) -> Result<(), Fault> {
        for key in order {
            let uses_operator = matches!(key.options.sort, Some(OrderBySort::Using(_)));
            refuse([(uses_operator, "ORDER BY ... USING"), (key.with_fill.is_some(), "WITH FILL")], || {
                key.expr.span()
            })?;
            let descending = key.options.sort == Some(OrderBySort::Desc);
            key.options.nulls_first.get_or_insert(descending == (self.catalog.dialect == Dialect::Postgres));
            let index = match &key.expr {
                Expr::Identifier(ident) => named_output(&Name::from(ident), outputs, scope.aliases)?,
                other => ordinal(other, outputs.len())?,
            };
            match index {
                Some(index) => key.expr = Expr::Identifier(outputs[index].alias.clone()),
                None => self.expression(&mut key.expr, scope),
            }
        }
        Ok(())
    }
}

fn refuse_clauses(select: &Select) -> Result<(), Fault> {
    let is_exotic = select.top.is_some()
        || select.exclude.is_some()
        || select.prewhere.is_some()
        || select.value_table_mode.is_some()
        || !(select.lateral_views.is_empty() && select.connect_by.is_empty() && select.cluster_by.is_empty())
        || !(select.distribute_by.is_empty() && select.sort_by.is_empty());
    refuse(
        [
            (matches!(select.distinct, Some(Distinct::On(_))), "DISTINCT ON"),
            (select.into.is_some(), "SELECT INTO"),
            (select.qualify.is_some(), "QUALIFY"),
            (!select.named_window.is_empty(), "WINDOW"),
            (matches!(select.group_by, GroupByExpr::All(_)), "GROUP BY ALL"),
            (
                matches!(&select.group_by, GroupByExpr::Expressions(_, with) if !with.is_empty()),
                "GROUP BY ... WITH",
            ),
            (is_exotic, "a clause that is not in PostgreSQL's SELECT"),
        ],
        || select.select_token.0.span,
    )
}

/// The column that `ORDER BY 2` or `GROUP BY 2` means.
fn ordinal(expr: &Expr, columns: usize) -> Result<Option<usize>, Fault> {
    let Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(text, _), span }) = expr else {
        return Ok(None);
    };
    let index = text.parse::<usize>().ok().filter(|number| (1..=columns).contains(number));
    let missing = || {
        Fault::invalid(format!("there is no column {text}: the select list has {columns}"))
            .at(position(*span))
    };
    index.map(|number| Some(number - 1)).ok_or_else(missing)
}

fn named_output(name: &Name, outputs: &[Output], selected: &[Selected]) -> Result<Option<usize>, Fault> {
    let mut matches = (0..outputs.len()).filter(|index| outputs[*index].name == name.text);
    let Some(first) = matches.next() else { return Ok(None) };
    if matches.any(|other| selected.is_empty() || selected[other].value != selected[first].value) {
        return Err(Fault::invalid(format!("ORDER BY \"{}\" is ambiguous", name.text)).at(name.position));
    }
    Ok(Some(first))
}

/// The name that PostgreSQL gives a column without an alias.
fn name_of(expr: &Expr) -> String {
    let last = |ident: Option<&ast::Ident>| ident.map(|ident| Name::from(ident).text).unwrap_or_default();
    match expr {
        Expr::Identifier(ident) => last(Some(ident)),
        Expr::CompoundIdentifier(parts) => last(parts.last()),
        Expr::Function(function) => last(function.name.0.last().and_then(|part| part.as_ident())),
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => name_of(inner),
        Expr::Case { .. } => "case".into(),
        Expr::Extract { .. } => "extract".into(),
        Expr::Substring { .. } => "substring".into(),
        Expr::Floor { .. } => "floor".into(),
        Expr::Ceil { .. } => "ceil".into(),
        _ => "?column?".into(),
    }
}
