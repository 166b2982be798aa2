//! Aggregates, top-k, windows, ASOF joins and DISTINCT within a recursion.
//!
//! A group's rows in a round are the sum of its changes up to that round, and so are its results. When
//! a group changes, it is computed anew and the difference is sent. That may leave its results wrong
//! for a later round in which earlier steps changed it, so it is computed again in each of those.

use std::collections::BTreeMap;

use super::Round;
use super::limits::Budget;
use super::rounds::{History, Produced, RoundLogic};
use crate::codec::Codec;
use crate::render::group::{ERROR, Group, GroupFunction, ROW, Shape, Sorted, compute_all};
use crate::state::Size;
use crate::state::tally::Tally;

/// One copy of each row.
pub(super) struct Distinct(pub(super) Codec);

impl GroupFunction for Distinct {
    fn compute(&self, groups: &[Group<'_>], results: &mut Tally) {
        groups.iter().flat_map(|group| &group.rows).for_each(|(row, _)| results.push(&[ROW, row], 1));
    }

    fn inputs(&self) -> Vec<Codec> {
        vec![self.0.clone()]
    }

    fn shape(&self) -> Shape {
        Shape { codec: self.0.clone(), key_len: self.0.fields.len() }
    }
}

pub(super) struct Reduce {
    function: Box<dyn GroupFunction>,
    shape: Shape,
    is_limited: Vec<bool>,
    inputs: [History; 2],
    results: History,
    /// The keys to compute in each round.
    due: BTreeMap<Round, Tally>,
}

impl Reduce {
    pub(super) fn new(function: Box<dyn GroupFunction>, is_limited: Vec<bool>) -> Self {
        let (inputs, results, due) = Default::default();
        Self { shape: function.shape(), function, is_limited, inputs, results, due }
    }
}

/// Reads one group's histories as they stand in one round.
struct Reader {
    round: Round,
    /// The next round in which any of them has a change.
    next: Option<Round>,
    read: usize,
}

impl Reader {
    fn sum<'a>(&mut self, history: &'a History, key: &[u8]) -> Vec<(&'a [u8], i64)> {
        let mut rows: Vec<(&[u8], i64)> = Vec::new();
        for (row, round, diff) in history.of(key) {
            self.read += 1;
            match rows.last_mut() {
                _ if round > self.round => self.next = Some(self.next.map_or(round, |next| next.min(round))),
                Some((last, copies)) if *last == row => *copies += diff,
                _ => rows.push((row, diff)),
            }
        }
        rows
    }

    fn rows<'a>(&mut self, history: &'a History, key: &[u8]) -> Sorted<'a> {
        let mut rows = self.sum(history, key);
        rows.retain(|(_, copies)| *copies > 0);
        rows
    }
}

impl RoundLogic for Reduce {
    fn begin(&mut self, round: Round, changes: Vec<Tally>) {
        let due = self.due.entry(round).or_default();
        // An aggregate with no key has a row even if it has never had input.
        due.push(&[], i64::from(self.shape.key_len == 0));
        for (history, changes) in self.inputs.iter_mut().zip(&changes) {
            for (row, diff) in changes.iter() {
                history.add(row, round, diff);
                due.push(&[self.shape.key(row)], 1);
            }
        }
    }

    fn work(&mut self, round: Round, budget: &Budget, out: &mut Produced) -> bool {
        let keys = self.due.remove(&round).unwrap_or_default();
        let (mut changes, mut old, mut prefix) = (Tally::default(), Tally::default(), Vec::new());
        let groups = keys.net().into_iter().map(|(key, _)| {
            let mut reader = Reader { round, next: None, read: 0 };
            let [rows, others] = self.inputs.each_ref().map(|history| reader.rows(history, key));
            for kind in [ROW, ERROR] {
                kind.clone_into(&mut prefix);
                prefix.extend_from_slice(key);
                old.extend(reader.sum(&self.results, &prefix));
            }
            if let Some(next) = reader.next {
                self.due.entry(next).or_default().push(&[key], 1);
            }
            budget.spend(reader.read);
            Group { key, rows, others }
        });
        compute_all(self.function.as_ref(), groups, &mut changes);
        changes.extend(old.iter().map(|(result, copies)| (result, -copies)));
        let changes = changes.net();
        changes.iter().for_each(|(result, diff)| self.results.add(result, round, *diff));
        self.shape.emit(changes, out.entry(round).or_default());
        true
    }

    fn next_round(&self) -> Option<Round> {
        self.due.keys().next().copied()
    }

    fn clear(&mut self) {
        (self.inputs, self.results, self.due) = Default::default();
    }

    fn size(&self) -> Size {
        self.inputs.iter().map(History::size).sum::<Size>() + self.results.size()
    }

    fn growth(&self) -> Size {
        let limited = self.inputs.iter().zip(&self.is_limited).filter(|(_, is_limited)| **is_limited);
        // A row may be derived anew in many rounds, so the entries of an input say little of its rows.
        self.results.size() + Size { entries: 0, bytes: limited.map(|(input, _)| input.size().bytes).sum() }
    }
}

/// Sums each round's changes, so that those which cancel do not go round for ever.
pub(super) struct Consolidate {
    codec: Codec,
    changes: Vec<Tally>,
    /// The rows that have passed, counting copies, and their bytes, not counting them.
    rows: i64,
    bytes: i64,
}

impl Consolidate {
    pub(super) fn new(codec: Codec) -> Self {
        Self { codec, changes: Vec::new(), rows: 0, bytes: 0 }
    }
}

impl RoundLogic for Consolidate {
    fn begin(&mut self, _: Round, changes: Vec<Tally>) {
        self.changes = changes;
    }

    fn work(&mut self, round: Round, budget: &Budget, out: &mut Produced) -> bool {
        for changes in std::mem::take(&mut self.changes) {
            for (row, diff) in changes.iter() {
                self.rows = self.rows.saturating_add(diff);
                self.bytes += row.len() as i64 * diff.signum();
            }
            budget.spend(changes.size().entries);
            out.entry(round).or_default().oks.extend(self.codec.batches(changes.iter()));
        }
        true
    }

    fn clear(&mut self) {
        (self.changes, self.rows, self.bytes) = Default::default();
    }

    fn size(&self) -> Size {
        Size::default()
    }

    fn growth(&self) -> Size {
        Size { entries: self.rows.max(0) as usize, bytes: self.bytes.max(0) as usize }
    }
}
