//! UNION, INTERSECT and EXCEPT. The last two count each row's copies on either side.

use arrow::datatypes::DataType;
use sqlparser::ast::{SetOperator, SetQuantifier};
use tidemill_api::Position;

use super::queries::column_ids;
use super::{Bind, Binder, Bound, Output};
use crate::fault::Fault;
use crate::plan::{AggregateFunction, Expansion};
use crate::scalar::{Arithmetic, Comparison, Scalar};
use crate::tree::{Calls, Computed, Expand, Tree};
use crate::typing::Operation;

pub(super) fn keeps_copies(operator: SetOperator, quantifier: SetQuantifier) -> Bind<bool> {
    match quantifier {
        SetQuantifier::All => Ok(true),
        SetQuantifier::Distinct | SetQuantifier::None => Ok(false),
        _ => Err(Fault::unsupported(format!("{operator} {quantifier}"))),
    }
}

pub(super) fn check_widths(left: &Bound, operator: SetOperator, right: &Bound) -> Bind<()> {
    match (left.outputs.len(), right.outputs.len()) {
        (0, 0) => Err(Fault::invalid(format!("{operator} needs a column"))),
        (left, right) if left == right => Ok(()),
        (left, right) => {
            Err(Fault::invalid(format!("the sides of {operator} have {left} and {right} columns")))
        }
    }
}

impl Binder<'_> {
    pub(super) fn set_operation(
        &mut self,
        left: Bound,
        operator: SetOperator,
        quantifier: SetQuantifier,
        right: Bound,
        at: Position,
    ) -> Bind<Bound> {
        let keeps_copies = keeps_copies(operator, quantifier)?;
        check_widths(&left, operator, &right)?;
        let (mut rows, names) =
            ([left.values(), right.values()], left.outputs.into_iter().map(|output| output.name).collect());
        let outputs = self.unify_rows(&mut rows, names, &operator.to_string(), at)?;
        let mut columns = column_ids(&outputs);
        let mut sides = Vec::new();
        if operator != SetOperator::Union {
            for side in 0..2 {
                let (id, flag) = self.ledger.column("side", &DataType::Boolean);
                columns.push(id);
                sides.push(flag);
                rows[side].push(Scalar::literal(true));
                rows[1 - side].push(Scalar::null(&DataType::Boolean));
            }
        }
        let tree = Tree::Union { columns, inputs: [left.tree, right.tree].into_iter().zip(rows).collect() };
        let union = Bound { tree, outputs, order: Vec::new() };
        match operator {
            SetOperator::Union if keeps_copies => Ok(union),
            SetOperator::Union => self.distinct(union),
            _ => self.compare_sides(union, sides, operator == SetOperator::Intersect, keeps_copies, at),
        }
    }

    fn compare_sides(
        &mut self,
        mut union: Bound,
        sides: Vec<Scalar>,
        intersects: bool,
        keeps_copies: bool,
        at: Position,
    ) -> Bind<Bound> {
        let (typer, mut keys, mut calls) = (self.typer(at), Computed::new(), Calls::new());
        for Output { name, value } in &mut union.outputs {
            *value = self.ledger.compute(name, value.clone(), &mut keys);
        }
        let counts: Vec<Scalar> = sides
            .into_iter()
            .map(|side| self.maintain(AggregateFunction::Count, Some(side), &mut calls))
            .collect();
        let with_zero =
            |comparison, count: &Scalar| typer.compare(comparison, count.clone(), Scalar::literal(0));
        let survives = match (intersects, keeps_copies) {
            (true, _) => {
                vec![with_zero(Comparison::Greater, &counts[0])?, with_zero(Comparison::Greater, &counts[1])?]
            }
            (false, true) => {
                vec![typer.compare(Comparison::Greater, counts[0].clone(), counts[1].clone())?]
            }
            (false, false) => vec![with_zero(Comparison::Equal, &counts[1])?],
        };
        let mut tree = self.group_by(union.tree, keys, calls).filter(survives);
        if keeps_copies {
            let copies = match intersects {
                true => typer.named("least", counts)?,
                false => typer.apply(&Operation::Arithmetic(Arithmetic::Subtract), counts)?,
            };
            tree = tree.expand(Expand {
                expansion: Expansion::Repeat,
                arguments: vec![copies],
                added: Vec::new(),
                site: typer.site,
            });
        }
        Ok(Bound { tree, ..union })
    }
}
