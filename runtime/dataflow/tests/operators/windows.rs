use std::collections::BTreeSet;

use tidemill_compiler::plan::{
    AggregateFunction, Bound, Operator, Ranking, SortOrder, WindowCall, WindowFunction,
};
use tidemill_compiler::scalar::Cause;

use crate::aggregates;
use crate::harness::{
    Builder, ORDERS, Row, Value, call, causes, groups, integers, row, rows, sort_key, step,
};

fn functions() -> Vec<WindowFunction> {
    let nth = |(nth, from_end, skip_nulls)| WindowFunction::Nth { value: 3, nth, from_end, skip_nulls };
    let nths = [(0, false, false), (0, true, false), (1, false, true), (2, true, true)].map(nth);
    aggregates::calls().into_iter().step_by(3).map(WindowFunction::Aggregate).chain(nths).collect()
}

/// The limit of a range is a column of its own, so frames jump both ways.
fn frames() -> Vec<[Bound; 2]> {
    use Bound::{Groups, Range, Rows, Unbounded};
    vec![
        [Unbounded, Unbounded],
        [Unbounded, Groups(0)],
        [Rows(-2), Rows(1)],
        [Rows(-3), Rows(-2)],
        [Rows(1), Rows(i64::MAX)],
        [Rows(1), Rows(-1)],
        [Groups(-1), Groups(1)],
        [Groups(1), Unbounded],
        [Range { key: 1, limit: 2 }, Groups(0)],
        [Range { key: 1, limit: 2 }, Range { key: 1, limit: 3 }],
    ]
}

/// `rows` are one partition, in order.
fn model(call: &WindowCall, rows: &[Row], at: usize, order: SortOrder) -> Value {
    let key = |row: &Row| sort_key(row[1], order);
    let lesser = |at: usize| rows.iter().map(key).filter(move |other| *other < key(&rows[at]));
    let run = |at| lesser(at).collect::<BTreeSet<_>>().len() as i64;
    let side_of = |bound: &Bound, other: usize| match *bound {
        Bound::Unbounded => None,
        Bound::Rows(distance) => Some((other as i64 - at as i64).cmp(&distance)),
        Bound::Groups(distance) => Some((run(other) - run(at)).cmp(&distance)),
        Bound::Range { .. } if rows[at][1].is_none() => Some(run(other).cmp(&run(at))),
        Bound::Range { limit, .. } => {
            rows[at][limit].map(|limit| key(&rows[other]).cmp(&sort_key(Some(limit), order)))
        }
    };
    let is_within = |other: &usize| {
        side_of(&call.frame[0], *other).is_none_or(|side| side.is_ge())
            && side_of(&call.frame[1], *other).is_none_or(|side| side.is_le())
    };
    let frame: Vec<Row> = (0..rows.len()).filter(is_within).map(|other| rows[other].clone()).collect();
    match call.function {
        WindowFunction::Ranking(Ranking::RowNumber) => Some(at as i64 + 1),
        WindowFunction::Ranking(Ranking::Rank) => Some(lesser(at).count() as i64 + 1),
        WindowFunction::Ranking(Ranking::DenseRank) => Some(run(at) + 1),
        WindowFunction::Nth { value, nth, from_end, skip_nulls } => {
            let mut values =
                frame.iter().map(|row| row[value]).filter(|value| value.is_some() || !skip_nulls);
            if from_end { values.nth_back(nth as usize)? } else { values.nth(nth as usize)? }
        }
        WindowFunction::Aggregate(ref aggregate) => aggregates::model(aggregate, &frame),
        WindowFunction::Session { time, expiry, at_end } => {
            let starts = |at: usize| {
                at == 0
                    || rows[at - 1][time].is_none()
                    || rows[at][time].is_none()
                    || rows[at][time] > rows[at - 1][expiry]
            };
            match at_end {
                true => {
                    rows[(at + 1..rows.len()).find(|next| starts(*next)).unwrap_or(rows.len()) - 1][expiry]
                }
                false => rows[(0..=at).rfind(|first| starts(*first))?][time],
            }
        }
    }
}

fn check(order: SortOrder, calls: &[WindowCall]) {
    let mut plan = Builder::default();
    let (table, window) =
        (plan.table(integers(4)), Operator::Window { key_len: 1, order: vec![order], calls: calls.to_vec() });
    plan.output_both_ways(&window, &[table], &integers(4 + calls.len()));
    plan.check(&[&[-1..2, -1..4, -1..4, -1..2]], |tables| {
        let mut results = Vec::new();
        for mut rows in groups(&tables[0], 1).into_values() {
            rows.sort_by_key(|row| (sort_key(row[1], order), row.clone()));
            for (at, row) in rows.iter().enumerate() {
                results.push(
                    row.iter()
                        .copied()
                        .chain(calls.iter().map(|call| model(call, &rows, at, order)))
                        .collect(),
                );
            }
        }
        results
    });
}

#[test]
fn functions_of_a_frame_agree_with_recomputation_for_every_kind_of_frame() {
    for (frame, order) in frames().into_iter().zip(ORDERS.into_iter().cycle()) {
        check(
            order,
            &functions()
                .into_iter()
                .map(|function| WindowCall { function, frame: frame.clone() })
                .collect::<Vec<_>>(),
        );
    }
}

#[test]
fn rankings_sessions_and_ranges_agree_with_recomputation_in_every_order() {
    let rankings = [Ranking::RowNumber, Ranking::Rank, Ranking::DenseRank].map(WindowFunction::Ranking);
    let sessions = [false, true].map(|at_end| WindowFunction::Session { time: 1, expiry: 2, at_end });
    let sum = WindowFunction::Aggregate(call(AggregateFunction::Sum, &[2], false));
    let frame = [Bound::Range { key: 1, limit: 3 }, Bound::Range { key: 1, limit: 2 }];
    let functions = rankings.into_iter().chain(sessions).chain([sum]);
    let calls: Vec<_> = functions.map(|function| WindowCall { function, frame: frame.clone() }).collect();
    ORDERS.into_iter().for_each(|order| check(order, &calls));
}

#[test]
fn a_frame_that_overflows_fails_its_row_and_too_many_duplicates_fail_their_partition() {
    let (mut plan, function) =
        (Builder::default(), WindowFunction::Aggregate(call(AggregateFunction::Sum, &[1], false)));
    let (table, calls) =
        (plan.table(integers(2)), vec![WindowCall { function, frame: [Bound::Unbounded, Bound::Rows(0)] }]);
    let window = plan.add(Operator::Window { key_len: 1, order: vec![ORDERS[0]], calls }, &[table], 3);
    plan.output(&[window]);
    let mut engine = plan.start(1);
    step(&mut engine, [vec![(row([1, 1]), 1)]]);
    for (bad, copies, cause) in
        [(row([1, i64::MAX]), 1, Cause::NumericOverflow), (row([2, 0]), 1 << 40, Cause::TooManyRows)]
    {
        let broken = step(&mut engine, [vec![(bad.clone(), copies)]]).snapshot;
        assert_eq!((rows(&broken, 0), causes(&broken, 0)), (vec![row([1, 1, 1])], vec![(cause, 1)]));
        assert_eq!(causes(&step(&mut engine, [vec![(bad, -copies)]]).snapshot, 0), []);
    }
}
