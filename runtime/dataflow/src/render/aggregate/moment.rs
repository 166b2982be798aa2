//! `n·Σxy − Σx·Σy`, from which variances, covariances and regressions are made.
//!
//! In floating point the subtraction cancels all the digits that matter. Here the three sums are
//! exact, so the result is the same whatever came and went, and is rounded only once.

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type};
use num_bigint::BigInt;
use num_traits::float::FloatCore;
use num_traits::{Signed, ToPrimitive, Zero};
use tidemill_compiler::scalar::Failure;

use super::accumulator::{Arguments, Change, Output, State, at};
use crate::state::Size;
use crate::state::float_sum::nearest;
use crate::state::key_table::Slot;
use crate::varint;

/// An integer times a power of two.
#[derive(Clone, Default)]
struct Dyadic {
    integer: BigInt,
    exponent: i32,
}

impl Dyadic {
    fn whole(integer: impl Into<BigInt>) -> Self {
        Self { integer: integer.into(), exponent: 0 }
    }

    /// A decimal's digits, or a double. `None` if that is not finite.
    fn read(column: &ArrayRef, row: usize) -> Option<Self> {
        if let Some(decimals) = column.as_primitive_opt::<Decimal128Type>() {
            return Some(Self::whole(decimals.value(row)));
        }
        let value = column.as_primitive::<Float64Type>().value(row);
        let (mantissa, exponent, sign) = value.integer_decode();
        let integer = (mantissa.cast_signed() * i64::from(sign)).into();
        value.is_finite().then(|| Self { integer, exponent: exponent.into() })
    }

    fn save(&self, out: &mut Vec<u8>) {
        varint::push(self.exponent, out);
        varint::push_bytes(&self.integer.to_signed_bytes_le(), out);
    }

    fn load(saved: &mut &[u8]) -> Self {
        let exponent = varint::expect(saved);
        Self { integer: BigInt::from_signed_bytes_le(varint::expect_bytes(saved)), exponent }
    }

    fn times(&self, other: &Self) -> Self {
        Self { integer: &self.integer * &other.integer, exponent: self.exponent + other.exponent }
    }

    fn add(&mut self, other: Self) {
        if self.integer.is_zero() {
            *self = other;
        } else if !other.integer.is_zero() {
            let exponent = self.exponent.min(other.exponent);
            self.integer <<= self.exponent - exponent;
            self.integer += other.integer << (other.exponent - exponent);
            self.exponent = exponent;
        }
    }
}

#[derive(Default)]
struct Sums {
    x: Dyadic,
    y: Dyadic,
    xy: Dyadic,
    not_finite: i64,
}

pub(super) struct CoMoment {
    /// The digits after the point in a product of the arguments.
    scale: i32,
    sums: Vec<Sums>,
}

impl CoMoment {
    pub(super) fn new(arguments: &[DataType]) -> Self {
        let scale = |argument: &DataType| {
            if let DataType::Decimal128(_, scale) = argument { (*scale).into() } else { 0 }
        };
        Self { scale: arguments.iter().map(scale).sum(), sums: Vec::new() }
    }
}

/// `integer` times `2^twos` times `10^tens`, as a numerator and a denominator.
fn fraction(integer: BigInt, twos: i32, tens: i32) -> (BigInt, BigInt) {
    let factor =
        |sign: i32| BigInt::from(10).pow((sign * tens).max(0).cast_unsigned()) << (sign * twos).max(0);
    (integer * factor(1), factor(-1))
}

impl State for CoMoment {
    fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        for change in changes {
            let sums = at(&mut self.sums, change.slot);
            let [Some(x), Some(y)] =
                [0, 1].map(|place| Dyadic::read(&arguments.columns[place], change.row as usize))
            else {
                sums.not_finite += change.diff;
                continue;
            };
            let copies = Dyadic::whole(change.diff);
            let (all_x, all_y) = (x.times(&copies), y.times(&copies));
            sums.xy.add(all_x.times(&y));
            sums.x.add(all_x);
            sums.y.add(all_y);
        }
    }

    fn write(&self, slot: Slot, rows: i128, out: Output<'_>) -> Result<(), Failure> {
        let Sums { x, y, xy, not_finite } = &self.sums[slot as usize];
        let mut moment = xy.times(&Dyadic::whole(rows));
        moment.add(x.times(y).times(&Dyadic::whole(-1)));
        let Dyadic { integer, exponent } = moment;
        if let DataType::Decimal128(_, scale) = out.data_type {
            let (numerator, denominator) = fraction(integer, exponent, i32::from(*scale) - self.scale);
            let rounded: BigInt = (&numerator * 2 + numerator.signum() * &denominator) / (denominator * 2);
            return out.exact(rounded.to_i128().filter(|_| *not_finite <= 0));
        }
        if *not_finite > 0 {
            return out.double(Some(f64::NAN));
        }
        // The quotient has more bits than a double. A last one says whether anything remained.
        let extra = 66 + 4 * self.scale.max(0);
        let (numerator, denominator) = fraction(integer, extra, -self.scale);
        let quotient: BigInt = &numerator / &denominator * 2 + (&numerator % &denominator).signum();
        out.double(nearest(&quotient, exponent - extra - 1))
    }

    fn is_empty(&self, slot: Slot) -> bool {
        self.sums.get(slot as usize).is_none_or(|Sums { x, y, xy, not_finite }| {
            *not_finite == 0 && [x, y, xy].iter().all(|sum| sum.integer.is_zero())
        })
    }

    fn release(&mut self, slot: Slot) {
        *at(&mut self.sums, slot) = Sums::default();
    }

    fn save(&self, slot: Slot, out: &mut Vec<u8>) {
        let empty = Sums::default();
        let Sums { x, y, xy, not_finite } = self.sums.get(slot as usize).unwrap_or(&empty);
        [x, y, xy].into_iter().for_each(|sum| sum.save(out));
        varint::push(*not_finite, out);
    }

    fn merge(&mut self, slot: Slot, saved: &mut &[u8]) {
        let Sums { x, y, xy, not_finite } = at(&mut self.sums, slot);
        [x, y, xy].into_iter().for_each(|sum| sum.add(Dyadic::load(saved)));
        *not_finite += varint::expect::<i64>(saved);
    }

    fn size(&self) -> Size {
        Size::of_slots(&self.sums)
    }
}
