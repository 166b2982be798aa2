//! Checkpoints in memory. As on disk, only the segments of the latest one can be read.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tidemill_dataflow::{Blocks, Capture, SavedState, Saver, SegmentSink, Segments};

type Segment = Vec<Vec<u8>>;

#[derive(Default)]
pub(crate) struct Committed(Mutex<BTreeMap<u64, Segment>>);

impl Segments for Committed {
    fn read(&self, segment: u64) -> Blocks<'static> {
        match self.0.lock().get(&segment).cloned() {
            Some(blocks) => Box::new(blocks.into_iter().map(Ok)),
            None => Box::new(std::iter::once(Err(format!("segment {segment} is not in the checkpoint")))),
        }
    }
}

#[derive(Default)]
pub(crate) struct Shelf {
    pub(crate) saved: SavedState,
    pub(crate) segments: Arc<Committed>,
    written: BTreeMap<u64, Segment>,
    last_id: u64,
    /// How many more segments may be written.
    room: usize,
}

/// The bytes of a checkpoint.
#[derive(Clone, Copy, Debug)]
pub struct Saved {
    pub written: usize,
    pub total: usize,
}

impl Shelf {
    /// It fails if it takes more than `room` new segments.
    pub(crate) fn save(&mut self, saver: &mut Saver, capture: Capture, room: usize) -> Result<Saved, String> {
        (self.room, self.written) = (room, BTreeMap::new());
        let json = serde_json::to_string(&saver.save(capture, self)?).map_err(|error| error.to_string())?;
        self.saved = serde_json::from_str(&json).map_err(|error| error.to_string())?;
        let bytes = |segments: &BTreeMap<_, Segment>| segments.values().flatten().map(Vec::len).sum();
        let (written, mut segments) = (bytes(&self.written), self.segments.0.lock());
        segments.append(&mut self.written);
        let live = |id| Ok((id, segments.remove(&id).ok_or(format!("segment {id} is lost, or used twice"))?));
        let live = self.saved.segments().map(live).collect::<Result<_, String>>()?;
        *segments = live;
        saver.committed();
        Ok(Saved { written, total: bytes(&segments) })
    }
}

impl SegmentSink for Shelf {
    fn write(&mut self, blocks: Blocks<'_>) -> Result<u64, String> {
        self.room = self.room.checked_sub(1).ok_or("the shelf is full")?;
        self.last_id += 1;
        self.written.insert(self.last_id, blocks.collect::<Result<_, _>>()?);
        Ok(self.last_id)
    }
}
