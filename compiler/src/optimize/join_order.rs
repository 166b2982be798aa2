//! Orders a run of inner joins, so that no cross product is made where a connected order exists.
//!
//! There are no statistics for tables that are still empty. The order of FROM decides the rest.

use super::push_filters::{push, take_for};
use crate::scalar::Scalar;
use crate::tree::{Columns, JoinKey, JoinKind, Tree};

pub(super) struct JoinGraph {
    inputs: Vec<Tree>,
    predicates: Vec<Scalar>,
}

/// How well an input is tied to those joined so far, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tie {
    Key,
    /// Computed for every row of its side, so it is used only if there is no other.
    KeyThatCanFail,
    Condition,
    None,
}

impl JoinGraph {
    pub(super) fn new(tree: Tree, predicates: Vec<Scalar>) -> Self {
        let mut graph = Self { inputs: Vec::new(), predicates: Vec::new() };
        graph.add(tree);
        graph.predicates.extend(predicates);
        graph
    }

    fn add(&mut self, tree: Tree) {
        match tree {
            Tree::Join { kind: JoinKind::Inner, left, right, on } => {
                self.add(*left);
                self.add(*right);
                self.predicates.extend(on);
            }
            other => self.inputs.push(other),
        }
    }

    pub(super) fn into_tree(self) -> Tree {
        let Self { inputs, mut predicates } = self;
        let filtered = |input: Tree| {
            let columns = input.columns();
            (push(input, take_for(&mut predicates, &columns)), columns)
        };
        let mut inputs: Vec<(Tree, Columns)> = inputs.into_iter().map(filtered).collect();
        let (mut tree, mut joined) = inputs.remove(0);
        let best_tie = |predicates: &[Scalar], joined: &Columns, columns: &Columns| {
            predicates.iter().map(|predicate| tie(predicate, joined, columns)).min().unwrap_or(Tie::None)
        };
        while let Some((best, next)) =
            inputs.iter().map(|(_, columns)| best_tie(&predicates, &joined, columns)).zip(0..).min()
        {
            let (input, columns) = inputs.remove(next);
            let belongs = |predicate: &mut Scalar| match tie(predicate, &joined, &columns) {
                Tie::Key => true,
                Tie::KeyThatCanFail => best == Tie::KeyThatCanFail,
                Tie::Condition => !predicate.can_fail(),
                Tie::None => false,
            };
            let on = predicates.extract_if(.., belongs).collect();
            tree = tree.join(JoinKind::Inner, input, on);
            joined.extend(columns);
        }
        tree.filter(predicates)
    }
}

fn tie(predicate: &Scalar, joined: &Columns, next: &Columns) -> Tie {
    let read = predicate.columns();
    if read.is_disjoint(joined)
        || read.is_disjoint(next)
        || !read.iter().all(|id| joined.contains(id) || next.contains(id))
    {
        return Tie::None;
    }
    match JoinKey::find(predicate, joined, next) {
        Some(_) if predicate.can_fail() => Tie::KeyThatCanFail,
        Some(_) => Tie::Key,
        None => Tie::Condition,
    }
}
