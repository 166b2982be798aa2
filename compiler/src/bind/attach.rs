//! Joins to a tree the subqueries that some expressions read, and the clock.
//!
//! A subquery in a branch of CASE, or after an operand of AND or OR, is given the condition under
//! which a row reaches it. It then raises no error for the sake of other rows.

use datafusion_common::ScalarValue;

use super::{Binder, lenient};
use crate::scalar::{Comparison, Function, Scalar};
use crate::tree::{ColumnId, Columns, JoinKey, JoinKind, Origin, Tree, columns_of};
use crate::value::TIMESTAMP;

/// It has at most one row for each row of the enclosing query that meets `on`.
pub(super) struct Subquery {
    pub(super) tree: Tree,
    pub(super) on: Vec<Scalar>,
    columns: Columns,
    /// Whether an alias may read it from another clause, where other guards apply.
    is_shared: bool,
}

impl Binder<'_> {
    pub(super) fn lift(&mut self, tree: Tree, on: Vec<Scalar>) {
        self.subqueries.push(Subquery { columns: tree.columns(), tree, on, is_shared: false });
    }

    pub(super) fn is_unattached(&self, id: ColumnId) -> bool {
        id == self.now || self.subqueries.iter().any(|subquery| subquery.columns.contains(&id))
    }

    pub(super) fn waits(&self, scalar: &Scalar) -> bool {
        scalar.columns().into_iter().any(|id| self.is_unattached(id))
    }

    pub(super) fn share_subqueries(&mut self, value: &Scalar) {
        let read = value.columns();
        self.subqueries.iter_mut().for_each(|subquery| subquery.is_shared |= subquery.is_read_by(&read));
    }

    /// The rows of `tree` for which `condition` is true.
    pub(super) fn filtered(&mut self, tree: Tree, condition: Scalar) -> Tree {
        let mut predicates = where_true(condition).conjuncts();
        // Above a subquery, an equality that can fail would be no key for the join below.
        let is_key = |predicate: &mut Scalar| predicate.can_fail() && is_join_key(predicate, &tree);
        let keys = predicates.extract_if(.., is_key).collect();
        let mut rest = Scalar::test(Function::And, predicates);
        self.attach(tree.filter(keys), [&mut rest]).filter(rest.conjuncts())
    }

    pub(super) fn attach<'s>(
        &mut self,
        mut tree: Tree,
        scalars: impl IntoIterator<Item = &'s mut Scalar>,
    ) -> Tree {
        let mut scalars: Vec<&mut Scalar> = scalars.into_iter().collect();
        if !scalars.iter().any(|scalar| self.waits(scalar)) {
            return tree;
        }
        // The clock comes last, where a filter on it can be a threshold, unless it may be a guard.
        let read = columns_of(scalars.iter().map(|scalar| &**scalar));
        if self.subqueries.iter_mut().any(|subquery| subquery.is_read_by(&read) && subquery.tree.can_fail()) {
            tree = self.attach_clock(tree, &mut scalars);
        }
        let mut uses = Vec::new();
        scalars.iter().for_each(|scalar| self.find_uses(scalar, &mut Vec::new(), &mut uses));
        for (id, _) in &uses {
            let Some(place) = self.subqueries.iter().position(|subquery| subquery.columns.contains(id))
            else {
                continue;
            };
            let Subquery { tree: right, mut on, columns, is_shared } = self.subqueries.remove(place);
            let guards = uses.iter().filter(|(id, _)| columns.contains(id)).map(|(_, guards)| {
                Scalar::test(
                    Function::And,
                    guards.iter().filter(|guard| self.is_ready(guard, &columns)).cloned().collect(),
                )
            });
            let guards: Vec<Scalar> = guards.collect();
            let is_guarded = !is_shared && !guards.iter().any(|guard| guard.clone().conjuncts().is_empty());
            let guard = is_guarded.then(|| Scalar::test(Function::Or, guards));
            tree = self.attach(tree, &mut on).lateral(JoinKind::Left, right, on, guard);
        }
        self.attach_clock(tree, &mut scalars)
    }

    fn attach_clock(&mut self, tree: Tree, scalars: &mut [&mut Scalar]) -> Tree {
        if !scalars.iter().any(|scalar| scalar.columns().contains(&self.now)) {
            return tree;
        }
        let (id, now) = self.ledger.column("now", &TIMESTAMP);
        for scalar in scalars {
            **scalar = scalar.clone().substituted(|id| (id == self.now).then(|| now.clone()));
        }
        tree.lateral(JoinKind::Left, Tree::Get { origin: Origin::Clock, columns: vec![id] }, Vec::new(), None)
    }

    fn is_ready(&self, guard: &Scalar, guarded: &Columns) -> bool {
        !self.waits(guard) && guard.columns().is_disjoint(guarded)
    }

    /// Lists each unattached column, with the conditions that all hold where it is read.
    fn find_uses(&self, scalar: &Scalar, guards: &mut Vec<Scalar>, uses: &mut Vec<(ColumnId, Vec<Scalar>)>) {
        if !self.waits(scalar) {
            return;
        }
        let Some((function, arguments)) = scalar.as_call() else {
            let subquery = self.subqueries.iter().find(|subquery| subquery.is_read_by(&scalar.columns()));
            // The value before IN, which its condition reads, may hold subqueries too.
            let conditions = subquery.iter().flat_map(|subquery| &subquery.on).filter_map(Scalar::as_call);
            conditions.for_each(|(_, operands)| self.find_uses(&operands[0], guards, uses));
            return uses.extend(scalar.as_column().map(|id| (id, guards.clone())));
        };
        let is_not = |value: &Scalar, truth: bool| {
            Scalar::test(
                Function::Compare(Comparison::Distinct),
                vec![lenient(value.clone()), Scalar::literal(truth)],
            )
        };
        for (place, argument) in arguments.iter().enumerate().filter(|(_, argument)| self.waits(argument)) {
            let (outer, before) = (guards.len(), &arguments[..place]);
            match function {
                Function::And | Function::Or => {
                    let others = before.iter().chain(&arguments[place + 1..]);
                    guards.extend(others.map(|other| is_not(other, matches!(function, Function::Or))));
                }
                Function::Case => {
                    let passed = before.chunks_exact(2);
                    guards.extend(passed.remainder().iter().cloned().map(lenient));
                    guards.extend(passed.map(|branch| is_not(&branch[0], true)));
                }
                Function::Coalesce => {
                    guards.extend(before.iter().map(|other| lenient(other.clone()).is_null()))
                }
                _ => {}
            }
            self.find_uses(argument, guards, uses);
            guards.truncate(outer);
        }
    }
}

impl Subquery {
    pub(super) fn is_read_by(&self, read: &Columns) -> bool {
        !self.columns.is_disjoint(read)
    }
}

fn is_join_key(predicate: &Scalar, tree: &Tree) -> bool {
    let Tree::Join(join) = tree else { return false };
    JoinKey::find(predicate, &join.left.columns(), &join.right.columns()).is_some()
        || [&join.left, &join.right].into_iter().any(|side| is_join_key(predicate, side))
}

/// Drops the alternatives that can only be NULL or false. IN then needs no count of NULLs.
fn where_true(condition: Scalar) -> Scalar {
    let is_never_true = |operand: &Scalar| {
        let parts = operand.clone().conjuncts();
        !operand.can_fail() && parts.iter().any(|part| part.as_literal().is_some_and(ScalarValue::is_null))
    };
    match condition.as_call() {
        Some((Function::And, operands)) => {
            Scalar::test(Function::And, operands.iter().cloned().map(where_true).collect())
        }
        Some((Function::Or, operands)) => {
            let kept = operands.iter().filter(|operand| !is_never_true(operand)).cloned().map(where_true);
            <[Scalar; 1]>::try_from(kept.collect::<Vec<_>>())
                .map_or_else(|kept| Scalar::test(Function::Or, kept), |[only]| only)
        }
        _ => condition,
    }
}
