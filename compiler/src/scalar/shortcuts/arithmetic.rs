//! Arithmetic in the machine's own widths, with a constant kept in a register.

use arrow::array::{ArrayRef, ArrowPrimitiveType};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type, TimestampMicrosecondType,
};
use num_traits::{CheckedRem, PrimInt};

use super::{map, map_pairs};
use crate::scalar::Arithmetic::{self, Add, Divide, Multiply, Remainder, Subtract};
use crate::scalar::kernel::Operand;
use crate::value::calendar::{self, DAY};
use crate::value::decimal::{self, Rounding, scale_of};
use crate::value::{Value, interval};

pub(in crate::scalar) fn apply(
    operator: Arithmetic,
    operands: &[Operand],
    to: &DataType,
) -> Option<ArrayRef> {
    let sign = if operator == Subtract { -1 } else { 1 };
    match to {
        DataType::Int32 => integers::<Int32Type>(operator, operands),
        DataType::Int64 => integers::<Int64Type>(operator, operands),
        DataType::Float64 => doubles(operator, operands),
        DataType::Decimal128(precision, _) => decimals(operator, operands, decimal::limit(*precision), to),
        DataType::Date32 => map_pairs::<Date32Type, Int32Type, Date32Type>(operands, to, |date, days| {
            let shifted = i64::from(date) + sign * i64::from(days);
            calendar::holds(i128::from(shifted) * i128::from(DAY)).then_some(shifted as i32)
        }),
        DataType::Timestamp(..) => {
            let Value::Interval(by) = operands[1].constant()? else { return None };
            let (0, days, micros) = interval::parts(by) else { return None };
            let by = i64::try_from(i128::from(sign) * (days * i128::from(DAY) + micros)).ok()?;
            map::<TimestampMicrosecondType, TimestampMicrosecondType>(&operands[0].array, to, |moment| {
                moment.checked_add(by).filter(|shifted| calendar::holds((*shifted).into()))
            })
        }
        _ => None,
    }
}

fn integers<T>(operator: Arithmetic, operands: &[Operand]) -> Option<ArrayRef>
where
    T: ArrowPrimitiveType<Native: PrimInt + CheckedRem>,
{
    use num_traits::{CheckedAdd, CheckedDiv, CheckedMul, CheckedSub};
    let to = &T::DATA_TYPE;
    match operator {
        Add => map_pairs::<T, T, T>(operands, to, |a, b| a.checked_add(&b)),
        Subtract => map_pairs::<T, T, T>(operands, to, |a, b| a.checked_sub(&b)),
        Multiply => map_pairs::<T, T, T>(operands, to, |a, b| a.checked_mul(&b)),
        Divide => map_pairs::<T, T, T>(operands, to, |a, b| a.checked_div(&b)),
        Remainder => map_pairs::<T, T, T>(operands, to, |a, b| a.checked_rem(&b)),
    }
}

/// What is not finite is left to the definition, where the dialects differ on it.
fn doubles(operator: Arithmetic, operands: &[Operand]) -> Option<ArrayRef> {
    fn finite(operands: &[Operand], compute: impl Fn(f64, f64) -> f64) -> Option<ArrayRef> {
        map_pairs::<Float64Type, Float64Type, Float64Type>(operands, &DataType::Float64, |a, b| {
            Some(compute(a, b)).filter(|result| result.is_finite())
        })
    }
    match operator {
        Add => finite(operands, |a, b| a + b),
        Subtract => finite(operands, |a, b| a - b),
        Multiply => finite(operands, |a, b| a * b),
        Divide => finite(operands, |a, b| a / b),
        Remainder => None,
    }
}

/// The product of two numbers of 64 bits is one instruction, and needs no check.
pub(super) fn product(left: i128, right: i128) -> Option<i128> {
    match (i64::try_from(left), i64::try_from(right)) {
        (Ok(left), Ok(right)) => Some(i128::from(left) * i128::from(right)),
        _ => left.checked_mul(right),
    }
}

pub(super) fn power_of_ten(exponent: i8) -> Option<i128> {
    10i128.checked_pow(exponent.try_into().ok()?)
}

fn decimals(operator: Arithmetic, operands: &[Operand], limit: u128, to: &DataType) -> Option<ArrayRef> {
    fn fitting(
        operands: &[Operand],
        limit: u128,
        to: &DataType,
        compute: impl Fn(i128, i128) -> Option<i128>,
    ) -> Option<ArrayRef> {
        map_pairs::<Decimal128Type, Decimal128Type, Decimal128Type>(operands, to, |a, b| {
            compute(a, b).filter(|result| result.unsigned_abs() < limit)
        })
    }
    let [left, right] = [0, 1].map(|side| scale_of(operands[side].array.data_type()));
    let scale = scale_of(to);
    match operator {
        Add | Subtract => {
            let sign = if operator == Add { 1 } else { -1 };
            let (left, right) = (power_of_ten(scale - left)?, sign * power_of_ten(scale - right)?);
            fitting(operands, limit, to, |a, b| product(a, left)?.checked_add(product(b, right)?))
        }
        Multiply if left + right == scale => fitting(operands, limit, to, product),
        Multiply => {
            let excess = power_of_ten(left + right - scale)?;
            fitting(operands, limit, to, |a, b| quotient(product(a, b)?, excess, Rounding::Nearest))
        }
        Divide => {
            let factor = power_of_ten(scale + right - left)?;
            fitting(operands, limit, to, |a, b| quotient(product(a, factor)?, b, Rounding::Nearest))
        }
        Remainder => None,
    }
}

fn quotient(dividend: i128, divisor: i128, rounding: Rounding) -> Option<i128> {
    let whole = dividend.checked_div(divisor)?;
    let remainder = (dividend - whole * divisor).unsigned_abs();
    let is_negative = (dividend < 0) != (divisor < 0);
    let away_from_zero = remainder != 0
        && match rounding {
            Rounding::Nearest => remainder >= divisor.unsigned_abs() - remainder,
            Rounding::TowardZero => false,
            Rounding::Floor => is_negative,
            Rounding::Ceiling => !is_negative,
        };
    Some(whole + i128::from(away_from_zero) * if is_negative { -1 } else { 1 })
}

/// Rounds decimals to `digits` after the point, and gives them the scale of `to`.
pub(in crate::scalar) fn round(
    input: &ArrayRef,
    rounding: Rounding,
    digits: i8,
    to: &DataType,
) -> Option<ArrayRef> {
    let (&DataType::Decimal128(_, from), &DataType::Decimal128(precision, scale)) = (input.data_type(), to)
    else {
        return None;
    };
    let kept = digits.min(from);
    let (down, up) = (power_of_ten(from.checked_sub(kept)?)?, power_of_ten(scale.checked_sub(kept)?)?);
    let limit = decimal::limit(precision);
    map::<Decimal128Type, Decimal128Type>(input, to, |value| {
        let rounded = if down == 1 { value } else { quotient(value, down, rounding)? };
        product(rounded, up).filter(|result| result.unsigned_abs() < limit)
    })
}

/// -1, 0 or 1, for two decimals that no one type holds.
pub(in crate::scalar) fn order_of_decimals(operands: &[Operand], to: &DataType) -> Option<ArrayRef> {
    let [left, right] = [0, 1].map(|side| scale_of(operands[side].array.data_type()));
    let (left, right) = (power_of_ten(left.max(right) - left)?, power_of_ten(left.max(right) - right)?);
    map_pairs::<Decimal128Type, Decimal128Type, Int32Type>(operands, to, |a, b| {
        Some(product(a, left)?.cmp(&product(b, right)?) as i32)
    })
}
