//! Rows as bytes that compare as the rows do.
//!
//! Each value starts with a byte that sorts NULL before or after the others. A number follows in
//! big-endian order with its sign bit flipped. A string follows with 1 added to each byte, which
//! UTF-8 leaves room for, and then a 0. Any other value follows in the form of
//! [`write_sortable`], and then a 0. A descending value is inverted. No encoding is a prefix of
//! another, so a row that starts with its key sorts by its key.
//!
//! Arrow has a row format too, but it may change in any release and pads strings by a third.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, BooleanArray, LargeBinaryArray, NullArray, StringArray, make_array,
};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, IntervalMonthDayNano};
use tidemill_compiler::plan::SortOrder;
use tidemill_compiler::value::{ColumnBuilder, write_sortable};

use crate::batch::{Batch, MAX_BYTES, MAX_ROWS};
use crate::rows::Rows;

const PRESENT: u8 = 1;
pub(crate) const ASCENDING: SortOrder = SortOrder { descending: false, nulls_first: true };

/// A value of fixed width.
pub(crate) trait Fixed<const WIDTH: usize>: ArrowNativeType {
    fn to_ordered(self) -> [u8; WIDTH];
    fn from_ordered(bytes: [u8; WIDTH]) -> Self;
}

macro_rules! fixed_integers {
    ($($integer:ty: $width:literal),*) => {$(
        impl Fixed<$width> for $integer {
            fn to_ordered(self) -> [u8; $width] {
                (self ^ Self::MIN).to_be_bytes()
            }

            fn from_ordered(bytes: [u8; $width]) -> Self {
                Self::from_be_bytes(bytes) ^ Self::MIN
            }
        }
    )*};
}

fixed_integers!(i8: 1, i16: 2, i32: 4, i64: 8, i128: 16, u8: 1, u16: 2, u32: 4, u64: 8);

/// With the other bits of a negative float inverted, floats sort as integers do.
macro_rules! fixed_floats {
    ($($float:ty as $integer:ty: $width:literal),*) => {$(
        impl Fixed<$width> for $float {
            fn to_ordered(self) -> [u8; $width] {
                let bits = self.to_bits().cast_signed();
                (if bits < 0 { bits ^ <$integer>::MAX } else { bits }).to_ordered()
            }

            fn from_ordered(bytes: [u8; $width]) -> Self {
                let bits = <$integer>::from_ordered(bytes);
                Self::from_bits((if bits < 0 { bits ^ <$integer>::MAX } else { bits }).cast_unsigned())
            }
        }
    )*};
}

fixed_floats!(f32 as i32: 4, f64 as i64: 8);

/// In order if they are canonical, as those that the plan sorts by are.
impl Fixed<16> for IntervalMonthDayNano {
    fn to_ordered(self) -> [u8; 16] {
        let dates = i64::from(self.months) << 32 | i64::from((self.days ^ i32::MIN).cast_unsigned());
        (i128::from(dates) << 64 | i128::from((self.nanoseconds ^ i64::MIN).cast_unsigned())).to_ordered()
    }

    fn from_ordered(bytes: [u8; 16]) -> Self {
        let bits = i128::from_ordered(bytes);
        Self::new((bits >> 96) as i32, (bits >> 64) as i32 ^ i32::MIN, bits as i64 ^ i64::MIN)
    }
}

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
            null_byte,
            inversion: if order.descending { 0xFF } else { 0 },
        }
    }

    /// The bytes of a value, leaving out those whose number varies.
    fn fixed_width(&self) -> usize {
        match self.layout {
            Layout::Nothing => 0,
            Layout::Boolean | Layout::String | Layout::Sortable => 2,
            Layout::Fixed => 1 + self.data_type.primitive_width().unwrap_or_default(),
        }
    }

    /// The length of the value that `bytes` starts with.
    pub(crate) fn width(&self, bytes: &[u8]) -> usize {
        let varying = match self.layout {
            Layout::String | Layout::Sortable => bytes[1..].iter().position(|byte| *byte == self.inversion),
            _ => None,
        };
        self.fixed_width() + varying.unwrap_or_default()
    }

    pub(crate) fn push_null(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.fixed_width();
        out.push(self.null_byte);
        out.resize(end, self.inversion);
    }

    pub(crate) fn push_value<T: Fixed<WIDTH>, const WIDTH: usize>(&self, value: T, out: &mut Vec<u8>) {
        out.push(PRESENT);
        out.extend(value.to_ordered().map(|byte| byte ^ self.inversion));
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
                let strings = column.as_string::<i32>().iter().map(|string| string.map(str::as_bytes));
                self.write_strings(strings, 1, bytes, cursors);
            }
            Layout::Sortable => self.write_strings(column.as_binary::<i64>().iter(), 0, bytes, cursors),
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
        for (row, (cursor, value)) in cursors.iter_mut().zip(values).enumerate() {
            let is_null = nulls.is_some_and(|nulls| nulls.is_null(row));
            let (marker, value) =
                if is_null { (self.null_byte, [0; WIDTH]) } else { (PRESENT, value.to_ordered()) };
            let target = &mut bytes[*cursor..*cursor + 1 + WIDTH];
            target[0] = marker;
            target[1..].copy_from_slice(&value.map(|byte| byte ^ self.inversion));
            *cursor += 1 + WIDTH;
        }
    }

    fn write_strings<'a>(
        &self,
        strings: impl Iterator<Item = Option<&'a [u8]>>,
        added: u8,
        bytes: &mut [u8],
        cursors: &mut [usize],
    ) {
        for (cursor, string) in cursors.iter_mut().zip(strings) {
            let text = string.unwrap_or_default();
            let target = &mut bytes[*cursor..*cursor + text.len() + 2];
            target[0] = if string.is_some() { PRESENT } else { self.null_byte };
            target[1..]
                .iter_mut()
                .zip(text)
                .for_each(|(to, from)| *to = from.wrapping_add(added) ^ self.inversion);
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
        let present = NullBuffer::new(BooleanBuffer::collect_bool(rows.len(), |row| rows[row][0] == PRESENT));
        let nulls = Some(present).filter(|present| present.null_count() > 0);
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
        let read = |row: &mut &[u8]| {
            let (value, rest) = row[1..].split_first_chunk::<WIDTH>().expect("a row holds whole values");
            *row = rest;
            T::from_ordered(value.map(|byte| byte ^ self.inversion))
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
        let (mut text, mut offsets) = (Vec::new(), Vec::with_capacity(rows.len() + 1));
        offsets.push(0);
        for row in rows {
            let width = self.width(row);
            text.extend_from_slice(&row[1..width - 1]);
            offsets.push(text.len() as i32);
            *row = &row[width..];
        }
        text.iter_mut().for_each(|byte| *byte = (*byte ^ self.inversion).wrapping_sub(1));
        Arc::new(StringArray::new(OffsetBuffer::new(offsets.into()), Buffer::from_vec(text), nulls))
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

    pub(crate) fn encode(&self, columns: &[ArrayRef], len: usize) -> Rows {
        self.encode_keyed(columns, len, 0).0
    }

    /// Also gives, for each row, the length of its first `key_len` values.
    pub(crate) fn encode_keyed(&self, columns: &[ArrayRef], len: usize, key_len: usize) -> (Rows, Vec<u32>) {
        let mut widths = vec![self.fields.iter().map(FieldCodec::fixed_width).sum::<usize>(); len];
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
