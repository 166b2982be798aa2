//! The events as files in the cache, from which every side gets them.

use std::fs::{self, File};
use std::io::{BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tidemill_connectors::format::{RowWriter, Timestamps};
use tidemill_dataflow::Batch;

use super::events::{self, Batches};
use crate::digest::Digest;

const TABLES: [&str; 4] = ["person", "auction", "bid", "side_input"];

/// A folder that has, for each table, `TABLE.arrow` and the same rows in `TABLE/0.csv`, `TABLE/1.csv` and so on.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Files(pub(super) PathBuf);

impl Files {
    /// The bids' text is cut into `parts` files.
    pub(super) fn cached(cache: &Path, events: usize, parts: usize) -> anyhow::Result<Self> {
        // A change to the generator makes other files.
        let mut sample = Digest::default();
        for table in TABLES {
            events::generated(table, 1000)?.try_for_each(|batch| anyhow::Ok(sample.add(&batch?)?))?;
        }
        let folder = cache.join(format!("nexmark-{events}-{parts}-{:08x}", sample.0 as u32));
        if !folder.exists() {
            eprintln!("writing {events} events to {}", folder.display());
            let partial = tempfile::tempdir_in(cache)?;
            for table in TABLES {
                write(partial.path(), table, events, if table == "bid" { parts } else { 1 })?;
            }
            // Another run may have been quicker.
            fs::rename(partial.path(), &folder)
                .or_else(|error| folder.exists().then_some(()).ok_or(error))?;
        }
        Ok(Self(folder))
    }

    pub(super) fn arrow(&self, table: &str) -> anyhow::Result<Batches> {
        let path = self.0.join(format!("{table}.arrow"));
        let file = File::open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        let batch = |rows: RecordBatch| Batch {
            columns: rows.columns().to_vec(),
            diffs: vec![1; rows.num_rows()].into(),
        };
        Ok(Box::new(StreamReader::try_new(BufReader::new(file), None)?.map(move |rows| Ok(batch(rows?)))))
    }

    /// A `file_input` connector for each of the table's files, in their order.
    pub(super) fn csv(&self, table: &str) -> anyhow::Result<Vec<Batches>> {
        let connector = |part: usize| {
            let transport = json!({"name": "file_input", "config": {"path": format!("{table}/{part}.csv")}});
            let connector = json!({"relation": table, "transport": transport, "format": {"name": "csv"}});
            events::read(serde_json::from_value(connector)?, &self.0)
        };
        (0..fs::read_dir(self.0.join(table))?.count()).map(connector).collect()
    }
}

fn write(folder: &Path, table: &str, events: usize, parts: usize) -> anyhow::Result<()> {
    fs::create_dir(folder.join(table))?;
    let create = |name: String| File::create(folder.join(name)).map(BufWriter::new);
    let mut csv =
        (0..parts).map(|part| create(format!("{table}/{part}.csv"))).collect::<Result<Vec<_>, _>>()?;
    let (rows, mut written, mut line, mut arrow) = (events::rows_among(table, events), 0, Vec::new(), None);
    for batch in events::generated(table, events)? {
        let batch = batch?;
        let mut text = RowWriter::new(std::iter::repeat(""), &batch.columns, Timestamps::WithSpace);
        for row in 0..batch.len() {
            line.clear();
            text.csv(row, &mut line);
            line.push(b'\n');
            csv[written * parts / rows].write_all(&line)?;
            written += 1;
        }
        let columns = batch.columns.iter().map(|column| ("", column.clone(), true));
        let record = RecordBatch::try_from_iter_with_nullable(columns)?;
        let writer = match &mut arrow {
            Some(writer) => writer,
            None => arrow.insert(StreamWriter::try_new(create(format!("{table}.arrow"))?, &record.schema())?),
        };
        writer.write(&record)?;
    }
    csv.push(arrow.with_context(|| format!("{events} events hold no {table}"))?.into_inner()?);
    Ok(csv.iter_mut().try_for_each(Write::flush)?)
}
