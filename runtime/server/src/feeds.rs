//! The changes of a relation, on their way from the step loop to one reader.
//!
//! A feed sends the net change of each step. While its view has errors it holds changes back, and
//! sends their sum once the view has healed, so a reader never sees a result that lacks rows.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tidemill_api::runtime::{EndpointConfig, OutputMetrics, OutputStats};
use tidemill_api::{ErrorBody, ErrorCode};
use tidemill_compiler::Relation;
use tidemill_dataflow::{Batch, NetChanges};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_util::sync::CancellationToken;

use crate::queue::{Room, heap_bytes};

/// What a reader has yet to take.
const QUEUED_BYTES: usize = 64 << 20;
/// What is held back while the view has errors.
const HELD_BYTES: usize = 256 << 20;

pub(crate) enum Delivery {
    /// One step's changes, after `missed` steps that the reader was too slow for.
    Changes {
        batches: Vec<Batch>,
        missed: u64,
        room: OwnedSemaphorePermit,
    },
    Failed(ErrorBody),
}

pub(crate) struct Meter {
    name: String,
    stream: String,
    pub(crate) metrics: Mutex<OutputMetrics>,
}

pub(crate) struct Subscription {
    pub(crate) deliveries: mpsc::UnboundedReceiver<Delivery>,
    pub(crate) meter: Arc<Meter>,
}

#[derive(Default)]
pub(crate) struct Feeds {
    new: Mutex<Vec<Feed>>,
    meters: Mutex<Vec<Weak<Meter>>>,
}

impl Feeds {
    /// With `backpressure` a slow reader slows the pipeline. Without it, the reader misses steps.
    pub(crate) fn subscribe(&self, place: usize, relation: &Relation, backpressure: bool) -> Subscription {
        let name = format!("{}.api-egress-{}", relation.name, uuid::Uuid::new_v4());
        let meter = Arc::new(Meter { name, stream: relation.name.clone(), metrics: Mutex::default() });
        let types: Vec<_> = relation.columns.iter().map(|column| column.data_type.clone()).collect();
        let (sender, deliveries) = mpsc::unbounded_channel();
        let (room, held) = (Room::new(QUEUED_BYTES), NetChanges::new(&types));
        let feed = Feed {
            relation: place,
            backpressure,
            room,
            sender: Some(sender),
            held,
            missed: 0,
            meter: Arc::downgrade(&meter),
        };
        let (mut new, mut meters) = (self.new.lock(), self.meters.lock());
        new.retain(Feed::is_open);
        new.push(feed);
        meters.retain(|meter| meter.strong_count() > 0);
        meters.push(Arc::downgrade(&meter));
        Subscription { deliveries, meter }
    }

    pub(crate) fn take_new(&self) -> Vec<Feed> {
        std::mem::take(&mut self.new.lock())
    }

    pub(crate) fn stats(&self) -> Vec<OutputStats> {
        let stats = |meter: Arc<Meter>| OutputStats {
            endpoint_name: meter.name.clone(),
            config: EndpointConfig { stream: meter.stream.clone() },
            fatal_error: None,
            metrics: meter.metrics.lock().clone(),
        };
        self.meters.lock().iter().filter_map(Weak::upgrade).map(stats).collect()
    }
}

pub(crate) struct Feed {
    relation: usize,
    backpressure: bool,
    room: Room,
    /// `None` once the feed has failed.
    sender: Option<mpsc::UnboundedSender<Delivery>>,
    held: NetChanges,
    missed: u64,
    meter: Weak<Meter>,
}

impl Feed {
    pub(crate) fn relation(&self) -> usize {
        self.relation
    }

    pub(crate) fn is_open(&self) -> bool {
        self.sender.as_ref().is_some_and(|sender| !sender.is_closed())
    }

    fn count(&self, change: impl FnOnce(&mut OutputMetrics)) {
        self.meter.upgrade().inspect(|meter| change(&mut meter.metrics.lock()));
    }

    pub(crate) fn hold(&mut self, changes: &[Batch]) {
        changes.iter().for_each(|batch| self.held.add(batch));
    }

    /// Whether it should not wait for the end of a large request.
    pub(crate) fn is_full(&self) -> bool {
        self.held.heap_bytes() > QUEUED_BYTES
    }

    /// Once `draining` is cancelled, a reader that has no room loses its feed and holds up nothing.
    pub(crate) async fn advance(&mut self, is_blocked: bool, draining: &CancellationToken) {
        if !is_blocked {
            tokio::select! {
                biased;
                () = self.release() => {}
                () = draining.cancelled() => self.sender = None,
            }
        } else if self.held.heap_bytes() > HELD_BYTES
            && let Some(sender) = self.sender.take()
        {
            let message = format!(
                "The view has errors, and over {} MiB of its changes are held back. Correct the rows that \
                 /errors lists, query the view, and subscribe again.",
                HELD_BYTES >> 20
            );
            let _ = sender.send(Delivery::Failed(ErrorBody::new(ErrorCode::EvaluationError, message)));
        }
        self.count(|metrics| metrics.buffered_records = self.held.rows() as u64);
    }

    async fn release(&mut self) {
        let batches = self.held.take();
        let (Some(sender), false) = (&self.sender, batches.is_empty()) else { return };
        let bytes = batches.iter().map(heap_bytes).sum();
        // A reader that goes away drops what it had queued, which ends this wait.
        match if self.backpressure { self.room.take(bytes).await } else { self.room.try_take(bytes) } {
            Some(room) => {
                self.count(|metrics| metrics.queued_batches += 1);
                let _ = sender.send(Delivery::Changes {
                    batches,
                    missed: std::mem::take(&mut self.missed),
                    room,
                });
            }
            None => {
                self.missed += 1;
                self.count(|metrics| {
                    metrics.dropped_records += batches.iter().map(Batch::len).sum::<usize>() as u64
                });
            }
        }
    }
}
