//! Cuts the input into steps, and publishes the outcome of each.

use std::sync::Arc;
use std::time::Instant;

use tidemill_dataflow::{Engine, EngineError};

use crate::feeds::Feed;
use crate::pipeline::Pipeline;
use crate::queue::{Entry, QueueReader};

pub(crate) struct StepLoop<'a> {
    pipeline: &'a Pipeline,
    engine: Engine,
    feeds: Vec<Feed>,
}

impl<'a> StepLoop<'a> {
    pub(crate) fn new(pipeline: &'a Pipeline, engine: Engine) -> Self {
        Self { pipeline, engine, feeds: Vec::new() }
    }

    pub(crate) async fn run(mut self, mut queue: QueueReader) {
        while let Some(entries) = queue.next_step().await {
            if let Err(error) = self.step(entries).await {
                return self.pipeline.fail(error);
            }
        }
    }

    async fn step(&mut self, entries: Vec<Entry>) -> Result<(), EngineError> {
        // A feed starts between steps, so that it never has part of one.
        self.feeds.extend(self.pipeline.feeds.take_new());
        self.feeds.retain(Feed::is_open);
        let watched: Vec<usize> = self.feeds.iter().map(Feed::relation).collect();
        let split = |Entry { changes, receipt }| ((receipt.endpoint.relation, changes), receipt);
        let (changes, receipts): (Vec<_>, Vec<_>) = entries.into_iter().map(split).unzip();

        let started = Instant::now();
        let report = self.engine.step(changes, &watched)?;
        let (snapshot, mut number) = (Arc::new(report.snapshot), 0);
        self.pipeline.published.send_modify(|published| {
            published.snapshot = Arc::clone(&snapshot);
            published.steps += 1;
            published.ignored_records += report.ignored;
            published.state_bytes = report.state_bytes;
            published.busy += started.elapsed();
            number = published.steps;
        });

        for feed in &mut self.feeds {
            let changes = report.changes.get(&feed.relation()).map_or(&[][..], Vec::as_slice);
            feed.advance(changes, self.pipeline.is_blocked(&snapshot, feed.relation())).await;
        }
        for receipt in receipts {
            receipt.endpoint.count_processed(receipt.records, receipt.bytes);
            let _ = receipt.done.send(number);
        }
        self.pipeline.published.send_modify(|_| {});
        Ok(())
    }
}
