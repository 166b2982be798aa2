//! Values as text, spelt as PostgreSQL spells them.

use std::fmt::{Display, LowerExp, Write};

use arrow::array::{Array, AsArray};
use arrow::datatypes::{DataType, Float32Type, Float64Type};
use arrow::util::display::{ArrayFormatter, FormatOptions};

const OPTIONS: FormatOptions<'static> =
    FormatOptions::new().with_timestamp_format(Some("%Y-%m-%d %H:%M:%S%.f"));

/// Prints the values of one column.
pub struct Printer<'a> {
    array: &'a dyn Array,
    formatter: Option<ArrayFormatter<'a>>,
}

impl<'a> Printer<'a> {
    pub fn new(array: &'a dyn Array) -> Self {
        Self { array, formatter: ArrayFormatter::try_new(array, &OPTIONS).ok() }
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.array.data_type().is_null() || self.array.is_null(row)
    }

    /// Appends a value that is not NULL.
    pub fn print(&self, row: usize, out: &mut String) {
        let start = out.len();
        match (self.array.data_type(), &self.formatter) {
            (DataType::Float32, _) => {
                print_float(self.array.as_primitive::<Float32Type>().value(row), 1e6, out)
            }
            (DataType::Float64, _) => {
                print_float(self.array.as_primitive::<Float64Type>().value(row), 1e15, out)
            }
            (_, Some(formatter)) => {
                let _ = write!(out, "{}", formatter.value(row));
            }
            (_, None) => {}
        }
        let has_seconds = matches!(self.array.data_type(), DataType::Timestamp(..) | DataType::Time64(_));
        if has_seconds && out[start..].contains('.') {
            out.truncate(out.trim_end_matches('0').len());
        }
    }

    pub fn text(&self, row: usize) -> String {
        let mut text = String::new();
        self.print(row, &mut text);
        text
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
