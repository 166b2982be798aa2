//! An exact sum of doubles. Taking a value out undoes adding it, and order makes no difference.
//!
//! Every finite double is an integer times a power of two. Those of ordinary size are added into a
//! 256-bit fixed-point number. The rest go to a big integer, which most sums never allocate. The
//! total is rounded once, when it is read.

use arrow::datatypes::i256;
use num_bigint::{BigInt, Sign};
use num_traits::{ToPrimitive, Zero};

use crate::rows::take;

/// The weight of the lowest bit of the least double.
const LEAST_EXPONENT: i32 = -1074;
/// The window takes magnitudes from 2^-64 to 2^64, which leaves room for 2^63 of them.
const WINDOW_EXPONENTS: std::ops::Range<i32> = -116..12;

#[derive(Clone, Default, PartialEq)]
pub(crate) struct FloatSum {
    window: i256,
    outliers: Option<Box<Outliers>>,
}

#[derive(Clone, Default, PartialEq)]
struct Outliers {
    finite: BigInt,
    positive_infinities: i64,
    negative_infinities: i64,
    nans: i64,
}

impl FloatSum {
    pub(crate) fn add(&mut self, value: f64, copies: i64) {
        if value == 0.0 {
            return;
        }
        let (mantissa, exponent, sign) = num_traits::float::FloatCore::integer_decode(value);
        let multiple = i128::from(mantissa) * i128::from(sign) * i128::from(copies);
        if value.is_finite() && WINDOW_EXPONENTS.contains(&exponent.into()) {
            let shift = i32::from(exponent) - WINDOW_EXPONENTS.start;
            self.window = self.window.wrapping_add(i256::from_i128(multiple) << shift as u8);
            return;
        }
        let outliers = self.outliers.get_or_insert_default();
        match value {
            f64::INFINITY => outliers.positive_infinities += copies,
            f64::NEG_INFINITY => outliers.negative_infinities += copies,
            _ if value.is_nan() => outliers.nans += copies,
            // A subnormal is decoded with its mantissa doubled, hence the extra bit.
            _ => {
                outliers.finite += (BigInt::from(multiple) << (i32::from(exponent) - LEAST_EXPONENT + 1)) >> 1
            }
        }
        self.outliers.take_if(|outliers| **outliers == Outliers::default());
    }

    pub(crate) fn save(&self, out: &mut Vec<u8>) {
        out.extend(self.window.to_le_bytes());
        out.push(self.outliers.is_some().into());
        if let Some(outliers) = &self.outliers {
            let finite = outliers.finite.to_signed_bytes_le();
            let counts = [outliers.positive_infinities, outliers.negative_infinities, outliers.nans];
            out.extend(
                counts.into_iter().chain([finite.len() as i64]).flat_map(i64::to_le_bytes).chain(finite),
            );
        }
    }

    /// Takes a saved sum from the front of `saved`, and adds it.
    pub(crate) fn merge(&mut self, saved: &mut &[u8]) {
        self.window = self.window.wrapping_add(i256::from_le_bytes(take(saved)));
        if take(saved) == [1] {
            let outliers = self.outliers.get_or_insert_default();
            let [positive, negative, nans, len] = [(); 4].map(|()| i64::from_le_bytes(take(saved)));
            outliers.positive_infinities += positive;
            outliers.negative_infinities += negative;
            outliers.nans += nans;
            outliers.finite +=
                BigInt::from_signed_bytes_le(saved.split_off(..len as usize).unwrap_or_default());
            self.outliers.take_if(|outliers| **outliers == Outliers::default());
        }
    }

    /// `None` if finite values add up to more than a double can hold.
    pub(crate) fn total(&self) -> Option<f64> {
        let window = BigInt::from_signed_bytes_le(&self.window.to_le_bytes());
        let Some(outliers) = &self.outliers else { return nearest(&window, WINDOW_EXPONENTS.start) };
        match (outliers.nans > 0, outliers.positive_infinities > 0, outliers.negative_infinities > 0) {
            (true, _, _) | (_, true, true) => Some(f64::NAN),
            (_, true, _) => Some(f64::INFINITY),
            (_, _, true) => Some(f64::NEG_INFINITY),
            _ => nearest(
                &((window << (WINDOW_EXPONENTS.start - LEAST_EXPONENT)) + &outliers.finite),
                LEAST_EXPONENT,
            ),
        }
    }
}

/// The double nearest to `integer` times two to the `exponent`.
pub(crate) fn nearest(integer: &BigInt, exponent: i32) -> Option<f64> {
    if integer.is_zero() {
        return Some(0.0);
    }
    // The lowest of the 64 bits kept records whether any were dropped, so that ties round rightly.
    let dropped = integer.bits().saturating_sub(64);
    let top = (integer.magnitude() >> dropped).to_u64()? | u64::from(integer.trailing_zeros()? < dropped);
    // Far past the range of doubles, but not so far that half of it is.
    let exponent = (exponent + dropped as i32).clamp(-2000, 2000);
    let magnitude = top as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2);
    magnitude.is_finite().then_some(if integer.sign() == Sign::Minus { -magnitude } else { magnitude })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn total(values: &[(f64, i64)]) -> Option<f64> {
        let mut sum = FloatSum::default();
        values.iter().for_each(|(value, copies)| sum.add(*value, *copies));
        // The same sum, put together from one saved part for each value.
        let mut merged = FloatSum::default();
        for (value, copies) in values {
            let (mut part, mut saved) = (FloatSum::default(), Vec::new());
            part.add(*value, *copies);
            part.save(&mut saved);
            merged.merge(&mut saved.as_slice());
        }
        assert!(merged == sum);
        sum.total()
    }

    #[test]
    fn a_single_value_of_any_size_comes_back_unchanged() {
        for value in [5e-324, -1.5e-310, f64::MIN_POSITIVE, 1e-30, 0.1, -3.0, 1.8e19, 1e300, f64::MAX] {
            assert_eq!(total(&[(value, 1)]), Some(value));
        }
    }

    #[test]
    fn retracting_a_huge_or_special_value_restores_the_small_ones() {
        for intruder in [1e17, 1e308, f64::INFINITY, f64::NAN] {
            assert_eq!(
                total(&[(0.1, 1), (intruder, 2), (1e-300, 1), (intruder, -2), (0.1, -1)]),
                Some(1e-300)
            );
        }
    }

    #[test]
    fn the_total_is_rounded_once() {
        assert_eq!(total(&[(0.1, 10)]), Some(1.0));
        let tie = [(2f64.powi(53), 1), (1.0, 1)];
        assert_eq!(total(&tie), Some(2f64.powi(53)));
        assert_eq!(total(&[tie[0], tie[1], (1e-200, 1)]), Some(2f64.powi(53) + 2.0));
    }

    #[test]
    fn overflow_is_reported_and_opposite_infinities_are_not_a_number() {
        assert_eq!(total(&[(f64::MAX, 2)]), None);
        assert!(total(&[(f64::INFINITY, 1), (f64::NEG_INFINITY, 1)]).unwrap().is_nan());
    }
}
