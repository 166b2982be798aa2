//! Tidemill's side: one run of one query, in a process of its own.

use std::sync::mpsc::sync_channel;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::events::{Cut, Step};
use super::files::Files;
use crate::digest::Digest;
use crate::driver::Driver;
use crate::process;

/// As the server does, a step takes what has been parsed, up to this size.
const STEP_BYTES: usize = 8 << 20;
/// About a step of the batches that `file_input` makes.
const QUEUED_BATCHES: usize = 32;

#[derive(Serialize, Deserialize)]
pub(crate) struct Run {
    pub(super) query: String,
    pub(super) append_only: bool,
    pub(super) sql: String,
    pub(super) files: Files,
    pub(super) cut: Cut,
    /// Parse the CSV files on the clock, in place of taking batches from memory.
    pub(super) parses: bool,
    /// Take the digest and the peak of memory, in place of the time.
    pub(super) checks: bool,
}

impl Run {
    pub(crate) fn outcome(&self) -> anyhow::Result<Outcome> {
        let mut view = View::start(&self.sql, &self.query, self.cut.workers, self.checks)?;
        let seconds = if self.parses { self.parse(&mut view)? } else { self.replay(&mut view)? };
        Ok(Outcome {
            seconds: (!self.checks).then_some(seconds),
            rows: view.rows,
            digest: view.digest.map(|digest| digest.0),
            peak_bytes: self.checks.then(process::peak_bytes).transpose()?,
        })
    }

    fn replay(&self, view: &mut View) -> anyhow::Result<f64> {
        let mut steps = self.cut.steps(&view.driver.relations, |table| self.files.arrow(table))?;
        let loaded = if self.checks { Vec::new() } else { steps.by_ref().collect() };
        let started = Instant::now();
        loaded.into_iter().chain(steps).try_for_each(|step| view.step(step?))?;
        Ok(started.elapsed().as_secs_f64())
    }

    /// A table's files are read one after another, on a thread for that table.
    fn parse(&self, view: &mut View) -> anyhow::Result<f64> {
        let tables = view.driver.relations.iter().enumerate().filter(|(_, relation)| relation.is_table());
        let inputs = tables.map(|(place, table)| Ok((place, self.files.csv(&table.name)?)));
        let inputs = inputs.collect::<anyhow::Result<Vec<_>>>()?;
        let started = Instant::now();
        std::thread::scope(|scope| {
            let (send, parsed) = sync_channel(QUEUED_BATCHES);
            for (place, files) in inputs {
                let send = send.clone();
                scope.spawn(move || {
                    files.into_iter().flatten().all(|batch| send.send((place, batch)).is_ok())
                });
            }
            drop(send);
            while let Ok(first) = parsed.recv() {
                let (mut step, mut bytes) = (Step::new(), 0);
                for (place, batch) in std::iter::once(first).chain(parsed.try_iter()) {
                    let batch = batch?;
                    bytes += batch.columns.iter().map(|column| column.get_array_memory_size()).sum::<usize>();
                    step.push((place, batch));
                    if bytes >= STEP_BYTES {
                        break;
                    }
                }
                view.step(step)?;
            }
            Ok(started.elapsed().as_secs_f64())
        })
    }
}

/// A running query, and what its changes add up to.
pub(super) struct View {
    pub(super) driver: Driver,
    pub(super) rows: i64,
    digest: Option<Digest>,
}

impl View {
    pub(super) fn start(sql: &str, query: &str, workers: usize, digests: bool) -> anyhow::Result<Self> {
        let driver = Driver::start(sql, &[query], workers)?;
        let mut view = Self { driver, rows: 0, digest: digests.then(Digest::default) };
        view.step(Step::new())?;
        Ok(view)
    }

    pub(super) fn step(&mut self, step: Step) -> anyhow::Result<()> {
        for batch in self.driver.step(step)?.changes.values().flatten() {
            self.rows += batch.diffs.iter().sum::<i64>();
            self.digest.iter_mut().try_for_each(|digest| digest.add(batch))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nexmark::program;

    #[test]
    fn a_query_gives_the_same_rows_from_batches_and_from_text() {
        let cache = tempfile::tempdir().unwrap();
        let files = Files::cached(cache.path(), 3000, 2).unwrap();
        let outcome = |parses, checks| {
            let (append_only, sql) = (parses, program::sql("q9", parses).unwrap());
            let cut = Cut { events: 3000, step_events: 700, workers: 2 };
            let run = Run { query: "q9".into(), append_only, sql, files: files.clone(), cut, parses, checks };
            run.outcome().unwrap()
        };
        let (checked, parsed, timed) = (outcome(false, true), outcome(true, true), outcome(false, false));
        assert!(checked.rows > 100 && checked.digest.is_some() && timed.seconds.is_some());
        assert_eq!((parsed.rows, parsed.digest, timed.rows), (checked.rows, checked.digest, checked.rows));
    }
}
