//! Top-k and ASOF joins.

use std::collections::BTreeSet;

use tidemill_compiler::plan::{Cut, Operator, Ranking, Side};

use crate::harness::{Builder, ORDERS, Row, groups, integers, sort_key};

pub(crate) const SIDES: [Side; 4] = [
    Side { below: true, inclusive: true },
    Side { below: true, inclusive: false },
    Side { below: false, inclusive: true },
    Side { below: false, inclusive: false },
];

pub(crate) fn lies(value: Option<i64>, side: Side, other: Option<i64>) -> bool {
    value.zip(other).is_some_and(
        |(value, other)| if value == other { side.inclusive } else { (value < other) == side.below },
    )
}

#[test]
fn top_k_agrees_with_sorting_for_every_ranking_offset_and_limit() {
    for ranking in [Ranking::RowNumber, Ranking::Rank, Ranking::DenseRank] {
        for (case, (offset, limit)) in [(0, 1), (0, 3), (2, 2), (3, u64::MAX), (1, 0)].into_iter().enumerate()
        {
            let (key_len, order, mut plan) = (1 - case % 2, ORDERS[case % 4], Builder::default());
            let (table, cut) = (plan.table(integers(3)), Cut { ranking, offset, limit });
            plan.output_both_ways(
                &Operator::TopK { key_len, order: vec![order], cut, numbered: false, append_only: false },
                &[table],
                &integers(3),
            );
            plan.check(&[&[-1..2, -1..5, 0..2]], |tables| {
                let (key, mut kept) = (|row: &Row| sort_key(row[key_len], order), Vec::new());
                for mut rows in groups(&tables[0], key_len).into_values() {
                    rows.sort_by_key(|row| (key(row), row.clone()));
                    for (position, row) in rows.iter().enumerate() {
                        let lesser = rows.iter().map(key).filter(|other| *other < key(row));
                        let before = match ranking {
                            Ranking::RowNumber => position,
                            Ranking::Rank => lesser.count(),
                            Ranking::DenseRank => lesser.collect::<BTreeSet<_>>().len(),
                        };
                        kept.extend(
                            (offset..offset.saturating_add(limit))
                                .contains(&(before as u64))
                                .then(|| row.clone()),
                        );
                    }
                }
                kept
            });
        }
    }
}

#[test]
fn an_as_of_join_agrees_with_a_search_of_all_right_rows() {
    for (side, key_len) in SIDES.into_iter().flat_map(|side| [(side, 0), (side, 1)]) {
        let mut plan = Builder::default();
        let tables = [plan.table(integers(3)), plan.table(integers(3))];
        plan.output_both_ways(&Operator::AsOf { key_len, side }, &tables, &integers(6));
        let ranges = [-1..3, -1..8, -1..2];
        plan.check(&[&ranges, &ranges], |tables| {
            let matched = |left: &Row| {
                let candidates = tables[1].iter().filter(|right| {
                    right[..key_len] == left[..key_len] && lies(right[key_len], side, left[key_len])
                });
                let nearest = candidates
                    .min_by_key(|right| (right[key_len].unwrap().abs_diff(left[key_len].unwrap()), *right));
                [left.clone(), nearest.cloned().unwrap_or(vec![None; 3])].concat()
            };
            tables[0].iter().map(matched).collect()
        });
    }
}
