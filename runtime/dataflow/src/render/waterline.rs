//! LATENESS: drops the changes that are behind a waterline.
//!
//! A line is computed downstream of the operator that it guards, and sent to every worker. The
//! operator reads it as the step before left it, so the dataflow needs no cycle, and whether a row is
//! late does not depend on the order of rows within a step.

use std::cell::RefCell;
use std::rc::Rc;

use arrow::buffer::BooleanBuffer;
use tidemill_compiler::plan::NodeId;
use timely::dataflow::operators::core::Probe;

use super::operator::{self, Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::{Codec, FieldCodec};
use crate::engine::{Interrupt, LateRows};
use crate::packed::{Packed, Route};
use crate::snapshot::Layout;
use crate::state::Size;
use crate::state::key_table::Counts;

/// How many late rows a worker reports in full for one step.
const SAMPLE_ROWS: usize = 100;

/// What one worker dropped in one step.
#[derive(Default)]
pub(crate) struct Late {
    pub(crate) count: u64,
    pub(crate) sample: Vec<LateRows>,
}

/// A waterline's value, encoded. Nothing is below it while it is empty or NULL.
#[derive(Default)]
pub(super) struct Line {
    value: Vec<u8>,
    /// The last step that set it, and what it was until then.
    previous: Option<(Step, Vec<u8>)>,
}

impl Line {
    fn before(&self, step: Step) -> &[u8] {
        self.previous.as_ref().filter(|(at, _)| *at == step).map_or(&self.value, |(_, previous)| previous)
    }
}

struct Tap {
    line: Rc<RefCell<Line>>,
    changes: Counts,
}

impl Logic for Tap {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        for (value, diff) in packed.changes() {
            self.changes.add(value, diff);
        }
    }

    fn finish(&mut self, step: Step, _: &mut Emitted) {
        let (changes, mut line) = (std::mem::take(&mut self.changes), self.line.borrow_mut());
        let values = changes.iter().filter(|(_, diff)| *diff > 0).map(|(value, _)| value);
        let value = values.fold(line.value.as_slice(), Ord::max).to_vec();
        line.previous = Some((step, std::mem::replace(&mut line.value, value)));
    }

    fn size(&self) -> Size {
        self.changes.size()
    }
}

struct Watch {
    column: usize,
    codec: FieldCodec,
    null: Vec<u8>,
    line: Rc<RefCell<Line>>,
}

impl Watch {
    fn is_behind(&self, value: &[u8], step: Step) -> bool {
        value < self.line.borrow().before(step) && value != self.null
    }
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
    pub(super) fn pass(&self, batch: Batch, step: Step) -> Batch {
        let late = self.watches.iter().map(|watch| {
            let values = watch.codec.encode_column(&batch.columns[watch.column]);
            BooleanBuffer::collect_bool(batch.len(), |row| watch.is_behind(values.get(row), step))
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
    pub(super) fn test<'a>(&'a self, layout: &'a Layout, step: Step) -> impl Fn(&[u8]) -> bool + 'a {
        move |row| {
            let value = |watch: &Watch| layout.codec.value(row, layout.places[watch.column]);
            self.watches.iter().any(|watch| watch.is_behind(value(watch), step))
        }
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
        let own = || self.plan.waterlines.iter().zip(&self.lines).filter(|(line, _)| line.guarded == node);
        let watches = own().map(|(waterline, line)| {
            let codec = FieldCodec::ascending(&self.plan[node].fields[waterline.column].data_type);
            Watch { column: waterline.column, null: codec.null(), codec, line: Rc::clone(line) }
        });
        Guard {
            node,
            relation: own().next().map_or(0, |(waterline, _)| waterline.relation),
            watches: watches.collect(),
            late: Rc::clone(&self.handles.late),
            interrupt: self.interrupt.clone(),
        }
    }

    pub(super) fn drop_late(&self, node: NodeId, input: Stream<'scope, Batch>) -> Stream<'scope, Batch> {
        let guard = self.guard(node);
        operator::map(input, "DropLate", move |batch, step| guard.pass(batch, step))
    }

    pub(super) fn follow_waterlines(&mut self) {
        for (waterline, line) in self.plan.waterlines.iter().zip(self.lines.clone()) {
            let values = self.collections[&waterline.line].oks.clone();
            let values = pack(values, Codec::new(&self.plan[waterline.line].types()), 0);
            let tap = Tap { line, changes: Counts::default() };
            let (done, _) = self.stateful([(values, Route::Everywhere)], "Waterline", tap);
            done.probe_with(&self.handles.probe);
        }
    }
}
