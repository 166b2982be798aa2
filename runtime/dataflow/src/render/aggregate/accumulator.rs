//! One aggregate's state for all groups, by slot. Each can take a value back out exactly.

use std::borrow::Cow;

use arrow::array::{Array, ArrayRef};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;
use tidemill_compiler::plan::{Aggregate, AggregateFunction, SortOrder};
use tidemill_compiler::scalar::{Failure, Site};

use super::extremes::{Extreme, Peak};
use super::moment::CoMoment;
use super::ordered::Ordered;
use super::sums;
use crate::codec::{Codec, FieldCodec};
use crate::rows::Rows;
use crate::state::Size;
use crate::state::key_table::{Counts, Slot};

/// Adds copies of one row of some [`Arguments`] to a group.
#[derive(Clone, Copy)]
pub(in crate::render) struct Change {
    pub(in crate::render) slot: Slot,
    pub(in crate::render) row: usize,
    pub(in crate::render) diff: i64,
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
    /// Visits each change with its encoded arguments, which have its group's slot in front.
    pub(super) fn entries(&self, changes: &[Change], mut visit: impl FnMut(&[u8], &Change)) {
        let mut entry = Vec::new();
        for change in changes {
            entry.clear();
            entry.extend_from_slice(&change.slot.to_be_bytes());
            entry.extend_from_slice(self.encoded.get(change.row));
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

    /// A BIGINT, or the digits of a DECIMAL.
    pub(super) fn exact(self, value: Option<i128>) -> Result<(), Failure> {
        let written = value.and_then(|value| match self.data_type {
            DataType::Decimal128(precision, _) => (value.unsigned_abs() < 10u128.pow((*precision).into()))
                .then(|| self.codec.push_value(value, self.bytes)),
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

    /// Called when a step has brought all of its changes.
    fn settle(&mut self) {}

    /// Writes the result of a group of `rows` rows.
    fn write(&self, slot: Slot, rows: i128, out: Output<'_>) -> Result<(), Failure>;

    /// Called when a group has gone, and before another gets its slot.
    fn release(&mut self, _slot: Slot) {}

    fn size(&self) -> Size;
}

/// A slot's place in a vector that grows as needed.
#[inline]
pub(super) fn at<T: Default>(slots: &mut Vec<T>, slot: Slot) -> &mut T {
    if slot as usize >= slots.len() {
        slots.resize_with(slot as usize + 1, T::default);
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
    /// For DISTINCT, the copies of each value in each group.
    seen: Option<Counts>,
    rows: Vec<i128>,
    state: Box<dyn State>,
}

impl Accumulator {
    /// `input` has the types of the operator's input.
    pub(in crate::render) fn new(aggregate: &Aggregate, input: &[DataType]) -> Self {
        use AggregateFunction as Function;
        let types: Vec<DataType> = aggregate.arguments.iter().map(|column| input[*column].clone()).collect();
        let descending = matches!(aggregate.function, Function::Max | Function::Peak);
        let order = SortOrder { descending, nulls_first: true };
        let compared = match &aggregate.function {
            Function::Ordered { order, .. } => Some(Codec::ordered(&types[1..], order)),
            Function::Min | Function::Max | Function::Peak => Some(Codec::ordered(&types, &[order])),
            _ => aggregate.distinct.then(|| Codec::new(&types)),
        };
        let state: Box<dyn State> = match &aggregate.function {
            Function::Count => Box::new(sums::Count),
            Function::Sum => sums::sum(&types[0]),
            Function::Bitwise(operation) => sums::bitwise(*operation),
            Function::Min | Function::Max => Box::<Extreme>::default(),
            Function::Peak => Box::<Peak>::default(),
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
            is_null_when_empty: !matches!(aggregate.function, Function::Count | Function::Peak),
            seen: aggregate.distinct.then(Counts::default),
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
        if let Some(nulls) = &arguments.nulls {
            changes.to_mut().retain(|change| nulls.is_valid(change.row));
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

    pub(super) fn settle(&mut self) {
        self.state.settle();
    }

    pub(super) fn release(&mut self, slot: Slot) {
        self.state.release(slot);
    }

    /// Appends the group's result.
    pub(in crate::render) fn write(&self, slot: Slot, bytes: &mut Vec<u8>) -> Result<(), Failure> {
        let rows = self.rows.get(slot as usize).copied().unwrap_or_default();
        if rows <= 0 && self.is_null_when_empty {
            self.codec.push_null(bytes);
            return Ok(());
        }
        let out = Output { codec: &self.codec, data_type: &self.data_type, bytes };
        self.state.write(slot, rows, out).map_err(|failure| Failure { site: self.site, ..failure })
    }

    pub(super) fn size(&self) -> Size {
        self.state.size() + Size::of_slots(&self.rows) + self.seen.iter().map(Counts::size).sum()
    }
}
