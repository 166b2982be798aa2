//! Sums sorted lists as they are read, with a few chunks of each in memory.

use std::collections::VecDeque;
use std::sync::Arc;

use differential_dataflow::trace::chunk::Chunk as _;

use super::{Segment, Segments, block};
use crate::state::chunk::Chunk;
use crate::state::horizon::Horizon;

/// With more than one chunk of each side at hand, most merged chunks are full.
const QUEUED_CHUNKS: usize = 3;

pub(super) type Chunks = Box<dyn Iterator<Item = Result<Chunk, String>> + Send>;

pub(super) fn read(segments: &dyn Segments, segment: Segment, horizon: Option<Arc<Horizon>>) -> Chunks {
    let malformed = move || format!("segment {} of the checkpoint does not hold rows", segment.id);
    let decode = move |block: Result<_, _>| block::decode(block?, horizon.clone()).ok_or_else(malformed);
    Box::new(segments.read(segment.id).map(decode))
}

/// Each list comes with its length. The two shortest are merged first, so long ones are copied least.
pub(super) fn sum(mut lists: Vec<(usize, Chunks)>) -> Chunks {
    loop {
        lists.sort_by_key(|(rows, _)| std::cmp::Reverse(*rows));
        match (lists.pop(), lists.pop()) {
            (Some(left), Some(right)) => lists.push((left.0 + right.0, merge([left.1, right.1]))),
            (only, _) => return only.map_or(Box::new(std::iter::empty()), |(_, chunks)| chunks),
        }
    }
}

fn merge(lists: [Chunks; 2]) -> Chunks {
    let (mut lists, mut merged) = (lists.map(Iterator::fuse), VecDeque::new());
    let mut queues: [VecDeque<Chunk>; 2] = Default::default();
    Box::new(std::iter::from_fn(move || {
        while merged.is_empty() {
            for (list, queue) in lists.iter_mut().zip(&mut queues) {
                for chunk in list.take(QUEUED_CHUNKS - queue.len()) {
                    match chunk {
                        Ok(chunk) => queue.push_back(chunk),
                        failed => return Some(failed),
                    }
                }
            }
            let [lefts, rights] = &mut queues;
            if lefts.is_empty() || rights.is_empty() {
                return lefts.pop_front().or_else(|| rights.pop_front()).map(Ok);
            }
            Chunk::merge(lefts, rights, &mut merged);
        }
        merged.pop_front().map(Ok)
    }))
}
