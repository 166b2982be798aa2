//! AND and OR, which guard their operands: a row fails in one only if the others leave it open.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{or_kleene, take};
use arrow::error::ArrowError;

use super::Scalar;
use super::evaluate::Rows;
use super::kernel::{Outcome, survivors};

pub(super) fn is_true(values: &BooleanArray) -> BooleanBuffer {
    only_valid(values.values().clone(), values.nulls())
}

pub(super) fn only_valid(bits: BooleanBuffer, nulls: Option<&NullBuffer>) -> BooleanBuffer {
    match nulls {
        Some(nulls) => &bits & nulls.inner(),
        None => bits,
    }
}

/// What cannot fail goes first, so that few rows reach what can.
pub(super) fn safest_first(operands: &[Scalar]) -> Vec<&Scalar> {
    let mut ordered: Vec<&Scalar> = operands.iter().collect();
    ordered.sort_by_cached_key(|operand| operand.can_fail());
    ordered
}

/// Spreads `values` over the set bits of `places`, with NULL between them.
pub(super) fn scatter(values: &ArrayRef, places: &BooleanBuffer) -> Result<ArrayRef, ArrowError> {
    let mut indices = vec![0; places.len()];
    for (index, place) in places.set_indices().enumerate() {
        indices[place] = index as u32;
    }
    take(values, &UInt32Array::new(indices.into(), Some(NullBuffer::new(places.clone()))), None)
}

/// OR if `decisive` is true, AND if it is false.
pub(super) fn connect(decisive: bool, operands: &[Scalar], rows: Rows<'_>) -> Result<Outcome, ArrowError> {
    let (mut open, mut known) = (BooleanBuffer::new_set(rows.len), BooleanBuffer::new_set(rows.len));
    let mut failures = Vec::new();
    for operand in safest_first(operands) {
        let (values, failed) = operand.evaluate_where(&open, rows)?;
        let nulls = NullBuffer::union(values.nulls(), survivors(rows.len, &failed).as_ref());
        let bits = values.as_boolean().values();
        open = &open & &!&only_valid(if decisive { bits.clone() } else { !bits }, nulls.as_ref());
        known = only_valid(known, nulls.as_ref());
        failures.extend(failed);
    }
    failures.retain(|failure| open.value(failure.row));
    let decided = !&open;
    let nulls = Some(NullBuffer::new(&decided | &known)).filter(|nulls| nulls.null_count() > 0);
    Ok((Arc::new(BooleanArray::new(if decisive { decided } else { open }, nulls)), failures))
}

pub(super) fn true_on_failure((values, failures): Outcome) -> Result<ArrayRef, ArrowError> {
    let Some(alive) = survivors(values.len(), &failures) else { return Ok(values) };
    Ok(Arc::new(or_kleene(values.as_boolean(), &BooleanArray::new(!alive.inner(), None))?))
}
