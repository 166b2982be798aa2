//! Byte strings with counts, in order. MIN, MAX and top-k read its ends.
//!
//! It is a B-tree whose leaves are arenas. A count that reaches zero is removed at once, so deleting
//! the least of millions costs one descent, and leaves nothing for the next reader to step over.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

const LEAF_CAPACITY: usize = 128;

#[derive(Clone, Copy)]
struct Entry {
    start: usize,
    len: usize,
    count: i64,
}

#[derive(Default)]
struct Leaf {
    entries: Vec<Entry>,
    bytes: Vec<u8>,
    garbage: usize,
}

impl Leaf {
    fn key(&self, entry: &Entry) -> &[u8] {
        &self.bytes[entry.start..entry.start + entry.len]
    }

    fn add(&mut self, key: &[u8], diff: i64) {
        match self.entries.binary_search_by(|entry| self.key(entry).cmp(key)) {
            Ok(index) if self.entries[index].count + diff == 0 => {
                self.garbage += self.entries.remove(index).len
            }
            Ok(index) => self.entries[index].count += diff,
            Err(index) => {
                self.entries.insert(index, Entry { start: self.bytes.len(), len: key.len(), count: diff });
                self.bytes.extend_from_slice(key);
            }
        }
        if self.garbage > self.bytes.len() / 2 {
            *self = self.copy_of(&self.entries);
        }
    }

    fn copy_of(&self, entries: &[Entry]) -> Self {
        let mut copy = Self::default();
        for entry in entries {
            copy.entries.push(Entry { start: copy.bytes.len(), ..*entry });
            copy.bytes.extend_from_slice(self.key(entry));
        }
        copy
    }

    fn heap_bytes(&self) -> usize {
        self.bytes.capacity() + self.entries.capacity() * size_of::<Entry>()
    }
}

pub(crate) struct Multiset {
    /// Each under a lower bound of its keys. The first is under the empty string, and is never removed.
    leaves: BTreeMap<Box<[u8]>, Leaf>,
    heap_bytes: usize,
}

impl Default for Multiset {
    fn default() -> Self {
        Self { leaves: BTreeMap::from([(Box::default(), Leaf::default())]), heap_bytes: 0 }
    }
}

impl Multiset {
    pub(crate) fn add(&mut self, key: &[u8], diff: i64) {
        let candidates = self.leaves.range_mut::<[u8], _>((Unbounded, Included(key)));
        let Some((bound, leaf)) = candidates.into_iter().next_back().filter(|_| diff != 0) else { return };
        self.heap_bytes -= leaf.heap_bytes();
        leaf.add(key, diff);
        if leaf.entries.len() > LEAF_CAPACITY {
            let (lower, upper) = leaf.entries.split_at(LEAF_CAPACITY / 2);
            let (lower, upper) = (leaf.copy_of(lower), leaf.copy_of(upper));
            self.heap_bytes += lower.heap_bytes() + upper.heap_bytes();
            *leaf = lower;
            self.leaves.insert(upper.key(&upper.entries[0]).into(), upper);
        } else if leaf.entries.is_empty() && !bound.is_empty() {
            let bound = bound.clone();
            self.leaves.remove(&bound);
        } else {
            self.heap_bytes += leaf.heap_bytes();
        }
    }

    /// What follows `prefix` in each key that starts with it, in order, if its count is positive.
    pub(crate) fn starting_with<'a>(&'a self, prefix: &[u8]) -> impl Iterator<Item = (&'a [u8], i64)> {
        let first = self
            .leaves
            .range::<[u8], _>((Unbounded, Included(prefix)))
            .next_back()
            .map_or(&[][..], |(bound, _)| bound);
        let entries =
            self.leaves.range::<[u8], _>((Included(first), Unbounded)).flat_map(move |(_, leaf)| {
                let start = leaf.entries.partition_point(|entry| leaf.key(entry) < prefix);
                leaf.entries[start..].iter().map(|entry| (leaf.key(entry), entry.count))
            });
        entries
            .map_while(move |(key, count)| Some((key.strip_prefix(prefix)?, count)))
            .filter(|(_, count)| *count > 0)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.heap_bytes
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_map_and_gives_its_memory_back() {
        let (mut random, mut multiset, mut model) =
            (SmallRng::seed_from_u64(2), Multiset::default(), BTreeMap::new());
        for _ in 0..30_000 {
            let (key, diff) = ([random.random_range(0..20u8), random.random()], random.random_range(-1..=2));
            multiset.add(&key, diff);
            *model.entry(key).or_insert(0) += diff;
        }
        for group in 0..=20 {
            let expected = model.iter().filter(|(key, count)| key[0] == group && **count > 0);
            assert!(multiset.starting_with(&[group]).eq(expected.map(|(key, count)| (&key[1..], *count))));
        }
        model.iter().for_each(|(key, count)| multiset.add(key, -count));
        assert_eq!((multiset.leaves.len(), multiset.heap_bytes()), (1, 0));
    }
}
