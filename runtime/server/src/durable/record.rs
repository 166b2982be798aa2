//! A record of the log: its notes as JSON, and then each piece of rows as an Arrow IPC stream.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, RecordBatchOptions};
use arrow::buffer::Buffer;
use arrow::datatypes::{DataType, Field, Int64Type, Schema};
use arrow::ipc::MetadataVersion;
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::{IpcWriteOptions, StreamWriter};
use serde::{Deserialize, Serialize};
use tidemill_compiler::Program;
use tidemill_dataflow::{Batch, Changes};

use super::{Fault, Receipt, Sources};
use crate::queue::{Entry, Origin, STEP_BYTES};

/// A last column with this name has the diffs. Without it, each row is one insert.
const DIFF: &str = "diff";
/// The key in the schema's metadata for [`Changes::assigned`], as ones and zeros.
const ASSIGNED: &str = "assigned";
/// A record that is cut from entries of ordinary size is one step.
const LARGEST_STEP_BYTES: usize = if cfg!(test) { 1 } else { 2 * STEP_BYTES };

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Notes {
    /// NOW() from this record on, in microseconds since 1970.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) now: Option<i64>,
    /// For each step of the dataflow, the table of each of its pieces.
    steps: Vec<Vec<String>>,
    #[serde(skip_serializing_if = "Sources::is_empty")]
    pub(crate) sources: Sources,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) receipts: Vec<Receipt>,
}

impl Notes {
    pub(crate) fn of(program: &Program, record: u64, now: Option<i64>, entries: &[Entry]) -> Self {
        let (mut notes, mut step, mut step_bytes) = (Self { now, ..Self::default() }, Vec::new(), 0);
        for Entry { pieces, origin, ticket } in entries {
            for size in pieces.sizes() {
                if step_bytes >= LARGEST_STEP_BYTES {
                    notes.steps.push(std::mem::take(&mut step));
                    step_bytes = 0;
                }
                step.push(program.relations[ticket.endpoint.relation].name.clone());
                step_bytes += size;
            }
            match origin {
                Origin::Request(receipt) => {
                    notes.receipts.extend(receipt.clone().map(|receipt| Receipt { record, ..receipt }))
                }
                Origin::Connector(source) => {
                    notes.sources.extend(ticket.endpoint.source_id.clone().zip(Some(source.clone())))
                }
            }
        }
        if !step.is_empty() || now.is_some() {
            notes.steps.push(step);
        }
        notes
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.steps.is_empty() && self.sources.is_empty() && self.receipts.is_empty()
    }
}

/// Deals the `pieces` of a record out to its steps, and takes those of one step at a time.
pub(crate) fn steps(
    program: &Program,
    notes: &Notes,
    mut pieces: impl Iterator<Item = Result<Changes, Fault>>,
) -> impl Iterator<Item = Result<Vec<(usize, Changes)>, Fault>> {
    let mut next_piece = move |name: &String| {
        let changes =
            pieces.next().ok_or_else(|| Fault::Other("a record of the log lacks rows".into()))??;
        let types = || changes.batch.columns.iter().map(|column| column.data_type());
        let table = program.relations.iter().position(|table| {
            table.name == *name
                && table.columns.len() == types().len()
                && table
                    .columns
                    .iter()
                    .zip(types())
                    .all(|(column, found)| column.data_type.equals_datatype(found))
        });
        Ok((
            table.ok_or_else(|| Fault::Other(format!("rows in the log do not fit the table {name}")))?,
            changes,
        ))
    };
    notes.steps.iter().map(move |tables| tables.iter().map(&mut next_piece).collect())
}

/// Replaces what `buffer` held.
pub(crate) fn encode<'a>(
    Changes { batch, assigned }: &Changes,
    buffer: &'a mut Vec<u8>,
) -> Result<&'a [u8], Fault> {
    let mut columns = batch.columns.clone();
    let mut fields: Vec<_> =
        columns.iter().map(|column| Field::new("", column.data_type().clone(), true)).collect();
    if batch.diffs.iter().any(|diff| *diff != 1) {
        fields.push(Field::new(DIFF, DataType::Int64, false));
        columns.push(Arc::new(Int64Array::new(batch.diffs.clone(), None)) as ArrayRef);
    }
    let flags: String = assigned.iter().map(|flag| if *flag { '1' } else { '0' }).collect();
    let metadata: HashMap<_, _> =
        (!flags.is_empty()).then(|| (ASSIGNED.to_owned(), flags)).into_iter().collect();
    let schema = Arc::new(Schema::new_with_metadata(fields, metadata));
    let rows = RecordBatchOptions::new().with_row_count(Some(batch.len()));
    buffer.clear();
    let options = IpcWriteOptions::try_new(16, false, MetadataVersion::V5)?;
    let mut stream = StreamWriter::try_new_with_options(&mut *buffer, &schema, options)?;
    stream.write(&RecordBatch::try_new_with_options(schema, columns, &rows)?)?;
    stream.finish()?;
    Ok(buffer)
}

/// The columns stay in `bytes`.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<Changes, Fault> {
    let rows = StreamDecoder::new().decode(&mut Buffer::from_vec(bytes))?;
    let rows = rows.ok_or_else(|| Fault::Other("a piece of rows in the log is empty".into()))?;
    let (schema, mut columns, len) = rows.into_parts();
    let has_diffs = schema.fields().last().is_some_and(|field| field.name() == DIFF);
    let diffs = columns
        .pop_if(|_| has_diffs)
        .and_then(|diffs| Some(diffs.as_primitive_opt::<Int64Type>()?.values().clone()));
    let assigned =
        schema.metadata().get(ASSIGNED).into_iter().flat_map(|flags| flags.bytes()).map(|flag| flag == b'1');
    Ok(Changes {
        batch: Batch { columns, diffs: diffs.unwrap_or_else(|| vec![1; len].into()) },
        assigned: assigned.collect(),
    })
}
