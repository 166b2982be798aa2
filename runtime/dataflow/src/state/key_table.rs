//! Gives each key a small number, its slot, by which its state is found in plain vectors.

use hashbrown::HashTable;

use super::Size;

pub(crate) type Slot = u32;

#[derive(Clone, Copy, Default)]
struct Entry {
    hash: u64,
    start: usize,
    len: usize,
}

#[derive(Default)]
pub(crate) struct KeyTable {
    table: HashTable<Slot>,
    entries: Vec<Entry>,
    bytes: Vec<u8>,
    free: Vec<Slot>,
    /// The bytes of keys that have been removed.
    garbage: usize,
}

impl KeyTable {
    /// A new key may get the slot of one that was removed.
    #[inline]
    pub(crate) fn intern(&mut self, hash: u64, key: &[u8]) -> Slot {
        if let Some(slot) = self.table.find(hash, |slot| self.key(*slot) == key) {
            return *slot;
        }
        let slot = self.free.pop().unwrap_or_else(|| {
            self.entries.push(Entry::default());
            Slot::try_from(self.entries.len() - 1).expect("a worker holds under 2^32 keys for one operator")
        });
        self.entries[slot as usize] = Entry { hash, start: self.bytes.len(), len: key.len() };
        self.bytes.extend_from_slice(key);
        self.table.insert_unique(hash, slot, |slot| self.entries[*slot as usize].hash);
        slot
    }

    #[inline]
    pub(crate) fn key(&self, slot: Slot) -> &[u8] {
        let Entry { start, len, .. } = self.entries[slot as usize];
        &self.bytes[start..start + len]
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        let entry = std::mem::take(&mut self.entries[slot as usize]);
        if let Ok(found) = self.table.find_entry(entry.hash, |other| *other == slot) {
            found.remove();
            self.free.push(slot);
            self.garbage += entry.len;
        }
        // Waiting for at least a byte of garbage for each slot pays for the pass over all slots.
        if self.garbage > (self.bytes.len() / 2).max(self.entries.len()) {
            self.collect_garbage();
        }
    }

    fn collect_garbage(&mut self) {
        let mut bytes = Vec::with_capacity(self.bytes.len() - self.garbage);
        for entry in &mut self.entries {
            let start = std::mem::replace(&mut entry.start, bytes.len());
            bytes.extend_from_slice(&self.bytes[start..start + entry.len]);
        }
        (self.bytes, self.garbage) = (bytes, 0);
    }

    /// One more than the greatest slot that has been given out.
    pub(crate) fn slots(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn size(&self) -> Size {
        let slots = self.table.allocation_size() + self.entries.capacity() * size_of::<Entry>();
        Size { entries: self.table.len(), bytes: slots + self.bytes.capacity() }
    }
}

/// How many copies there are of each of some byte strings. One whose count reaches zero is dropped.
#[derive(Default)]
pub(crate) struct Counts {
    keys: KeyTable,
    counts: Vec<i64>,
}

impl Counts {
    /// Returns the count from before.
    pub(crate) fn add(&mut self, key: &[u8], diff: i64) -> i64 {
        let slot = self.keys.intern(crate::packed::hash(key), key);
        self.counts.resize(self.keys.slots(), 0);
        let before = self.counts[slot as usize];
        self.counts[slot as usize] += diff;
        if before + diff == 0 {
            self.keys.remove(slot);
        }
        before
    }

    pub(crate) fn len(&self) -> usize {
        self.keys.table.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.keys.table.iter().map(|slot| (self.keys.key(*slot), self.counts[*slot as usize]))
    }

    pub(crate) fn size(&self) -> Size {
        self.keys.size() + Size::of_slots(&self.counts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_come_and_go_leave_the_others_intact_and_the_memory_flat() {
        let mut counts = Counts::default();
        counts.add(b"stays", 3);
        for key in (0..100_000u32).map(u32::to_be_bytes) {
            assert_eq!((counts.add(&key, 1), counts.add(&key, -1)), (0, 1));
        }
        assert_eq!(counts.iter().collect::<Vec<_>>(), [(&b"stays"[..], 3)]);
        assert!(counts.size().bytes < 1024, "{:?}", counts.size());
    }
}
