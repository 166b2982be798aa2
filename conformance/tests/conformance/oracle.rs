//! Written queries of every kind that SQLite can also compute, under random changes.

use tidemill_conformance::{Reference, Sqlite};

use crate::trial::{Findings, parse_queries};
use crate::{setting, shop};

const STEPS: usize = 40;

/// Each query must give rows at some step, or it would prove nothing.
pub(crate) fn compare(reference: &mut dyn Reference, file: &str) {
    reference.execute(&shop::schema()).expect("the reference takes the schema");
    let (queries, mut findings) = (parse_queries(file), Findings::default());
    let first = setting("TIDEMILL_SEED", 0);
    for seed in first..first + setting("TIDEMILL_COUNT", 1) {
        findings.examine(reference, &queries, seed, STEPS);
    }
    findings.assert_none();
    let idle: Vec<_> =
        queries.iter().map(|query| &query.sql).filter(|sql| !findings.with_rows.contains(sql)).collect();
    assert!(idle.is_empty(), "these never gave a row: {idle:#?}");
}

#[test]
fn filters_joins_and_set_operations_equal_sqlite_after_every_step() {
    compare(&mut Sqlite::in_memory(), include_str!("queries/joins.sql"));
}

#[test]
fn aggregates_and_limits_equal_sqlite_after_every_step() {
    compare(&mut Sqlite::in_memory(), include_str!("queries/aggregates.sql"));
}

#[test]
fn subqueries_equal_sqlite_after_every_step() {
    compare(&mut Sqlite::in_memory(), include_str!("queries/subqueries.sql"));
}

#[test]
fn window_functions_equal_sqlite_after_every_step() {
    compare(&mut Sqlite::in_memory(), include_str!("queries/windows.sql"));
}

#[test]
fn recursion_over_cyclic_graphs_equals_sqlite_after_every_step() {
    compare(&mut Sqlite::in_memory(), include_str!("queries/recursion.sql"));
}

#[test]
fn time_windows_and_asof_joins_equal_sqlite_after_every_step() {
    compare(&mut Sqlite::in_memory(), include_str!("queries/time.sql"));
}
