//! Project, filter and negate. Each treats a row by itself, so a change to the input maps to a change
//! to the output with no state, and a row's retraction meets the same failure that the row did.

use std::cell::RefCell;
use std::rc::Rc;

use arrow::error::ArrowError;
use tidemill_compiler::plan::NodeId;
use tidemill_compiler::scalar::{Evaluated, Failure, Scalar, select};
use timely::dataflow::channels::pact::Pipeline;

use super::operator::{self, Emitted, Logic};
use super::{Renderer, Stream};
use crate::batch::Batch;
use crate::codec::Codec;
use crate::engine::{EngineError, Interrupt};
use crate::packed::Packed;
use crate::row_error::push_error;

type Outcome = Result<(Batch, Vec<Failure>), ArrowError>;
type Rendered<'scope> = (Stream<'scope, Batch>, Option<Stream<'scope, Packed>>);

pub(super) fn negate(input: Stream<'_, Batch>) -> Stream<'_, Batch> {
    operator::map(input, "Negate", |batch: Batch, _| Batch {
        diffs: batch.diffs.iter().map(|diff| -diff).collect(),
        ..batch
    })
}

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn project(
        &self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        scalars: &[Scalar],
    ) -> Rendered<'scope> {
        let (can_fail, scalars) = (scalars.iter().any(Scalar::can_fail), scalars.to_vec());
        self.linear(node, input, can_fail, move |batch| {
            let evaluated = Evaluated::new(&scalars, batch.rows())?;
            let survivors = evaluated.survivors(batch.len());
            let all = Batch { columns: evaluated.columns, diffs: batch.diffs.clone() };
            Ok((
                if let Some(survivors) = survivors { all.filter(survivors)? } else { all },
                evaluated.failures,
            ))
        })
    }

    pub(super) fn filter(
        &self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        predicates: &[Scalar],
        output: &[usize],
    ) -> Rendered<'scope> {
        let (can_fail, predicates, output) =
            (predicates.iter().any(Scalar::can_fail), predicates.to_vec(), output.to_vec());
        self.linear(node, input, can_fail, move |batch| {
            let (selected, failures) = select(&predicates, batch.rows())?;
            Ok((batch.project(&output).filter(selected)?, failures))
        })
    }

    fn linear(
        &self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        can_fail: bool,
        compute: impl Fn(&Batch) -> Outcome + 'static,
    ) -> Rendered<'scope> {
        let codec = Codec::new(&self.plan[self.plan[node].inputs[0]].types());
        let mut linear = Linear { node, codec, compute, interrupt: self.interrupt.clone() };
        if can_fail {
            let (oks, errs) = operator::drive(input, Pipeline, "TryMap", Rc::new(RefCell::new(linear)));
            return (oks, Some(errs));
        }
        let total = move |batch, _| {
            let mut errors = Packed::default();
            let output = linear.apply(&batch, &mut errors);
            if errors.len() > 0 {
                linear
                    .interrupt
                    .raise(EngineError::Internal("an expression failed that was held not to".into()));
            }
            output
        };
        (operator::map(input, "Map", total), None)
    }
}

struct Linear<F> {
    node: NodeId,
    /// Of the input, whose rows go into errors.
    codec: Codec,
    compute: F,
    interrupt: Interrupt,
}

impl<F: Fn(&Batch) -> Outcome> Linear<F> {
    fn apply(&mut self, batch: &Batch, errors: &mut Packed) -> Batch {
        let (output, failures) = (self.compute)(batch).unwrap_or_else(|error| {
            self.interrupt.raise(EngineError::Internal(error.to_string()));
            Default::default()
        });
        if !failures.is_empty() {
            let rows = self.codec.encode(&batch.columns, batch.len());
            for failure in &failures {
                push_error(errors, self.node, failure, rows.get(failure.row), batch.diffs[failure.row]);
            }
        }
        output
    }
}

impl<F: Fn(&Batch) -> Outcome + 'static> Logic<Batch> for Linear<F> {
    fn absorb(&mut self, batch: Batch, out: &mut Emitted) {
        let output = self.apply(&batch, &mut out.errs);
        out.oks.push(output);
    }
}
