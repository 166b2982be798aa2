//! Renders the operators that run in every round.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use tidemill_compiler::plan::{NodeId, Operator, Plan};
use timely::dataflow::Scope;
use timely::dataflow::operators::core::Concatenate;

use super::LoopTime;
use super::join::Join;
use super::limits::Budget;
use super::reduce::{Consolidate, Distinct, Reduce};
use super::rounds::{self, Input, RoundLogic, Rounds};
use crate::batch::Batch;
use crate::codec::Codec;
use crate::engine::Interrupt;
use crate::packed::{Packed, Update};
use crate::render::aggregate::Aggregation;
use crate::render::as_of::AsOf;
use crate::render::expand::Expand;
use crate::render::group::GroupFunction;
use crate::render::linear::{Linear, negate};
use crate::render::operator::{flat_map, map, pack};
use crate::render::top_k::TopK;
use crate::render::window::Window;
use crate::render::{Rendered, Stream, join};

type Rows<'scope> = Stream<'scope, Batch, LoopTime>;

pub(super) struct Body<'scope, 'a> {
    pub(super) scope: Scope<'scope, LoopTime>,
    pub(super) plan: &'a Plan,
    pub(super) interrupt: &'a Interrupt,
    pub(super) budget: &'a Rc<Budget>,
    /// Has something in the first round of each step that changes an input.
    pub(super) changed: Stream<'scope, Packed, LoopTime>,
    pub(super) rows: BTreeMap<NodeId, Rows<'scope>>,
    pub(super) errors: BTreeMap<NodeId, Stream<'scope, Packed, LoopTime>>,
    pub(super) operators: Vec<Rc<RefCell<Rounds>>>,
}

impl<'scope> Body<'scope, '_> {
    pub(super) fn node(&mut self, id: NodeId) {
        let (plan, node) = (self.plan, &self.plan[id]);
        let inputs: Vec<Rows<'scope>> = node.inputs.iter().map(|input| self.rows[input].clone()).collect();
        let (input, linear) = (|| inputs[0].clone(), || Linear::new(plan, id, self.interrupt));
        let (rows, errors) = match &node.operator {
            Operator::Variable { .. } => return,
            Operator::Project { scalars } => linear().project(input(), scalars),
            Operator::Filter { predicates, output } => linear().filter(input(), predicates, output),
            &Operator::Expand { expansion, arguments, site } => {
                self.expand(Expand::new(plan, id, expansion, arguments, site, self.interrupt), input())
            }
            Operator::Arrange { .. } | Operator::SkipErrors => (input(), None),
            Operator::Union => (self.scope.concatenate(inputs.clone()), None),
            Operator::Negate => (negate(input()), None),
            Operator::Join { output } => (self.join(id, output), None),
            Operator::Aggregate { key_len, aggregates } => {
                self.reduce(id, Aggregation::new(plan, id, *key_len, aggregates))
            }
            Operator::TopK { .. } => self.reduce(id, TopK::new(plan, id)),
            Operator::Window { key_len, order, calls } => {
                self.reduce(id, Window::new(plan, id, *key_len, order, calls))
            }
            Operator::AsOf { key_len, side } => self.reduce(id, AsOf::new(plan, id, *key_len, *side)),
            other => unreachable!("the compiler puts no {other} in a recursion"),
        };
        self.rows.insert(id, rows);
        self.errors.extend(errors.map(|errors| (id, errors)));
    }

    /// A variable's next rows, with each round's changes summed.
    pub(super) fn settle(&mut self, definition: NodeId, distinct: bool) -> Rows<'scope> {
        let codec = Codec::new(&self.plan[definition].types());
        let input = (pack(self.rows[&definition].clone(), codec.clone(), codec.fields.len()), true);
        let logic: Box<dyn RoundLogic> = match distinct {
            true => Box::new(Reduce::new(Box::new(Distinct(codec)), vec![true])),
            false => Box::new(Consolidate::new(codec)),
        };
        self.stateful(vec![input], "Settle", logic).0
    }

    fn expand(&self, expand: Expand, input: Rows<'scope>) -> Rendered<'scope, LoopTime> {
        let budget = Rc::clone(self.budget);
        let (rows, errors) = flat_map(input, "Expand", move |batch| {
            let budget = Rc::clone(&budget);
            expand.apply(&batch).take_while(move |(rows, _)| budget.spend(rows.len()))
        });
        (rows, Some(errors))
    }

    fn join(&mut self, id: NodeId, output: &[usize]) -> Rows<'scope> {
        let sides = [0, 1].map(|side| self.plan[id].inputs[side]);
        let codecs = sides.map(|side| Codec::new(&self.plan[side].types()));
        let key_len = join::key_len(self.plan, sides[0]);
        let is_limited = sides.map(|side| self.plan[side].is_in_loop);
        let join = Join::new(codecs[0].followed_by(codecs[1].fields.clone()), key_len, output, is_limited);
        self.stateful(self.packed_inputs(id, codecs.into(), key_len), "Join", Box::new(join)).0
    }

    fn reduce(&mut self, id: NodeId, function: impl GroupFunction) -> Rendered<'scope, LoopTime> {
        let key_len = function.shape().key_len;
        let mut inputs = self.packed_inputs(id, function.inputs(), key_len);
        if key_len == 0 {
            // A change of no copies wakes the worker that owns the one group.
            let wake = map(self.changed.clone(), "Wake", |_, _| {
                let mut nothing = Packed::default();
                nothing.push(Update::of_row(&[], 0));
                nothing
            });
            inputs[0].0 = self.scope.concatenate([inputs[0].0.clone(), wake]);
        }
        let reduce =
            Reduce::new(Box::new(function), inputs.iter().map(|(_, is_limited)| *is_limited).collect());
        self.stateful(inputs, "Reduce", Box::new(reduce))
    }

    fn packed_inputs(&self, id: NodeId, codecs: Vec<Codec>, key_len: usize) -> Vec<Input<'scope>> {
        let packed = |(input, codec): (&NodeId, _)| {
            (pack(self.rows[input].clone(), codec, key_len), self.plan[*input].is_in_loop)
        };
        self.plan[id].inputs.iter().zip(codecs).map(packed).collect()
    }

    fn stateful(
        &mut self,
        inputs: Vec<Input<'scope>>,
        name: &str,
        logic: Box<dyn RoundLogic>,
    ) -> Rendered<'scope, LoopTime> {
        let (rendered, operator) = rounds::drive(inputs, name, logic, Rc::clone(self.budget));
        self.operators.push(operator);
        rendered
    }
}
