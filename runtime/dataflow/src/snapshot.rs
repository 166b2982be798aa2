//! All kept rows and all errors, as of the end of one step.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::DataType;
use tidemill_compiler::plan::Plan;

use crate::batch::Batch;
use crate::codec::Codec;
use crate::row_error::RowError;
use crate::state::index::Shard;

/// How a relation's columns are stored: those of its key first.
#[derive(Default)]
pub(crate) struct Layout {
    pub(crate) codec: Codec,
    /// The relation's column at each stored place.
    pub(crate) stored: Vec<usize>,
    /// The stored place of each of the relation's columns.
    pub(crate) places: Vec<usize>,
}

impl Layout {
    pub(crate) fn new(types: &[DataType], key: &[usize]) -> Self {
        let stored: Vec<usize> =
            key.iter().copied().chain((0..types.len()).filter(|column| !key.contains(column))).collect();
        let mut places: Vec<usize> = (0..types.len()).collect();
        places.sort_by_key(|place| stored[*place]);
        Self {
            codec: Codec::new(&stored.iter().map(|column| types[*column].clone()).collect::<Vec<_>>()),
            stored,
            places,
        }
    }

    pub(crate) fn batches<'a>(
        &self,
        rows: impl Iterator<Item = (&'a [u8], i64)>,
    ) -> impl Iterator<Item = Batch> {
        self.codec.batches(rows).map(|batch| batch.project(&self.places))
    }
}

/// What the workers hold for one of the plan's outputs.
#[derive(Clone, Default)]
pub(crate) struct Contents {
    pub(crate) layout: Arc<Layout>,
    pub(crate) rows: Vec<Shard>,
    pub(crate) errors: Vec<Shard>,
}

/// It shares the engine's memory, and stays as it is while later steps run.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) plan: Arc<Plan>,
    pub(crate) outputs: Arc<BTreeMap<usize, Contents>>,
    /// NOW(), in microseconds since 1970.
    pub(crate) now: i64,
    pub(crate) error_view: Vec<Batch>,
}

impl Snapshot {
    /// The same rows, for queries at a later time. No view may read the clock, or they would disagree.
    #[must_use]
    pub fn at(&self, now: i64) -> Self {
        Self { now: now.max(self.now), ..self.clone() }
    }

    /// The same rows, with those that a query of `error_view` is to see.
    #[must_use]
    pub fn with_error_view(&self, rows: Vec<Batch>) -> Self {
        Self { error_view: rows, ..self.clone() }
    }

    /// The rows of a kept output, each once, with its number of copies as its diff.
    pub fn rows(&self, output: usize) -> impl Iterator<Item = Batch> {
        let contents = self.outputs.get(&output).into_iter();
        contents.flat_map(|contents| contents.layout.batches(contents.rows.iter().flat_map(Shard::rows)))
    }

    pub fn has_errors(&self, output: usize) -> bool {
        // A table that is not kept can retract an error that never was, so the count may not tell.
        self.error_shards(output).any(|shard| shard.copies > 0 || shard.rows().any(|(_, copies)| copies > 0))
    }

    pub fn errors(&self, output: usize) -> impl Iterator<Item = RowError> {
        let errors = self.error_shards(output).flat_map(Shard::rows).filter(|(_, copies)| *copies > 0);
        errors.map(|(bytes, copies)| RowError::decode(bytes, copies, &self.plan))
    }

    /// If so, no step between the two has changed the output's errors.
    pub fn shares_errors(&self, other: &Self, output: usize) -> bool {
        self.error_shards(output)
            .zip(other.error_shards(output))
            .all(|(a, b)| Arc::ptr_eq(&a.lists, &b.lists))
    }

    fn error_shards(&self, output: usize) -> impl Iterator<Item = &Shard> {
        self.outputs.get(&output).into_iter().flat_map(|contents| &contents.errors)
    }
}
