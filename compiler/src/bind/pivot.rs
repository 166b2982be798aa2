//! PIVOT: an aggregate for each listed value, grouped by the columns that it does not mention.

use sqlparser::ast::{self, BinaryOperator, Expr, ExprWithAlias, PivotValueSource};
use tidemill_api::Position;

use super::from::Input;
use super::scope::{Allows, unqualified};
use super::{Bind, Binder, Bound, Output};
use crate::fault::Fault;
use crate::syntax::Name;
use crate::tree::{Computed, columns_of};

impl Binder<'_> {
    pub(super) fn pivot(
        &mut self,
        input: Input,
        aggregates: Vec<ExprWithAlias>,
        selectors: Vec<Expr>,
        values: PivotValueSource,
        at: Position,
    ) -> Bind<Bound> {
        let PivotValueSource::List(values) = values else {
            return Err(Fault::invalid(
                "PIVOT needs a fixed list of values, since a view's columns cannot change",
            ));
        };
        let (cells, mut calls) = self.within(input.columns.clone(), "PIVOT", |this| {
            let pairs =
                values.iter().flat_map(|value| aggregates.iter().map(move |aggregate| (value, aggregate)));
            let cells = pairs.map(|(value, aggregate)| {
                let (name, call) = cell(&selectors, value, aggregate)?;
                Ok(Output {
                    name,
                    value: this.in_clause("PIVOT", Allows::Aggregates, |this| this.scalar(call)),
                })
            });
            (cells.collect::<Bind<Vec<_>>>(), std::mem::take(&mut this.level().aggregates))
        });
        let tree = self.attach(input.tree, calls.iter_mut().flat_map(|(_, call)| &mut call.arguments));
        let mentioned = columns_of(calls.iter().flat_map(|(_, call)| &call.arguments));
        let (mut keys, mut outputs) = (Computed::new(), Vec::new());
        for column in
            unqualified(&input.columns).filter(|column| column.value.columns().is_disjoint(&mentioned))
        {
            let value = self.ledger.compute(&column.name, column.value.clone(), &mut keys);
            outputs.push(Output { name: column.name.clone(), value });
        }
        outputs.extend(cells.map_err(|fault| fault.at(at))?);
        Ok(Bound { tree: self.group_by(tree, keys, calls), outputs, order: Vec::new() })
    }
}

/// The name of a column of the result, and its aggregate with a FILTER for the value.
fn cell(selectors: &[Expr], value: &ExprWithAlias, aggregate: &ExprWithAlias) -> Bind<(String, Expr)> {
    let binary = |left, op, right| Expr::BinaryOp { left: Box::new(left), op, right: Box::new(right) };
    let wanted = if let Expr::Tuple(parts) = &value.expr {
        parts.as_slice()
    } else {
        std::slice::from_ref(&value.expr)
    };
    let mut function = match &aggregate.expr {
        _ if wanted.len() != selectors.len() => {
            return Err(Fault::invalid("each value after IN needs a part for each column after FOR"));
        }
        Expr::Function(function)
            if crate::typing::AGGREGATES.contains(&function.name.to_string().to_lowercase().as_str()) =>
        {
            function.clone()
        }
        _ => return Err(Fault::invalid("PIVOT begins with a list of aggregates")),
    };
    let equalities = selectors
        .iter()
        .zip(wanted)
        .map(|(selector, part)| binary(selector.clone(), BinaryOperator::Eq, part.clone()));
    let conditions = function.filter.take().map(|filter| *filter).into_iter().chain(equalities);
    function.filter = conditions.reduce(|a, b| binary(a, BinaryOperator::And, b)).map(Box::new);
    let alias = |alias: &Option<ast::Ident>| alias.as_ref().map(|alias| Name::from(alias).text);
    let parts = [alias(&value.alias).or_else(|| Some(value.expr.to_string())), alias(&aggregate.alias)];
    Ok((parts.into_iter().flatten().collect::<Vec<_>>().join("_"), Expr::Function(function)))
}
