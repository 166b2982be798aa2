//! Rows as JSON and CSV.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use tidemill_compiler::value::{JsonStyle, Printer};

/// Feldera's change feeds put a space between date and time, and its query results a `T`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Timestamps {
    WithSpace,
    WithT,
}

/// Writes the rows of one batch.
pub struct RowWriter<'a> {
    /// Each with its name as a JSON string.
    columns: Vec<(String, &'a DataType, Printer<'a>)>,
    timestamps: Timestamps,
    value: String,
}

impl<'a> RowWriter<'a> {
    pub fn new<'n>(
        names: impl IntoIterator<Item = &'n str>,
        columns: &'a [ArrayRef],
        timestamps: Timestamps,
    ) -> Self {
        let column = |(name, array): (&str, &'a ArrayRef)| {
            (serde_json::Value::from(name).to_string(), array.data_type(), Printer::new(array))
        };
        Self {
            columns: names.into_iter().zip(columns).map(column).collect(),
            timestamps,
            value: String::new(),
        }
    }

    /// False for NULL.
    fn print(&mut self, column: usize, row: usize) -> bool {
        let (_, data_type, printer) = &self.columns[column];
        self.value.clear();
        if printer.is_null(row) {
            return false;
        }
        printer.print(row, &mut self.value);
        if self.timestamps == Timestamps::WithT && matches!(data_type, DataType::Timestamp(..)) {
            self.value = self.value.replacen(' ', "T", 1);
        }
        true
    }

    /// An object, without a line end.
    pub fn json(&mut self, row: usize, out: &mut Vec<u8>) {
        let style =
            if self.timestamps == Timestamps::WithT { JsonStyle::Results } else { JsonStyle::Changes };
        self.value.clear();
        self.value.push('{');
        for (column, (name, _, printer)) in self.columns.iter().enumerate() {
            self.value.extend([if column > 0 { "," } else { "" }, name, ":"]);
            printer.print_json(row, style, &mut self.value);
        }
        self.value.push('}');
        out.extend_from_slice(self.value.as_bytes());
    }

    /// Fields without a line end. NULL is an empty field, and the empty string is quoted.
    pub fn csv(&mut self, row: usize, out: &mut Vec<u8>) {
        for column in 0..self.columns.len() {
            out.extend((column > 0).then_some(b','));
            if self.print(column, row)
                && (self.value.is_empty() || self.value.contains([',', '"', '\r', '\n']))
            {
                self.value = format!("\"{}\"", self.value.replace('"', "\"\""));
            }
            out.extend_from_slice(self.value.as_bytes());
        }
    }
}
