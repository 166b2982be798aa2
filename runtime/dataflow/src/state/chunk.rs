//! Our [`Chunk`](chunk::Chunk): a sorted run of packed rows. Differential builds its merging
//! spine from the four operations here.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use differential_dataflow::trace::chunk;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use crate::Step;
use crate::packed::{Packed, Update};

const TARGET: usize = 8192;

/// Updates in order of rank and then of step, with no two equal in both.
#[derive(Default)]
pub(crate) struct Run {
    updates: Packed,
    steps: Vec<Step>,
}

impl Run {
    fn with_room_for(chunks: &[&Chunk]) -> Self {
        let rows = chunks.iter().map(|chunk| chunk.len()).sum();
        let bytes = chunks.iter().map(|chunk| chunk.row_bytes()).sum();
        Self { updates: Packed::with_capacity(rows, bytes), steps: Vec::with_capacity(rows) }
    }

    #[inline]
    fn push(&mut self, update: Update<'_>, step: Step) {
        self.updates.push(update);
        self.steps.push(step);
    }

    fn into_chunk(self) -> Option<Chunk> {
        let range = 0..self.steps.len();
        (!range.is_empty()).then(|| Chunk { run: Arc::new(self), range })
    }

    /// Adds updates that are in order, summing equal ones and dropping what sums to nothing.
    fn extend_consolidating<'a>(&mut self, updates: impl Iterator<Item = (Update<'a>, Step)>) {
        let mut updates = updates.peekable();
        while let Some((mut sum, step)) = updates.next() {
            while let Some((equal, _)) =
                updates.next_if(|(next, at)| *at == step && next.rank() == sum.rank())
            {
                sum.diff += equal.diff;
            }
            if sum.diff != 0 {
                self.push(sum, step);
            }
        }
    }
}

/// Part of a shared run. A snapshot for another thread is a list of these.
#[derive(Clone, Default)]
pub(crate) struct Chunk {
    run: Arc<Run>,
    range: Range<usize>,
}

impl Chunk {
    /// Chunks of updates that are in order, but may repeat.
    pub(crate) fn from_sorted<'a>(updates: impl Iterator<Item = (Update<'a>, Step)>) -> Vec<Self> {
        let mut run = Run::default();
        run.extend_consolidating(updates);
        chunk::settle_all(run.into_chunk())
    }

    pub(crate) fn len(&self) -> usize {
        self.range.len()
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Update<'_> {
        self.run.updates.get(self.range.start + index)
    }

    #[inline]
    pub(crate) fn hashes(&self) -> &[u64] {
        &self.run.updates.hashes[self.range.clone()]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Update<'_>> {
        self.range.clone().map(|index| self.run.updates.get(index))
    }

    fn steps(&self) -> &[Step] {
        &self.run.steps[self.range.clone()]
    }

    fn with_steps(&self) -> impl Iterator<Item = (Update<'_>, Step)> {
        self.iter().zip(self.steps().iter().copied())
    }

    fn row_bytes(&self) -> usize {
        self.run.updates.rows.start(self.range.end) - self.run.updates.rows.start(self.range.start)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.row_bytes() + self.len() * (4 * size_of::<u64>() + size_of::<u32>())
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        let middle = self.range.start + index;
        (
            Self { run: Arc::clone(&self.run), range: self.range.start..middle },
            Self { range: middle..self.range.end, ..self },
        )
    }

    fn repeats_a_row(&self) -> bool {
        let same_hash = self.hashes().windows(2).enumerate().filter(|(_, pair)| pair[0] == pair[1]);
        same_hash.into_iter().any(|(index, _)| self.get(index).row == self.get(index + 1).row)
    }

    /// One chunk, in which no step is before `since`.
    fn combined(chunks: &[&Self], since: Step) -> Option<Self> {
        let mut run = Run::with_room_for(chunks);
        let updates = chunks.iter().flat_map(|chunk| chunk.with_steps());
        run.extend_consolidating(updates.map(|(update, step)| (update, step.max(since))));
        run.into_chunk()
    }
}

impl chunk::Chunk for Chunk {
    type Time = Step;
    const TARGET: usize = TARGET;

    fn len(&self) -> usize {
        self.len()
    }

    fn merge(lefts: &mut VecDeque<Self>, rights: &mut VecDeque<Self>, out: &mut VecDeque<Self>) {
        let (Some(left), Some(right)) = (lefts.pop_front(), rights.pop_front()) else { return };
        let (mut run, mut l, mut r) = (Run::with_room_for(&[&left, &right]), 0, 0);
        let (left_steps, right_steps) = (left.steps(), right.steps());
        while l < left_steps.len() && r < right_steps.len() {
            let (a, b) = (left.get(l), right.get(r));
            let order = (a.rank(), left_steps[l]).cmp(&(b.rank(), right_steps[r]));
            match order {
                Ordering::Less => run.push(a, left_steps[l]),
                Ordering::Greater => run.push(b, right_steps[r]),
                Ordering::Equal if a.diff + b.diff == 0 => {}
                Ordering::Equal => run.push(Update { diff: a.diff + b.diff, ..a }, left_steps[l]),
            }
            l += usize::from(order.is_le());
            r += usize::from(order.is_ge());
        }
        out.extend(run.into_chunk());
        for (queue, rest) in [(lefts, left.split_at(l).1), (rights, right.split_at(r).1)] {
            if rest.len() > 0 {
                queue.push_front(rest);
            }
        }
    }

    fn extract(
        input: &mut VecDeque<Self>,
        frontier: AntichainRef<'_, Step>,
        residual: &mut Antichain<Step>,
        keep: &mut VecDeque<Self>,
        ship: &mut VecDeque<Self>,
    ) {
        let Some(chunk) = input.pop_front() else { return };
        let (mut kept, mut shipped) = (Run::default(), Run::default());
        for (update, step) in chunk.with_steps() {
            if frontier.less_equal(&step) {
                residual.insert(step);
                kept.push(update, step);
            } else {
                shipped.push(update, step);
            }
        }
        keep.extend(kept.into_chunk());
        ship.extend(shipped.into_chunk());
    }

    /// A row that appears once keeps its step: no reader can tell it from the frontier's.
    fn advance(
        input: &mut VecDeque<Self>,
        frontier: AntichainRef<'_, Step>,
        done: bool,
        out: &mut VecDeque<Self>,
    ) {
        let since = frontier.first().copied().unwrap_or(Step::MAX);
        while let Some(chunk) = input.pop_front() {
            match input.front() {
                None if !done => return input.push_front(chunk),
                Some(next) if next.get(0).row == chunk.get(chunk.len() - 1).row => {
                    let both = Self::combined(&[&chunk, next], since);
                    input.pop_front();
                    both.into_iter().for_each(|both| input.push_front(both));
                }
                _ if chunk.repeats_a_row() => out.extend(Self::combined(&[&chunk], since)),
                _ => out.push_back(chunk),
            }
        }
    }

    fn settle(input: &mut VecDeque<Self>, done: bool, out: &mut VecDeque<Self>) {
        let combine =
            |chunks: Vec<Self>| Self::combined(&chunks.iter().collect::<Vec<_>>(), 0).unwrap_or_default();
        chunk::pack(input, done, out, combine, Self::split_at, |chunk| chunk);
    }
}
