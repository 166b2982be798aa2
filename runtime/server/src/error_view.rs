//! The built-in relation `error_view`: all current errors, and the latest late rows.
//!
//! The errors of views that read it are left out, or one could cause another for ever.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tidemill_api::Position;
use tidemill_api::runtime::ViewError;
use tidemill_compiler::Relation;
use tidemill_dataflow::{Batch, Changes, LateRows, NetChanges, Snapshot};

use crate::errors::row_json;
use crate::pipeline::Pipeline;

const LISTED_LATE_ROWS: usize = 1000;
/// A wider late row is listed without its values.
const LATE_ROW_BYTES: usize = 16 << 10;
const BATCH_ROWS: usize = 1024;
const BATCH_BYTES: usize = 16 << 20;

/// The latest rows that were dropped for being late, oldest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct LateLog(Arc<VecDeque<Arc<ViewError>>>);

impl LateLog {
    pub(crate) fn record(&mut self, pipeline: &Pipeline, late: &[LateRows]) {
        for LateRows { relation, node, rows } in late.iter().filter(|late| pipeline.is_listed(late.relation))
        {
            let log = Arc::make_mut(&mut self.0);
            for (row, diff) in rows.diffs.iter().enumerate() {
                let change = if *diff > 0 { "an insert" } else { "a delete" };
                let row = row_json(&pipeline.program.plan[*node].fields, &rows.columns, row);
                log.push_back(Arc::new(ViewError {
                    view: pipeline.program.relations[*relation].name.clone(),
                    error_code: "LateRow".into(),
                    message: format!("{change} was dropped, since it came later than LATENESS allows"),
                    permanent: false,
                    count: diff.abs(),
                    row: row.filter(|row| row.get().len() <= LATE_ROW_BYTES),
                    position: None,
                }));
            }
            log.drain(..log.len().saturating_sub(LISTED_LATE_ROWS));
        }
    }

    /// Forgets the rows of relations that an edit has removed.
    pub(crate) fn retain(&mut self, relations: &[Relation]) {
        Arc::make_mut(&mut self.0).retain(|late| relations.iter().any(|relation| relation.name == late.view));
    }

    fn rows(&self) -> Vec<Batch> {
        batches(self.0.iter().map(|late| columns(late)))
    }
}

#[derive(Serialize)]
struct Metadata<'a> {
    error_code: &'a str,
    permanent: bool,
    count: i64,
    row: Option<&'a RawValue>,
    position: Option<Position>,
}

fn columns(error: &ViewError) -> [String; 3] {
    let &ViewError { permanent, count, position, .. } = error;
    let metadata =
        Metadata { error_code: &error.error_code, permanent, count, row: error.row.as_deref(), position };
    [error.view.clone(), error.message.clone(), serde_json::to_string(&metadata).unwrap_or_default()]
}

fn batches(mut rows: impl Iterator<Item = [String; 3]>) -> Vec<Batch> {
    let next = || {
        let (mut some, mut bytes) = (Vec::new(), 0);
        while some.len() < BATCH_ROWS
            && bytes < BATCH_BYTES
            && let Some(row) = rows.next()
        {
            bytes += row.iter().map(String::len).sum::<usize>();
            some.push(row);
        }
        let column = |place: usize| -> ArrayRef {
            Arc::new(StringArray::from_iter_values(some.iter().map(|row| &row[place])))
        };
        (!some.is_empty())
            .then(|| Batch { columns: (0..3).map(column).collect(), diffs: vec![1; some.len()].into() })
    };
    std::iter::from_fn(next).collect()
}

impl Pipeline {
    fn is_listed(&self, relation: usize) -> bool {
        self.program
            .error_view()
            .is_none_or(|place| !self.program.relations[relation].upstream.contains(&place))
    }

    fn listed(&self) -> impl Iterator<Item = usize> {
        self.outputs().map(|(place, _)| place).filter(|place| self.is_listed(*place))
    }

    fn permanent_rows(&self) -> Vec<Batch> {
        batches(self.listed().flat_map(|place| self.source_errors(place)).map(|error| columns(&error)))
    }

    fn transient_rows(&self, snapshot: &Snapshot, relation: usize) -> Vec<Batch> {
        batches(self.row_errors(snapshot, relation).map(|error| columns(&error)))
    }

    /// Permanent errors first.
    pub(crate) fn error_view_rows(&self, snapshot: &Snapshot, late: &LateLog) -> Vec<Batch> {
        let transient = self.listed().flat_map(|place| self.transient_rows(snapshot, place));
        self.permanent_rows().into_iter().chain(transient).chain(late.rows()).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    /// What the table held at the start.
    Restored,
    Sources,
    Relation(usize),
    LateRows,
}

/// What the table that views read has been given.
pub(crate) struct ErrorTable {
    rows: BTreeMap<Origin, Vec<Batch>>,
    /// What the rows were made from.
    snapshot: Option<Snapshot>,
    late: LateLog,
}

impl ErrorTable {
    pub(crate) fn holding(rows: Vec<Batch>) -> Self {
        Self { rows: [(Origin::Restored, rows)].into(), snapshot: None, late: LateLog::default() }
    }

    /// The changes that bring it up to date. It reads the errors of those views alone whose errors differ.
    pub(crate) fn catch_up(
        &mut self,
        pipeline: &Pipeline,
        snapshot: &Snapshot,
        late: &LateLog,
    ) -> Vec<Changes> {
        let (before, mut net) =
            (self.snapshot.replace(snapshot.clone()), NetChanges::new(&[const { DataType::Utf8 }; 3]));
        let mut replace = |origin, rows: Vec<Batch>| {
            rows.iter().for_each(|batch| net.add(batch));
            for batch in self.rows.insert(origin, rows).unwrap_or_default() {
                net.add(&Batch { diffs: batch.diffs.iter().map(|copies| -copies).collect(), ..batch });
            }
        };
        replace(Origin::Restored, Vec::new());
        replace(Origin::Sources, pipeline.permanent_rows());
        for place in pipeline.listed() {
            if before.as_ref().is_none_or(|before| !before.shares_errors(snapshot, place)) {
                replace(Origin::Relation(place), pipeline.transient_rows(snapshot, place));
            }
        }
        if !Arc::ptr_eq(&self.late.0, &late.0) {
            replace(Origin::LateRows, late.rows());
            self.late = late.clone();
        }
        net.take().into_iter().map(|batch| Changes { batch, assigned: Vec::new() }).collect()
    }
}
