//! LATENESS: drops the changes that are behind a waterline.
//!
//! A line is computed downstream of the operator that it guards, and sent to every worker. The
//! operator reads it as the step before left it, so the dataflow needs no cycle, and whether a row is
//! late does not depend on the order of rows within a step.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use arrow::array::Scalar;
use arrow::compute::kernels::cmp::lt;
use tidemill_compiler::plan::NodeId;
use timely::dataflow::operators::core::Probe;

use super::operator::{self, Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::{Codec, FieldCodec};
use crate::engine::{Interrupt, LateRows};
use crate::packed::Packed;
use crate::route::Route;
use crate::snapshot::Layout;
use crate::state::Size;
use crate::state::horizon::{Horizon, Line};
use crate::state::key_table::Counts;

/// How many late rows a worker reports in full for one step.
const SAMPLE_ROWS: usize = 100;

/// What one worker dropped in one step.
#[derive(Default)]
pub(crate) struct Late {
    pub(crate) count: u64,
    pub(crate) sample: Vec<LateRows>,
}

/// Tells one worker's copy of a line of each value that its node gives.
struct Tap {
    line: Arc<Line>,
    changes: Counts,
}

impl Logic for Tap {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        for (value, diff) in packed.changes() {
            self.changes.add(value, diff);
        }
    }

    fn finish(&mut self, _: Step, _: &mut Emitted) {
        let changes = std::mem::take(&mut self.changes);
        changes.iter().filter(|(_, diff)| *diff > 0).for_each(|(value, _)| self.line.raise_next(value));
    }

    fn size(&self) -> Size {
        self.changes.size()
    }
}

struct Watch {
    column: usize,
    codec: FieldCodec,
    line: Arc<Line>,
}

/// The waterlines of one operator. It may have none.
pub(super) struct Guard {
    node: NodeId,
    relation: usize,
    watches: Vec<Watch>,
    late: Rc<RefCell<Late>>,
    interrupt: Interrupt,
}

impl Guard {
    /// The changes that are not late.
    pub(super) fn pass(&self, batch: Batch) -> Batch {
        let late = self.watches.iter().filter_map(|watch| {
            let line = Scalar::new(watch.codec.decode_column(&mut [&watch.line.current()?]));
            let (behind, nulls) =
                self.interrupt.unless_failed(lt(&batch.columns[watch.column], &line))?.into_parts();
            Some(nulls.map_or_else(|| behind.clone(), |nulls| &behind & nulls.inner()))
        });
        let Some(late) = late.reduce(|a, b| &a | &b).filter(|late| late.count_set_bits() > 0) else {
            return batch;
        };
        let part = |keep| self.interrupt.unless_failed(batch.clone().filter(keep)).unwrap_or_default();
        let timely = part(!&late);
        self.report(&part(late));
        timely
    }

    /// Tells whether a row that is stored in `layout` is late.
    pub(super) fn test(&self, layout: &Layout) -> impl Fn(&[u8]) -> bool + use<> {
        let horizon = |watch: &Watch| Horizon::new(&layout.codec, layout.places[watch.column], &watch.line);
        let lines: Vec<_> =
            self.watches.iter().filter_map(|watch| Some((horizon(watch), watch.line.current()?))).collect();
        move |row| lines.iter().any(|(horizon, line)| horizon.is_below(row, line))
    }

    pub(super) fn report(&self, rows: &Batch) {
        let mut late = self.late.borrow_mut();
        late.count += rows.diffs.iter().map(|diff| diff.unsigned_abs()).sum::<u64>();
        let sampled: usize = late.sample.iter().map(|late| late.rows.len()).sum();
        let len = rows.len().min(SAMPLE_ROWS - sampled);
        if len > 0 {
            late.sample.push(LateRows { relation: self.relation, node: self.node, rows: rows.slice(0, len) });
        }
    }
}

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn guard(&self, node: NodeId) -> Guard {
        let own = || self.plan.waterlines.iter().filter(|waterline| waterline.guarded == node);
        let watches = own().map(|waterline| {
            let codec = FieldCodec::ascending(&self.plan[node].fields[waterline.column].data_type);
            Watch { column: waterline.column, codec, line: Arc::clone(&self.handles.lines[&waterline.line]) }
        });
        Guard {
            node,
            relation: own().next().map_or(0, |waterline| waterline.relation),
            watches: watches.collect(),
            late: Rc::clone(&self.handles.late),
            interrupt: self.interrupt.clone(),
        }
    }

    pub(super) fn drop_late(&self, node: NodeId, input: Stream<'scope, Batch>) -> Stream<'scope, Batch> {
        let guard = self.guard(node);
        operator::map(input, "DropLate", move |batch, _| guard.pass(batch))
    }

    /// Which of its rows or keys a node may forget, if any. The column must be encoded ascending.
    pub(super) fn horizon(&self, node: NodeId) -> Option<Horizon> {
        self.horizon_in(node, &Codec::new(&self.plan[node].types()))
    }

    /// The same, for rows that are encoded by `codec`.
    pub(super) fn horizon_in(&self, node: NodeId, codec: &Codec) -> Option<Horizon> {
        let expiry = self.plan.expiry(node)?;
        Some(Horizon::new(codec, expiry.column, &self.handles.lines[&expiry.line]))
    }

    pub(super) fn follow_lines(&mut self) {
        for (node, line) in self.handles.lines.clone() {
            let values = pack(self.collections[&node].oks.clone(), Codec::new(&self.plan[node].types()), 0);
            let tap = Tap { line, changes: Counts::default() };
            let (done, _) = self.stateful([(values, Route::Everywhere)], "Waterline", tap);
            done.probe_with(&self.handles.probe);
        }
    }
}
