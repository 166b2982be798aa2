//! One value at a time, for the work that has no kernel over whole columns.

use std::borrow::Cow;
use std::cmp::Ordering;

use arrow::array::{Array, ArrowPrimitiveType, AsArray, StringArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
    Int64Type, IntervalMonthDayNanoType, Time64NanosecondType, TimestampMicrosecondType, UInt8Type,
    UInt16Type, UInt32Type, UInt64Type,
};
use arrow::util::display::array_value_to_string;

use super::interval::{self, Interval};
use super::{UUID, VARIANT, json};

/// It has a meaning only together with its type.
#[derive(Clone, Debug, Default)]
pub(crate) enum Value<'a> {
    #[default]
    Null,
    Boolean(bool),
    /// An integer, a decimal's digits, or a date, time or timestamp in the units of its column.
    Exact(i128),
    Float(f64),
    Text(Cow<'a, str>),
    Json(Cow<'a, str>),
    Bytes(Cow<'a, [u8]>),
    Interval(Interval),
    /// An array's elements, a row's fields, or a map's entries, each a list of key and value.
    List(Vec<Value<'a>>),
}

impl<'a> Value<'a> {
    pub(crate) fn at(array: &'a dyn Array, row: usize) -> Self {
        fn exact<'a, T: ArrowPrimitiveType<Native: Into<i128>>>(array: &dyn Array, row: usize) -> Value<'a> {
            Value::Exact(array.as_primitive::<T>().value(row).into())
        }
        let list = |values: &'a dyn Array, offsets: &[i32]| {
            Self::List((offsets[row]..offsets[row + 1]).map(|at| Self::at(values, at as usize)).collect())
        };
        match array.data_type() {
            DataType::Null => Self::Null,
            _ if array.is_null(row) => Self::Null,
            DataType::Boolean => Self::Boolean(array.as_boolean().value(row)),
            DataType::Int8 => exact::<Int8Type>(array, row),
            DataType::Int16 => exact::<Int16Type>(array, row),
            DataType::Int32 => exact::<Int32Type>(array, row),
            DataType::Int64 => exact::<Int64Type>(array, row),
            DataType::UInt8 => exact::<UInt8Type>(array, row),
            DataType::UInt16 => exact::<UInt16Type>(array, row),
            DataType::UInt32 => exact::<UInt32Type>(array, row),
            DataType::UInt64 => exact::<UInt64Type>(array, row),
            DataType::Decimal128(..) => exact::<Decimal128Type>(array, row),
            DataType::Date32 => exact::<Date32Type>(array, row),
            DataType::Time64(_) => exact::<Time64NanosecondType>(array, row),
            DataType::Timestamp(..) => exact::<TimestampMicrosecondType>(array, row),
            DataType::Float32 => Self::Float(array.as_primitive::<Float32Type>().value(row).into()),
            DataType::Float64 => Self::Float(array.as_primitive::<Float64Type>().value(row)),
            DataType::Interval(_) => {
                Self::Interval(array.as_primitive::<IntervalMonthDayNanoType>().value(row))
            }
            DataType::Utf8 => Self::Text(array.as_string::<i32>().value(row).into()),
            &VARIANT => Self::Json(array.as_string::<i64>().value(row).into()),
            DataType::Binary => Self::Bytes(array.as_binary::<i32>().value(row).into()),
            &UUID => Self::Bytes(array.as_fixed_size_binary().value(row).into()),
            DataType::List(_) => list(array.as_list::<i32>().values(), array.as_list::<i32>().offsets()),
            DataType::Map(..) => list(array.as_map().entries(), array.as_map().offsets()),
            DataType::Struct(_) => {
                Self::List(array.as_struct().columns().iter().map(|field| Self::at(field, row)).collect())
            }
            _ => Self::Text(array_value_to_string(array, row).unwrap_or_default().into()),
        }
    }

    /// A map of pairs in any order. The last of equal keys wins.
    pub(crate) fn map(pairs: impl IntoIterator<Item = (Self, Self)>) -> Self {
        let mut pairs: Vec<(Self, Self)> = pairs.into_iter().collect();
        pairs.reverse();
        pairs.sort_by(|a, b| a.0.cmp(&b.0));
        pairs.dedup_by(|a, b| a.0 == b.0);
        pairs.into_iter().map(|(key, value)| Self::List(vec![key, value])).collect()
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// Empty for what is no text or JSON.
    pub(crate) fn text(&self) -> &str {
        if let Self::Text(text) | Self::Json(text) = self { text } else { "" }
    }

    /// Empty for what is no list.
    pub(crate) fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// The same value, without a copy of its text.
    pub(crate) fn borrowed(&self) -> Value<'_> {
        match self {
            Self::Text(text) => Value::Text(Cow::Borrowed(text)),
            Self::Json(text) => Value::Json(Cow::Borrowed(text)),
            Self::Bytes(bytes) => Value::Bytes(Cow::Borrowed(bytes)),
            Self::List(items) => items.iter().map(Self::borrowed).collect(),
            other => other.clone(),
        }
    }

    pub(crate) fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Boolean(truth) => Value::Boolean(truth),
            Self::Exact(number) => Value::Exact(number),
            Self::Float(number) => Value::Float(number),
            Self::Interval(interval) => Value::Interval(interval),
            Self::Text(text) => Value::Text(text.into_owned().into()),
            Self::Json(text) => Value::Json(text.into_owned().into()),
            Self::Bytes(bytes) => Value::Bytes(bytes.into_owned().into()),
            Self::List(items) => items.into_iter().map(Self::into_owned).collect(),
        }
    }

    /// Roughly the bytes that it takes in a column.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Text(text) | Self::Json(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
            Self::List(items) => items.iter().map(|item| item.size().max(8)).sum(),
            _ => 8,
        }
    }

    /// The one form of all the values that SQL takes as equal to it.
    pub(crate) fn canonical(self) -> Self {
        match self {
            Self::Float(number) if number.is_nan() => Self::Float(f64::NAN),
            Self::Float(number) => Self::Float(number + 0.0),
            Self::Interval(value) => Self::Interval(interval::canonical(value)),
            Self::Json(text) => Self::Json(json::canonical(&text).into()),
            Self::List(items) => items.into_iter().map(Self::canonical).collect(),
            other => other,
        }
    }

    /// SQL's order for values of one type. `null` is how NULL compares with the others.
    pub(crate) fn order(&self, other: &Value<'_>, null: Ordering) -> Ordering {
        match (self, other) {
            (Self::Null, Value::Null) => Ordering::Equal,
            (Self::Null, _) => null,
            (Self::Boolean(a), Value::Boolean(b)) => a.cmp(b),
            (Self::Exact(a), Value::Exact(b)) => a.cmp(b),
            (Self::Float(a), Value::Float(b)) => a.partial_cmp(b).unwrap_or(a.is_nan().cmp(&b.is_nan())),
            (Self::Text(a), Value::Text(b)) => a.as_ref().cmp(b.as_ref()),
            (Self::Json(a), Value::Json(b)) => json::sort_key(a).cmp(&json::sort_key(b)),
            (Self::Bytes(a), Value::Bytes(b)) => a.as_ref().cmp(b.as_ref()),
            (Self::Interval(a), Value::Interval(b)) => interval::length(*a).cmp(&interval::length(*b)),
            (Self::List(a), Value::List(b)) => std::iter::zip(a, b)
                .map(|(a, b)| a.order(b, null))
                .find(|order| order.is_ne())
                .unwrap_or(a.len().cmp(&b.len())),
            _ => null.reverse(),
        }
    }
}

/// Reads many rows of a column, whose type it looks at once.
pub(crate) struct Reader<'a> {
    nulls: Option<&'a NullBuffer>,
    values: Values<'a>,
}

enum Values<'a> {
    Narrow(&'a [i32]),
    Words(&'a [i64]),
    Wide(&'a [i128]),
    Doubles(&'a [f64]),
    Texts(&'a StringArray),
    Other(&'a dyn Array),
}

impl<'a> Reader<'a> {
    pub(crate) fn new(array: &'a dyn Array) -> Self {
        let values = match array.data_type() {
            DataType::Int32 => Values::Narrow(array.as_primitive::<Int32Type>().values()),
            DataType::Date32 => Values::Narrow(array.as_primitive::<Date32Type>().values()),
            DataType::Int64 => Values::Words(array.as_primitive::<Int64Type>().values()),
            DataType::Timestamp(..) => {
                Values::Words(array.as_primitive::<TimestampMicrosecondType>().values())
            }
            DataType::Decimal128(..) => Values::Wide(array.as_primitive::<Decimal128Type>().values()),
            DataType::Float64 => Values::Doubles(array.as_primitive::<Float64Type>().values()),
            DataType::Utf8 => Values::Texts(array.as_string()),
            _ => Values::Other(array),
        };
        Self { nulls: array.nulls(), values }
    }

    #[inline]
    pub(crate) fn at(&self, row: usize) -> Value<'a> {
        match self.values {
            _ if self.nulls.is_some_and(|nulls| nulls.is_null(row)) => Value::Null,
            Values::Narrow(values) => values[row].into(),
            Values::Words(values) => values[row].into(),
            Values::Wide(values) => values[row].into(),
            Values::Doubles(values) => values[row].into(),
            Values::Texts(values) => values.value(row).into(),
            Values::Other(array) => Value::at(array, row),
        }
    }
}

/// NULL equals itself, and is the greatest.
impl Ord for Value<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.order(other, Ordering::Greater)
    }
}

impl PartialOrd for Value<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value<'_> {}

macro_rules! conversions {
    ($($from:ty => $variant:ident),*) => {$(
        impl<'a> From<$from> for Value<'a> {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

conversions!(
    bool => Boolean, i32 => Exact, u32 => Exact, i64 => Exact, i128 => Exact, f64 => Float,
    &'a str => Text, String => Text, Cow<'a, str> => Text, &'a [u8] => Bytes, Vec<u8> => Bytes,
    Interval => Interval
);

impl From<usize> for Value<'_> {
    fn from(count: usize) -> Self {
        Self::Exact(count as i128)
    }
}

impl<T: Into<Self>> From<Option<T>> for Value<'_> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: Into<Self>> FromIterator<T> for Value<'_> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}
