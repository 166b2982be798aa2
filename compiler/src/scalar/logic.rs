//! The functions that guard their arguments: a row reaches an argument only if it needs it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{is_not_null, or_kleene, take};
use arrow::error::ArrowError;

use super::Scalar;
use super::evaluate::Rows;
use super::kernel::{Outcome, survivors};
use super::memory::{bytes_of, check_memory};

pub(super) fn is_true(values: &BooleanArray) -> BooleanBuffer {
    only_valid(values.values().clone(), values.nulls())
}

fn only_valid(bits: BooleanBuffer, nulls: Option<&NullBuffer>) -> BooleanBuffer {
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
    let nulls = NullBuffer::new(&decided | &known);
    Ok((Arc::new(BooleanArray::new(if decisive { decided } else { open }, Some(nulls))), failures))
}

/// Gives each row the value of the first branch that claims it.
struct Branches {
    open: BooleanBuffer,
    /// Right for the rows that have been claimed.
    result: Option<ArrayRef>,
    failures: Vec<super::Failure>,
}

impl Branches {
    fn new(rows: usize) -> Self {
        Self { open: BooleanBuffer::new_set(rows), result: None, failures: Vec::new() }
    }

    fn evaluate(
        &mut self,
        scalar: &Scalar,
        wanted: &BooleanBuffer,
        rows: Rows<'_>,
    ) -> Result<ArrayRef, ArrowError> {
        let (values, failed) = scalar.evaluate_where(wanted, rows)?;
        self.open = only_valid(self.open.clone(), survivors(rows.len, &failed).as_ref());
        self.failures.extend(failed);
        Ok(values)
    }

    fn evaluate_open(&mut self, scalar: &Scalar, rows: Rows<'_>) -> Result<ArrayRef, ArrowError> {
        self.evaluate(scalar, &self.open.clone(), rows)
    }

    fn claim(&mut self, rows: BooleanBuffer, values: ArrayRef) -> Result<ArrayRef, ArrowError> {
        self.open = &self.open & &!&rows;
        let result = match &self.result {
            Some(earlier) if rows.count_set_bits() == 0 => Arc::clone(earlier),
            Some(earlier) => zip(&BooleanArray::new(rows, None), &values, earlier)?,
            None => values,
        };
        if result.len() > 1 {
            check_memory(bytes_of(&result))?;
        }
        Ok(Arc::clone(self.result.insert(result)))
    }

    fn otherwise(mut self, scalar: &Scalar, rows: Rows<'_>) -> Result<Outcome, ArrowError> {
        let values = self.evaluate_open(scalar, rows)?;
        Ok((self.claim(self.open.clone(), values)?, self.failures))
    }
}

pub(super) fn case(arguments: &[Scalar], rows: Rows<'_>) -> Result<Outcome, ArrowError> {
    let mut branches = Branches::new(rows.len);
    for branch in arguments.chunks_exact(2) {
        let condition = branches.evaluate_open(&branch[0], rows)?;
        let chosen = &branches.open & &is_true(condition.as_boolean());
        let values = branches.evaluate(&branch[1], &chosen, rows)?;
        branches.claim(chosen, values)?;
    }
    branches.otherwise(&arguments[arguments.len() - 1], rows)
}

pub(super) fn coalesce(arguments: &[Scalar], rows: Rows<'_>) -> Result<Outcome, ArrowError> {
    let mut branches = Branches::new(rows.len);
    for argument in &arguments[..arguments.len() - 1] {
        let values = branches.evaluate_open(argument, rows)?;
        branches.claim(&branches.open & is_not_null(&values)?.values(), values)?;
    }
    branches.otherwise(&arguments[arguments.len() - 1], rows)
}

pub(super) fn true_on_failure((values, failures): Outcome) -> Result<ArrayRef, ArrowError> {
    let Some(alive) = survivors(values.len(), &failures) else { return Ok(values) };
    Ok(Arc::new(or_kleene(values.as_boolean(), &BooleanArray::new(!alive.inner(), None))?))
}
