//! The step thread: applies what has been logged, answers its writers, and captures checkpoints.

use tidemill_api::ErrorBody;
use tokio::sync::mpsc;

use crate::durable::{Cutter, Mark, Notes, failure, steps};
use crate::feeds::Feed;
use crate::memory;
use crate::outlets::Outlets;
use crate::pipeline::Pipeline;
use crate::queue::{Entry, Outcome};
use crate::views::Views;

/// What the log thread hands on, in the order of the log.
pub(crate) enum Job {
    Record {
        number: u64,
        notes: Notes,
        entries: Vec<Entry>,
    },
    /// A checkpoint is wanted, here or soon after.
    Mark(Mark),
}

pub(crate) struct StepLoop {
    pub(crate) views: Views,
    pub(crate) outlets: Outlets,
    /// `None` without storage.
    pub(crate) cutter: Option<Cutter>,
}

impl StepLoop {
    /// Returns when the log thread has ended, and all that it handed on is done.
    pub(crate) async fn run(
        mut self,
        pipeline: &Pipeline,
        mut jobs: mpsc::Receiver<Job>,
    ) -> Result<(), ErrorBody> {
        let mut has_worked = true;
        loop {
            let job = tokio::select! {
                biased;
                Some(()) = async { self.cutter.as_ref()?.until_due().await } => {
                    self.checkpoint_if_due().await?;
                    continue;
                }
                () = pipeline.until_running(), if self.outlets.owes() => {
                    self.outlets.settle(pipeline, self.views.snapshot()).await;
                    continue;
                }
                job = jobs.recv() => job,
                () = tokio::time::sleep(memory::RELEASE_DELAY), if has_worked => {
                    memory::release_freed();
                    has_worked = false;
                    continue;
                }
            };
            has_worked = true;
            match (job, &mut self.cutter) {
                (Some(Job::Record { number, notes, entries }), _) => {
                    self.apply(pipeline, number, &notes, entries).await?
                }
                (Some(Job::Mark(mark)), Some(cutter)) => cutter.pass(mark),
                (Some(Job::Mark(_)), None) => {}
                (None, Some(cutter)) => return cutter.finish(&mut self.views).await,
                (None, None) => return Ok(()),
            }
        }
    }

    async fn apply(
        &mut self,
        pipeline: &Pipeline,
        number: u64,
        notes: &Notes,
        mut entries: Vec<Entry>,
    ) -> Result<(), ErrorBody> {
        if self.outlets.owes() && !entries.is_empty() {
            self.outlets.settle(pipeline, self.views.snapshot()).await;
        }
        self.outlets.admit(pipeline);
        self.views.begin(pipeline, notes);
        let pieces = entries.iter_mut().flat_map(|entry| entry.pieces.drain());
        for (place, changes) in steps(&pipeline.program, notes, pieces).enumerate() {
            if place > 0 {
                // However large the record is, neither feeds nor unsaved state may grow with it.
                self.outlets.send(pipeline, self.views.snapshot(), Feed::is_full).await;
                self.checkpoint_if_due().await?;
            }
            self.views.step(pipeline, changes.map_err(failure)?, &mut self.outlets)?;
            self.cutter.iter_mut().for_each(Cutter::count_step);
        }
        self.views.publish(pipeline, number, &mut self.outlets)?;
        self.outlets.send(pipeline, self.views.snapshot(), |_| true).await;
        entries.into_iter().for_each(|entry| entry.ticket.close(Outcome::Applied(number)));
        pipeline.published.send_modify(|_| {});
        self.checkpoint_if_due().await
    }

    async fn checkpoint_if_due(&mut self) -> Result<(), ErrorBody> {
        match &mut self.cutter {
            Some(cutter) => cutter.cut_if_due(&mut self.views).await,
            None => Ok(()),
        }
    }
}
