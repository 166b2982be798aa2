//! The keys whose rows are all kept in order, since deleting a winner promotes the next.
//!
//! A key's winners are the rows before one edge less those before another, and an edge is found by
//! rank in one descent. A step sends its changes that lie before the old edge, and the rows that the
//! edge then moves over. So it costs the change, whatever the size of the group, the limit or the offset.

use std::cmp::Ordering;

use tidemill_compiler::plan::Ranking;

use super::rule::TopK;
use crate::encoded::PAST;
use crate::state::Size;
use crate::state::multiset::Multiset;
use crate::state::tally::Tally;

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

#[derive(Default)]
pub(super) struct Sorted {
    rows: Multiset,
    /// For a dense rank, one entry for each set of rows that tie.
    ties: Multiset,
}

impl Sorted {
    /// Puts `edge` after the rows of `key` whose rank is at most `rank`.
    fn locate(&self, rule: &TopK, key: &[u8], rank: i128, edge: &mut Edge) {
        let ranking = rule.cut.ranking;
        let ranked = if ranking == Ranking::DenseRank { &self.ties } else { &self.rows };
        match ranked.nth(key, rank - 1) {
            Some((row, earlier)) if ranking == Ranking::RowNumber => edge.set(&[row], earlier + 1),
            Some((row, _)) => edge.set(&[rule.tie(row), PAST], 0),
            None => edge.set(&[key, PAST], 0),
        }
    }

    /// Returns the row's copies from before.
    pub(super) fn add(&mut self, rule: &TopK, row: &[u8], diff: i64) -> i64 {
        let before = self.rows.add(row, diff);
        if rule.cut.ranking == Ranking::DenseRank {
            let tie = rule.tie(row);
            let is_there = self.rows.starting_with(tie).next().is_some();
            if self.ties.has_prefix(tie) != is_there {
                self.ties.add(tie, if is_there { 1 } else { -1 });
            }
        }
        before
    }

    /// Applies one key's net changes, which are in order.
    pub(super) fn change(&mut self, rule: &TopK, key: &[u8], changes: &[(&[u8], i64)], results: &mut Tally) {
        if rule.numbered {
            self.number(rule, key, -1, results);
            for (row, diff) in changes {
                self.add(rule, row, *diff);
            }
            self.number(rule, key, 1, results);
        } else {
            self.move_edges(rule, key, changes, results);
        }
    }

    /// A new winner moves all that follow it, so the winners are sent whole, to cancel where they can.
    pub(super) fn number(&self, rule: &TopK, key: &[u8], sign: i64, results: &mut Tally) {
        let rows = self.rows.with_prefix(key).filter(|(_, copies)| *copies > 0);
        rule.rank(rows, |winner| rule.push(&[], winner, sign, results));
    }

    fn move_edges(&mut self, rule: &TopK, key: &[u8], changes: &[(&[u8], i64)], results: &mut Tally) {
        let ranks = rule.ranks().into_iter().zip([-1, 1]).filter(|(rank, _)| *rank > 0);
        let mut edges: Vec<_> = ranks.map(|(rank, sign)| (rank, sign, Edge::default())).collect();
        edges.iter_mut().for_each(|(rank, _, old)| self.locate(rule, key, *rank, old));
        for (row, diff) in changes {
            let before = self.add(rule, row, *diff);
            let gain = |edge: &Edge| edge.covers(row, before + diff) - edge.covers(row, before);
            results.push(&[row], edges.iter().map(|(_, sign, old)| sign * gain(old)).sum());
        }
        let mut new = Edge::default();
        for (rank, sign, old) in &edges {
            self.locate(rule, key, *rank, &mut new);
            let (low, high) = ((&old.row).min(&new.row), (&old.row).max(&new.row));
            for (row, copies) in self.rows.entries_from(low).take_while(|(row, _)| *row <= high.as_slice()) {
                results.push(&[row], sign * (new.covers(row, copies) - old.covers(row, copies)));
            }
        }
    }

    /// Returns them.
    pub(super) fn drop_losers(&mut self, rule: &TopK, key: &[u8]) -> Tally {
        let mut edge = Edge::default();
        self.locate(rule, key, rule.ranks()[1].max(1), &mut edge);
        let losers: Tally = self.rows.between(&[&edge.row, PAST].concat(), &[key, PAST].concat()).collect();
        for (row, copies) in losers.iter() {
            self.add(rule, row, -copies);
        }
        losers
    }

    pub(super) fn drop_settled_losers(
        &mut self,
        rule: &TopK,
        key: &[u8],
        is_settled: &dyn Fn(&[u8]) -> bool,
        dropped: impl Fn(&[u8], i64),
    ) {
        let settled = || self.rows(key).filter(|(row, copies)| *copies > 0 && is_settled(row));
        let losers: Tally = settled().skip(rule.rank(settled(), |_| {}).max(1)).collect();
        for (row, copies) in losers.iter() {
            self.add(rule, row, -copies);
            dropped(row, copies);
        }
    }

    pub(super) fn rows<'a>(&'a self, key: &[u8]) -> impl Iterator<Item = (&'a [u8], i64)> {
        self.rows.with_prefix(key)
    }

    pub(super) fn has(&self, key: &[u8]) -> bool {
        self.rows.has_prefix(key)
    }

    pub(super) fn forget(&mut self, key: &[u8]) {
        self.rows.remove_with_prefix(key);
        self.ties.remove_with_prefix(key);
    }

    pub(super) fn size(&self) -> Size {
        self.rows.size() + self.ties.size()
    }
}
