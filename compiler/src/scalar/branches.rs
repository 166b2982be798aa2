//! CASE and COALESCE. Each row gets the value of the first branch that claims it, and fails only in a
//! branch that it reaches.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, new_null_array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{interleave, is_not_null};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;

use super::evaluate::Rows;
use super::kernel::{Operand, Outcome, only_where, survivors};
use super::logic::{is_true, only_valid};
use super::memory::{bytes_of, check_memory, has_fixed_width};
use super::{Failure, Scalar};

pub(super) fn case(
    arguments: &[Scalar],
    rows: Rows<'_>,
    data_type: &DataType,
) -> Result<Outcome, ArrowError> {
    let mut branches = Branches::new(rows);
    for branch in arguments.chunks_exact(2) {
        let condition = branches.evaluate(&branch[0], &branches.open.clone())?;
        branches.choose(&branch[1], &branches.open & &is_true(condition.as_boolean()))?;
    }
    branches.otherwise(&arguments[arguments.len() - 1], data_type)
}

pub(super) fn coalesce(
    arguments: &[Scalar],
    rows: Rows<'_>,
    data_type: &DataType,
) -> Result<Outcome, ArrowError> {
    let mut branches = Branches::new(rows);
    for argument in &arguments[..arguments.len() - 1] {
        let array = branches.evaluate(argument, &branches.open.clone())?;
        let present = &branches.open & is_not_null(&array)?.values();
        branches.claim(present, Operand { array, is_constant: false })?;
    }
    branches.otherwise(&arguments[arguments.len() - 1], data_type)
}

struct Branches<'a> {
    rows: Rows<'a>,
    open: BooleanBuffer,
    /// Rows that no two of them share, and values that are right in those rows. The others are NULL.
    claims: Vec<(BooleanBuffer, Operand)>,
    bytes: usize,
    failures: Vec<Failure>,
}

impl<'a> Branches<'a> {
    fn new(rows: Rows<'a>) -> Self {
        Self {
            rows,
            open: BooleanBuffer::new_set(rows.len),
            claims: Vec::new(),
            bytes: 0,
            failures: Vec::new(),
        }
    }

    fn evaluate(&mut self, scalar: &Scalar, wanted: &BooleanBuffer) -> Result<ArrayRef, ArrowError> {
        let (values, failed) = scalar.evaluate_where(wanted, self.rows)?;
        self.open = only_valid(self.open.clone(), survivors(self.rows.len, &failed).as_ref());
        self.failures.extend(failed);
        Ok(values)
    }

    fn choose(&mut self, scalar: &Scalar, chosen: BooleanBuffer) -> Result<(), ArrowError> {
        let values = match scalar.as_literal() {
            _ if chosen.count_set_bits() == 0 => return Ok(()),
            Some(_) => scalar.operand(self.rows, &mut self.failures)?,
            None => Operand { array: self.evaluate(scalar, &chosen)?, is_constant: false },
        };
        self.claim(chosen, values)
    }

    fn claim(&mut self, chosen: BooleanBuffer, values: Operand) -> Result<(), ArrowError> {
        self.open = &self.open & &!&chosen;
        let count = chosen.count_set_bits();
        if count == 0 || values.array.logical_null_count() == values.array.len() {
            return Ok(());
        }
        self.bytes += bytes_of(&values.array) * if values.is_constant { count } else { 1 };
        self.claims.push((chosen, values));
        if self.rows.len > 1 { check_memory(self.bytes) } else { Ok(()) }
    }

    fn otherwise(mut self, scalar: &Scalar, data_type: &DataType) -> Result<Outcome, ArrowError> {
        self.choose(scalar, self.open.clone())?;
        let rows = self.rows.len;
        let values = match &self.claims[..] {
            [] => new_null_array(data_type, rows),
            claims if *data_type == DataType::Boolean => merge_truths(claims, rows),
            [(chosen, values)] if chosen.count_set_bits() == rows => values.expand(rows)?,
            [(chosen, values)] if has_fixed_width(data_type) => {
                only_where(&values.expand(rows)?, Some(&NullBuffer::new(chosen.clone())))?
            }
            claims => merge(claims, rows, data_type)?,
        };
        Ok((values, self.failures))
    }
}

fn merge_truths(claims: &[(BooleanBuffer, Operand)], rows: usize) -> ArrayRef {
    let (mut truths, mut known) = (BooleanBuffer::new_unset(rows), BooleanBuffer::new_unset(rows));
    for (chosen, Operand { array, is_constant }) in claims {
        let values = array.as_boolean();
        if *is_constant {
            known = &known | chosen;
            truths = if values.value(0) { &truths | chosen } else { truths };
        } else {
            known = &known | &only_valid(chosen.clone(), values.nulls());
            truths = &truths | &(chosen & values.values());
        }
    }
    Arc::new(BooleanArray::new(truths, Some(NullBuffer::new(known)).filter(|nulls| nulls.null_count() > 0)))
}

/// Copies each value once, however many branches there are.
fn merge(
    claims: &[(BooleanBuffer, Operand)],
    rows: usize,
    data_type: &DataType,
) -> Result<ArrayRef, ArrowError> {
    let mut sources: Vec<&dyn Array> = claims.iter().map(|(_, values)| values.array.as_ref()).collect();
    let (mut places, mut claimed) = (vec![(claims.len(), 0); rows], 0);
    for (source, (chosen, values)) in claims.iter().enumerate() {
        let stride = usize::from(!values.is_constant);
        chosen.set_indices().for_each(|row| places[row] = (source, row * stride));
        claimed += chosen.count_set_bits();
    }
    let null = (claimed < rows).then(|| new_null_array(data_type, 1));
    sources.extend(null.as_deref());
    interleave(&sources, &places)
}
