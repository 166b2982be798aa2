//! ORDER BY with LIMIT, and a filter on a rank.
//!
//! Each key starts on a [`Podium`], where a row that loses costs one comparison and one copy. A key
//! that loses a row, or grows large, moves to the [`Sorted`] rows and stays there until it is empty.

mod podium;
mod rule;
mod sorted;

use tidemill_compiler::plan::NodeId;

use self::podium::{MAX_LEADERS, Podium};
pub(super) use self::rule::TopK;
use self::sorted::Sorted;
use super::group::GroupFunction;
use super::operator::{Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::{Batch, MAX_ROWS};
use crate::codec::Codec;
use crate::packed::Packed;
use crate::route::Route;
use crate::state::Size;
use crate::state::horizon::Sweeper;
use crate::state::key_table::{KeyTable, Slot};
use crate::state::pile::Pile;
use crate::state::tally::{Tally, consolidate};

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn top_k(&mut self, node: NodeId, input: Stream<'scope, Batch>) -> Stream<'scope, Batch> {
        let rule = TopK::new(self.plan, node);
        let packed = pack(input, rule.input.clone(), rule.key_len);
        let (output, sweeper) = (rule.shape().codec, Sweeper::new(self.horizon(node)));
        let ranked = Ranked { rule, output, keys: Keys::default(), pending: Vec::new(), sweeper };
        self.stateful([(packed, Route::ByKey)], "TopK", ranked).0
    }
}

#[derive(Default)]
struct Key {
    /// `None` if its rows are among the sorted ones, or it has none.
    podium: Option<Podium>,
    is_sorted: bool,
    /// How many changes the step brings it, and then where the next of them goes.
    changes: usize,
}

#[derive(Default)]
struct Keys {
    table: KeyTable,
    slots: Vec<Key>,
    sorted: Sorted,
    piled: Size,
}

impl Keys {
    /// The changes with those of each key together, and each key's slot with the end of its changes.
    fn group<'a>(&mut self, pending: &'a [Packed]) -> (Vec<(&'a [u8], i64)>, Vec<(Slot, usize)>) {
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
        podium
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
        if is_simple {
            podium.insert(rule, changes, room, results);
            if !podium.is_crowded() {
                self.piled = self.piled + size_of_podium(&podium);
                self.slots[slot as usize].podium = Some(podium);
                return;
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
        }
        self.slots[slot as usize].is_sorted = self.sorted.has(self.table.key(slot));
        if !self.slots[slot as usize].is_sorted {
            self.table.remove(slot);
        }
    }

    fn forget(&mut self, slot: Slot) {
        self.take_podium(slot);
        if std::mem::take(&mut self.slots[slot as usize].is_sorted) {
            self.sorted.forget(self.table.key(slot));
        }
        self.table.remove(slot);
    }

    fn size(&self) -> Size {
        Size { entries: 0, ..self.table.size() }
            + Size::of_slots(&self.slots)
            + self.piled
            + self.sorted.size()
    }
}

fn size_of_podium(podium: &Podium) -> Size {
    Size { entries: podium.rows.len(), bytes: podium.rows.heap_bytes() }
}

struct Ranked {
    rule: TopK,
    output: Codec,
    keys: Keys,
    pending: Vec<Packed>,
    sweeper: Sweeper,
}

impl Logic for Ranked {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        self.pending.push(packed);
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let (pending, keys) = (std::mem::take(&mut self.pending), &mut self.keys);
        let (changes, touched) = keys.group(&pending);
        let (mut start, mut room, mut results) = (0, Pile::default(), Tally::default());
        for (slot, end) in touched {
            keys.change(&self.rule, slot, &changes[start..end], &mut room, &mut results);
            start = end;
            // Results are decoded while they are still in the cache.
            if results.size().entries >= MAX_ROWS / 4 || end == changes.len() {
                out.oks.extend(self.output.batches(results.iter()));
                results.clear();
            }
        }
        self.sweeper.sweep(keys.table.size().entries, |is_past| {
            keys.table.slots_where(is_past).into_iter().for_each(|slot| keys.forget(slot));
            keys.table.size().entries
        });
    }

    fn size(&self) -> Size {
        self.keys.size() + Size { entries: 0, bytes: self.pending.iter().map(Packed::heap_bytes).sum() }
    }
}
