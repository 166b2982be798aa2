//! Turns a subquery that runs once for each outer row into one that runs once.
//!
//! The *domain* is the distinct values of the outer columns that the subquery reads. It is joined in
//! at the bottom, and carried up through every operator as an extra key. The result then holds the
//! subquery's rows for each value of the domain, and joins back on it. This works for any correlation.

use super::Optimizer;
use super::predicates::take_for;
use super::push_filters::strengthened;
use crate::plan::AggregateFunction;
use crate::scalar::{Comparison, Function, Scalar, Site};
use crate::tree::{
    Branch, Calls, ColumnId, Columns, Computed, Join, JoinKey, JoinKind, Ledger, Origin, Tree, columns_of,
};

impl Optimizer<'_> {
    pub(super) fn lateral(
        &mut self,
        mut join: Join,
        guard: Option<Scalar>,
        mut predicates: Vec<Scalar>,
    ) -> Tree {
        let (mut outer, can_fail) = (join.right.outer_references(), join.right.can_fail());
        let guard = guard.filter(|_| can_fail);
        if outer.is_empty() && guard.is_none() {
            return self.join(join, predicates);
        }
        if guard.is_none()
            && is_rowwise(&join.right, join.kind == JoinKind::Inner)
            && (join.kind == JoinKind::Inner || join.on.is_empty())
        {
            let mut source = &mut join.right;
            while !source.inputs().is_empty() {
                source = source.inputs_mut().remove(0);
            }
            *source = join.left;
            return self.push(join.right.filter(join.on), predicates);
        }
        let correlated = outer.len();
        // A domain of no columns could not say whether any row passes the guard.
        outer.extend(outer.is_empty().then(|| Scalar::literal(true)));
        let slot = self.ledger.slot();
        let mut domain = Domain {
            ledger: self.ledger,
            slot,
            outer: &outer,
            can_fail,
            is_guarded: guard.is_some(),
            loops: Vec::new(),
        };
        let (right, copies) = domain.carry(join.right);
        join.right = right;
        join.on.extend(equalities(&outer[..correlated], &copies));
        if !join.right.reads(Origin::Slot(slot)) {
            return self.join(join, predicates);
        }
        let mut join = Box::new(strengthened(join, &predicates));
        let for_left = take_for(&mut predicates, &join.left.columns());
        (join.left, join.right) = (self.push(join.left, for_left), self.push(join.right, Vec::new()));
        Tree::Decorrelated { join, guard, slot, values: outer }.filter(predicates)
    }
}

/// Whether it is computed from the outer row alone, and so can run on the outer rows with no join.
fn is_rowwise(tree: &Tree, may_drop_rows: bool) -> bool {
    match tree {
        Tree::Values { columns, rows } => columns.is_empty() && rows.len() == 1,
        Tree::Map { input, .. } => is_rowwise(input, may_drop_rows),
        Tree::Filter { input, .. } | Tree::Expand { input, .. } => may_drop_rows && is_rowwise(input, true),
        _ => false,
    }
}

struct Domain<'a> {
    ledger: &'a mut Ledger,
    slot: usize,
    outer: &'a [Scalar],
    /// Whether the subquery has to keep to the domain's values, since others might raise an error.
    can_fail: bool,
    /// Whether even its uncorrelated parts must wait for a row that needs them.
    is_guarded: bool,
    /// The slots of the recursions that carry the domain.
    loops: Vec<usize>,
}

/// A tree, and its copies of the domain's columns.
type Carried = (Tree, Vec<Scalar>);

fn equalities(left: &[Scalar], right: &[Scalar]) -> impl Iterator<Item = Scalar> {
    let equal = |(a, b): (&Scalar, &Scalar)| {
        Scalar::test(Function::Compare(Comparison::NotDistinct), vec![a.clone(), b.clone()])
    };
    left.iter().zip(right).map(equal)
}

impl Domain<'_> {
    fn new_columns(&mut self) -> (Vec<ColumnId>, Vec<Scalar>) {
        self.outer.iter().map(|value| self.ledger.column_like(value)).unzip()
    }

    fn read(&mut self) -> Carried {
        let (columns, copies) = self.new_columns();
        (Tree::Get { origin: Origin::Slot(self.slot), columns }, copies)
    }

    fn depends(&self, tree: &mut Tree) -> bool {
        // A recursion that needs nothing from outside runs once, by itself.
        let is_guarded = self.is_guarded && !matches!(tree, Tree::Recursive { .. });
        !tree.outer_references().is_empty()
            || self.loops.iter().any(|slot| tree.reads(Origin::Slot(*slot)))
            || (is_guarded && tree.can_fail())
    }

    fn localize(&self, scalar: &mut Scalar, copies: &[Scalar]) {
        let copy_of = |id| self.outer.iter().position(|outer| outer.as_column() == Some(id));
        scalar.rewrite(&mut |part| {
            if let Some(place) = part.as_column().and_then(copy_of) {
                *part = copies[place].clone();
            }
        });
    }

    /// Makes the top operator read the copies in place of the outer columns.
    fn localized(&self, mut tree: Tree, copies: Vec<Scalar>) -> Carried {
        tree.scalars_mut().into_iter().for_each(|scalar| self.localize(scalar, &copies));
        (tree, copies)
    }

    fn carry(&mut self, mut tree: Tree) -> Carried {
        // A nested subquery should run only for the rows that the enclosing one keeps.
        if !self.depends(&mut tree) && !matches!(tree, Tree::Lateral { .. }) {
            let (domain, copies) = self.read();
            let is_unit = tree.has_exactly_one_row() && tree.columns().is_empty();
            return (if is_unit { domain } else { domain.join(JoinKind::Inner, tree, Vec::new()) }, copies);
        }
        match tree {
            Tree::Get { origin, columns } => {
                let (added, copies) = self.new_columns();
                (Tree::Get { origin, columns: [columns, added].concat() }, copies)
            }
            Tree::Values { columns, rows } => {
                self.union(columns, rows.into_iter().map(|row| (Tree::unit(), row)).collect())
            }
            Tree::Union { columns, inputs } => self.union(columns, inputs),
            Tree::Recursive { columns, inputs, slot, distinct, site } => {
                self.loops.push(slot);
                let ((added, copies), inputs) = (self.new_columns(), self.branches(inputs));
                (Tree::Recursive { columns: [columns, added].concat(), inputs, slot, distinct, site }, copies)
            }
            Tree::Filter { input, predicates } => self.filter(*input, predicates),
            Tree::Join(join) if join.kind == JoinKind::Inner && !join.on.is_empty() => {
                self.filter(join.left.join(JoinKind::Inner, join.right, Vec::new()), join.on)
            }
            Tree::Join(join) => self.join(*join, Tree::Join),
            Tree::AsOf { join, nearest } => self.join(*join, |join| Tree::AsOf { join, nearest }),
            Tree::Lateral { mut join, guard } => {
                let copies;
                (join.left, copies) = self.carry(join.left);
                join.right.for_each_scalar(|scalar| self.localize(scalar, &copies));
                let guard = guard.or(self.is_guarded.then(|| Scalar::literal(true)));
                self.localized(Tree::Lateral { join, guard }, copies)
            }
            Tree::Aggregate { input, keys, calls } => self.aggregate(*input, keys, calls),
            mut unary => {
                let input = unary.inputs_mut().remove(0);
                let copies;
                (*input, copies) = self.carry(std::mem::replace(input, Tree::unit()));
                if let Tree::TopK { sorting, .. } | Tree::Window { sorting, .. } = &mut unary {
                    sorting.partition.extend(copies.clone());
                }
                self.localized(unary, copies)
            }
        }
    }

    /// Where each outer column is equated to an inner value, that value serves as its copy. The result
    /// then has rows for values outside the domain too, which the join back drops.
    fn filter(&mut self, mut input: Tree, predicates: Vec<Scalar>) -> Carried {
        let (outer_ids, inner_ids): (Columns, _) = (columns_of(self.outer), input.columns());
        let equal_to = |outer: &Scalar| {
            let keys =
                predicates.iter().filter_map(|predicate| JoinKey::find(predicate, &outer_ids, &inner_ids));
            keys.into_iter().find(|key| key.left.as_column() == outer.as_column()).map(|key| key.right)
        };
        let values: Option<Vec<Scalar>> = self.outer.iter().map(equal_to).collect();
        let (input, copies) = match values.filter(|_| !self.can_fail && !self.depends(&mut input)) {
            Some(values) => {
                let (ids, copies) = self.new_columns();
                (input.map(ids.into_iter().zip(values).collect()), copies)
            }
            None => self.carry(input),
        };
        self.localized(input.filter(predicates), copies)
    }

    fn branches(&mut self, inputs: Vec<Branch>) -> Vec<Branch> {
        let branch = |(input, mut values): Branch| {
            let (input, copies) = self.carry(input);
            values.iter_mut().for_each(|value| self.localize(value, &copies));
            (input, [values, copies].concat())
        };
        inputs.into_iter().map(branch).collect()
    }

    fn union(&mut self, columns: Vec<ColumnId>, inputs: Vec<Branch>) -> Carried {
        let (added, copies) = self.new_columns();
        (Tree::Union { columns: [columns, added].concat(), inputs: self.branches(inputs) }, copies)
    }

    fn join(&mut self, mut join: Join, build: impl FnOnce(Box<Join>) -> Tree) -> Carried {
        if join.kind == JoinKind::Inner && !self.depends(&mut join.left) {
            std::mem::swap(&mut join.left, &mut join.right);
        }
        let (left, right);
        (join.left, left) = self.carry(join.left);
        if join.kind != JoinKind::Full && !self.depends(&mut join.right) {
            return self.localized(build(Box::new(join)), left);
        }
        (join.right, right) = self.carry(join.right);
        join.on.extend(equalities(&left, &right));
        let is_full = join.kind == JoinKind::Full;
        let mut tree = build(Box::new(join));
        if let Tree::AsOf { nearest, .. } = &mut tree {
            self.localize(&mut nearest.right, &right);
        }
        let (tree, left) = self.localized(tree, left);
        if !is_full {
            return (tree, left);
        }
        let (ids, copies) = self.new_columns();
        let either = left.into_iter().zip(right).map(|(left, right)| coalesce(left, right));
        (tree.map(ids.into_iter().zip(either).collect()), copies)
    }

    fn aggregate(&mut self, input: Tree, mut keys: Computed, mut calls: Calls) -> Carried {
        let ((input, below), (ids, copies)) = (self.carry(input), self.new_columns());
        let is_global = keys.is_empty();
        keys.extend(ids.into_iter().zip(below.clone()));
        if !is_global {
            return (self.localized(input.aggregate(keys, calls), below).0, copies);
        }
        // A value of the domain that has no rows still has a result, in which counts are 0.
        let mut counts = Vec::new();
        for (id, call) in calls.iter_mut().filter(|(_, call)| call.function == AggregateFunction::Count) {
            let (inner, count) = self.ledger.column("count", &call.data_type);
            counts.push((std::mem::replace(id, inner), coalesce(count, Scalar::literal(0i64))));
        }
        let ((domain, all), (groups, _)) = (self.read(), self.localized(input.aggregate(keys, calls), below));
        let on = equalities(&all, &copies).collect();
        (domain.join(JoinKind::Left, groups, on).map(counts), all)
    }
}

fn coalesce(first: Scalar, second: Scalar) -> Scalar {
    let data_type = first.data_type.clone();
    if data_type.is_null() {
        return first;
    }
    Scalar::call(Function::Coalesce, vec![first, second], data_type, Site::default())
}
