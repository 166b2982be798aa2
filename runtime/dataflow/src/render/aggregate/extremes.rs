//! The least or greatest value. Values are encoded so that the wanted one sorts first.

use smallvec::SmallVec;
use tidemill_compiler::scalar::Failure;

use super::accumulator::{Arguments, Change, Output, State, at};
use crate::bytes::compare;
use crate::rows::take;
use crate::state::Size;
use crate::state::key_table::Slot;
use crate::state::multiset::Multiset;
use crate::state::pile::{MAX_PILED, Pile};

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

    fn save(&self, slot: Slot, out: &mut Vec<u8>) -> Option<()> {
        let best = self.get(slot).unwrap_or_default();
        out.extend((best.len() as u32).to_le_bytes().iter().chain(best));
        Some(())
    }

    fn merge(&mut self, slot: Slot, saved: &mut &[u8]) {
        let len = u32::from_le_bytes(take(saved));
        saved
            .split_off(..len as usize)
            .filter(|best| !best.is_empty())
            .into_iter()
            .for_each(|best| self.offer(slot, best));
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
    groups: Vec<Values>,
    piled: Size,
    /// The values of the other groups, each behind its group's slot.
    sorted: Multiset,
}

enum Values {
    Piled(Pile),
    Sorted,
}

impl Default for Values {
    fn default() -> Self {
        Self::Piled(Pile::default())
    }
}

impl Extreme {
    /// Returns the group's pile, if it had one.
    fn replace(&mut self, slot: Slot, values: Values) -> Option<Pile> {
        let Values::Piled(pile) = std::mem::replace(at(&mut self.groups, slot), values) else { return None };
        self.piled = self.piled - Size { entries: pile.len(), bytes: pile.heap_bytes() };
        self.best.release(slot);
        Some(pile)
    }
}

impl State for Extreme {
    fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        let mut entry = Vec::new();
        for change in changes {
            let value = arguments.encoded(change);
            if let Values::Piled(pile) = at(&mut self.groups, change.slot)
                && change.diff > 0
                && pile.len() < MAX_PILED
            {
                self.piled.bytes -= pile.heap_bytes();
                pile.push(value, change.diff);
                self.piled = self.piled + Size { entries: 1, bytes: pile.heap_bytes() };
                self.best.offer(change.slot, value);
                continue;
            }
            let pile = self.replace(change.slot, Values::Sorted).unwrap_or_default();
            for (value, diff) in pile.iter().chain([(value, change.diff)]) {
                entry.clear();
                entry.extend_from_slice(&change.slot.to_be_bytes());
                entry.extend_from_slice(value);
                self.sorted.add(&entry, diff);
            }
        }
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
        if self.replace(slot, Values::default()).is_none() {
            self.sorted.remove_with_prefix(&slot.to_be_bytes());
        }
    }

    fn size(&self) -> Size {
        self.best.size() + Size::of_slots(&self.groups) + self.piled + self.sorted.size()
    }
}
