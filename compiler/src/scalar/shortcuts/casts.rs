//! The casts that coercion puts into most programs, and those from text.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Int32Type, Int64Type, TimestampMicrosecondType,
};

use super::arithmetic::{power_of_ten, product, round};
use super::{column_of, map};
use crate::value::calendar::{self, DAY};
use crate::value::decimal::{self, Rounding};

pub(in crate::scalar) fn cast(input: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    type Moment = TimestampMicrosecondType;
    let moment = |micros: i64| calendar::holds(micros.into()).then_some(micros);
    match (input.data_type(), to) {
        (DataType::Int32 | DataType::Int64, DataType::Decimal128(precision, scale)) => {
            let (factor, limit) = (power_of_ten(*scale)?, decimal::limit(*precision));
            let scaled = |value: i64| product(value.into(), factor).filter(|to| to.unsigned_abs() < limit);
            map::<Int64Type, Decimal128Type>(input, to, scaled)
                .or_else(|| map::<Int32Type, Decimal128Type>(input, to, |value| scaled(value.into())))
        }
        (DataType::Decimal128(..), DataType::Decimal128(_, scale)) => {
            round(input, Rounding::Nearest, *scale, to)
        }
        (DataType::Decimal128(_, 0), DataType::Int32) => {
            map::<Decimal128Type, Int32Type>(input, to, |value| value.try_into().ok())
        }
        (DataType::Decimal128(_, 0), DataType::Int64) => {
            map::<Decimal128Type, Int64Type>(input, to, |value| value.try_into().ok())
        }
        (DataType::Int32, DataType::Int64) => {
            map::<Int32Type, Int64Type>(input, to, |value| Some(value.into()))
        }
        (DataType::Boolean, DataType::Int32) => {
            let truths = input.as_boolean().values().iter();
            column_of::<Int32Type>(truths.map(|truth| Some(truth.into())), input.nulls().cloned(), to)
        }
        (DataType::Date32, DataType::Timestamp(..)) => {
            map::<Date32Type, Moment>(input, to, |days| moment(i64::from(days).checked_mul(DAY)?))
        }
        (DataType::Timestamp(..), DataType::Timestamp(..)) => map::<Moment, Moment>(input, to, moment),
        (DataType::Timestamp(..), DataType::Date32) => {
            map::<Moment, Date32Type>(input, to, |micros| Some(moment(micros)?.div_euclid(DAY) as i32))
        }
        (DataType::Utf8, DataType::Int32 | DataType::Int64 | DataType::Decimal128(..) | DataType::Date32) => {
            let mut column = crate::value::ColumnBuilder::new(to);
            for text in input.as_string::<i32>() {
                match text {
                    Some(text) => column.push_usual(text).then_some(())?,
                    None => column.push_null(),
                }
            }
            Some(column.finish())
        }
        _ => None,
    }
}
