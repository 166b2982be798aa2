//! Decimals as scaled integers. Arrow checks only the storage integer; SQL needs the precision.

use arrow::datatypes::{DataType, i256};

pub(crate) const MAX_PRECISION: u8 = 38;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rounding {
    /// Halves go away from zero for decimals, and to the even neighbour for floats.
    Nearest,
    TowardZero,
    Floor,
    Ceiling,
}

/// The digits that every value of an integer type fits in.
pub(crate) fn digits_of_integer(data_type: &DataType) -> Option<u8> {
    match data_type {
        DataType::Int8 | DataType::UInt8 => Some(3),
        DataType::Int16 | DataType::UInt16 => Some(5),
        DataType::Int32 | DataType::UInt32 => Some(10),
        DataType::Int64 => Some(19),
        DataType::UInt64 => Some(20),
        _ => None,
    }
}

/// 0 for what is no decimal.
pub(crate) fn scale_of(data_type: &DataType) -> i8 {
    if let DataType::Decimal128(_, scale) = data_type { *scale } else { 0 }
}

/// `None` past 10^76.
pub(crate) fn power_of_ten(exponent: u32) -> Option<i256> {
    i256::from_i128(10).checked_pow(exponent)
}

/// The least magnitude that `precision` digits cannot hold.
pub(crate) fn limit(precision: u8) -> u128 {
    const LIMITS: [u128; MAX_PRECISION as usize + 1] = {
        let (mut limits, mut digits) = ([1; _], 1);
        while digits < limits.len() {
            limits[digits] = limits[digits - 1] * 10;
            digits += 1;
        }
        limits
    };
    LIMITS[usize::from(precision.min(MAX_PRECISION))]
}

/// `None` if `divisor` is zero.
pub(crate) fn divide(dividend: i256, divisor: i256, rounding: Rounding) -> Option<i256> {
    let quotient = dividend.checked_div(divisor)?;
    let remainder = dividend.wrapping_sub(quotient.wrapping_mul(divisor)).wrapping_abs();
    let negative = dividend.is_negative() != divisor.is_negative();
    let away_from_zero = remainder != i256::ZERO
        && match rounding {
            Rounding::Nearest => remainder >= divisor.wrapping_abs().wrapping_sub(remainder),
            Rounding::TowardZero => false,
            Rounding::Floor => negative,
            Rounding::Ceiling => !negative,
        };
    let step = if negative { i256::MINUS_ONE } else { i256::ONE };
    Some(if away_from_zero { quotient.wrapping_add(step) } else { quotient })
}

/// A number as written: `digits` times ten to the power of `-scale`.
#[derive(Debug, PartialEq)]
pub(crate) struct Written {
    pub(crate) digits: i256,
    pub(crate) scale: i64,
}

impl Written {
    /// Reads `-12.5e3` and the like. Digits past the 70th cannot affect a 38-digit result.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        const KEPT_DIGITS: usize = 70;
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
            None => (text, 0),
        };
        let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let all = || whole.bytes().chain(fraction.bytes());
        if whole.len() + fraction.len() == 0 || !all().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let mut significant = all().skip_while(|byte| *byte == b'0').map(|byte| i128::from(byte - b'0'));
        let head = significant.by_ref().take(MAX_PRECISION.into()).fold(0, |sum, digit| sum * 10 + digit);
        let ten = i256::from_i128(10);
        let digits = significant
            .by_ref()
            .take(KEPT_DIGITS - usize::from(MAX_PRECISION))
            .fold(i256::from_i128(head), |sum, digit| sum * ten + i256::from_i128(digit));
        let scale = fraction.len() as i64 - significant.count() as i64 - i64::from(exponent);
        Some(Self { digits: if mantissa.starts_with('-') { -digits } else { digits }, scale })
    }

    /// Rounded to `scale`. `None` if `precision` digits cannot hold it.
    pub(crate) fn fit(&self, precision: u8, scale: i8) -> Option<i128> {
        let shift = i64::from(scale) - self.scale;
        let factor = || u32::try_from(shift.unsigned_abs()).ok().and_then(power_of_ten);
        let scaled = match shift {
            _ if shift == 0 || self.digits == i256::ZERO => self.digits,
            1.. => self.digits.checked_mul(factor()?)?,
            _ => {
                factor().and_then(|factor| divide(self.digits, factor, Rounding::Nearest)).unwrap_or_default()
            }
        };
        scaled.to_i128().filter(|value| value.unsigned_abs() < limit(precision))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, precision: u8, scale: i8) -> Option<i128> {
        Written::parse(text)?.fit(precision, scale)
    }

    #[test]
    fn text_is_rounded_to_the_scale_and_checked_against_the_precision() {
        assert_eq!(read("1.005", 5, 2), Some(101));
        assert_eq!(read("-1.005", 5, 2), Some(-101));
        assert_eq!(read("+.5e1", 5, 2), Some(500));
        assert_eq!(read("1e-900", 5, 2), Some(0));
        assert_eq!(read(&format!("0.{}", "3".repeat(200)), 38, 38), "3".repeat(38).parse().ok());
        assert_eq!(read("999.995", 5, 2), None);
        assert_eq!(read("1e900", 38, 0), None);
    }

    #[test]
    fn text_that_is_no_number_is_refused() {
        for text in ["", ".", "-", "1e", "1.2.3", "1,5", "--1", "0x1", "NaN"] {
            assert_eq!(Written::parse(text), None, "{text}");
        }
    }
}
