//! The groups that one worker owns.
//!
//! A group is saved as records that start with its key. One, its *head*, has its accumulators. The
//! others are the values that those keep. A head changes with every row, so it is taken back from the
//! journal at its first change, and written again only when the journal has to catch up.

use std::rc::Rc;

use arrow::array::ArrayRef;
use smallvec::SmallVec;

use super::accumulator::at;
use super::{Accumulator, Aggregation, Change};
use crate::Step;
use crate::packed::{Packed, hash};
use crate::render::group::{GroupFunction, Shape};
use crate::render::operator::{Emitted, Logic};
use crate::rows::Rows;
use crate::saved::Journal;
use crate::state::Size;
use crate::state::horizon::Sweeper;
use crate::state::key_table::{KeyTable, Slot};
use crate::varint;

/// Follows the key of a head. In a value's record, the number of its accumulator does, from 1.
const HEAD: u64 = 0;

#[derive(Clone, Copy, Default, PartialEq)]
enum Head {
    #[default]
    Unsaved,
    Saved,
    Owed,
}

#[derive(Clone, Copy, Default)]
struct Standing {
    rows: i64,
    /// Whether it has a row in the output, or an error in its place.
    is_published: bool,
    is_touched: bool,
    head: Head,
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
    pub(super) journal: Journal,
    /// It has each slot whose head is owed.
    owed: Vec<Slot>,
}

impl Groups {
    pub(super) fn new(rule: Rc<Aggregation>, sweeper: Sweeper) -> Self {
        let (keys, groups, touched, before, journal, owed) = Default::default();
        Self {
            shape: rule.shape(),
            accumulators: rule.accumulators(),
            rule,
            keys,
            groups,
            touched,
            before,
            sweeper,
            journal,
            owed,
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
        let rows = group.rows;
        group.rows = rows.wrapping_add(diff);
        if !std::mem::replace(&mut group.is_touched, true) {
            self.note_result(slot, rows);
        }
    }

    /// `rows` is how many the group began the step with.
    fn note_result(&mut self, slot: Slot, rows: i64) {
        if self.journal.is_on() && self.groups[slot as usize].head != Head::Owed {
            if std::mem::replace(&mut self.groups[slot as usize].head, Head::Owed) == Head::Saved {
                self.write_head(slot, rows, -1);
            }
            self.owed.push(slot);
            self.journal.defer();
        }
        if self.groups[slot as usize].is_published {
            self.rule.write(&self.accumulators, slot, self.keys.key(slot), &mut self.before.bytes);
        }
        self.before.end_row();
        self.touched.push(slot);
    }

    fn update(&mut self, columns: &[ArrayRef], changes: &[Change]) {
        for (number, accumulator) in (1..).zip(&mut self.accumulators) {
            let arguments = accumulator.arguments(columns, changes.len());
            if self.journal.is_on() && accumulator.keeps_values() {
                for change in changes.iter().filter(|change| arguments.counts(change)) {
                    write_value(
                        &self.journal,
                        self.keys.key(change.slot),
                        number,
                        arguments.encoded(change),
                        change.diff,
                    );
                }
            }
            accumulator.update(&arguments, changes);
        }
    }

    fn write_head(&self, slot: Slot, rows: i64, diff: i64) {
        self.journal.write(self.keys.key(slot), diff, |record| {
            varint::push(HEAD, record);
            varint::push(rows, record);
            self.accumulators.iter().for_each(|accumulator| accumulator.save(slot, record));
        });
    }

    pub(super) fn load(&mut self, record: &[u8], copies: i64) {
        let (key, mut rest) = record.split_at(self.rule.key.prefix(record, self.rule.key_len).len());
        let slot = self.keys.intern(hash(key), key);
        if let Some(place) = varint::expect::<usize>(&mut rest).checked_sub(1) {
            let entry: SmallVec<[u8; 64]> = slot.to_be_bytes().iter().chain(rest).copied().collect();
            return self.accumulators[place].load_value(&entry, copies);
        }
        let rows = varint::expect(&mut rest);
        let is_published = rows > 0 || self.rule.key_len == 0;
        *at(&mut self.groups, slot) = Standing { rows, is_published, is_touched: false, head: Head::Saved };
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.merge(slot, &mut rest));
    }

    /// Takes back from the journal all that it has of these groups, which a line has passed.
    fn unsave(&mut self, slots: &[Slot]) {
        for &slot in slots {
            let Standing { rows, head, .. } = self.groups[slot as usize];
            if head == Head::Saved {
                self.write_head(slot, rows, -1);
            }
            for (number, accumulator) in (1..).zip(&mut self.accumulators) {
                let key = self.keys.key(slot);
                accumulator.for_each_value(slot, |value, copies| {
                    write_value(&self.journal, key, number, value, -copies)
                });
            }
        }
    }

    /// Only between steps.
    fn sweep(&mut self) {
        let mut sweeper = std::mem::take(&mut self.sweeper);
        sweeper.sweep(self.keys.size().entries, |is_past| {
            let past = self.keys.slots_where(is_past);
            self.unsave(if self.journal.is_on() { &past } else { &[] });
            self.forget(&past);
            self.keys.size().entries
        });
        self.sweeper = sweeper;
    }

    fn forget(&mut self, slots: &[Slot]) {
        self.keys.remove_all(slots);
        slots.iter().for_each(|slot| self.groups[*slot as usize] = Standing::default());
        for accumulator in &mut self.accumulators {
            slots.iter().for_each(|slot| accumulator.release(*slot));
        }
    }
}

fn write_value(journal: &Journal, key: &[u8], accumulator: u64, value: &[u8], diff: i64) {
    journal.write(key, diff, |record| {
        varint::push(accumulator, record);
        record.extend_from_slice(value);
    });
}

impl Logic for Groups {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        // What the line has just passed makes room for what this step brings.
        if self.touched.is_empty() {
            self.sweep();
        }
        let changes = Change::of(&packed, |hash, key| self.keys.intern(hash, key));
        changes.iter().for_each(|change| self.add_rows(change.slot, change.diff));
        // Only rows that a combiner made have more than their key.
        if packed.iter().next().is_none_or(|update| update.value().is_empty()) {
            return self.update(&packed.columns, &changes);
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

        self.forget(&gone);
    }

    fn recite(&self, out: &mut Emitted) {
        let mut results = Rows::default();
        for (slot, _) in (0..).zip(&self.groups).filter(|(_, group)| group.is_published) {
            self.rule.write(&self.accumulators, slot, self.keys.key(slot), &mut results.bytes);
            results.end_row();
        }
        self.shape.emit(results.iter().map(|result| (result, 1)), out);
    }

    fn catch_up(&mut self) {
        let mut owed = std::mem::take(&mut self.owed);
        // In the order of slots, each vector is read from front to back.
        owed.sort_unstable();
        for slot in owed {
            if let Standing { rows, head: Head::Owed, .. } = self.groups[slot as usize] {
                self.write_head(slot, rows, 1);
                self.groups[slot as usize].head = Head::Saved;
            }
        }
    }

    fn size(&self) -> Size {
        self.keys.size()
            + Size::of_slots(&self.groups)
            + self.accumulators.iter().map(Accumulator::size).sum()
    }
}
