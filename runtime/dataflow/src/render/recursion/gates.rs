//! The ways into and out of a recursion. Both keep their rows, so that it can be abandoned.
//!
//! Each takes rows as its first input, and signals as its second.

use std::rc::Rc;

use super::limits::{Budget, Signal, Signals};
use crate::Step;
use crate::codec::Codec;
use crate::packed::{Packed, Update};
use crate::render::operator::{Emitted, Logic};
use crate::saved::Journal;
use crate::state::Size;
use crate::state::key_table::Counts;

/// Passes on changes or, to a recursion that starts afresh, all rows.
pub(super) struct Entrance {
    pub(super) codec: Codec,
    pub(super) budget: Rc<Budget>,
    pub(super) rows: Counts,
    pub(super) journal: Journal,
    pub(super) is_restored: bool,
}

impl Logic for Entrance {
    fn absorb(&mut self, input: usize, packed: Packed, out: &mut Emitted) {
        if input > 0 {
            return;
        }
        for (row, diff) in packed.changes() {
            self.rows.add(row, diff);
        }
        self.journal.extend(packed.changes(), <[u8]>::len);
        if !self.budget.is_abandoned() {
            out.oks.extend(self.codec.batches(packed.changes()));
        }
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        if self.budget.is_abandoned() || std::mem::take(&mut self.is_restored) {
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
    journal: Journal,
    /// Whether `rows` are from a checkpoint, and the step computes them again.
    is_restored: bool,
}

impl Exit {
    pub(super) fn new(codec: Codec, stored: Option<Counts>, journal: Journal) -> Self {
        let (is_restored, rows) = (stored.is_some(), stored.unwrap_or_default());
        Self { codec: Some(codec), rows, journal, is_restored, ..Self::default() }
    }

    fn emit<'a>(&self, changes: impl Iterator<Item = (&'a [u8], i64)>, out: &mut Emitted) {
        let changes = changes.inspect(|change| self.journal.extend([*change], <[u8]>::len));
        match &self.codec {
            Some(codec) => out.oks.extend(codec.batches(changes)),
            None => changes.for_each(|(error, diff)| out.errs.push(Update::of_error(error, diff))),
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
        let is_spent = std::mem::take(&mut self.signals).get(Signal::Spent) > 0;
        // A budget is spent by worker and by step, so the result may not be the stored one. Readers have
        // that, and take no changes in this step. They get the difference in the next.
        if std::mem::take(&mut self.is_restored) {
            self.pending = if is_spent { Counts::default() } else { pending };
            return self.rows.iter().for_each(|(row, copies)| _ = self.pending.add(row, -copies));
        }
        if is_spent {
            let rows = std::mem::take(&mut self.rows);
            return self.emit(rows.iter().map(|(row, copies)| (row, -copies)), out);
        }
        self.emit(pending.iter(), out);
        for (row, diff) in pending.iter() {
            self.rows.add(row, diff);
        }
    }

    fn recite(&self, out: &mut Emitted) {
        out.oks.extend(self.codec.iter().flat_map(|codec| codec.batches(self.rows.iter())));
    }

    fn size(&self) -> Size {
        self.rows.size() + self.pending.size()
    }
}
