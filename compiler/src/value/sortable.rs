//! Values of any type as bytes that sort as the values do, and of which none is 0.
//!
//! A tag names the kind of value. Its bytes or its items follow, and then `END`, which is less than
//! anything that could stand in its place. So no encoding is a prefix of another.

use arrow::array::Array;

use super::interval::{self, Interval};
use super::{ColumnBuilder, TextError, Value, json};

const END: u8 = 1;
/// Stands before a byte up to itself, which is written with 1 added.
const ESCAPE: u8 = 2;

const LEAST_NULL: u8 = 2;
const FALSE: u8 = 3;
const TRUE: u8 = 4;
const EXACT: u8 = 5;
const FLOAT: u8 = 6;
const TEXT: u8 = 7;
const JSON: u8 = 8;
const BYTES: u8 = 9;
const INTERVAL: u8 = 10;
const LIST: u8 = 11;
const NULL: u8 = 12;

/// Appends a row's value. A NULL inside it sorts after other values, as in PostgreSQL.
pub fn write_sortable(array: &dyn Array, row: usize, out: &mut Vec<u8>) {
    Value::at(array, row).write_sortable(false, out);
}

impl ColumnBuilder {
    /// Adds what [`write_sortable`] wrote.
    pub fn push_sortable(&mut self, mut bytes: &[u8]) -> Result<(), TextError> {
        self.push(&read(&mut bytes).ok_or(TextError::Malformed)?)
    }
}

impl Value<'_> {
    pub(crate) fn write_sortable(&self, null_is_least: bool, out: &mut Vec<u8>) {
        match self {
            Self::Null => out.push(if null_is_least { LEAST_NULL } else { NULL }),
            Self::Boolean(truth) => out.push(if *truth { TRUE } else { FALSE }),
            Self::Exact(number) => write_exact(EXACT, *number, out),
            Self::Float(number) => write_exact(FLOAT, mirrored(number.to_bits().cast_signed()).into(), out),
            Self::Text(text) => write_bytes(TEXT, text.as_bytes(), out),
            Self::Bytes(bytes) => write_bytes(BYTES, bytes, out),
            // The key leaves out the zeros at the end of a fraction.
            Self::Json(text) => {
                write_bytes(JSON, &json::sort_key(text), out);
                write_bytes(TEXT, text.as_bytes(), out);
            }
            Self::Interval(value) => {
                for part in [interval::length(*value), value.months.into(), value.days.into()] {
                    write_exact(INTERVAL, part, out);
                }
            }
            Self::List(items) => {
                out.push(LIST);
                items.iter().for_each(|item| item.write_sortable(null_is_least, out));
                out.push(END);
            }
        }
    }
}

/// With the other bits of a negative float inverted, floats sort as integers do.
fn mirrored(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// The first byte tells the sign and how many bytes matter. Only those follow.
fn write_exact(tag: u8, number: i128, out: &mut Vec<u8>) {
    let skipped = (if number < 0 { number.leading_ones() } else { number.leading_zeros() } / 8) as u8;
    let mut bytes = [0; 17];
    bytes[1..].copy_from_slice(&number.to_be_bytes());
    bytes[usize::from(skipped)] = if number < 0 { 0x60 + skipped } else { 0x90 - skipped };
    write_bytes(tag, &bytes[skipped.into()..], out);
}

fn write_bytes(tag: u8, bytes: &[u8], out: &mut Vec<u8>) {
    out.reserve(bytes.len() + 2);
    out.push(tag);
    for &byte in bytes {
        if byte <= ESCAPE { out.extend([ESCAPE, byte + 1]) } else { out.push(byte) }
    }
    out.push(END);
}

fn read(rest: &mut &[u8]) -> Option<Value<'static>> {
    let text = |rest: &mut &[u8]| String::from_utf8(read_bytes(rest)?).ok();
    Some(match *rest.first()? {
        tag @ (NULL | FALSE | TRUE) => {
            rest.split_off_first();
            (tag != NULL).then_some(tag == TRUE).into()
        }
        EXACT => read_exact(rest)?.into(),
        FLOAT => f64::from_bits(mirrored(read_exact(rest)? as i64).cast_unsigned()).into(),
        TEXT => text(rest)?.into(),
        BYTES => read_bytes(rest)?.into(),
        JSON => Value::Json(read_bytes(rest).and_then(|_| text(rest))?.into()),
        INTERVAL => {
            let (length, months, days) =
                (read_exact(rest)?, read_exact(rest)? as i32, read_exact(rest)? as i32);
            Interval::new(months, days, (length - interval::length(Interval::new(months, days, 0))) as i64)
                .into()
        }
        LIST => {
            let mut items = Vec::new();
            rest.split_off_first();
            while *rest.first()? != END {
                items.push(read(rest)?);
            }
            rest.split_off_first();
            Value::List(items)
        }
        _ => return None,
    })
}

fn read_exact(rest: &mut &[u8]) -> Option<i128> {
    let bytes = read_bytes(rest)?;
    let (size, digits) = bytes.split_first()?;
    Some(
        digits
            .iter()
            .fold(if *size < 0x80 { -1 } else { 0 }, |number, digit| number << 8 | i128::from(*digit)),
    )
}

fn read_bytes(rest: &mut &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    rest.split_off_first();
    loop {
        match *rest.split_off_first()? {
            END => return Some(bytes),
            ESCAPE => bytes.push(rest.split_off_first()?.wrapping_sub(1)),
            byte => bytes.push(byte),
        }
    }
}
