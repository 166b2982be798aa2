//! The least or greatest value. Values are encoded so that the wanted one sorts first.

use smallvec::SmallVec;
use tidemill_compiler::scalar::Failure;

use super::accumulator::{Arguments, Change, Output, SLOT, State, Values, at};
use crate::bytes::compare;
use crate::rows::take;
use crate::state::Size;
use crate::state::key_table::Slot;
use crate::state::multiset::Multiset;
use crate::state::pile::{MAX_PILED, Pile};
use crate::varint;

/// For values that are never taken back: each group's best, which is empty while it has none.
#[derive(Default)]
pub(super) struct Best(Vec<SmallVec<[u8; 16]>>);

impl Best {
    #[inline(always)]
    fn offer(&mut self, slot: Slot, value: &[u8]) {
        let best = at(&mut self.0, slot);
        if best.is_empty() || compare(value, best).is_lt() {
            *best = SmallVec::from_slice(value);
        }
    }

    fn get(&self, slot: Slot) -> Option<&[u8]> {
        self.0.get(slot as usize).map(SmallVec::as_slice).filter(|best| !best.is_empty())
    }
}

impl State for Best {
    fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        changes.iter().for_each(|change| self.offer(change.slot, arguments.encoded(change)));
    }

    fn write(&self, slot: Slot, _: i128, out: Output<'_>) -> Result<(), Failure> {
        out.encoded(self.get(slot));
        Ok(())
    }

    fn is_empty(&self, slot: Slot) -> bool {
        self.get(slot).is_none()
    }

    fn release(&mut self, slot: Slot) {
        at(&mut self.0, slot).clear();
    }

    fn save(&self, slot: Slot, out: &mut Vec<u8>) {
        varint::push_bytes(self.get(slot).unwrap_or_default(), out);
    }

    fn merge(&mut self, slot: Slot, saved: &mut &[u8]) {
        if let best @ [_, ..] = varint::expect_bytes(saved) {
            self.offer(slot, best);
        }
    }

    fn size(&self) -> Size {
        Size::of_slots(&self.0)
    }
}

/// Every value is kept, since deleting the first promotes the next.
#[derive(Default)]
pub(super) struct Extreme {
    /// Of the groups whose values are in a pile.
    best: Best,
    groups: Vec<Place>,
    piled: Size,
    /// The values of the other groups, each behind its group's slot.
    sorted: Multiset,
}

/// Where a group's values are.
enum Place {
    Piled(Pile),
    Sorted,
}

impl Default for Place {
    fn default() -> Self {
        Self::Piled(Pile::default())
    }
}

impl Extreme {
    /// Returns the group's pile, if it had one.
    fn replace(&mut self, slot: Slot, values: Place) -> Option<Pile> {
        let Place::Piled(pile) = std::mem::replace(at(&mut self.groups, slot), values) else { return None };
        self.piled = self.piled - Size { entries: pile.len(), bytes: pile.heap_bytes() };
        self.best.release(slot);
        Some(pile)
    }

    #[inline(always)]
    fn insert(&mut self, slot: Slot, value: &[u8], diff: i64, entry: &mut Vec<u8>) {
        if let Place::Piled(pile) = at(&mut self.groups, slot)
            && diff > 0
            && pile.len() < MAX_PILED
        {
            self.piled.bytes -= pile.heap_bytes();
            pile.push(value, diff);
            self.piled = self.piled + Size { entries: 1, bytes: pile.heap_bytes() };
            return self.best.offer(slot, value);
        }
        let pile = self.replace(slot, Place::Sorted).unwrap_or_default();
        for (value, diff) in pile.iter().chain([(value, diff)]) {
            entry.clear();
            entry.extend_from_slice(&slot.to_be_bytes());
            entry.extend_from_slice(value);
            self.sorted.add(entry, diff);
        }
    }
}

impl Values for Extreme {
    fn add(&mut self, mut entry: &[u8], diff: i64) {
        self.insert(Slot::from_be_bytes(take(&mut entry)), entry, diff, &mut Vec::new());
    }

    fn for_each(&self, slot: Slot, visit: &mut dyn FnMut(&[u8], i64)) {
        match self.groups.get(slot as usize) {
            Some(Place::Piled(pile)) => pile.iter().for_each(|(value, copies)| visit(value, copies)),
            _ => self
                .sorted
                .with_prefix(&slot.to_be_bytes())
                .for_each(|(entry, copies)| visit(&entry[SLOT..], copies)),
        }
    }
}

impl State for Extreme {
    fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        let mut entry = Vec::new();
        for change in changes {
            self.insert(change.slot, arguments.encoded(change), change.diff, &mut entry);
        }
    }

    fn as_values(&mut self) -> Option<&mut dyn Values> {
        Some(self)
    }

    fn write(&self, slot: Slot, _: i128, out: Output<'_>) -> Result<(), Failure> {
        let prefix = slot.to_be_bytes();
        out.encoded(self.best.get(slot).or_else(|| Some(self.sorted.starting_with(&prefix).next()?.0)));
        Ok(())
    }

    fn is_empty(&self, slot: Slot) -> bool {
        self.best.is_empty(slot) && !self.sorted.has_prefix(&slot.to_be_bytes())
    }

    fn release(&mut self, slot: Slot) {
        if self.replace(slot, Place::default()).is_none() {
            self.sorted.remove_with_prefix(&slot.to_be_bytes());
        }
    }

    fn size(&self) -> Size {
        self.best.size() + Size::of_slots(&self.groups) + self.piled + self.sorted.size()
    }
}
