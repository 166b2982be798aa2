//! One worker's way to its saved state, and its list of all that a checkpoint must hold.

use std::rc::Rc;
use std::sync::Arc;

use super::journal::{Journal, Totals};
use super::saver::{Contents, Piece, fingerprint};
use super::{SavedState, Segment, Segments, merge};
use crate::engine::{EngineError, Interrupt};
use crate::route::owner;
use crate::state::chunk::Chunk;
use crate::state::horizon::Horizon;

/// How many rows operators may owe their journals. A capture has to wait while they are written.
const MAX_DEFERRED: usize = 250_000;
/// A list that was loaded from more segments is written anew, or restarts would pile them up.
const MAX_INHERITED: usize = 12;

/// The checkpoint that a dataflow starts from.
pub(crate) struct Archive {
    pub(crate) saved: SavedState,
    pub(crate) segments: Arc<dyn Segments>,
}

pub(crate) struct Names {
    /// What it is saved as from now on.
    pub(crate) own: String,
    /// What it is loaded from. `None` if it starts empty.
    pub(crate) stored: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Spread {
    ByKey,
    /// Every worker has all of it, and the first saves it.
    Everywhere,
}

pub(crate) struct Vault {
    /// Without one, nothing is loaded or saved.
    archive: Option<Arc<Archive>>,
    worker: usize,
    workers: usize,
    interrupt: Interrupt,
    totals: Rc<Totals>,
    states: Vec<(String, Box<dyn FnMut() -> Contents>)>,
}

impl Vault {
    pub(crate) fn new(
        archive: Option<Arc<Archive>>,
        worker: usize,
        workers: usize,
        interrupt: Interrupt,
    ) -> Self {
        Self { archive, worker, workers, interrupt, totals: Rc::default(), states: Vec::new() }
    }

    /// This worker's saved rows, summed and in order. An error ends them, and the dataflow.
    pub(crate) fn read(
        &self,
        name: Option<&str>,
        spread: Spread,
        horizon: Option<Arc<Horizon>>,
    ) -> impl Iterator<Item = Chunk> + use<> {
        let (worker, workers, interrupt) = (self.worker, self.workers, self.interrupt.clone());
        let is_split_anew = spread == Spread::ByKey && !self.has_same_workers();
        let list = |(archive, segment): (&Archive, Segment)| {
            let chunks = merge::read(archive.segments.as_ref(), segment, horizon.clone());
            let own = move |chunk: Chunk| match is_split_anew {
                true => chunk.retained(|stored| owner(stored.tag, workers) == worker),
                false => Some(chunk),
            };
            (
                segment.rows,
                Box::new(chunks.filter_map(move |chunk| chunk.map(own).transpose())) as merge::Chunks,
            )
        };
        let segments = self.segments(name, spread == Spread::ByKey && !is_split_anew);
        let lists =
            segments.into_iter().filter_map(|segment| self.archive.as_deref().zip(Some(segment))).map(list);
        merge::sum(lists.collect()).map_while(move |chunk| {
            interrupt.check().ok()?;
            chunk.map_err(|error| interrupt.raise(EngineError::Storage(error))).ok()
        })
    }

    /// For state that is kept as sorted lists. `loaded` is what [`Self::read`] gave.
    pub(crate) fn enroll(
        &mut self,
        names: Names,
        loaded: &[Chunk],
        lists: impl Fn() -> Vec<Vec<Chunk>> + 'static,
    ) {
        let rows: usize = loaded.iter().map(Chunk::len).sum();
        let is_tidy = |segments: &Vec<Segment>| {
            segments.len() <= MAX_INHERITED
                && segments.iter().map(|segment| segment.rows).sum::<usize>() <= 2 * rows
        };
        let mut inherited =
            self.inheritance(&names).filter(is_tidy).map(|segments| (fingerprint(loaded), segments));
        let contents = move || Contents::Lists { lists: lists(), inherited: inherited.take() };
        self.states.push((names.own, Box::new(contents)));
    }

    /// For other state. Gives its saved rows to `load`, and returns the journal for its changes.
    pub(crate) fn open(&mut self, names: Names, spread: Spread, mut load: impl FnMut(&Chunk)) -> Journal {
        let is_saved_here = self.archive.is_some() && (spread == Spread::ByKey || self.worker == 0);
        let (inherited, mut unsaved) = (self.inheritance(&names), Vec::new());
        for chunk in self.read(names.stored.as_deref(), spread, None) {
            load(&chunk);
            unsaved.extend((is_saved_here && inherited.is_none()).then_some(chunk));
        }
        if !is_saved_here {
            return Journal::default();
        }
        let (journal, mut inherited) = (Journal::new(&self.totals), inherited.unwrap_or_default());
        let written = journal.clone();
        let contents = move || Contents::Changes {
            inherited: std::mem::take(&mut inherited),
            sorted: std::mem::take(&mut unsaved),
            pages: written.take(),
        };
        self.states.push((names.own, Box::new(contents)));
        journal
    }

    /// Whether operators must catch up with their journals now. It expects that they will.
    pub(crate) fn calls_in_deferred(&self, is_capturing: bool) -> bool {
        (is_capturing || self.totals.deferred.get() > MAX_DEFERRED) && self.totals.deferred.take() > 0
    }

    pub(crate) fn unsaved_bytes(&self) -> usize {
        self.totals.bytes.get()
    }

    pub(crate) fn capture(&mut self) -> Vec<Piece> {
        self.totals.bytes.set(0);
        let piece = |(name, contents): &mut (String, Box<dyn FnMut() -> Contents>)| Piece {
            name: name.clone(),
            worker: self.worker,
            contents: contents(),
        };
        self.states.iter_mut().map(piece).collect()
    }

    fn has_same_workers(&self) -> bool {
        self.archive.as_ref().is_some_and(|archive| archive.saved.workers == self.workers)
    }

    /// The segments that this worker can go on with. `None` if the rows have to be split anew.
    fn inheritance(&self, names: &Names) -> Option<Vec<Segment>> {
        self.has_same_workers().then(|| self.segments(names.stored.as_deref(), true))
    }

    fn segments(&self, name: Option<&str>, only_own: bool) -> Vec<Segment> {
        let by_worker =
            self.archive.as_ref().zip(name).and_then(|(archive, name)| archive.saved.states.get(name));
        let wanted = by_worker.into_iter().flatten().enumerate();
        wanted
            .filter(|(worker, _)| !only_own || *worker == self.worker)
            .flat_map(|(_, own)| own)
            .copied()
            .collect()
    }
}
