//! Gives each key a small number, its slot, by which its state is found in plain vectors.

use hashbrown::HashTable;

use super::Size;
use crate::bytes::equal;
use crate::packed;

pub(crate) type Slot = u32;

const INLINE_BYTES: usize = 30;

/// Most keys are short, and are compared with no further miss of the cache.
#[derive(Clone, Copy, Default)]
enum Entry {
    #[default]
    Free,
    Short(u8, [u8; INLINE_BYTES]),
    Long {
        start: usize,
        len: usize,
    },
}

#[derive(Default)]
struct Keys {
    entries: Vec<Entry>,
    long: Vec<u8>,
}

impl Keys {
    #[inline(always)]
    fn get(&self, slot: Slot) -> &[u8] {
        match &self.entries[slot as usize] {
            Entry::Short(len, bytes) => &bytes[..usize::from(*len)],
            Entry::Long { start, len } => &self.long[*start..][..*len],
            Entry::Free => &[],
        }
    }

    fn used(&self) -> impl Iterator<Item = Slot> {
        (0..).zip(&self.entries).filter(|(_, entry)| !matches!(entry, Entry::Free)).map(|(slot, _)| slot)
    }
}

#[derive(Default)]
pub(crate) struct KeyTable {
    table: HashTable<Slot>,
    keys: Keys,
    free: Vec<Slot>,
    /// The bytes of long keys that have been removed.
    garbage: usize,
}

impl KeyTable {
    /// `hash` is the key's [`packed::hash`]. A new key may get the slot of one that was removed.
    #[inline(always)]
    pub(crate) fn intern(&mut self, hash: u64, key: &[u8]) -> Slot {
        let found = self.table.iter_hash(hash).copied().find(|slot| equal(self.keys.get(*slot), key));
        found.unwrap_or_else(|| self.insert(hash, key))
    }

    fn insert(&mut self, hash: u64, key: &[u8]) -> Slot {
        let Keys { entries, long } = &mut self.keys;
        let slot = self.free.pop().unwrap_or_else(|| {
            entries.push(Entry::Free);
            Slot::try_from(entries.len() - 1).expect("a worker holds under 2^32 keys for one operator")
        });
        let entry = &mut entries[slot as usize];
        *entry = match key.len() {
            len @ ..=INLINE_BYTES => Entry::Short(len as u8, [0; INLINE_BYTES]),
            len => Entry::Long { start: long.len(), len },
        };
        match entry {
            Entry::Short(_, bytes) => bytes[..key.len()].copy_from_slice(key),
            _ => long.extend_from_slice(key),
        }
        // Free slots must be read too, so there have to be few of them.
        if self.table.len() == self.table.capacity() && self.free.len() <= self.table.len() {
            self.rebuild(self.table.len() * 3 / 2 + 1);
        } else {
            self.table.insert_unique(hash, slot, |slot| packed::hash(self.keys.get(*slot)));
        }
        slot
    }

    /// Hashbrown would read the keys in the order of its buckets, and miss the cache for each.
    fn rebuild(&mut self, capacity: usize) {
        self.table = HashTable::with_capacity(capacity);
        let hash = |slot: &Slot| packed::hash(self.keys.get(*slot));
        for slot in self.keys.used() {
            self.table.insert_unique(hash(&slot), slot, hash);
        }
    }

    #[inline(always)]
    pub(crate) fn key(&self, slot: Slot) -> &[u8] {
        self.keys.get(slot)
    }

    /// The slots whose keys pass `test`, in order.
    pub(crate) fn slots_where(&self, test: impl Fn(&[u8]) -> bool) -> Vec<Slot> {
        self.keys.used().filter(|slot| test(self.key(*slot))).collect()
    }

    /// The slots are given out again in this order, which keeps new keys' state together in the cache.
    pub(crate) fn remove_all(&mut self, slots: &[Slot]) {
        if slots.len() * 4 <= self.slots() {
            return slots.iter().rev().for_each(|slot| self.remove(*slot));
        }
        slots.iter().rev().for_each(|slot| self.release(*slot));
        self.rebuild(self.table.len());
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        if let Ok(found) = self.table.find_entry(packed::hash(self.key(slot)), |other| *other == slot) {
            found.remove();
            self.release(slot);
        }
    }

    #[inline]
    fn release(&mut self, slot: Slot) {
        self.free.push(slot);
        if let Entry::Long { len, .. } = std::mem::take(&mut self.keys.entries[slot as usize]) {
            self.garbage += len;
            // Waiting for at least a byte of garbage for each slot pays for the pass over all slots.
            if self.garbage > (self.keys.long.len() / 2).max(self.slots()) {
                self.collect_garbage();
            }
        }
    }

    fn collect_garbage(&mut self) {
        let mut long = Vec::with_capacity(self.keys.long.len() - self.garbage);
        for entry in &mut self.keys.entries {
            if let Entry::Long { start, len } = entry {
                let old = std::mem::replace(start, long.len());
                long.extend_from_slice(&self.keys.long[old..][..*len]);
            }
        }
        (self.keys.long, self.garbage) = (long, 0);
    }

    /// One more than the greatest slot that has been given out.
    pub(crate) fn slots(&self) -> usize {
        self.keys.entries.len()
    }

    pub(crate) fn size(&self) -> Size {
        let slots = self.table.allocation_size() + self.keys.entries.capacity() * size_of::<Entry>();
        Size { entries: self.table.len(), bytes: slots + self.keys.long.capacity() }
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
        let slot = self.keys.intern(packed::hash(key), key);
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
        counts.add(&[7; 40], 4);
        for number in 0..100_000u32 {
            let key = number.to_be_bytes().repeat(1 + number as usize % 10);
            assert_eq!((counts.add(&key, 1), counts.add(&key, -1)), (0, 1));
        }
        let mut left: Vec<_> = counts.iter().collect();
        left.sort_unstable();
        assert_eq!(left, [(&[7; 40][..], 4), (b"stays", 3)]);
        assert!(counts.size().bytes < 1024, "{:?}", counts.size());
    }
}
