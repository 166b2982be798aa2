//! Thresholds, the clock and waterlines.

use arrow::datatypes::{DataType, TimeUnit};
use tidemill_compiler::plan::{AggregateFunction, NodeId, Operator, Waterline};

use crate::harness::{Builder, Row, call, integers, row, rows, step};
use crate::ordered::{SIDES, lies};

fn of_column(plan: &mut Builder, function: AggregateFunction, input: NodeId, column: usize) -> NodeId {
    plan.add(
        Operator::Aggregate { key_len: 0, aggregates: vec![call(function, &[column], false)] },
        &[input],
        1,
    )
}

#[test]
fn a_threshold_agrees_with_a_filter_as_its_bound_moves_both_ways() {
    for side in SIDES {
        let mut plan = Builder::default();
        let (table, bounds) = (plan.table(integers(2)), plan.table(integers(1)));
        let bound = of_column(&mut plan, AggregateFunction::Count, bounds, 0);
        let bound =
            if side.inclusive { bound } else { of_column(&mut plan, AggregateFunction::Sum, bounds, 0) };
        let threshold = plan.add(Operator::Threshold { side, rising: false }, &[table, bound], 2);
        plan.output(&[threshold]);
        plan.check(&[&[-1..8, 0..2], std::slice::from_ref(&(-6..2))], |tables| {
            let values = tables[1].iter().filter_map(|row| row[0]);
            let bound =
                if side.inclusive { Some(values.count() as i64) } else { values.reduce(|a, b| a + b) };
            tables[0].iter().filter(|row| lies(row[0], side, bound)).cloned().collect()
        });
    }
}

#[test]
fn a_rising_threshold_forgets_the_rows_below_it_and_still_follows_their_deletes() {
    for (side, workers) in SIDES.into_iter().zip([1, 3, 3, 1]) {
        let mut plan = Builder::default();
        let (table, bounds) = (plan.table(integers(1)), plan.table(integers(1)));
        let bound = plan.add(Operator::Peak, &[bounds], 1);
        let threshold = plan.add(Operator::Threshold { side, rising: true }, &[table, bound], 1);
        plan.output(&[threshold]);
        let (mut engine, mut present) =
            (plan.start(workers), (0..100).map(|value| row([value])).collect::<Vec<Row>>());
        let first = step(&mut engine, [present.iter().map(|row| (row.clone(), 1)).collect()]);
        assert!(rows(&first.snapshot, 0).is_empty());
        for (bound, deleted) in [(10, 10), (30, 5), (31, 31), (60, 70), (200, 0)] {
            present.retain(|kept| *kept != row([deleted]));
            let snapshot = step(&mut engine, [vec![(row([deleted]), -1)], vec![(row([bound]), 1)]]).snapshot;
            let expected: Vec<Row> =
                present.iter().filter(|row| lies(row[0], side, Some(bound))).cloned().collect();
            assert_eq!(rows(&snapshot, 0), expected);
        }
        // The output's rows, the peak, and each worker's copy of the bound.
        assert_eq!(engine.state_entries().unwrap(), if side.below { present.len() } else { 0 } + 1 + workers);
    }
}

#[test]
fn the_clock_has_one_row_and_never_goes_back() {
    let mut plan = Builder::default();
    let clock = plan.typed(Operator::Clock, &[], vec![DataType::Timestamp(TimeUnit::Microsecond, None)]);
    plan.output(&[clock]);
    let mut engine = plan.start(3);
    for (set, seen) in [(5, 5), (5, 5), (9, 9), (7, 9)] {
        engine.set_now(set);
        assert_eq!(rows(&step(&mut engine, []).snapshot, 0), [row([seen])]);
    }
}

/// The line is the greatest second value so far.
fn guard(plan: &mut Builder, guarded: NodeId) {
    let values = plan.pick(guarded, &[1]);
    let line = plan.add(Operator::Peak, &[values], 1);
    plan.plan.waterlines.push(Waterline { relation: 0, guarded, column: 1, line });
    plan.output(&[guarded]);
}

#[test]
fn changes_behind_the_line_of_the_step_before_are_dropped_and_reported() {
    for (kept, is_view, workers) in [(false, false, 1), (true, false, 3), (false, true, 3)] {
        let mut plan = Builder::default();
        let table = plan.keyed_table(integers(2), &[], kept);
        let guarded =
            if is_view { plan.add(Operator::DropLate { name: "v".into() }, &[table], 2) } else { table };
        guard(&mut plan, guarded);
        let mut engine = plan.start(workers);
        let first = step(
            &mut engine,
            [vec![(row([1, 50]), 1), (row([2, 10]), 1), (row([3, 99]), 1), (row([3, 99]), -1)]],
        );
        assert_eq!(first.late_count, 0);
        step(&mut engine, [vec![(row([1, 50]), -1)]]);
        let changes =
            vec![(row([4, 49]), 2), (row([5, 50]), 1), (vec![Some(6), None], 1), (row([2, 10]), -1)];
        let report = step(&mut engine, [changes]);
        assert_eq!(rows(&report.snapshot, 0), [row([2, 10]), row([5, 50]), vec![Some(6), None]]);
        assert_eq!(
            (report.late_count, report.late.iter().map(|late| late.rows.len()).sum::<usize>()),
            (3, 2)
        );
        let flood = step(&mut engine, [(0..1000).map(|key| (row([key, 0]), 1)).collect()]);
        assert_eq!(flood.late_count, 1000);
        assert!(flood.late.iter().map(|late| late.rows.len()).sum::<usize>() <= 100 * workers);
    }
}

#[test]
fn a_row_behind_the_line_can_be_neither_replaced_nor_deleted_by_its_key() {
    let mut plan = Builder::default();
    let table = plan.keyed_table(integers(2), &[0], true);
    guard(&mut plan, table);
    let mut engine = plan.start(3);
    step(&mut engine, [vec![(row([1, 10]), 1), (row([2, 10]), 1), (row([3, 50]), 1), (row([4, 50]), 1)]]);
    let changes = vec![(row([1, 60]), 1), (vec![Some(2), None], -1), (row([3, 20]), 1), (row([4, 0]), -1)];
    let report = step(&mut engine, [changes]);
    assert_eq!(
        (rows(&report.snapshot, 0), report.late_count),
        (vec![row([1, 10]), row([2, 10]), row([3, 50])], 3)
    );
}
