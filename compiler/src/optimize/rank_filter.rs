//! A filter on a rank becomes a top-k, whose cost follows k and not the size of the partition.

use crate::plan::{Cut, Ranking, WindowCall, WindowFunction};
use crate::scalar::{Comparison, Function, Scalar};
use crate::tree::{ColumnId, Sorting, Tree};

/// The window and its filter, over only the rows that can pass.
pub(super) fn window(
    input: Tree,
    sorting: Sorting,
    calls: Vec<(ColumnId, WindowCall<Scalar>)>,
    mut predicates: Vec<Scalar>,
) -> Tree {
    let ranking = |(id, call): &(ColumnId, WindowCall<Scalar>)| match call.function {
        WindowFunction::Ranking(ranking) => Some((*id, ranking)),
        _ => None,
    };
    // Only ranks are sure not to depend on the rows after their own.
    let rankings: Vec<(ColumnId, Ranking)> =
        calls.iter().map(ranking).collect::<Option<_>>().unwrap_or_default();
    let bounds = predicates.iter().enumerate().filter_map(|(place, predicate)| {
        let (id, limit, is_exact) = upper_bound(predicate)?;
        Some((limit, place, is_exact, rankings.iter().find(|(rank, _)| *rank == id)?.1))
    });
    let Some((limit, place, is_exact, ranking)) = bounds.min_by_key(|(limit, ..)| *limit) else {
        return input.window(sorting, calls).filter(predicates);
    };
    if is_exact {
        predicates.remove(place);
    }
    let winners = input.top_k(sorting.clone(), Cut { ranking, offset: 0, limit });
    match rankings[..] {
        [(id, _)] if limit == 1 => winners.map(vec![(id, Scalar::literal(1i64))]),
        _ => winners.window(sorting, calls),
    }
    .filter(predicates)
}

/// A column, the greatest value of it that passes, and whether every rank up to that passes too.
fn upper_bound(predicate: &Scalar) -> Option<(ColumnId, u64, bool)> {
    use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
    let (comparison, column, number) = match predicate.as_call()? {
        (Function::Compare(comparison @ (Equal | Less | LessOrEqual)), [a, b]) if a.as_column().is_some() => {
            (comparison, a, b)
        }
        (Function::Compare(comparison @ (Equal | Greater | GreaterOrEqual)), [a, b]) => (comparison, b, a),
        _ => return None,
    };
    let greatest = number.as_integer()?.saturating_sub(matches!(comparison, Less | Greater).into());
    Some((column.as_column()?, greatest.max(0).unsigned_abs(), *comparison != Equal || greatest <= 1))
}
