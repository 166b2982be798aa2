//! Rows as bytes that compare as the rows do.
//!
//! Each value starts with a byte that sorts NULL before or after the others. A number follows in
//! big-endian order with its sign bit flipped. A string follows with 1 added to each byte, which
//! UTF-8 leaves room for, and then a 0. Any other value follows in the form of
//! [`write_sortable`], and then a 0. A descending value is inverted. No encoding is a prefix of
//! another, so a row that starts with its key sorts by its key.
//!
//! Arrow has a row format too, but it may change in any release and pads strings by a third.

mod fixed;

use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, BooleanArray, LargeBinaryArray, NullArray, StringArray, make_array,
};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, IntervalMonthDayNano};
use tidemill_compiler::plan::SortOrder;
use tidemill_compiler::value::{ColumnBuilder, write_sortable};

use self::fixed::Fixed;
use crate::batch::{Batch, MAX_BYTES, MAX_ROWS};
use crate::rows::Rows;

const PRESENT: u8 = 1;
pub(crate) const ASCENDING: SortOrder = SortOrder { descending: false, nulls_first: true };

/// Calls `$method` for the native type of a column of fixed width.
macro_rules! by_native_type {
    ($field:ident.$method:ident($($argument:expr),*)) => {
        match ($field.data_type.primitive_width(), &$field.data_type) {
            (_, DataType::Float32) => $field.$method::<f32, 4>($($argument),*),
            (_, DataType::Float64) => $field.$method::<f64, 8>($($argument),*),
            (_, DataType::Interval(_)) => $field.$method::<IntervalMonthDayNano, 16>($($argument),*),
            (_, DataType::UInt8) => $field.$method::<u8, 1>($($argument),*),
            (_, DataType::UInt16) => $field.$method::<u16, 2>($($argument),*),
            (_, DataType::UInt32) => $field.$method::<u32, 4>($($argument),*),
            (_, DataType::UInt64) => $field.$method::<u64, 8>($($argument),*),
            (Some(1), _) => $field.$method::<i8, 1>($($argument),*),
            (Some(2), _) => $field.$method::<i16, 2>($($argument),*),
            (Some(4), _) => $field.$method::<i32, 4>($($argument),*),
            (Some(8), _) => $field.$method::<i64, 8>($($argument),*),
            _ => $field.$method::<i128, 16>($($argument),*),
        }
    };
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Layout {
    Nothing,
    Boolean,
    Fixed,
    String,
    Sortable,
}

#[derive(Clone, Debug)]
pub(crate) struct FieldCodec {
    data_type: DataType,
    layout: Layout,
    /// The bytes of a value, leaving out those whose number varies.
    fixed_width: usize,
    null_byte: u8,
    /// XORed into each byte of a value.
    inversion: u8,
}

impl FieldCodec {
    pub(crate) fn new(data_type: &DataType, order: SortOrder) -> Self {
        let null_byte = if order.nulls_first { PRESENT - 1 } else { PRESENT + 1 };
        let layout = match data_type {
            DataType::Null => Layout::Nothing,
            DataType::Boolean => Layout::Boolean,
            DataType::Utf8 => Layout::String,
            _ if data_type.is_primitive() => Layout::Fixed,
            _ => Layout::Sortable,
        };
        Self {
            data_type: data_type.clone(),
            layout,
            fixed_width: match layout {
                Layout::Nothing => 0,
                Layout::Boolean | Layout::String | Layout::Sortable => 2,
                Layout::Fixed => 1 + data_type.primitive_width().unwrap_or_default(),
            },
            null_byte,
            inversion: if order.descending { 0xFF } else { 0 },
        }
    }

    pub(crate) fn descends(&self) -> bool {
        self.inversion != 0
    }

    /// The length of the value that `bytes` starts with.
    #[inline]
    pub(crate) fn width(&self, bytes: &[u8]) -> usize {
        let varying = match self.layout {
            Layout::String | Layout::Sortable => memchr::memchr(self.inversion, &bytes[1..]),
            _ => None,
        };
        self.fixed_width + varying.unwrap_or_default()
    }

    pub(crate) fn push_null(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.fixed_width;
        out.push(self.null_byte);
        out.resize(end, self.inversion);
    }

    pub(crate) fn push_value<T: Fixed<WIDTH>, const WIDTH: usize>(&self, value: T, out: &mut Vec<u8>) {
        out.push(PRESENT);
        out.extend_from_slice(&value.to_ordered(self.inversion != 0));
    }

    /// A BIGINT that ascends.
    pub(crate) fn bigint(value: i64) -> [u8; 9] {
        let mut bytes = [PRESENT; 9];
        bytes[1..].copy_from_slice(&value.to_ordered(false));
        bytes
    }

    /// The column as `write` takes it. The bytes of each row are added to its width.
    fn prepare(&self, column: &ArrayRef, widths: &mut [usize]) -> ArrayRef {
        match self.layout {
            Layout::String => {
                let strings = column.as_string::<i32>();
                widths
                    .iter_mut()
                    .zip(strings)
                    .for_each(|(width, string)| *width += string.map_or(0, str::len));
                Arc::clone(column)
            }
            Layout::Sortable => {
                let (mut bytes, mut ends) = (Vec::new(), vec![0]);
                for (row, width) in widths.iter_mut().enumerate() {
                    if column.is_valid(row) {
                        write_sortable(column, row, &mut bytes);
                    }
                    *width += bytes.len() - ends[row] as usize;
                    ends.push(bytes.len() as i64);
                }
                let (offsets, nulls) = (OffsetBuffer::new(ends.into()), column.nulls().cloned());
                Arc::new(LargeBinaryArray::new(offsets, Buffer::from_vec(bytes), nulls))
            }
            _ => Arc::clone(column),
        }
    }

    fn write(&self, column: &ArrayRef, bytes: &mut [u8], cursors: &mut [usize]) {
        match self.layout {
            Layout::Nothing => {}
            Layout::Boolean => {
                let values = column.as_boolean().values().iter().map(i8::from);
                self.write_values(values, column.nulls(), bytes, cursors);
            }
            Layout::Fixed => by_native_type!(self.write_fixed(column, bytes, cursors)),
            Layout::String => {
                let strings = column.as_string::<i32>();
                self.write_strings(strings.offsets(), strings.values(), column.nulls(), 1, bytes, cursors);
            }
            Layout::Sortable => {
                let strings = column.as_binary::<i64>();
                self.write_strings(strings.offsets(), strings.values(), column.nulls(), 0, bytes, cursors);
            }
        }
    }

    fn write_fixed<T: Fixed<WIDTH>, const WIDTH: usize>(
        &self,
        column: &ArrayRef,
        bytes: &mut [u8],
        cursors: &mut [usize],
    ) {
        self.write_values(column.to_data().buffer::<T>(0).iter().copied(), column.nulls(), bytes, cursors);
    }

    fn write_values<T: Fixed<WIDTH>, const WIDTH: usize>(
        &self,
        values: impl Iterator<Item = T>,
        nulls: Option<&NullBuffer>,
        bytes: &mut [u8],
        cursors: &mut [usize],
    ) {
        let starts = cursors.iter_mut().map(|cursor| std::mem::replace(cursor, *cursor + 1 + WIDTH));
        let put = |bytes: &mut [u8], start: usize, marker: u8, value: [u8; WIDTH]| {
            let target = &mut bytes[start..][..1 + WIDTH];
            target[0] = marker;
            target[1..].copy_from_slice(&value);
        };
        let descending = self.inversion != 0;
        match nulls {
            None => {
                starts
                    .zip(values)
                    .for_each(|(start, value)| put(bytes, start, PRESENT, value.to_ordered(descending)));
            }
            Some(nulls) => {
                for (row, (start, value)) in starts.zip(values).enumerate() {
                    match nulls.is_null(row) {
                        true => put(bytes, start, self.null_byte, [self.inversion; WIDTH]),
                        false => put(bytes, start, PRESENT, value.to_ordered(descending)),
                    }
                }
            }
        }
    }

    fn write_strings<Offset: ArrowNativeType>(
        &self,
        offsets: &[Offset],
        text: &[u8],
        nulls: Option<&NullBuffer>,
        added: u8,
        bytes: &mut [u8],
        cursors: &mut [usize],
    ) {
        // One pass over all the text is far faster than one for each string.
        let [first, last] = [0, offsets.len() - 1].map(|place| offsets[place].as_usize());
        let all: Vec<u8> =
            text[first..last].iter().map(|byte| byte.wrapping_add(added) ^ self.inversion).collect();
        for (row, (cursor, ends)) in cursors.iter_mut().zip(offsets.windows(2)).enumerate() {
            let is_null = nulls.is_some_and(|nulls| nulls.is_null(row));
            let text =
                if is_null { &[] } else { &all[ends[0].as_usize() - first..ends[1].as_usize() - first] };
            let target = &mut bytes[*cursor..*cursor + text.len() + 2];
            target[0] = if is_null { self.null_byte } else { PRESENT };
            target[1..=text.len()].copy_from_slice(text);
            target[text.len() + 1] = self.inversion;
            *cursor += target.len();
        }
    }

    /// Reads one value from the front of each row.
    fn read(&self, rows: &mut [&[u8]]) -> ArrayRef {
        match self.layout {
            Layout::Nothing => return Arc::new(NullArray::new(rows.len())),
            Layout::Sortable => return self.read_sortable(rows),
            _ => {}
        }
        let has_nulls = rows.iter().fold(0, |other, row| other | (row[0] ^ PRESENT)) != 0;
        let present =
            || NullBuffer::new(BooleanBuffer::collect_bool(rows.len(), |row| rows[row][0] == PRESENT));
        let nulls = has_nulls.then(present);
        match self.data_type {
            DataType::Utf8 => self.read_strings(rows, nulls),
            DataType::Boolean => Arc::new(BooleanArray::new(
                self.read_values::<i8, 1>(rows).into_iter().map(|value| value == 1).collect(),
                nulls,
            )),
            _ => by_native_type!(self.read_fixed(rows, nulls)),
        }
    }

    fn read_values<T: Fixed<WIDTH>, const WIDTH: usize>(&self, rows: &mut [&[u8]]) -> Vec<T> {
        let descending = self.inversion != 0;
        let read = |row: &mut &[u8]| {
            let (value, rest) = row[1..].split_first_chunk::<WIDTH>().expect("a row holds whole values");
            *row = rest;
            T::from_ordered(*value, descending)
        };
        rows.iter_mut().map(read).collect()
    }

    fn read_fixed<T: Fixed<WIDTH>, const WIDTH: usize>(
        &self,
        rows: &mut [&[u8]],
        nulls: Option<NullBuffer>,
    ) -> ArrayRef {
        let values = Buffer::from_vec(self.read_values::<T, WIDTH>(rows));
        let data = ArrayData::builder(self.data_type.clone())
            .len(rows.len())
            .nulls(nulls)
            .add_buffer(values)
            .build();
        make_array(data.expect("the buffer has the column's native type"))
    }

    fn read_sortable(&self, rows: &mut [&[u8]]) -> ArrayRef {
        let (mut builder, mut value) = (ColumnBuilder::new(&self.data_type), Vec::new());
        for row in rows {
            let width = self.width(row);
            value.clear();
            value.extend(row[1..width - 1].iter().map(|byte| byte ^ self.inversion));
            match row[0] {
                PRESENT => builder.push_sortable(&value).expect("a row holds values of its columns' types"),
                _ => builder.push_null(),
            }
            *row = &row[width..];
        }
        builder.finish()
    }

    fn read_strings(&self, rows: &mut [&[u8]], nulls: Option<NullBuffer>) -> ArrayRef {
        let offsets = OffsetBuffer::<i32>::from_lengths(rows.iter().map(|row| self.width(row) - 2));
        let mut text = Vec::with_capacity(offsets[rows.len()] as usize);
        for (row, len) in rows.iter_mut().zip(offsets.lengths()) {
            text.extend_from_slice(&row[1..=len]);
            *row = &row[len + 2..];
        }
        text.iter_mut().for_each(|byte| *byte = (*byte ^ self.inversion).wrapping_sub(1));
        Arc::new(StringArray::new(offsets, Buffer::from_vec(text), nulls))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Codec {
    pub(crate) fields: Vec<FieldCodec>,
}

impl Codec {
    pub(crate) fn new(types: &[DataType]) -> Self {
        Self::ordered(types, &[])
    }

    /// The columns past the end of `order` ascend.
    pub(crate) fn ordered(types: &[DataType], order: &[SortOrder]) -> Self {
        let orders = order.iter().copied().chain(std::iter::repeat(ASCENDING));
        Self {
            fields: types
                .iter()
                .zip(orders)
                .map(|(data_type, order)| FieldCodec::new(data_type, order))
                .collect(),
        }
    }

    /// The length of every row, if all have the same.
    pub(crate) fn row_width(&self) -> Option<usize> {
        let is_fixed = |field: &FieldCodec| !matches!(field.layout, Layout::String | Layout::Sortable);
        self.fields.iter().map(|field| is_fixed(field).then_some(field.fixed_width)).sum()
    }

    pub(crate) fn encode(&self, columns: &[ArrayRef], len: usize) -> Rows {
        self.encode_keyed(columns, len, 0).0
    }

    /// Also gives, for each row, the length of its first `key_len` values.
    pub(crate) fn encode_keyed(&self, columns: &[ArrayRef], len: usize, key_len: usize) -> (Rows, Vec<u32>) {
        if let Some(width) = self.row_width() {
            let key_width: usize = self.fields[..key_len].iter().map(|field| field.fixed_width).sum();
            let (mut bytes, mut cursors): (_, Vec<usize>) =
                (vec![0; width * len], (0..len).map(|row| row * width).collect());
            self.fields
                .iter()
                .zip(columns)
                .for_each(|(field, column)| field.write(column, &mut bytes, &mut cursors));
            return (Rows { bytes, ends: cursors }, vec![key_width as u32; len]);
        }
        let mut widths = vec![self.fields.iter().map(|field| field.fixed_width).sum::<usize>(); len];
        let prepare = |(field, column): (&FieldCodec, _)| field.prepare(column, &mut widths);
        let columns: Vec<ArrayRef> = self.fields.iter().zip(columns).map(prepare).collect();
        let mut total = 0;
        let starts: Vec<usize> = widths.iter().map(|width| (total, total += width).0).collect();
        let (mut bytes, mut cursors) = (vec![0; total], starts.clone());
        let mut fields = self.fields.iter().zip(&columns);
        fields
            .by_ref()
            .take(key_len)
            .for_each(|(field, column)| field.write(column, &mut bytes, &mut cursors));
        let key_lens = cursors.iter().zip(starts).map(|(cursor, start)| (cursor - start) as u32).collect();
        fields.for_each(|(field, column)| field.write(column, &mut bytes, &mut cursors));
        (Rows { bytes, ends: cursors }, key_lens)
    }

    /// Leaves in `rows` whatever follows the values.
    pub(crate) fn decode(&self, rows: &mut [&[u8]]) -> Vec<ArrayRef> {
        self.fields.iter().map(|field| field.read(rows)).collect()
    }

    /// Decodes only the columns that `wanted` lists, in its order.
    pub(crate) fn decode_only(&self, rows: &mut [&[u8]], wanted: &[usize]) -> Vec<ArrayRef> {
        let needed = wanted.iter().max().map_or(0, |last| last + 1);
        let read = |(index, field): (usize, &FieldCodec)| {
            if !wanted.contains(&index) {
                rows.iter_mut().for_each(|row| *row = &row[field.width(row)..]);
            }
            wanted.contains(&index).then(|| field.read(rows))
        };
        let columns: Vec<Option<ArrayRef>> = self.fields[..needed].iter().enumerate().map(read).collect();
        wanted.iter().filter_map(|index| columns[*index].clone()).collect()
    }

    /// Decodes as many updates as a batch should hold. `None` if there are none left.
    pub(crate) fn next_batch<'a>(
        &self,
        updates: &mut impl Iterator<Item = (&'a [u8], i64)>,
    ) -> Option<Batch> {
        let (mut rows, mut diffs, mut bytes) = (Vec::new(), Vec::new(), 0);
        for (row, diff) in updates {
            rows.push(row);
            diffs.push(diff);
            bytes += row.len();
            if rows.len() == MAX_ROWS || bytes >= MAX_BYTES {
                break;
            }
        }
        (!rows.is_empty()).then(|| Batch { columns: self.decode(&mut rows), diffs: diffs.into() })
    }

    pub(crate) fn batches<'a>(
        &self,
        mut updates: impl Iterator<Item = (&'a [u8], i64)>,
    ) -> impl Iterator<Item = Batch> {
        std::iter::from_fn(move || self.next_batch(&mut updates))
    }
}

#[cfg(test)]
mod tests;
