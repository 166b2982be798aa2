//! Walks an expression, one kernel call for each node and batch.
//!
//! An `ArrowError` here is no fault of a row. It means a limit of Arrow's or a bug of ours.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, new_empty_array, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::{cmp, comparison, concat_elements};
use arrow::compute::{filter, is_null, not, or_kleene};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use datafusion_common::ScalarValue;

use super::kernel::{Failure, Operand, Outcome, bisect, survivors};
use super::{Comparison, Function, Kind, Scalar, arithmetic, cast, library, logic};

/// The input of an expression.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub columns: &'a [ArrayRef],
    /// Stated apart, since there may be no columns.
    pub len: usize,
}

pub struct Evaluated {
    /// One array for each expression. The values of a row that failed mean nothing.
    pub columns: Vec<ArrayRef>,
    /// The first failure of each row that has one, in order of row.
    pub failures: Vec<Failure>,
}

impl Evaluated {
    pub fn new(scalars: &[Scalar], rows: Rows<'_>) -> Result<Self, ArrowError> {
        let mut failures = Vec::new();
        let columns =
            scalars.iter().map(|scalar| scalar.values(rows, &mut failures)).collect::<Result<_, _>>()?;
        Ok(Self { columns, failures: first_of_each_row(failures) })
    }

    /// The rows that did not fail, unless that is all of them.
    pub fn survivors(&self, rows: usize) -> Option<BooleanBuffer> {
        survivors(rows, &self.failures).map(arrow::buffer::NullBuffer::into_inner)
    }
}

/// The rows for which every predicate is true, and the rows that fail. A row that any predicate
/// rejects does not fail, whatever the order of the predicates.
pub fn select(predicates: &[Scalar], rows: Rows<'_>) -> Result<(BooleanBuffer, Vec<Failure>), ArrowError> {
    let (mut open, mut failures) = (BooleanBuffer::new_set(rows.len), Vec::new());
    for predicate in logic::safest_first(predicates) {
        let (values, failed) = predicate.evaluate_where(&open, rows)?;
        let passed = logic::is_true(values.as_boolean());
        open = match survivors(rows.len, &failed) {
            Some(alive) => &open & &(&passed | &!alive.inner()),
            None => &open & &passed,
        };
        failures.extend(failed);
    }
    failures.retain(|failure| open.value(failure.row));
    let failures = first_of_each_row(failures);
    let selected = survivors(rows.len, &failures).map_or_else(|| open.clone(), |alive| &open & alive.inner());
    Ok((selected, failures))
}

fn first_of_each_row(mut failures: Vec<Failure>) -> Vec<Failure> {
    failures.sort_by_key(|failure| failure.row);
    failures.dedup_by_key(|failure| failure.row);
    failures
}

impl Scalar {
    /// The value of an expression that reads no column.
    pub(crate) fn constant(&self) -> Result<ScalarValue, Failure> {
        let (array, failures) = self.evaluate(Rows { columns: &[], len: 1 })?;
        match failures.into_iter().next() {
            Some(failure) => Err(failure),
            None => ScalarValue::try_from_array(&array, 0).map_err(|error| ArrowError::from(error).into()),
        }
    }

    /// Evaluates at least the `wanted` rows, and reports failures of those alone.
    pub(super) fn evaluate_where(
        &self,
        wanted: &BooleanBuffer,
        rows: Rows<'_>,
    ) -> Result<Outcome, ArrowError> {
        let count = wanted.count_set_bits();
        if count == 0 {
            return Ok((new_null_array(&self.data_type, rows.len), Vec::new()));
        }
        if count == rows.len || !self.can_fail() {
            return self.evaluate(rows);
        }
        let mask = BooleanArray::new(wanted.clone(), None);
        let mut columns = vec![new_empty_array(&DataType::Null); rows.columns.len()];
        for index in self.columns() {
            columns[index] = filter(&rows.columns[index], &mask)?;
        }
        let (values, mut failures) = self.evaluate(Rows { columns: &columns, len: count })?;
        if !failures.is_empty() {
            let places: Vec<usize> = wanted.set_indices().collect();
            failures.iter_mut().for_each(|failure| failure.row = places[failure.row]);
        }
        Ok((logic::scatter(&values, wanted)?, failures))
    }

    fn evaluate(&self, rows: Rows<'_>) -> Result<Outcome, ArrowError> {
        let mut failures = Vec::new();
        let values = self.values(rows, &mut failures)?;
        Ok((values, first_of_each_row(failures)))
    }

    fn values(&self, rows: Rows<'_>, failures: &mut Vec<Failure>) -> Result<ArrayRef, ArrowError> {
        let (function, arguments, site) = match &self.kind {
            _ if rows.len == 0 => return Ok(new_empty_array(&self.data_type)),
            Kind::Column(index) => return Ok(Arc::clone(&rows.columns[*index])),
            Kind::Literal(value) => return Ok(value.to_array_of_size(rows.len)?),
            Kind::Call { function, arguments, site } => (function, arguments, *site),
        };
        let (values, failed) = match function {
            Function::And => logic::connect(false, arguments, rows)?,
            Function::Or => logic::connect(true, arguments, rows)?,
            Function::Case => logic::case(arguments, rows)?,
            Function::Coalesce => logic::coalesce(arguments, rows)?,
            Function::TrueOnFailure => (logic::true_on_failure(arguments[0].evaluate(rows)?)?, Vec::new()),
            _ => {
                let operands: Vec<Operand> = arguments
                    .iter()
                    .map(|argument| argument.operand(rows, failures))
                    .collect::<Result<_, _>>()?;
                let (values, mut failed) = apply(function, &operands, rows.len, &self.data_type)?;
                failed.iter_mut().for_each(|failure| failure.site = site);
                (values, failed)
            }
        };
        failures.extend(failed);
        Ok(values)
    }

    fn operand(&self, rows: Rows<'_>, failures: &mut Vec<Failure>) -> Result<Operand, ArrowError> {
        let is_constant = self.as_literal().is_some();
        let rows = if is_constant { Rows { columns: &[], len: 1 } } else { rows };
        Ok(Operand { array: self.values(rows, failures)?, is_constant })
    }
}

/// Applies a function that needs all of its arguments.
fn apply(
    function: &Function,
    operands: &[Operand],
    rows: usize,
    data_type: &DataType,
) -> Result<Outcome, ArrowError> {
    let array = |index: usize| operands[index].expand(rows);
    let first = || Ok::<_, ArrowError>(Operand { array: array(0)?, is_constant: false });
    let boolean = |values: BooleanArray| (Arc::new(values) as ArrayRef, Vec::new());
    Ok(match function {
        Function::Not => boolean(not(array(0)?.as_boolean())?),
        Function::IsNull => boolean(is_null(&array(0)?)?),
        Function::Compare(comparison) => boolean(compare(*comparison, &first()?, &operands[1])?),
        Function::In => {
            let (needle, nowhere) = (first()?, BooleanArray::new(BooleanBuffer::new_unset(rows), None));
            boolean(
                operands[1..]
                    .iter()
                    .try_fold(nowhere, |found, item| or_kleene(&found, &cmp::eq(&needle, item)?))?,
            )
        }
        Function::Like { ignore_case } => {
            let like = if *ignore_case { comparison::ilike } else { comparison::like };
            bisect(&[first()?, operands[1].clone()], rows, data_type, |operands, _| {
                Ok(Arc::new(like(&operands[0], &operands[1])?))
            })?
        }
        Function::Concat => (concat_elements::concat_elements_dyn(&array(0)?, &array(1)?)?, Vec::new()),
        Function::Arithmetic { operator, finite } => {
            arithmetic::apply(*operator, *finite, &array(0)?, &array(1)?, data_type)?
        }
        Function::Round(rounding, digits) => arithmetic::round(&array(0)?, *rounding, *digits, data_type),
        Function::Cast => cast::cast(&array(0)?, data_type)?,
        Function::TryCast => (cast::cast(&array(0)?, data_type)?.0, Vec::new()),
        Function::Canonical => (arithmetic::canonical(&array(0)?), Vec::new()),
        Function::Library { function, finite, .. } => {
            library::call(function, *finite, operands, rows, data_type)?
        }
        Function::And | Function::Or | Function::Case | Function::Coalesce | Function::TrueOnFailure => {
            return Err(ArrowError::ComputeError(format!("{function} chooses which arguments to evaluate")));
        }
    })
}

fn compare(comparison: Comparison, left: &Operand, right: &Operand) -> Result<BooleanArray, ArrowError> {
    match comparison {
        Comparison::Equal => cmp::eq(left, right),
        Comparison::NotEqual => cmp::neq(left, right),
        Comparison::Less => cmp::lt(left, right),
        Comparison::LessOrEqual => cmp::lt_eq(left, right),
        Comparison::Greater => cmp::gt(left, right),
        Comparison::GreaterOrEqual => cmp::gt_eq(left, right),
        Comparison::Distinct => cmp::distinct(left, right),
        Comparison::NotDistinct => cmp::not_distinct(left, right),
    }
}
