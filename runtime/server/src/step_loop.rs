//! Cuts the input into steps, and publishes the outcome of each.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tidemill_dataflow::{Batch, Changes, Engine, EngineError};
use tokio::time::MissedTickBehavior;

use crate::error_view::ErrorTable;
use crate::feeds::Feed;
use crate::pipeline::{Pipeline, Published};
use crate::queue::{Entry, QueueReader};

/// How often NOW() moves, and `error_view` looks for a source that has failed.
const TICK: Duration = Duration::from_secs(1);

/// The changes to each watched relation.
type Outputs = BTreeMap<usize, Vec<Batch>>;

pub(crate) struct StepLoop {
    engine: Engine,
    feeds: Vec<Feed>,
    errors: ErrorTable,
}

impl StepLoop {
    /// The engine has had its first step, whose errors it puts in `error_view`.
    pub(crate) fn new(pipeline: &Pipeline, engine: Engine) -> Result<Self, EngineError> {
        let mut steps = Self { engine, feeds: Vec::new(), errors: ErrorTable::default() };
        steps.compute(pipeline, None)?;
        Ok(steps)
    }

    pub(crate) async fn run(mut self, pipeline: &Pipeline, mut queue: QueueReader) {
        let is_ticking = pipeline.reads_clock || pipeline.program.error_view().is_some();
        let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + TICK, TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let entries = tokio::select! {
                entries = queue.next_step() => match entries {
                    Some(entries) => entries,
                    None => return,
                },
                _ = ticks.tick(), if is_ticking => {
                    self.engine.set_now(chrono::Utc::now().timestamp_micros());
                    Vec::new()
                }
            };
            if let Err(error) = self.step(pipeline, entries).await {
                return pipeline.fail(error);
            }
        }
    }

    async fn step(&mut self, pipeline: &Pipeline, entries: Vec<Entry>) -> Result<(), EngineError> {
        // A feed starts between steps, so that it never has part of one.
        self.feeds.extend(pipeline.feeds.take_new());
        self.feeds.retain(Feed::is_open);
        let split = |Entry { changes, receipt }| ((receipt.endpoint.relation, changes), receipt);
        let (changes, receipts): (Vec<_>, Vec<_>) = entries.into_iter().map(split).unzip();
        let changes = Some(changes).filter(|changes| !changes.is_empty() || pipeline.reads_clock);
        let (Published { snapshot, steps, .. }, outputs) = self.compute(pipeline, changes)?;

        for feed in &mut self.feeds {
            let changes = outputs.get(&feed.relation()).map_or(&[][..], Vec::as_slice);
            feed.advance(changes, pipeline.is_blocked(&snapshot, feed.relation())).await;
        }
        for receipt in receipts {
            receipt.endpoint.count_processed(receipt.records, receipt.bytes);
            let _ = receipt.done.send(steps);
        }
        pipeline.published.send_modify(|_| {});
        Ok(())
    }

    /// Applies `changes`, and then what they change in `error_view`. The two are published as one.
    fn compute(
        &mut self,
        pipeline: &Pipeline,
        changes: Option<Vec<(usize, Changes)>>,
    ) -> Result<(Published, Outputs), EngineError> {
        let (mut next, mut outputs) = (pipeline.published.borrow().clone(), Outputs::new());
        if let Some(changes) = changes {
            self.apply(pipeline, changes, &mut next, &mut outputs)?;
        }
        if let Some(table) = pipeline.program.error_view() {
            let errors = self.errors.catch_up(pipeline, &next.snapshot, &next.late);
            if !errors.is_empty() {
                self.apply(
                    pipeline,
                    std::iter::repeat(table).zip(errors).collect(),
                    &mut next,
                    &mut outputs,
                )?;
            }
        }
        pipeline.published.send_replace(next.clone());
        Ok((next, outputs))
    }

    fn apply(
        &mut self,
        pipeline: &Pipeline,
        changes: Vec<(usize, Changes)>,
        next: &mut Published,
        outputs: &mut Outputs,
    ) -> Result<(), EngineError> {
        let (watched, started): (Vec<usize>, _) =
            (self.feeds.iter().map(Feed::relation).collect(), Instant::now());
        let report = self.engine.step(changes, &watched)?;
        next.snapshot = Arc::new(report.snapshot);
        next.steps += 1;
        next.ignored_records += report.ignored;
        next.late_records += report.late_count;
        next.late.record(pipeline, &report.late);
        next.state_bytes = report.state_bytes;
        next.busy += started.elapsed();
        report
            .changes
            .into_iter()
            .for_each(|(relation, changes)| outputs.entry(relation).or_default().extend(changes));
        Ok(())
    }
}
