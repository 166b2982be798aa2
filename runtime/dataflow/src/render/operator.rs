//! The timely plumbing that our operators share, so that each is only its logic.

use std::cell::RefCell;
use std::rc::Rc;

use timely::Container;
use timely::container::{CapacityContainerBuilder, NoopBuilder};
use timely::dataflow::channels::pact::{ParallelizationContract, Pipeline};
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::generic::{Operator, OutputBuilder};

use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::{Packed, by_key};

/// What an operator gives out.
#[derive(Default)]
pub(super) struct Emitted {
    pub(super) oks: Vec<Batch>,
    pub(super) errs: Packed,
}

/// The logic of an operator that may fail, or may wait for the end of a step.
pub(super) trait Logic<C>: 'static {
    /// Takes part of the current step's input.
    fn absorb(&mut self, input: C, out: &mut Emitted);

    /// Called once the first step, and each later one that brought input, has brought all of it.
    fn finish(&mut self, _step: Step, _out: &mut Emitted) {}

    fn heap_bytes(&self) -> usize {
        0
    }
}

/// Changes each container by itself.
pub(super) fn map<'scope, C: Container, D: Container>(
    input: Stream<'scope, C>,
    name: &str,
    mut change: impl FnMut(C, Step) -> D + 'static,
) -> Stream<'scope, D> {
    input.unary::<NoopBuilder<D>, _, _, _>(Pipeline, name, |_, _| {
        move |input, output| {
            input.for_each(|capability, container| {
                let mut changed =
                    change(std::mem::take(container), capability.least().copied().unwrap_or_default());
                output.session_with_builder(&capability).give_container(&mut changed);
            });
        }
    })
}

/// Encodes rows, and hashes their first `key_len` columns.
pub(super) fn pack<'scope>(
    input: Stream<'scope, Batch>,
    codec: Codec,
    key_len: usize,
) -> Stream<'scope, Packed> {
    map(input, "Pack", move |batch, step| Packed { step, ..Packed::new(&batch, &codec, key_len) })
}

impl<'scope> Renderer<'scope, '_> {
    /// Sends each row to the worker that owns its key, and runs `logic` there.
    pub(super) fn stateful<L: Logic<Packed>>(
        &mut self,
        input: Stream<'scope, Packed>,
        name: &str,
        logic: L,
    ) -> (Stream<'scope, Batch>, Stream<'scope, Packed>) {
        let logic = Rc::new(RefCell::new(logic));
        let measured = Rc::clone(&logic);
        self.handles.meters.push(Box::new(move || measured.borrow().heap_bytes()));
        drive(input, by_key(), name, logic)
    }
}

pub(super) fn drive<'scope, C: Container, L: Logic<C>>(
    input: Stream<'scope, C>,
    pact: impl ParallelizationContract<Step, C>,
    name: &str,
    logic: Rc<RefCell<L>>,
) -> (Stream<'scope, Batch>, Stream<'scope, Packed>) {
    let mut builder = OperatorBuilder::new(name.to_owned(), input.scope());
    let mut input = builder.new_input(input, pact);
    let (oks_output, oks) = builder.new_output();
    let (errs_output, errs) = builder.new_output();
    let mut oks_output = OutputBuilder::<_, CapacityContainerBuilder<Batch>>::from(oks_output);
    let mut errs_output = OutputBuilder::<_, CapacityContainerBuilder<Packed>>::from(errs_output);
    // Holding a capability for each output keeps the step open until `finish` has run.
    builder.build(|mut held| {
        move |frontiers| {
            let (mut logic, mut emitted) = (logic.borrow_mut(), Emitted::default());
            input.for_each(|capability, container| {
                if held.is_empty() {
                    held.extend((0..2).filter_map(|port| capability.retain_least(port)));
                }
                logic.absorb(std::mem::take(container), &mut emitted);
            });
            let [for_oks, for_errs] = held.as_slice() else { return };
            let step = *for_oks.time();
            let is_complete = !frontiers[0].less_equal(&step);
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
