//! What kernels are made of: their arguments, their failures, and two ways to find failing rows.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, BooleanArray, BooleanBufferBuilder, Datum, PrimitiveArray,
    UInt32Array, new_null_array,
};
use arrow::buffer::NullBuffer;
use arrow::compute::{concat, nullif, take};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;

use super::Site;
use super::memory::check_memory;
use crate::value::{MAX_VALUE_BYTES, Value, type_name};

/// NULL in the rows that `valid` leaves out.
pub(super) fn only_where(values: &ArrayRef, valid: Option<&NullBuffer>) -> Result<ArrayRef, ArrowError> {
    match valid {
        Some(valid) if !values.data_type().is_null() => {
            nullif(values, &BooleanArray::new(!valid.inner(), None))
        }
        _ => Ok(Arc::clone(values)),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    DivisionByZero,
    NumericOverflow,
    InvalidCast,
    InvalidArgument,
    /// A subquery that stands for one value has several rows.
    TooManyRows,
    /// A recursion has not converged within its limit.
    RecursionLimit,
    /// A join has lost count of a row's copies. No deletion mends that.
    TooManyCopies,
}

impl Cause {
    pub fn name(self) -> &'static str {
        match self {
            Self::DivisionByZero => "DivisionByZero",
            Self::NumericOverflow => "NumericOverflow",
            Self::InvalidCast => "InvalidCast",
            Self::InvalidArgument => "InvalidArgument",
            Self::TooManyRows => "TooManyRows",
            Self::RecursionLimit => "RecursionLimit",
            Self::TooManyCopies => "TooManyCopies",
        }
    }
}

/// Why one row failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub row: usize,
    pub site: Site,
    pub cause: Cause,
    pub message: String,
}

impl Failure {
    /// The row and the site are filled in by whoever knows them.
    pub fn new(cause: Cause, message: impl Into<String>) -> Self {
        Self { row: 0, site: Site::default(), cause, message: message.into() }
    }

    pub(crate) fn division_by_zero() -> Self {
        Self::new(Cause::DivisionByZero, "division by zero")
    }

    pub(super) fn too_large() -> Self {
        Self::new(
            Cause::InvalidArgument,
            format!("the value would be larger than {} MiB", MAX_VALUE_BYTES >> 20),
        )
    }

    pub fn overflow(data_type: &DataType) -> Self {
        Self::new(Cause::NumericOverflow, format!("the result is out of range for {}", type_name(data_type)))
    }
}

impl From<ArrowError> for Failure {
    fn from(error: ArrowError) -> Self {
        match error {
            ArrowError::DivideByZero => Self::division_by_zero(),
            ArrowError::ArithmeticOverflow(message) => Self::new(Cause::NumericOverflow, message),
            ArrowError::ComputeError(message) | ArrowError::InvalidArgumentError(message) => {
                Self::new(Cause::InvalidArgument, message)
            }
            other => Self::new(Cause::InvalidArgument, other.to_string()),
        }
    }
}

/// A value for each row, NULL where the row fails, and the failures in order of row.
pub(super) type Outcome = (ArrayRef, Vec<Failure>);

/// An argument. A constant is held once, which lets Arrow compile a pattern once.
#[derive(Clone)]
pub(super) struct Operand {
    pub(super) array: ArrayRef,
    pub(super) is_constant: bool,
}

impl Operand {
    pub(super) fn constant(&self) -> Option<Value<'_>> {
        self.is_constant.then(|| Value::at(&self.array, 0))
    }

    /// `None` also for a NULL.
    pub(super) fn constant_text(&self) -> Option<&str> {
        self.array.as_string_opt::<i32>().filter(|_| self.is_constant)?.iter().next()?
    }

    pub(super) fn constant_integer(&self) -> Option<i64> {
        if let Value::Exact(number) = self.constant()? { number.try_into().ok() } else { None }
    }

    /// One value for each of `rows` rows.
    pub(super) fn expand(&self, rows: usize) -> Result<ArrayRef, ArrowError> {
        if !self.is_constant || rows == 1 {
            return Ok(Arc::clone(&self.array));
        }
        check_memory(Value::at(&self.array, 0).size() * rows)?;
        take(&self.array, &UInt32Array::from_value(0, rows), None)
    }

    fn slice(&self, rows: &Range<usize>) -> Self {
        if self.is_constant {
            return self.clone();
        }
        Self { array: self.array.slice(rows.start, rows.len()), is_constant: false }
    }
}

impl Datum for Operand {
    fn get(&self) -> (&dyn Array, bool) {
        (&self.array, self.is_constant)
    }
}

/// Computes each row that is not NULL in any of `inputs`.
pub(super) fn try_each<T: ArrowPrimitiveType>(
    inputs: &[&dyn Array],
    data_type: &DataType,
    compute: impl Fn(usize) -> Result<T::Native, Failure>,
) -> Outcome {
    let rows = inputs[0].len();
    let nulls = inputs.iter().fold(None, |nulls, input| NullBuffer::union(nulls.as_ref(), input.nulls()));
    let mut failures = Vec::new();
    let mut value_of = |row| {
        compute(row).unwrap_or_else(|failure| {
            failures.push(Failure { row, ..failure });
            T::Native::default()
        })
    };
    let values = match &nulls {
        None => (0..rows).map(value_of).collect(),
        Some(nulls) => (0..rows)
            .map(|row| if nulls.is_null(row) { T::Native::default() } else { value_of(row) })
            .collect(),
    };
    let nulls = NullBuffer::union(nulls.as_ref(), survivors(rows, &failures).as_ref());
    (Arc::new(PrimitiveArray::<T>::new(values, nulls).with_data_type(data_type.clone())), failures)
}

/// The rows that did not fail, unless that is all of them.
pub(super) fn survivors(rows: usize, failures: &[Failure]) -> Option<NullBuffer> {
    failures.first()?;
    let mut alive = BooleanBufferBuilder::new(rows);
    alive.append_n(rows, true);
    failures.iter().for_each(|failure| alive.set_bit(failure.row, false));
    Some(NullBuffer::new(alive.finish()))
}

/// Runs a kernel that fails as a whole. A batch that fails is halved down to single rows, so that a
/// row's fate is the one that it has alone.
pub(super) fn bisect(
    operands: &[Operand],
    rows: usize,
    data_type: &DataType,
    kernel: impl Fn(&[Operand]) -> Result<ArrayRef, Failure>,
) -> Result<Outcome, ArrowError> {
    let (mut pieces, mut failures) = (Vec::new(), Vec::new());
    let mut pending = Vec::from_iter(std::iter::once(0..rows));
    while let Some(range) = pending.pop() {
        let sliced: Vec<Operand> = operands.iter().map(|operand| operand.slice(&range)).collect();
        match kernel(&sliced) {
            Ok(whole) if range.len() == rows => return Ok((whole, failures)),
            Ok(piece) => pieces.push(piece),
            Err(failure) if range.len() == 1 => {
                failures.push(Failure { row: range.start, ..failure });
                pieces.push(new_null_array(data_type, 1));
            }
            Err(_) => {
                let middle = range.start + range.len() / 2;
                pending.extend([middle..range.end, range.start..middle]);
            }
        }
    }
    Ok((concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>())?, failures))
}
