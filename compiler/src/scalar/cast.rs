//! Casts, with PostgreSQL's results. Those between numbers work on whole columns.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, new_null_array};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, i256};
use arrow::error::ArrowError;

use super::arithmetic::round;
use super::kernel::{Cause, Failure, Outcome, try_each};
use super::routine::{Collector, Computed};
use crate::value::calendar::{self, DAY};
use crate::value::decimal::{MAX_PRECISION, Rounding, Written, digits_of_integer, scale_of};
use crate::value::interval::Interval;
use crate::value::json::Node;
use crate::value::{Printer, Reader, TIMESTAMP, TextError, UUID, Value, children_of, quoted, type_name};

pub(super) fn cast(array: &ArrayRef, to: &DataType) -> Result<Outcome, ArrowError> {
    let from = array.data_type();
    match (from, to) {
        _ if from == to => Ok((Arc::clone(array), Vec::new())),
        (DataType::Null, _) => Ok((new_null_array(to, array.len()), Vec::new())),
        (DataType::Decimal128(_, scale), DataType::Float64) => Ok(decimals_to_doubles(array, *scale)),
        (DataType::Decimal128(..), DataType::Decimal128(_, scale)) => {
            Ok(round(array, Rounding::Nearest, *scale, to))
        }
        (DataType::Decimal128(..), _) if to.is_integer() => {
            let whole = DataType::Decimal128(MAX_PRECISION, 0);
            by_arrow(&round(array, Rounding::Nearest, 0, &whole).0, to)
        }
        (DataType::Float32 | DataType::Float64, _) if to.is_integer() => {
            by_arrow(&round(array, Rounding::Nearest, 0, from).0, to)
        }
        (DataType::Float32, DataType::Float64) => by_arrow(array, to),
        _ if from.is_integer() && to.is_numeric() => by_arrow(array, to),
        _ => {
            let mut column = Collector::new(to, !always_succeeds(from, to));
            let reader = Reader::new(array);
            for row in 0..array.len() {
                column.push(cast_value(&reader.at(row), from, to))?;
            }
            Ok(column.finish())
        }
    }
}

pub(crate) fn always_succeeds(from: &DataType, to: &DataType) -> bool {
    let digits = |data_type: &DataType| match data_type {
        DataType::Decimal128(precision, scale) => Some((i16::from(*precision) - i16::from(*scale), *scale)),
        _ => digits_of_integer(data_type).map(|digits| (digits.into(), 0)),
    };
    match (from, to) {
        _ if from == to => true,
        (DataType::Null, _) | (DataType::Float32, DataType::Float64) => true,
        (DataType::Boolean, _) if to.is_integer() => true,
        // Their text can be larger than they are, and be made into such a value again.
        (_, DataType::Utf8) => !from.is_nested() && *from != DataType::Binary,
        (DataType::Date32 | DataType::Timestamp(..), _) => to.is_temporal(),
        (_, DataType::Float32 | DataType::Float64) => digits(from).is_some(),
        _ if to.is_integer() && from.is_integer() => match (from.is_signed_integer(), to.is_signed_integer())
        {
            (true, false) => false,
            (false, true) => from.primitive_width() < to.primitive_width(),
            _ => from.primitive_width() <= to.primitive_width(),
        },
        (_, DataType::Decimal128(..)) => {
            digits(from).zip(digits(to)).is_some_and(|(from, to)| from.0 <= to.0 && from.1 <= to.1)
        }
        _ => false,
    }
}

/// The range of an integer is left to the builder that takes it.
pub(super) fn cast_value<'a>(value: &'a Value<'a>, from: &DataType, to: &DataType) -> Computed<'a> {
    let read =
        |text: &str| Value::parse(text, to).map(Value::into_owned).map_err(|error| failure(error, text, to));
    let out_of_range = || failure(TextError::OutOfRange, &value.printed(from), to);
    Ok(match (value, to) {
        (Value::Null, _) => Value::Null,
        _ if from == to => value.borrowed(),
        (_, DataType::Utf8) => value.printed(from).into(),
        // A zone in the text is dropped. A connector would convert to UTC.
        (Value::Text(text), &TIMESTAMP) => calendar::parse(text.trim_ascii())
            .ok_or_else(|| failure(TextError::Malformed, text, to))?
            .local()
            .into(),
        (Value::Text(text), _) => read(text)?,
        (Value::Json(text), _) => from_json(text, to)?,
        (Value::Boolean(truth), _) => i32::from(*truth).into(),
        (Value::Exact(number), DataType::Boolean) => (*number != 0).into(),
        (Value::Exact(number), _) if from.is_temporal() => between_times(*number as i64, from, to),
        (Value::Exact(digits), _) if !to.is_floating() => {
            let written = Written { digits: i256::from_i128(*digits), scale: scale_of(from).into() };
            written.fit(MAX_PRECISION, scale_of(to)).ok_or_else(out_of_range)?.into()
        }
        (Value::Float(number), _) if to.is_integer() => (Some(number.round_ties_even())
            .filter(|whole| whole.is_finite())
            .ok_or_else(out_of_range)? as i128)
            .into(),
        (Value::Float(number), DataType::Float32) if number.is_finite() && (*number as f32).is_infinite() => {
            return Err(out_of_range());
        }
        (Value::Float(_), DataType::Float32 | DataType::Float64) | (Value::Bytes(_), DataType::Binary) => {
            value.borrowed()
        }
        (Value::Bytes(bytes), &UUID) if bytes.len() == 16 => value.borrowed(),
        (Value::Interval(interval), _) => interval.nanoseconds.rem_euclid(DAY * 1000).into(),
        (Value::List(items), _) => cast_items(items, from, to)?,
        // The shortest digits of a float are what its writer meant: 1.005 rounds up.
        _ => read(&value.printed(from))?,
    })
}

fn between_times(units: i64, from: &DataType, to: &DataType) -> Value<'static> {
    match (from, to) {
        (DataType::Date32, _) => (units * DAY).into(),
        (DataType::Time64(_), _) => Interval::new(0, 0, units - units % 1000).into(),
        (_, DataType::Date32) => units.div_euclid(DAY).into(),
        (_, DataType::Time64(_)) => (units.rem_euclid(DAY) * 1000).into(),
        _ => units.into(),
    }
}

fn cast_items<'a>(items: &'a [Value<'a>], from: &DataType, to: &DataType) -> Computed<'a> {
    let (from_parts, to_parts) = (children_of(from), children_of(to));
    let part = |item: &'a Value<'a>, place: usize| cast_value(item, from_parts[place], to_parts[place]);
    match to {
        DataType::Struct(_) => items.iter().enumerate().map(|(place, item)| part(item, place)).collect(),
        DataType::Map(..) => {
            let pairs =
                items.iter().map(Value::items).map(|entry| Ok((part(&entry[0], 0)?, part(&entry[1], 1)?)));
            pairs.collect::<Result<Vec<_>, Failure>>().map(Value::map)
        }
        _ => items.iter().map(|item| part(item, 0)).collect(),
    }
}

/// A string is no number, whatever it holds.
fn from_json(text: &str, to: &DataType) -> Computed<'static> {
    let read = match Node::of(text) {
        Node::Number(digits) if to.is_integer() => {
            let whole = Written::parse(digits).and_then(|written| written.fit(MAX_PRECISION, 0));
            whole.map(Value::from).ok_or(TextError::OutOfRange)
        }
        Node::String(_) if to.is_numeric() => Err(TextError::Malformed),
        Node::String(_) | Node::Number(_) if *to == DataType::Boolean => Err(TextError::Malformed),
        _ => Value::from_json(text, to).map(Value::into_owned),
    };
    read.map_err(|error| match error {
        TextError::OutOfRange => failure(error, text, to),
        TextError::Malformed => Failure::new(
            Cause::InvalidCast,
            format!("cannot cast the JSON {} to {}", quoted(text), type_name(to)),
        ),
    })
}

pub(super) fn failure(error: TextError, text: &str, to: &DataType) -> Failure {
    let cause = if error == TextError::OutOfRange { Cause::NumericOverflow } else { Cause::InvalidCast };
    Failure::new(cause, error.describe(text, to))
}

/// Arrow gives NULL for what does not fit, and so names the rows that fail.
fn by_arrow(array: &ArrayRef, to: &DataType) -> Result<Outcome, ArrowError> {
    let result = arrow::compute::cast(array, to)?;
    let mut failures = Vec::new();
    if result.null_count() > array.null_count() {
        let printer = Printer::new(array);
        for row in (0..array.len()).filter(|row| result.is_null(*row) && array.is_valid(*row)) {
            failures.push(Failure { row, ..failure(TextError::OutOfRange, &printer.text(row), to) });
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
