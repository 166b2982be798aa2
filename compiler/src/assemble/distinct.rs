//! Aggregates over DISTINCT values.
//!
//! Each value is made distinct by an operator of its own, whose key is the group's and the value. So
//! even a single group is spread over all workers. Calls that differ only in their FILTER share that
//! operator, which tells for each filter whether a row with the value passes it. What it gives is
//! then aggregated along with the input's rows, each call passing over the rows meant for others.

use arrow::datatypes::DataType;

use super::groups::place_in;
use super::{Assembler, Built};
use crate::plan::{Aggregate, AggregateFunction};
use crate::scalar::{Function, Scalar, Site};
use crate::tree::{Calls, ColumnId, Computed, columns_of, ids};

pub(super) fn is_split_off(call: &Aggregate<Scalar>) -> bool {
    use AggregateFunction::{Bitwise, Count, Sum};
    call.distinct && call.arguments.len() == 1 && matches!(call.function, Count | Sum | Bitwise(_))
}

/// A call that takes a distinct value.
struct Taker {
    /// The column in which it gets its argument.
    argument: ColumnId,
    /// TRUE or NULL for each row, if it has a filter.
    passes: Option<Scalar>,
    /// A count needs only to know that there is a value.
    counts: bool,
}

impl Assembler<'_> {
    pub(super) fn split_distinct(&mut self, input: &Built, keys: Computed, mut calls: Calls) -> Built {
        let (key_len, mut plain) = (keys.len(), keys.clone());
        let (mut values, mut takers, mut added) = (Vec::new(), Vec::<Vec<Taker>>::new(), Computed::new());
        let mut plain_arguments = Vec::<(Scalar, Scalar)>::new();
        for (_, call) in &mut calls {
            if !is_split_off(call) {
                // Rows that are meant for other calls must not count.
                call.arguments.extend(call.arguments.is_empty().then(|| Scalar::literal(true)));
                for argument in &mut call.arguments {
                    let known = plain_arguments.iter().find(|(value, _)| crate::tree::same(value, argument));
                    let column = known.map(|(_, column)| column.clone());
                    let column =
                        column.unwrap_or_else(|| self.ledger.compute("value", argument.clone(), &mut plain));
                    plain_arguments.push((std::mem::replace(argument, column.clone()), column));
                }
                continue;
            }
            let (value, passes) = unfiltered(&call.arguments[0]);
            let counts = call.function == AggregateFunction::Count;
            let data_type = if counts { DataType::Boolean } else { value.data_type.clone() };
            let column = self.ledger.compute("distinct", Scalar::null(&data_type), &mut added);
            let place = place_in(&mut values, 0, &value);
            takers.resize_with(values.len(), Vec::new);
            takers[place].push(Taker { argument: added[added.len() - 1].0, passes, counts });
            (call.distinct, call.arguments) = (false, vec![column]);
        }

        // All expressions are computed together, so that a row which fails in one is in no branch.
        let mut computed = plain.clone();
        let values: Vec<Scalar> =
            values.into_iter().map(|value| self.computed(value, &mut computed)).collect();
        for passes in takers.iter_mut().flatten().filter_map(|taker| taker.passes.as_mut()) {
            *passes = self.computed(passes.clone(), &mut computed);
        }
        let rows = self.project(input, computed);
        let plain: Computed = ids(&plain).map(|id| self.reference(&rows, id)).collect();
        let (keys, all) = (plain[..key_len].to_vec(), [plain, added].concat());
        let mut branches = vec![self.project(&rows, all.clone())];
        for (value, takers) in values.into_iter().zip(takers) {
            let (distinct, mut given) = self.distinct_values(&rows, &keys, value, &takers);
            given.extend(keys.clone());
            let output = |(id, column): &(ColumnId, Scalar)| {
                let value = given.iter().find(|(given, _)| given == id).map(|(_, value)| value.clone());
                (*id, value.unwrap_or_else(|| Scalar::null(&column.data_type)))
            };
            branches.push(self.project(&distinct, all.iter().map(output).collect()));
        }
        let united = self.union(&branches);
        self.accumulate(&united, keys, &calls)
    }

    pub(super) fn computed(&mut self, value: Scalar, computed: &mut Computed) -> Scalar {
        let (id, column) = self.ledger.column_like(&value);
        computed.push((id, value));
        column
    }

    /// A row for each value of each group, and the argument that each taker gets from it.
    fn distinct_values(
        &mut self,
        rows: &Built,
        keys: &Computed,
        value: Scalar,
        takers: &[Taker],
    ) -> (Built, Computed) {
        let mut predicates = vec![value.clone().is_null().negated()];
        let filters: Option<Vec<Scalar>> = takers.iter().map(|taker| taker.passes.clone()).collect();
        predicates.extend(
            filters.and_then(|filters| {
                filters.into_iter().reduce(|a, b| Scalar::test(Function::Or, vec![a, b]))
            }),
        );
        let keys: Computed = keys.iter().cloned().chain([self.named(value.clone())]).collect();
        let flags = takers.iter().filter_map(|taker| taker.passes.as_ref());
        let rows = self.filter(rows, predicates, &(&columns_of(flags) | &ids(&keys).collect()));
        let (mut calls, mut given) = (Calls::new(), Computed::new());
        for taker in takers {
            // The only taker's filter has been applied above.
            let flag = taker.passes.clone().filter(|_| takers.len() > 1).map(|passes| {
                let (id, flag) = self.ledger.column("passes", &DataType::Boolean);
                let (function, data_type) = (AggregateFunction::Exists, DataType::Boolean);
                let arguments = vec![passes];
                calls.push((
                    id,
                    Aggregate { function, arguments, distinct: false, data_type, site: Site::default() },
                ));
                flag
            });
            let argument = match (flag, taker.counts) {
                (flag, true) => flag.unwrap_or_else(|| Scalar::literal(true)),
                (Some(flag), false) => only_if(flag, value.clone()),
                (None, false) => value.clone(),
            };
            given.push((taker.argument, argument));
        }
        (self.accumulate(&rows, keys, &calls), given)
    }
}

fn only_if(condition: Scalar, value: Scalar) -> Scalar {
    let data_type = value.data_type.clone();
    Scalar::call(Function::Case, vec![condition, value, Scalar::null(&data_type)], data_type, Site::default())
}

/// An argument without its FILTER, unless that guards it, and a flag for the rows that pass.
fn unfiltered(argument: &Scalar) -> (Scalar, Option<Scalar>) {
    match argument.as_call() {
        Some((Function::Case, [condition, value, otherwise]))
            if !value.can_fail() && otherwise.as_literal().is_some_and(|value| value.is_null()) =>
        {
            (value.clone(), Some(only_if(condition.clone(), Scalar::literal(true))))
        }
        _ => (argument.clone(), None),
    }
}
