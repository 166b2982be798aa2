//! One aggregate's state for all groups, by slot. Each can take a value back out exactly.

use std::borrow::Cow;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, i256};
use tidemill_compiler::plan::{Aggregate, AggregateFunction, SortOrder};
use tidemill_compiler::scalar::{Failure, Site};

use crate::codec::{ASCENDING, Codec, FieldCodec};
use crate::rows::Rows;
use crate::state::float_sum::FloatSum;
use crate::state::key_table::{Counts, Slot};
use crate::state::multiset::Multiset;

pub(super) struct Accumulator {
    /// Its place among the columns after the key.
    argument: Option<usize>,
    site: Site,
    result_type: DataType,
    codec: FieldCodec,
    /// For DISTINCT, the copies of each value in each group.
    seen: Option<Counts>,
    /// The number of values that are not NULL.
    counts: Vec<i64>,
    state: State,
}

/// Sums are wider than their results, so a total that is out of range can come back into it.
enum State {
    Count,
    IntegerSum(Vec<i128>),
    DecimalSum(Vec<i256>),
    FloatSum(Vec<FloatSum>),
    /// Every value behind its group's slot, encoded so that the wanted one is first.
    Extreme(Multiset),
}

impl Accumulator {
    pub(super) fn new(
        aggregate: &Aggregate,
        argument: Option<(usize, &DataType)>,
        result_type: &DataType,
    ) -> Self {
        let state = match (aggregate.function, argument) {
            (AggregateFunction::Count, _) => State::Count,
            (AggregateFunction::Sum, Some((_, DataType::Float64))) => State::FloatSum(Vec::new()),
            (AggregateFunction::Sum, Some((_, DataType::Decimal128(..)))) => State::DecimalSum(Vec::new()),
            (AggregateFunction::Sum, _) => State::IntegerSum(Vec::new()),
            (AggregateFunction::Min | AggregateFunction::Max, _) => State::Extreme(Multiset::default()),
        };
        let order = SortOrder { descending: aggregate.function == AggregateFunction::Max, ..ASCENDING };
        Self {
            argument: argument.map(|(place, _)| place),
            site: aggregate.site,
            result_type: result_type.clone(),
            codec: FieldCodec::new(result_type, order),
            seen: aggregate.distinct.then(Counts::default),
            counts: Vec::new(),
            state,
        }
    }

    /// Reads what [`Self::write`] writes.
    pub(super) fn codec(&self) -> &FieldCodec {
        &self.codec
    }

    pub(super) fn reserve(&mut self, slots: usize) {
        self.counts.resize(slots, 0);
        match &mut self.state {
            State::IntegerSum(sums) => sums.resize(slots, 0),
            State::DecimalSum(sums) => sums.resize(slots, i256::ZERO),
            State::FloatSum(sums) => sums.resize_with(slots, FloatSum::default),
            State::Count | State::Extreme(_) => {}
        }
    }

    pub(super) fn update(&mut self, slots: &[Slot], arguments: &[ArrayRef], diffs: &[i64]) {
        let Some(column) = self.argument.map(|place| &arguments[place]) else {
            return slots.iter().zip(diffs).for_each(|(slot, diff)| self.counts[*slot as usize] += diff);
        };
        let diffs = self.weigh(slots, column, diffs);
        let changes = || slots.iter().map(|slot| *slot as usize).zip(diffs.iter().copied());
        changes().for_each(|(slot, diff)| self.counts[slot] += diff);
        match &mut self.state {
            State::Count => {}
            State::IntegerSum(sums) => {
                for ((slot, diff), value) in changes().zip(column.as_primitive::<Int64Type>().values()) {
                    sums[slot] += i128::from(*value) * i128::from(diff);
                }
            }
            State::DecimalSum(sums) => {
                for ((slot, diff), value) in changes().zip(column.as_primitive::<Decimal128Type>().values()) {
                    sums[slot] = sums[slot].wrapping_add(i256::from_i128(*value).wrapping_mul(diff.into()));
                }
            }
            State::FloatSum(sums) => {
                for ((slot, diff), value) in changes().zip(column.as_primitive::<Float64Type>().values()) {
                    if diff != 0 {
                        sums[slot].add(*value, diff);
                    }
                }
            }
            State::Extreme(values) => {
                let entries = behind_slots(slots, column, &self.codec);
                entries.iter().zip(diffs.iter()).for_each(|(entry, diff)| values.add(entry, *diff));
            }
        }
    }

    /// How much each row counts: not at all if it is NULL, and under DISTINCT only if it is the
    /// first copy of its value to come or the last to go.
    fn weigh<'a>(&mut self, slots: &[Slot], column: &ArrayRef, diffs: &'a [i64]) -> Cow<'a, [i64]> {
        let mut weights = Cow::Borrowed(diffs);
        if let Some(nulls) = column.logical_nulls() {
            weights
                .to_mut()
                .iter_mut()
                .zip(&nulls)
                .for_each(|(weight, present)| *weight *= i64::from(present));
        }
        if let Some(seen) = &mut self.seen {
            let entries = behind_slots(slots, column, &FieldCodec::new(column.data_type(), ASCENDING));
            for (weight, entry) in
                weights.to_mut().iter_mut().zip(entries.iter()).filter(|(weight, _)| **weight != 0)
            {
                let before = seen.add(entry, *weight);
                *weight = i64::from(before + *weight > 0) - i64::from(before > 0);
            }
        }
        weights
    }

    /// Appends the group's result. `None` if its type cannot hold it.
    pub(super) fn write(&self, slot: Slot, out: &mut Vec<u8>) -> Option<()> {
        let (index, codec) = (slot as usize, &self.codec);
        let fitting = |sum: i128| (sum.unsigned_abs() < 10u128.pow(38)).then_some(sum);
        match &self.state {
            State::Count => codec.push_value(self.counts[index], out),
            _ if self.counts[index] <= 0 => codec.push_null(out),
            State::IntegerSum(sums) if self.result_type == DataType::Int64 => {
                codec.push_value(i64::try_from(sums[index]).ok()?, out)
            }
            State::IntegerSum(sums) => codec.push_value(fitting(sums[index])?, out),
            State::DecimalSum(sums) => codec.push_value(fitting(sums[index].to_i128()?)?, out),
            State::FloatSum(sums) => codec.push_value(sums[index].total()?, out),
            State::Extreme(values) => match values.starting_with(&slot.to_be_bytes()).next() {
                Some((value, _)) => out.extend_from_slice(value),
                None => codec.push_null(out),
            },
        }
        Some(())
    }

    pub(super) fn overflow(&self) -> Failure {
        Failure { site: self.site, ..Failure::overflow(&self.result_type) }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let state = match &self.state {
            State::Count => 0,
            State::IntegerSum(sums) => size_of_val(sums.as_slice()),
            State::DecimalSum(sums) => size_of_val(sums.as_slice()),
            State::FloatSum(sums) => size_of_val(sums.as_slice()),
            State::Extreme(values) => values.heap_bytes(),
        };
        state + size_of_val(self.counts.as_slice()) + self.seen.as_ref().map_or(0, Counts::heap_bytes)
    }
}

/// Each value, encoded, with its group's slot in front.
fn behind_slots(slots: &[Slot], column: &ArrayRef, codec: &FieldCodec) -> Rows {
    let values = Codec { fields: vec![codec.clone()] }.encode(std::slice::from_ref(column), slots.len());
    let mut entries = Rows::default();
    for (slot, value) in slots.iter().zip(values.iter()) {
        entries.bytes.extend(slot.to_be_bytes());
        entries.push(value);
    }
    entries
}
