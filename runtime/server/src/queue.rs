//! The one queue between all inputs and the step loop.
//!
//! An entry takes room when it joins and gives it back when its step has ended. A writer that is
//! faster than the dataflow waits for room, and so stops reading its socket or file.

use std::sync::Arc;

use tidemill_dataflow::Changes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use crate::inputs::Endpoint;

const CAPACITY_BYTES: usize = 16 << 20;
/// A step leaves half of the room, so that inputs can fill it while the step runs.
const STEP_BYTES: usize = CAPACITY_BYTES / 2;
/// Stands for the bookkeeping of an entry, and so bounds their number.
const ENTRY_BYTES: usize = 1024;

/// Room in a buffer that is bounded in bytes.
pub(crate) struct Room {
    free: Arc<Semaphore>,
    capacity: usize,
}

impl Room {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(capacity)), capacity }
    }

    /// What is larger than the whole buffer passes alone.
    fn permits(&self, bytes: usize) -> u32 {
        (bytes + ENTRY_BYTES).min(self.capacity) as u32
    }

    pub(crate) async fn take(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.free).acquire_many_owned(self.permits(bytes)).await.ok()
    }

    pub(crate) fn try_take(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        Arc::clone(&self.free).try_acquire_many_owned(self.permits(bytes)).ok()
    }
}

pub(crate) fn heap_bytes(batch: &tidemill_dataflow::Batch) -> usize {
    batch.columns.iter().map(|column| column.get_array_memory_size()).sum::<usize>()
        + batch.len() * size_of::<i64>()
}

pub(crate) struct Entry {
    pub(crate) changes: Changes,
    pub(crate) receipt: Receipt,
}

/// What is kept of an entry while its step runs.
pub(crate) struct Receipt {
    pub(crate) endpoint: Arc<Endpoint>,
    pub(crate) records: u64,
    pub(crate) bytes: u64,
    /// Takes the number of the step.
    pub(crate) done: oneshot::Sender<u64>,
    room: OwnedSemaphorePermit,
}

pub(crate) struct Queue {
    room: Room,
    entries: mpsc::UnboundedSender<Entry>,
}

pub(crate) struct QueueReader(mpsc::UnboundedReceiver<Entry>);

impl Queue {
    pub(crate) fn new() -> (Self, QueueReader) {
        let (entries, reader) = mpsc::unbounded_channel();
        (Self { room: Room::new(CAPACITY_BYTES), entries }, QueueReader(reader))
    }

    /// Waits for room. The receiver is told when the changes are in the views.
    pub(crate) async fn push(
        &self,
        endpoint: &Arc<Endpoint>,
        changes: Changes,
        bytes: usize,
    ) -> Option<oneshot::Receiver<u64>> {
        let room = self.room.take(heap_bytes(&changes.batch)).await?;
        let ((done, processed), records, bytes) =
            (oneshot::channel(), changes.batch.len() as u64, bytes as u64);
        endpoint.count_queued(records, bytes);
        let receipt = Receipt { endpoint: Arc::clone(endpoint), records, bytes, done, room };
        self.entries.send(Entry { changes, receipt }).ok().map(|()| processed)
    }
}

impl QueueReader {
    /// Waits for an entry, and takes along those behind it. So a step is one row when the pipeline
    /// is idle, and grows under load.
    pub(crate) async fn next_step(&mut self) -> Option<Vec<Entry>> {
        let mut entries = vec![self.0.recv().await?];
        let mut bytes = entries[0].receipt.room.num_permits();
        while bytes < STEP_BYTES
            && let Ok(entry) = self.0.try_recv()
        {
            bytes += entry.receipt.room.num_permits();
            entries.push(entry);
        }
        Some(entries)
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use tidemill_dataflow::Batch;

    use super::*;

    #[test]
    fn a_writer_waits_while_the_queue_is_full_and_goes_on_when_a_step_ends() {
        let ((queue, mut reader), endpoint) = (Queue::new(), Arc::new(Endpoint::new("test".into(), 0, true)));
        let megabyte = Batch { columns: Vec::new(), diffs: vec![1; (1 << 20) / 8].into() };
        let push = || {
            queue.push(&endpoint, Changes { batch: megabyte.clone(), assigned: Vec::new() }, 0).now_or_never()
        };
        assert_eq!(std::iter::from_fn(push).take(100).count(), 15);
        let step = reader.next_step().now_or_never().flatten().unwrap();
        assert!(step.len() == 8 && push().is_none());
        drop(step);
        assert_eq!(std::iter::from_fn(push).take(100).count(), 8);
    }
}
