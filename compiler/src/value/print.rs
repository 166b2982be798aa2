//! Values as text, spelt as PostgreSQL spells them. Two values of one type never share a text.

use std::fmt::{Display, LowerExp, Write};

use arrow::array::Array;
use arrow::datatypes::DataType;

use super::{JsonStyle, UUID, Value, calendar, children_of, interval};

/// PostgreSQL quotes a row inside a row, which doubles the quotes within it at each level. From
/// this depth on it is left bare, which reads back just as well.
const QUOTED_LEVELS: usize = 4;

/// Prints the values of one column.
pub struct Printer<'a> {
    array: &'a dyn Array,
}

impl<'a> Printer<'a> {
    pub fn new(array: &'a dyn Array) -> Self {
        Self { array }
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.array.data_type().is_null() || self.array.is_null(row)
    }

    /// Appends a value that is not NULL.
    pub fn print(&self, row: usize, out: &mut String) {
        Value::at(self.array, row).print(self.array.data_type(), out);
    }

    /// Appends a value, NULL or not, as JSON.
    pub fn print_json(&self, row: usize, style: JsonStyle, out: &mut String) {
        Value::at(self.array, row).print_json(self.array.data_type(), style, out);
    }

    pub fn text(&self, row: usize) -> String {
        let mut text = String::new();
        self.print(row, &mut text);
        text
    }
}

impl Value<'_> {
    pub(crate) fn printed(&self, data_type: &DataType) -> String {
        let mut text = String::new();
        self.print(data_type, &mut text);
        text
    }

    /// Appends nothing for NULL.
    pub(crate) fn print(&self, data_type: &DataType, out: &mut String) {
        match (self, data_type) {
            (Self::Null, _) => {}
            (Self::Boolean(truth), _) => out.push_str(if *truth { "true" } else { "false" }),
            (Self::Exact(digits), DataType::Decimal128(_, scale)) => {
                print_decimal(*digits, *scale as usize, out)
            }
            (Self::Exact(days), DataType::Date32) => calendar::print(*days as i64, None, "", out),
            (Self::Exact(nanos), DataType::Time64(_)) => calendar::print_clock(*nanos as u64, out),
            (Self::Exact(micros), DataType::Timestamp(_, zone)) => {
                calendar::print_timestamp(*micros as i64, ' ', if zone.is_some() { "+00" } else { "" }, out);
            }
            (Self::Exact(number), _) => print_decimal(*number, 0, out),
            (Self::Float(number), DataType::Float32) => print_float(*number as f32, 1e6, out),
            (Self::Float(number), _) => print_float(*number, 1e15, out),
            (Self::Text(text) | Self::Json(text), _) => out.push_str(text),
            (Self::Bytes(bytes), &UUID) => {
                let _ = write!(out, "{}", uuid::Uuid::from_slice(bytes).unwrap_or_default());
            }
            (Self::Bytes(bytes), _) => out.extend(["\\x", &hex::encode(bytes)]),
            (Self::Interval(value), _) => interval::print(*value, out),
            (Self::List(items), _) => print_container(items, data_type, 0, out),
        }
    }
}

fn print_decimal(digits: i128, scale: usize, out: &mut String) {
    let (sign, width) = (if digits < 0 { "-" } else { "" }, scale + 1);
    // Formatting 64 bits is several times faster.
    let _ = match u64::try_from(digits.unsigned_abs()) {
        Ok(magnitude) => write!(out, "{sign}{magnitude:0width$}"),
        Err(_) => write!(out, "{sign}{:0width$}", digits.unsigned_abs()),
    };
    if scale > 0 {
        out.insert(out.len() - scale, '.');
    }
}

/// The shortest digits that read back as the same value, with an exponent from `large` on.
fn print_float<T: Copy + Into<f64> + Display + LowerExp>(value: T, large: f64, out: &mut String) {
    let wide: f64 = value.into();
    let _ = if wide.is_infinite() {
        out.write_str(if wide > 0.0 { "Infinity" } else { "-Infinity" })
    } else if wide.is_nan() || wide == 0.0 || (1e-4..large).contains(&wide.abs()) {
        write!(out, "{value}")
    } else {
        let scientific = format!("{value:e}");
        let (digits, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
        write!(out, "{digits}e{:+03}", exponent.parse::<i32>().unwrap_or(0))
    };
}

fn print_container(items: &[Value<'_>], data_type: &DataType, depth: usize, out: &mut String) {
    let (children, is_row) = (children_of(data_type), matches!(data_type, DataType::Struct(_)));
    out.push(if is_row { '(' } else { '{' });
    for (index, item) in items.iter().enumerate() {
        out.extend((index > 0).then_some(','));
        if let (DataType::Map(..), [key, value]) = (data_type, item.items()) {
            print_item(key, children[0], data_type, depth, out);
            out.push('=');
            print_item(value, children[1], data_type, depth, out);
        } else {
            print_item(item, children[if is_row { index } else { 0 }], data_type, depth, out);
        }
    }
    out.push(if is_row { ')' } else { '}' });
}

fn print_item(item: &Value<'_>, data_type: &DataType, parent: &DataType, depth: usize, out: &mut String) {
    let (in_row, mut text) = (matches!(parent, DataType::Struct(_)), String::new());
    match item {
        Value::Null => return out.push_str(if in_row { "" } else { "NULL" }),
        Value::Boolean(truth) => text.push(if *truth { 't' } else { 'f' }),
        Value::List(items)
            if depth >= QUOTED_LEVELS || !(in_row || matches!(data_type, DataType::Struct(_))) =>
        {
            return print_container(items, data_type, depth + 1, out);
        }
        Value::List(items) => print_container(items, data_type, depth + 1, &mut text),
        other => other.print(data_type, &mut text),
    }
    let marks = match parent {
        DataType::Struct(_) => "\"\\,()",
        DataType::Map(..) => "\"\\,{}=",
        _ => "\"\\,{}",
    };
    let is_mistakable = text.is_empty() || (!in_row && text.eq_ignore_ascii_case("null"));
    if !is_mistakable && !text.contains(|c: char| marks.contains(c) || c.is_ascii_whitespace()) {
        return out.push_str(&text);
    }
    out.push('"');
    for character in text.chars() {
        out.extend(matches!(character, '"' | '\\').then_some(if in_row { character } else { '\\' }));
        out.push(character);
    }
    out.push('"');
}
