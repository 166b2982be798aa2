//! The least or greatest value. Values are encoded so that the wanted one sorts first.

use tidemill_compiler::scalar::Failure;

use super::accumulator::{Arguments, Change, Output, State};
use crate::state::Size;
use crate::state::key_table::{Counts, Slot};
use crate::state::multiset::Multiset;

/// Every value behind its group's slot, since deleting the first promotes the next.
#[derive(Default)]
pub(super) struct Extreme(Multiset);

impl Extreme {
    fn first(&self, slot: &[u8]) -> Option<&[u8]> {
        self.0.starting_with(slot).next().map(|(value, _)| value)
    }
}

impl State for Extreme {
    fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        arguments.entries(changes, |entry, change| {
            self.0.add(entry, change.diff);
        });
    }

    fn write(&self, slot: Slot, _: i128, out: Output<'_>) -> Result<(), Failure> {
        out.encoded(self.first(&slot.to_be_bytes()));
        Ok(())
    }

    fn size(&self) -> Size {
        self.0.size()
    }
}

/// One value for each group, which deletes do not lower.
#[derive(Default)]
pub(super) struct Peak {
    peaks: Extreme,
    /// The step's changes. A value that comes and goes within one was never there.
    pending: Counts,
}

impl Peak {
    fn remove(&mut self, slot: &[u8]) {
        if let Some(entry) = self.peaks.first(slot).map(|peak| [slot, peak].concat()) {
            self.peaks.0.add(&entry, -1);
        }
    }
}

impl State for Peak {
    fn update(&mut self, arguments: &Arguments, changes: &[Change]) {
        arguments.entries(changes, |entry, change| {
            self.pending.add(entry, change.diff);
        });
    }

    fn settle(&mut self) {
        for (entry, _) in std::mem::take(&mut self.pending).iter().filter(|(_, diff)| *diff > 0) {
            let (slot, value) = entry.split_at(size_of::<Slot>());
            if self.peaks.first(slot).is_none_or(|peak| value < peak) {
                self.remove(slot);
                self.peaks.0.add(entry, 1);
            }
        }
    }

    fn write(&self, slot: Slot, rows: i128, out: Output<'_>) -> Result<(), Failure> {
        self.peaks.write(slot, rows, out)
    }

    fn release(&mut self, slot: Slot) {
        self.remove(&slot.to_be_bytes());
    }

    fn size(&self) -> Size {
        self.peaks.size() + self.pending.size()
    }
}
