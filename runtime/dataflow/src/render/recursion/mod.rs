//! Recursion, as a differential computation in a nested scope.
//!
//! Within the scope, a time is a step and a round, and a change says how that round of that step
//! differs from its neighbours. A delete so undoes just what its row led to, round by round, and rows
//! on a cycle cannot keep each other alive. Such times are not totally ordered. But only one step is in
//! flight, so all earlier ones can be summed, and operators keep their history by round alone.

mod body;
mod gates;
mod join;
mod limits;
mod reduce;
mod rounds;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use tidemill_compiler::plan::{NodeId, Operator, Plan, RecursionLimits};
use tidemill_compiler::scalar::Site;
use timely::dataflow::operators::core::{Concatenate, ConnectLoop, Enter, Feedback, Leave, Probe};
use timely::order::Product;

use self::body::Body;
use self::gates::{Entrance, Exit};
pub(crate) use self::limits::Retry;
use self::limits::{Budget, Census, Judge, Signal, Signals};
use super::operator::{Time, map, pack};
use super::{Collection, Errs, Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::{Packed, hash};
use crate::route::Route;

type Round = u32;
type LoopTime = Product<Step, Round>;

impl Time for LoopTime {
    fn step(&self) -> Step {
        self.outer
    }
}

/// The nodes of a loop that `roots` read through those that `passes`, and the nodes outside it that
/// they read directly.
fn reach(plan: &Plan, roots: &[NodeId], passes: impl Fn(&Operator) -> bool) -> (Vec<NodeId>, Vec<NodeId>) {
    // A loop's joins index their inputs themselves, so what enters is the input of an arrangement.
    let is_inside =
        |id: &NodeId| plan[*id].is_in_loop || matches!(plan[*id].operator, Operator::Arrange { .. });
    let (mut reached, mut pending) = (BTreeSet::new(), roots.to_vec());
    while let Some(id) = pending.pop() {
        if reached.insert(id) && is_inside(&id) && passes(&plan[id].operator) {
            pending.extend(&plan[id].inputs);
        }
    }
    reached.into_iter().partition(is_inside)
}

/// A recursion's parts, as the plan has them.
struct Loop<'a> {
    variables: &'a [NodeId],
    definitions: &'a [NodeId],
    distinct: bool,
    limits: RecursionLimits,
    budget: Rc<Budget>,
}

/// What leaves the nested scope.
struct Results<'scope> {
    /// One for each variable.
    rows: Vec<Stream<'scope, Packed>>,
    errors: Stream<'scope, Packed>,
    signals: Stream<'scope, Packed>,
    operators: Vec<Rc<std::cell::RefCell<rounds::Rounds>>>,
}

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn recursion(&mut self, node: NodeId, distinct: bool, limits: RecursionLimits, site: Site) {
        let plan = self.plan;
        let (variables, definitions) = plan[node].inputs.split_at(plan[node].inputs.len() / 2);
        let budget = Rc::new(Budget::new(limits));
        let (_, outside) = reach(plan, definitions, |_| true);
        let retry = Retry::default();
        let mut causes = vec![self.retries(retry.clone())];
        causes.extend(outside.iter().map(|input| self.collections[input].oks.clone()));
        let notices = map(self.scope.concatenate(causes), "Notice", |_, _| Signal::Changed.of(1));
        let changed = self.census([(notices, self.here())], &budget);
        let inputs = outside
            .into_iter()
            .map(|input| (input, self.entrance(input, changed.clone(), &budget)))
            .collect();

        let parts = Loop { variables, definitions, distinct, limits, budget: Rc::clone(&budget) };
        let Results { rows, errors, signals, operators } = self.iterate(&parts, inputs, changed.clone());

        let signals = self.census([(signals, self.here()), (changed, Route::Everywhere)], &budget);
        let heard = || (signals.clone(), Route::Everywhere);
        let is_speaker = self.scope.index() == 0;
        let judge = Judge {
            node,
            site,
            limits,
            budget,
            operators,
            is_speaker,
            signals: Signals::default(),
            error: None,
            retry,
        };
        let (judged, verdict) = self.stateful([heard()], "Judge", judge);
        judged.probe_with(&self.handles.probe);
        let (left, errors) = self.stateful([(errors, Route::ByKey), heard()], "Exit", Exit::new(None));
        left.probe_with(&self.handles.probe);

        let (_, failing) = reach(plan, definitions, counts_errors);
        let mut errs: Errs<'scope> =
            failing.iter().flat_map(|input| self.collections[input].errs.clone()).collect();
        errs.insert(node, self.scope.concatenate([errors, verdict]));
        let fixed_points = rows.into_iter().zip(definitions).map(|(rows, definition)| {
            let exit = Exit::new(Some(Codec::new(&plan[*definition].types())));
            let (oks, _) = self.stateful([(rows, Route::ByKey), heard()], "Exit", exit);
            Collection { oks: oks.probe_with(&self.handles.probe), errs: errs.clone() }
        });
        let fixed_points = fixed_points.collect();
        self.fixed_points.insert(node, fixed_points);
    }

    /// Has a row in each step that is run for the sake of `retry`.
    fn retries(&mut self, retry: Retry) -> Stream<'scope, Batch> {
        self.handles.retries.push(retry.clone());
        self.source(move |_| retry.is_wanted().then(|| Batch { columns: Vec::new(), diffs: vec![1].into() }))
    }

    fn here(&self) -> Route {
        Route::To(self.scope.index())
    }

    fn census<const N: usize>(
        &mut self,
        inputs: [(Stream<'scope, Packed>, Route); N],
        budget: &Rc<Budget>,
    ) -> Stream<'scope, Packed> {
        self.stateful(inputs, "Census", Census { budget: Rc::clone(budget), signals: Signals::default() }).1
    }

    fn entrance(
        &mut self,
        input: NodeId,
        changed: Stream<'scope, Packed>,
        budget: &Rc<Budget>,
    ) -> Stream<'scope, Batch> {
        let codec = Codec::new(&self.plan[input].types());
        let rows = pack(self.collections[&input].oks.clone(), codec.clone(), codec.fields.len());
        let entrance = Entrance { codec, budget: Rc::clone(budget), rows: Default::default() };
        self.stateful([(rows, Route::ByKey), (changed, Route::Everywhere)], "Entrance", entrance).0
    }

    fn iterate(
        &mut self,
        parts: &Loop<'_>,
        inputs: BTreeMap<NodeId, Stream<'scope, Batch>>,
        changed: Stream<'scope, Packed>,
    ) -> Results<'scope> {
        let (outer, plan, interrupt, budget) = (self.scope, self.plan, self.interrupt, &parts.budget);
        let results = outer.iterative::<Round, _, _>(|scope| {
            let rows = inputs.into_iter().map(|(id, rows)| (id, rows.enter(scope))).collect();
            let (changed, (errors, operators)) = (changed.enter(scope), Default::default());
            let mut body = Body { scope, plan, interrupt, budget, changed, rows, errors, operators };
            let mut feedbacks = Vec::new();
            for variable in parts.variables {
                let (feedback, rows) = scope.feedback(Product::new(0, 1));
                body.rows.insert(*variable, rows);
                feedbacks.push(feedback);
            }
            reach(plan, parts.definitions, |_| true).0.into_iter().for_each(|id| body.node(id));

            let (mut rows, mut signals, rounds) = (Vec::new(), Vec::new(), parts.limits.rounds);
            for ((variable, definition), feedback) in (0..).zip(parts.definitions).zip(feedbacks) {
                let next = body.settle(*definition, parts.distinct);
                let in_time = move |batch, time: LoopTime| {
                    if u64::from(time.inner) < rounds { batch } else { Batch::default() }
                };
                let codec = Codec::new(&plan[*definition].types());
                signals.push(survey(next.clone(), variable, codec.clone(), rounds));
                let next = map(next, "InTime", in_time);
                next.clone().connect_loop(feedback);
                rows.push(pack(next, codec.clone(), codec.fields.len()).leave(outer));
            }
            let (failing, _) = reach(plan, parts.definitions, counts_errors);
            let errors =
                scope.concatenate(failing.iter().filter_map(|id| body.errors.remove(id))).leave(outer);
            Results {
                rows,
                errors,
                signals: scope.concatenate(signals).leave(outer),
                operators: body.operators,
            }
        });
        results.operators.iter().for_each(|operator| self.handles.meters.push(operator.clone()));
        results
    }
}

fn counts_errors(operator: &Operator) -> bool {
    !matches!(operator, Operator::SkipErrors)
}

/// Signals how many rows a variable gains within `rounds`, and what it would gain after them.
fn survey(
    changes: Stream<'_, Batch, LoopTime>,
    variable: u64,
    codec: Codec,
    rounds: u64,
) -> Stream<'_, Packed, LoopTime> {
    map(changes, "Survey", move |batch: Batch, time| {
        if u64::from(time.inner) < rounds {
            return Signal::Rows.of(batch.diffs.iter().copied().fold(0, i64::wrapping_add));
        }
        let rows = codec.encode(&batch.columns, batch.len());
        let checksum = |(row, diff): (&[u8], &i64)| {
            hash(&[&variable.to_be_bytes(), row].concat()).cast_signed().wrapping_mul(*diff)
        };
        Signal::Unsettled.of(rows.iter().zip(&batch.diffs).map(checksum).fold(0, i64::wrapping_add))
    })
}
