//! Applies the log's tail, in the steps and at the times that it has. No feed can be attached yet, so no
//! output gets a result twice.

use std::sync::Arc;

use tidemill_api::ErrorBody;
use tidemill_storage::{Logged, StorageError};

use super::{Recovery, Run};
use crate::durable::cutter::Cut;
use crate::durable::{Fault, Notes, Piece, UNSAVED_BYTES, failure, steps};

impl Recovery<'_> {
    pub(super) fn replay(&mut self, run: &mut Run) -> Result<(), ErrorBody> {
        let (saved_steps, mut tail) = (self.store.latest.steps_ahead, self.log.tail());
        for record in self.mark.position.record..self.log.next_record() {
            let mut parts = tail.by_ref().map_while(|logged| logged.map(Logged::into_part).transpose());
            self.replay_steps(run, &mut parts, saved_steps)?;
            if parts.next().transpose().map_err(failure)?.is_some() {
                return Err(failure(Fault::Other(format!(
                    "record {record} of the log has rows for no step"
                ))));
            }
            if self.steps_ahead >= saved_steps {
                run.views.publish(&run.pipeline, record, &mut run.outlets)?;
            }
        }
        if self.steps_ahead < saved_steps {
            return Err(failure(self.store.damaged("it has steps that the log after it lacks")));
        }
        // Even with no tail, an edit may have changed what `error_view` should hold.
        run.views.publish(&run.pipeline, self.log.next_record() - 1, &mut run.outlets)
    }

    /// The first `saved_steps` of the log are in the state already.
    fn replay_steps(
        &mut self,
        Run { pipeline, views, outlets, writer, .. }: &mut Run,
        mut parts: impl Iterator<Item = Result<Vec<u8>, StorageError>>,
        saved_steps: u64,
    ) -> Result<(), ErrorBody> {
        let notes = parts.next().transpose().map_err(failure)?.unwrap_or_default();
        let notes: Notes = serde_json::from_slice(&notes).map_err(failure)?;
        self.ledger.enter(&notes);
        views.begin(pipeline, &notes);
        for changes in steps(&pipeline.program, &notes, parts.map(|part| Ok(Piece::Encoded(part?)))) {
            let changes = changes.map_err(failure)?;
            self.steps_ahead += 1;
            if self.steps_ahead <= saved_steps {
                continue;
            }
            views.step(pipeline, changes, outlets)?;
            if views.unsaved_bytes() > UNSAVED_BYTES && self.log.secure().is_ok() {
                let cut = Cut::of(views, Arc::clone(&self.mark), self.steps_ahead)?;
                // This only frees memory, so a full disk does not stop the start.
                let _ = writer.write(&mut self.store, pipeline, cut);
            }
        }
        Ok(())
    }
}
