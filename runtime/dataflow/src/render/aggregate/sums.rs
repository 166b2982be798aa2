//! Aggregates that are sums of something. They are wider than their results, so a total that is out
//! of range can come back into it.

use arrow::array::AsArray;
use arrow::datatypes::{ArrowPrimitiveType, DataType, Decimal128Type, Float64Type, Int64Type, i256};
use tidemill_compiler::plan::Bitwise;
use tidemill_compiler::scalar::Failure;

use super::accumulator::{Arguments, Change, Output, State, at};
use crate::state::Size;
use crate::state::float_sum::FloatSum;
use crate::state::key_table::Slot;
use crate::varint;

pub(super) struct Count;

impl State for Count {
    fn update(&mut self, _: &Arguments, _: &[Change]) {}

    fn write(&self, _: Slot, rows: i128, out: Output<'_>) -> Result<(), Failure> {
        out.exact(Some(rows))
    }

    fn is_empty(&self, _: Slot) -> bool {
        true
    }

    fn release(&mut self, _: Slot) {}

    fn size(&self) -> Size {
        Size::default()
    }
}

pub(super) fn sum(argument: &DataType) -> Box<dyn State> {
    match argument {
        DataType::Float64 => Box::<Vec<FloatSum>>::default(),
        DataType::Decimal128(..) => Box::<Vec<i256>>::default(),
        _ => Box::<Vec<i128>>::default(),
    }
}

pub(super) fn bitwise(operation: Bitwise) -> Box<dyn State> {
    match operation {
        Bitwise::And => Box::<Vec<BitCounts<true>>>::default(),
        Bitwise::Or => Box::<Vec<BitCounts<false>>>::default(),
        Bitwise::Xor => Box::<Vec<Parity>>::default(),
    }
}

/// One group's total, whose size is fixed.
trait Total: Default + PartialEq {
    type Argument: ArrowPrimitiveType;

    fn add(&mut self, value: <Self::Argument as ArrowPrimitiveType>::Native, copies: i64);

    fn write(&self, rows: i128, out: Output<'_>) -> Result<(), Failure>;

    fn save(&self, out: &mut Vec<u8>);

    fn merge(&mut self, saved: &mut &[u8]);
}

impl<T: Total> State for Vec<T> {
    fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        let Some(values) = arguments.columns[0].as_primitive_opt::<T::Argument>() else {
            return assert!(changes.is_empty(), "only a column of NULLs lacks the aggregate's type");
        };
        let values = values.values();
        changes.iter().for_each(|change| at(self, change.slot).add(values[change.row as usize], change.diff));
    }

    fn write(&self, slot: Slot, rows: i128, out: Output<'_>) -> Result<(), Failure> {
        self[slot as usize].write(rows, out)
    }

    fn is_empty(&self, slot: Slot) -> bool {
        self.get(slot as usize).is_none_or(|total| *total == T::default())
    }

    fn release(&mut self, slot: Slot) {
        *at(self, slot) = T::default();
    }

    fn save(&self, slot: Slot, out: &mut Vec<u8>) {
        self.get(slot as usize).unwrap_or(&T::default()).save(out);
    }

    fn merge(&mut self, slot: Slot, saved: &mut &[u8]) {
        at(self, slot).merge(saved);
    }

    fn size(&self) -> Size {
        Size::of_slots(self)
    }
}

impl Total for i128 {
    type Argument = Int64Type;

    fn add(&mut self, value: i64, copies: i64) {
        *self = self.wrapping_add(Self::from(value) * Self::from(copies));
    }

    fn write(&self, _: i128, out: Output<'_>) -> Result<(), Failure> {
        out.exact(Some(*self))
    }

    fn save(&self, out: &mut Vec<u8>) {
        varint::push(*self, out);
    }

    fn merge(&mut self, saved: &mut &[u8]) {
        *self = self.wrapping_add(varint::expect(saved));
    }
}

impl Total for i256 {
    type Argument = Decimal128Type;

    fn add(&mut self, value: i128, copies: i64) {
        let value = Self::from_i128(value);
        *self = self.wrapping_add(if copies == 1 { value } else { value.wrapping_mul(copies.into()) });
    }

    fn write(&self, _: i128, out: Output<'_>) -> Result<(), Failure> {
        out.exact(self.to_i128())
    }

    fn save(&self, out: &mut Vec<u8>) {
        let (low, high) = self.to_parts();
        [low.cast_signed(), high].into_iter().for_each(|half| varint::push(half, out));
    }

    fn merge(&mut self, saved: &mut &[u8]) {
        let [low, high] = [(); 2].map(|()| varint::expect::<i128>(saved));
        *self = self.wrapping_add(Self::from_parts(low.cast_unsigned(), high));
    }
}

impl Total for FloatSum {
    type Argument = Float64Type;

    fn add(&mut self, value: f64, copies: i64) {
        Self::add(self, value, copies);
    }

    fn write(&self, _: i128, out: Output<'_>) -> Result<(), Failure> {
        out.double(self.total())
    }

    fn save(&self, out: &mut Vec<u8>) {
        Self::save(self, out);
    }

    fn merge(&mut self, saved: &mut &[u8]) {
        Self::merge(self, saved);
    }
}

/// How many values have each bit set. The result has it if `ALL` do, or else if any does.
#[derive(PartialEq)]
struct BitCounts<const ALL: bool>([i64; 64]);

impl<const ALL: bool> Default for BitCounts<ALL> {
    fn default() -> Self {
        Self([0; 64])
    }
}

impl<const ALL: bool> Total for BitCounts<ALL> {
    type Argument = Int64Type;

    fn add(&mut self, value: i64, copies: i64) {
        self.0.iter_mut().enumerate().for_each(|(bit, count)| *count += (value >> bit & 1) * copies);
    }

    fn write(&self, rows: i128, out: Output<'_>) -> Result<(), Failure> {
        let is_set = |count: i64| i128::from(count) >= if ALL { rows } else { 1 };
        out.exact(Some(self.0.iter().rfold(0, |bits, count| bits << 1 | i64::from(is_set(*count))).into()))
    }

    fn save(&self, out: &mut Vec<u8>) {
        self.0.iter().for_each(|count| varint::push(*count, out));
    }

    fn merge(&mut self, saved: &mut &[u8]) {
        self.0.iter_mut().for_each(|count| *count += varint::expect::<i64>(saved));
    }
}

#[derive(Default, PartialEq)]
struct Parity(i64);

impl Total for Parity {
    type Argument = Int64Type;

    fn add(&mut self, value: i64, copies: i64) {
        self.0 ^= value * (copies & 1);
    }

    fn write(&self, _: i128, out: Output<'_>) -> Result<(), Failure> {
        out.exact(Some(self.0.into()))
    }

    fn save(&self, out: &mut Vec<u8>) {
        varint::push(self.0, out);
    }

    fn merge(&mut self, saved: &mut &[u8]) {
        self.0 ^= varint::expect::<i64>(saved);
    }
}
