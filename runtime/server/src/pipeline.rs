//! What the threads and requests of a running pipeline share.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tidemill_api::runtime::{RunState, RuntimeStatus};
use tidemill_api::{ErrorBody, ErrorCode};
use tidemill_compiler::{Program, Query};
use tidemill_dataflow::{Engine, EngineError, Interrupt, Snapshot};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::check::Runnable;
use crate::error_view::LateLog;
use crate::feeds::Feeds;
use crate::inputs::{Endpoint, run_connector};
use crate::queue::Queue;
use crate::step_loop::StepLoop;

pub struct Pipeline {
    pub(crate) program: Program,
    pub(crate) reads_clock: bool,
    pub(crate) workers: usize,
    /// Tells this run of the pipeline from others.
    pub(crate) incarnation: uuid::Uuid,
    pub(crate) started: (Instant, chrono::DateTime<chrono::Utc>),
    pub(crate) queue: Queue,
    pub(crate) endpoints: Vec<Arc<Endpoint>>,
    pub(crate) feeds: Feeds,
    pub(crate) published: watch::Sender<Published>,
    states: watch::Sender<States>,
    interrupt: Interrupt,
    pub(crate) stopping: CancellationToken,
    failure: OnceLock<ErrorBody>,
}

/// The outcome of the latest step.
#[derive(Clone)]
pub(crate) struct Published {
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) steps: u64,
    pub(crate) ignored_records: u64,
    pub(crate) late_records: u64,
    pub(crate) late: LateLog,
    pub(crate) state_bytes: usize,
    pub(crate) busy: Duration,
}

#[derive(Clone, Copy)]
struct States {
    current: RunState,
    assigned: RunState,
}

impl Pipeline {
    /// Relative paths of connectors start at `folder`. It must be called within a Tokio runtime.
    pub fn start(runnable: Runnable, state: RunState, folder: &Path) -> Result<Arc<Self>, ErrorBody> {
        let Runnable { program, connectors, deployment: tidemill_api::Deployment { workers, .. } } = runnable;
        let (mut inputs, mut endpoints) = (Vec::new(), Vec::new());
        for connector in connectors {
            let input =
                connector.open(&program.relations[connector.relation], folder, None).map_err(|error| {
                    ErrorBody::explained(
                        ErrorCode::InputTransportError,
                        format!("connector {}: {error}", connector.name),
                    )
                })?;
            let endpoint = Arc::new(Endpoint::new(connector.name, connector.relation, true));
            inputs.push((Arc::clone(&endpoint), input));
            endpoints.push(endpoint);
        }
        let tables = program.relations.iter().enumerate().filter(|(_, relation)| relation.is_table());
        for (place, table) in tables.filter(|(place, _)| program.error_view() != Some(*place)) {
            endpoints.push(Arc::new(Endpoint::new(format!("{}.api-ingress", table.name), place, false)));
        }

        let cpus = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let (workers, interrupt) = (workers.map_or(cpus, |workers| workers as usize), Interrupt::default());
        let mut engine =
            Engine::start(program.plan.clone(), workers, interrupt.clone()).map_err(worker_failure)?;
        let first = engine.step([], &[]).map_err(worker_failure)?;
        let snapshot = Arc::new(first.snapshot);
        let published = Published {
            snapshot,
            steps: 1,
            ignored_records: 0,
            late_records: 0,
            late: LateLog::default(),
            state_bytes: first.state_bytes,
            busy: Duration::ZERO,
        };
        let (queue, reader) = Queue::new();
        let pipeline = Arc::new(Self {
            reads_clock: program.plan.reads_clock(),
            program,
            workers,
            incarnation: uuid::Uuid::new_v4(),
            started: (Instant::now(), chrono::Utc::now()),
            queue,
            endpoints,
            feeds: Feeds::default(),
            published: watch::Sender::new(published),
            states: watch::Sender::new(States { current: state, assigned: state }),
            interrupt,
            stopping: CancellationToken::new(),
            failure: OnceLock::new(),
        });
        let steps = StepLoop::new(&pipeline, engine).map_err(worker_failure)?;
        pipeline.spawn("steps", async move |pipeline| steps.run(pipeline, reader).await)?;
        for (endpoint, input) in inputs {
            pipeline
                .spawn("connector", async move |pipeline| run_connector(pipeline, &endpoint, input).await)?;
        }
        Ok(pipeline)
    }

    /// Runs work that blocks between its waits on a thread of its own, until the pipeline stops.
    fn spawn(
        self: &Arc<Self>,
        name: &'static str,
        work: impl AsyncFnOnce(&Self) + Send + 'static,
    ) -> Result<(), ErrorBody> {
        let (pipeline, runtime) = (Arc::clone(self), Handle::current());
        let run = move || {
            let work = || runtime.block_on(pipeline.stopping.run_until_cancelled(work(&pipeline)));
            if std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).is_err() {
                pipeline.fail(EngineError::Internal(format!("the {name} thread panicked")));
            }
        };
        let spawned = std::thread::Builder::new().name(name.into()).spawn(run);
        spawned.map(drop).map_err(|error| {
            ErrorBody::explained(ErrorCode::SystemError, format!("cannot start a thread: {error}"))
        })
    }

    pub fn stop(&self) {
        self.stopping.cancel();
        self.interrupt.raise(EngineError::Cancelled);
    }

    pub(crate) fn fail(&self, error: EngineError) {
        if !self.stopping.is_cancelled() {
            let _ = self.failure.set(worker_failure(error));
        }
        self.stop();
    }

    /// Resolves when it has been stopped, or has failed.
    pub async fn stopped(&self) -> Result<(), ErrorBody> {
        self.stopping.cancelled().await;
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// The answer to a request that the pipeline's end has cut short.
    pub(crate) fn terminating(&self) -> ErrorBody {
        self.failure
            .get()
            .cloned()
            .unwrap_or_else(|| ErrorBody::new(ErrorCode::Terminating, "The pipeline is stopping."))
    }

    /// Resolves when every connector has reached the end of its input, and all of it is in the views.
    pub async fn completed(&self) -> Result<(), ErrorBody> {
        let mut published = self.published.subscribe();
        while !self.stats().global_metrics.pipeline_complete {
            if self.stopping.run_until_cancelled(published.changed()).await.is_none() {
                return Err(self.terminating());
            }
        }
        Ok(())
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        Arc::clone(&self.published.borrow().snapshot)
    }

    /// The latest snapshot, with the time and the rows of `error_view` that `query` is to see.
    pub(crate) fn snapshot_for(&self, query: &Query) -> Snapshot {
        let Published { snapshot, late, .. } = self.published.borrow().clone();
        let errors = query.error_view.map(|_| self.error_view_rows(&snapshot, &late));
        let snapshot = snapshot.with_error_view(errors.unwrap_or_default());
        if self.reads_clock { snapshot } else { snapshot.at(chrono::Utc::now().timestamp_micros()) }
    }

    pub(crate) fn state(&self) -> RunState {
        self.states.borrow().current
    }

    pub(crate) fn set_state(&self, state: RunState) {
        self.states.send_modify(|states| states.current = state);
    }

    pub(crate) fn assign_state(&self, state: RunState) {
        self.states.send_replace(States { current: state, assigned: state });
    }

    pub(crate) async fn until_running(&self) {
        let _ = self.states.subscribe().wait_for(|states| states.current == RunState::Running).await;
    }

    pub(crate) fn status(&self) -> RuntimeStatus {
        let (States { current, assigned }, snapshot) = (*self.states.borrow(), self.snapshot());
        let unhealthy = self.outputs().filter(|(place, _)| self.has_errors(&snapshot, *place));
        let unhealthy_views = unhealthy.map(|(_, relation)| relation.name.clone()).collect();
        RuntimeStatus { state: current, assigned_state: assigned, unhealthy_views }
    }
}

fn worker_failure(error: EngineError) -> ErrorBody {
    ErrorBody::explained(ErrorCode::WorkerPanic, format!("The dataflow stopped: {error}"))
}
