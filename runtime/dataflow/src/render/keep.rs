//! Keeps the rows of a materialized view, and the errors of any view, where queries can read them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use tidemill_compiler::plan::NodeId;
use timely::dataflow::operators::core::Probe;

use super::operator::{Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::Packed;
use crate::route::Route;
use crate::snapshot::Layout;
use crate::state::Size;
use crate::state::batcher::into_chunks;
use crate::state::index::Index;

#[derive(Clone)]
pub(crate) struct Kept {
    pub(crate) index: Rc<RefCell<Index>>,
    pub(crate) layout: Arc<Layout>,
}

impl Kept {
    pub(super) fn new(layout: Layout) -> Self {
        Self { index: Rc::new(RefCell::new(Index::new())), layout: Arc::new(layout) }
    }
}

struct Keep {
    index: Rc<RefCell<Index>>,
    pending: Vec<Packed>,
}

impl Logic for Keep {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        self.pending.push(packed);
    }

    fn finish(&mut self, step: Step, _: &mut Emitted) {
        self.index.borrow_mut().insert(step, into_chunks(&std::mem::take(&mut self.pending), None));
    }

    fn size(&self) -> Size {
        let pending: usize = self.pending.iter().map(Packed::heap_bytes).sum();
        Size { entries: 0, bytes: self.index.borrow().shard().bytes + pending }
    }

    fn entries(&self) -> usize {
        self.index.borrow().shard().rows().count()
    }
}

impl<'scope> Renderer<'scope, '_> {
    /// A node that is kept already, as a table or for an equal view, is not kept twice.
    pub(super) fn keep_rows(&mut self, node: NodeId, rows: Stream<'scope, Batch>) -> Kept {
        if let Some(kept) = self.kept.get(&node) {
            return kept.clone();
        }
        let types = self.plan[node].types();
        let kept = self.keep(pack(rows, Codec::new(&types), types.len()), Layout::new(&types, &[]));
        self.kept.insert(node, kept.clone());
        kept
    }

    pub(super) fn keep(&mut self, rows: Stream<'scope, Packed>, layout: Layout) -> Kept {
        let kept = Kept::new(layout);
        let keep = Keep { index: Rc::clone(&kept.index), pending: Vec::new() };
        let (done, _) = self.stateful([(rows, Route::ByKey)], "Keep", keep);
        done.probe_with(&self.handles.probe);
        kept
    }
}
