//! Traps in planning, and in the syntax that DataFusion lacks.

use crate::script::{check, describe, push, refusal, start};

#[test]
fn a_filter_is_not_evaluated_on_rows_that_a_join_discards() {
    let steps = [("+t [1,0] [2,1]; +u [2]", "(2)"), ("+u [1]", "DivisionByZero"), ("-u [1]", "(2)")];
    check("SELECT a FROM t JOIN u ON a = k WHERE a / b > 1", &steps);
    check("SELECT a FROM t WHERE a IN (SELECT k FROM u) AND a / b > 1", &steps);
}

#[test]
fn a_join_key_is_not_computed_for_rows_that_its_guard_rejects() {
    let rows = "+t [6,0] [6,2]; +u [3]";
    check("SELECT b FROM t JOIN u ON b <> 0 AND a / b = k", &[(rows, "(2)")]);
    check("SELECT b, k FROM t LEFT JOIN u ON b <> 0 AND a / b = k", &[(rows, "(0, NULL), (2, 3)")]);
    check("SELECT b FROM t, u WHERE b * k <> 0 AND a / b = k", &[(rows, "(2)")]);
}

#[test]
fn a_cast_or_a_division_does_not_overtake_its_guard() {
    let words = r#"+words ["12"] ["x"]"#;
    check("SELECT w FROM words WHERE w LIKE '1%' AND CAST(w AS INTEGER) > 5", &[(words, "('12')")]);
    check("SELECT a FROM t WHERE abs(b) > 0 AND a / b > 1", &[("+t [6,0] [4,2]", "(4)")]);
    let rows = [("+t [6,0] [4,2]", "(2)")];
    check("SELECT q FROM (SELECT a / b AS q FROM t WHERE b <> 0) x WHERE q > 1", &rows);
    check("SELECT b FROM (SELECT a, b FROM t GROUP BY a, b HAVING min(b) <> 0) x WHERE a / b > 1", &rows);
    check("SELECT b FROM (SELECT a, b FROM t EXCEPT SELECT 6, 0) x WHERE a / b > 1", &rows);
}

#[test]
fn an_error_in_a_used_column_survives_pruning() {
    let steps = [("+t [1,0]", "DivisionByZero"), ("-t [1,0]", "(0)")];
    check("SELECT count(*) FROM (SELECT a / b AS q, a FROM t) x WHERE q > 0", &steps);
    check("SELECT count(*) FROM (SELECT DISTINCT a / b FROM t) x", &steps);
    check("SELECT count(a / b * 0) FROM t", &steps);
}

#[test]
fn a_repeated_expression_stays_inside_its_branches() {
    let query = "SELECT CASE WHEN b > 0 THEN a / b END, CASE WHEN b < 0 THEN a / b END AS other FROM t";
    check(query, &[("+t [6,0] [6,2]", "(3, NULL), (NULL, NULL)")]);
}

#[test]
fn a_bad_constant_fails_only_the_rows_that_reach_it() {
    let steps = |cause| [("+u [1]", "(1)"), ("+u [2]", cause), ("-u [2]", "(1)")];
    check("SELECT CASE WHEN k = 1 THEN 1 ELSE 1 / 0 END FROM u", &steps("DivisionByZero"));
    check("SELECT CASE WHEN k = 1 THEN 1 ELSE CAST('x' || k AS INTEGER) END FROM u", &steps("InvalidCast"));
}

/// As in PostgreSQL.
#[test]
fn a_bad_cast_of_a_literal_is_refused_with_its_value() {
    let message = refusal("SELECT CASE WHEN k = 1 THEN 1 ELSE CAST('xy' AS INTEGER) END FROM u");
    assert_eq!(message, "\"xy\" is not a valid INTEGER");
}

#[test]
fn intersect_all_and_except_all_count_copies() {
    let steps = |first, second| [("+t [1,0] [1,0] [1,0]; +u [1]", first), ("+u [1]", second)];
    check("SELECT a FROM t EXCEPT ALL SELECT k FROM u", &steps("(1), (1)", "(1)"));
    check("SELECT a FROM t INTERSECT ALL SELECT k FROM u", &steps("(1)", "(1), (1)"));
}

#[test]
fn not_in_is_unknown_beside_a_null() {
    let steps =
        [("+t [1,0] [null,0]", "(1), (NULL)"), ("+u [2]", "(1)"), ("+u [null]", ""), ("-u [null]", "(1)")];
    check("SELECT a FROM t WHERE a NOT IN (SELECT k FROM u)", &steps);
    let steps =
        [("+t [1,0] [2,0]; +u [1] [null]", "(1, true), (2, NULL)"), ("-u [null]", "(1, true), (2, false)")];
    check("SELECT a, a IN (SELECT k FROM u) FROM t", &steps);
}

#[test]
fn nulls_meet_in_set_operations_and_not_in_joins() {
    let rows = "+t [null,0]; +u [null]";
    check("SELECT a FROM t INTERSECT SELECT k FROM u", &[(rows, "(NULL)")]);
    check("SELECT b FROM t JOIN u ON a IS NOT DISTINCT FROM k", &[(rows, "(0)")]);
    check("SELECT b FROM t JOIN u ON a = k", &[(rows, "")]);
}

#[test]
fn a_correlation_works_wherever_it_stands() {
    let gives = |subquery: &str, before: &str, after: &str| {
        let [before, after] = [before, after].map(|value| format!("({value})"));
        check(
            &format!("SELECT ({subquery}) FROM t"),
            &[("+t [2,7]; +u [1] [2] [3]", &before), ("-u [2]", &after)],
        );
    };
    gives("SELECT sum(k) FROM (SELECT k FROM u WHERE k = a UNION SELECT b) x", "9", "7");
    gives("SELECT k FROM u WHERE k >= a ORDER BY k LIMIT 1", "2", "3");
    gives("SELECT DISTINCT ON (k > 0) k FROM u WHERE k >= a ORDER BY k > 0, k", "2", "3");
    gives(
        "WITH RECURSIVE r (n) AS (SELECT a - 1 UNION SELECT k FROM r JOIN u ON k = n + 1) SELECT max(n) FROM r",
        "3",
        "1",
    );
    gives("SELECT count(y.k) FROM u x LEFT JOIN (SELECT k FROM u WHERE k = a) y ON x.k >= y.k", "2", "0");
    gives("SELECT count(*) FROM u WHERE k <= a", "2", "1");
    gives("SELECT sum(k * b) FROM u", "42", "28");
    gives("SELECT count(*) FROM u x WHERE EXISTS (SELECT 1 FROM u WHERE k = a AND k <> x.k)", "2", "0");
    gives("SELECT k FROM u WHERE k = a", "2", "NULL");
}

#[test]
fn a_scalar_subquery_with_two_rows_is_an_error_until_one_goes() {
    let steps = [("+t [1,0]; +u [1]", "(1)"), ("+u [1]", "TooManyRows"), ("-u [1]", "(1)")];
    check("SELECT (SELECT k FROM u) FROM t", &steps);
    check("SELECT (SELECT k FROM u WHERE k = a) FROM t", &steps);
    check("SELECT CASE WHEN b = 1 THEN (SELECT k FROM u) END FROM t", &[("+t [1,0]; +u [1] [2]", "(NULL)")]);
}

#[test]
fn joins_are_ordered_to_need_no_cross_product() {
    let view = "CREATE MATERIALIZED VIEW v AS SELECT count(*) FROM t w, t y, t x, t z
        WHERE w.b = x.a AND x.b = y.a AND y.b = z.a";
    let mut pipeline = start(view, 1);
    push(&mut pipeline, &format!("+t {}", (0..300).map(|a| format!("[{a},{}]", a + 1)).collect::<String>()));
    pipeline.step().unwrap();
    assert_eq!(describe(pipeline.rows("v")), "(297)");
    assert!(pipeline.state_entries() < 300 * 20, "{} entries", pipeline.state_entries());
}

#[test]
fn a_recursive_term_sees_only_the_last_round_and_may_give_nulls() {
    let doubling =
        "WITH RECURSIVE r (n) AS (SELECT k FROM u UNION ALL SELECT n * 2 FROM r WHERE n < 4) SELECT n FROM r";
    check(doubling, &[("+u [1] [2]", "(1), (2), (2), (4), (4)"), ("-u [1]", "(2), (4)")]);
    let ending =
        "WITH RECURSIVE r (n) AS (SELECT 1 UNION SELECT b FROM r JOIN t ON a = n) SELECT n, n IS NULL FROM r";
    check(ending, &[("+t [1,null]", "(1, false), (NULL, true)")]);
}

#[test]
fn recursion_may_be_mutual() {
    let views = "DECLARE RECURSIVE VIEW odd (n INTEGER); DECLARE RECURSIVE VIEW even (n INTEGER);
        CREATE MATERIALIZED VIEW even AS SELECT k AS n FROM u UNION SELECT b FROM odd JOIN t ON a = n;
        CREATE MATERIALIZED VIEW odd AS SELECT b AS n FROM even JOIN t ON a = n";
    let mut pipeline = start(views, 3);
    for (changes, odd) in [("+u [0]; +t [0,1] [1,2] [2,3] [3,2]", "(1), (3)"), ("-t [1,2]", "(1)")] {
        push(&mut pipeline, changes);
        pipeline.step().unwrap();
        assert_eq!(describe(pipeline.rows("odd")), odd);
    }
}

#[test]
fn a_named_query_is_computed_once_however_often_it_is_read() {
    let entries = |reads: usize| {
        let reads = vec!["SELECT n FROM counted WHERE n > 1"; reads].join(" UNION ALL ");
        let view = format!(
            "CREATE MATERIALIZED VIEW v AS WITH counted AS (SELECT count(*) AS n FROM u GROUP BY k) {reads}"
        );
        let mut pipeline = start(&view, 1);
        push(&mut pipeline, "+u [1] [2] [3]");
        pipeline.step().unwrap();
        pipeline.state_entries()
    };
    assert_eq!(entries(3), entries(1));
}

#[test]
fn a_table_argument_and_lateness_parse() {
    let query =
        "SELECT k, window_end FROM TABLE(TUMBLE(TABLE events, DESCRIPTOR(happened), INTERVAL '1' HOUR))";
    let window = "(1, '2024-01-01 11:00:00')";
    check(
        query,
        &[(r#"+events [1,"2024-01-01 10:30:00"]"#, window), (r#"+events [2,"2024-01-01 09:00:00"]"#, window)],
    );
}

#[test]
fn both_spellings_of_asof_keep_every_left_row() {
    for join in ["ASOF JOIN", "LEFT ASOF JOIN"] {
        let query = format!(
            "SELECT x.b, y.b AS earlier FROM t x {join} t y MATCH_CONDITION (x.b > y.b) ON x.a = y.a"
        );
        check(
            &query,
            &[("+t [1,1] [1,2] [1,3]", "(1, NULL), (2, 1), (3, 2)"), ("-t [1,2]", "(1, NULL), (3, 1)")],
        );
    }
}
