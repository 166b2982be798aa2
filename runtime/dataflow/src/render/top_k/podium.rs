//! A key that has only gained rows. Its few leaders are in order, and its losers in a pile.

use tidemill_compiler::plan::Ranking;

use super::rule::{TopK, Winner};
use crate::bytes::{compare, starts_with};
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

    pub(super) fn losers(&self) -> usize {
        self.rows.len() - self.leader_count
    }

    pub(super) fn without_settled_losers(
        self,
        rule: &TopK,
        is_settled: &dyn Fn(&[u8]) -> bool,
        dropped: impl Fn(&[u8], i64),
    ) -> Self {
        let (mut settled, mut kept): (Vec<_>, Vec<_>) = (Vec::with_capacity(self.losers()), Vec::new());
        for loser in self.rows.iter().take(self.losers()) {
            if is_settled(loser.0) { settled.push(loser) } else { kept.push(loser) }
        }
        let mut hopeful = 0;
        if !self.leaders().all(|(row, _)| is_settled(row)) {
            consolidate(&mut settled);
            let ahead: Vec<_> = self.leaders().filter(|(row, _)| is_settled(row)).collect();
            hopeful = rule.rank(ahead.iter().chain(&settled).copied(), |_| {}) - ahead.len();
        }
        if hopeful == settled.len() {
            return self;
        }
        settled[hopeful..].iter().for_each(|(row, copies)| dropped(row, *copies));
        kept.extend(&settled[..hopeful]);
        let mut rows = Pile::default();
        let bytes = kept.iter().copied().chain(self.leaders()).map(|(row, _)| row.len()).sum();
        rows.reserve(kept.len() + self.leader_count, bytes);
        kept.into_iter().for_each(|(row, copies)| rows.push(row, copies));
        let leaders = rows.end();
        self.leaders().for_each(|(row, copies)| rows.push(row, copies));
        Self { rows, leaders, leader_count: self.leader_count }
    }

    /// In order.
    pub(super) fn leaders(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.rows.after(self.leaders)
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

        // Each row takes at least one place, so those after the first so many need no order.
        let (places, ranking) = (rule.ranks()[1] as usize, rule.cut.ranking);
        if ranking != Ranking::DenseRank && places > 0 && contenders.len() > 2 * places {
            let (_, (last, _), _) = contenders.select_nth_unstable_by(places - 1, |a, b| compare(a.0, b.0));
            let tie = (ranking == Ranking::Rank).then(|| rule.tie(last));
            let loses = |(row, _): &mut (&[u8], i64)| tie.is_none_or(|tie| !starts_with(row, tie));
            self.pile_up(rule, contenders.extract_if(places.., loses));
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
        losers.filter(|_| !rule.append_only).for_each(|(row, copies)| self.rows.push(row, copies));
    }
}
