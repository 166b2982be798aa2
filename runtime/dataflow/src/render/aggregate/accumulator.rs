//! One aggregate's state for all groups, by slot. Each can take a value back out exactly.

use std::borrow::Cow;

use arrow::array::{Array, ArrayRef};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;
use tidemill_compiler::plan::{Aggregate, AggregateFunction, SortOrder};
use tidemill_compiler::scalar::{Failure, Site};

use super::extremes::{Best, Extreme};
use super::moment::CoMoment;
use super::ordered::Ordered;
use super::sums;
use crate::codec::{Codec, FieldCodec};
use crate::packed::Packed;
use crate::rows::Rows;
use crate::state::Size;
use crate::state::key_table::Slot;
use crate::state::multiset::Multiset;
use crate::varint;

/// The bytes of a slot in front of a value.
pub(super) const SLOT: usize = size_of::<Slot>();

/// Adds copies of one row of some [`Arguments`] to a group.
#[derive(Clone, Copy)]
pub(in crate::render) struct Change {
    pub(in crate::render) slot: Slot,
    pub(in crate::render) row: u32,
    pub(in crate::render) diff: i64,
}

impl Change {
    /// One for each row, in the slot that `find` gives for its hash and its key.
    #[inline]
    pub(super) fn of(packed: &Packed, mut find: impl FnMut(u64, &[u8]) -> Slot) -> Vec<Self> {
        let mut changes = Vec::with_capacity(packed.len());
        for (update, row) in packed.iter().zip(0..) {
            changes.push(Self { slot: find(update.hash, update.key()), row, diff: update.diff });
        }
        changes
    }
}

/// An aggregate's arguments for many rows.
pub(in crate::render) struct Arguments {
    pub(super) columns: Vec<ArrayRef>,
    /// The rows to pass over.
    nulls: Option<NullBuffer>,
    /// Empty unless the aggregate compares them.
    encoded: Rows,
}

impl Arguments {
    #[inline]
    pub(super) fn encoded(&self, change: &Change) -> &[u8] {
        self.encoded.get(change.row as usize)
    }

    pub(super) fn counts(&self, change: &Change) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(change.row as usize))
    }

    /// Visits each change with its encoded arguments, which have its group's slot in front.
    pub(super) fn entries(&self, changes: &[Change], mut visit: impl FnMut(&[u8], &Change)) {
        let mut entry = Vec::new();
        for change in changes {
            entry.clear();
            entry.extend_from_slice(&change.slot.to_be_bytes());
            entry.extend_from_slice(self.encoded(change));
            visit(&entry, change);
        }
    }
}

/// Where a group's result goes.
pub(super) struct Output<'a> {
    pub(super) codec: &'a FieldCodec,
    pub(super) data_type: &'a DataType,
    pub(super) bytes: &'a mut Vec<u8>,
}

impl Output<'_> {
    pub(super) fn overflow(&self) -> Failure {
        Failure::overflow(self.data_type)
    }

    /// A value that is encoded already, or else NULL.
    pub(super) fn encoded(self, value: Option<&[u8]>) {
        match value {
            Some(value) => self.bytes.extend_from_slice(value),
            None => self.codec.push_null(self.bytes),
        }
    }

    /// A BIGINT, the digits of a DECIMAL, or TRUE.
    pub(super) fn exact(self, value: Option<i128>) -> Result<(), Failure> {
        let written = value.and_then(|value| match self.data_type {
            DataType::Decimal128(precision, _) => (value.unsigned_abs() < 10u128.pow((*precision).into()))
                .then(|| self.codec.push_value(value, self.bytes)),
            DataType::Boolean => (value > 0).then(|| self.codec.push_value(1i8, self.bytes)),
            _ => i64::try_from(value).ok().map(|value| self.codec.push_value(value, self.bytes)),
        });
        written.ok_or_else(|| self.overflow())
    }

    pub(super) fn double(self, value: Option<f64>) -> Result<(), Failure> {
        self.codec.push_value(value.ok_or_else(|| self.overflow())?, self.bytes);
        Ok(())
    }
}

/// What one kind of aggregate keeps, beyond its number of rows.
pub(super) trait State {
    fn update(&mut self, arguments: &Arguments, changes: &[Change]);

    /// Writes the result of a group of `rows` rows.
    fn write(&self, slot: Slot, rows: i128, out: Output<'_>) -> Result<(), Failure>;

    /// A table that is not kept can delete a row that it never had, so a group with no rows may yet
    /// hold something.
    fn is_empty(&self, slot: Slot) -> bool;

    /// Forgets a group, before another gets its slot.
    fn release(&mut self, slot: Slot);

    /// Appends a group's state, but for the values that it keeps. A checkpoint's record is taken back
    /// by saving the group again, so a group that is loaded must save as the same bytes.
    fn save(&self, _slot: Slot, _out: &mut Vec<u8>) {}

    /// Takes what [`Self::save`] wrote from the front of `saved`, and adds it to a group.
    fn merge(&mut self, _slot: Slot, _saved: &mut &[u8]) {}

    /// For a kind that keeps every value, and is made by adding those.
    fn as_values(&mut self) -> Option<&mut dyn Values> {
        None
    }

    fn size(&self) -> Size;
}

pub(super) trait Values {
    /// `entry` is a group's slot, and then an encoded value.
    fn add(&mut self, entry: &[u8], diff: i64);

    /// Visits a group's values, without the slot.
    fn for_each(&self, slot: Slot, visit: &mut dyn FnMut(&[u8], i64));
}

/// A slot's place in a vector that grows as needed.
#[inline(always)]
pub(super) fn at<T: Default>(slots: &mut Vec<T>, slot: Slot) -> &mut T {
    #[cold]
    fn grow<T: Default>(slots: &mut Vec<T>, slot: Slot) {
        slots.resize_with((slot as usize + 1).max(slots.len() + slots.len().min(64)), T::default);
    }
    if slot as usize >= slots.len() {
        grow(slots, slot);
    }
    &mut slots[slot as usize]
}

pub(in crate::render) struct Accumulator {
    arguments: Vec<usize>,
    /// A NULL in one of so many first arguments makes it pass over a row.
    required: usize,
    /// For the last arguments, if it compares them.
    compared: Option<Codec>,
    site: Site,
    data_type: DataType,
    codec: FieldCodec,
    is_null_when_empty: bool,
    only_counts: bool,
    /// For DISTINCT, the copies of each value in each group.
    seen: Option<Multiset>,
    rows: Vec<i128>,
    state: Box<dyn State>,
}

impl Accumulator {
    /// `input` has the types of the operator's input.
    pub(in crate::render) fn new(aggregate: &Aggregate, input: &[DataType]) -> Self {
        use AggregateFunction as Function;
        let types: Vec<DataType> = aggregate.arguments.iter().map(|column| input[*column].clone()).collect();
        let descending = matches!(aggregate.function, Function::Max | Function::RunningMax);
        let order = SortOrder { descending, nulls_first: true };
        let compared = match &aggregate.function {
            Function::Ordered { order, .. } => Some(Codec::ordered(&types[1..], order)),
            Function::Min | Function::Max | Function::RunningMin | Function::RunningMax => {
                Some(Codec::ordered(&types, &[order]))
            }
            _ => aggregate.distinct.then(|| Codec::new(&types)),
        };
        let state: Box<dyn State> = match &aggregate.function {
            Function::Count | Function::Exists => Box::new(sums::Count),
            Function::Sum => sums::sum(&types[0]),
            Function::Bitwise(operation) => sums::bitwise(*operation),
            Function::Min | Function::Max => Box::<Extreme>::default(),
            Function::RunningMin | Function::RunningMax => Box::<Best>::default(),
            Function::CoMoment => Box::new(CoMoment::new(&types)),
            Function::Ordered { order, pick } => Box::new(Ordered::new(&types[1..], order, *pick)),
        };
        Self {
            arguments: aggregate.arguments.clone(),
            required: if aggregate.function == Function::CoMoment { 2 } else { 1 },
            compared,
            site: aggregate.site,
            data_type: aggregate.data_type.clone(),
            codec: FieldCodec::new(&aggregate.data_type, order),
            is_null_when_empty: aggregate.function != Function::Count,
            only_counts: matches!(aggregate.function, Function::Count | Function::Exists)
                && !aggregate.distinct,
            seen: aggregate.distinct.then(Multiset::default),
            rows: Vec::new(),
            state,
        }
    }

    /// Reads what [`Self::write`] writes.
    pub(in crate::render) fn codec(&self) -> FieldCodec {
        self.codec.clone()
    }

    /// Takes its arguments from `len` rows of the operator's input.
    pub(in crate::render) fn arguments(&self, input: &[ArrayRef], len: usize) -> Arguments {
        let columns: Vec<ArrayRef> = self.arguments.iter().map(|column| input[*column].clone()).collect();
        let required = columns.iter().take(self.required);
        let nulls = required
            .fold(None, |nulls, column| NullBuffer::union(nulls.as_ref(), column.logical_nulls().as_ref()));
        let encode = |codec: &Codec| codec.encode(&columns[columns.len() - codec.fields.len()..], len);
        Arguments { encoded: self.compared.as_ref().map(encode).unwrap_or_default(), columns, nulls }
    }

    pub(in crate::render) fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        let mut changes = Cow::Borrowed(changes);
        match &arguments.nulls {
            Some(nulls) if nulls.null_count() == nulls.len() => return,
            Some(nulls) if self.only_counts => {
                let copies = |change: &Change| change.diff * i64::from(nulls.is_valid(change.row as usize));
                return changes
                    .iter()
                    .for_each(|change| *at(&mut self.rows, change.slot) += i128::from(copies(change)));
            }
            Some(nulls) => changes.to_mut().retain(|change| nulls.is_valid(change.row as usize)),
            None => {}
        }
        // Under DISTINCT, only the first copy of a value to come counts, and the last to go.
        if let Some(seen) = &mut self.seen {
            let mut counted = Vec::new();
            arguments.entries(&changes, |entry, change| {
                let before = seen.add(entry, change.diff);
                let diff = i64::from(before + change.diff > 0) - i64::from(before > 0);
                counted.extend((diff != 0).then_some(Change { diff, ..*change }));
            });
            changes = counted.into();
        }
        changes.iter().for_each(|change| *at(&mut self.rows, change.slot) += i128::from(change.diff));
        self.state.update(arguments, &changes);
    }

    fn rows(&self, slot: Slot) -> i128 {
        self.rows.get(slot as usize).copied().unwrap_or_default()
    }

    pub(super) fn is_empty(&self, slot: Slot) -> bool {
        let has_seen = self.seen.as_ref().is_some_and(|seen| seen.has_prefix(&slot.to_be_bytes()));
        self.rows(slot) == 0 && self.state.is_empty(slot) && !has_seen
    }

    pub(super) fn release(&mut self, slot: Slot) {
        *at(&mut self.rows, slot) = 0;
        self.seen.iter_mut().for_each(|seen| seen.remove_with_prefix(&slot.to_be_bytes()));
        self.state.release(slot);
    }

    /// If so, [`Self::save`] leaves them out.
    pub(super) fn keeps_values(&mut self) -> bool {
        self.seen.is_some() || self.state.as_values().is_some()
    }

    /// Visits the values that it keeps for a group, as [`Arguments`] encode them.
    pub(super) fn for_each_value(&mut self, slot: Slot, mut visit: impl FnMut(&[u8], i64)) {
        match (&self.seen, self.state.as_values()) {
            (Some(seen), _) => seen
                .with_prefix(&slot.to_be_bytes())
                .for_each(|(entry, copies)| visit(&entry[SLOT..], copies)),
            (None, Some(values)) => values.for_each(slot, &mut visit),
            (None, None) => {}
        }
    }

    /// Takes back a value that it kept, behind its group's slot. Each comes once, with all its copies.
    pub(super) fn load_value(&mut self, entry: &[u8], mut copies: i64) {
        if let Some(seen) = &mut self.seen {
            seen.add(entry, copies);
            copies = copies.clamp(0, 1);
        }
        if let Some(values) = self.state.as_values().filter(|_| copies != 0) {
            values.add(entry, copies);
        }
    }

    /// See [`State::save`].
    pub(super) fn save(&self, slot: Slot, out: &mut Vec<u8>) {
        varint::push(self.rows(slot), out);
        self.state.save(slot, out);
    }

    pub(super) fn merge(&mut self, slot: Slot, saved: &mut &[u8]) {
        *at(&mut self.rows, slot) += varint::expect::<i128>(saved);
        self.state.merge(slot, saved);
    }

    /// Appends the group's result.
    pub(in crate::render) fn write(&self, slot: Slot, bytes: &mut Vec<u8>) -> Result<(), Failure> {
        let rows = self.rows(slot);
        if rows <= 0 && self.is_null_when_empty {
            self.codec.push_null(bytes);
            return Ok(());
        }
        let out = Output { codec: &self.codec, data_type: &self.data_type, bytes };
        self.state.write(slot, rows, out).map_err(|failure| Failure { site: self.site, ..failure })
    }

    pub(super) fn size(&self) -> Size {
        self.state.size() + Size::of_slots(&self.rows) + self.seen.iter().map(Multiset::size).sum()
    }
}
