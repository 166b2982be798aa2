//! Answers an ad-hoc query by running it as a view, on a dataflow of its own that is fed a snapshot.
//! The same operators compute both, so a query and a view cannot disagree.

use tidemill_compiler::Query;

use crate::batch::{Batch, Changes};
use crate::codec::Codec;
use crate::engine::{Engine, EngineError, Interrupt};
use crate::row_error::RowError;
use crate::rows::Rows;
use crate::snapshot::Snapshot;
use crate::worker::Job;

/// Steps double in size up to this. Small ones hold little in memory, but a window function goes
/// over its partition once for each.
const MAX_BATCHES_PER_STEP: usize = 128;

#[derive(Debug, thiserror::Error)]
pub enum QueryError {
    #[error("the query stopped: {0}")]
    Engine(#[from] EngineError),
    #[error("{}", .0.message)]
    Row(RowError),
    /// It holds the relation's place.
    #[error("more copies of a row were deleted than were inserted")]
    NegativeCopies(usize),
}

/// A query's rows. The diff of each is its number of copies.
pub struct Answer {
    result: Snapshot,
    /// Encodes the sort keys and the columns, if there is an ORDER BY.
    order: Option<Codec>,
    columns: Vec<usize>,
}

pub fn answer(
    query: &Query,
    snapshot: &Snapshot,
    memory_limit: usize,
    interrupt: Interrupt,
) -> Result<Answer, QueryError> {
    let mut engine =
        Engine::run(Job { memory_limit: Some(memory_limit), ..Job::new(query.plan.clone(), interrupt) }, 1)?;
    engine.set_now(snapshot.now);
    let kept = |relation: &usize| std::iter::repeat(*relation).zip(snapshot.rows(*relation));
    let errors = |relation: &usize| std::iter::repeat(*relation).zip(snapshot.error_view.clone());
    let mut inputs =
        query.inputs.iter().flat_map(kept).chain(query.error_view.iter().flat_map(errors)).peekable();
    let mut batches = 8;
    let result = loop {
        let checked = |(relation, batch): (usize, Batch)| match batch.diffs.iter().all(|copies| *copies > 0) {
            true => Ok((relation, Changes { batch, assigned: Vec::new() })),
            false => Err(QueryError::NegativeCopies(relation)),
        };
        let changes: Vec<_> = inputs.by_ref().take(batches).map(checked).collect::<Result<_, _>>()?;
        let report = engine.step(changes, &[])?;
        batches = MAX_BATCHES_PER_STEP.min(2 * batches);
        if inputs.peek().is_none() {
            break report.snapshot;
        }
    };
    if let Some(error) = result.errors(0).next() {
        return Err(QueryError::Row(error));
    }
    let types = query.plan.outputs[0].map(|output| query.plan[output.node].types()).unwrap_or_default();
    let order = (!query.order.is_empty()).then(|| Codec::ordered(&types, &query.order));
    Ok(Answer { result, order, columns: (query.order.len()..types.len()).collect() })
}

impl Answer {
    /// Stops at the first error of `send`.
    pub fn for_each<E>(&self, mut send: impl FnMut(Batch) -> Result<(), E>) -> Result<(), E> {
        let Some(codec) = &self.order else { return self.result.rows(0).try_for_each(send) };
        let encode = |batch: Batch| (codec.encode(&batch.columns, batch.len()), batch.diffs);
        let encoded: Vec<(Rows, _)> = self.result.rows(0).map(encode).collect();
        let mut rows: Vec<(&[u8], i64)> =
            encoded.iter().flat_map(|(rows, copies)| rows.iter().zip(copies.iter().copied())).collect();
        rows.sort_unstable();
        codec.batches(rows.into_iter()).try_for_each(|batch| send(batch.project(&self.columns)))
    }
}
