//! Whole columns at once, for the common cases of functions whose definitions go row by row.
//!
//! A shortcut gives exactly what the definition would, or declines. It declines a batch in which any
//! row fails, so only definitions make errors.

pub(super) mod arithmetic;
pub(super) mod casts;
pub(super) mod search;
#[cfg(test)]
mod tests;
pub(super) mod text;
pub(super) mod time;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowPrimitiveType, AsArray, PrimitiveArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;

use super::kernel::{Operand, Outcome};

/// Every shortcut is taken through here, where tests can bar it.
pub(super) fn attempt(rows: usize, shortcut: impl FnOnce() -> Option<ArrayRef>) -> Option<Outcome> {
    #[cfg(test)]
    let shortcut = || tests::observe(shortcut);
    shortcut().filter(|column| column.len() == rows).map(|column| (column, Vec::new()))
}

/// Declines if a row that is not NULL has no result.
fn column_of<T: ArrowPrimitiveType>(
    results: impl Iterator<Item = Option<T::Native>>,
    nulls: Option<NullBuffer>,
    data_type: &DataType,
) -> Option<ArrayRef> {
    let mut is_whole = true;
    let value_of = |(row, result): (usize, Option<T::Native>)| {
        result.unwrap_or_else(|| {
            is_whole &= nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
            T::Native::default()
        })
    };
    let values: Vec<T::Native> = results.enumerate().map(value_of).collect();
    let column = PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(data_type.clone());
    is_whole.then(|| Arc::new(column) as ArrayRef)
}

/// `compute` also sees whatever lies under a NULL.
fn map<F: ArrowPrimitiveType, T: ArrowPrimitiveType>(
    input: &ArrayRef,
    data_type: &DataType,
    compute: impl Fn(F::Native) -> Option<T::Native>,
) -> Option<ArrayRef> {
    let input = input.as_primitive_opt::<F>()?;
    column_of::<T>(input.values().iter().map(|value| compute(*value)), input.nulls().cloned(), data_type)
}

fn map_pairs<L: ArrowPrimitiveType, R: ArrowPrimitiveType, T: ArrowPrimitiveType>(
    operands: &[Operand],
    data_type: &DataType,
    compute: impl Fn(L::Native, R::Native) -> Option<T::Native>,
) -> Option<ArrayRef> {
    let [left, right] = operands else { return None };
    let (lefts, rights) = (left.array.as_primitive_opt::<L>()?, right.array.as_primitive_opt::<R>()?);
    if right.is_constant {
        let constant = rights.iter().next()??;
        map::<L, T>(&left.array, data_type, |value| compute(value, constant))
    } else if left.is_constant {
        let constant = lefts.iter().next()??;
        map::<R, T>(&right.array, data_type, |value| compute(constant, value))
    } else {
        let results = std::iter::zip(lefts.values(), rights.values()).map(|(a, b)| compute(*a, *b));
        column_of::<T>(results, NullBuffer::union(lefts.nulls(), rights.nulls()), data_type)
    }
}
