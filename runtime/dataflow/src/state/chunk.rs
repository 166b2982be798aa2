//! Our [`Chunk`](chunk::Chunk): a sorted run of packed rows. Differential builds its merging
//! spine from the four operations here.
//!
//! Rows carry no step. With one step in flight, a reader either takes a whole batch or none of it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use differential_dataflow::trace::chunk;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use super::horizon::Horizon;
use super::pages::{Page, Pages};
use crate::Step;
use crate::packed::{Packed, hash};
use crate::rows::Rows;

const TARGET: usize = 8192;

/// The bits of a tag that are those of the key's hash.
pub(crate) const KEY_BITS: u64 = !0 << 24;

/// Rows that differ at all mostly do so early, and the rest of a wide one is slow to hash.
const MIXED_BYTES: usize = 64;

/// Gives the other bits of each hash to the row's value, so that even the rows of one key are
/// sorted and merged with no look at their bytes. Routing does not read those bits. Stored rows are
/// sorted by these tags, so this is part of the disk format.
pub(crate) fn mix_in_values(packed: &mut Packed) {
    for ((tag, row), key_len) in packed.hashes.iter_mut().zip(packed.rows.iter()).zip(&packed.key_lens) {
        let value = &row[*key_len as usize..];
        *tag = *tag & KEY_BITS | hash(&value[..value.len().min(MIXED_BYTES)]) & !KEY_BITS;
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Stored<'a> {
    pub(crate) tag: u64,
    pub(crate) row: &'a [u8],
    pub(crate) diff: i64,
    page: &'a Page,
}

impl<'a> Stored<'a> {
    /// Rows are sorted by this.
    #[inline]
    pub(crate) fn rank(&self) -> (u64, &'a [u8]) {
        (self.tag, self.row)
    }
}

/// Different rows, in order of rank.
#[derive(Default)]
struct Run {
    /// No other in this process has it.
    id: u64,
    tags: Vec<u64>,
    rows: Pages,
    diffs: Vec<i64>,
    /// Differential's operations take no arguments of ours, so it rides here.
    horizon: Option<Arc<Horizon>>,
}

/// Part of a shared run. A snapshot for another thread is a list of these.
#[derive(Clone, Default)]
pub(crate) struct Chunk {
    run: Arc<Run>,
    range: Range<usize>,
    /// Its first and last tags. With these and `bytes`, a search or a
    /// count over many chunks need not visit their runs.
    bounds: [u64; 2],
    bytes: usize,
    /// Whether the merge that it is in has dropped the rows behind its horizon.
    is_purged: bool,
}

impl Chunk {
    /// `rows` are what is left of `read` rows.
    fn new(rows: &[Stored<'_>], read: usize, horizon: Option<&Arc<Horizon>>) -> Option<Self> {
        rows.first()?;
        // A shared page keeps the bytes of the rows that have gone.
        let may_share = read - rows.len() <= read / 16;
        Some(Self::of_parts(
            rows.iter().map(|stored| stored.tag).collect(),
            Pages::of(rows.iter().map(|stored| (stored.page, stored.row)), may_share),
            rows.iter().map(|stored| stored.diff).collect(),
            horizon.cloned(),
        ))
    }

    /// A chunk of a trace must have different rows, in order of rank.
    pub(crate) fn of_rows(
        tags: Vec<u64>,
        rows: Rows,
        diffs: Vec<i64>,
        horizon: Option<Arc<Horizon>>,
    ) -> Self {
        Self::of_parts(tags, rows.into(), diffs, horizon)
    }

    fn of_parts(tags: Vec<u64>, rows: Pages, diffs: Vec<i64>, horizon: Option<Arc<Horizon>>) -> Self {
        static RUNS: AtomicU64 = AtomicU64::new(1);
        let (id, range) = (RUNS.fetch_add(1, Ordering::Relaxed), 0..tags.len());
        Self::part_of(Arc::new(Run { id, tags, rows, diffs, horizon }), range)
    }

    fn part_of(run: Arc<Run>, range: Range<usize>) -> Self {
        let tags = &run.tags[range.clone()];
        let bounds = [tags.first(), tags.last()].map(|tag| tag.copied().unwrap_or_default());
        let bytes = run.rows.heap_bytes(range.clone()) + range.len() * 2 * size_of::<u64>();
        Self { run, range, bounds, bytes, is_purged: false }
    }

    #[inline]
    pub(crate) fn bounds(&self) -> [u64; 2] {
        self.bounds
    }

    /// Chunks with the same identity have the same rows.
    pub(crate) fn identity(&self) -> (u64, Range<usize>) {
        (self.run.id, self.range.clone())
    }

    /// Chunks of rows that are in order, but may repeat.
    pub(crate) fn from_sorted<'a>(
        sorted: impl Iterator<Item = Stored<'a>>,
        horizon: Option<&Arc<Horizon>>,
    ) -> Vec<Self> {
        let (mut chunks, mut rows, mut read) =
            (Vec::new(), Vec::<Stored>::with_capacity(sorted.size_hint().0.min(TARGET)), 0);
        for stored in sorted {
            if let Some(last) =
                rows.last_mut().filter(|last| last.tag == stored.tag && last.row == stored.row)
            {
                (last.diff, read) = (last.diff + stored.diff, read + 1);
                continue;
            }
            rows.pop_if(|last| last.diff == 0);
            if rows.len() == TARGET {
                chunks.extend(Self::new(&rows, std::mem::take(&mut read), horizon));
                rows.clear();
            }
            rows.push(stored);
            read += 1;
        }
        rows.pop_if(|last| last.diff == 0);
        chunks.extend(Self::new(&rows, read, horizon));
        chunks
    }

    pub(crate) fn len(&self) -> usize {
        self.range.len()
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Stored<'_> {
        let (run, index) = (&*self.run, self.range.start + index);
        let (page, row) = run.rows.get(index);
        Stored { tag: run.tags[index], row, diff: run.diffs[index], page }
    }

    #[inline]
    pub(crate) fn tags(&self) -> &[u64] {
        &self.run.tags[self.range.clone()]
    }

    pub(crate) fn diffs(&self) -> &[i64] {
        &self.run.diffs[self.range.clone()]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Stored<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub(crate) fn changes(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.iter().map(|stored| (stored.row, stored.diff))
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.bytes
    }

    /// The rows that pass. `None` if there are none.
    pub(crate) fn retained(&self, passes: impl Fn(&Stored<'_>) -> bool) -> Option<Self> {
        let rows: Vec<Stored<'_>> = self.iter().filter(passes).collect();
        if rows.len() == self.len() {
            Some(self.clone())
        } else {
            Self::new(&rows, self.len(), self.run.horizon.as_ref())
        }
    }

    /// Without the rows that its horizon has passed. `None` if that is all of them.
    fn purged(self) -> Option<Self> {
        let horizon = self.run.horizon.as_ref().filter(|_| !self.is_purged);
        let purged = match horizon.and_then(|horizon| horizon.test()) {
            Some(is_past) => self.retained(|stored| !is_past(stored.row))?,
            None => self.clone(),
        };
        Some(Self { is_purged: true, ..purged })
    }
}

/// Merges two chunks from these places, until one of them ends or `merged` is full.
fn merge_into<'a>(merged: &mut Vec<Stored<'a>>, chunks: [&'a Chunk; 2], places: &mut [usize; 2]) {
    let (tags, [mut l, mut r]) = (chunks.map(Chunk::tags), *places);
    while l < tags[0].len() && r < tags[1].len() && merged.len() < TARGET {
        let mut is_right = tags[1][r] < tags[0][l];
        if tags[1][r] == tags[0][l] {
            let (left, right) = (chunks[0].get(l), chunks[1].get(r));
            if left.row == right.row {
                merged.extend(
                    Some(Stored { diff: left.diff + right.diff, ..left }).filter(|sum| sum.diff != 0),
                );
                (l, r) = (l + 1, r + 1);
                continue;
            }
            is_right = right.row < left.row;
        }
        // Which side comes next is a coin toss, so a branch on it would mostly be mispredicted.
        let (chunk, place) = std::hint::select_unpredictable(is_right, (chunks[1], r), (chunks[0], l));
        merged.push(chunk.get(place));
        (l, r) = (l + usize::from(!is_right), r + usize::from(is_right));
    }
    *places = [l, r];
}

impl chunk::Chunk for Chunk {
    type Time = Step;
    const TARGET: usize = TARGET;

    fn len(&self) -> usize {
        self.len()
    }

    /// It goes on past the ends of chunks to fill one, which then need not be copied again.
    fn merge(lefts: &mut VecDeque<Self>, rights: &mut VecDeque<Self>, out: &mut VecDeque<Self>) {
        let mut queues = [lefts, rights];
        for queue in queues.iter_mut().filter(|queue| queue[0].run.horizon.is_some()) {
            **queue = queue.drain(..).filter_map(Self::purged).collect();
        }
        let rows: usize = queues.iter().flat_map(|queue| queue.iter().take(2)).map(Self::len).sum();
        let (mut merged, mut done, mut places) = (Vec::with_capacity(rows.min(TARGET)), [0, 0], [0, 0]);
        while merged.len() < TARGET
            && let (Some(left), Some(right)) = (queues[0].get(done[0]), queues[1].get(done[1]))
        {
            merge_into(&mut merged, [left, right], &mut places);
            for (side, chunk) in [left, right].into_iter().enumerate() {
                if places[side] == chunk.len() {
                    (done[side], places[side]) = (done[side] + 1, 0);
                }
            }
        }
        let horizon = queues[0].front().and_then(|chunk| chunk.run.horizon.as_ref());
        let read =
            |side: usize| queues[side].range(..done[side]).map(Self::len).sum::<usize>() + places[side];
        out.extend(
            Self::new(&merged, read(0) + read(1), horizon).map(|chunk| Self { is_purged: true, ..chunk }),
        );
        for (side, queue) in queues.into_iter().enumerate() {
            queue.drain(..done[side]);
            if let Some(front) = queue.front_mut() {
                let rest = front.range.start + places[side]..front.range.end;
                *front = Self { is_purged: front.is_purged, ..Self::part_of(Arc::clone(&front.run), rest) };
            }
        }
    }

    /// Only differential's own batcher would hold rows back, and we sort each step ourselves.
    fn extract(
        input: &mut VecDeque<Self>,
        _: AntichainRef<'_, Step>,
        _: &mut Antichain<Step>,
        _: &mut VecDeque<Self>,
        ship: &mut VecDeque<Self>,
    ) {
        ship.append(input);
    }

    fn advance(input: &mut VecDeque<Self>, _: AntichainRef<'_, Step>, _: bool, out: &mut VecDeque<Self>) {
        out.extend(input.drain(..).filter_map(Self::purged));
    }

    /// A merge leaves a short chunk only where a side runs out, and the next one fills it. Packing
    /// them now would copy a small batch twice.
    fn settle(input: &mut VecDeque<Self>, _: bool, out: &mut VecDeque<Self>) {
        out.extend(input.drain(..).map(|chunk| Self { is_purged: false, ..chunk }));
    }
}
