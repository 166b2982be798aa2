//! The timely plumbing that our operators share, so that each is only its logic.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use tidemill_compiler::edit::Recital;
use tidemill_compiler::plan::NodeId;
use timely::Container;
use timely::container::{CapacityContainerBuilder, NoopBuilder};
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::generic::{Operator, OutputBuilder};
use timely::progress::Timestamp;
use timely::progress::operate::FrontierInterest;

use super::{Renderer, Stream};
use crate::Step;
use crate::batch::{Batch, MAX_BYTES};
use crate::codec::Codec;
use crate::packed::Packed;
use crate::route::Route;
use crate::state::Size;

/// How many batches an operator makes before it lets its readers run.
const FUEL: usize = 16;

/// A step or, within a recursion, one round of a step.
pub(super) trait Time: Timestamp + Copy {
    fn step(&self) -> Step;
}

impl Time for Step {
    fn step(&self) -> Step {
        *self
    }
}

/// Measures what an operator holds.
pub(crate) trait Meter {
    fn bytes(&self) -> usize;

    /// It may read all of them.
    fn entries(&self) -> usize;

    /// See [`Logic::catch_up`].
    fn catch_up(&self) {}
}

/// What an operator gives out.
#[derive(Default)]
pub(super) struct Emitted {
    pub(super) oks: Vec<Batch>,
    pub(super) errs: Packed,
}

/// The logic of an operator that keeps state, or waits for the end of a step.
pub(super) trait Logic: 'static {
    /// Takes part of what the current step brings to one of its inputs.
    fn absorb(&mut self, input: usize, packed: Packed, out: &mut Emitted);

    /// Called once the first step, and each later one that brought input, has brought all of it.
    fn finish(&mut self, step: Step, out: &mut Emitted);

    /// Gives out again all the rows that it has given, as far as its state tells them.
    fn recite(&self, _out: &mut Emitted) {}

    /// Writes to its journal what it has deferred. Called between steps.
    fn catch_up(&mut self) {}

    fn size(&self) -> Size;

    /// For state that has to be read to be counted.
    fn entries(&self) -> usize {
        self.size().entries
    }
}

impl<L: Logic> Meter for RefCell<L> {
    fn bytes(&self) -> usize {
        self.borrow().size().bytes
    }

    fn entries(&self) -> usize {
        self.borrow().entries()
    }

    fn catch_up(&self) {
        self.borrow_mut().catch_up();
    }
}

/// Changes each container by itself.
pub(super) fn map<'scope, T: Time, C: Container, D: Container>(
    input: Stream<'scope, C, T>,
    name: &str,
    mut change: impl FnMut(C, T) -> D + 'static,
) -> Stream<'scope, D, T> {
    input.unary::<NoopBuilder<D>, _, _, _>(Pipeline, name, |_, _| {
        move |input, output| {
            input.for_each(|capability, container| {
                let time = capability.stamp().iter().min().copied().unwrap_or_else(T::minimum);
                let mut changed = change(std::mem::take(container), time);
                output.session_with_builder(&capability).give_container(&mut changed);
            });
        }
    })
}

/// Encodes rows, and hashes their first `key_len` columns.
pub(super) fn pack<'scope, T: Time>(
    input: Stream<'scope, Batch, T>,
    codec: Codec,
    key_len: usize,
) -> Stream<'scope, Packed, T> {
    map(input, "Pack", move |batch, time| Packed {
        step: time.step(),
        ..Packed::new(&batch, &codec, key_len)
    })
}

fn copy_for_each_worker(input: Stream<'_, Packed>) -> Stream<'_, Packed> {
    let workers = input.scope().peers();
    input.unary::<NoopBuilder<Packed>, _, _, _>(Pipeline, "Copy", |_, _| {
        move |input, output| {
            input.for_each(|capability, packed| {
                for recipient in 0..workers {
                    output
                        .session_with_builder(&capability)
                        .give_container(&mut Packed { recipient, ..packed.clone() });
                }
            });
        }
    })
}

/// Some of what one batch turns into: rows, and errors.
pub(super) type Piece = (Batch, Packed);

/// Turns each batch into any number of pieces. Those are made a few at a time, so that they never
/// have to be in memory together.
pub(super) fn flat_map<'scope, T: Time, I: Iterator<Item = Piece> + 'static>(
    input: Stream<'scope, Batch, T>,
    name: &str,
    mut change: impl FnMut(Batch) -> I + 'static,
) -> (Stream<'scope, Batch, T>, Stream<'scope, Packed, T>) {
    let scope = input.scope();
    let mut builder = OperatorBuilder::new(name.to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let mut input = builder.new_input(input, Pipeline);
    builder.set_notify_for(0, FrontierInterest::Never);
    let ((oks_output, oks), (errs_output, errs)) = (builder.new_output(), builder.new_output());
    let mut oks_output = OutputBuilder::<_, CapacityContainerBuilder<Batch>>::from(oks_output);
    let mut errs_output = OutputBuilder::<_, CapacityContainerBuilder<Packed>>::from(errs_output);
    let mut queue = VecDeque::new();
    builder.build(|_| {
        move |_| {
            // Each input pays for one batch, so that what does not multiply never falls behind.
            let mut fuel = FUEL;
            input.for_each(|capability, batch| {
                queue.push_back((
                    [0, 1].map(|port| capability.retain_stamp(port)),
                    change(std::mem::take(batch)),
                ));
                fuel += 1;
            });
            let (mut oks_output, mut errs_output) = (oks_output.activate(), errs_output.activate());
            while let Some(([for_oks, for_errs], pieces)) = queue.front_mut() {
                for (mut batch, errors) in pieces {
                    let bytes: usize =
                        batch.columns.iter().map(|column| column.get_buffer_memory_size()).sum();
                    let step = for_errs.iter().map(|held| held.time().step()).min().unwrap_or_default();
                    oks_output.session(&*for_oks).give_container(&mut batch);
                    errs_output.session(&*for_errs).give_container(&mut Packed { step, ..errors });
                    fuel = fuel.saturating_sub(1 + bytes / (2 * MAX_BYTES));
                    if fuel == 0 {
                        return activator.activate();
                    }
                }
                queue.pop_front();
            }
        }
    });
    (oks, errs)
}

impl<'scope> Renderer<'scope, '_> {
    /// Sends the rows of each input where its route says, and runs `logic` there.
    pub(super) fn stateful(
        &mut self,
        inputs: impl IntoIterator<Item = (Stream<'scope, Packed>, Route)>,
        name: &str,
        logic: impl Logic,
    ) -> (Stream<'scope, Batch>, Stream<'scope, Packed>) {
        self.drive(inputs, name, logic, Emitted::default())
    }

    /// The same, for logic that has been given the saved state of `node`.
    pub(super) fn restored(
        &mut self,
        node: NodeId,
        inputs: impl IntoIterator<Item = (Stream<'scope, Packed>, Route)>,
        name: &str,
        logic: impl Logic,
    ) -> (Stream<'scope, Batch>, Stream<'scope, Packed>) {
        let mut recited = Emitted::default();
        if self.role(node).recites == Some(Recital::State) {
            logic.recite(&mut recited);
        }
        self.drive(inputs, name, logic, recited)
    }

    /// `first` is given out in the first step.
    fn drive(
        &mut self,
        inputs: impl IntoIterator<Item = (Stream<'scope, Packed>, Route)>,
        name: &str,
        logic: impl Logic,
        mut first: Emitted,
    ) -> (Stream<'scope, Batch>, Stream<'scope, Packed>) {
        let logic = Rc::new(RefCell::new(logic));
        self.handles.meters.push(logic.clone());
        let addressed = |(input, route)| match route {
            Route::Everywhere => (copy_for_each_worker(input), route),
            _ => (input, route),
        };
        let (inputs, logic): (Vec<_>, Rc<RefCell<dyn Logic>>) =
            (inputs.into_iter().map(addressed).collect(), logic);
        let mut builder = OperatorBuilder::new(name.to_owned(), self.scope);
        let mut inputs: Vec<_> =
            inputs.into_iter().map(|(input, route)| builder.new_input(input, route.pact())).collect();
        (0..inputs.len()).for_each(|port| builder.set_notify_for(port, FrontierInterest::IfCapability));
        let ((oks_output, oks), (errs_output, errs)) = (builder.new_output(), builder.new_output());
        let mut oks_output = OutputBuilder::<_, CapacityContainerBuilder<Batch>>::from(oks_output);
        let mut errs_output = OutputBuilder::<_, CapacityContainerBuilder<Packed>>::from(errs_output);
        // Holding a capability for each output keeps the step open until `finish` has run.
        builder.build(|mut held| {
            move |frontiers| {
                let (mut logic, mut emitted) = (logic.borrow_mut(), std::mem::take(&mut first));
                for (port, input) in inputs.iter_mut().enumerate() {
                    input.for_each(|capability, container| {
                        if held.is_empty() {
                            held.extend((0..2).filter_map(|port| capability.retain_least(port)));
                        }
                        logic.absorb(port, std::mem::take(container), &mut emitted);
                    });
                }
                let [for_oks, for_errs] = held.as_slice() else { return };
                let step = *for_oks.time();
                let is_complete = frontiers.iter().all(|frontier| !frontier.less_equal(&step));
                if is_complete {
                    logic.finish(step, &mut emitted);
                }
                oks_output.activate().session(for_oks).give_containers(emitted.oks.iter_mut());
                errs_output.activate().session(for_errs).give_container(&mut Packed { step, ..emitted.errs });
                if is_complete {
                    held.clear();
                }
            }
        });
        (oks, errs)
    }
}
