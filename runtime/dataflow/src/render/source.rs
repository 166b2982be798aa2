//! Constants and the clock: rows that come from no table. The first worker sends them.

use std::sync::Arc;

use arrow::array::{ArrayRef, TimestampMicrosecondArray};
use timely::dataflow::operators::core::Input;

use super::{Inlet, Renderer, Stream, operator};
use crate::Step;
use crate::batch::{Arrival, Batch, Changes};

pub(crate) struct Source {
    inlet: Inlet,
    /// Gives a step's changes, from its NOW().
    changes: Box<dyn FnMut(i64) -> Option<Batch>>,
}

impl Source {
    pub(crate) fn advance(&mut self, step: Step, now: i64) {
        if let Some(batch) = (self.changes)(now) {
            self.inlet
                .send_batch(&mut Arrival { sequence: 0, changes: Changes { batch, assigned: Vec::new() } });
        }
        self.inlet.advance_to(step + 1);
    }
}

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn constant(&mut self, columns: &[ArrayRef], rows: usize) -> Stream<'scope, Batch> {
        let mut unsent = Some(Batch { columns: columns.to_vec(), diffs: vec![1; rows].into() });
        self.source(move |_| unsent.take())
    }

    pub(super) fn clock(&mut self) -> Stream<'scope, Batch> {
        let mut shown = None;
        self.source(move |now| {
            let before = shown.replace(now);
            let (times, diffs): (Vec<i64>, Vec<i64>) =
                before.map(|before| (before, -1)).into_iter().chain([(now, 1)]).unzip();
            let times = Arc::new(TimestampMicrosecondArray::from(times));
            (before != shown).then(|| Batch { columns: vec![times], diffs: diffs.into() })
        })
    }

    /// One row of no columns in the first step, on each worker.
    pub(super) fn cue(&mut self) -> Stream<'scope, Batch> {
        let mut unsent = Some(Batch { columns: Vec::new(), diffs: vec![1].into() });
        self.local_source(move |_| unsent.take())
    }

    pub(super) fn source(
        &mut self,
        mut changes: impl FnMut(i64) -> Option<Batch> + 'static,
    ) -> Stream<'scope, Batch> {
        let is_sender = self.scope.index() == 0;
        self.local_source(move |now| changes(now).filter(|_| is_sender))
    }

    fn local_source(&mut self, changes: impl FnMut(i64) -> Option<Batch> + 'static) -> Stream<'scope, Batch> {
        let (inlet, arrivals) = self.scope.new_input();
        self.handles.sources.push(Source { inlet, changes: Box::new(changes) });
        operator::map(arrivals, "Source", |arrival: Arrival, _| arrival.changes.batch)
    }
}
