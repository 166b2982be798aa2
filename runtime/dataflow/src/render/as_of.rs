//! The ASOF join.
//!
//! Both sides are kept in order of key and time, with time running away from the left row, so its
//! match is the first right row that follows it. A change to a right row can matter only to the left
//! rows between it and the right row before it. Those alone are matched again.

use tidemill_compiler::plan::{NodeId, Plan, Side, SortOrder};

use super::group::{Group, GroupFunction, ROW, Shape};
use super::operator::{Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::encoded::PAST;
use crate::packed::Packed;
use crate::route::Route;
use crate::saved::{Journal, Spread};
use crate::state::Size;
use crate::state::multiset::Multiset;
use crate::state::tally::Tally;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn as_of(
        &mut self,
        node: NodeId,
        inputs: [Stream<'scope, Batch>; 2],
        key_len: usize,
        side: Side,
    ) -> Stream<'scope, Batch> {
        let rule = AsOf::new(self.plan, node, key_len, side);
        let routed = |(input, codec)| (pack(input, codec, key_len), Route::ByKey);
        let inputs = inputs.into_iter().zip(rule.inputs()).map(routed);
        let (mut lefts, mut rights) = (Multiset::default(), Multiset::default());
        let journals = [("left", &mut lefts), ("right", &mut rights)].map(|(part, rows)| {
            self.open(node, part, Spread::ByKey, |row, copies| _ = rows.add(row, copies))
        });
        self.restored(
            node,
            inputs,
            "AsOf",
            Matcher { rule, lefts, rights, journals, pending: Default::default() },
        )
        .0
    }
}

pub(super) struct AsOf {
    codecs: [Codec; 2],
    key_len: usize,
    inclusive: bool,
    null_time: Vec<u8>,
    /// Stands for the right row where there is none.
    padding: Vec<u8>,
}

impl AsOf {
    pub(super) fn new(plan: &Plan, node: NodeId, key_len: usize, side: Side) -> Self {
        // No right row with a time follows a left row without one.
        let order = [SortOrder { descending: side.below, nulls_first: false }];
        let codecs = [0, 1].map(|side| Codec::keyed(&plan[plan[node].inputs[side]].types(), key_len, &order));
        let (null_time, padding) = (codecs[1].fields[key_len].null(), codecs[1].nulls());
        Self { codecs, key_len, inclusive: side.inclusive, null_time, padding }
    }

    fn key<'a>(&self, row: &'a [u8]) -> &'a [u8] {
        self.codecs[0].prefix(row, self.key_len)
    }

    fn has_time(&self, right: &[u8]) -> bool {
        self.codecs[1].value(right, self.key_len) != self.null_time
    }

    /// Sets `place` before or after all rows with the key and time of `row`.
    fn beside(&self, row: &[u8], after: bool, place: &mut Vec<u8>) {
        place.clear();
        place.extend_from_slice(self.codecs[0].prefix(row, self.key_len + 1));
        place.extend_from_slice(if after { PAST } else { &[] });
    }
}

impl GroupFunction for AsOf {
    fn compute(&self, groups: &[Group<'_>], results: &mut Tally) {
        let mut start = Vec::new();
        for Group { rows, others, .. } in groups {
            for (left, copies) in rows {
                self.beside(left, !self.inclusive, &mut start);
                let next = others.get(others.partition_point(|(right, _)| *right < start.as_slice()));
                let right = next.map(|(right, _)| *right).filter(|right| self.has_time(right));
                results.push(&[ROW, left, right.unwrap_or(&self.padding)], *copies);
            }
        }
    }

    fn inputs(&self) -> Vec<Codec> {
        self.codecs.to_vec()
    }

    fn shape(&self) -> Shape {
        Shape { codec: self.codecs[0].followed_by(self.codecs[1].fields.clone()), key_len: self.key_len }
    }
}

struct Matcher {
    rule: AsOf,
    lefts: Multiset,
    rights: Multiset,
    journals: [Journal; 2],
    pending: [Tally; 2],
}

impl Matcher {
    fn pair<'a>(&self, lefts: impl Iterator<Item = (&'a [u8], i64)>, results: &mut Tally) {
        let mut start = Vec::new();
        for (left, diff) in lefts {
            self.rule.beside(left, !self.rule.inclusive, &mut start);
            let next = self.rights.entries_from(&start).find(|(_, copies)| *copies > 0);
            let right = next.map(|(right, _)| right).filter(|right| right.starts_with(self.rule.key(left)));
            results.push(&[left, right.unwrap_or(&self.rule.padding)], diff);
        }
    }

    /// The left rows, each once, whose match may differ after `changes`, which are in order.
    fn affected_by(&self, changes: &[(&[u8], i64)]) -> Tally {
        let (mut affected, mut start, mut end) = (Tally::default(), Vec::new(), Vec::new());
        for (right, _) in changes {
            let key = self.rule.key(right);
            match self.rights.select(self.rights.rank(right) - 1) {
                Some((previous, _)) if previous.starts_with(key) => {
                    self.rule.beside(previous, self.rule.inclusive, &mut start);
                }
                _ => key.clone_into(&mut start),
            }
            if start < end {
                start.clone_from(&end);
            }
            self.rule.beside(right, self.rule.inclusive, &mut end);
            affected.extend(self.lefts.between(&start, &end));
        }
        affected
    }
}

impl Logic for Matcher {
    fn absorb(&mut self, input: usize, packed: Packed, _: &mut Emitted) {
        self.pending[input].extend(packed.changes().filter(|(row, _)| input == 0 || self.rule.has_time(row)));
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let pending = std::mem::take(&mut self.pending);
        let [left_changes, right_changes] = pending.each_ref().map(Tally::net);
        for (journal, changes) in self.journals.iter().zip([&left_changes, &right_changes]) {
            journal.extend(changes.iter().copied(), |row| self.rule.key(row).len());
        }
        let (affected, mut results) = (self.affected_by(&right_changes), Tally::default());
        self.pair(affected.iter(), &mut results);
        results.negate();
        for (right, diff) in right_changes {
            self.rights.add(right, diff);
        }
        self.pair(affected.iter().chain(left_changes.iter().copied()), &mut results);
        for (left, diff) in left_changes {
            self.lefts.add(left, diff);
        }
        out.oks.extend(self.rule.shape().codec.batches(results.net().into_iter()));
    }

    fn recite(&self, out: &mut Emitted) {
        let mut results = Tally::default();
        self.pair(self.lefts.entries_from(&[]), &mut results);
        out.oks.extend(self.rule.shape().codec.batches(results.iter()));
    }

    fn size(&self) -> Size {
        self.lefts.size() + self.rights.size() + self.pending.iter().map(Tally::size).sum()
    }
}
