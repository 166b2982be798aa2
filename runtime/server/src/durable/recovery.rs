//! Starts a pipeline from its data folder.
//!
//! The log only ever holds rows for the program of the checkpoint before it. So an edit first lets the
//! stored program take in the log, and an edit that is accepted is committed before any row is logged.

use std::path::Path;
use std::sync::Arc;

use tidemill_api::runtime::RunState;
use tidemill_api::{ErrorBody, ErrorCode, Message};
use tidemill_compiler::edit::Edit;
use tidemill_compiler::{Program, compile};
use tidemill_connectors::InputConnector;
use tidemill_dataflow::{Engine, Interrupt, Restore, differences};
use tidemill_storage::{DataFolder, Log, Logged, Storage};
use tokio::sync::mpsc;

use super::checkpointer::Writer;
use super::cutter::Cut;
use super::store::{Store, Text};
use super::{
    Checkpointer, Cutter, Fault, Journal, Ledger, Mark, Notes, Piece, UNSAVED_BYTES, failure, steps,
};
use crate::check::Runnable;
use crate::launch::{Inputs, endpoints, workers};
use crate::log_loop::LogLoop;
use crate::outlets::Outlets;
use crate::pipeline::{Pipeline, Setting, engine_failure};
use crate::queue::QueueReader;
use crate::step_loop::StepLoop;
use crate::views::Views;

impl Pipeline {
    /// Like [`start`](Self::start), for a pipeline that keeps its data in `storage`. It blocks until all
    /// that is stored is in the views. If it fails, the stored program can still be started.
    pub fn recover(
        runnable: Runnable,
        state: RunState,
        folder: &Path,
        storage: DataFolder,
    ) -> Result<Arc<Self>, ErrorBody> {
        tracing::debug!("recovery started");
        let Runnable { program, connectors, deployment, .. } = runnable;
        let data_folder = Some(storage.path().to_owned());
        let Storage { log, checkpoints } = Storage::open(storage).map_err(failure)?;
        let store = Store::open(checkpoints).map_err(failure)?;
        let setting =
            Setting { workers: workers(&deployment), state, lineage: store.latest.lineage, data_folder };
        let (mark, ledger) = (Arc::new(Mark::at(log.start(), &store.ledger(), 0)), store.ledger());
        let mut recovery = Recovery {
            log,
            store,
            ledger,
            mark,
            steps_ahead: 0,
            setting,
            allowed: &deployment.allow_data_loss,
        };

        let text = Text { sql: deployment.sql.clone(), dialect: deployment.dialect };
        let stored = recovery.store.latest.program.clone();
        let edited = stored.as_ref().filter(|stored| **stored != text);
        if let Some(stored) = edited.filter(|_| recovery.has_tail()) {
            recovery.empty_log(stored)?;
        }
        let edit = recovery.plan(&program)?;
        let must_commit = stored.as_ref() != Some(&text) || !edit.is_unchanged();
        let mut run = recovery.restore(program, &text, &edit, &connectors)?;
        if let (Some(stored), RunState::Paused) = (edited, state) {
            run.outlets = recovery.owed(stored, &run.pipeline.program, &edit)?;
        }
        recovery.replay(&mut run)?;
        let inputs = Inputs::open(&run.pipeline, &connectors, folder, &recovery.ledger.sources)?;

        recovery.accept(&mut run, must_commit)?;
        if stored.is_some() && must_commit {
            edit.outcomes().iter().for_each(|outcome| tracing::info!("{outcome}"));
        }
        tracing::debug!("recovery finished");
        let (Recovery { log, store, ledger, mark, steps_ahead, .. }, (send_order, orders)) =
            (recovery, mpsc::unbounded_channel());
        let Run { pipeline, queue, views, outlets, writer } = run;
        let (next_record, journal) =
            (log.next_record(), Some(Journal::new(log, deployment.checkpoint_interval)));
        pipeline.launch(
            inputs,
            LogLoop { queue, ledger, next_record, journal },
            StepLoop { views, outlets, cutter: Some(Cutter::new(mark, steps_ahead, send_order)) },
            Some(Checkpointer { store, writer, orders }),
        )?;
        Ok(pipeline)
    }
}

struct Recovery<'a> {
    log: Log,
    store: Store,
    /// As of what has been replayed.
    ledger: Ledger,
    /// Where the latest checkpoint stands in the log.
    mark: Arc<Mark>,
    /// How many of the log's steps after the mark have been replayed or skipped.
    steps_ahead: u64,
    setting: Setting,
    allowed: &'a [String],
}

/// A program that has been given its state.
struct Run {
    pipeline: Arc<Pipeline>,
    queue: QueueReader,
    views: Views,
    outlets: Outlets,
    writer: Writer,
}

impl Recovery<'_> {
    fn has_tail(&self) -> bool {
        self.mark.position.record < self.log.next_record()
    }

    fn plan(&self, program: &Program) -> Result<Edit, ErrorBody> {
        let edit = Edit::plan(self.store.latest.state.inventory(), program, self.allowed);
        edit.refusal().map_or(Ok(edit), Err)
    }

    fn restoring<'a>(&'a self, program: &'a Program, edit: &'a Edit) -> Restore<'a> {
        Restore { program, edit, saved: &self.store.latest.state, segments: self.store.segments() }
    }

    fn restore(
        &mut self,
        program: Program,
        text: &Text,
        edit: &Edit,
        connectors: &[InputConnector],
    ) -> Result<Run, ErrorBody> {
        let (interrupt, workers) = (Interrupt::default(), self.setting.workers);
        let (engine, saver, first) =
            Engine::restore(self.restoring(&program, edit), workers, interrupt.clone())
                .map_err(engine_failure)?;
        let mut totals = self.store.latest.totals.clone();
        totals.late.retain(&program.relations);
        let views = Views::new(engine, first, self.mark.position.record - 1, totals, program.error_view());

        self.ledger.sources.retain(|_, source| {
            let table =
                program.relations.iter().position(|table| table.is_table() && table.name == source.table);
            table.is_some_and(|table| !edit.starts_empty(table))
        });
        self.mark = Arc::new(Mark::at(self.mark.position, &self.ledger, 0));
        let endpoints = endpoints(connectors, &self.ledger.sources);
        let (pipeline, queue) =
            Pipeline::new(program, endpoints, self.setting.clone(), views.current().clone(), interrupt);
        let (bytes, free_bytes) = self.store.sizes();
        pipeline.progress.send_modify(|progress| {
            progress.logged_bytes = self.log.bytes();
            progress.stand_at(self.mark.position, bytes, free_bytes);
        });
        Ok(Run {
            pipeline,
            queue,
            views,
            outlets: Outlets::default(),
            writer: Writer { saver, text: text.clone() },
        })
    }

    /// No feed can be attached yet, so no output gets a result twice.
    fn replay(&mut self, run: &mut Run) -> Result<(), ErrorBody> {
        let Run { pipeline, views, outlets, writer, .. } = run;
        let (records, saved_steps) =
            (self.mark.position.record..self.log.next_record(), self.store.latest.steps_ahead);
        let mut tail = self.log.tail();
        for record in records {
            let mut parts = tail.by_ref().map_while(|logged| logged.map(Logged::into_part).transpose());
            let notes = parts.next().transpose().map_err(failure)?.unwrap_or_default();
            let notes: Notes = serde_json::from_slice(&notes).map_err(failure)?;
            self.ledger.enter(&notes);
            views.begin(pipeline, &notes);
            for changes in
                steps(&pipeline.program, &notes, parts.by_ref().map(|part| Ok(Piece::Encoded(part?))))
            {
                let changes = changes.map_err(failure)?;
                self.steps_ahead += 1;
                if self.steps_ahead > saved_steps {
                    views.step(pipeline, changes, outlets)?;
                }
                if self.steps_ahead > saved_steps
                    && views.unsaved_bytes() > UNSAVED_BYTES
                    && self.log.secure().is_ok()
                {
                    // This only frees memory, so a full disk does not stop the start.
                    let _ = writer.write(
                        &mut self.store,
                        pipeline,
                        Cut::of(views, Arc::clone(&self.mark), self.steps_ahead)?,
                    );
                }
            }
            if parts.next().transpose().map_err(failure)?.is_some() {
                return Err(failure(Fault::Other(format!(
                    "record {record} of the log has rows for no step"
                ))));
            }
            if self.steps_ahead >= saved_steps {
                views.publish(pipeline, record, outlets)?;
            }
        }
        if self.steps_ahead < saved_steps {
            return Err(failure(self.store.damaged("it has steps that the log after it lacks")));
        }
        views.publish(pipeline, self.log.next_record() - 1, outlets)
    }

    /// Moves the log's rows into a checkpoint of the `stored` program.
    fn empty_log(&mut self, stored: &Text) -> Result<(), ErrorBody> {
        let program = compile_stored(stored)?;
        let edit = self.plan(&program)?;
        let mut run = self.restore(program, stored, &edit, &[])?;
        self.replay(&mut run)?;
        self.checkpoint(&mut run)
    }

    /// What the edit has changed in the outputs of views.
    fn owed(&self, stored: &Text, program: &Program, edit: &Edit) -> Result<Outlets, ErrorBody> {
        let planned = compile_stored(stored).and_then(|old| Ok((self.plan(&old)?, old)));
        let Ok((unedited, old)) = planned else {
            tracing::warn!(
                "The stored program cannot be run, so no output gets the difference that the edit makes."
            );
            return Ok(Outlets::default());
        };
        let owed =
            differences(self.restoring(&old, &unedited), self.restoring(program, edit), self.setting.workers);
        Ok(Outlets::owing(program, &owed.map_err(engine_failure)?))
    }

    /// All has been read and found sound, so the folder may change. Only an edit or a new folder
    /// needs room on the disk.
    fn accept(&mut self, run: &mut Run, must_commit: bool) -> Result<(), ErrorBody> {
        if must_commit {
            return self.checkpoint(run);
        }
        // A commit that has failed may have replaced the manifest all the same.
        if run.pipeline.progress.borrow().metrics().checkpoint_error.is_none() {
            self.store.tidy();
        }
        let prepared = match self.store.latest.workers == self.setting.workers {
            true => self.log.rotate().map(drop).map_err(failure),
            false => self.checkpoint(run),
        };
        if let Err(error) = prepared {
            tracing::warn!("{}", error.message);
        }
        Ok(())
    }

    fn checkpoint(&mut self, run: &mut Run) -> Result<(), ErrorBody> {
        let position = self.log.rotate().map_err(failure)?;
        (self.mark, self.steps_ahead) = (Arc::new(Mark::at(position, &self.ledger, 0)), 0);
        let cut = Cut::of(&mut run.views, Arc::clone(&self.mark), 0)?;
        run.writer.write(&mut self.store, &run.pipeline, cut).map_err(failure)
    }
}

fn compile_stored(Text { sql, dialect }: &Text) -> Result<Program, ErrorBody> {
    let compiled = compile(sql, *dialect);
    compiled.program.ok_or_else(|| {
        let message = format!(
            "The log has rows for the stored program, which this release does not compile: {}. Start and \
             stop the pipeline with the release that stored it, and then make the edit.",
            Message::summarize(&compiled.messages)
        );
        ErrorBody::explained(ErrorCode::StorageError, message)
    })
}
