//! Columns of integers, times and decimals are logged as offsets from their least value, if those fit a
//! narrower type. Ingest is often as fast as the disk lets it be, and this costs far less than compressing.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, AsArray, PrimitiveArray, make_array,
};
use arrow::buffer::{Buffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, UInt8Type, UInt16Type, UInt32Type};

/// A shorter column would not pay for the text of its base.
const FEWEST_ROWS: usize = 64;

trait Integer: ArrowNativeTypeOp + Ord + Into<i128> + TryFrom<i128> {}
impl<T: ArrowNativeTypeOp + Ord + Into<i128> + TryFrom<i128>> Integer for T {}

/// Calls a generic function with the integer in which a type is kept.
macro_rules! with_integer {
    ($data_type:expr, $function:ident $arguments:tt) => {
        match $data_type {
            DataType::Int32 | DataType::Date32 => $function::<i32> $arguments,
            DataType::Int64 | DataType::Time64(_) | DataType::Timestamp(..) => $function::<i64> $arguments,
            DataType::Decimal128(..) => $function::<i128> $arguments,
            _ => None,
        }
    };
}

/// The base and the offsets, if they take less room.
pub(super) fn narrow(column: &ArrayRef) -> Option<(i128, ArrayRef)> {
    if column.len() < FEWEST_ROWS { None } else { with_integer!(column.data_type(), narrow_from(column)) }
}

/// `None` if `narrow` cannot have made these of a column of that type.
pub(super) fn widen(base: i128, offsets: &ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
    let values = with_integer!(data_type, widen_to(base, offsets))?;
    let column = ArrayData::builder(data_type.clone()).len(offsets.len()).nulls(offsets.nulls().cloned());
    column.add_buffer(values).build().ok().map(make_array)
}

fn narrow_from<T: Integer>(column: &ArrayRef) -> Option<(i128, ArrayRef)> {
    fn offsets<T: Integer, Offset: ArrowPrimitiveType>(values: &[T], base: T, column: &ArrayRef) -> ArrayRef {
        let offsets =
            values.iter().map(|value| Offset::Native::usize_as(value.sub_wrapping(base).as_usize()));
        Arc::new(PrimitiveArray::<Offset>::new(offsets.collect(), column.nulls().cloned()))
    }
    let data = column.to_data();
    let values = ScalarBuffer::<T>::new(data.buffers().first()?.clone(), data.offset(), data.len());
    let (base, greatest) = (values.iter().copied().min()?, values.iter().copied().max()?);
    let offsets = match greatest.into().checked_sub(base.into())? {
        ..=0xFF => offsets::<T, UInt8Type>(&values, base, column),
        0x100..=0xFFFF => offsets::<T, UInt16Type>(&values, base, column),
        0x1_0000..=0xFFFF_FFFF if size_of::<T>() > 4 => offsets::<T, UInt32Type>(&values, base, column),
        _ => return None,
    };
    Some((base.into(), offsets))
}

fn widen_to<T: Integer>(base: i128, offsets: &ArrayRef) -> Option<Buffer> {
    fn values<T: Integer, Offset: ArrowPrimitiveType>(base: T, offsets: &ArrayRef) -> Option<Buffer> {
        let offsets = offsets.as_primitive_opt::<Offset>()?.values().iter();
        Some(
            offsets
                .map(|offset| base.add_wrapping(T::usize_as(offset.as_usize())))
                .collect::<Vec<_>>()
                .into(),
        )
    }
    let base = T::try_from(base).ok()?;
    values::<T, UInt8Type>(base, offsets)
        .or_else(|| values::<T, UInt16Type>(base, offsets))
        .or_else(|| values::<T, UInt32Type>(base, offsets))
}

#[cfg(test)]
mod tests {
    use arrow::array::{Decimal128Array, Int32Array, Int64Array, TimestampMicrosecondArray};

    use super::*;

    /// Checks that it comes back, also as a slice, and gives the bytes of an offset.
    fn width(column: impl Array + 'static) -> Option<usize> {
        let column = (Arc::new(column) as ArrayRef).slice(1, 2 * FEWEST_ROWS);
        let (base, offsets) = narrow(&column)?;
        assert_eq!(&widen(base, &offsets, column.data_type()).unwrap(), &column);
        offsets.data_type().primitive_width()
    }

    fn alternating<T: Copy>(values: [T; 2]) -> impl Iterator<Item = T> {
        values.into_iter().cycle().take(3 * FEWEST_ROWS)
    }

    #[test]
    fn a_column_takes_the_narrowest_type_that_holds_its_range_and_comes_back() {
        let ranges =
            [(0, Some(1)), (0xFF, Some(1)), (0x100, Some(2)), (0xFFFF, Some(2)), (0x1_0000, Some(4))];
        for (range, bytes) in ranges.into_iter().chain([(0xFFFF_FFFF, Some(4)), (1 << 32, None)]) {
            for base in [i64::MIN, -3, i64::MAX - range] {
                let values = || alternating([base + range, base]);
                assert_eq!(width(Int64Array::from_iter_values(values())), bytes);
                assert_eq!(
                    width(TimestampMicrosecondArray::from_iter_values(values()).with_timezone("UTC")),
                    bytes
                );
                let decimals =
                    Decimal128Array::from_iter_values(values().map(|value| i128::from(value) - (1 << 90)));
                assert_eq!(width(decimals.with_precision_and_scale(38, 2).unwrap()), bytes);
            }
        }
        assert_eq!(width(Int32Array::from_iter(alternating([Some(-7), None]))), Some(1));
        assert_eq!(width(Int32Array::from_iter_values(alternating([i32::MIN, i32::MAX]))), None);
        assert_eq!(width(Decimal128Array::from_iter_values(alternating([i128::MIN, i128::MAX]))), None);
    }
}
