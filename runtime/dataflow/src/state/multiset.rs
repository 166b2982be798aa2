//! Byte strings with counts, in order.
//!
//! It is a B-tree whose leaves are arenas, and whose branches know how many copies lie under each
//! child, so the n-th of millions is one descent away. A count that reaches zero is removed at once,
//! and leaves nothing for the next reader to step over.
//!
//! A table that is not kept can delete a row that it never had, so a count may be negative. Such an
//! entry waits for its insert, and has no rank.

use super::Size;
use super::tally::Tally;
use crate::bytes::compare;

const LEAF_CAPACITY: usize = 64;
const BRANCH_CAPACITY: usize = 32;

#[derive(Clone, Copy)]
struct Entry {
    start: usize,
    len: usize,
    count: i64,
}

fn copies(count: i64) -> i128 {
    count.max(0).into()
}

#[derive(Default)]
struct Leaf {
    entries: Vec<Entry>,
    bytes: Vec<u8>,
    garbage: usize,
}

impl Leaf {
    #[inline]
    fn key(&self, entry: &Entry) -> &[u8] {
        &self.bytes[entry.start..entry.start + entry.len]
    }

    fn search(&self, key: &[u8]) -> Result<usize, usize> {
        self.entries.binary_search_by(|entry| compare(self.key(entry), key))
    }

    fn position(&self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|index| index)
    }

    fn add(&mut self, key: &[u8], diff: i64) -> i64 {
        let index = self.search(key).unwrap_or_else(|index| {
            self.entries.insert(index, Entry { start: self.bytes.len(), len: key.len(), count: 0 });
            self.bytes.extend_from_slice(key);
            index
        });
        let before = self.entries[index].count;
        self.entries[index].count += diff;
        if before + diff == 0 {
            self.garbage += self.entries.remove(index).len;
            if self.garbage > self.bytes.len() / 2 {
                *self = self.copy_of(&self.entries);
            }
        }
        before
    }

    fn copy_of(&self, entries: &[Entry]) -> Self {
        let bytes = Vec::with_capacity(entries.iter().map(|entry| entry.len).sum());
        let mut copy = Self { entries: Vec::with_capacity(entries.len()), bytes, garbage: 0 };
        for entry in entries {
            copy.entries.push(Entry { start: copy.bytes.len(), ..*entry });
            copy.bytes.extend_from_slice(self.key(entry));
        }
        copy
    }
}

enum Node {
    Leaf(Leaf),
    Branch(Vec<Child>),
}

impl Default for Node {
    fn default() -> Self {
        Self::Leaf(Leaf::default())
    }
}

struct Child {
    /// No key of it is less. A branch's first child takes lesser keys too.
    bound: Box<[u8]>,
    copies: i128,
    node: Node,
}

impl Child {
    fn new(bound: Box<[u8]>, node: Node) -> Self {
        let copies = match &node {
            Node::Leaf(leaf) => leaf.entries.iter().map(|entry| copies(entry.count)).sum(),
            Node::Branch(children) => children.iter().map(|child| child.copies).sum(),
        };
        Self { bound, copies, node }
    }
}

fn child_for(children: &[Child], key: &[u8]) -> usize {
    children[1..].partition_point(|child| compare(&child.bound, key).is_le())
}

impl Node {
    fn add(&mut self, key: &[u8], diff: i64) -> i64 {
        let children = match self {
            Self::Leaf(leaf) => return leaf.add(key, diff),
            Self::Branch(children) => children,
        };
        let index = child_for(children, key);
        let child = &mut children[index];
        let before = child.node.add(key, diff);
        child.copies += copies(before + diff) - copies(before);
        if child.node.is_empty() {
            children.remove(index);
        } else if let Some(upper) = child.node.split() {
            child.copies -= upper.copies;
            children.insert(index + 1, upper);
        }
        before
    }

    fn is_empty(&self) -> bool {
        match self {
            Self::Leaf(leaf) => leaf.entries.is_empty(),
            Self::Branch(children) => children.is_empty(),
        }
    }

    /// Gives up its upper half, if it is too full.
    fn split(&mut self) -> Option<Child> {
        match self {
            Self::Leaf(leaf) if leaf.entries.len() > LEAF_CAPACITY => {
                let (lower, upper) = leaf.entries.split_at(LEAF_CAPACITY / 2);
                let upper = Child::new(leaf.key(&upper[0]).into(), Self::Leaf(leaf.copy_of(upper)));
                *leaf = leaf.copy_of(lower);
                Some(upper)
            }
            Self::Branch(children) if children.len() > BRANCH_CAPACITY => {
                let upper = children.split_off(BRANCH_CAPACITY / 2);
                Some(Child::new(upper[0].bound.clone(), Self::Branch(upper)))
            }
            _ => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Multiset {
    root: Node,
    size: Size,
}

impl Multiset {
    /// Returns the count from before.
    pub(crate) fn add(&mut self, key: &[u8], diff: i64) -> i64 {
        let before = self.root.add(key, diff);
        if let Some(upper) = self.root.split() {
            self.root = Node::Branch(vec![Child::new(Box::default(), std::mem::take(&mut self.root)), upper]);
        } else if let Node::Branch(children) = &mut self.root
            && children.len() <= 1
        {
            self.root = children.pop().map(|child| child.node).unwrap_or_default();
        }
        // Leaves have room to spare, a third of them on average.
        let bytes = (key.len() + size_of::<Entry>()) * 3 / 2;
        let (was, is) = (usize::from(before != 0), usize::from(before + diff != 0));
        self.size.entries = self.size.entries + is - was;
        self.size.bytes = self.size.bytes + is * bytes - was * bytes;
        before
    }

    pub(crate) fn remove_with_prefix(&mut self, prefix: &[u8]) {
        self.remove(&self.with_prefix(prefix).collect());
    }

    pub(crate) fn remove(&mut self, entries: &Tally) {
        for (key, count) in entries.iter() {
            self.add(key, -count);
        }
    }

    pub(crate) fn has_prefix(&self, prefix: &[u8]) -> bool {
        self.with_prefix(prefix).next().is_some()
    }

    /// The entries that are not less than `start`, in order, those with negative counts too.
    pub(crate) fn entries_from<'a>(&'a self, start: &[u8]) -> Entries<'a> {
        let (mut node, mut next_bound) = (&self.root, None);
        loop {
            match node {
                Node::Leaf(leaf) => {
                    return Entries { multiset: self, leaf, index: leaf.position(start), next_bound };
                }
                Node::Branch(children) => {
                    let index = child_for(children, start);
                    next_bound = children.get(index + 1).map(|next| &*next.bound).or(next_bound);
                    node = &children[index].node;
                }
            }
        }
    }

    pub(crate) fn between<'a>(&'a self, start: &[u8], end: &[u8]) -> impl Iterator<Item = (&'a [u8], i64)> {
        self.entries_from(start).take_while(move |(key, _)| *key < end)
    }

    /// The entries that start with `prefix`, in order, whatever the sign of their counts.
    pub(crate) fn with_prefix<'a>(&'a self, prefix: &[u8]) -> impl Iterator<Item = (&'a [u8], i64)> {
        self.entries_from(prefix).take_while(move |(key, _)| key.starts_with(prefix))
    }

    /// What follows `prefix` in each key that starts with it, in order, if its count is positive.
    pub(crate) fn starting_with<'a>(&'a self, prefix: &[u8]) -> impl Iterator<Item = (&'a [u8], i64)> {
        let present = self.with_prefix(prefix).filter(|(_, count)| *count > 0);
        present.map(move |(key, count)| (&key[prefix.len()..], count))
    }

    /// How many copies there are of lesser keys.
    pub(crate) fn rank(&self, key: &[u8]) -> i128 {
        let (mut node, mut rank) = (&self.root, 0);
        loop {
            match node {
                Node::Leaf(leaf) => {
                    let lesser = &leaf.entries[..leaf.position(key)];
                    return rank + lesser.iter().map(|entry| copies(entry.count)).sum::<i128>();
                }
                Node::Branch(children) => {
                    let index = child_for(children, key);
                    rank += children[..index].iter().map(|child| child.copies).sum::<i128>();
                    node = &children[index].node;
                }
            }
        }
    }

    /// The key with `rank` copies before it, and how many of those are its own.
    pub(crate) fn select(&self, mut rank: i128) -> Option<(&[u8], i64)> {
        let mut reaches = |copies: i128| {
            let is_within = (0..copies).contains(&rank);
            rank -= if is_within { 0 } else { copies };
            is_within.then_some(rank)
        };
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(leaf) => {
                    let within =
                        |entry: &Entry| Some((leaf.key(entry), reaches(copies(entry.count))? as i64));
                    return leaf.entries.iter().find_map(within);
                }
                Node::Branch(children) => {
                    node = &children.iter().find(|child| reaches(child.copies).is_some())?.node;
                }
            }
        }
    }

    /// As [`Self::select`], among the keys that start with `prefix`.
    pub(crate) fn nth(&self, prefix: &[u8], rank: i128) -> Option<(&[u8], i64)> {
        self.select(self.rank(prefix) + rank).filter(|(key, _)| key.starts_with(prefix))
    }

    pub(crate) fn size(&self) -> Size {
        self.size
    }
}

pub(crate) struct Entries<'a> {
    multiset: &'a Multiset,
    leaf: &'a Leaf,
    index: usize,
    /// Where the next leaf starts.
    next_bound: Option<&'a [u8]>,
}

impl<'a> Iterator for Entries<'a> {
    type Item = (&'a [u8], i64);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while self.index == self.leaf.entries.len() {
            *self = self.multiset.entries_from(self.next_bound?);
        }
        let entry = &self.leaf.entries[self.index];
        self.index += 1;
        Some((self.leaf.key(entry), entry.count))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::rngs::SmallRng;
    use rand::seq::SliceRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn assert_agrees(multiset: &Multiset, model: &BTreeMap<[u8; 2], i64>) {
        let entries =
            || model.iter().filter(|(_, count)| **count != 0).map(|(key, count)| (&key[..], *count));
        assert!(multiset.entries_from(&[]).eq(entries()));
        assert_eq!(multiset.size().entries, entries().count());
        let mut rank = 0;
        for (key, count) in entries().filter(|(_, count)| *count > 0) {
            assert_eq!(multiset.rank(key), rank);
            rank += i128::from(count);
            assert_eq!(multiset.select(rank - 1), Some((key, count - 1)));
        }
        assert_eq!((multiset.select(-1), multiset.select(rank)), (None, None));
        for group in 0..=40 {
            let expected = entries().filter(|(key, count)| key[0] == group && *count > 0);
            assert!(multiset.starting_with(&[group]).eq(expected.map(|(key, count)| (&key[1..], count))));
        }
    }

    #[test]
    fn it_agrees_with_a_map_as_it_grows_and_shrinks_and_gives_its_memory_back() {
        let (mut random, mut multiset, mut model) =
            (SmallRng::seed_from_u64(2), Multiset::default(), BTreeMap::new());
        for _ in 0..30_000 {
            let (key, diff) = ([random.random_range(0..40u8), random.random()], random.random_range(-1..=2));
            let count = model.entry(key).or_insert(0);
            assert_eq!(multiset.add(&key, diff), *count);
            *count += diff;
        }
        let mut keys: Vec<[u8; 2]> = model.keys().copied().collect();
        keys[2000..].shuffle(&mut random);
        for keys in keys.chunks(2000) {
            assert_agrees(&multiset, &model);
            for key in keys {
                multiset.add(key, -model.remove(key).unwrap());
            }
        }
        assert!(matches!(&multiset.root, Node::Leaf(leaf) if leaf.bytes.capacity() == 0));
        assert_eq!(multiset.size(), Size::default());
    }
}
