//! Keeps a recursion that does not converge from hanging its pipeline, or filling its memory.
//!
//! Changes past the last round are not fed back, and are an error for as long as they do not cancel.
//! A result of too many rows is an error too. Both heal incrementally.
//!
//! But one round alone can make more than memory holds. So each worker has a [`Budget`], and one that
//! spends it drops all that follows. Every worker then forgets the recursion's state and retracts its
//! rows. It starts afresh at once, since changing a result can take more than computing it. If that
//! fails too, it tries again whenever an input changes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use tidemill_compiler::plan::{NodeId, RecursionLimits};
use tidemill_compiler::scalar::{Cause, Site};

use super::rounds::Rounds;
use crate::Step;
use crate::packed::{Packed, Update};
use crate::render::join::MAX_COPIES;
use crate::render::operator::{Emitted, Logic};
use crate::row_error::{encode_error, failure};
use crate::state::Size;

/// An operator holds a row once for each round in which it changes, and within a step both the old
/// rows and the new. So it may hold this many times the limit of rows.
const ENTRIES_PER_ROW: u64 = 2;
/// In one step a worker may visit this many times the limit of rows.
const VISITS_PER_ROW: u64 = 50;
/// The most that one operator may hold on one worker.
const MAX_BYTES: usize = 1 << 30;

/// What one worker may hold and do for one recursion.
pub(super) struct Budget {
    rows: u64,
    visits: Cell<u64>,
    is_spent: Cell<bool>,
    /// Whether the last step that ran it spent any worker's budget.
    is_abandoned: Cell<bool>,
}

impl Budget {
    pub(super) fn new(limits: RecursionLimits) -> Self {
        let (visits, is_spent, is_abandoned) = Default::default();
        Self { rows: limits.rows, visits, is_spent, is_abandoned }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.is_spent.get()
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.is_abandoned.get()
    }

    pub(super) fn exhaust(&self) {
        self.is_spent.set(true);
    }

    /// Tells whether the work may go on.
    fn require(&self, condition: bool) -> bool {
        if !condition {
            self.exhaust();
        }
        !self.is_spent()
    }

    pub(super) fn spend(&self, visits: usize) -> bool {
        self.visits.update(|spent| spent + visits as u64);
        self.require(self.visits.get() <= self.rows.saturating_mul(VISITS_PER_ROW))
    }

    pub(super) fn check_bytes(&self, bytes: usize) -> bool {
        self.require(bytes <= MAX_BYTES)
    }

    pub(super) fn check_size(&self, size: Size) -> bool {
        self.check_bytes(size.bytes)
            && self.require(size.entries as u64 <= self.rows.saturating_mul(ENTRIES_PER_ROW))
    }

    pub(super) fn check_copies(&self, copies: i64) -> bool {
        self.require(copies.unsigned_abs() <= MAX_COPIES)
    }
}

/// What workers tell each other of a recursion. Each is a row of one byte, whose diff is its amount.
#[derive(Clone, Copy)]
pub(super) enum Signal {
    /// An input has changed.
    Changed,
    /// A worker has spent its budget.
    Spent,
    /// The change in the number of rows.
    Rows,
    /// A checksum of the changes past the last round.
    Unsettled,
}

impl Signal {
    pub(super) fn of(self, amount: i64) -> Packed {
        let mut packed = Packed::default();
        self.send(amount, &mut packed);
        packed
    }

    fn send(self, amount: i64, packed: &mut Packed) {
        packed.push(Update::of_row(&[self as u8], amount));
    }
}

/// The sum of each kind of signal.
#[derive(Default)]
pub(super) struct Signals([i64; 4]);

impl Signals {
    pub(super) fn add(&mut self, packed: &Packed) {
        for (signal, amount) in packed.changes() {
            let sum = &mut self.0[usize::from(signal[0])];
            *sum = sum.wrapping_add(amount);
        }
    }

    pub(super) fn get(&self, signal: Signal) -> i64 {
        self.0[signal as usize]
    }
}

/// Sums one worker's signals until the step ends, so that only a few go to the others. It speaks in
/// the first step too, in which every recursion has to run.
pub(super) struct Census {
    pub(super) budget: Rc<Budget>,
    pub(super) signals: Signals,
}

impl Logic for Census {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        self.signals.add(&packed);
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let signals = std::mem::take(&mut self.signals);
        Signal::Changed.send(1, &mut out.errs);
        Signal::Spent.send(self.budget.is_spent().into(), &mut out.errs);
        [Signal::Rows, Signal::Unsettled]
            .into_iter()
            .for_each(|sum| sum.send(signals.get(sum), &mut out.errs));
    }

    fn size(&self) -> Size {
        Size::default()
    }
}

/// Asks for one more step before any result is shown, and has the recursion run in it.
#[derive(Clone, Default)]
pub(crate) struct Retry(Rc<Cell<bool>>);

impl Retry {
    pub(crate) fn is_wanted(&self) -> bool {
        self.0.get()
    }
}

/// Hears every worker's census, so all reach the same verdict.
pub(super) struct Judge {
    pub(super) node: NodeId,
    pub(super) site: Site,
    pub(super) limits: RecursionLimits,
    pub(super) budget: Rc<Budget>,
    pub(super) operators: Vec<Rc<RefCell<Rounds>>>,
    /// One worker gives out the error.
    pub(super) is_speaker: bool,
    /// Since the recursion last started afresh.
    pub(super) signals: Signals,
    pub(super) error: Option<Vec<u8>>,
    pub(super) retry: Retry,
    /// If so, its exits need a second step to make up for any difference from the stored result.
    pub(super) is_restored: bool,
}

impl Judge {
    fn verdict(&self) -> Option<String> {
        let RecursionLimits { rounds, rows } = self.limits;
        if self.signals.get(Signal::Spent) > 0 || i128::from(self.signals.get(Signal::Rows)) > rows.into() {
            return Some(format!("the recursion needs over {rows} rows, or more work than so many may take"));
        }
        (self.signals.get(Signal::Unsettled) != 0)
            .then(|| format!("the recursion did not converge in {rounds} rounds"))
    }
}

impl Logic for Judge {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        self.signals.add(&packed);
    }

    fn finish(&mut self, step: Step, out: &mut Emitted) {
        let encode =
            |message| encode_error(self.node, &failure(self.site, Cause::RecursionLimit, message), &[]);
        let error = self.verdict().filter(|_| self.is_speaker).map(encode);
        if error != self.error {
            self.error.iter().for_each(|error| out.errs.push(Update::of_error(error, -1)));
            error.iter().for_each(|error| out.errs.push(Update::of_error(error, 1)));
            self.error = error;
        }
        self.budget.visits.set(0);
        self.budget.is_spent.set(false);
        let was_afresh = self.budget.is_abandoned.replace(self.signals.get(Signal::Spent) > 0) || step == 0;
        self.retry
            .0
            .set((self.budget.is_abandoned() && !was_afresh) || std::mem::take(&mut self.is_restored));
        if self.budget.is_abandoned() {
            self.signals = Signals::default();
            self.operators.iter().for_each(|operator| operator.borrow_mut().clear());
        }
    }

    fn size(&self) -> Size {
        Size { entries: self.error.iter().count(), bytes: 0 }
    }
}
