//! The groups that one worker owns.

use std::rc::Rc;

use super::accumulator::at;
use super::{Accumulator, Aggregation, Change};
use crate::Step;
use crate::packed::Packed;
use crate::render::group::{GroupFunction, Shape};
use crate::render::operator::{Emitted, Logic};
use crate::rows::Rows;
use crate::state::Size;
use crate::state::horizon::Sweeper;
use crate::state::key_table::{KeyTable, Slot};

#[derive(Clone, Copy, Default)]
struct Standing {
    rows: i64,
    /// Whether it has a row in the output, or an error in its place.
    is_published: bool,
    is_touched: bool,
}

pub(super) struct Groups {
    rule: Rc<Aggregation>,
    shape: Shape,
    accumulators: Vec<Accumulator>,
    keys: KeyTable,
    groups: Vec<Standing>,
    touched: Vec<Slot>,
    /// The result that each touched group began the step with. Empty if it had none.
    before: Rows,
    sweeper: Sweeper,
}

impl Groups {
    pub(super) fn new(rule: Rc<Aggregation>, sweeper: Sweeper) -> Self {
        let (keys, groups, touched, before) = Default::default();
        Self {
            shape: rule.shape(),
            accumulators: rule.accumulators(),
            rule,
            keys,
            groups,
            touched,
            before,
            sweeper,
        }
    }

    pub(super) fn touch(&mut self, hash: u64, key: &[u8]) {
        let slot = self.keys.intern(hash, key);
        self.add_rows(slot, 0);
    }

    /// It must come before the accumulators change.
    #[inline(always)]
    fn add_rows(&mut self, slot: Slot, diff: i64) {
        let group = at(&mut self.groups, slot);
        group.rows = group.rows.wrapping_add(diff);
        if !std::mem::replace(&mut group.is_touched, true) {
            self.note_result(slot);
        }
    }

    fn note_result(&mut self, slot: Slot) {
        if self.groups[slot as usize].is_published {
            self.rule.write(&self.accumulators, slot, self.keys.key(slot), &mut self.before.bytes);
        }
        self.before.end_row();
        self.touched.push(slot);
    }
}

impl Logic for Groups {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        let changes = Change::of(&packed, |hash, key| self.keys.intern(hash, key));
        changes.iter().for_each(|change| self.add_rows(change.slot, change.diff));
        // Only rows that a combiner made have more than their key.
        if packed.iter().next().is_none_or(|update| update.value().is_empty()) {
            return self.rule.update(&mut self.accumulators, &packed.columns, &changes);
        }
        for (change, update) in changes.iter().zip(packed.iter()) {
            let mut saved = update.value();
            self.accumulators.iter_mut().for_each(|accumulator| accumulator.merge(change.slot, &mut saved));
        }
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let Self { rule, accumulators, keys, groups, .. } = self;
        let before = std::mem::take(&mut self.before);
        let (mut after, mut gone) = (Rows::default(), Vec::new());
        after.ends.reserve(before.len());
        for slot in std::mem::take(&mut self.touched) {
            let group = &mut groups[slot as usize];
            // With no key, the one group has a row even when it is empty.
            (group.is_published, group.is_touched) = (group.rows > 0 || rule.key_len == 0, false);
            if group.is_published {
                rule.write(accumulators, slot, keys.key(slot), &mut after.bytes);
            } else if group.rows == 0 && accumulators.iter().all(|accumulator| accumulator.is_empty(slot)) {
                gone.push(slot);
            }
            after.end_row();
        }
        let changed = before.iter().zip(after.iter()).filter(|(old, new)| old != new);
        let changes = changed.flat_map(|(old, new)| [(old, -1), (new, 1)]);
        self.shape.emit(changes.filter(|(result, _)| !result.is_empty()), out);

        let mut forget = |keys: &mut KeyTable, slots: Vec<Slot>| {
            keys.remove_all(&slots);
            slots.iter().for_each(|slot| groups[*slot as usize] = Standing::default());
            for accumulator in accumulators.iter_mut() {
                slots.iter().for_each(|slot| accumulator.release(*slot));
            }
            keys.size().entries
        };
        let entries = forget(keys, gone);
        self.sweeper.sweep(entries, |is_past| {
            let past = keys.slots_where(is_past);
            forget(keys, past)
        });
    }

    fn size(&self) -> Size {
        self.keys.size()
            + Size::of_slots(&self.groups)
            + self.accumulators.iter().map(Accumulator::size).sum()
    }
}
