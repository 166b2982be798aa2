//! Keeps each operator's errors, once for all the views that read it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use tidemill_compiler::plan::NodeId;
use timely::dataflow::operators::core::{Concatenate, Probe};

use super::operator::{Emitted, Logic};
use super::restore::mute;
use super::{Renderer, Stream};
use crate::Step;
use crate::packed::{Packed, Update};
use crate::route::Route;
use crate::row_error::split_off_node;
use crate::state::Size;
use crate::state::batcher::into_chunks;
use crate::state::index::Index;

/// One operator serves all, since most never have an error.
struct Errors {
    indexes: BTreeMap<NodeId, Rc<RefCell<Index>>>,
    pending: BTreeMap<NodeId, Packed>,
}

impl Logic for Errors {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        for update in packed.iter() {
            // A node's place changes with an edit, so it is not stored.
            let (node, row) = split_off_node(update.row);
            self.pending.entry(node).or_default().push(Update { row, key_len: 0, ..update });
        }
    }

    fn finish(&mut self, step: Step, _: &mut Emitted) {
        for (node, errors) in std::mem::take(&mut self.pending) {
            self.indexes[&node].borrow_mut().insert(step, into_chunks(vec![errors], None));
        }
    }

    fn size(&self) -> Size {
        let kept = self.indexes.values().map(|index| index.borrow().shard().bytes);
        Size { entries: 0, bytes: kept.chain(self.pending.values().map(Packed::heap_bytes)).sum() }
    }

    fn entries(&self) -> usize {
        self.indexes.values().map(|index| index.borrow().shard().rows().count()).sum()
    }
}

impl<'scope> Renderer<'scope, '_> {
    /// For a node outside recursions.
    pub(super) fn keep_errors(&mut self, node: NodeId, errors: Stream<'scope, Packed>) {
        let role = self.role(node);
        let index = self.saved_index(self.names(node, "errors", role.keeps_errors));
        self.handles.errors.insert(node, Rc::clone(&index));
        self.errors.push((node, if role.keeps_errors && role.speaks { mute(errors) } else { errors }));
    }

    pub(super) fn gather_errors(&mut self) {
        let (nodes, errors): (Vec<_>, Vec<_>) = std::mem::take(&mut self.errors).into_iter().unzip();
        if nodes.is_empty() {
            return;
        }
        let indexes = nodes.into_iter().map(|node| (node, Rc::clone(&self.handles.errors[&node]))).collect();
        let logic = Errors { indexes, pending: BTreeMap::new() };
        let (done, _) = self.stateful([(self.scope.concatenate(errors), Route::ByKey)], "Errors", logic);
        done.probe_with(&self.handles.probe);
    }
}
