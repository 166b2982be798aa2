//! One worker thread. Between steps it blocks on its channel, so an idle pipeline uses no CPU.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender};
use std::time::{Duration, Instant};

use tidemill_compiler::plan::Plan;
use timely::WorkerConfig;
use timely::communication::Allocator;
use timely::worker::Worker;

use crate::Step;
use crate::batch::{Arrival, Batch};
use crate::engine::{EngineError, Interrupt};
use crate::render::{Handles, Kept, Late, render};
use crate::snapshot::Contents;

/// How long a worker that waits for its peers may take to notice an interrupt.
const PARK: Duration = Duration::from_millis(100);

/// Expressions are evaluated by recursion, as deep as the compiler lets them be.
const STACK_BYTES: usize = 32 << 20;

pub(crate) enum Order {
    Step(Share),
    CountEntries(SyncSender<usize>),
}

/// One worker's share of a step.
pub(crate) struct Share {
    pub(crate) arrivals: Vec<(usize, Arrival)>,
    pub(crate) watched: Vec<usize>,
    pub(crate) now: i64,
}

pub(crate) struct Report {
    pub(crate) changes: Vec<(usize, Vec<Batch>)>,
    pub(crate) contents: Vec<(usize, Contents)>,
    pub(crate) ignored: u64,
    pub(crate) late: Late,
    pub(crate) state_bytes: usize,
}

pub(crate) struct Assignment {
    pub(crate) plan: Arc<Plan>,
    pub(crate) interrupt: Interrupt,
    pub(crate) memory_limit: Option<usize>,
    pub(crate) orders: Receiver<Order>,
    pub(crate) reports: SyncSender<Report>,
}

impl Assignment {
    pub(crate) fn run(self, allocator: Allocator) {
        // Without a timer, timely spins while it waits for other workers.
        let serve = || self.serve(Worker::new(WorkerConfig::default(), allocator, Some(Instant::now())));
        let served = stacker::grow(STACK_BYTES, || catch_unwind(AssertUnwindSafe(serve)));
        let outcome = served.unwrap_or_else(|panic| {
            let text =
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(EngineError::Internal(text.unwrap_or("it panicked").to_owned()))
        });
        if let Err(error) = outcome {
            self.interrupt.raise(error);
        }
    }

    fn serve(&self, mut worker: Worker) -> Result<(), EngineError> {
        let mut handles = worker.dataflow(|scope| render(scope, &self.plan, &self.interrupt));
        let mut step = 0;
        for order in &self.orders {
            match order {
                Order::Step(share) => {
                    for (place, outlet) in &handles.outputs {
                        outlet.changes.replace(share.watched.contains(place).then(Vec::new));
                    }
                    let mut arrivals = Some(share.arrivals);
                    // All workers agree on whether a recursion wants another step.
                    while arrivals.is_some() || handles.retries.iter().any(|retry| retry.is_wanted()) {
                        begin(&mut handles, step, arrivals.take().unwrap_or_default(), share.now);
                        self.complete(&mut worker, &handles, step)?;
                        step += 1;
                    }
                    let _ = self.reports.send(report(&handles));
                }
                Order::CountEntries(reply) => {
                    let _ = reply.send(handles.meters.iter().map(|meter| meter.entries()).sum());
                }
            }
        }
        Ok(())
    }

    fn complete(&self, worker: &mut Worker, handles: &Handles, step: Step) -> Result<(), EngineError> {
        while handles.probe.less_equal(&step) {
            worker.step_or_park(Some(PARK));
            self.interrupt.check()?;
            if let Some(limit) = self.memory_limit.filter(|limit| state_bytes(handles) > *limit) {
                return Err(EngineError::MemoryLimit(limit));
            }
        }
        Ok(())
    }
}

fn begin(handles: &mut Handles, step: Step, arrivals: Vec<(usize, Arrival)>, now: i64) {
    handles.lines.values().for_each(|line| line.begin_step());
    for (relation, mut arrival) in arrivals {
        if let Some(inlet) = handles.tables.get_mut(&relation) {
            inlet.send_batch(&mut arrival);
        }
    }
    handles.tables.values_mut().for_each(|inlet| inlet.advance_to(step + 1));
    handles.sources.iter_mut().for_each(|source| source.advance(step, now));
}

fn state_bytes(handles: &Handles) -> usize {
    handles.meters.iter().map(|meter| meter.bytes()).sum()
}

fn report(handles: &Handles) -> Report {
    let shards = |kept: &Option<Kept>| kept.iter().map(|kept| kept.index.borrow().shard().clone()).collect();
    let mut report = Report {
        changes: Vec::new(),
        contents: Vec::new(),
        ignored: handles.ignored.take(),
        late: handles.late.take(),
        state_bytes: state_bytes(handles),
    };
    for (place, outlet) in &handles.outputs {
        report.changes.extend(outlet.changes.take().map(|changes| (*place, changes)));
        let layout = outlet.rows.as_ref().map(|kept| Arc::clone(&kept.layout)).unwrap_or_default();
        report
            .contents
            .push((*place, Contents { layout, rows: shards(&outlet.rows), errors: shards(&outlet.errors) }));
    }
    report
}
