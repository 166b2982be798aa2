//! Aggregates that depend on the order of a group's values.
//!
//! Every row is kept behind its group's slot, as its sort keys and then its value, so ties are settled
//! by the value and the result does not depend on the order of arrival. A first value, a percentile
//! and a mode each take a few descents. An array or a string costs its own length.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryArray, ListArray};
use arrow::buffer::OffsetBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use tidemill_compiler::plan::{Pick, SortOrder};
use tidemill_compiler::scalar::{Cause, Failure, Site};

use super::accumulator::{Arguments, Change, Output, SLOT, State, Values};
use crate::codec::Codec;
use crate::row_error::failure;
use crate::state::Size;
use crate::state::key_table::{Counts, Slot};
use crate::state::multiset::Multiset;
use crate::state::tally::Tally;

/// The most that the encoded values of one array or string may take.
const MAX_RESULT_BYTES: usize = 16 << 20;

pub(super) struct Ordered {
    pick: Pick,
    codec: Codec,
    key_len: usize,
    entries: Multiset,
    /// For a mode, the copies of each key behind its slot.
    frequencies: Counts,
    /// The same keys, each behind its slot and its frequency, with the most frequent first.
    by_frequency: Multiset,
}

impl Ordered {
    /// `types` are those of the keys, the value, and what follows it.
    pub(super) fn new(types: &[DataType], order: &[SortOrder], pick: Pick) -> Self {
        let (entries, frequencies, by_frequency) = Default::default();
        Self {
            pick,
            codec: Codec::ordered(types, order),
            key_len: order.len(),
            entries,
            frequencies,
            by_frequency,
        }
    }

    fn count(&mut self, entry: &[u8], diff: i64) {
        let (slot, key) = (&entry[..SLOT], self.codec.prefix(&entry[SLOT..], self.key_len));
        let before = self.frequencies.add(&entry[..SLOT + key.len()], diff);
        for (frequency, diff) in
            [(before, -1), (before + diff, 1)].into_iter().filter(|(frequency, _)| *frequency > 0)
        {
            self.by_frequency.add(&[slot, &(!frequency).to_be_bytes(), key].concat(), diff);
        }
    }

    /// The value of the first entry that starts with `slot` and `key`.
    fn first(&self, slot: &[u8], key: &[u8]) -> Option<&[u8]> {
        let prefix = [slot, key].concat();
        let (entry, _) = self.entries.with_prefix(&prefix).find(|(_, copies)| *copies > 0)?;
        Some(self.codec.value(&entry[SLOT..], self.key_len))
    }

    fn mode(&self, slot: &[u8]) -> Option<&[u8]> {
        let (ranked, _) = self.by_frequency.starting_with(slot).next()?;
        self.first(slot, &ranked[size_of::<i64>()..])
    }

    fn nth(&self, slot: &[u8], rank: i128) -> Option<&[u8]> {
        self.entries.nth(slot, rank).map(|(entry, _)| self.codec.value(&entry[SLOT..], self.key_len))
    }

    fn interpolated(&self, slot: &[u8], place: f64) -> Option<f64> {
        let mut ends = [self.nth(slot, place.floor() as i128)?, self.nth(slot, place.ceil() as i128)?];
        let ends = self.codec.fields[self.key_len].decode_column(&mut ends);
        let [Some(low), Some(high)] = ends.as_primitive::<Float64Type>().iter().collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let value = if place.fract() == 0.0 { low } else { low + place.fract() * (high - low) };
        // Which NaN arithmetic gives differs between processors.
        Some(if value.is_nan() { f64::NAN } else { value })
    }

    /// All of a group's values, and what follows them, once for each copy.
    fn columns(&self, slot: &[u8]) -> Result<Vec<ArrayRef>, Failure> {
        let (mut rows, mut bytes) = (Vec::new(), 0usize);
        for (entry, copies) in self.entries.starting_with(slot) {
            let row = &entry[self.codec.prefix(entry, self.key_len).len()..];
            bytes = bytes.saturating_add(row.len().max(1).saturating_mul(copies as usize));
            if bytes > MAX_RESULT_BYTES {
                let message =
                    format!("the aggregate's result would take over {} MiB", MAX_RESULT_BYTES >> 20);
                return Err(failure(Site::default(), Cause::TooManyRows, message));
            }
            rows.extend(std::iter::repeat_n(row, copies as usize));
        }
        Ok(Codec { fields: self.codec.fields[self.key_len..].to_vec() }.decode(&mut rows))
    }

    fn collect(&self, slot: &[u8], data_type: &DataType) -> Result<ArrayRef, Failure> {
        let columns = self.columns(slot)?;
        if let (Pick::Array, DataType::List(element)) = (self.pick, data_type) {
            let offsets = OffsetBuffer::from_lengths([columns[0].len()]);
            return Ok(Arc::new(ListArray::try_new(element.clone(), offsets, columns[0].clone(), None)?));
        }
        let columns: Vec<ArrayRef> =
            columns.iter().map(|column| cast(column, &DataType::Binary)).collect::<Result<_, _>>()?;
        let separator =
            |row| columns.get(1).map_or(&[][..], |separators| separators.as_binary::<i32>().value(row));
        let mut text: Option<Vec<u8>> = None;
        for (row, value) in columns[0].as_binary::<i32>().iter().enumerate() {
            match (&mut text, value) {
                (Some(text), Some(value)) => text.extend(separator(row).iter().chain(value)),
                (None, Some(value)) => text = Some(value.to_vec()),
                (_, None) => {}
            }
        }
        Ok(cast(&BinaryArray::from(vec![text.as_deref()]), data_type)?)
    }
}

impl Values for Ordered {
    fn add(&mut self, entry: &[u8], diff: i64) {
        self.entries.add(entry, diff);
        if self.pick == Pick::Mode {
            self.count(entry, diff);
        }
    }

    fn for_each(&self, slot: Slot, visit: &mut dyn FnMut(&[u8], i64)) {
        self.entries
            .with_prefix(&slot.to_be_bytes())
            .for_each(|(entry, copies)| visit(&entry[SLOT..], copies));
    }
}

impl State for Ordered {
    fn as_values(&mut self) -> Option<&mut dyn Values> {
        Some(self)
    }

    fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        arguments.entries(changes, |entry, change| self.add(entry, change.diff));
    }

    fn is_empty(&self, slot: Slot) -> bool {
        !self.entries.has_prefix(&slot.to_be_bytes())
    }

    fn release(&mut self, slot: Slot) {
        let entries: Tally = self.entries.with_prefix(&slot.to_be_bytes()).collect();
        entries.iter().for_each(|(entry, copies)| self.add(entry, -copies));
    }

    fn write(&self, slot: Slot, rows: i128, out: Output<'_>) -> Result<(), Failure> {
        let slot = &slot.to_be_bytes();
        match self.pick {
            Pick::First => out.encoded(self.first(slot, &[])),
            Pick::Mode => out.encoded(self.mode(slot)),
            Pick::Percentile(fraction) => {
                out.encoded(self.nth(slot, ((fraction * rows as f64).ceil() as i128).clamp(1, rows) - 1));
            }
            Pick::Interpolated(fraction) => match self.interpolated(slot, fraction * (rows - 1) as f64) {
                None => out.encoded(None),
                value => out.double(value)?,
            },
            Pick::Array | Pick::Concatenation => {
                let value = out.codec.encode_column(&self.collect(slot, out.data_type)?);
                out.encoded(Some(value.get(0)));
            }
        }
        Ok(())
    }

    fn size(&self) -> Size {
        self.entries.size() + self.frequencies.size() + self.by_frequency.size()
    }
}
