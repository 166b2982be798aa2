//! Which rows of one side of a join the other side's changes can still match.
//!
//! Those changes are at or above their lines. So a row is out of their reach once a line has passed
//! its key, or once a condition such as `a.time >= b.time - INTERVAL '1' HOUR` can no longer hold.

use super::monotone::{Lines, is_dated, is_fixed, rising_column};
use crate::plan::{NodeId, Operator};
use crate::scalar::{Arithmetic, Comparison, Function, Scalar, Site};

impl Lines<'_> {
    /// The line of a column of a join's pairs, of those that pass `predicates`.
    pub(super) fn paired(&mut self, join: NodeId, column: usize, predicates: &[Scalar]) -> Option<NodeId> {
        let (side, place) = self.source(join, column)?;
        let own = self.of(self.graph.plan[join].inputs[side], place)?;
        let reach = self.reach(join, side, place, predicates)?;
        Some(self.least(vec![own, reach]))
    }

    /// A line such that no later change to the other side makes a pair that passes `predicates` with
    /// a row of `side` whose column at `place` is below it.
    pub(super) fn reach(
        &mut self,
        join: NodeId,
        side: usize,
        place: usize,
        predicates: &[Scalar],
    ) -> Option<NodeId> {
        let other = self.graph.plan[join].inputs[1 - side];
        let is_key =
            matches!(self.graph.plan[other].operator, Operator::Arrange { key_len } if place < key_len);
        if let Some(line) = is_key.then(|| self.of(other, place)).flatten() {
            return Some(line);
        }
        // A pair that one predicate rejects fails in no other, so forgetting it loses no error.
        predicates.iter().filter_map(lower_bound).find_map(|(greater, lesser)| {
            let (column, bound) = solve(greater, lesser.clone())?;
            let (from, other_place) = self.source(join, rising_column(lesser)?)?;
            if from == side || self.source(join, column)? != (side, place) {
                return None;
            }
            let line = self.of(other, other_place)?;
            Some(self.apply(&bound, line))
        })
    }

    /// The side that a column of a join comes from, and its place there.
    fn source(&self, join: NodeId, column: usize) -> Option<(usize, usize)> {
        let Operator::Join { output } = &self.graph.plan[join].operator else { return None };
        let left_width = self.graph.plan[self.graph.plan[join].inputs[0]].fields.len();
        Some(output[column].checked_sub(left_width).map_or((0, output[column]), |place| (1, place)))
    }
}

/// The two values, if a predicate says that one is at least the other.
pub(super) fn lower_bound(predicate: &Scalar) -> Option<(&Scalar, &Scalar)> {
    match predicate.as_call() {
        Some((Function::Compare(Comparison::Greater | Comparison::GreaterOrEqual), [a, b])) => Some((a, b)),
        Some((Function::Compare(Comparison::Less | Comparison::LessOrEqual), [a, b])) => Some((b, a)),
        _ => None,
    }
}

/// Turns `value >= bound` into a column, and a value that the column must then reach.
fn solve(value: &Scalar, bound: Scalar) -> Option<(usize, Scalar)> {
    if !(is_dated(&value.data_type) || value.data_type.is_integer()) || value.data_type != bound.data_type {
        return None;
    }
    let Some((function, arguments)) = value.as_call() else { return Some((value.as_column()?, bound)) };
    let (inner, function, arguments) = match (function, arguments) {
        (Function::Cast, [inner]) => (inner, Function::Cast, vec![bound]),
        (&Function::Arithmetic { operator, finite }, [inner, by])
            if is_fixed(by) && inner.data_type == value.data_type =>
        {
            let operator = match operator {
                Arithmetic::Add => Arithmetic::Subtract,
                Arithmetic::Subtract => Arithmetic::Add,
                _ => return None,
            };
            (inner, Function::Arithmetic { operator, finite }, vec![bound, by.clone()])
        }
        _ => return None,
    };
    if is_dated(&inner.data_type) != is_dated(&value.data_type) {
        return None;
    }
    solve(inner, Scalar::call(function, arguments, inner.data_type.clone(), Site::default()))
}
