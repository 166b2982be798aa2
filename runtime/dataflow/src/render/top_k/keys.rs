//! The keys that one worker owns, each on its podium or among the sorted rows.

use super::podium::{MAX_LEADERS, Podium};
use super::rule::TopK;
use super::sorted::Sorted;
use crate::batch::MAX_ROWS;
use crate::packed::{Packed, Update, hash};
use crate::saved::Journal;
use crate::state::Size;
use crate::state::chunk::Chunk;
use crate::state::key_table::{KeyTable, Slot};
use crate::state::pile::Pile;
use crate::state::tally::{Tally, consolidate};

type Change<'a> = (&'a [u8], i64);

#[derive(Default)]
struct Key {
    /// `None` if its rows are among the sorted ones, or it has none.
    podium: Option<Podium>,
    is_sorted: bool,
    is_contested: bool,
    /// How many changes the step brings it, and then where the next of them goes.
    changes: usize,
}

#[derive(Default)]
pub(super) struct Keys {
    table: KeyTable,
    slots: Vec<Key>,
    sorted: Sorted,
    piled: Size,
    piled_losers: usize,
    /// If losers are dropped once they are settled, every slot that may have some.
    pub(super) contested: Option<Vec<Slot>>,
    pub(super) journal: Journal,
}

impl Keys {
    /// Gives the changes to the winners to `send`, a few at a time and while they are still in the cache.
    pub(super) fn apply(&mut self, rule: &TopK, pending: &[Packed], mut send: impl FnMut(&Tally)) {
        let (changes, touched) = self.group(pending);
        let (mut start, mut room, mut results) = (0, Pile::default(), Tally::default());
        for (slot, end) in touched {
            self.change(rule, slot, &changes[start..end], &mut room, &mut results);
            start = end;
            if results.size().entries >= MAX_ROWS / 4 || end == changes.len() {
                send(&results);
                results.clear();
            }
        }
    }

    pub(super) fn load(&mut self, rule: &TopK, rows: &Chunk) {
        let update = |(row, diff)| {
            let key = rule.input.prefix(row, rule.key_len);
            Update { hash: hash(key), row, key_len: key.len() as u32, diff }
        };
        self.apply(rule, &[rows.changes().map(update).collect()], |_| {});
    }

    pub(super) fn winners(&self, rule: &TopK) -> Tally {
        let mut winners = Tally::default();
        for slot in self.table.slots_where(|_| true) {
            match &self.slots[slot as usize].podium {
                Some(podium) => {
                    _ = rule.rank(podium.leaders(), |winner| rule.push(&[], winner, 1, &mut winners))
                }
                None => self.sorted.number(rule, self.table.key(slot), 1, &mut winners),
            }
        }
        winners
    }

    /// The changes with those of each key together, and each key's slot with the end of its changes.
    fn group<'a>(&mut self, pending: &'a [Packed]) -> (Vec<Change<'a>>, Vec<(Slot, usize)>) {
        let updates = || pending.iter().flat_map(Packed::iter);
        let (mut slots, mut touched) =
            (Vec::with_capacity(pending.iter().map(Packed::len).sum()), Vec::new());
        updates().for_each(|update| slots.push(self.table.intern(update.hash, update.key())));
        self.slots.resize_with(self.table.slots(), Key::default);
        for slot in &slots {
            let count = &mut self.slots[*slot as usize].changes;
            touched.extend((*count == 0).then_some(*slot));
            *count += 1;
        }
        touched
            .iter()
            .fold(0, |start, slot| start + std::mem::replace(&mut self.slots[*slot as usize].changes, start));
        let (mut changes, mut slots) = (vec![(&[][..], 0); slots.len()], slots.into_iter());
        for (change, slot) in pending.iter().flat_map(Packed::changes).zip(&mut slots) {
            let next = &mut self.slots[slot as usize].changes;
            changes[*next] = change;
            *next += 1;
        }
        let end = |slot: Slot| (slot, std::mem::take(&mut self.slots[slot as usize].changes));
        (changes, touched.into_iter().map(end).collect())
    }

    fn take_podium(&mut self, slot: Slot) -> Podium {
        let podium = self.slots[slot as usize].podium.take().unwrap_or_default();
        self.piled = self.piled - size_of_podium(&podium);
        self.piled_losers -= podium.losers();
        podium
    }

    fn put_podium(&mut self, slot: Slot, podium: Podium) {
        self.piled = self.piled + size_of_podium(&podium);
        self.piled_losers += podium.losers();
        if podium.losers() > 0 {
            self.contest(slot);
        }
        self.slots[slot as usize].podium = Some(podium);
    }

    fn contest(&mut self, slot: Slot) {
        if let Some(contested) = &mut self.contested
            && !std::mem::replace(&mut self.slots[slot as usize].is_contested, true)
        {
            contested.push(slot);
        }
    }

    /// How many rows [`Self::drop_settled_losers`] has to read.
    pub(super) fn losers(&self) -> usize {
        self.piled_losers + self.sorted.size().entries
    }

    /// A settled row can no longer be deleted, so one that loses to others like it will never win.
    pub(super) fn drop_settled_losers(&mut self, rule: &TopK, is_settled: &dyn Fn(&[u8]) -> bool) {
        for slot in self.contested.as_mut().map(std::mem::take).unwrap_or_default() {
            self.slots[slot as usize].is_contested = false;
            let (journal, key_len) = (self.journal.clone(), self.table.key(slot).len());
            let dropped = |row: &[u8], copies: i64| journal.extend([(row, -copies)], |_| key_len);
            if self.slots[slot as usize].is_sorted {
                self.sorted.drop_settled_losers(rule, self.table.key(slot), is_settled, dropped);
                self.contest(slot);
            } else if self.slots[slot as usize].podium.is_some() {
                let podium = self.take_podium(slot).without_settled_losers(rule, is_settled, dropped);
                self.put_podium(slot, podium);
            }
        }
    }

    fn change(
        &mut self,
        rule: &TopK,
        slot: Slot,
        changes: &[(&[u8], i64)],
        room: &mut Pile,
        results: &mut Tally,
    ) {
        let mut podium = self.take_podium(slot);
        let is_simple = !self.slots[slot as usize].is_sorted
            && rule.ranks()[1] <= MAX_LEADERS as i128
            && changes.iter().all(|(_, diff)| *diff > 0);
        let key_len = self.table.key(slot).len();
        if !(is_simple && rule.append_only) {
            self.journal.extend(changes.iter().copied(), |_| key_len);
        }
        if is_simple {
            podium.insert(rule, changes, room, results);
            if rule.append_only {
                self.journal.replace(room.iter(), podium.rows.iter(), key_len);
            }
            if !podium.is_crowded() {
                return self.put_podium(slot, podium);
            }
        }
        let mut rows = podium.rows.iter().collect();
        consolidate(&mut rows);
        for (row, copies) in rows {
            self.sorted.add(rule, row, copies);
        }
        if !is_simple {
            let (mut changes, mut own) = (changes.to_vec(), Tally::default());
            consolidate(&mut changes);
            self.sorted.change(rule, self.table.key(slot), &changes, &mut own);
            results.extend(own.net());
            if rule.append_only {
                self.journal
                    .extend(self.sorted.drop_losers(rule, self.table.key(slot)).retractions(), |_| key_len);
            }
        }
        self.slots[slot as usize].is_sorted = self.sorted.has(self.table.key(slot));
        if self.slots[slot as usize].is_sorted { self.contest(slot) } else { self.table.remove(slot) }
    }

    pub(super) fn forget_where(&mut self, is_past: &dyn Fn(&[u8]) -> bool) {
        for slot in self.table.slots_where(is_past) {
            let (podium, key) = (self.take_podium(slot), self.table.key(slot));
            self.journal.extend(podium.rows.iter().map(|(row, copies)| (row, -copies)), |_| key.len());
            if std::mem::take(&mut self.slots[slot as usize].is_sorted) {
                self.journal.extend(self.sorted.rows(key).map(|(row, copies)| (row, -copies)), |_| key.len());
                self.sorted.forget(key);
            }
            self.table.remove(slot);
        }
    }

    pub(super) fn len(&self) -> usize {
        self.table.size().entries
    }

    pub(super) fn size(&self) -> Size {
        Size { entries: 0, ..self.table.size() }
            + Size::of_slots(&self.slots)
            + self.piled
            + self.sorted.size()
    }
}

fn size_of_podium(podium: &Podium) -> Size {
    Size { entries: podium.rows.len(), bytes: podium.rows.heap_bytes() }
}
