//! State on its way to a checkpoint and back.
//!
//! Every piece of state is saved as a sum of *segments*, each a sorted list of rows with signed
//! counts. So a checkpoint need only add segments, any of them can be merged, and any number of
//! workers can split them by hash. State that is in sorted lists already is saved list by list.
//! Operators that change theirs in place write each change in a [`Journal`] too.
//!
//! Workers only hand over their lists and journals. A [`Saver`] sorts and writes them on another thread.

mod block;
mod journal;
mod merge;
mod saver;
mod vault;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tidemill_compiler::Program;
use tidemill_compiler::edit::{Edit, Inventory};

pub(crate) use self::journal::Journal;
pub(crate) use self::saver::Piece;
pub use self::saver::{Capture, Saver};
pub(crate) use self::vault::{Archive, Names, Spread, Vault};

/// The blocks of a segment. Each is of a few MiB at most, unless one row is larger.
pub type Blocks<'a> = Box<dyn Iterator<Item = Result<Vec<u8>, String>> + Send + 'a>;

/// The segments of a checkpoint. It gives back exactly what was written, or an error.
pub trait Segments: Send + Sync {
    fn read(&self, segment: u64) -> Blocks<'static>;
}

pub trait SegmentSink {
    /// Gives the segment a number that no other has had.
    fn write(&mut self, blocks: Blocks<'_>) -> Result<u64, String>;
}

/// Which segments make up each piece of state. Its fields are part of the disk format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SavedState {
    inventory: Inventory,
    /// NOW() in the last step.
    pub(crate) now: Option<i64>,
    workers: usize,
    /// By name, and then by worker. State with no rows is left out.
    states: BTreeMap<String, Vec<Vec<Segment>>>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Segment {
    id: u64,
    rows: usize,
}

impl SavedState {
    pub fn inventory(&self) -> &Inventory {
        &self.inventory
    }

    pub fn segments(&self) -> impl Iterator<Item = u64> {
        self.states.values().flatten().flatten().map(|segment| segment.id)
    }
}

/// A program, and what it starts from. `edit` is planned from the inventory of `saved`.
#[derive(Clone)]
pub struct Restore<'a> {
    pub program: &'a Program,
    pub edit: &'a Edit,
    pub saved: &'a SavedState,
    pub segments: Arc<dyn Segments>,
}
