//! Subqueries in expressions. Each is reduced to at most one row, for a left join to bring in.

use arrow::datatypes::DataType;
use sqlparser::ast::{self, BinaryOperator, Expr};
use tidemill_api::Position;

use super::{Bind, Binder, Bound, lenient, null};
use crate::fault::Fault;
use crate::plan::{Aggregate, AggregateFunction};
use crate::scalar::{Cause, Comparison, Function, Scalar, Site};
use crate::tree::{Calls, Computed, Tree};
use crate::typing::{AggregateCall, Operation, Typer};

pub(super) fn quantified(operator: &BinaryOperator) -> Bind<Comparison> {
    let comparison = super::calls::comparison(operator).filter(|comparison| opposite(*comparison).is_some());
    comparison.ok_or_else(|| Fault::unsupported(format!("{operator} with ANY or ALL of a subquery")))
}

fn opposite(comparison: Comparison) -> Option<Comparison> {
    use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
    let pairs = [(Equal, NotEqual), (Less, GreaterOrEqual), (Greater, LessOrEqual)];
    pairs.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]).find(|(a, _)| *a == comparison).map(|(_, b)| b)
}

fn is_true(value: Scalar) -> Scalar {
    Scalar::test(Function::Compare(Comparison::NotDistinct), vec![value, Scalar::literal(true)])
}

fn is_present(value: Scalar) -> Scalar {
    value.is_null().negated()
}

/// True if `found`, else NULL if `unsure`, else false.
fn verdict(found: Scalar, unsure: Scalar) -> Scalar {
    let unknown = Scalar::test(Function::And, vec![unsure, Scalar::null(&DataType::Boolean)]);
    Scalar::test(Function::Or, vec![found, unknown])
}

impl Binder<'_> {
    fn subquery(&mut self, query: ast::Query, width: usize) -> Bind<Bound> {
        let bound = self.query(query)?;
        match bound.outputs.len() {
            found if found == width => Ok(self.held(bound)),
            found => Err(Fault::invalid(format!("the subquery has {found} columns, where it needs {width}"))),
        }
    }

    /// One row if `tree` has any, and a column of it that is true.
    pub(super) fn summarize(&mut self, tree: Tree, mut keys: Computed, calls: Calls) -> (Tree, Scalar) {
        let exists = self.ledger.compute("exists", Scalar::literal(true), &mut keys);
        (tree.aggregate(keys, calls), exists)
    }

    pub(super) fn maintain(
        &mut self,
        function: AggregateFunction,
        argument: Option<Scalar>,
        calls: &mut Calls,
    ) -> Scalar {
        let data_type = match (&function, &argument) {
            (AggregateFunction::Count, _) | (_, None) => DataType::Int64,
            (_, Some(argument)) => argument.data_type.clone(),
        };
        let (id, column) = self.ledger.column(&function.to_string(), &data_type);
        let arguments = argument.into_iter().collect();
        calls
            .push((id, Aggregate { function, arguments, distinct: false, data_type, site: Site::default() }));
        column
    }

    /// The values of its only row, or NULLs if it has none.
    pub(super) fn only_row(&mut self, query: ast::Query, width: usize, at: Position) -> Bind<Vec<Scalar>> {
        let bound = self.subquery(query, width)?;
        let values = bound.values();
        if bound.tree.has_at_most_one_row() {
            self.lift(bound.tree, Vec::new());
            return Ok(values);
        }
        let (typer, mut calls) = (self.typer(at), Calls::new());
        let count = self.maintain(AggregateFunction::Count, None, &mut calls);
        let has_several = typer.compare(Comparison::Greater, count, Scalar::literal(1))?;
        // Raised in the outer row, which the error then shows and a guard protects.
        let fail = Function::Fail {
            cause: Cause::TooManyRows,
            message: "a subquery used as a value gave more than one row",
        };
        let checked = |value| {
            let value = self.maintain(AggregateFunction::Min, Some(value), &mut calls);
            let fail = Scalar::call(fail.clone(), Vec::new(), value.data_type.clone(), typer.site);
            typer.choose(vec![has_several.clone(), fail, value])
        };
        let values = values.into_iter().map(checked).collect();
        let (tree, _) = self.summarize(bound.tree, Vec::new(), calls);
        self.lift(tree, Vec::new());
        values
    }

    /// `(a, b) < (SELECT x, y ...)`.
    pub(super) fn compare_with_row(
        &mut self,
        row: Vec<Expr>,
        comparison: Comparison,
        query: ast::Query,
        at: Position,
    ) -> Bind<Scalar> {
        let mut values = self.scalars(row);
        values.extend(self.only_row(query, values.len(), at)?);
        self.typer(at).apply(&Operation::CompareRows(comparison), values)
    }

    pub(super) fn exists(&mut self, query: ast::Query) -> Bind<Scalar> {
        let tree = self.query(query)?.tree;
        let (tree, exists) = self.summarize(tree, Vec::new(), Vec::new());
        self.lift(tree, Vec::new());
        Ok(is_present(exists))
    }

    /// `ARRAY(subquery)` or `MAP(subquery)`.
    pub(super) fn collect(&mut self, name: &str, query: ast::Query, at: Position) -> Bind<Scalar> {
        let mut bound = self.query(query)?;
        bound.settle_nulls();
        let (typer, mut values, mut calls) = (self.typer(at), bound.values(), Calls::new());
        let mut order = bound.order;
        order.extend(
            values.iter().map(|value| (value.clone().canonical(), crate::plan::SortOrder::ASCENDING)),
        );
        match (name, values.len()) {
            ("array", 1) | ("map", 2) => {}
            ("array", 2..) => values = vec![typer.named("row", values)?],
            _ => return Err(Fault::invalid("the subquery of ARRAY needs a column, and that of MAP two")),
        }
        let mut arrays = Vec::new();
        for value in values {
            let call = AggregateCall { order: order.clone(), ..AggregateCall::new("array_agg", vec![value]) };
            let array = typer.aggregate(call, &mut |aggregate| {
                let (id, column) = self.ledger.column(name, &aggregate.data_type);
                calls.push((id, aggregate));
                column
            })?;
            let empty = typer.convert(typer.named("array", Vec::new())?, &array.data_type)?;
            arrays.push(typer.named("coalesce", vec![array, empty])?);
        }
        let (tree, _) = self.summarize(bound.tree, Vec::new(), calls);
        self.lift(tree, Vec::new());
        if name == "map" { typer.named("map_from_arrays", arrays) } else { Ok(arrays.remove(0)) }
    }

    pub(super) fn all(
        &mut self,
        left: Expr,
        comparison: Comparison,
        query: ast::Query,
        at: Position,
    ) -> Bind<Scalar> {
        Ok(self.any(left, opposite(comparison).unwrap_or(comparison), query, at)?.negated())
    }

    pub(super) fn any(
        &mut self,
        left: Expr,
        comparison: Comparison,
        query: ast::Query,
        at: Position,
    ) -> Bind<Scalar> {
        let needles = match left {
            Expr::Tuple(values) => self.scalars(values),
            other => vec![self.scalar(other)],
        };
        if needles.len() > 1 && needles.iter().any(|needle| self.waits(needle)) {
            return Err(Fault::unsupported("a subquery or NOW() in a row before IN, ANY or ALL"));
        }
        let (bound, typer) = (self.subquery(query, needles.len())?, self.typer(at));
        let (mut left, mut right) = (Vec::new(), Vec::new());
        for (needle, value) in needles.iter().zip(bound.values()) {
            let test = typer.compare(Comparison::Equal, needle.clone(), value)?;
            let Some((Function::Compare(_), [needle, value])) = test.as_call() else {
                return Err(Fault::unsupported("comparing values of this type with a subquery"));
            };
            // A join computes its key for every row. The failure is raised below, where guards apply.
            left.push(lenient(needle.clone()));
            right.push(value.clone());
        }
        let result = match (comparison, needles.len()) {
            (Comparison::Equal, _) => self.membership(bound.tree, left, right, typer)?,
            (_, 1) => self.beyond_extreme(bound.tree, left.remove(0), comparison, right.remove(0), typer)?,
            _ => {
                let test = typer.apply(&Operation::CompareRows(comparison), [left, right].concat())?;
                self.for_some_row(bound.tree, test, typer)?
            }
        };
        let mut fallible = needles.into_iter().filter(Scalar::can_fail);
        fallible
            .try_fold(result, |result, needle| typer.choose(vec![needle.is_null(), result.clone(), result]))
    }

    fn membership(
        &mut self,
        tree: Tree,
        needles: Vec<Scalar>,
        mut values: Vec<Scalar>,
        typer: Typer,
    ) -> Bind<Scalar> {
        let equalities = |values: Vec<Scalar>| -> Vec<Scalar> {
            let equal = |(a, b)| Scalar::test(Function::Compare(Comparison::Equal), vec![a, b]);
            needles.iter().cloned().zip(values).map(equal).collect()
        };
        let mut keys = Computed::new();
        let distinct =
            values.iter().map(|value| self.ledger.compute("value", value.clone(), &mut keys)).collect();
        let (matches, found) = self.summarize(tree.clone(), keys, Vec::new());
        self.lift(matches, equalities(distinct));

        let mut tree = tree;
        tree.renew(&mut self.ledger, values.iter_mut());
        self.grow(tree.size())?;
        let unsure = if let ([needle], [value]) = (needles.as_slice(), values.as_slice()) {
            let (tree, has_null) = self.with_null_flag(tree, value, Calls::new(), typer)?;
            self.lift(tree, Vec::new());
            let is_needle_unknown =
                Scalar::test(Function::And, vec![is_present(has_null.clone()), needle.clone().is_null()]);
            Scalar::test(Function::Or, vec![is_true(has_null), is_needle_unknown])
        } else {
            let undecided = tree.filter(vec![Scalar::test(Function::And, equalities(values)).is_null()]);
            let (tree, exists) = self.summarize(undecided, Vec::new(), Vec::new());
            self.lift(tree, Vec::new());
            is_present(exists)
        };
        Ok(verdict(is_present(found), unsure))
    }

    /// Tries `test` on every pair of an outer row and a row of `tree`.
    fn for_some_row(&mut self, tree: Tree, test: Scalar, typer: Typer) -> Bind<Scalar> {
        let mut calls = Calls::new();
        let found = self.maintain(AggregateFunction::Max, Some(test.clone()), &mut calls);
        let (tree, has_null) = self.with_null_flag(tree, &test, calls, typer)?;
        self.lift(tree, Vec::new());
        Ok(verdict(is_true(found), is_true(has_null)))
    }

    /// An inequality holds for some value if it holds for the least or for the greatest.
    fn beyond_extreme(
        &mut self,
        tree: Tree,
        needle: Scalar,
        comparison: Comparison,
        value: Scalar,
        typer: Typer,
    ) -> Bind<Scalar> {
        let extremes = match comparison {
            Comparison::Less | Comparison::LessOrEqual => vec![AggregateFunction::Max],
            Comparison::Greater | Comparison::GreaterOrEqual => vec![AggregateFunction::Min],
            _ => vec![AggregateFunction::Min, AggregateFunction::Max],
        };
        let mut calls = Calls::new();
        let holds = |function| {
            let extreme = self.maintain(function, Some(value.clone()), &mut calls);
            let test = Scalar::test(Function::Compare(comparison), vec![needle.clone(), extreme.clone()]);
            Scalar::test(Function::And, vec![is_present(extreme), test])
        };
        let found = Scalar::test(Function::Or, extremes.into_iter().map(holds).collect());
        let (tree, has_null) = self.with_null_flag(tree, &value, calls, typer)?;
        self.lift(tree, Vec::new());
        Ok(verdict(found, is_true(has_null)))
    }

    /// The flag seldom changes, unlike the counts behind it, so the join seldom has work to do.
    fn with_null_flag(
        &mut self,
        tree: Tree,
        value: &Scalar,
        mut calls: Calls,
        typer: Typer,
    ) -> Bind<(Tree, Scalar)> {
        let if_null = typer.choose(vec![value.clone().is_null(), Scalar::literal(true), null()])?;
        let (nulls, mut computed) =
            (self.maintain(AggregateFunction::Count, Some(if_null), &mut calls), Computed::new());
        let has_null = typer.compare(Comparison::Greater, nulls, Scalar::literal(0))?;
        let has_null = self.ledger.compute("has_null", has_null, &mut computed);
        Ok((self.summarize(tree, Vec::new(), calls).0.map(computed), has_null))
    }
}
