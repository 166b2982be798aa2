//! Rows on their way into state: encoded, hashed by key, and routed to the worker that owns the key.

use std::io::Write;

use timely::bytes::arc::Bytes;
use timely::communication::Push;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message, Stamp};

use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::rows::Rows;

/// XXH3 is a fixed function, so which worker owns a key does not change with a library's version.
#[inline]
pub(crate) fn hash(key: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key)
}

/// Uses the middle bits: hash tables use those at both ends.
pub(crate) fn owner(hash: u64, workers: usize) -> usize {
    ((u64::from((hash >> 24) as u32) * workers as u64) >> 32) as usize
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

    /// State is sorted by this. The hash decides nearly every comparison, with no look at the bytes.
    pub(crate) fn rank(&self) -> (u64, &'a [u8]) {
        (self.hash, self.row)
    }
}

impl Packed {
    pub(crate) fn new(batch: &Batch, codec: &Codec, key_len: usize) -> Self {
        let (rows, key_lens) = codec.encode_keyed(&batch.columns, batch.len(), key_len);
        let hashes =
            rows.iter().zip(&key_lens).map(|(row, key_len)| hash(&row[..*key_len as usize])).collect();
        Self { rows, hashes, key_lens, diffs: batch.diffs.to_vec(), ..Self::default() }
    }

    pub(crate) fn with_capacity(rows: usize, bytes: usize) -> Self {
        Self {
            rows: Rows { bytes: Vec::with_capacity(bytes), ends: Vec::with_capacity(rows) },
            hashes: Vec::with_capacity(rows),
            key_lens: Vec::with_capacity(rows),
            diffs: Vec::with_capacity(rows),
            ..Self::default()
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.diffs.len()
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Update<'_> {
        Update {
            hash: self.hashes[index],
            row: self.rows.get(index),
            key_len: self.key_lens[index],
            diff: self.diffs[index],
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Update<'_>> {
        (0..self.len()).map(|index| self.get(index))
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

impl timely::Accountable for Packed {
    fn record_count(&self) -> i64 {
        self.len() as i64
    }
}

/// Which workers get a row.
#[derive(Clone, Copy)]
pub(crate) enum Route {
    ByKey,
    /// The sender makes a copy for each [`Packed::recipient`]. Timely counts rows as they enter and
    /// leave a channel, so one that multiplied them would let a step end early.
    Everywhere,
    To(usize),
}

impl Route {
    pub(crate) fn pact(self) -> DistributorPact<impl FnOnce(usize) -> Self> {
        DistributorPact(move |_| self)
    }
}

impl Distributor<Packed> for Route {
    fn partition<T: Clone, P: Push<Message<T, Packed>>>(
        &mut self,
        packed: &mut Packed,
        stamp: &Stamp<T>,
        workers: &mut [P],
    ) {
        let recipient = match *self {
            Self::ByKey => None,
            Self::To(worker) => Some(worker),
            Self::Everywhere => Some(packed.recipient),
        };
        if let Some(worker) = recipient {
            return Message::push_at(packed, stamp.clone(), &mut workers[worker]);
        }
        let share = |total: usize| total / workers.len() * 9 / 8;
        let (step, sequence) = (packed.step, packed.sequence);
        let part = || Packed {
            step,
            sequence,
            ..Packed::with_capacity(share(packed.len()), share(packed.rows.bytes.len()))
        };
        let mut parts: Vec<Packed> = std::iter::repeat_with(part).take(workers.len()).collect();
        packed.iter().for_each(|update| parts[owner(update.hash, workers.len())].push(update));
        for (part, worker) in parts.iter_mut().zip(workers).filter(|(part, _)| part.len() > 0) {
            Message::push_at(part, stamp.clone(), worker);
        }
    }

    fn flush<T: Clone, P: Push<Message<T, Packed>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

/// The form between processes: three words, four more for each row, then the rows' bytes, padded to
/// a whole word. Threads of one process pass a `Packed` as it is.
impl ContainerBytes for Packed {
    fn from_bytes(bytes: Bytes) -> Self {
        let mut words = bytes.as_chunks::<8>().0.iter().map(|word| u64::from_le_bytes(*word));
        let mut word = || words.next().unwrap_or_default();
        let (step, sequence, len) = (word(), word(), word() as usize);
        let (mut packed, mut rows) =
            (Self { step, sequence, ..Self::default() }, &bytes[8 * (3 + 4 * len)..]);
        for _ in 0..len {
            let (hash, row_len, key_len, diff) =
                (word(), word() as usize, word() as u32, word().cast_signed());
            packed.push(Update { hash, row: &rows[..row_len], key_len, diff });
            rows = &rows[row_len..];
        }
        packed
    }

    fn length_in_bytes(&self) -> usize {
        8 * (3 + 4 * self.len()) + self.rows.bytes.len().next_multiple_of(8)
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        let words = |update: Update<'_>| {
            [update.hash, update.row.len() as u64, update.key_len.into(), update.diff.cast_unsigned()]
        };
        let words =
            [self.step, self.sequence, self.len() as u64].into_iter().chain(self.iter().flat_map(words));
        let mut bytes: Vec<u8> = words.flat_map(u64::to_le_bytes).collect();
        bytes.extend(&self.rows.bytes);
        bytes.resize(self.length_in_bytes(), 0);
        writer.write_all(&bytes).expect("timely reserves the length that it was told");
    }
}

#[cfg(test)]
mod tests {
    use timely::bytes::arc::BytesMut;

    use super::*;

    #[test]
    fn a_packed_batch_survives_the_wire() {
        let mut packed = Packed { step: 7, sequence: 9, ..Packed::default() };
        packed.push(Update { key_len: 1, ..Update::of_row(b"abc", -2) });
        packed.push(Update::of_row(b"", 1));
        let mut wire = Vec::new();
        packed.into_bytes(&mut wire);
        assert_eq!(wire.len(), packed.length_in_bytes());
        let received = Packed::from_bytes(BytesMut::from(wire).freeze());
        assert_eq!(format!("{received:?}"), format!("{packed:?}"));
    }

    #[derive(Clone, Default)]
    struct Received(usize);

    impl Push<Message<Step, Packed>> for Received {
        fn push(&mut self, message: &mut Option<Message<Step, Packed>>) {
            self.0 += message.take().map_or(0, |message| message.data.len());
        }
    }

    #[test]
    fn every_route_delivers_each_row_once_as_timely_requires() {
        for mut route in [Route::ByKey, Route::Everywhere, Route::To(1)] {
            let (mut packed, mut workers) = (Packed::default(), vec![Received::default(); 3]);
            (0..50).for_each(|row| packed.push(Update::of_row(&[row], 1)));
            route.partition(&mut packed, &Stamp::from_elem(0), &mut workers);
            assert_eq!(workers.iter().map(|worker| worker.0).sum::<usize>(), 50);
        }
    }

    #[test]
    fn routing_is_a_fixed_function() {
        assert_eq!(hash(b""), 0x2D06_8005_38D3_94C2);
        assert_eq!([1, 2, 3, 100].map(|workers| owner(hash(b""), workers)), [0, 0, 0, 2]);
    }
}
