//! JOIN in all its forms.

use sqlparser::ast::{self, Expr, JoinConstraint, JoinOperator, Spanned, TableFactor, TableWithJoins};
use tidemill_api::Position;

use super::from::{Input, single_name};
use super::scope::{self, Visible};
use super::{Bind, Binder, first_line_of};
use crate::fault::Fault;
use crate::scalar::{Comparison, Function, Scalar};
use crate::syntax::Name;
use crate::tree::{Computed, Inequality, Join, JoinKey, JoinKind, Tree, columns_of};

enum Shape {
    Inner,
    Left,
    Right,
    Full,
    AsOf(Box<Expr>),
}

impl Binder<'_> {
    pub(super) fn joins(&mut self, item: TableWithJoins, beside: &[Visible]) -> Bind<Input> {
        let mut input = self.table_factor(item.relation, beside);
        for ast::Join { mut relation, join_operator, .. } in item.joins {
            let at = first_line_of(relation.span());
            if let (
                JoinOperator::CrossApply | JoinOperator::OuterApply,
                TableFactor::Derived { lateral, .. },
            ) = (&join_operator, &mut relation)
            {
                *lateral = true;
            }
            let right = self
                .table_factor(relation, &[beside, input.as_ref().map_or(&[], |left| &left.columns)].concat());
            input = self.both(input, right).and_then(|(left, right)| {
                self.join(left, join_operator, right, at).map_err(|fault| fault.at(at))
            });
        }
        input
    }

    fn join(&mut self, left: Input, operator: JoinOperator, right: Input, at: Position) -> Bind<Input> {
        let (shape, constraint) = shape_of(operator)?;
        let (mut merged, mut computed) = (Vec::new(), Computed::new());
        let mut columns = side_by_side(left.columns.clone(), right.columns.clone(), at)?;
        let condition = match constraint {
            JoinConstraint::None if matches!(shape, Shape::AsOf(_)) => Scalar::literal(true),
            JoinConstraint::None => return Err(Fault::syntax("this JOIN needs ON or USING")),
            JoinConstraint::On(condition) => {
                self.within(columns.clone(), "ON", |this| this.condition(condition))
            }
            shared => {
                let mut equalities = Vec::new();
                for name in shared_names(shared, &left, &right, at)? {
                    let sides =
                        vec![scope::require(&left.columns, &name)?, scope::require(&right.columns, &name)?];
                    let typer = self.typer(name.position);
                    let mut sides = typer.unify(sides, "USING").map_err(|fault| fault.at(name.position))?;
                    equalities.push(typer.compare(Comparison::Equal, sides[0].clone(), sides[1].clone())?);
                    let mut value = match shape {
                        Shape::Full => typer.named("coalesce", sides)?,
                        Shape::Right => sides.remove(1),
                        _ => sides.remove(0),
                    };
                    if value.as_column().is_none() {
                        value = self.ledger.compute(&name.text, value, &mut computed);
                    }
                    merged.push(Visible { table: None, name: name.text, value, merged: false });
                }
                Scalar::test(Function::And, equalities)
            }
        };
        let (left, mut right) = (left.tree, right.tree);
        if !matches!(shape, Shape::Inner | Shape::Left) && reads_from(&mut right, &left) {
            return Err(Fault::invalid("only an inner or a LEFT JOIN can read its left side laterally"));
        }
        let tree = match shape {
            Shape::Inner if self.waits(&condition) => {
                self.filtered(combine(left, JoinKind::Inner, right, Vec::new()), condition)
            }
            Shape::Inner => combine(left, JoinKind::Inner, right, condition.conjuncts()),
            Shape::Left => self.outer_join(left, JoinKind::Left, right, condition, &columns)?,
            Shape::Right => self.outer_join(right, JoinKind::Left, left, condition, &columns)?,
            Shape::Full => self.outer_join(left, JoinKind::Full, right, condition, &columns)?,
            Shape::AsOf(nearest) => {
                let nearest =
                    self.within(columns.clone(), "MATCH_CONDITION", |this| this.condition(*nearest));
                self.as_of(left, right, condition.conjuncts(), &nearest)?
            }
        };
        columns
            .iter_mut()
            .for_each(|column| column.merged |= merged.iter().any(|made| made.name == column.name));
        Ok(Input { tree: tree.map(computed), columns: [merged, columns].concat(), order: Vec::new() })
    }

    fn as_of(&self, left: Tree, right: Tree, on: Vec<Scalar>, nearest: &Scalar) -> Bind<Tree> {
        let (left_columns, right_columns) = (left.columns(), right.columns());
        let refusal =
            |message: &str| if self.has_errors() { Fault::consequence() } else { Fault::invalid(message) };
        let nearest = Inequality::find(nearest, &left_columns, &right_columns)
            .ok_or_else(|| refusal("MATCH_CONDITION compares a value of each side by <, <=, > or >="))?;
        if on.iter().any(|predicate| JoinKey::find(predicate, &left_columns, &right_columns).is_none()) {
            return Err(refusal("the ON of an ASOF JOIN holds only equalities between its sides"));
        }
        Ok(Tree::AsOf { join: Box::new(Join { kind: JoinKind::Left, left, right, on }), nearest })
    }
}

fn shape_of(operator: JoinOperator) -> Bind<(Shape, JoinConstraint)> {
    let always = JoinConstraint::On(Expr::value(ast::Value::Boolean(true)));
    Ok(match operator {
        JoinOperator::CrossJoin(JoinConstraint::None) | JoinOperator::CrossApply => (Shape::Inner, always),
        JoinOperator::OuterApply => (Shape::Left, always),
        JoinOperator::Join(on) | JoinOperator::Inner(on) => (Shape::Inner, on),
        JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (Shape::Left, on),
        JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (Shape::Right, on),
        JoinOperator::FullOuter(on) => (Shape::Full, on),
        JoinOperator::AsOf { match_condition, constraint } => {
            (Shape::AsOf(Box::new(match_condition)), constraint)
        }
        _ => {
            return Err(Fault::invalid(
                "there is no such JOIN; for a SEMI or ANTI JOIN, write EXISTS or NOT EXISTS",
            ));
        }
    })
}

fn shared_names(constraint: JoinConstraint, left: &Input, right: &Input, at: Position) -> Bind<Vec<Name>> {
    if let JoinConstraint::Using(names) = constraint {
        return names.iter().map(single_name).collect();
    }
    let is_shared =
        |column: &&Visible| scope::unqualified(&right.columns).any(|other| other.name == column.name);
    let name = |column: &Visible| Name { text: column.name.clone(), quoted: true, position: at };
    Ok(scope::unqualified(&left.columns).filter(is_shared).map(name).collect())
}

fn reads_from(right: &mut Tree, left: &Tree) -> bool {
    let read = columns_of(&right.outer_references());
    !read.is_empty() && !read.is_disjoint(&left.columns())
}

/// A join, which is lateral if its right side reads its left.
pub(super) fn combine(left: Tree, kind: JoinKind, mut right: Tree, on: Vec<Scalar>) -> Tree {
    if reads_from(&mut right, &left) {
        left.lateral(kind, right, on, None)
    } else {
        left.join(kind, right, on)
    }
}

pub(super) fn side_by_side(left: Vec<Visible>, right: Vec<Visible>, at: Position) -> Bind<Vec<Visible>> {
    let mut tables = right.iter().filter_map(|column| column.table.as_ref());
    if let Some(table) = tables.find(|table| left.iter().any(|column| column.table.as_ref() == Some(table))) {
        return Err(
            Fault::invalid(format!("\"{table}\" is named twice in FROM; give one of them an alias")).at(at)
        );
    }
    Ok([left, right].concat())
}
