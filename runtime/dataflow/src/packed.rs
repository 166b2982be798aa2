//! Rows on their way into state: encoded, and hashed by key.

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::take;

use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::rows::Rows;

/// XXH3 is a fixed function, so which worker owns a key does not change with a library's version.
#[inline(always)]
pub(crate) fn hash(key: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key)
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Packed {
    pub(crate) step: Step,
    /// Orders a table's changes within their step.
    pub(crate) sequence: u64,
    /// The worker that this copy is for, on its way to all.
    pub(crate) recipient: usize,
    pub(crate) rows: Rows,
    pub(crate) hashes: Vec<u64>,
    pub(crate) key_lens: Vec<u32>,
    pub(crate) diffs: Vec<i64>,
    /// For an operator that computes on some columns, and so takes them as they are.
    pub(crate) columns: Vec<ArrayRef>,
}

/// One row of a [`Packed`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Update<'a> {
    pub(crate) hash: u64,
    /// The key, and then the other columns.
    pub(crate) row: &'a [u8],
    pub(crate) key_len: u32,
    pub(crate) diff: i64,
}

impl<'a> Update<'a> {
    /// An update whose key is the whole row.
    pub(crate) fn of_row(row: &'a [u8], diff: i64) -> Self {
        Self { hash: hash(row), row, key_len: row.len() as u32, diff }
    }

    pub(crate) fn key(&self) -> &'a [u8] {
        &self.row[..self.key_len as usize]
    }

    pub(crate) fn value(&self) -> &'a [u8] {
        &self.row[self.key_len as usize..]
    }
}

impl Packed {
    pub(crate) fn new(batch: &Batch, codec: &Codec, key_len: usize) -> Self {
        let (rows, key_lens) = codec.encode_keyed(&batch.columns, batch.len(), key_len);
        let hashes =
            rows.iter().zip(&key_lens).map(|(row, key_len)| hash(&row[..*key_len as usize])).collect();
        Self { rows, hashes, key_lens, diffs: batch.diffs.to_vec(), ..Self::default() }
    }

    /// The rows at these places.
    pub(crate) fn select(&self, places: Vec<u32>) -> Self {
        fn pick<T: Copy>(values: &[T], places: &[u32]) -> Vec<T> {
            places.iter().map(|place| values[*place as usize]).collect()
        }
        let places = UInt32Array::from(places);
        let column = |column: &ArrayRef| take(column, &places, None).expect("part of a column fits a column");
        Self {
            rows: Rows::concat(places.values().iter().map(|place| self.rows.get(*place as usize))),
            hashes: pick(&self.hashes, places.values()),
            key_lens: pick(&self.key_lens, places.values()),
            diffs: pick(&self.diffs, places.values()),
            columns: self.columns.iter().map(column).collect(),
            ..*self
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.diffs.len()
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Update<'_> {
        Update {
            hash: self.hashes[index],
            row: self.rows.get(index),
            key_len: self.key_lens[index],
            diff: self.diffs[index],
        }
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = Update<'_>> {
        let parts = self.rows.iter().zip(&self.hashes).zip(&self.key_lens).zip(&self.diffs);
        parts.map(|(((row, &hash), &key_len), &diff)| Update { hash, row, key_len, diff })
    }

    pub(crate) fn changes(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.rows.iter().zip(self.diffs.iter().copied())
    }

    #[inline]
    pub(crate) fn push(&mut self, update: Update<'_>) {
        self.rows.push(update.row);
        self.hashes.push(update.hash);
        self.key_lens.push(update.key_len);
        self.diffs.push(update.diff);
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.rows.heap_bytes() + self.diffs.capacity() * (2 * size_of::<u64>() + size_of::<u32>())
    }
}

impl<'a> FromIterator<Update<'a>> for Packed {
    fn from_iter<I: IntoIterator<Item = Update<'a>>>(updates: I) -> Self {
        let mut packed = Self::default();
        updates.into_iter().for_each(|update| packed.push(update));
        packed
    }
}

impl timely::Accountable for Packed {
    fn record_count(&self) -> i64 {
        self.len() as i64
    }
}
