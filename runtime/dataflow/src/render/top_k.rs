//! ORDER BY with LIMIT, and a filter on a rank.
//!
//! All rows are kept in order, since deleting a winner promotes the next. A key's winners are the
//! rows before one edge less those before another, and an edge is found by rank in one descent. A
//! step sends its changes that lie before the old edge, and the rows that the edge then moves over.
//! So it costs the change, whatever the size of the group, the limit or the offset.

use std::cmp::Ordering;

use tidemill_compiler::plan::{Cut, NodeId, Plan, Ranking, SortOrder};

use super::group::{Group, GroupFunction, ROW, Shape};
use super::operator::{Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::encoded::PAST;
use crate::packed::{Packed, Route};
use crate::state::Size;
use crate::state::multiset::Multiset;
use crate::state::tally::Tally;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn top_k(
        &mut self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        key_len: usize,
        order: &[SortOrder],
        cut: Cut,
    ) -> Stream<'scope, Batch> {
        let rule = TopK::new(self.plan, node, key_len, order, cut);
        let packed = pack(input, rule.shape.codec.clone(), key_len);
        let (rows, ties, pending) = Default::default();
        self.stateful([(packed, Route::ByKey)], "TopK", Ranked { rule, rows, ties, pending }).0
    }
}

pub(super) struct TopK {
    shape: Shape,
    /// The columns of the key and of the order.
    sorted_len: usize,
    cut: Cut,
}

impl TopK {
    pub(super) fn new(plan: &Plan, node: NodeId, key_len: usize, order: &[SortOrder], cut: Cut) -> Self {
        let shape = Shape { codec: Codec::keyed(&plan[node].types(), key_len, order), key_len };
        Self { shape, sorted_len: key_len + order.len(), cut }
    }

    /// What `row` shares with the rows that it ties with.
    fn tie<'a>(&self, row: &'a [u8]) -> &'a [u8] {
        self.shape.codec.prefix(row, self.sorted_len)
    }

    /// The last rank that is skipped, and the last that is kept.
    fn ranks(&self) -> [i128; 2] {
        [self.cut.offset.into(), i128::from(self.cut.offset) + i128::from(self.cut.limit)]
    }
}

impl GroupFunction for TopK {
    fn compute(&self, groups: &[Group<'_>], results: &mut Tally) {
        let [skipped, last] = self.ranks();
        for group in groups {
            let mut before = 0;
            for (dense_rank, ties) in (1..).zip(group.rows.chunk_by(|a, b| self.tie(a.0) == self.tie(b.0))) {
                let rank = if self.cut.ranking == Ranking::Rank { before + 1 } else { dense_rank };
                for (row, copies) in ties {
                    let after = before + i128::from(*copies);
                    let kept = match self.cut.ranking {
                        Ranking::RowNumber => (after.min(last) - before.max(skipped)).max(0) as i64,
                        _ => copies * i64::from(skipped < rank && rank <= last),
                    };
                    results.push(&[ROW, row], kept);
                    before = after;
                }
            }
        }
    }

    fn inputs(&self) -> Vec<Codec> {
        vec![self.shape.codec.clone()]
    }

    fn shape(&self) -> Shape {
        self.shape.clone()
    }
}

/// A place among a key's rows: after all that are less than `row`, and `copies` of `row` itself.
#[derive(Default, PartialEq)]
struct Edge {
    row: Vec<u8>,
    copies: i64,
}

impl Edge {
    fn set(&mut self, parts: &[&[u8]], copies: i64) {
        self.row.clear();
        parts.iter().for_each(|part| self.row.extend_from_slice(part));
        self.copies = copies;
    }

    /// How many of a row's copies lie before it.
    fn covers(&self, row: &[u8], copies: i64) -> i64 {
        match row.cmp(&self.row) {
            Ordering::Less => copies.max(0),
            Ordering::Equal => copies.clamp(0, self.copies),
            Ordering::Greater => 0,
        }
    }
}

struct Ranked {
    rule: TopK,
    rows: Multiset,
    /// For a dense rank, one entry for each set of rows that tie.
    ties: Multiset,
    pending: Tally,
}

impl Ranked {
    /// Puts `edge` after the rows of `key` whose rank is at most `rank`.
    fn locate(&self, key: &[u8], rank: i128, edge: &mut Edge) {
        let ranking = self.rule.cut.ranking;
        let ranked = if ranking == Ranking::DenseRank { &self.ties } else { &self.rows };
        match ranked.nth(key, rank - 1) {
            Some((row, earlier)) if ranking == Ranking::RowNumber => edge.set(&[row], earlier + 1),
            Some((row, _)) => edge.set(&[self.rule.tie(row), PAST], 0),
            None => edge.set(&[key, PAST], 0),
        }
    }

    /// Returns the row's copies from before.
    fn add(&mut self, row: &[u8], diff: i64) -> i64 {
        let before = self.rows.add(row, diff);
        if self.rule.cut.ranking == Ranking::DenseRank {
            let tie = self.rule.tie(row);
            let was_there = self.ties.with_prefix(tie).next().is_some();
            let is_there = self.rows.starting_with(tie).next().is_some();
            if was_there != is_there {
                self.ties.add(tie, if is_there { 1 } else { -1 });
            }
        }
        before
    }
}

impl Logic for Ranked {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        self.pending.extend(packed.changes());
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let (pending, shape) = (std::mem::take(&mut self.pending), self.rule.shape.clone());
        let ranks = self.rule.ranks().into_iter().zip([-1, 1]).filter(|(rank, _)| *rank > 0);
        let mut edges: Vec<_> = ranks.map(|(rank, sign)| (rank, sign, Edge::default())).collect();
        let (mut results, mut new) = (Tally::default(), Edge::default());
        for changes in pending.net().chunk_by(|a, b| b.0.starts_with(shape.key(a.0))) {
            let key = shape.key(changes[0].0);
            edges.iter_mut().for_each(|(rank, _, old)| self.locate(key, *rank, old));
            for (row, diff) in changes {
                let before = self.add(row, *diff);
                let gain = |edge: &Edge| edge.covers(row, before + diff) - edge.covers(row, before);
                results.push(&[row], edges.iter().map(|(_, sign, old)| sign * gain(old)).sum());
            }
            for (rank, sign, old) in &edges {
                self.locate(key, *rank, &mut new);
                let (low, high) = ((&old.row).min(&new.row), (&old.row).max(&new.row));
                for (row, copies) in
                    self.rows.entries_from(low).take_while(|(row, _)| *row <= high.as_slice())
                {
                    results.push(&[row], sign * (new.covers(row, copies) - old.covers(row, copies)));
                }
            }
        }
        out.oks.extend(shape.codec.batches(results.net().into_iter()));
    }

    fn size(&self) -> Size {
        self.rows.size() + self.ties.size() + self.pending.size()
    }
}
