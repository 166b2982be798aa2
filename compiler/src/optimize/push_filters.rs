//! Pushes each predicate as far down as it may go.
//!
//! A predicate that cannot fail goes anywhere its columns do. One that can fail stops above any
//! operator that drops rows. Below a join it sends a copy that passes the rows it fails on, which
//! filters nearly as well and reports nothing.

use super::join_order::JoinGraph;
use crate::scalar::{Function, Scalar};
use crate::tree::{ColumnId, Columns, JoinKind, Tree};

/// A predicate takes in the definitions of the columns that it reads, unless it would grow past this.
const MAX_INLINED_SIZE: usize = 500;

pub(super) fn push(tree: Tree, mut predicates: Vec<Scalar>) -> Tree {
    match tree {
        Tree::Filter { input, predicates: own } => push(*input, [own, predicates].concat()),
        Tree::Map { input, computed } => {
            let (below, above) = inline(predicates, &computed, |_| true);
            push(*input, below).map(computed).filter(above)
        }
        Tree::Join { kind: JoinKind::Inner, .. } => JoinGraph::new(tree, predicates).into_tree(),
        Tree::Join { kind: JoinKind::Left, left, right, mut on } => {
            let (for_left, for_right) =
                (take_for(&mut predicates, &left.columns()), take_for(&mut on, &right.columns()));
            push(*left, for_left).join(JoinKind::Left, push(*right, for_right), on).filter(predicates)
        }
        Tree::Join { kind: JoinKind::Full, left, right, on } => {
            push(*left, Vec::new()).join(JoinKind::Full, push(*right, Vec::new()), on).filter(predicates)
        }
        Tree::Aggregate { input, keys, calls } => {
            // Without keys there is a row even for no input, which a filter below could not remove.
            let key_ids: Columns = crate::tree::ids(&keys).collect();
            let on_keys = |predicate: &Scalar| {
                !keys.is_empty() && !predicate.can_fail() && predicate.columns().is_subset(&key_ids)
            };
            let (below, above) = inline(predicates, &keys, on_keys);
            Tree::Aggregate { input: Box::new(push(*input, below)), keys, calls }.filter(above)
        }
        Tree::Union { columns, inputs } => {
            let branch = |(input, values): (Tree, Vec<Scalar>)| {
                let value_of =
                    |id| columns.iter().position(|column| *column == id).map(|index| values[index].clone());
                let own =
                    predicates.iter().map(|predicate| predicate.clone().substituted(value_of)).collect();
                (push(input, own), values)
            };
            Tree::Union { inputs: inputs.into_iter().map(branch).collect(), columns }
        }
        Tree::TopK { input, order, ties, offset, limit } => {
            Tree::TopK { input: Box::new(push(*input, Vec::new())), order, ties, offset, limit }
                .filter(predicates)
        }
        Tree::Get { .. } | Tree::Values { .. } => tree.filter(predicates),
    }
}

/// Splits predicates into those rewritten to run below `definitions`, and those that stay above.
/// A predicate that can fail stays with the others if any of them stays, since that may be its guard.
fn inline(
    predicates: Vec<Scalar>,
    definitions: &[(ColumnId, Scalar)],
    movable: impl Fn(&Scalar) -> bool,
) -> (Vec<Scalar>, Vec<Scalar>) {
    let definition = |id| definitions.iter().find(|(defined, _)| *defined == id).map(|(_, value)| value);
    let is_small = |predicate: &Scalar| {
        let mut growth = 0;
        predicate.visit(&mut |part| growth += part.as_column().and_then(definition).map_or(0, Scalar::size));
        growth == 0 || growth + predicate.size() <= MAX_INLINED_SIZE
    };
    let any_stays = !predicates.iter().all(|predicate| movable(predicate) && is_small(predicate));
    let (mut below, mut above) = (Vec::new(), Vec::new());
    for predicate in predicates {
        let inlined = (movable(&predicate) && is_small(&predicate))
            .then(|| predicate.clone().substituted(|id| definition(id).cloned()));
        match inlined {
            Some(inlined) if !(any_stays && inlined.can_fail()) => below.push(inlined),
            _ => above.push(predicate),
        }
    }
    (below, above)
}

/// The predicates for an input of a join that has these columns. Those that can fail also stay.
pub(super) fn take_for(predicates: &mut Vec<Scalar>, columns: &Columns) -> Vec<Scalar> {
    let applies = |predicate: &Scalar| predicate.columns().is_subset(columns);
    let mut taken: Vec<Scalar> =
        predicates.extract_if(.., |predicate| applies(predicate) && !predicate.can_fail()).collect();
    let lenient = |predicate: &Scalar| Scalar::test(Function::TrueOnFailure, vec![predicate.clone()]);
    taken.extend(predicates.iter().filter(|predicate| applies(predicate)).map(lenient));
    taken
}
