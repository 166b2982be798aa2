//! Project, filter and negate. Each treats a row by itself, so a change to the input maps to a change
//! to the output with no state, and a row's retraction meets the same failure that the row did.

use arrow::error::ArrowError;
use tidemill_compiler::plan::{NodeId, Plan};
use tidemill_compiler::scalar::{Evaluated, Failure, Scalar, select};

use super::operator::{self, Time};
use super::{Rendered, Stream};
use crate::batch::Batch;
use crate::codec::Codec;
use crate::engine::{EngineError, Interrupt};
use crate::row_error::errors_of;

pub(super) fn negate<T: Time>(input: Stream<'_, Batch, T>) -> Stream<'_, Batch, T> {
    operator::map(input, "Negate", |batch: Batch, _| Batch {
        diffs: batch.diffs.iter().map(|diff| -diff).collect(),
        ..batch
    })
}

pub(super) struct Linear {
    node: NodeId,
    /// Of the input, whose rows go into errors.
    codec: Codec,
    interrupt: Interrupt,
}

impl Linear {
    pub(super) fn new(plan: &Plan, node: NodeId, interrupt: &Interrupt) -> Self {
        Self { node, codec: Codec::new(&plan[plan[node].inputs[0]].types()), interrupt: interrupt.clone() }
    }

    pub(super) fn project<'scope, T: Time>(
        self,
        input: Stream<'scope, Batch, T>,
        scalars: &[Scalar],
    ) -> Rendered<'scope, T> {
        let (can_fail, scalars) = (scalars.iter().any(Scalar::can_fail), scalars.to_vec());
        self.render(input, can_fail, move |batch| {
            let evaluated = Evaluated::new(&scalars, batch.rows())?;
            let survivors = evaluated.survivors(batch.len());
            let all = Batch { columns: evaluated.columns, diffs: batch.diffs.clone() };
            Ok((
                if let Some(survivors) = survivors { all.filter(survivors)? } else { all },
                evaluated.failures,
            ))
        })
    }

    pub(super) fn filter<'scope, T: Time>(
        self,
        input: Stream<'scope, Batch, T>,
        predicates: &[Scalar],
        output: &[usize],
    ) -> Rendered<'scope, T> {
        let (can_fail, predicates, output) =
            (predicates.iter().any(Scalar::can_fail), predicates.to_vec(), output.to_vec());
        self.render(input, can_fail, move |batch| {
            let (selected, failures) = select(&predicates, batch.rows())?;
            Ok((batch.project(&output).filter(selected)?, failures))
        })
    }

    fn render<'scope, T: Time>(
        self,
        input: Stream<'scope, Batch, T>,
        can_fail: bool,
        compute: impl Fn(&Batch) -> Result<(Batch, Vec<Failure>), ArrowError> + 'static,
    ) -> Rendered<'scope, T> {
        let Self { node, codec, interrupt } = self;
        let apply = move |batch: &Batch| {
            let (output, failures) = interrupt.unless_failed(compute(batch)).unwrap_or_default();
            if let Some(failure) = failures.first().filter(|_| !can_fail) {
                let message = format!("an expression failed that was held not to: {}", failure.message);
                interrupt.raise(EngineError::Internal(message));
            }
            (output, failures)
        };
        if !can_fail {
            return (operator::map(input, "Map", move |batch, _| apply(&batch).0), None);
        }
        let (oks, errs) = operator::flat_map(input, "TryMap", move |batch| {
            let (output, failures) = apply(&batch);
            (std::iter::once(output), errors_of(node, &batch, &codec, &failures))
        });
        (oks, Some(errs))
    }
}
