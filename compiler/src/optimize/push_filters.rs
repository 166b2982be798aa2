//! Pushes each predicate as far down as it may go.
//!
//! A predicate that cannot fail goes anywhere its columns do. One that can fail stops above any
//! operator that drops rows. Below a join it sends a copy that passes the rows it fails on, which
//! filters nearly as well and reports nothing.

use super::Optimizer;
use super::predicates::{factor, inline, is_null_when_padded, rejects_padding, stays_small, take_for};
use crate::scalar::Scalar;
use crate::tree::{Columns, Inequality, Join, JoinKind, Origin, Sorting, Tree, ids};

impl Optimizer<'_> {
    pub(super) fn push(&mut self, tree: Tree, mut predicates: Vec<Scalar>) -> Tree {
        match tree {
            Tree::Filter { input, predicates: own } => {
                self.push(*input, own.into_iter().flat_map(factor).chain(predicates).collect())
            }
            Tree::Map { input, computed } => {
                let (below, above) = inline(predicates, &computed, |_| true);
                self.push(*input, below).map(computed).filter(above)
            }
            Tree::Expand { input, expand } => {
                let below = take_for(&mut predicates, &input.columns());
                self.push(*input, below).expand(expand).filter(predicates)
            }
            Tree::Join(join) => self.join(*join, predicates),
            Tree::Lateral { join, guard } => self.lateral(*join, guard, predicates),
            Tree::AsOf { mut join, nearest } => {
                let below = take_for(&mut predicates, &join.left.columns());
                (join.left, join.right) = (self.push(join.left, below), self.push(join.right, Vec::new()));
                Tree::AsOf { join, nearest }.filter(predicates)
            }
            Tree::Aggregate { input, keys, calls } => {
                // Without keys there is a row even for no input, which a filter below could not remove.
                let key_ids: Columns = ids(&keys).collect();
                let on_keys = |predicate: &Scalar| {
                    !keys.is_empty() && !predicate.can_fail() && predicate.columns().is_subset(&key_ids)
                };
                let (below, above) = inline(predicates, &keys, on_keys);
                self.push(*input, below).aggregate(keys, calls).filter(above)
            }
            Tree::TopK { input, sorting, cut } => {
                let below = take_for_partitions(&mut predicates, &sorting);
                self.push(*input, below).top_k(sorting, cut).filter(predicates)
            }
            Tree::Window { input, sorting, calls } => {
                let below = take_for_partitions(&mut predicates, &sorting);
                super::rank_filter::window(self.push(*input, below), sorting, calls, predicates)
            }
            Tree::Union { columns, inputs } => {
                let place_of = |id| columns.iter().position(|column| *column == id);
                let fits = |predicate| {
                    inputs.iter().all(|(_, values)| {
                        stays_small(predicate, |id| place_of(id).map(|place| &values[place]))
                    })
                };
                let below =
                    if predicates.iter().all(fits) { std::mem::take(&mut predicates) } else { Vec::new() };
                let branch = |(input, values): (Tree, Vec<Scalar>)| {
                    let value_of = |id| place_of(id).map(|place| values[place].clone());
                    let own = below.iter().map(|predicate| predicate.clone().substituted(value_of));
                    (self.push(input, own.collect()), values)
                };
                Tree::Union { inputs: inputs.into_iter().map(branch).collect(), columns }.filter(predicates)
            }
            mut other => {
                for input in other.inputs_mut() {
                    *input = self.push(std::mem::replace(input, Tree::unit()), Vec::new());
                }
                other.filter(predicates)
            }
        }
    }

    pub(super) fn join(&mut self, mut join: Join, mut predicates: Vec<Scalar>) -> Tree {
        let tests = take_thresholds(&mut join, &mut predicates);
        let Join { kind, left, right, on } = strengthened(join, &predicates);
        let mut on: Vec<Scalar> = on.into_iter().flat_map(factor).collect();
        match kind {
            JoinKind::Inner if tests.is_empty() => self.order_joins(left.join(kind, right, on), predicates),
            JoinKind::Full => {
                self.push(left, Vec::new()).join(kind, self.push(right, Vec::new()), on).filter(predicates)
            }
            _ => {
                let (for_left, for_right) =
                    (take_for(&mut predicates, &left.columns()), take_for(&mut on, &right.columns()));
                let (left, right) = (self.push(left, for_left), self.push(right, for_right));
                let threshold = |input, test| Tree::Threshold {
                    input: Box::new(input),
                    bound: Box::new(right.clone()),
                    test,
                };
                tests.into_iter().fold(left, threshold).join(kind, right, on).filter(predicates)
            }
        }
    }
}

/// An outer join need not pad the rows that a filter above it would drop.
pub(super) fn strengthened(join: Join, predicates: &[Scalar]) -> Join {
    let is_required = |side: &Tree| {
        let columns = side.columns();
        predicates.iter().any(|predicate| rejects_padding(predicate, &columns))
    };
    if join.kind == JoinKind::Inner {
        return join;
    }
    match (join.kind == JoinKind::Left || is_required(&join.left), is_required(&join.right)) {
        (true, true) => Join { kind: JoinKind::Inner, ..join },
        (true, false) => Join { kind: JoinKind::Left, ..join },
        (false, true) => Join { kind: JoinKind::Left, left: join.right, right: join.left, on: join.on },
        (false, false) => join,
    }
}

/// Takes the comparisons with a single value, such as NOW() or an average. As a join, each change of
/// that value would visit every row. As a threshold, it visits those that it passes.
fn take_thresholds(join: &mut Join, predicates: &mut Vec<Scalar>) -> Vec<Inequality> {
    // The value's tree is copied, and nested ones would double at each level.
    const MAX_COPIED_SIZE: usize = 2000;
    if join.kind != JoinKind::Left
        || !join.on.is_empty()
        || !join.right.has_at_most_one_row()
        || join.right.size() > MAX_COPIED_SIZE
    {
        return Vec::new();
    }
    let (left, right) = (join.left.columns(), join.right.columns());
    let is_clock = matches!(join.right, Tree::Get { origin: Origin::Clock, .. });
    let test_of = |predicate: &Scalar| {
        let test =
            Inequality::find(predicate, &left, &right).filter(|test| is_clock || !test.right.can_fail());
        // With no row for a bound, a threshold passes nothing.
        test.filter(|test| join.right.has_exactly_one_row() || is_null_when_padded(&test.right, &right))
    };
    // A value that can fail must come after its guards, so all other predicates must go below.
    let is_last = predicates.iter().all(|other| test_of(other).is_some() || other.columns().is_subset(&left));
    let mut tests = Vec::new();
    predicates.retain(|predicate| {
        let test = test_of(predicate).filter(|test| is_last || !test.left.can_fail());
        test.map(|test| tests.push(test)).is_none()
    });
    tests.sort_by_key(|test| test.left.can_fail());
    tests
}

/// The predicates that keep or drop whole partitions.
fn take_for_partitions(predicates: &mut Vec<Scalar>, sorting: &Sorting) -> Vec<Scalar> {
    take_for(predicates, &sorting.partition.iter().filter_map(Scalar::as_column).collect())
}
