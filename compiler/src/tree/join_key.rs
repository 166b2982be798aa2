//! Comparisons between the two sides of a join.

use super::Columns;
use crate::plan::Side;
use crate::scalar::{Comparison, Function, Scalar};

pub(crate) struct JoinKey {
    pub(crate) left: Scalar,
    pub(crate) right: Scalar,
    pub(crate) matches_null: bool,
}

/// `left` lies on this `side` of `right`.
#[derive(Clone, Debug)]
pub(crate) struct Inequality {
    pub(crate) left: Scalar,
    pub(crate) side: Side,
    pub(crate) right: Scalar,
}

/// The comparison, its left side's operand and its right side's, and whether those were swapped.
fn split(predicate: &Scalar, left: &Columns, right: &Columns) -> Option<(Comparison, Scalar, Scalar, bool)> {
    let (Function::Compare(comparison), [a, b]) = predicate.as_call()? else { return None };
    let reads_only = |scalar: &Scalar, side: &Columns| {
        let read = scalar.columns();
        !read.is_empty() && read.is_subset(side)
    };
    let mut orders = [(a, b, false), (b, a, true)].into_iter();
    let (a, b, swapped) = orders.find(|(a, b, _)| reads_only(a, left) && reads_only(b, right))?;
    Some((*comparison, a.clone(), b.clone(), swapped))
}

impl JoinKey {
    pub(crate) fn condition(&self) -> Scalar {
        let comparison = if self.matches_null { Comparison::NotDistinct } else { Comparison::Equal };
        Scalar::test(Function::Compare(comparison), vec![self.left.clone(), self.right.clone()])
    }

    pub(crate) fn find(predicate: &Scalar, left: &Columns, right: &Columns) -> Option<Self> {
        let (comparison, left, right, _) = split(predicate, left, right)?;
        let matches_null = comparison == Comparison::NotDistinct;
        (matches_null || comparison == Comparison::Equal).then_some(Self { left, right, matches_null })
    }
}

impl Inequality {
    pub(crate) fn find(predicate: &Scalar, left: &Columns, right: &Columns) -> Option<Self> {
        let (comparison, left, right, swapped) = split(predicate, left, right)?;
        let (below, inclusive) = match comparison {
            _ if left.data_type.is_nested() => return None,
            Comparison::Less => (true, false),
            Comparison::LessOrEqual => (true, true),
            Comparison::Greater => (false, false),
            Comparison::GreaterOrEqual => (false, true),
            _ => return None,
        };
        Some(Self { left, side: Side { below: below != swapped, inclusive }, right })
    }
}
