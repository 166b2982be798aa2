use std::sync::Arc;

use arrow::array::{
    ArrayRef, Int64Builder, IntervalMonthDayNanoArray, ListArray, MapBuilder, StringArray, StringBuilder,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type, IntervalMonthDayNano, TimeUnit};
use tidemill_compiler::plan::{Expansion, Operator};
use tidemill_compiler::scalar::{Cause, Site};
use tidemill_dataflow::Engine;

use crate::harness::{Builder, Row, causes, feed, integers, printed, row, rows, step};

fn expand(expansion: Expansion, arguments: usize) -> Operator {
    Operator::Expand { expansion, arguments, site: Site(0) }
}

fn start(operator: Operator, input: Vec<DataType>, output: &[DataType]) -> Engine {
    let mut plan = Builder::default();
    let table = plan.table(input);
    let expanded = plan.typed(operator, &[table], output.to_vec());
    plan.output(&[expanded]);
    plan.start(1)
}

fn types(columns: &[ArrayRef]) -> Vec<DataType> {
    columns.iter().map(|column| column.data_type().clone()).collect()
}

#[test]
fn series_and_repetition_agree_with_loops() {
    let mut plan = Builder::default();
    let table = plan.table(integers(4));
    plan.output_both_ways(&expand(Expansion::Series, 3), &[table], &integers(3));
    plan.check(&[&[-1..4, -1..9, 1..4, -1..2]], |tables| {
        let series = |row: &Row| match row[..] {
            [Some(first), Some(last), Some(by), other] => (first..=last)
                .step_by(by as usize)
                .zip(1..)
                .map(|(value, nth)| vec![other, Some(value), Some(nth)])
                .collect(),
            _ => Vec::new(),
        };
        tables[0].iter().flat_map(series).collect()
    });
    let mut plan = Builder::default();
    let table = plan.table(integers(2));
    plan.output_both_ways(&expand(Expansion::Repeat, 1), &[table], &integers(1));
    plan.check(&[&[-1..4, -1..3]], |tables| {
        tables[0].iter().flat_map(|row| vec![vec![row[1]]; row[0].unwrap_or(0) as usize]).collect()
    });
}

#[test]
fn a_series_may_fall_or_reach_the_last_integer_but_not_stand_still_or_go_on_too_long() {
    let mut engine = start(expand(Expansion::Series, 3), integers(3), &integers(2));
    let good = step(
        &mut engine,
        [vec![(row([5, 0, -3]), 1), (row([i64::MAX, i64::MAX, 9]), 1), (row([1, 0, 5]), 1)]],
    );
    assert_eq!(rows(&good.snapshot, 0), [row([2, 2]), row([5, 1]), row([i64::MAX, 1])]);
    for (bad, cause) in
        [(row([1, 2, 0]), Cause::InvalidArgument), (row([i64::MIN, i64::MAX, 1]), Cause::TooManyRows)]
    {
        assert_eq!(causes(&step(&mut engine, [vec![(bad.clone(), 2)]]).snapshot, 0), [(cause, 2)]);
        assert_eq!(causes(&step(&mut engine, [vec![(bad, -2)]]).snapshot, 0), []);
    }
}

#[test]
fn a_long_series_comes_whole_through_many_batches() {
    let mut engine = start(expand(Expansion::Series, 3), integers(3), &integers(2));
    let snapshot = step(&mut engine, [vec![(row([1, 150_000, 1]), 1)]]).snapshot;
    assert_eq!(snapshot.rows(0).map(|batch| batch.len()).sum::<usize>(), 150_000);
}

#[test]
fn a_series_of_months_goes_from_each_date_to_the_next() {
    let timestamp = DataType::Timestamp(TimeUnit::Microsecond, None);
    let date = |text| cast(&StringArray::from(vec![text]), &timestamp).unwrap();
    let month = Arc::new(IntervalMonthDayNanoArray::from(vec![IntervalMonthDayNano::new(1, 0, 0)]));
    let columns = [date("2024-01-31"), date("2024-03-30"), month];
    let mut engine = start(expand(Expansion::Series, 3), types(&columns), &[timestamp, DataType::Int64]);
    let expected = ["2024-01-31T00:00:00|1", "2024-02-29T00:00:00|2", "2024-03-29T00:00:00|3"];
    assert_eq!(printed(&feed(&mut engine, &columns, 1), 0), expected);
}

#[test]
fn unnest_pads_the_shorter_argument_and_gives_a_map_two_columns() {
    let lists = [Some(vec![Some(9)]), Some(vec![Some(1), None]), None, Some(vec![])];
    let mut maps = MapBuilder::new(None, StringBuilder::new(), Int64Builder::new());
    for entry in [None, Some(("a", 7)), Some(("b", 8)), None] {
        maps.keys().extend(entry.map(|(key, _)| Some(key)));
        maps.values().extend(entry.map(|(_, value)| Some(value)));
        maps.append(entry.is_some()).unwrap();
    }
    let columns: [ArrayRef; 2] =
        [Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists)), Arc::new(maps.finish())];
    let output = [DataType::Int64, DataType::Utf8, DataType::Int64, DataType::Int64];
    let mut engine = start(expand(Expansion::Unnest, 2), types(&columns), &output);
    let snapshot = feed(&mut engine, &columns.map(|column| column.slice(1, 3)), 1);
    assert_eq!(printed(&snapshot, 0), ["1|a|7|1", "NULL|NULL|NULL|2", "NULL|b|8|1"]);
}
