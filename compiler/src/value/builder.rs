//! Builds a column from text, with no allocation per value.

use std::num::{IntErrorKind, ParseIntError};
use std::str::FromStr;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, BooleanBufferBuilder, Date32Array, Decimal128Array, Float32Array, Float64Array,
    Int8Array, Int16Array, Int32Array, Int64Array, StringArray, Time64NanosecondArray,
    TimestampMicrosecondArray, new_null_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::kernels::cast_utils::{string_to_datetime, string_to_time_nanoseconds};
use arrow::datatypes::DataType;
use chrono::{DateTime, NaiveDate, Utc};

use super::decimal::Written;
use super::{quoted, type_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextError {
    Malformed,
    OutOfRange,
}

impl TextError {
    pub fn describe(self, text: &str, data_type: &DataType) -> String {
        let (text, name) = (quoted(text), type_name(data_type));
        let form = match data_type {
            DataType::Date32 => " (YYYY-MM-DD)",
            DataType::Time64(_) => " (HH:MM:SS)",
            DataType::Timestamp(..) => " (YYYY-MM-DD HH:MM:SS)",
            _ => "",
        };
        match self {
            Self::Malformed => format!("{text} is not a valid {name}{form}"),
            Self::OutOfRange => format!("{text} is out of range for {name}"),
        }
    }
}

/// Unlike Arrow's builders it can be cut back, which is how a half-read record is dropped.
pub struct ColumnBuilder {
    data_type: DataType,
    valid: BooleanBufferBuilder,
    /// Booleans, integers, dates and times; the bits of floats; the end offsets of strings.
    words: Vec<i64>,
    decimals: Vec<i128>,
    text: String,
}

impl ColumnBuilder {
    pub fn new(data_type: &DataType) -> Self {
        Self {
            data_type: data_type.clone(),
            valid: BooleanBufferBuilder::new(0),
            words: Vec::new(),
            decimals: Vec::new(),
            text: String::new(),
        }
    }

    pub fn push_null(&mut self) {
        match self.data_type {
            DataType::Decimal128(..) => self.decimals.push(0),
            _ => self.words.push(self.text.len() as i64),
        }
        self.valid.append(false);
    }

    /// Adds nothing on an error. Spaces around anything but a string are ignored.
    pub fn push_text(&mut self, text: &str) -> Result<(), TextError> {
        match self.data_type {
            DataType::Utf8 => {
                i32::try_from(self.text.len() + text.len()).map_err(|_| TextError::OutOfRange)?;
                self.text.push_str(text);
                self.words.push(self.text.len() as i64);
            }
            DataType::Decimal128(precision, scale) => {
                let written = Written::parse(text.trim()).ok_or(TextError::Malformed)?;
                self.decimals.push(written.fit(precision, scale).ok_or(TextError::OutOfRange)?);
            }
            _ => self.words.push(parse_word(text.trim(), &self.data_type)?),
        }
        self.valid.append(true);
        Ok(())
    }

    /// Adds a date in days or a timestamp in microseconds since 1970, or a time in nanoseconds.
    pub fn push_temporal(&mut self, units: i64) -> Result<(), TextError> {
        let in_range = match self.data_type {
            DataType::Date32 => units.checked_mul(86_400).and_then(DateTime::from_timestamp_secs).is_some(),
            DataType::Time64(_) => (0..86_400_000_000_000).contains(&units),
            DataType::Timestamp(..) => DateTime::from_timestamp_micros(units).is_some(),
            _ => return Err(TextError::Malformed),
        };
        if !in_range {
            return Err(TextError::OutOfRange);
        }
        self.words.push(units);
        self.valid.append(true);
        Ok(())
    }

    pub fn truncate(&mut self, rows: usize) {
        self.valid.truncate(rows);
        self.words.truncate(rows);
        self.decimals.truncate(rows);
        if self.data_type == DataType::Utf8 {
            self.text.truncate(self.words.last().map_or(0, |end| *end as usize));
        }
    }

    /// Takes the values, and leaves the builder empty.
    pub fn finish(&mut self) -> ArrayRef {
        let empty = Self::new(&self.data_type);
        let Self { data_type, mut valid, words, decimals, text } = std::mem::replace(self, empty);
        let nulls = Some(NullBuffer::new(valid.finish())).filter(|nulls| nulls.null_count() > 0);
        macro_rules! convert {
            ($array:ident, $convert:expr) => {
                Arc::new($array::new(words.into_iter().map($convert).collect(), nulls))
            };
        }
        match data_type {
            DataType::Boolean => convert!(BooleanArray, |word| word != 0),
            DataType::Int8 => convert!(Int8Array, |word| word as i8),
            DataType::Int16 => convert!(Int16Array, |word| word as i16),
            DataType::Int32 => convert!(Int32Array, |word| word as i32),
            DataType::Int64 => Arc::new(Int64Array::new(words.into(), nulls)),
            DataType::Float32 => convert!(Float32Array, |word| f32::from_bits(word as u32)),
            DataType::Float64 => convert!(Float64Array, |word| f64::from_bits(word as u64)),
            DataType::Date32 => convert!(Date32Array, |word| word as i32),
            DataType::Time64(_) => Arc::new(Time64NanosecondArray::new(words.into(), nulls)),
            DataType::Timestamp(..) => Arc::new(TimestampMicrosecondArray::new(words.into(), nulls)),
            DataType::Decimal128(..) => {
                Arc::new(Decimal128Array::new(decimals.into(), nulls).with_data_type(data_type))
            }
            DataType::Utf8 => {
                let offsets = std::iter::once(0).chain(words.into_iter().map(|end| end as i32)).collect();
                Arc::new(StringArray::new(OffsetBuffer::new(offsets), text.into_bytes().into(), nulls))
            }
            _ => new_null_array(&data_type, words.len()),
        }
    }
}

fn parse_word(text: &str, data_type: &DataType) -> Result<i64, TextError> {
    match data_type {
        DataType::Boolean => parse_boolean(text).map(i64::from),
        DataType::Int8 => parse_integer::<i8>(text),
        DataType::Int16 => parse_integer::<i16>(text),
        DataType::Int32 => parse_integer::<i32>(text),
        DataType::Int64 => parse_integer::<i64>(text),
        DataType::Float32 => parse_float::<f32>(text).map(|value| value.to_bits().into()),
        DataType::Float64 => parse_float::<f64>(text).map(|value| value.to_bits() as i64),
        DataType::Date32 => parse_date(text),
        DataType::Time64(_) => string_to_time_nanoseconds(text).map_err(|_| TextError::Malformed),
        DataType::Timestamp(..) => {
            let parsed = string_to_datetime(&Utc, text).map_err(|_| TextError::Malformed)?;
            Ok(parsed.timestamp_micros() + i64::from(parsed.timestamp_subsec_nanos() % 1000 >= 500))
        }
        _ => Err(TextError::Malformed),
    }
}

fn parse_boolean(text: &str) -> Result<bool, TextError> {
    let is_any = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_any(["true", "t", "yes", "y", "on", "1"]) {
        Ok(true)
    } else if is_any(["false", "f", "no", "n", "off", "0"]) {
        Ok(false)
    } else {
        Err(TextError::Malformed)
    }
}

fn parse_integer<T: FromStr<Err = ParseIntError> + Into<i64>>(text: &str) -> Result<i64, TextError> {
    text.parse::<T>().map(Into::into).map_err(|error| match error.kind() {
        IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => TextError::OutOfRange,
        _ => TextError::Malformed,
    })
}

fn parse_float<T: FromStr + Into<f64> + Copy>(text: &str) -> Result<T, TextError> {
    let value = text.parse::<T>().map_err(|_| TextError::Malformed)?;
    let overflowed = value.into().is_infinite() && text.contains(|c: char| c.is_ascii_digit());
    if overflowed { Err(TextError::OutOfRange) } else { Ok(value) }
}

/// A time of day after the date is dropped, as in PostgreSQL. The year needs its four digits,
/// since `01-02-03` could mean three dates.
fn parse_date(text: &str) -> Result<i64, TextError> {
    let (date, rest) = NaiveDate::parse_and_remainder(text, "%Y-%m-%d").map_err(|_| TextError::Malformed)?;
    if text.find('-') != Some(4) || (!rest.is_empty() && string_to_datetime(&Utc, text).is_err()) {
        return Err(TextError::Malformed);
    }
    Ok((date - DateTime::UNIX_EPOCH.date_naive()).num_days())
}
