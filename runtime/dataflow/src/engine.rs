//! The handle by which one thread drives all workers, a step at a time.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use arrow::error::ArrowError;
use parking_lot::Mutex;
use tidemill_compiler::plan::{NodeId, Plan};
use timely::CommunicationConfig;
use timely::communication::WorkerGuards;

use crate::batch::{Arrival, Batch, Changes};
use crate::snapshot::{Contents, Snapshot};
use crate::worker::{Assignment, Order, Report, Share};

/// Why the dataflow cannot go on. No row of a user's causes one: those are errors of views.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EngineError {
    #[error("a worker failed: {0}")]
    Internal(String),
    #[error("a row has over 2^48 copies")]
    TooManyCopies,
    #[error("it needs over {} MiB of memory", .0 >> 20)]
    MemoryLimit(usize),
    #[error("it was cancelled")]
    Cancelled,
}

/// Ends a dataflow from any thread, even in the middle of a step. The first reason given stands.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<OnceLock<EngineError>>);

impl Interrupt {
    pub fn raise(&self, reason: EngineError) {
        let _ = self.0.set(reason);
    }

    /// Arrow fails only at a limit of its own, or through a bug of ours.
    pub(crate) fn unless_failed<T>(&self, outcome: Result<T, ArrowError>) -> Option<T> {
        outcome.map_err(|error| self.raise(EngineError::Internal(error.to_string()))).ok()
    }

    pub(crate) fn check(&self) -> Result<(), EngineError> {
        self.0.get().cloned().map_or(Ok(()), Err)
    }
}

pub struct StepReport {
    /// The changes to each watched output. They are not consolidated: a row may come and go again.
    pub changes: BTreeMap<usize, Vec<Batch>>,
    pub snapshot: Snapshot,
    /// Deletes and updates of rows that their table lacked.
    pub ignored: u64,
    /// Changes that were dropped for being behind a waterline.
    pub late_count: u64,
    /// Some of them: at most a hundred from each worker.
    pub late: Vec<LateRows>,
    pub state_bytes: usize,
}

pub struct LateRows {
    pub relation: usize,
    /// The operator that dropped them, whose fields are theirs.
    pub node: NodeId,
    pub rows: Batch,
}

pub struct Engine {
    plan: Arc<Plan>,
    orders: Vec<SyncSender<Order>>,
    reports: Vec<Receiver<Report>>,
    /// Joins the workers when dropped. They end once `orders`, which is dropped first, has gone.
    _threads: WorkerGuards<()>,
    interrupt: Interrupt,
    /// Spreads arrivals over the workers, and keeps their order.
    sequence: u64,
    now: Option<i64>,
}

impl Engine {
    /// Constants, and aggregates over no rows, appear with the first step.
    pub fn start(plan: Plan, workers: usize, interrupt: Interrupt) -> Result<Self, EngineError> {
        Self::start_within(plan, workers, interrupt, None)
    }

    /// A worker whose state passes `memory_limit` ends the dataflow.
    pub(crate) fn start_within(
        plan: Plan,
        workers: usize,
        interrupt: Interrupt,
        memory_limit: Option<usize>,
    ) -> Result<Self, EngineError> {
        let communication =
            if workers > 1 { CommunicationConfig::Process(workers) } else { CommunicationConfig::Thread };
        let (plan, mut orders, mut reports, mut assignments) =
            (Arc::new(plan), Vec::new(), Vec::new(), BTreeMap::new());
        for index in 0..workers.max(1) {
            let ((send_order, take_order), (send_report, take_report)) = (sync_channel(1), sync_channel(1));
            let (plan, interrupt) = (Arc::clone(&plan), interrupt.clone());
            assignments.insert(
                index,
                Assignment { plan, interrupt, memory_limit, orders: take_order, reports: send_report },
            );
            orders.push(send_order);
            reports.push(take_report);
        }
        let assignments = Mutex::new(assignments);
        let threads = timely::communication::initialize(communication, move |allocator| {
            let assignment = assignments.lock().remove(&allocator.index());
            if let Some(assignment) = assignment {
                assignment.run(allocator);
            }
        });
        Ok(Self {
            plan,
            orders,
            reports,
            _threads: threads.map_err(EngineError::Internal)?,
            interrupt,
            sequence: 0,
            now: None,
        })
    }

    /// Sets NOW() for the steps to come, in microseconds since 1970. It never goes back. If it is not
    /// set before the first step, it starts at the system's time.
    pub fn set_now(&mut self, micros: i64) {
        self.now = self.now.max(Some(micros));
    }

    /// How many different rows all operators hold. It reads every one of them.
    pub fn state_entries(&self) -> Result<usize, EngineError> {
        let (send, counts) = sync_channel(self.orders.len());
        for worker in &self.orders {
            let _ = worker.send(Order::CountEntries(send.clone()));
        }
        drop(send);
        let entries = counts.iter().sum();
        self.interrupt.check().map(|()| entries)
    }

    /// Applies the changes to each relation's table, in their order, as one step.
    pub fn step(
        &mut self,
        changes: impl IntoIterator<Item = (usize, Changes)>,
        watched: &[usize],
    ) -> Result<StepReport, EngineError> {
        let mut shares = vec![Vec::new(); self.orders.len()];
        for (relation, changes) in changes {
            self.sequence += 1;
            shares[self.sequence as usize % self.orders.len()]
                .push((relation, Arrival { sequence: self.sequence, changes }));
        }
        let system_time = || SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as i64;
        let now = *self.now.get_or_insert_with(system_time);
        for (worker, arrivals) in self.orders.iter().zip(shares) {
            // A worker that has gone is noticed below.
            let _ = worker.send(Order::Step(Share { arrivals, watched: watched.to_vec(), now }));
        }
        let reports: Result<Vec<Report>, _> = self.reports.iter().map(Receiver::recv).collect();
        self.interrupt.check()?;
        let reports = reports.map_err(|_| EngineError::Internal("it stopped without a reason".into()))?;
        Ok(self.combine(reports, now))
    }

    fn combine(&self, reports: Vec<Report>, now: i64) -> StepReport {
        let (mut changes, mut outputs) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Contents>::new());
        let (mut ignored, mut late_count, mut late, mut state_bytes) = (0, 0, Vec::new(), 0);
        for report in reports {
            ignored += report.ignored;
            late_count += report.late.count;
            late.extend(report.late.sample);
            state_bytes += report.state_bytes;
            for (output, batches) in report.changes {
                changes.entry(output).or_default().extend(batches);
            }
            for (output, Contents { layout, rows, errors }) in report.contents {
                let all = outputs.entry(output).or_default();
                all.layout = layout;
                all.rows.extend(rows);
                all.errors.extend(errors);
            }
        }
        let (plan, outputs) = (Arc::clone(&self.plan), Arc::new(outputs));
        let snapshot = Snapshot { plan, outputs, now, error_view: Vec::new() };
        StepReport { changes, snapshot, ignored, late_count, late, state_bytes }
    }
}
