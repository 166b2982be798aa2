//! Answers ad-hoc queries from the latest snapshot, and writes their results.

use std::io::{self, Write};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray, UInt32Array};
use arrow::compute::take_arrays;
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::ipc::writer::StreamWriter;
use arrow::util::pretty::pretty_format_batches;
use tidemill_api::{ErrorBody, ErrorCode, Message};
use tidemill_compiler::value::Printer;
use tidemill_connectors::format::{RowWriter, Timestamps};
use tidemill_dataflow::{Answer, Batch, Interrupt, QueryError, answer};

use crate::errors::{evaluation_error, view_error};
use crate::pipeline::Pipeline;
use crate::queue::heap_bytes;

/// The state that one query may hold, its result included.
const MEMORY_LIMIT: usize = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResultFormat {
    /// A table for people, started anew after some thousands of rows.
    Text,
    /// One object a line.
    Json,
    Csv,
    ArrowIpc,
}

impl std::str::FromStr for ResultFormat {
    type Err = ErrorBody;

    fn from_str(name: &str) -> Result<Self, ErrorBody> {
        let known = "text, json, csv or arrow_ipc";
        match name {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            "csv" => Ok(Self::Csv),
            "arrow_ipc" => Ok(Self::ArrowIpc),
            "parquet" | "hash" => Err(ErrorBody::new(
                ErrorCode::NotImplemented,
                format!("The format {name} is not supported yet; use {known}."),
            )),
            _ => Err(ErrorBody::explained(
                ErrorCode::InvalidParam,
                format!("Unknown format {name:?}; use {known}."),
            )),
        }
    }
}

/// A query that has succeeded. Only writing it out can still fail.
pub struct QueryResult {
    schema: SchemaRef,
    answer: Answer,
}

impl Pipeline {
    /// Blocks until the whole result is known.
    pub fn query(&self, sql: &str) -> Result<QueryResult, ErrorBody> {
        self.query_unless(sql, Interrupt::default())
    }

    pub(crate) fn query_unless(&self, sql: &str, interrupt: Interrupt) -> Result<QueryResult, ErrorBody> {
        let refused = |message| ErrorBody::explained(ErrorCode::AdHocQueryError, message);
        let query = self
            .program
            .compile_query(sql)
            .map_err(|messages| refused(Message::summarize(&messages)).with("messages", messages))?;
        let snapshot = self.snapshot_for(&query);
        // Later relations first, so that the error names the view that the query does.
        if let Some(error) =
            query.depends_on.iter().rev().find_map(|relation| self.first_error(&snapshot, *relation))
        {
            return Err(evaluation_error(&error));
        }
        let answer = answer(&query, &snapshot, MEMORY_LIMIT, interrupt).map_err(|error| match error {
            QueryError::Row(error) => {
                let position = query.position_of(error.node, error.site);
                evaluation_error(&view_error("", error, position, &query.plan))
            }
            QueryError::NegativeCopies(relation) => {
                let view = &self.program.relations[relation].name;
                let message = format!(
                    "\"{view}\" reads a table that is not kept, in which {error}. Insert the row again."
                );
                ErrorBody::new(ErrorCode::EvaluationError, message)
                    .with("cause", "NegativeCopies")
                    .with("view", view)
            }
            QueryError::Engine(_) => refused(error.to_string()),
        })?;
        let fields: Vec<Field> = query
            .columns
            .iter()
            .map(|column| Field::new(&column.name, column.data_type.clone(), true))
            .collect();
        Ok(QueryResult { schema: Arc::new(Schema::new(fields)), answer })
    }
}

impl QueryResult {
    pub fn write(&self, format: ResultFormat, out: &mut impl Write) -> io::Result<()> {
        let names = || self.schema.fields().iter().map(|field| field.name().as_str());
        match format {
            ResultFormat::Text => self.write_tables(out),
            ResultFormat::ArrowIpc => {
                let mut stream = StreamWriter::try_new(out, &self.schema).map_err(io::Error::other)?;
                self.for_each(|rows| stream.write(&rows).map_err(io::Error::other))?;
                stream.finish().map_err(io::Error::other)
            }
            ResultFormat::Json | ResultFormat::Csv => self.for_each(|rows| {
                let (mut writer, mut text) =
                    (RowWriter::new(names(), rows.columns(), Timestamps::WithT), Vec::new());
                for row in 0..rows.num_rows() {
                    if format == ResultFormat::Json {
                        writer.json(row, &mut text)
                    } else {
                        writer.csv(row, &mut text)
                    }
                    text.push(b'\n');
                }
                out.write_all(&text)
            }),
        }
    }

    fn write_tables(&self, out: &mut impl Write) -> io::Result<()> {
        let mut table = |rows: RecordBatch| {
            let names = self.schema.fields().iter().map(|field| harmless(field.name()));
            let texts = RecordBatch::try_from_iter(names.zip(rows.columns().iter().map(as_text)));
            let table = texts.and_then(|texts| pretty_format_batches(&[texts]));
            writeln!(out, "{}", table.map_err(io::Error::other)?)
        };
        let mut is_empty = true;
        self.for_each(|rows| {
            is_empty = false;
            table(rows)
        })?;
        if is_empty { table(RecordBatch::new_empty(Arc::clone(&self.schema))) } else { Ok(()) }
    }

    fn for_each(&self, mut write: impl FnMut(RecordBatch) -> io::Result<()>) -> io::Result<()> {
        self.answer.for_each(|batch| {
            let columns = batch.columns.clone();
            copies(&batch).try_for_each(|rows| {
                let rows = take_arrays(&columns, &UInt32Array::from(rows), None);
                write(
                    rows.and_then(|rows| RecordBatch::try_new(Arc::clone(&self.schema), rows))
                        .map_err(io::Error::other)?,
                )
            })
        })
    }
}

fn as_text(column: &ArrayRef) -> ArrayRef {
    let printer = Printer::new(column);
    let text = |row| (!printer.is_null(row)).then(|| harmless(&printer.text(row)));
    Arc::new((0..column.len()).map(text).collect::<StringArray>())
}

/// A table is read in a terminal, which would obey control characters.
fn harmless(text: &str) -> String {
    let shown =
        |c: char| if c.is_control() && c != '\n' { c.escape_default().to_string() } else { c.to_string() };
    if text.contains(char::is_control) { text.chars().map(shown).collect() } else { text.to_owned() }
}

/// The place of each row, once for each of its copies, in pieces of a bounded size.
pub(crate) fn copies(batch: &Batch) -> impl Iterator<Item = Vec<u32>> + use<> {
    const PIECE_ROWS: usize = 8192;
    const PIECE_BYTES: usize = 16 << 20;
    let piece = (PIECE_BYTES / (1 + heap_bytes(batch) / batch.len().max(1))).clamp(1, PIECE_ROWS);
    let repeated = |(diff, row): (i64, u32)| std::iter::repeat_n(row, diff.unsigned_abs() as usize);
    let diffs: Vec<i64> = batch.diffs.to_vec();
    let mut rows = diffs.into_iter().zip(0..).flat_map(repeated);
    std::iter::from_fn(move || {
        Some(rows.by_ref().take(piece).collect::<Vec<u32>>()).filter(|rows| !rows.is_empty())
    })
}
