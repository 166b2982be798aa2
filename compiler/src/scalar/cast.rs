//! Casts, with PostgreSQL's results. Arrow does those on which the two agree.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, new_null_array};
use arrow::datatypes::{DataType, Decimal128Type, Float32Type, Float64Type};
use arrow::error::ArrowError;

use super::arithmetic::round;
use super::kernel::{Cause, Failure, Outcome, try_each};
use crate::value::decimal::{MAX_PRECISION, Rounding};
use crate::value::{ColumnBuilder, Printer, TextError};

pub(super) fn cast(array: &ArrayRef, to: &DataType) -> Result<Outcome, ArrowError> {
    let from = array.data_type();
    match (from, to) {
        _ if from == to => Ok((Arc::clone(array), Vec::new())),
        (DataType::Null, _) => Ok((new_null_array(to, array.len()), Vec::new())),
        (DataType::Utf8, _) | (_, DataType::Utf8) => Ok(through_text(array, to)),
        // The shortest digits of a float are what its writer meant: 1.005 rounds up.
        (DataType::Float32 | DataType::Float64, DataType::Decimal128(..)) => Ok(through_text(array, to)),
        (DataType::Decimal128(_, scale), DataType::Float64) => Ok(decimals_to_doubles(array, *scale)),
        (DataType::Decimal128(..), DataType::Float32) => Ok(through_text(array, to)),
        (DataType::Decimal128(..), DataType::Decimal128(_, scale)) => {
            Ok(round(array, Rounding::Nearest, *scale, to))
        }
        (DataType::Decimal128(..), _) => {
            let whole = DataType::Decimal128(MAX_PRECISION, 0);
            by_arrow(&round(array, Rounding::Nearest, 0, &whole).0, to)
        }
        (DataType::Float64, DataType::Float32) => Ok(narrow_floats(array)),
        (DataType::Float32 | DataType::Float64, _) if to.is_integer() => {
            by_arrow(&round(array, Rounding::Nearest, 0, from).0, to)
        }
        _ => by_arrow(array, to),
    }
}

pub(super) fn always_succeeds(from: &DataType, to: &DataType) -> bool {
    let whole_digits = |data_type: &DataType| match data_type {
        DataType::Decimal128(precision, scale) => Some((i16::from(*precision) - i16::from(*scale), *scale)),
        _ => crate::typing::digits_of_integer(data_type).map(|digits| (digits.into(), 0)),
    };
    match (from, to) {
        (DataType::Null | DataType::Boolean, _) | (_, DataType::Utf8) => true,
        (DataType::Date32, DataType::Timestamp(..)) | (DataType::Timestamp(..), DataType::Date32) => true,
        (DataType::Float32, DataType::Float64) => true,
        (_, DataType::Float32 | DataType::Float64) => whole_digits(from).is_some(),
        _ if to.is_integer() => from.is_integer() && from.primitive_width() <= to.primitive_width(),
        _ => whole_digits(from)
            .zip(whole_digits(to))
            .is_some_and(|(from, to)| from.0 <= to.0 && from.1 <= to.1),
    }
}

fn through_text(array: &ArrayRef, to: &DataType) -> Outcome {
    let (printer, mut builder) = (Printer::new(array), ColumnBuilder::new(to));
    let (mut text, mut failures) = (String::new(), Vec::new());
    for row in 0..array.len() {
        if printer.is_null(row) {
            builder.push_null();
            continue;
        }
        text.clear();
        printer.print(row, &mut text);
        if let Err(error) = builder.push_text(&text) {
            let cause =
                if error == TextError::OutOfRange { Cause::NumericOverflow } else { Cause::InvalidCast };
            failures.push(Failure { row, ..Failure::new(cause, error.describe(&text, to)) });
            builder.push_null();
        }
    }
    (builder.finish(), failures)
}

/// Arrow gives NULL for what does not fit, and so names the rows that fail.
fn by_arrow(array: &ArrayRef, to: &DataType) -> Result<Outcome, ArrowError> {
    let result = arrow::compute::cast(array, to)?;
    let mut failures = Vec::new();
    if result.null_count() > array.null_count() {
        let printer = Printer::new(array);
        for row in (0..array.len()).filter(|row| result.is_null(*row) && array.is_valid(*row)) {
            let message = TextError::OutOfRange.describe(&printer.text(row), to);
            failures.push(Failure { row, ..Failure::new(Cause::NumericOverflow, message) });
        }
    }
    Ok((result, failures))
}

/// One division rounds correctly while both of its operands are exact as doubles.
fn decimals_to_doubles(array: &ArrayRef, scale: i8) -> Outcome {
    let (values, divisor) = (array.as_primitive::<Decimal128Type>().values(), 10f64.powi(scale.into()));
    try_each::<Float64Type>(&[array], &DataType::Float64, |row| match values[row] {
        value if value.unsigned_abs() < 1 << 53 && scale <= 22 => Ok(value as f64 / divisor),
        value => format!("{value}e-{scale}").parse().map_err(|_| Failure::overflow(&DataType::Float64)),
    })
}

fn narrow_floats(array: &ArrayRef) -> Outcome {
    let values = array.as_primitive::<Float64Type>().values();
    try_each::<Float32Type>(&[array], &DataType::Float32, |row| match values[row] as f32 {
        narrow if narrow.is_infinite() && values[row].is_finite() => {
            Err(Failure::overflow(&DataType::Float32))
        }
        narrow => Ok(narrow),
    })
}
