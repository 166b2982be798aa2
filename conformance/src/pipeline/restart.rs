//! Checkpoints of a pipeline, and starts from them with the same program or an edited one.

use std::collections::BTreeMap;

use tidemill_api::spec::Dialect;
use tidemill_compiler::edit::{Edit, Outcome, Verdict};
use tidemill_compiler::{Compiled, Program, compile};
use tidemill_dataflow::{Engine, Interrupt, Restore, differences};

use super::{Failure, Pipeline, kept_views, patiently, refusal};
use crate::shelf::{Saved, Shelf};

fn restore<'a>(program: &'a Program, edit: &'a Edit, shelf: &'a Shelf) -> Restore<'a> {
    Restore { program, edit, saved: &shelf.saved, segments: shelf.segments.clone() }
}

impl Pipeline {
    pub fn start_stored(sql: &str, workers: usize) -> Result<Self, Failure> {
        Self::run_stored(compile(sql, Dialect::Postgres), workers)
    }

    /// One that can take checkpoints.
    pub(crate) fn run_stored(compiled: Compiled, workers: usize) -> Result<Self, Failure> {
        let program = compiled.program.ok_or_else(|| refusal(&compiled.messages))?;
        let (shelf, interrupt) = (Shelf::default(), Interrupt::default());
        let edit = Edit::plan(shelf.saved.inventory(), &program, &[]);
        let (engine, saver, report) = patiently(&interrupt, || {
            Engine::restore(restore(&program, &edit, &shelf), workers, interrupt.clone())
        })?;
        let mut pipeline = Self::new(program, engine, interrupt, &report);
        pipeline.storage = Some((shelf, saver));
        pipeline.add_emitted(pipeline.contents(kept_views(&pipeline.program)));
        Ok(pipeline)
    }

    pub fn checkpoint(&mut self) -> Result<Saved, Failure> {
        self.checkpoint_within(usize::MAX)
    }

    /// It fails if it needs more than `room` new segments.
    pub fn checkpoint_within(&mut self, room: usize) -> Result<Saved, Failure> {
        let (shelf, saver) = self.storage.as_mut().expect("it was started with storage");
        shelf.save(saver, self.engine.capture()?, room).map_err(Failure::Broken)
    }

    /// Takes a checkpoint, and starts `sql` from it. If that is refused, the old program goes on.
    ///
    /// The changes of a view that is kept or changed must go on adding up to its rows.
    pub fn edit(&mut self, sql: &str, allowed: &[&str], workers: usize) -> Result<Vec<Outcome>, Failure> {
        let compiled = compile(sql, Dialect::Postgres);
        let program = compiled.program.ok_or_else(|| refusal(&compiled.messages))?;
        self.checkpoint()?;
        let (shelf, saver) = self.storage.as_mut().expect("it was started with storage");
        let allowed: Vec<String> = allowed.iter().map(ToString::to_string).collect();
        let [old_edit, edit] =
            [&self.program, &program].map(|program| Edit::plan(shelf.saved.inventory(), program, &allowed));
        if !old_edit.is_unchanged() {
            return Err(Failure::Broken(format!("a restart would be an edit: {:?}", old_edit.outcomes())));
        }
        if let Some(refusal) = edit.refusal() {
            return Err(Failure::Refused(refusal.message));
        }
        let (old, new) = (restore(&self.program, &old_edit, shelf), restore(&program, &edit, shelf));
        let owed = differences(old, new.clone(), workers)?;
        let report;
        (self.engine, *saver, report) =
            patiently(&self.interrupt, || Engine::restore(new, workers, self.interrupt.clone()))?;

        let old = std::mem::replace(&mut self.program, program);
        let mut sums: BTreeMap<_, _> = std::mem::take(&mut self.emitted)
            .into_iter()
            .map(|(view, sum)| (old.relations[view].name.as_str(), sum))
            .collect();
        let mut fresh = Vec::new();
        for view in kept_views(&self.program) {
            let name = self.program.relations[view].name.as_str();
            let is_kept = edit
                .outcomes()
                .iter()
                .any(|outcome| outcome.relation == name && outcome.verdict == Verdict::Keep);
            match sums.remove(name).filter(|_| is_kept || owed.contains_key(&view)) {
                Some(sum) => _ = self.emitted.insert(view, sum),
                None => fresh.push(view),
            }
        }
        (self.snapshot, self.state_bytes) = (report.snapshot, report.state_bytes);
        self.add_emitted(owed.into_iter().filter(|(view, _)| self.emitted.contains_key(view)).collect());
        self.add_emitted(self.contents(fresh));
        Ok(edit.outcomes().to_vec())
    }

    fn contents(&self, views: Vec<usize>) -> BTreeMap<usize, Vec<tidemill_dataflow::Batch>> {
        views.into_iter().map(|view| (view, self.snapshot.rows(view).collect())).collect()
    }
}
