use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array, StringArray};
use arrow::datatypes::DataType;
use tidemill_compiler::plan::{Aggregate, AggregateFunction as Function, Bitwise, Operator, Pick};
use tidemill_compiler::scalar::Cause;
use tidemill_dataflow::Engine;

use crate::harness::{
    Builder, ORDERS, Row, Value, call, causes, feed, groups, integers, printed, row, rows, sort_key, step,
};

/// Every aggregate that gives a BIGINT, over the last three of four columns.
pub(crate) fn calls() -> Vec<Aggregate> {
    let mut calls = vec![call(Function::Count, &[], false)];
    for distinct in [false, true] {
        let bitwise = [Bitwise::And, Bitwise::Or, Bitwise::Xor].map(Function::Bitwise);
        let plain = [Function::Count, Function::Sum, Function::Min, Function::Max].into_iter().chain(bitwise);
        calls.extend(plain.map(|function| call(function, &[2], distinct)));
        for order in ORDERS {
            let ordered = |pick| Function::Ordered { order: vec![order], pick };
            calls.push(call(ordered(Pick::First), &[1, 2, 3], distinct));
            let picks = [Pick::Mode, Pick::Percentile(0.0), Pick::Percentile(0.3), Pick::Percentile(1.0)];
            calls.extend(picks.map(|pick| call(ordered(pick), &[2, 2, 2], distinct)));
        }
    }
    calls
}

pub(crate) fn model(call: &Aggregate, rows: &[Row]) -> Value {
    let arguments = |row: &Row| call.arguments.iter().map(|column| row[*column]).collect::<Row>();
    let mut tuples: Vec<Row> =
        rows.iter().map(arguments).filter(|tuple| tuple.first() != Some(&None)).collect();
    if let Function::Ordered { order, .. } = &call.function {
        tuples.sort_by_key(|tuple| (sort_key(tuple[1], order[0]), tuple[2]));
    } else {
        tuples.sort();
    }
    if call.distinct {
        tuples.dedup();
    }
    let values = tuples.iter().filter_map(|tuple| *tuple.first()?);
    match &call.function {
        Function::Count => Some(tuples.len() as i64),
        Function::Sum => values.reduce(|a, b| a + b),
        Function::Min => values.min(),
        Function::Max => values.max(),
        Function::Bitwise(Bitwise::And) => values.reduce(|a, b| a & b),
        Function::Bitwise(Bitwise::Or) => values.reduce(|a, b| a | b),
        Function::Bitwise(Bitwise::Xor) => values.reduce(|a, b| a ^ b),
        Function::Ordered { pick: Pick::First, .. } => tuples.first()?[2],
        Function::Ordered { pick: Pick::Mode, .. } => {
            tuples.chunk_by(|a, b| a == b).rev().max_by_key(|same| same.len())?[0][2]
        }
        Function::Ordered { pick: Pick::Percentile(fraction), .. } => {
            (1..).zip(&tuples).find(|(count, _)| f64::from(*count) >= fraction * tuples.len() as f64)?.1[2]
        }
        other => unreachable!("{other} gives no BIGINT"),
    }
}

#[test]
fn aggregates_agree_with_recomputation_with_a_key_and_without() {
    for key_len in [0, 1] {
        let (mut plan, aggregates) = (Builder::default(), calls());
        let (table, types) = (plan.table(integers(4)), integers(key_len + aggregates.len()));
        plan.output_both_ways(
            &Operator::Aggregate { key_len, aggregates: aggregates.clone() },
            &[table],
            &types,
        );
        plan.check(&[&[-1..3, -1..2, -1..6, -1..3]], |tables| {
            let mut groups = groups(&tables[0], key_len);
            if key_len == 0 {
                groups.entry(Vec::new()).or_default();
            }
            let results = |(key, rows): (Row, Vec<Row>)| {
                key.into_iter().chain(aggregates.iter().map(|call| model(call, &rows))).collect()
            };
            groups.into_iter().map(results).collect()
        });
    }
}

/// One aggregate with no key, of a table with the types of `columns`.
fn global(function: Function, arguments: &[usize], data_type: DataType, columns: &[ArrayRef]) -> Engine {
    let mut plan = Builder::default();
    let table = plan.table(columns.iter().map(|column| column.data_type().clone()).collect());
    let aggregates = vec![Aggregate { data_type: data_type.clone(), ..call(function, arguments, false) }];
    plan.output_both_ways(&Operator::Aggregate { key_len: 0, aggregates }, &[table], &[data_type]);
    plan.start(3)
}

fn feed_both(engine: &mut Engine, columns: &[ArrayRef], diff: i64) -> String {
    let snapshot = feed(engine, columns, diff);
    assert_eq!(printed(&snapshot, 0), printed(&snapshot, 1));
    printed(&snapshot, 0).concat()
}

fn doubles(values: &[f64]) -> [ArrayRef; 1] {
    [Arc::new(Float64Array::from(values.to_vec()))]
}

#[test]
fn a_sum_that_overflows_is_an_error_of_its_group_until_it_fits_again() {
    let mut plan = Builder::default();
    let (table, aggregates) = (plan.table(integers(2)), vec![call(Function::Sum, &[1], false)]);
    plan.output_both_ways(&Operator::Aggregate { key_len: 1, aggregates }, &[table], &integers(2));
    let mut engine = plan.start(3);
    let broken = step(&mut engine, [vec![(row([1, i64::MAX]), 2), (row([2, 5]), 1)]]).snapshot;
    let healed = step(&mut engine, [vec![(row([1, -i64::MAX]), 1)]]).snapshot;
    for output in 0..2 {
        assert_eq!(
            (rows(&broken, output), causes(&broken, output)),
            (vec![row([2, 5])], vec![(Cause::NumericOverflow, 1)])
        );
        assert_eq!(
            (rows(&healed, output), causes(&healed, output)),
            (vec![row([1, i64::MAX]), row([2, 5])], vec![])
        );
    }
}

#[test]
fn a_co_moment_of_doubles_loses_no_digit_to_a_large_mean_or_to_what_was_deleted() {
    let values = doubles(&[1e15 + 1.0, 1e15 + 2.0, 1e15 + 4.0]);
    let mut engine = global(Function::CoMoment, &[0, 0], DataType::Float64, &values);
    assert_eq!(feed_both(&mut engine, &values, 1), "14.0");
    for (intruder, result) in [(f64::INFINITY, "NaN"), (1e300, ""), (5e-324, "3.000000000000014e30")] {
        assert_eq!(feed_both(&mut engine, &doubles(&[intruder]), 1), result);
        assert_eq!(feed_both(&mut engine, &doubles(&[intruder]), -1), "14.0");
    }
}

#[test]
fn a_co_moment_of_decimals_is_rounded_once_to_either_type() {
    let x: ArrayRef =
        Arc::new(Decimal128Array::from(vec![10, 25, 47]).with_precision_and_scale(5, 2).unwrap());
    let columns = [x, Arc::new(Float64Array::from(vec![3.0, 1.5, 0.25]))];
    // 3 * 0.7925 - 0.82 * 4.75, and 3 * 0.2934 - 0.82 * 0.82.
    for (arguments, data_type, result) in [
        ([0, 1], DataType::Float64, "-1.5175"),
        ([0, 1], DataType::Decimal128(9, 3), "-1.518"),
        ([0, 0], DataType::Float64, "0.2078"),
        ([0, 0], DataType::Decimal128(9, 6), "0.207800"),
    ] {
        assert_eq!(
            feed_both(&mut global(Function::CoMoment, &arguments, data_type, &columns), &columns, 1),
            result
        );
    }
}

#[test]
fn an_interpolated_percentile_lies_between_its_neighbours() {
    let (values, pick) = (doubles(&[40.0, 10.0, 20.0]), Pick::Interpolated(0.75));
    let mut engine =
        global(Function::Ordered { order: vec![ORDERS[0]], pick }, &[0, 0, 0], DataType::Float64, &values);
    assert_eq!(feed_both(&mut engine, &values, 1), "30.0");
    assert_eq!(feed_both(&mut engine, &doubles(&[40.0]), -1), "17.5");
    assert_eq!(feed_both(&mut engine, &doubles(&[10.0, 20.0]), -1), "NULL");
}

/// A flag, a sort key, a value and a separator.
fn words() -> [ArrayRef; 4] {
    [
        Arc::new(BooleanArray::from(vec![Some(true), Some(true), None, Some(true), Some(true)])),
        Arc::new(Int64Array::from(vec![1, 3, 4, 2, 2])),
        Arc::new(StringArray::from(vec![Some("é"), Some("a"), Some("skipped"), Some("b"), None])),
        Arc::new(StringArray::from(vec![None, Some("1"), Some("2"), Some("-"), Some("3")])),
    ]
}

#[test]
fn a_concatenation_is_in_order_and_one_that_is_too_long_is_an_error_until_it_shrinks() {
    let function = Function::Ordered { order: vec![ORDERS[2]], pick: Pick::Concatenation };
    let mut engine = global(function, &[0, 1, 2, 3], DataType::Utf8, &words());
    assert_eq!(feed_both(&mut engine, &words(), 1), "a-bé");
    assert_eq!(causes(&feed(&mut engine, &words(), 1 << 40), 0), [(Cause::TooManyRows, 1)]);
    assert_eq!(feed_both(&mut engine, &words(), 1 - (1 << 40)), "a1a-b-béé");
}

#[test]
fn an_array_keeps_nulls_and_settles_ties_by_value() {
    let function = Function::Ordered { order: vec![ORDERS[0]], pick: Pick::Array };
    let mut engine = global(function, &[0, 1, 2], DataType::new_list(DataType::Utf8, true), &words());
    assert_eq!(feed_both(&mut engine, &words(), 1), "[é, NULL, b, a]");
    assert_eq!(feed_both(&mut engine, &words(), -1), "NULL");
}
