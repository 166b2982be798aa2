use std::collections::BTreeSet;

use tidemill_compiler::plan::{AggregateFunction, Expansion, NodeId, Operator, RecursionLimits};
use tidemill_compiler::scalar::{Cause, Site};

use crate::harness::{Builder, Row, call, causes, groups, integers, row, rows, step};

const STOPPED: [(Cause, i64); 1] = [(Cause::RecursionLimit, 1)];

/// The paths that go along one of `first` and then one of `second`.
fn compose(plan: &mut Builder, first: NodeId, second: NodeId) -> NodeId {
    let by_end = plan.pick(first, &[1, 0]);
    plan.join([by_end, second], 1, &[1, 3])
}

fn composed<'a>(first: impl IntoIterator<Item = &'a Row>, second: &[Row]) -> Vec<Row> {
    let onward = |path: &'a Row| {
        second.iter().filter(|edge| edge[0] == path[1]).map(|edge| vec![path[0], edge[1]]).collect::<Vec<_>>()
    };
    first.into_iter().flat_map(onward).collect()
}

fn fixed_point<T: PartialEq + Default>(next: impl Fn(&T) -> T) -> T {
    let mut current = T::default();
    loop {
        let next = next(&current);
        if next == current {
            return current;
        }
        current = next;
    }
}

fn closure(edges: &[Row]) -> Vec<Row> {
    fixed_point(|paths: &BTreeSet<Row>| composed(paths, edges).into_iter().chain(edges.to_vec()).collect())
        .into_iter()
        .collect()
}

fn paths(plan: &mut Builder, edges: NodeId, is_linear: bool, distinct: bool, limits: RecursionLimits) {
    let paths = plan.variable(integers(2));
    let longer = compose(plan, paths, if is_linear { edges } else { paths });
    let all = plan.add(Operator::Union, &[edges, longer], 2);
    let fixed_points = plan.recursion(&[(paths, all)], distinct, limits);
    plan.output(&fixed_points);
}

#[test]
fn a_transitive_closure_follows_inserts_and_deletes_in_a_graph_with_cycles() {
    let mut plan = Builder::default();
    let edges = plan.table(integers(2));
    [true, false]
        .into_iter()
        .for_each(|is_linear| paths(&mut plan, edges, is_linear, true, RecursionLimits::default()));
    plan.check(&[&[0..13, 0..13]], |tables| closure(&tables[0]));
}

#[test]
fn two_variables_may_define_each_other() {
    let mut plan = Builder::default();
    let (edges, odd, even) =
        (plan.table(integers(2)), plan.variable(integers(2)), plan.variable(integers(2)));
    let (next_even, longer) = (compose(&mut plan, odd, edges), compose(&mut plan, even, edges));
    let next_odd = plan.add(Operator::Union, &[edges, longer], 2);
    let fixed_points =
        plan.recursion(&[(odd, next_odd), (even, next_even)], true, RecursionLimits::default());
    plan.output(&fixed_points[1..]);
    plan.check(&[&[0..13, 0..13]], |tables| closure(&composed(&tables[0], &tables[0])));
}

#[test]
fn an_aggregate_in_the_loop_finds_the_least_node_that_reaches_each() {
    let mut plan = Builder::default();
    let (edges, labels) = (plan.table(integers(2)), plan.variable(integers(2)));
    let (own, passed) = (plan.pick(edges, &[0, 0]), plan.join([labels, edges], 1, &[3, 1]));
    let offered = plan.add(Operator::Union, &[own, passed], 2);
    let aggregates = vec![call(AggregateFunction::Min, &[1], false)];
    let least = plan.add(Operator::Aggregate { key_len: 1, aggregates }, &[offered], 2);
    let fixed_points = plan.recursion(&[(labels, least)], false, RecursionLimits::default());
    plan.output(&fixed_points);
    plan.check(&[&[0..13, 0..13]], |tables| {
        let reached = closure(&tables[0]).into_iter().map(|path| vec![path[1], path[0]]);
        let offered: Vec<Row> = reached.chain(tables[0].iter().map(|edge| vec![edge[0], edge[0]])).collect();
        groups(&offered, 1).into_values().filter_map(|labels| labels.into_iter().min()).collect()
    });
}

fn edges(pairs: impl IntoIterator<Item = [i64; 2]>, diff: i64) -> [Vec<(Row, i64)>; 1] {
    [pairs.into_iter().map(|pair| (row(pair), diff)).collect()]
}

#[test]
fn a_cycle_under_union_all_is_one_error_until_it_is_cut() {
    for workers in [1, 3] {
        let mut plan = Builder::default();
        let table = plan.table(integers(2));
        paths(&mut plan, table, true, false, RecursionLimits { rounds: 3, rows: 1000 });
        let mut engine = plan.start(workers);
        let before = step(&mut engine, edges([[1, 2], [2, 3], [1, 3], [3, 4]], 1)).snapshot;
        let expected = [[1, 2], [1, 3], [1, 3], [1, 4], [1, 4], [2, 3], [2, 4], [3, 4]].map(row);
        assert_eq!((rows(&before, 0), causes(&before, 0)), (expected.to_vec(), vec![]));
        for spoiler in [[4, 1], [4, 5]] {
            assert_eq!(causes(&step(&mut engine, edges([spoiler], 1)).snapshot, 0), STOPPED);
            let after = step(&mut engine, edges([spoiler], -1)).snapshot;
            assert_eq!((rows(&after, 0), causes(&after, 0)), (expected.to_vec(), vec![]));
        }
    }
}

#[test]
fn the_limit_of_rows_is_exact_and_a_recursion_far_past_it_lets_go_of_its_state_and_starts_afresh() {
    let chain = |nodes: std::ops::Range<i64>| nodes.map(|node| [node, node + 1]);
    for (workers, is_linear) in [(1, true), (3, true), (3, false)] {
        let mut plan = Builder::default();
        let table = plan.table(integers(2));
        paths(&mut plan, table, is_linear, true, RecursionLimits { rounds: 1000, rows: 55 });
        let mut engine = plan.start(workers);
        let full = step(&mut engine, edges(chain(0..10), 1)).snapshot;
        assert_eq!((rows(&full, 0).len(), causes(&full, 0)), (55, vec![]));
        assert_eq!(causes(&step(&mut engine, edges([[90, 91]], 1)).snapshot, 0), STOPPED);
        assert_eq!(causes(&step(&mut engine, edges([[90, 91]], -1)).snapshot, 0), []);
        for changes in [edges(chain(10..60), 1), edges([], 1), edges(chain(60..61), 1)] {
            let abandoned = step(&mut engine, changes).snapshot;
            assert_eq!((rows(&abandoned, 0), causes(&abandoned, 0)), (vec![], STOPPED.to_vec()));
        }
        // The edges, and the error where it is judged and where it is kept.
        assert_eq!(engine.state_entries().unwrap(), 61 + 2);
        let healed = step(&mut engine, edges(chain(10..61), -1)).snapshot;
        assert_eq!((rows(&healed, 0), causes(&healed, 0)), (rows(&full, 0), vec![]));
        step(&mut engine, edges(chain(0..10), -1));
        assert_eq!(engine.state_entries().unwrap(), 0);
    }
}

#[test]
fn copies_that_square_in_each_round_are_an_error_of_the_view_and_not_of_the_engine() {
    let mut plan = Builder::default();
    let table = plan.table(integers(2));
    paths(&mut plan, table, false, false, RecursionLimits { rounds: 1000, rows: u64::MAX });
    let mut engine = plan.start(3);
    assert_eq!(causes(&step(&mut engine, edges([[1, 1]], 1)).snapshot, 0), STOPPED);
    assert_eq!(causes(&step(&mut engine, edges([[1, 1]], -1)).snapshot, 0), []);
}

#[test]
fn a_row_that_fails_in_the_loop_is_an_error_of_the_fixed_point_unless_errors_are_skipped() {
    for skips in [false, true] {
        let mut plan = Builder::default();
        let (table, steps, numbers) =
            (plan.table(integers(3)), plan.variable(integers(3)), plan.variable(integers(2)));
        let series = plan.add(
            Operator::Expand { expansion: Expansion::Series, arguments: 3, site: Site(0) },
            &[steps],
            2,
        );
        let series = if skips { plan.add(Operator::SkipErrors, &[series], 2) } else { series };
        let fixed_points =
            plan.recursion(&[(steps, table), (numbers, series)], true, RecursionLimits::default());
        plan.output(&fixed_points[1..]);
        let mut engine = plan.start(3);
        let broken = step(&mut engine, [vec![(row([7, 7, 1]), 1), (row([1, 2, 0]), 1)]]).snapshot;
        assert_eq!(rows(&broken, 0), [row([7, 1])]);
        assert_eq!(causes(&broken, 0), if skips { vec![] } else { vec![(Cause::InvalidArgument, 1)] });
        assert_eq!(causes(&step(&mut engine, [vec![(row([1, 2, 0]), -1)]]).snapshot, 0), []);
    }
}

#[test]
fn a_change_that_outgrows_the_budget_only_on_its_way_leaves_no_error() {
    let mut plan = Builder::default();
    let table = plan.table(integers(2));
    paths(&mut plan, table, true, true, RecursionLimits { rounds: 1000, rows: 55 });
    let mut engine = plan.start(1);
    let chain = |nodes: std::ops::Range<i64>| nodes.map(|node| [node, node + 1]);
    assert_eq!(causes(&step(&mut engine, edges(chain(0..14), 1)).snapshot, 0), STOPPED);
    // The new rows all come in the first round, when most of the 105 old ones are still held.
    let ([old], [new]) = (edges(chain(0..14), -1), edges((100..150).map(|node| [node, -node]), 1));
    let healed = step(&mut engine, [[old, new].concat()]).snapshot;
    assert_eq!((rows(&healed, 0).len(), causes(&healed, 0)), (50, vec![]));
}
