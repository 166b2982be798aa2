//! Bounds the memory that an expression takes. An error from here asks for a smaller batch, and a row
//! that meets one alone fails. Sizes are sums over rows, so that row meets it in any batch.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;

use super::Scalar;
use crate::value::Value;

const MAX_BYTES: usize = 128 << 20;

#[inline]
pub(super) fn check_memory(bytes: usize) -> Result<(), ArrowError> {
    if bytes <= MAX_BYTES {
        return Ok(());
    }
    Err(ArrowError::MemoryError(format!("the values would take more than {} MiB", MAX_BYTES >> 20)))
}

pub(super) fn has_fixed_width(data_type: &DataType) -> bool {
    data_type.is_primitive() || matches!(data_type, DataType::Boolean | DataType::Null)
}

/// 0 for a type of fixed width.
pub(super) fn bytes_of(array: &ArrayRef) -> usize {
    let span = |offsets: &[i32]| (offsets[array.len()] - offsets[0]) as usize;
    match array.data_type() {
        DataType::Utf8 => span(array.as_string::<i32>().offsets()),
        DataType::Binary => span(array.as_binary::<i32>().offsets()),
        fixed if has_fixed_width(fixed) => 0,
        _ => (0..array.len()).map(|row| Value::at(array, row).size()).sum(),
    }
}

/// Columns that are held at one time.
#[derive(Default)]
pub(super) struct Held(usize);

impl Held {
    /// What cannot fail is not counted against a single row.
    pub(super) fn add(&mut self, source: &Scalar, values: &ArrayRef) -> Result<(), ArrowError> {
        if source.as_column().is_some() || (values.len() == 1 && !source.can_fail()) {
            return Ok(());
        }
        self.0 += bytes_of(values);
        check_memory(self.0)
    }
}
