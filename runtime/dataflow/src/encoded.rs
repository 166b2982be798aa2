//! Work on rows while they stay encoded.

use arrow::array::{ArrayRef, new_empty_array};
use arrow::datatypes::DataType;
use tidemill_compiler::plan::SortOrder;

use crate::codec::{Codec, FieldCodec};
use crate::rows::Rows;

/// No value starts with this byte. After some values, it sorts past every row that starts with them.
pub(crate) const PAST: &[u8] = &[0xFF];

impl Codec {
    /// The first `key_len` columns ascend, the next follow `order`, and the rest ascend.
    pub(crate) fn keyed(types: &[DataType], key_len: usize, order: &[SortOrder]) -> Self {
        Self::ordered(types, &[&vec![SortOrder::ASCENDING; key_len], order].concat())
    }

    /// For rows that go on with further values.
    pub(crate) fn followed_by(&self, fields: impl IntoIterator<Item = FieldCodec>) -> Self {
        Self { fields: self.fields.iter().cloned().chain(fields).collect() }
    }

    /// The first `columns` values of `row`.
    #[inline]
    pub(crate) fn prefix<'a>(&self, row: &'a [u8], columns: usize) -> &'a [u8] {
        &row[..self.fields[..columns].iter().fold(0, |end, field| end + field.width(&row[end..]))]
    }

    #[inline]
    pub(crate) fn value<'a>(&self, row: &'a [u8], column: usize) -> &'a [u8] {
        let rest = &row[self.prefix(row, column).len()..];
        &rest[..self.fields[column].width(rest)]
    }

    /// A row in which every value is NULL.
    pub(crate) fn nulls(&self) -> Vec<u8> {
        self.fields.iter().flat_map(FieldCodec::null).collect()
    }

    /// Each column at its place. Those that `wanted` lacks are empty.
    pub(crate) fn decode_sparse(&self, rows: &mut [&[u8]], wanted: &[usize]) -> Vec<ArrayRef> {
        let mut columns = vec![new_empty_array(&DataType::Null); self.fields.len()];
        for (place, column) in wanted.iter().zip(self.decode_only(rows, wanted)) {
            columns[*place] = column;
        }
        columns
    }
}

impl FieldCodec {
    pub(crate) fn ascending(data_type: &DataType) -> Self {
        Self::new(data_type, SortOrder::ASCENDING)
    }

    pub(crate) fn null(&self) -> Vec<u8> {
        let mut null = Vec::new();
        self.push_null(&mut null);
        null
    }

    pub(crate) fn encode_column(&self, column: &ArrayRef) -> Rows {
        Codec { fields: vec![self.clone()] }.encode(std::slice::from_ref(column), column.len())
    }

    /// Takes a value from the front of each of `rows`.
    pub(crate) fn decode_column(&self, rows: &mut [&[u8]]) -> ArrayRef {
        Codec { fields: vec![self.clone()] }.decode(rows).swap_remove(0)
    }
}
