//! Aggregates each batch on the worker that has it, so that only one row for each group is sent on.
//! Without this, a few large groups would leave all the work to their owners.

use std::rc::Rc;

use super::{Accumulator, Aggregation, Change};
use crate::batch::Batch;
use crate::packed::{Packed, Update, hash};
use crate::state::key_table::KeyTable;

/// A smaller batch is not worth the accumulators.
const LEAST_ROWS: usize = 64;
/// It pays only if a group has so many rows on average.
const LEAST_ROWS_PER_GROUP: usize = 4;
/// How many batches pass as they are after one that did not pay.
const PAUSE: usize = 32;

pub(super) struct Combiner {
    rule: Rc<Aggregation>,
    is_wanted: bool,
    paused: usize,
}

impl Combiner {
    pub(super) fn new(rule: Rc<Aggregation>, workers: usize) -> Self {
        let can_save = !rule.accumulators().iter_mut().any(Accumulator::keeps_values);
        Self { rule, is_wanted: can_save && workers > 1, paused: 0 }
    }

    /// Either each row's key, with the arguments as columns, or each group's key and its saved accumulators.
    pub(super) fn pack(&mut self, batch: Batch) -> Packed {
        let columns = batch.project(&self.rule.arguments).columns;
        let packed = Packed { columns, ..Packed::new(&batch, &self.rule.key, self.rule.key_len) };
        if !self.is_wanted || packed.len() < LEAST_ROWS {
            return packed;
        }
        if self.paused > 0 {
            self.paused -= 1;
            return packed;
        }
        self.combine(&packed).unwrap_or_else(|| {
            self.paused = PAUSE;
            packed
        })
    }

    fn combine(&self, packed: &Packed) -> Option<Packed> {
        let mut keys = KeyTable::default();
        let changes: Vec<Change> = Change::of(packed, |hash, key| keys.intern(hash, key));
        if keys.slots() * LEAST_ROWS_PER_GROUP > packed.len() {
            return None;
        }
        let (mut accumulators, mut rows) = (self.rule.accumulators(), vec![0i64; keys.slots()]);
        changes.iter().for_each(|change| {
            rows[change.slot as usize] = rows[change.slot as usize].wrapping_add(change.diff)
        });
        self.rule.update(&mut accumulators, &packed.columns, &changes);
        let (mut combined, mut row) = (Packed::default(), Vec::new());
        for (slot, diff) in (0..).zip(rows) {
            keys.key(slot).clone_into(&mut row);
            let key_len = row.len() as u32;
            accumulators.iter().for_each(|accumulator| accumulator.save(slot, &mut row));
            combined.push(Update { hash: hash(keys.key(slot)), row: &row, key_len, diff });
        }
        Some(combined)
    }
}
