//! The ways into and out of a recursion. Both keep their rows, so that it can be abandoned.
//!
//! Each takes rows as its first input, and signals as its second.

use std::rc::Rc;

use super::limits::{Budget, Signal, Signals};
use crate::Step;
use crate::codec::Codec;
use crate::packed::{Packed, Update};
use crate::render::operator::{Emitted, Logic};
use crate::state::Size;
use crate::state::key_table::Counts;

/// Passes on changes or, to a recursion that starts afresh, all rows.
pub(super) struct Entrance {
    pub(super) codec: Codec,
    pub(super) budget: Rc<Budget>,
    pub(super) rows: Counts,
}

impl Logic for Entrance {
    fn absorb(&mut self, input: usize, packed: Packed, out: &mut Emitted) {
        if input > 0 {
            return;
        }
        for (row, diff) in packed.changes() {
            self.rows.add(row, diff);
        }
        if !self.budget.is_abandoned() {
            out.oks.extend(self.codec.batches(packed.changes()));
        }
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        if self.budget.is_abandoned() {
            out.oks.extend(self.codec.batches(self.rows.iter()));
        }
    }

    fn size(&self) -> Size {
        self.rows.size()
    }
}

/// Passes on the sum of a step's rounds or, if it was abandoned, retracts all that it has passed on.
#[derive(Default)]
pub(super) struct Exit {
    /// `None` if its rows are errors.
    codec: Option<Codec>,
    rows: Counts,
    pending: Counts,
    signals: Signals,
}

impl Exit {
    pub(super) fn new(codec: Option<Codec>) -> Self {
        Self { codec, ..Self::default() }
    }

    fn emit<'a>(&self, changes: impl Iterator<Item = (&'a [u8], i64)>, out: &mut Emitted) {
        match &self.codec {
            Some(codec) => out.oks.extend(codec.batches(changes)),
            None => changes.for_each(|(error, diff)| out.errs.push(Update::of_row(error, diff))),
        }
    }
}

impl Logic for Exit {
    fn absorb(&mut self, input: usize, packed: Packed, _: &mut Emitted) {
        if input > 0 {
            return self.signals.add(&packed);
        }
        for (row, diff) in packed.changes() {
            self.pending.add(row, diff);
        }
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let pending = std::mem::take(&mut self.pending);
        if std::mem::take(&mut self.signals).get(Signal::Spent) > 0 {
            let rows = std::mem::take(&mut self.rows);
            return self.emit(rows.iter().map(|(row, copies)| (row, -copies)), out);
        }
        self.emit(pending.iter(), out);
        for (row, diff) in pending.iter() {
            self.rows.add(row, diff);
        }
    }

    fn size(&self) -> Size {
        self.rows.size() + self.pending.size()
    }
}
