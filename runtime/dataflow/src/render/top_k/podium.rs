//! A key that has only gained rows. Its few leaders are in order, and its losers in a pile.

use tidemill_compiler::plan::Ranking;

use super::rule::{TopK, Winner};
use crate::bytes::compare;
use crate::state::pile::{MAX_PILED, Mark, Pile};
use crate::state::tally::{Tally, consolidate};

/// A step that touches a key copies its leaders, so there may not be many.
pub(super) const MAX_LEADERS: usize = 256;

#[derive(Default)]
pub(super) struct Podium {
    /// The losers, and then the leaders.
    pub(super) rows: Pile,
    leaders: Mark,
    leader_count: usize,
}

impl Podium {
    /// Whether it has outgrown this form.
    pub(super) fn is_crowded(&self) -> bool {
        self.leader_count > MAX_LEADERS || self.rows.len() > MAX_PILED
    }

    /// In order.
    pub(super) fn leaders(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.rows.iter().skip(self.rows.len() - self.leader_count)
    }

    /// Adds `rows`, all of which have positive copies. It leaves the leaders from before in `old`.
    pub(super) fn insert(&mut self, rule: &TopK, rows: &[(&[u8], i64)], old: &mut Pile, results: &mut Tally) {
        self.rows.split_off(self.leaders, old);
        let mut contenders: Vec<(&[u8], i64)> = Vec::with_capacity(old.len() + rows.len());
        contenders.extend(old.iter());
        let mut before = Vec::with_capacity(contenders.len());
        rule.rank(contenders.iter().copied(), |winner| before.push(winner));
        contenders.extend(rows);
        if !rule.append_only {
            self.rows.reserve(contenders.len(), contenders.iter().map(|(row, _)| row.len()).sum());
        }

        // Each row takes at least one row number, so those after the first so many need no order.
        let places = rule.ranks()[1] as usize;
        if rule.cut.ranking == Ranking::RowNumber && contenders.len() > 2 * places {
            contenders.select_nth_unstable_by(places, |a, b| compare(a.0, b.0));
            self.pile_up(rule, contenders.drain(places..));
        }
        consolidate(&mut contenders);
        let mut before = before.into_iter().peekable();
        self.leader_count = rule.rank(contenders.iter().copied(), |winner| {
            while let Some(beaten) = before.next_if(|old| (old.row, old.rank) < (winner.row, winner.rank)) {
                rule.push(&[], beaten, -1, results);
            }
            let stays = before.next_if(|old| (old.row, old.rank) == (winner.row, winner.rank));
            let copies = winner.copies - stays.map_or(0, |old| old.copies);
            rule.push(&[], Winner { copies, ..winner }, 1, results);
        });
        before.for_each(|beaten| rule.push(&[], beaten, -1, results));
        self.pile_up(rule, contenders.drain(self.leader_count..));
        self.leaders = self.rows.end();
        self.rows.reserve(contenders.len(), contenders.iter().map(|(row, _)| row.len()).sum());
        contenders.into_iter().for_each(|(row, copies)| self.rows.push(row, copies));
    }

    fn pile_up<'a>(&mut self, rule: &TopK, losers: impl Iterator<Item = (&'a [u8], i64)>) {
        if !rule.append_only {
            losers.for_each(|(row, copies)| self.rows.push(row, copies));
        }
    }
}
