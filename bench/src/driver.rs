//! What the benchmarks that drive the dataflow themselves have in common.

use anyhow::{Context, bail, ensure};
use tidemill_api::Message;
use tidemill_api::spec::Dialect;
use tidemill_compiler::Relation;
use tidemill_dataflow::{Batch, Changes, Engine, Interrupt, StepReport};

/// The most rows that a connector puts in a batch.
pub(crate) const BATCH_ROWS: usize = 8192;

/// A running program, which hands over every change to the views that it was asked to watch.
pub(crate) struct Driver {
    pub(crate) relations: Vec<Relation>,
    pub(crate) watched: Vec<usize>,
    engine: Engine,
}

impl Driver {
    pub(crate) fn start(sql: &str, views: &[&str], workers: usize) -> anyhow::Result<Self> {
        let compiled = tidemill_compiler::compile(sql, Dialect::Postgres);
        let program = compiled.program.with_context(|| Message::summarize(&compiled.messages))?;
        let watched = views.iter().map(|view| place(&program.relations, view)).collect::<Result<_, _>>()?;
        let engine = Engine::start(program.plan, workers, Interrupt::default())?;
        Ok(Self { relations: program.relations, watched, engine })
    }

    /// No benchmark has a row that is late, fails or cannot be deleted, so such a row is an error.
    pub(crate) fn step(
        &mut self,
        batches: impl IntoIterator<Item = (usize, Batch)>,
    ) -> anyhow::Result<StepReport> {
        let changes =
            batches.into_iter().map(|(table, batch)| (table, Changes { batch, ..Changes::default() }));
        let report = self.engine.step(changes, &self.watched)?;
        ensure!(report.late_count == 0, "{} rows were late", report.late_count);
        ensure!(report.ignored == 0, "{} deletes were ignored", report.ignored);
        if let Some(view) = self.watched.iter().find(|view| report.snapshot.has_errors(**view)) {
            let errors = report.snapshot.errors(*view).next();
            bail!(
                "{} failed: {}",
                self.relations[*view].name,
                errors.map(|error| error.message).unwrap_or_default()
            );
        }
        Ok(report)
    }
}

pub(crate) fn place(relations: &[Relation], name: &str) -> anyhow::Result<usize> {
    Relation::find(relations, name).with_context(|| format!("the program has no {name}"))
}

/// The lengths of batches that hold `rows` and give each worker the same share.
pub(crate) fn even_lengths(rows: usize, workers: usize) -> impl Iterator<Item = usize> {
    let batches = rows.div_ceil(BATCH_ROWS).next_multiple_of(workers).min(rows);
    (0..batches).map(move |batch| rows * (batch + 1) / batches - rows * batch / batches)
}

#[cfg(test)]
mod tests {
    #[test]
    fn batches_are_even_and_never_empty() {
        let lengths = |rows| super::even_lengths(rows, 2).collect::<Vec<_>>();
        assert_eq!([0, 1, 801, 16_386].map(lengths), [&[][..], &[1], &[400, 401], &[4096, 4097, 4096, 4097]]);
    }
}
