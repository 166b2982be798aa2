//! Rows as JSON and CSV.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use tidemill_compiler::value::Printer;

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
            self.value = self.value.replace(' ', "T");
        }
        true
    }

    /// An object. JSON has no NaN or infinity, so those are strings.
    pub fn json(&mut self, row: usize, out: &mut Vec<u8>) {
        out.push(b'{');
        for column in 0..self.columns.len() {
            let is_present = self.print(column, row);
            let (name, data_type, _) = &self.columns[column];
            out.extend([if column > 0 { "," } else { "" }, name, ":"].iter().flat_map(|part| part.bytes()));
            let is_number = data_type.is_numeric() && self.value.ends_with(|c: char| c.is_ascii_digit());
            if !is_present {
                out.extend_from_slice(b"null");
            } else if is_number || **data_type == DataType::Boolean {
                out.extend_from_slice(self.value.as_bytes());
                if data_type.is_floating() && !self.value.contains(['.', 'e']) {
                    out.extend_from_slice(b".0");
                }
            } else {
                let _ = serde_json::to_writer(&mut *out, &self.value);
            }
        }
        out.push(b'}');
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
