//! CSV, in which each record is an insert.

use arrow::datatypes::DataType;
use csv_core::ReadRecordResult;
use serde::Deserialize;
use tidemill_compiler::Relation;
use tidemill_compiler::value::quoted;

use super::records::{Cell, Records, Rejection, Verb};
use super::text::Encoding;
use super::{MAX_RECORD_BYTES, Parser};

const MAX_FIELDS: usize = 1 << 16;
const COMMON_NULLS: &[&str] = &["NA", "N/A", "n/a", "#N/A", "NaN", "None", "NULL", "null", "\\N", "-"];

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Settings {
    delimiter: Delimiter,
    headers: bool,
    null_values: Vec<String>,
    pub(super) encoding: Encoding,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            delimiter: Delimiter(b','),
            headers: false,
            null_values: vec!["NULL".into(), "null".into()],
            encoding: Encoding::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
struct Delimiter(u8);

impl TryFrom<String> for Delimiter {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.as_bytes() {
            b"\\t" => Ok(Self(b'\t')),
            [byte] if !b"\"\r\n".contains(byte) => Ok(Self(*byte)),
            _ => Err("it must be one ASCII character, other than a quote or a line end"),
        }
    }
}

/// Which field of a record holds each column.
enum Mapping {
    AwaitingHeader,
    Known {
        fields: usize,
        field_of_column: Vec<Option<usize>>,
    },
    /// The header did not fit the table, so no record can be placed.
    Lost,
}

impl Mapping {
    fn in_order(columns: usize) -> Self {
        Self::Known { fields: columns, field_of_column: (0..columns).map(Some).collect() }
    }
}

pub(super) struct CsvParser {
    settings: Settings,
    reader: csv_core::Reader,
    mapping: Mapping,
    /// The current record's fields, unquoted and end to end. `written` bytes and `found` ends are in use.
    text: Vec<u8>,
    ends: Vec<usize>,
    written: usize,
    found: usize,
    /// The line on which a record started that has outgrown the buffers, and is being passed over.
    oversized: Option<u64>,
}

impl CsvParser {
    pub(super) fn new(settings: Settings, table: &Relation) -> Self {
        Self {
            reader: csv_core::ReaderBuilder::new().delimiter(settings.delimiter.0).build(),
            mapping: if settings.headers {
                Mapping::AwaitingHeader
            } else {
                Mapping::in_order(table.columns.len())
            },
            settings,
            text: vec![0; 1024],
            ends: vec![0; 64],
            written: 0,
            found: 0,
            oversized: None,
        }
    }

    fn read(&mut self, mut input: &[u8], records: &mut Records) {
        while !input.is_empty() {
            let (result, read, written, found) =
                self.reader.read_record(input, &mut self.text[self.written..], &mut self.ends[self.found..]);
            let ended_line = input[..read].last() == Some(&b'\n');
            (input, self.written, self.found) = (&input[read..], self.written + written, self.found + found);
            match result {
                ReadRecordResult::OutputFull if self.text.len() < MAX_RECORD_BYTES => {
                    self.text.resize(self.text.len() * 2, 0)
                }
                ReadRecordResult::OutputEndsFull if self.ends.len() < MAX_FIELDS => {
                    self.ends.resize(self.ends.len() * 2, 0)
                }
                ReadRecordResult::OutputFull | ReadRecordResult::OutputEndsFull => {
                    self.oversized = self.oversized.or(Some(self.first_line(false)));
                    (self.written, self.found) = (0, 0);
                }
                ReadRecordResult::Record => {
                    self.end_record(ended_line, records);
                    (self.written, self.found) = (0, 0);
                }
                ReadRecordResult::InputEmpty | ReadRecordResult::End => {}
            }
        }
    }

    fn first_line(&self, ended_line: bool) -> u64 {
        self.reader.line()
            - memchr::memchr_iter(b'\n', &self.text[..self.written]).count() as u64
            - u64::from(ended_line)
    }

    fn end_record(&mut self, ended_line: bool, records: &mut Records) {
        if let Some(line) = self.oversized.take() {
            return records.reject(
                Rejection::too_long().suggest("look for a quote that is not closed"),
                line,
                &[],
            );
        }
        let (text, ends) = (&self.text[..self.written], &self.ends[..self.found]);
        let is_blank = ends.len() == 1
            && records.columns.len() > 1
            && text.iter().all(|byte| matches!(byte, b' ' | b'\t' | 0x1A));
        let fields =
            std::str::from_utf8(text).ok().filter(|text| ends.iter().all(|end| text.is_char_boundary(*end)));
        let fields = fields.map(|text| Fields { text, ends }).ok_or_else(Rejection::not_utf8);
        let result = match &self.mapping {
            _ if is_blank => return,
            Mapping::Lost => return records.reject_quietly(),
            Mapping::Known { fields: expected, field_of_column } => {
                fields.and_then(|fields| self.push(fields, *expected, field_of_column, records))
            }
            Mapping::AwaitingHeader => {
                let mapping = fields.and_then(|fields| self.header(fields, records));
                self.mapping = Mapping::Lost;
                mapping.map(|mapping| self.mapping = mapping)
            }
        };
        if let Err(rejection) = result {
            let fields: Vec<&[u8]> =
                (0..ends.len()).map(|index| &text[start(ends, index)..ends[index]]).collect();
            records.reject(rejection, self.first_line(ended_line), &fields.join(&self.settings.delimiter.0));
        }
    }

    /// By name where the names say how, and otherwise in order, as Feldera reads every file.
    fn header(&self, fields: Fields<'_>, records: &Records) -> Result<Mapping, Rejection> {
        let named: Vec<Option<usize>> = fields.iter().map(|name| records.column_named(name)).collect();
        let field_of = |column| named.iter().position(|named| *named == Some(column));
        let field_of_column: Vec<Option<usize>> = (0..records.columns.len()).map(field_of).collect();
        if let Some((_, twice)) = named
            .iter()
            .enumerate()
            .find(|(field, column)| column.is_some_and(|c| field_of(c) != Some(*field)))
        {
            let name = twice.map_or("", |column| &records.columns[column].name);
            return Err(Rejection::new(format!("the header names the column {name} twice")));
        }
        if field_of_column.iter().all(Option::is_some) || named.iter().all(Option::is_some) {
            return Ok(Mapping::Known { fields: named.len(), field_of_column });
        }
        let is_in_order =
            named.iter().enumerate().all(|(field, column)| column.is_none_or(|column| column == field));
        if named.len() == records.columns.len() && is_in_order {
            return Ok(Mapping::in_order(named.len()));
        }
        let lacking = records.columns.iter().zip(&field_of_column).filter(|(_, field)| field.is_none());
        let lacking: Vec<&str> = lacking.map(|(column, _)| column.name.as_str()).collect();
        let rejection =
            Rejection::new(format!("the header has no {}, so no record can be read", lacking.join(", ")));
        Err(rejection.suggest(
            self.other_delimiter(fields)
                .unwrap_or_else(|| "the first line must name the table's columns".into()),
        ))
    }

    fn other_delimiter(&self, fields: Fields<'_>) -> Option<String> {
        let others =
            [',', ';', '\t', '|'].into_iter().filter(|other| *other != char::from(self.settings.delimiter.0));
        let (count, likely) = others.map(|other| (fields.text.matches(other).count(), other)).max()?;
        (count >= fields.ends.len())
            .then(|| format!("if the fields are separated by {likely:?}, set delimiter"))
    }

    fn push(
        &self,
        fields: Fields<'_>,
        expected: usize,
        field_of_column: &[Option<usize>],
        records: &mut Records,
    ) -> Result<(), Rejection> {
        if fields.ends.len() != expected {
            let description = format!("expected {expected} fields, found {}", fields.ends.len());
            return Err(Rejection {
                suggestion: self.other_delimiter(fields),
                ..Rejection::new(description)
            });
        }
        let mut names = field_of_column
            .iter()
            .zip(&records.columns)
            .filter_map(|(field, column)| Some(((*field)?, column)));
        if expected > 1
            && names.all(|(field, column)| fields.get(field).trim().eq_ignore_ascii_case(&column.name))
        {
            let remedy =
                if self.settings.headers { "only the first line may be one" } else { "set headers to true" };
            return Err(Rejection::new("this line is a header").suggest(remedy));
        }
        let mut last = "";
        let cell = |column: usize, data_type: &DataType| {
            let Some(field) = field_of_column[column] else { return Ok(Cell::Missing) };
            let is_string = *data_type == DataType::Utf8;
            last = if is_string { fields.get(field) } else { fields.get(field).trim() };
            let is_null =
                (last.is_empty() && !is_string) || self.settings.null_values.iter().any(|null| null == last);
            Ok(if is_null { Cell::Null } else { Cell::Text(last.into()) })
        };
        records.push(Verb::Insert, cell).map_err(|rejection| match COMMON_NULLS.contains(&last) {
            true if !self.settings.null_values.iter().any(|null| null == last) => {
                rejection.suggest(format!("if it means NULL, add {} to null_values", quoted(last)))
            }
            _ => rejection,
        })
    }
}

impl Parser for CsvParser {
    fn parse(&mut self, text: &[u8], is_last: bool, records: &mut Records) {
        self.read(text, records);
        if !is_last {
            return;
        }
        // A line end finishes any record, unless it falls inside quotes.
        self.read(b"\n", records);
        if self.written > 0 || self.oversized.is_some() {
            let rejection = Rejection::new("a quote is not closed, so the rest of the input is one field");
            records.reject(
                rejection,
                self.oversized.unwrap_or_else(|| self.first_line(false)),
                &self.text[..self.written],
            );
        }
    }
}

#[derive(Clone, Copy)]
struct Fields<'a> {
    text: &'a str,
    ends: &'a [usize],
}

impl<'a> Fields<'a> {
    fn get(self, index: usize) -> &'a str {
        &self.text[start(self.ends, index)..self.ends[index]]
    }

    fn iter(self) -> impl Iterator<Item = &'a str> {
        (0..self.ends.len()).map(move |index| self.get(index))
    }
}

fn start(ends: &[usize], index: usize) -> usize {
    index.checked_sub(1).map_or(0, |previous| ends[previous])
}
