//! What the rules need to know of predicates, and the ways that one may be split up.

use crate::scalar::{Comparison, Function, Scalar};
use crate::tree::{ColumnId, Columns, same};

/// A predicate takes in the definitions of the columns that it reads, unless it would grow past this.
const MAX_INLINED_SIZE: usize = 500;

/// Splits predicates into those rewritten to run below `definitions`, and those that stay above.
/// A predicate that can fail stays with the others if any of them stays, since that may be its guard.
pub(super) fn inline(
    predicates: Vec<Scalar>,
    definitions: &[(ColumnId, Scalar)],
    movable: impl Fn(&Scalar) -> bool,
) -> (Vec<Scalar>, Vec<Scalar>) {
    let definition = |id| definitions.iter().find(|(defined, _)| *defined == id).map(|(_, value)| value);
    let is_small = |predicate: &Scalar| stays_small(predicate, definition);
    let any_stays = !predicates.iter().all(|predicate| movable(predicate) && is_small(predicate));
    let (mut below, mut above) = (Vec::new(), Vec::new());
    for predicate in predicates {
        let inlined = (movable(&predicate) && is_small(&predicate))
            .then(|| predicate.clone().substituted(|id| definition(id).cloned()));
        match inlined {
            Some(inlined) if !(any_stays && inlined.can_fail()) => below.push(inlined),
            _ => above.push(predicate),
        }
    }
    (below, above)
}

pub(super) fn stays_small<'a>(
    predicate: &Scalar,
    definition: impl Fn(ColumnId) -> Option<&'a Scalar>,
) -> bool {
    let mut growth = 0;
    predicate.visit(&mut |part| {
        growth += part.as_column().and_then(&definition).map_or(0, |value| value.size() - 1)
    });
    growth == 0 || growth + predicate.size() <= MAX_INLINED_SIZE
}

/// The predicates for an input that has these columns. Those that can fail also stay.
pub(super) fn take_for(predicates: &mut Vec<Scalar>, columns: &Columns) -> Vec<Scalar> {
    let applies = |predicate: &Scalar| predicate.columns().is_subset(columns);
    let mut taken: Vec<Scalar> =
        predicates.extract_if(.., |predicate| applies(predicate) && !predicate.can_fail()).collect();
    let lenient = |predicate: &Scalar| Scalar::test(Function::TrueOnFailure, vec![predicate.clone()]);
    taken.extend(predicates.iter().filter(|predicate| applies(predicate)).map(lenient));
    taken
}

/// Whether it drops every row in which all of `padded` are NULL.
pub(super) fn rejects_padding(predicate: &Scalar, padded: &Columns) -> bool {
    match predicate.as_call() {
        Some((Function::Or, operands)) => operands.iter().all(|operand| rejects_padding(operand, padded)),
        Some((Function::And, operands)) => operands.iter().any(|operand| rejects_padding(operand, padded)),
        Some((Function::Not, [negated])) if let Some((Function::IsNull, [value])) = negated.as_call() => {
            is_null_when_padded(value, padded)
        }
        _ => is_null_when_padded(predicate, padded),
    }
}

pub(super) fn is_null_when_padded(value: &Scalar, padded: &Columns) -> bool {
    let is_null = |argument| is_null_when_padded(argument, padded);
    match value.as_call() {
        None => value.as_column().is_some_and(|id| padded.contains(&id)),
        Some((_, arguments)) if arguments.iter().any(|argument| argument.data_type.is_nested()) => false,
        Some((Function::Compare(Comparison::Distinct | Comparison::NotDistinct), _)) => false,
        Some((Function::In, [needle, _, ..])) => is_null(needle),
        Some((
            Function::Compare(_)
            | Function::Arithmetic { .. }
            | Function::Like { .. }
            | Function::Cast
            | Function::Canonical
            | Function::Not,
            arguments,
        )) => arguments.iter().any(is_null),
        Some(_) => false,
    }
}

/// `(a AND b) OR (a AND c)` becomes `a` and `b OR c`, in which a join can find its key.
pub(super) fn factor(predicate: Scalar) -> Vec<Scalar> {
    let mut alternatives = Vec::new();
    disjuncts(&predicate, &mut alternatives);
    let [first, others @ ..] = alternatives.as_slice() else { return vec![predicate] };
    let is_in = |all: &[Scalar], one: &Scalar| all.iter().any(|other| same(other, one));
    let mut common: Vec<Scalar> =
        first.iter().filter(|part| others.iter().all(|other| is_in(other, part))).cloned().collect();
    if others.is_empty() || common.is_empty() {
        return vec![predicate];
    }
    alternatives.iter_mut().for_each(|parts| parts.retain(|part| !is_in(&common, part)));
    if !alternatives.iter().any(Vec::is_empty) {
        let rest = alternatives.into_iter().map(|parts| Scalar::test(Function::And, parts));
        common.push(Scalar::test(Function::Or, rest.collect()));
    }
    common
}

fn disjuncts(predicate: &Scalar, alternatives: &mut Vec<Vec<Scalar>>) {
    match predicate.as_call() {
        Some((Function::Or, operands)) => {
            operands.iter().for_each(|operand| disjuncts(operand, alternatives))
        }
        _ => alternatives.push(predicate.clone().conjuncts()),
    }
}
