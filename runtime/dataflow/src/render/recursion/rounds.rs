//! The plumbing of an operator that keeps state within a recursion, and the form of that state.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::order::Product;

use super::limits::Budget;
use super::{LoopTime, Round};
use crate::batch::Batch;
use crate::packed::Packed;
use crate::render::operator::{Emitted, Meter};
use crate::render::{Rendered, Stream};
use crate::route::Route;
use crate::state::Size;
use crate::state::key_table::Counts;
use crate::state::multiset::Multiset;
use crate::state::tally::Tally;

/// Changes by row and round, summed over all steps so far.
#[derive(Default)]
pub(super) struct History {
    entries: Multiset,
    entry: Vec<u8>,
}

impl History {
    pub(super) fn add(&mut self, row: &[u8], round: Round, diff: i64) {
        row.clone_into(&mut self.entry);
        self.entry.extend_from_slice(&round.to_be_bytes());
        self.entries.add(&self.entry, diff);
    }

    /// The changes to the rows that start with `key`, in order of row.
    pub(super) fn of<'a>(&'a self, key: &[u8]) -> impl Iterator<Item = (&'a [u8], Round, i64)> {
        self.entries.with_prefix(key).filter_map(|(entry, diff)| {
            let (row, round) = entry.split_last_chunk()?;
            Some((row, Round::from_be_bytes(*round), diff))
        })
    }

    pub(super) fn size(&self) -> Size {
        self.entries.size()
    }
}

/// What an operator gives out, for the current round or later ones.
pub(super) type Produced = BTreeMap<Round, Emitted>;

pub(super) trait RoundLogic: 'static {
    /// Takes all that a round has brought to each input, summed and in order.
    fn begin(&mut self, round: Round, changes: Vec<Tally>);

    /// Does some of the round's work, and tells whether that was the last.
    fn work(&mut self, round: Round, budget: &Budget, out: &mut Produced) -> bool;

    /// The next round in which it has work, even if that brings no input.
    fn next_round(&self) -> Option<Round> {
        None
    }

    /// Forgets all rows.
    fn clear(&mut self);

    fn size(&self) -> Size;

    /// The part of [`Self::size`] that the recursion's limits apply to.
    fn growth(&self) -> Size;
}

pub(super) struct Rounds {
    logic: Box<dyn RoundLogic>,
    inputs: usize,
    /// What each input has been sent for rounds that have not begun.
    pending: BTreeMap<Round, Vec<Counts>>,
    pending_size: Size,
    /// Whether each input changes from round to round. Those from outside have no limit.
    is_limited: Vec<bool>,
    begun: Option<Round>,
}

impl Rounds {
    pub(super) fn clear(&mut self) {
        self.logic.clear();
        (self.pending, self.pending_size, self.begun) = Default::default();
    }

    fn absorb(&mut self, round: Round, input: usize, packed: &Packed, budget: &Budget) {
        let fresh = || std::iter::repeat_with(Counts::default).take(self.inputs).collect();
        let counts = &mut self.pending.entry(round).or_insert_with(fresh)[input];
        let before = counts.size();
        for (row, diff) in packed.changes() {
            if !budget.check_copies(counts.add(row, diff) + diff) {
                break;
            }
        }
        if self.is_limited[input] {
            self.pending_size = self.pending_size + counts.size() - before;
            budget.check_size(self.pending_size);
        }
    }

    fn next_round(&self) -> Option<Round> {
        [self.begun, self.pending.keys().next().copied(), self.logic.next_round()].into_iter().flatten().min()
    }

    /// Tells whether the round is over.
    fn work(&mut self, round: Round, budget: &Budget, out: &mut Produced) -> bool {
        if self.begun.replace(round).is_none() {
            let changes = self.pending.remove(&round).unwrap_or_default();
            let limited = changes.iter().zip(&self.is_limited).filter(|(_, is_limited)| **is_limited);
            self.pending_size = self.pending_size - limited.map(|(counts, _)| counts.size()).sum();
            let sorted = |counts: Counts| {
                let mut changes: Vec<(&[u8], i64)> = counts.iter().collect();
                changes.sort_unstable();
                changes.into_iter().collect()
            };
            self.logic.begin(round, changes.into_iter().map(sorted).collect());
        }
        let is_over = self.logic.work(round, budget, out);
        budget.check_size(self.logic.growth());
        self.begun.take_if(|_| is_over).is_some()
    }
}

impl Meter for RefCell<Rounds> {
    fn bytes(&self) -> usize {
        self.borrow().logic.size().bytes + self.borrow().pending_size.bytes
    }

    fn entries(&self) -> usize {
        self.borrow().logic.size().entries + self.borrow().pending_size.entries
    }
}

/// An input of an operator, and whether it is computed within the recursion.
pub(super) type Input<'scope> = (Stream<'scope, Packed, LoopTime>, bool);

/// Sends each row to the worker that owns its key, and runs `logic` there on one round after another.
pub(super) fn drive<'scope>(
    inputs: Vec<Input<'scope>>,
    name: &str,
    logic: Box<dyn RoundLogic>,
    budget: Rc<Budget>,
) -> (Rendered<'scope, LoopTime>, Rc<RefCell<Rounds>>) {
    let (scope, is_limited) =
        (inputs[0].0.scope(), inputs.iter().map(|(_, is_limited)| *is_limited).collect());
    let (pending, pending_size) = Default::default();
    let rounds = Rounds { logic, inputs: inputs.len(), pending, pending_size, is_limited, begun: None };
    let shared = Rc::new(RefCell::new(rounds));
    let mut builder = OperatorBuilder::new(name.to_owned(), scope);
    let (activator, rounds) = (scope.activator_for(builder.operator_info().address), Rc::clone(&shared));
    let mut inputs: Vec<_> =
        inputs.into_iter().map(|(input, _)| builder.new_input(input, Route::ByKey.pact())).collect();
    let ((oks_output, oks), (errs_output, errs)) = (builder.new_output(), builder.new_output());
    let mut oks_output = OutputBuilder::<_, CapacityContainerBuilder<Batch>>::from(oks_output);
    let mut errs_output = OutputBuilder::<_, CapacityContainerBuilder<Packed>>::from(errs_output);
    // For each output, the earliest round in which there is work.
    let mut held: Option<[Capability<LoopTime>; 2]> = None;
    builder.build(|_| {
        move |frontiers| {
            let mut rounds = rounds.borrow_mut();
            for (port, input) in inputs.iter_mut().enumerate() {
                input.for_each(|capability, packed| {
                    let Some(time) = capability.stamp().iter().min().filter(|_| !budget.is_spent()) else {
                        return;
                    };
                    if held.as_ref().is_none_or(|held| time < held[0].time()) {
                        held = Some([0, 1].map(|port| capability.delayed(time, port)));
                    }
                    rounds.absorb(time.inner, port, &std::mem::take(packed), &budget);
                });
            }
            while let Some(capabilities) = &mut held {
                let Some(round) = rounds.next_round().filter(|_| !budget.is_spent()) else {
                    return held = None;
                };
                let step = capabilities[0].time().outer;
                let (time, mut produced) = (Product::new(step, round), Produced::new());
                capabilities.iter_mut().for_each(|capability| capability.downgrade(&time));
                if frontiers.iter().any(|frontier| frontier.less_equal(&time)) {
                    return;
                }
                let is_over = rounds.work(round, &budget, &mut produced);
                for (round, mut emitted) in produced {
                    let [for_oks, for_errs] =
                        capabilities.each_ref().map(|held| held.delayed(&Product::new(step, round)));
                    oks_output.activate().session(&for_oks).give_containers(emitted.oks.iter_mut());
                    errs_output.activate().session(&for_errs).give_container(&mut emitted.errs);
                }
                if !is_over {
                    return activator.activate();
                }
            }
        }
    });
    ((oks, Some(errs)), shared)
}
