//! The join within a recursion.
//!
//! Each change meets every change with its key that the other side has had, and is then stored, so
//! each pair meets once. A pair holds from the later of its two rounds.

use std::collections::BTreeMap;

use super::Round;
use super::limits::Budget;
use super::rounds::{History, Produced, RoundLogic};
use crate::batch::{MAX_BYTES, MAX_ROWS};
use crate::codec::Codec;
use crate::render::join::multiply;
use crate::state::Size;
use crate::state::tally::Tally;

/// How many pairs it makes before it lets its readers run.
const FUEL: usize = 8 * MAX_ROWS;

pub(super) struct Join {
    /// For a left row and then a right row.
    codec: Codec,
    key_len: usize,
    output: Vec<usize>,
    is_limited: [bool; 2],
    sides: [History; 2],
    /// The round's changes to each side, and how many of them are done.
    changes: Vec<(Tally, usize)>,
}

impl Join {
    pub(super) fn new(codec: Codec, key_len: usize, output: &[usize], is_limited: [bool; 2]) -> Self {
        Self {
            codec,
            key_len,
            output: output.to_vec(),
            is_limited,
            sides: Default::default(),
            changes: Vec::new(),
        }
    }
}

impl RoundLogic for Join {
    fn begin(&mut self, _: Round, changes: Vec<Tally>) {
        self.changes = changes.into_iter().map(|changes| (changes, 0)).collect();
    }

    fn work(&mut self, round: Round, budget: &Budget, out: &mut Produced) -> bool {
        let (mut pairs, mut made) = (BTreeMap::<Round, Tally>::new(), Size::default());
        let has_fuel = |made: Size| made.entries < FUEL && made.bytes < MAX_BYTES;
        for (side, (changes, done)) in self.changes.iter_mut().enumerate() {
            while let Some((row, diff)) = changes.get(*done).filter(|_| has_fuel(made)) {
                for (other, since, copies) in self.sides[1 - side].of(self.codec.prefix(row, self.key_len)) {
                    let pair = if side == 0 { [row, other] } else { [other, row] };
                    let Some(copies) = multiply(diff, copies) else {
                        budget.exhaust();
                        return true;
                    };
                    pairs.entry(round.max(since)).or_default().push(&pair, copies);
                    made = made + Size { entries: 1, bytes: row.len() + other.len() };
                    if !has_fuel(made) && !budget.check_bytes(made.bytes) {
                        return true;
                    }
                }
                self.sides[side].add(row, round, diff);
                *done += 1;
            }
        }
        budget.spend(made.entries);
        for (round, pairs) in pairs {
            out.entry(round)
                .or_default()
                .oks
                .extend(self.codec.batches(pairs.iter()).map(|pairs| pairs.project(&self.output)));
        }
        self.changes.retain(|_| !has_fuel(made));
        self.changes.is_empty()
    }

    fn clear(&mut self) {
        (self.sides, self.changes) = Default::default();
    }

    fn size(&self) -> Size {
        self.sides.iter().map(History::size).sum()
    }

    fn growth(&self) -> Size {
        let limited = self.sides.iter().zip(self.is_limited).filter(|(_, is_limited)| *is_limited);
        limited.map(|(side, _)| side.size()).max_by_key(|size| size.entries).unwrap_or_default()
    }
}
