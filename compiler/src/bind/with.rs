//! WITH and WITH RECURSIVE. A WITH query is copied to each use; equal copies share their operators.
//!
//! SQL runs a recursive step on the previous round's new rows. We run it on all rows so far, until
//! nothing changes. The two agree if the step treats each row by itself, which we therefore require.

use arrow::datatypes::DataType;
use sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier};

use super::from::rename;
use super::queries::column_ids;
use super::set_operations::{check_widths, keeps_copies};
use super::{Bind, Binder, Bound, Output};
use crate::fault::Fault;
use crate::scalar::Scalar;
use crate::syntax::Name;
use crate::tree::{JoinKind, Origin, Tree, normal_form};
use crate::typing::Typer;
use crate::value::decimal::MAX_PRECISION;
use crate::value::type_name;

pub(super) struct Cte {
    name: String,
    /// `None` if it has errors.
    bound: Option<Bound>,
}

impl Binder<'_> {
    pub(super) fn with(&mut self, with: ast::With) -> Bind<()> {
        let first = self.ctes.len();
        for ast::Cte { alias, query, .. } in with.cte_tables {
            let name = Name::from(&alias.name);
            if self.ctes[first..].iter().any(|cte| cte.name == name.text) {
                return Err(Fault::invalid(format!("WITH defines \"{}\" twice", name.text)).at(name.position));
            }
            let bound = if with.recursive {
                self.maybe_recursive(&name, &alias.columns, *query)
            } else {
                self.query(*query)
            };
            let bound =
                bound.and_then(|mut bound| rename(&mut bound.outputs, &alias.columns).map(|()| bound));
            let bound = bound.map_err(|fault| self.faults.push(fault.at(name.position))).ok();
            self.ctes.push(Cte { name: name.text, bound });
        }
        Ok(())
    }

    /// A copy of the WITH query of this name, if there is one.
    pub(super) fn cte(&mut self, name: &str) -> Option<Bind<Bound>> {
        let Some(mut copy) = self.ctes.iter().rfind(|cte| cte.name == name)?.bound.clone() else {
            return Some(Err(Fault::consequence()));
        };
        let values = copy.outputs.iter_mut().map(|output| &mut output.value);
        copy.tree.renew(&mut self.ledger, values.chain(copy.order.iter_mut().map(|(key, _)| key)));
        Some(
            self.grow(copy.tree.size() + copy.values().iter().map(Scalar::size).sum::<usize>())
                .map(|()| copy),
        )
    }

    fn maybe_recursive(
        &mut self,
        name: &Name,
        columns: &[ast::TableAliasColumnDef],
        query: ast::Query,
    ) -> Bind<Bound> {
        let is_own = |relation: &ast::ObjectName| {
            super::from::single_name(relation).is_ok_and(|read| read.text == name.text)
        };
        let stop_at_own = |relation: &_| {
            if is_own(relation) {
                std::ops::ControlFlow::Break(())
            } else {
                std::ops::ControlFlow::Continue(())
            }
        };
        if ast::visit_relations(&query, stop_at_own).is_continue() {
            return self.query(query);
        }
        let is_plain = query.order_by.is_none() && query.limit_clause.is_none() && query.fetch.is_none();
        match *query.body {
            SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right } if is_plain => {
                let outer_ctes = self.ctes.len();
                let bound = (query.with.map_or(Ok(()), |with| self.with(with)))
                    .and_then(|()| self.recursive(name, columns, *left, set_quantifier, *right));
                self.ctes.truncate(outer_ctes);
                bound
            }
            _ => Err(Fault::invalid(
                "a recursive query has the form: start UNION [ALL] step, with no ORDER BY or LIMIT",
            )),
        }
    }

    fn recursive(
        &mut self,
        name: &Name,
        columns: &[ast::TableAliasColumnDef],
        start: SetExpr,
        quantifier: SetQuantifier,
        step: SetExpr,
    ) -> Bind<Bound> {
        let (distinct, typer) = (!keeps_copies(SetOperator::Union, quantifier)?, self.typer(name.position));
        let mut start = self.set_expression(start)?;
        start.settle_nulls();
        rename(&mut start.outputs, columns)?;
        let column = |Output { name, value }: &Output| {
            let data_type = match &value.data_type {
                DataType::Decimal128(_, scale) => DataType::Decimal128(MAX_PRECISION, *scale),
                other => other.clone(),
            };
            Output { name: name.clone(), value: self.ledger.column(name, &data_type).1 }
        };
        let (outputs, slot): (Vec<Output>, _) =
            (start.outputs.iter().map(column).collect(), self.ledger.slot());
        let so_far = Tree::Get { origin: Origin::Slot(slot), columns: column_ids(&outputs) };
        self.ctes.push(Cte {
            name: name.text.clone(),
            bound: Some(Bound { tree: so_far, outputs: outputs.clone(), order: Vec::new() }),
        });
        let step = self.set_expression(step)?;
        check_widths(&start, SetOperator::Union, &step)?;
        if !is_linear(&step.tree, Origin::Slot(slot), distinct) {
            return Err(Fault::invalid(format!(
                "the step must treat each row of \"{}\" by itself: no aggregate, window, LIMIT, subquery or self-join over it; DECLARE RECURSIVE VIEW allows those",
                name.text
            )));
        }
        let mut inputs = Vec::new();
        for branch in [start, step] {
            let values =
                branch.values().into_iter().zip(&outputs).map(|(value, output)| fit(value, output, typer));
            let values =
                values.map(|value| value.map(|value| if distinct { normal_form(value) } else { value }));
            inputs.push((branch.tree, values.collect::<Bind<_>>()?));
        }
        let tree =
            Tree::Recursive { columns: column_ids(&outputs), inputs, slot, distinct, site: typer.site };
        Ok(Bound { tree, outputs, order: Vec::new() })
    }
}

/// The start settles the types, and the step may not lose digits to them.
fn fit(value: Scalar, column: &Output, typer: Typer) -> Bind<Scalar> {
    let fitted = typer.unify(vec![value, column.value.clone()], "UNION")?.swap_remove(0);
    if fitted.data_type == column.value.data_type {
        return Ok(fitted);
    }
    let (start, step) = (type_name(&column.value.data_type), type_name(&fitted.data_type));
    Err(Fault::invalid(format!(
        "column \"{}\" is {start} in the start and {step} in the step; cast one of them",
        column.name
    )))
}

fn is_linear(tree: &Tree, own: Origin, distinct: bool) -> bool {
    let below = || tree.inputs().into_iter().all(|input| is_linear(input, own, distinct));
    match tree {
        _ if !tree.reads(own) => true,
        Tree::Get { .. }
        | Tree::Map { .. }
        | Tree::Filter { .. }
        | Tree::Expand { .. }
        | Tree::Union { .. } => below(),
        Tree::Aggregate { keys, calls, .. } => distinct && calls.is_empty() && !keys.is_empty() && below(),
        Tree::Join(join) | Tree::Lateral { join, .. } | Tree::AsOf { join, .. } => {
            match (join.left.reads(own), join.right.reads(own)) {
                (true, false) => join.kind != JoinKind::Full && below(),
                (false, true) => matches!(tree, Tree::Join(_)) && join.kind == JoinKind::Inner && below(),
                _ => false,
            }
        }
        _ => false,
    }
}
