//! Arithmetic that never wraps. Arrow's kernels stop at the first bad row without naming it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, AsArray};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNanoType, TimestampMicrosecondType, UInt8Type, UInt16Type, UInt32Type,
    UInt64Type, i256,
};
use arrow::error::ArrowError;

use super::Arithmetic;
use super::kernel::{Failure, Outcome, try_each};
use crate::value::calendar::{self, DAY};
use crate::value::decimal::{self, Rounding, power_of_ten};
use crate::value::interval;

pub(super) fn apply(
    operator: Arithmetic,
    finite: bool,
    left: &ArrayRef,
    right: &ArrayRef,
    data_type: &DataType,
) -> Result<Outcome, ArrowError> {
    Ok(match (data_type, left.data_type()) {
        (DataType::Int8, _) => integers::<Int8Type>(operator, left, right),
        (DataType::Int16, _) => integers::<Int16Type>(operator, left, right),
        (DataType::Int32, _) => integers::<Int32Type>(operator, left, right),
        (DataType::Int64, _) => integers::<Int64Type>(operator, left, right),
        (DataType::UInt8, _) => integers::<UInt8Type>(operator, left, right),
        (DataType::UInt16, _) => integers::<UInt16Type>(operator, left, right),
        (DataType::UInt32, _) => integers::<UInt32Type>(operator, left, right),
        (DataType::UInt64, _) => integers::<UInt64Type>(operator, left, right),
        (DataType::Float32, _) => floats::<Float32Type>(operator, finite, left, right),
        (DataType::Float64, _) => floats::<Float64Type>(operator, finite, left, right),
        (DataType::Decimal128(..), _) => decimals(operator, left, right, data_type),
        (DataType::Date32, _) => shift_dates(operator, left, right),
        (DataType::Timestamp(..), _) => shift_timestamps(operator, left, right),
        (DataType::Interval(_), DataType::Timestamp(..)) => subtract_timestamps(left, right, data_type),
        _ => return Err(ArrowError::ComputeError(format!("no arithmetic gives {data_type}"))),
    })
}

fn pairs<L: ArrowPrimitiveType, R: ArrowPrimitiveType, T: ArrowPrimitiveType>(
    left: &ArrayRef,
    right: &ArrayRef,
    data_type: &DataType,
    compute: impl Fn(L::Native, R::Native) -> Result<T::Native, Failure>,
) -> Outcome {
    let (lefts, rights) = (left.as_primitive::<L>().values(), right.as_primitive::<R>().values());
    try_each::<T>(&[left, right], data_type, |row| compute(lefts[row], rights[row]))
}

fn integers<T: ArrowPrimitiveType>(operator: Arithmetic, left: &ArrayRef, right: &ArrayRef) -> Outcome {
    let data_type = &T::DATA_TYPE;
    let explain = |error| match error {
        ArrowError::DivideByZero => Failure::division_by_zero(),
        _ => Failure::overflow(data_type),
    };
    match operator {
        Arithmetic::Add => pairs::<T, T, T>(left, right, data_type, |a, b| a.add_checked(b).map_err(explain)),
        Arithmetic::Subtract => {
            pairs::<T, T, T>(left, right, data_type, |a, b| a.sub_checked(b).map_err(explain))
        }
        Arithmetic::Multiply => {
            pairs::<T, T, T>(left, right, data_type, |a, b| a.mul_checked(b).map_err(explain))
        }
        Arithmetic::Divide => {
            pairs::<T, T, T>(left, right, data_type, |a, b| a.div_checked(b).map_err(explain))
        }
        // The least integer modulo -1 overflows in the CPU, but its answer is 0.
        Arithmetic::Remainder => pairs::<T, T, T>(left, right, data_type, |a, b| {
            if b.is_zero() { Err(Failure::division_by_zero()) } else { Ok(a.mod_wrapping(b)) }
        }),
    }
}

fn floats<T>(operator: Arithmetic, finite: bool, left: &ArrayRef, right: &ArrayRef) -> Outcome
where
    T: ArrowPrimitiveType<Native: Into<f64>>,
{
    let is_finite = |value: T::Native| value.into().is_finite();
    pairs::<T, T, T>(left, right, &T::DATA_TYPE, |a, b| {
        let result = match operator {
            Arithmetic::Add => a.add_wrapping(b),
            Arithmetic::Subtract => a.sub_wrapping(b),
            Arithmetic::Multiply => a.mul_wrapping(b),
            Arithmetic::Divide => a.div_wrapping(b),
            Arithmetic::Remainder => a.mod_wrapping(b),
        };
        if !finite || is_finite(result) || a.into().is_nan() {
            Ok(result)
        } else if b.is_zero() && matches!(operator, Arithmetic::Divide | Arithmetic::Remainder) {
            Err(Failure::division_by_zero())
        } else if is_finite(a) && is_finite(b) {
            Err(Failure::overflow(&T::DATA_TYPE))
        } else {
            Ok(result)
        }
    })
}

fn precision_and_scale(data_type: &DataType) -> (u8, i32) {
    if let DataType::Decimal128(precision, scale) = data_type {
        (*precision, (*scale).into())
    } else {
        (0, 0)
    }
}

/// The operands keep their own scales. 256 bits hold any product, so only the result can overflow.
fn decimals(operator: Arithmetic, left: &ArrayRef, right: &ArrayRef, data_type: &DataType) -> Outcome {
    let (precision, scale) = precision_and_scale(data_type);
    let (left_scale, right_scale) =
        (precision_and_scale(left.data_type()).1, precision_and_scale(right.data_type()).1);
    let power = |exponent: i32| power_of_ten(exponent.unsigned_abs()).unwrap_or(i256::MAX);
    let (left_factor, right_factor) = match operator {
        Arithmetic::Divide => (power(scale + right_scale - left_scale), i256::ONE),
        _ => (power(scale - left_scale), power(scale - right_scale)),
    };
    let (excess, limit) = (power(left_scale + right_scale - scale), decimal::limit(precision));
    let scaled =
        |value: i256, factor: i256| if factor == i256::ONE { Some(value) } else { value.checked_mul(factor) };
    // Most values fit in 64 bits, whose products need no check.
    let small = |value: i128| i64::try_from(value).ok().map(i128::from);
    let [left_small, right_small] =
        [left_factor, right_factor].map(|factor| factor.to_i128().and_then(small));
    let narrow = |a, b| match operator {
        Arithmetic::Add => Some(small(a)? * left_small? + small(b)? * right_small?),
        Arithmetic::Subtract => Some(small(a)? * left_small? - small(b)? * right_small?),
        Arithmetic::Multiply if excess == i256::ONE => Some(small(a)? * small(b)?),
        _ => None,
    };
    pairs::<Decimal128Type, Decimal128Type, Decimal128Type>(left, right, data_type, |a, b| {
        if b == 0 && matches!(operator, Arithmetic::Divide | Arithmetic::Remainder) {
            return Err(Failure::division_by_zero());
        }
        if let Some(result) = narrow(a, b).filter(|result| result.unsigned_abs() < limit) {
            return Ok(result);
        }
        let (a, b) = (i256::from_i128(a), i256::from_i128(b));
        let aligned = || scaled(a, left_factor).zip(scaled(b, right_factor));
        let exact = match operator {
            Arithmetic::Add => aligned().and_then(|(a, b)| a.checked_add(b)),
            Arithmetic::Subtract => aligned().and_then(|(a, b)| a.checked_sub(b)),
            Arithmetic::Remainder => aligned().and_then(|(a, b)| a.checked_rem(b)),
            Arithmetic::Divide => aligned().and_then(|(a, b)| decimal::divide(a, b, Rounding::Nearest)),
            Arithmetic::Multiply if excess == i256::ONE => Some(a.wrapping_mul(b)),
            Arithmetic::Multiply => decimal::divide(a.wrapping_mul(b), excess, Rounding::Nearest),
        };
        let fitting = exact.and_then(i256::to_i128).filter(|result| result.unsigned_abs() < limit);
        fitting.ok_or_else(|| Failure::overflow(data_type))
    })
}

fn sign(operator: Arithmetic) -> i128 {
    if operator == Arithmetic::Subtract { -1 } else { 1 }
}

fn shift_dates(operator: Arithmetic, dates: &ArrayRef, days: &ArrayRef) -> Outcome {
    pairs::<Date32Type, Int32Type, Date32Type>(dates, days, dates.data_type(), |date, days| {
        let shifted = i128::from(date) + sign(operator) * i128::from(days);
        let is_valid = calendar::holds(shifted * i128::from(DAY));
        if is_valid { Ok(shifted as i32) } else { Err(Failure::overflow(&DataType::Date32)) }
    })
}

fn shift_timestamps(operator: Arithmetic, timestamps: &ArrayRef, intervals: &ArrayRef) -> Outcome {
    type Timestamp = TimestampMicrosecondType;
    let data_type = timestamps.data_type();
    pairs::<Timestamp, IntervalMonthDayNanoType, Timestamp>(
        timestamps,
        intervals,
        data_type,
        |timestamp, by| {
            interval::shift(timestamp, by, sign(operator)).ok_or_else(|| Failure::overflow(data_type))
        },
    )
}

fn subtract_timestamps(left: &ArrayRef, right: &ArrayRef, data_type: &DataType) -> Outcome {
    type Timestamp = TimestampMicrosecondType;
    pairs::<Timestamp, Timestamp, IntervalMonthDayNanoType>(left, right, data_type, |a, b| {
        let (micros, day) = (i128::from(a) - i128::from(b), i128::from(DAY));
        interval::new(0, micros / day, micros % day).ok_or_else(|| Failure::overflow(data_type))
    })
}

pub(super) fn round(array: &ArrayRef, rounding: Rounding, digits: i8, data_type: &DataType) -> Outcome {
    let whole = match rounding {
        Rounding::Nearest => f64::round_ties_even,
        Rounding::TowardZero => f64::trunc,
        Rounding::Floor => f64::floor,
        Rounding::Ceiling => f64::ceil,
    };
    let rounded: ArrayRef = match data_type {
        DataType::Float32 => Arc::new(
            array.as_primitive::<Float32Type>().unary::<_, Float32Type>(|value| whole(value.into()) as f32),
        ),
        DataType::Float64 => Arc::new(array.as_primitive::<Float64Type>().unary::<_, Float64Type>(whole)),
        _ => return round_decimals(array, rounding, digits.into(), data_type),
    };
    (rounded, Vec::new())
}

fn round_decimals(array: &ArrayRef, rounding: Rounding, digits: i32, data_type: &DataType) -> Outcome {
    let ((_, from), (precision, to)) =
        (precision_and_scale(array.data_type()), precision_and_scale(data_type));
    let kept = digits.min(from);
    let (down, up) = (power_of_ten((from - kept).unsigned_abs()), power_of_ten((to - kept).unsigned_abs()));
    let (values, limit) = (array.as_primitive::<Decimal128Type>().values(), decimal::limit(precision));
    try_each::<Decimal128Type>(&[array], data_type, |row| {
        let rounded =
            || decimal::divide(i256::from_i128(values[row]), down?, rounding)?.checked_mul(up?)?.to_i128();
        rounded().filter(|result| result.unsigned_abs() < limit).ok_or_else(|| Failure::overflow(data_type))
    })
}
