//! Orders a run of inner joins, so that no cross product is made where a connected order exists.
//!
//! There are no statistics for tables that are still empty. The order of FROM decides the rest.

use super::Optimizer;
use super::predicates::{factor, take_for};
use crate::scalar::Scalar;
use crate::tree::{Columns, JoinKey, JoinKind, Tree};

/// How well two inputs are tied, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tie {
    Key,
    /// It needs operators of its own for the rows that fail, so it is used only if there is no other.
    KeyThatCanFail,
    Condition,
    None,
}

/// A predicate and the columns that it reads.
type Condition = (Scalar, Columns);

impl Optimizer<'_> {
    pub(super) fn order_joins(&mut self, tree: Tree, above: Vec<Scalar>) -> Tree {
        let (mut inputs, mut predicates) = (Vec::new(), Vec::new());
        flatten(tree, &mut inputs, &mut predicates);
        predicates.extend(above);
        let filtered = |input: Tree| {
            let columns = input.columns();
            (self.push(input, take_for(&mut predicates, &columns)), columns)
        };
        let mut parts: Vec<(Tree, Columns)> = inputs.into_iter().map(filtered).collect();
        let condition = |predicate: Scalar| {
            let read = predicate.columns();
            (predicate, read)
        };
        let mut conditions: Vec<Condition> = predicates.into_iter().map(condition).collect();
        while let Some((best, first, second)) = best_pair(&parts, &conditions) {
            let ((right, right_columns), (left, left_columns)) = (parts.remove(second), parts.remove(first));
            // After the last join, nothing else could drop a row before a condition fails on it.
            let is_last = parts.is_empty();
            let belongs = |condition: &mut Condition| match tie(condition, &left_columns, &right_columns) {
                Tie::Key => true,
                Tie::KeyThatCanFail if best == Tie::KeyThatCanFail => true,
                Tie::None => false,
                _ => is_last || !condition.0.can_fail(),
            };
            let on = conditions.extract_if(.., belongs).map(|(predicate, _)| predicate).collect();
            parts.insert(first, (left.join(JoinKind::Inner, right, on), &left_columns | &right_columns));
        }
        parts.remove(0).0.filter(conditions.into_iter().map(|(predicate, _)| predicate).collect())
    }
}

fn flatten(tree: Tree, inputs: &mut Vec<Tree>, predicates: &mut Vec<Scalar>) {
    match tree {
        Tree::Join(join) if join.kind == JoinKind::Inner => {
            flatten(join.left, inputs, predicates);
            flatten(join.right, inputs, predicates);
            predicates.extend(join.on.into_iter().flat_map(factor));
        }
        other => inputs.push(other),
    }
}

/// The two parts to join next: the earliest of those that are best tied.
fn best_pair(parts: &[(Tree, Columns)], conditions: &[Condition]) -> Option<(Tie, usize, usize)> {
    let pair = |condition: &Condition| {
        let touched = (0..parts.len()).filter(|place| !parts[*place].1.is_disjoint(&condition.1));
        let touched: Vec<usize> = touched.take(2).collect();
        let &[first, second] = touched.as_slice() else { return None };
        Some((tie(condition, &parts[first].1, &parts[second].1), first, second))
    };
    conditions.iter().filter_map(pair).min().or((parts.len() > 1).then_some((Tie::None, 0, 1)))
}

fn tie((predicate, read): &Condition, left: &Columns, right: &Columns) -> Tie {
    let is_covered = read.iter().all(|id| left.contains(id) || right.contains(id));
    if !is_covered || read.is_disjoint(left) || read.is_disjoint(right) {
        return Tie::None;
    }
    match JoinKey::find(predicate, left, right) {
        Some(_) if predicate.can_fail() => Tie::KeyThatCanFail,
        Some(_) => Tie::Key,
        None => Tie::Condition,
    }
}
