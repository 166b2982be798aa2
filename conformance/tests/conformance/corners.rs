//! Combinations of features that the random queries do not make.

use crate::script::{check, describe, push, start};

#[test]
fn a_comparison_sees_the_default_of_a_subquery_without_rows() {
    let steps = [("+t [1,0] [5,0]", "(1), (5)"), ("+u [3]", "(1)")];
    check("SELECT a FROM t WHERE a < coalesce((SELECT k FROM u ORDER BY k LIMIT 1), 100)", &steps);
    check("SELECT a FROM t WHERE a < CASE WHEN EXISTS (SELECT FROM u) THEN 2 ELSE 100 END", &steps);
}

#[test]
fn a_month_stays_a_month_when_it_is_grouped_or_picked() {
    let months = "SELECT k * INTERVAL '1 month' AS i FROM u";
    for inner in [
        format!("SELECT DISTINCT i FROM ({months}) x"),
        format!("{months} UNION {months}"),
        format!("{months} INTERSECT {months}"),
        format!("SELECT i FROM ({months}) x GROUP BY GROUPING SETS ((i), ()) HAVING grouping(i) = 0"),
        format!("SELECT max(i) AS i FROM ({months}) x"),
        format!("SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY i) AS i FROM ({months}) x"),
    ] {
        let query = format!("SELECT CAST(DATE '2024-01-31' + i AS DATE) FROM ({inner}) y");
        check(&query, &[("+u [1] [1]", "('2024-02-29')")]);
    }
    check(
        "SELECT count(*) FROM (SELECT INTERVAL '1 month' UNION SELECT INTERVAL '30 days') x",
        &[("", "(1)")],
    );
}

#[test]
fn a_constant_key_is_null_in_the_sets_that_lack_it() {
    let steps = [("+u [1]", "('a', 'a', 1), (NULL, 'a', 1)")];
    check("SELECT 'a' AS x, 'a' AS y, count(*) FROM u GROUP BY ROLLUP (1)", &steps);
    check("SELECT 'a' AS x, 'a' AS y, count(*) FROM u GROUP BY y, CUBE (x)", &steps);
}

#[test]
fn a_set_in_the_select_list_can_be_grouped() {
    check(
        "SELECT unnest(ARRAY[a, b]) AS tag, count(*) FROM t GROUP BY 1",
        &[("+t [1,2] [2,2]", "(1, 1), (2, 3)")],
    );
}

#[test]
fn an_offset_counts_rows_where_the_limit_takes_ties() {
    let query =
        |limit| format!("SELECT k FROM u ORDER BY k OFFSET 1 ROWS FETCH FIRST {limit} ROWS WITH TIES");
    let rows = "+u [1] [1] [1] [2] [2] [3]";
    check(&query(1), &[(rows, "(1), (1)")]);
    check(&query(3), &[(rows, "(1), (1), (2), (2)")]);
}

#[test]
fn a_guard_protects_the_value_before_in_and_may_read_the_clock() {
    let rows = "+t [1,0] [2,2]; +u [4] [2]";
    let query = "SELECT CASE WHEN b <> 0 THEN (SELECT max(k / b) FROM u) IN (SELECT k FROM u) END FROM t";
    check(query, &[(rows, "(NULL), (true)")]);
    let is_future = "TIMESTAMP '1999-01-01' + b * INTERVAL '1000 years' > localtimestamp";
    check(&format!("SELECT a FROM t WHERE {is_future} AND (SELECT max(k / b) FROM u) > 1"), &[(rows, "(2)")]);
}

#[test]
fn a_sum_overflows_only_for_a_row_that_asks_for_it() {
    let nines = "9".repeat(38);
    let query = "SELECT (SELECT sum(d) FROM amounts WHERE CASE WHEN d > 0 THEN 1 END = k) FROM u";
    check(
        query,
        &[(&format!("+amounts [{nines}] [{nines}]; +u [2]"), "(NULL)"), ("+u [1]", "NumericOverflow")],
    );
}

#[test]
fn a_step_may_read_a_recursion_that_has_ended() {
    let query = "WITH RECURSIVE r (n) AS (SELECT k FROM u UNION ALL SELECT n + 1 FROM r WHERE n < 2),
        q (m) AS (SELECT 1 UNION ALL SELECT m + 1 FROM q WHERE m < 9 AND m IN (SELECT n FROM r)) SELECT m FROM q";
    check(query, &[("", "(1)"), ("+u [1]", "(1), (2), (3)")]);
}

#[test]
fn a_join_that_loses_count_fails_its_own_views_alone() {
    let mut pipeline = start(
        "CREATE MATERIALIZED VIEW v AS SELECT count(*) FROM u a JOIN u b USING (k) JOIN u c USING (k) JOIN u d USING (k);
         CREATE MATERIALIZED VIEW other AS SELECT count(*) FROM u",
        1,
    );
    push(&mut pipeline, &format!("+u {}", "[1]".repeat(5000)));
    pipeline.step().unwrap();
    assert_eq!([describe(pipeline.rows("v")), describe(pipeline.rows("other"))], ["TooManyCopies", "(5000)"]);
}

#[test]
fn a_plain_view_that_skips_errors_can_be_queried_beside_one_that_does_not() {
    let mut pipeline = start(
        "CREATE MATERIALIZED VIEW strict AS SELECT a / b AS q FROM t;
         CREATE VIEW twin WITH ('on_error' = 'skip') AS SELECT a / b AS q FROM t;
         CREATE VIEW reader WITH ('on_error' = 'skip') AS SELECT q + 1 FROM strict;
         CREATE LOCAL VIEW hidden AS SELECT a / b AS q FROM t",
        1,
    );
    push(&mut pipeline, "+t [6,2] [1,0]");
    pipeline.step().unwrap();
    let answers =
        ["twin", "reader", "hidden"].map(|view| describe(pipeline.query(&format!("SELECT * FROM {view}"))));
    assert_eq!(answers, ["(3)", "(4)", "DivisionByZero"]);
}

#[test]
fn a_default_may_be_a_new_uuid() {
    let mut pipeline = start("CREATE TABLE log (id UUID PRIMARY KEY DEFAULT gen_random_uuid())", 1);
    pipeline.push_json("log", r#"{"insert": {}} {"insert": {}}"#);
    pipeline.step().unwrap();
    assert_eq!(describe(pipeline.query("SELECT count(*) FROM log")), "(2)");
}

#[test]
fn nothing_is_in_an_empty_list() {
    check("SELECT a IN (), a NOT IN (), (a, b) IN () FROM t", &[("+t [null,1]", "(false, true, false)")]);
}

#[test]
fn a_column_that_is_selected_twice_is_two_keys() {
    let query = "SELECT x, y FROM (SELECT k AS x, k AS y FROM u) s GROUP BY ROLLUP (x, y)";
    check(query, &[("+u [1]", "(1, 1), (1, NULL), (NULL, NULL)")]);
}

#[test]
fn windows_that_sort_by_the_same_aggregate_put_ties_in_one_order() {
    let query =
        "SELECT lead(max(b), 2) OVER (ORDER BY max(b)), lag(max(b)) OVER (ORDER BY max(b)) FROM t GROUP BY a";
    check(query, &[("+t [1,7] [2,7] [3,7]", "(7, NULL), (NULL, 7), (NULL, 7)")]);
}

#[test]
fn a_subquery_guards_an_equality_within_one_table_of_a_join() {
    let query = "SELECT a FROM t, big WHERE a / b = b AND b IN (SELECT k FROM u)";
    check(query, &[("+t [6,0] [4,2]; +big [1]; +u [2]", "(4)")]);
}
