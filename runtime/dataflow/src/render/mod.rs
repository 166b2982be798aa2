//! Builds one worker's part of the dataflow. It follows the plan and decides nothing.

mod aggregate;
mod join;
mod keep;
mod linear;
mod operator;
mod table;
mod top_k;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use tidemill_compiler::plan::{NodeId, Operator, Plan};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::operators::core::{Concatenate, Input, Probe};
use timely::dataflow::{InputHandle, ProbeHandle, Scope};

pub(crate) use keep::Kept;

use crate::Step;
use crate::batch::{Arrival, Batch, Changes};
use crate::engine::Interrupt;
use crate::packed::Packed;

type Stream<'scope, C> = timely::dataflow::Stream<'scope, Step, C>;
pub(crate) type Inlet = InputHandle<Step, CapacityContainerBuilder<Arrival>>;

/// A relation that changes: the rows that could be computed, and the errors of those that could not.
#[derive(Clone)]
struct Collection<'scope> {
    oks: Stream<'scope, Batch>,
    errs: Errs<'scope>,
}

/// The errors of every operator upstream that can fail. They are held by operator, so that one
/// which is reached along two paths, as in a self-join, counts once.
type Errs<'scope> = BTreeMap<NodeId, Stream<'scope, Packed>>;

/// What the worker holds of its dataflow.
#[derive(Default)]
pub(crate) struct Handles {
    /// By relation.
    pub(crate) tables: BTreeMap<usize, Inlet>,
    /// Each with its rows, which are sent in the first step.
    pub(crate) constants: Vec<(Inlet, Changes)>,
    /// By place in the plan's outputs.
    pub(crate) outputs: BTreeMap<usize, Outlet>,
    pub(crate) probe: ProbeHandle<Step>,
    /// Each gives the bytes that an operator holds.
    pub(crate) meters: Vec<Box<dyn Fn() -> usize>>,
    /// Deletes and updates of rows that their table lacked.
    pub(crate) ignored: Rc<Cell<u64>>,
}

pub(crate) struct Outlet {
    /// Collects the step's changes, if it holds a list.
    pub(crate) changes: Rc<RefCell<Option<Vec<Batch>>>>,
    pub(crate) rows: Option<Kept>,
    pub(crate) errors: Option<Kept>,
}

struct Renderer<'scope, 'a> {
    scope: Scope<'scope, Step>,
    plan: &'a Plan,
    interrupt: &'a Interrupt,
    handles: Handles,
    collections: BTreeMap<NodeId, Collection<'scope>>,
    arrangements: BTreeMap<NodeId, (join::Arrangement<'scope>, Errs<'scope>)>,
    /// The nodes whose rows are kept.
    kept: BTreeMap<NodeId, Kept>,
}

pub(crate) fn render(scope: Scope<'_, Step>, plan: &Plan, interrupt: &Interrupt) -> Handles {
    let (handles, collections, arrangements, kept) = Default::default();
    let mut renderer = Renderer { scope, plan, interrupt, handles, collections, arrangements, kept };
    let outputs = || plan.outputs.iter().enumerate().filter_map(|(place, output)| Some((place, (*output)?)));
    let reached = plan.reachable(outputs().map(|(_, output)| output.node));
    (0..plan.nodes.len()).filter(|index| reached[*index]).for_each(|index| renderer.node(NodeId(index)));
    for (place, output) in outputs() {
        let outlet = renderer.outlet(output.node, output.kept);
        renderer.handles.outputs.insert(place, outlet);
    }
    renderer.handles
}

impl<'scope> Renderer<'scope, '_> {
    fn node(&mut self, id: NodeId) {
        let node = &self.plan[id];
        let inputs: Vec<Collection<'scope>> =
            node.inputs.iter().filter_map(|input| self.collections.get(input).cloned()).collect();
        let mut errs: Errs<'scope> = inputs.iter().flat_map(|input| input.errs.clone()).collect();
        let input = || inputs[0].oks.clone();
        let (oks, own_errs) = match &node.operator {
            Operator::Table { relation, key, kept, .. } => {
                let (inlet, arrivals) = self.scope.new_input();
                self.handles.tables.insert(*relation, inlet);
                (self.table(id, arrivals, key, *kept), None)
            }
            Operator::Constant { columns, rows } => {
                let (inlet, arrivals) = self.scope.new_input();
                let batch = Batch { columns: columns.clone(), diffs: vec![1; *rows].into() };
                self.handles.constants.push((inlet, Changes { batch, assigned: Vec::new() }));
                (self.table(id, arrivals, &[], false), None)
            }
            Operator::Project { scalars } => self.project(id, input(), scalars),
            Operator::Filter { predicates, output } => self.filter(id, input(), predicates, output),
            Operator::Arrange { key_len } => {
                let arrangement = self.arrange(id, input(), *key_len);
                self.arrangements.insert(id, (arrangement, errs));
                return;
            }
            Operator::Join { output } => {
                let [left, right] = [0, 1].map(|side| self.arrangements[&node.inputs[side]].clone());
                errs.extend(left.1.into_iter().chain(right.1));
                (self.join(id, left.0, right.0, output), None)
            }
            Operator::Aggregate { key_len, aggregates } => self.aggregate(id, input(), *key_len, aggregates),
            Operator::TopK { order, offset, limit } => {
                (self.top_k(id, input(), order, *offset, *limit), None)
            }
            Operator::Union => (self.scope.concatenate(inputs.iter().map(|input| input.oks.clone())), None),
            Operator::Negate => (linear::negate(input()), None),
            Operator::SkipErrors => {
                errs.clear();
                (input(), None)
            }
        };
        errs.extend(own_errs.map(|own| (id, own)));
        self.collections.insert(id, Collection { oks, errs });
    }

    fn outlet(&mut self, node: NodeId, kept: bool) -> Outlet {
        let Collection { oks, errs } = self.collections[&node].clone();
        let changes = Rc::new(RefCell::new(None::<Vec<Batch>>));
        let collected = Rc::clone(&changes);
        let collect = move |batch, _| -> Batch {
            collected.borrow_mut().iter_mut().for_each(|changes| changes.push(Batch::clone(&batch)));
            Batch::default()
        };
        operator::map(oks.clone(), "Collect", collect).probe_with(&self.handles.probe);
        Outlet {
            changes,
            rows: kept.then(|| self.keep_rows(node, oks)),
            errors: (!errs.is_empty())
                .then(|| self.keep(self.scope.concatenate(errs.into_values()), Default::default())),
        }
    }
}
