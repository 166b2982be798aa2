//! Aggregates hopping windows by panes.
//!
//! The rows of one slide all fall in the same windows. So they are aggregated once, and it is the
//! result that is copied into each window and aggregated again.

use arrow::datatypes::DataType;

use crate::plan::{Aggregate, AggregateFunction, Expansion};
use crate::scalar::{Comparison, Function, Scalar};
use crate::tree::{Calls, Computed, Expand, Ledger, Tree, columns_of};

/// The same groups, if `input` is a hop and every call can be made of partial results.
pub(super) fn by_panes(input: &Tree, keys: &Computed, calls: &Calls, ledger: &mut Ledger) -> Option<Tree> {
    let (mut keys, mut calls, mut input) = (keys.clone(), calls.clone(), input);
    let computed = match input {
        Tree::Map { input: below, computed } if is_hop(below).is_some() => {
            input = below;
            computed.as_slice()
        }
        _ => &[],
    };
    let (rows, expand) = is_hop(input).filter(|_| !keys.is_empty())?;
    let definition = |id| computed.iter().find(|(defined, _)| *defined == id).map(|(_, value)| value.clone());
    let arguments = calls.iter_mut().flat_map(|(_, call)| &mut call.arguments);
    for value in keys.iter_mut().map(|(_, key)| key).chain(arguments) {
        *value = value.clone().substituted(definition);
    }

    let (window, mut pane_keys, mut partials) = (columns_of(&expand.added), Computed::new(), Calls::new());
    let [first, last, slide] = expand.arguments.as_slice() else { return None };
    let [first, last] = [first, last].map(|bound| ledger.compute("pane", bound.clone(), &mut pane_keys));
    let (bounds, mut pane_keys) = (pane_keys, Computed::new());
    let arguments = [&first, &last].map(|bound| ledger.compute("pane", bound.clone(), &mut pane_keys));
    for (id, key) in &mut keys {
        if key.columns().is_disjoint(&window) {
            *key = ledger.compute(&String::from(ledger.name(*id)), key.clone(), &mut pane_keys);
        } else if !key.columns().is_subset(&window) {
            return None;
        }
    }
    for (id, call) in &mut calls {
        if call.distinct || !columns_of(&call.arguments).is_disjoint(&window) {
            return None;
        }
        let (data_type, function) = partial(call)?;
        let (partial_id, partial) = ledger.column(&String::from(ledger.name(*id)), &data_type);
        partials.push((partial_id, Aggregate { data_type, ..call.clone() }));
        (call.function, call.arguments) = (function, vec![partial]);
    }

    // A row that falls between two windows was never going to meet an expression that can fail.
    let is_in_a_window = Scalar::test(Function::Compare(Comparison::LessOrEqual), vec![first, last]);
    let panes = rows.clone().map(bounds).filter(vec![is_in_a_window]).aggregate(pane_keys, partials);
    let arguments = arguments.into_iter().chain([slide.clone()]).collect();
    Some(panes.expand(Expand { arguments, ..expand.clone() }).aggregate(keys, calls))
}

/// A series of times from one slide to another. One over panes has columns for its ends instead.
fn is_hop(tree: &Tree) -> Option<(&Tree, &Expand)> {
    let Tree::Expand { input, expand } = tree else { return None };
    let [_, last, slide] = expand.arguments.as_slice() else { return None };
    let (function, [unit, ..]) = last.as_call()? else { return None };
    // Only a positive interval bins, so the series rises.
    let is_binned = function.to_string() == "date_bin" && unit.as_literal() == Some(slide.as_literal()?);
    (expand.expansion == Expansion::Series && is_binned).then_some((input, expand))
}

/// The type of a pane's result, which holds it exactly, and the function that combines those.
fn partial(call: &Aggregate<Scalar>) -> Option<(DataType, AggregateFunction)> {
    match (&call.function, call.arguments.first().map(|argument| &argument.data_type)) {
        (AggregateFunction::Count, _) => Some((DataType::Int64, AggregateFunction::Sum)),
        (AggregateFunction::Sum, Some(DataType::Int64)) => {
            Some((DataType::Decimal128(38, 0), AggregateFunction::Sum))
        }
        (AggregateFunction::Sum, Some(&DataType::Decimal128(..=28, scale))) => {
            Some((DataType::Decimal128(38, scale), AggregateFunction::Sum))
        }
        (AggregateFunction::Min | AggregateFunction::Max | AggregateFunction::Bitwise(_), _) => {
            Some((call.data_type.clone(), call.function.clone()))
        }
        _ => None,
    }
}
