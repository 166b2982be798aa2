//! Statements other than plain views, and the queries that no reference engine has.

use tidemill_api::spec::Dialect;
use tidemill_compiler::compile;
use tidemill_conformance::Pipeline;

use crate::WORKERS;
use crate::script::{SCHEMA, check, describe, push, start};

/// Each step is its changes, and the rows of the view `v` after them.
#[track_caller]
fn check_program(dialect: Dialect, statements: &str, steps: &[(&str, &str)]) {
    for workers in WORKERS {
        let compiled = compile(&format!("{SCHEMA} {statements}"), dialect);
        let mut pipeline = Pipeline::run(compiled, workers).unwrap_or_else(|failure| panic!("{failure}"));
        for (changes, expected) in steps {
            push(&mut pipeline, changes);
            pipeline.step().unwrap();
            assert_eq!(describe(pipeline.rows("v")), *expected, "after {changes}");
        }
    }
}

#[test]
fn a_function_is_inlined_in_each_spelling() {
    let statements = "
        CREATE FUNCTION ratio(x INT NOT NULL, y INT) RETURNS INT AS (x / y);
        CREATE FUNCTION safe(x INT, y INT) RETURNS INT LANGUAGE SQL IMMUTABLE
            RETURN CASE WHEN y <> 0 THEN ratio(x, y) END;
        CREATE FUNCTION known(INT) RETURNS TEXT AS $$ SELECT coalesce($1::text, 'none') $$ LANGUAGE sql;
        CREATE FUNCTION strictly(x INT) RETURNS TEXT LANGUAGE SQL STRICT AS 'SELECT known(x)';
        CREATE MATERIALIZED VIEW v AS SELECT known(safe(a, b)), strictly(safe(a, b)), ratio(b, a) FROM t";
    let healthy = "('3', '3', 0), ('none', NULL, 0)";
    let steps = [("+t [6,2] [1,0]", healthy), ("+t [0,1]", "DivisionByZero"), ("-t [0,1]", healthy)];
    check_program(Dialect::Postgres, statements, &steps);
}

#[test]
fn records_are_built_parsed_and_unnested() {
    let statements = "
        CREATE TYPE amount AS DECIMAL(6, 2);
        CREATE TYPE line AS (item VARCHAR, price amount);
        CREATE FUNCTION jsonstring_as_line(s VARCHAR) RETURNS line;
        CREATE LOCAL VIEW parsed AS SELECT jsonstring_as_line(w) AS l FROM words;
        CREATE MATERIALIZED VIEW v AS
            SELECT p.l.item AS parsed, x.item, x.price FROM parsed p, UNNEST(ARRAY[p.l, line('fee', 0.5)]) x";
    let steps = [
        (r#"+words ["{\"item\": \"tea\", \"price\": 2.25}"]"#, "('tea', 'fee', 0.5), ('tea', 'tea', 2.25)"),
        (
            r#"-words ["{\"item\": \"tea\", \"price\": 2.25}"]; +words ["{"]"#,
            "(NULL, 'fee', 0.5), (NULL, NULL, NULL)",
        ),
    ];
    check_program(Dialect::Feldera, statements, &steps);
}

#[test]
fn a_late_change_is_dropped_by_a_table_and_by_a_view() {
    let steps = [("+u [100] [1]", "(1), (100)"), ("+u [89] [90]; -u [1]", "(1), (100), (90)")];
    let on_view = "LATENESS v.k 10; CREATE MATERIALIZED VIEW v AS SELECT k FROM u";
    check_program(Dialect::Postgres, on_view, &steps);
    let on_table = "CREATE MATERIALIZED VIEW v AS SELECT k FROM u; LATENESS u.k 10";
    check_program(Dialect::Postgres, on_table, &steps);
}

#[test]
fn a_window_is_emitted_once_no_row_can_join_it() {
    let event = |time: &str| format!("+events [1,\"2026-01-01 {time}:00\"]");
    let times = ["10:10", "10:50", "11:59", "10:59", "12:00", "10:30", "13:00"].map(event);
    let check_windows = |window: &str, results: [&str; 7]| {
        let statements = format!(
            "CREATE VIEW counts WITH ('emit_final' = 'window_end') AS
                 SELECT window_start, window_end, count(*) AS n FROM TABLE({window}) GROUP BY 1, 2;
             CREATE MATERIALIZED VIEW v AS SELECT extract(hour FROM window_start), n FROM counts"
        );
        let steps: Vec<_> = times.iter().map(String::as_str).zip(results).collect();
        check_program(Dialect::Postgres, &statements, &steps);
    };
    let tumble = "TUMBLE(TABLE events, DESCRIPTOR(happened), INTERVAL '1' HOUR)";
    check_windows(tumble, ["", "", "", "", "(10, 3)", "(10, 3)", "(10, 3), (11, 1)"]);
    let hop = "HOP(DATA => TABLE events, TIMECOL => DESCRIPTOR(happened), SLIDE => INTERVAL 1 HOUR, SIZE => INTERVAL 2 HOURS)";
    check_windows(hop, ["", "", "", "", "(9, 3)", "(9, 3)", "(10, 4), (9, 3)"]);
}

#[test]
fn a_union_is_final_only_up_to_its_slowest_input() {
    let statements = "LATENESS t.a 0; LATENESS u.k 0;
        CREATE MATERIALIZED VIEW v WITH ('emit_final' = '0') AS SELECT a / 10 FROM t UNION SELECT k / 10 FROM u";
    let steps = [("+t [5,0] [45,0]", ""), ("+u [15] [25]", "(0), (1)"), ("+u [99]", "(0), (1), (2)")];
    check_program(Dialect::Postgres, statements, &steps);
}

#[test]
fn a_recursion_may_pass_through_views_that_are_not_declared_and_through_aggregates() {
    let statements = "
        DECLARE RECURSIVE VIEW v (node INT, hops BIGINT);
        CREATE LOCAL VIEW offers AS
            SELECT k AS node, 0 AS hops FROM u UNION ALL SELECT b, hops + 1 FROM v JOIN t ON a = node;
        CREATE MATERIALIZED VIEW v AS SELECT node, min(hops) AS hops FROM offers GROUP BY node";
    let steps = [
        ("+u [1]; +t [1,2] [2,3] [3,2] [1,3]", "(1, 0), (2, 1), (3, 1)"),
        ("-t [1,2]", "(1, 0), (2, 2), (3, 1)"),
        ("-t [1,3]", "(1, 0)"),
    ];
    check_program(Dialect::Feldera, statements, &steps);
}

#[test]
fn a_declared_view_has_no_duplicates_even_if_it_does_not_recur() {
    let statements = "DECLARE RECURSIVE VIEW v (k INT); CREATE MATERIALIZED VIEW v AS SELECT k FROM u";
    check_program(Dialect::Feldera, statements, &[("+u [1] [1]", "(1)")]);
}

#[test]
fn a_recursion_that_never_ends_is_an_error_that_heals() {
    let query =
        "WITH RECURSIVE r (n) AS (SELECT k FROM u UNION ALL SELECT b FROM r JOIN t ON a = n) SELECT n FROM r";
    check(
        query,
        &[("+u [1]; +t [1,2]", "(1), (2)"), ("+t [2,1]", "RecursionLimit"), ("-t [2,1]", "(1), (2)")],
    );
}

#[test]
fn a_guard_protects_a_subquery() {
    let rows = "+t [1,0] [2,2]; +u [4]";
    let expected = [(rows, "(1, NULL), (2, 2)")];
    check("SELECT a, CASE WHEN b <> 0 THEN (SELECT max(k / b) FROM u) END FROM t", &expected);
    check("SELECT a, CASE WHEN b = 0 THEN NULL ELSE (SELECT k / b FROM u) END FROM t", &expected);
    check("SELECT a FROM t WHERE b = 0 OR EXISTS (SELECT 1 FROM u WHERE k / b > 9)", &[(rows, "(1)")]);
    check("SELECT a FROM t WHERE 8 / b IN (SELECT k FROM u) AND b <> 0", &[(rows, "(2)")]);
    check("SELECT a FROM t WHERE 8 / b IN (SELECT k FROM u)", &[(rows, "DivisionByZero")]);
    let steps = [(rows, "(1), (2)"), ("+t [null,0]", "DivisionByZero"), ("-t [null,0]", "(1), (2)")];
    check("SELECT coalesce(a, (SELECT min(k / 0) FROM u)) FROM t", &steps);
}

#[test]
fn an_aggregate_of_outer_columns_belongs_to_the_outer_query() {
    check("SELECT (SELECT k + sum(a) FROM u) FROM t", &[("+t [1,0] [2,0]; +u [10]", "(13)")]);
}

#[test]
fn a_primary_key_in_group_by_lets_its_row_be_read() {
    let statements = "CREATE TABLE named (id INT PRIMARY KEY, name TEXT);
        CREATE MATERIALIZED VIEW v AS SELECT name, count(*) FROM named JOIN u ON k = id GROUP BY id";
    check_program(
        Dialect::Postgres,
        statements,
        &[(r#"+named [1,"x"] [2,"x"]; +u [1] [1] [2]"#, "('x', 1), ('x', 2)")],
    );
}

#[test]
fn a_sorted_subquery_gives_its_order_to_lists_and_row_numbers() {
    let rows = "+t [1,30] [2,10] [3,20]";
    check("SELECT string_agg(a::text, '') FROM (SELECT * FROM t ORDER BY b) x", &[(rows, "('231')")]);
    check(
        "SELECT array_to_string(ARRAY(SELECT a FROM t ORDER BY b DESC), '')",
        &[("", "('')"), (rows, "('132')")],
    );
    check(
        "SELECT a, row_number() OVER () FROM (SELECT * FROM t ORDER BY b) x",
        &[(rows, "(1, 3), (2, 1), (3, 2)")],
    );
}

#[test]
fn sets_in_a_select_list_run_side_by_side() {
    check(
        "SELECT unnest(ARRAY[a, b]) AS x, unnest(ARRAY[7]) AS y FROM t",
        &[("+t [1,2]", "(1, 7), (2, NULL)")],
    );
    check("SELECT generate_series(a, b) FROM t", &[("+t [1,2] [5,4]", "(1), (2)")]);
    let query = "SELECT a, n FROM t LEFT JOIN generate_series(a, b) WITH ORDINALITY AS s (x, n) ON x > 2";
    check(query, &[("+t [2,3] [5,4]", "(2, 2), (5, NULL)")]);
}

#[test]
fn intervals_are_summed_and_averaged() {
    let query =
        "SELECT sum(k * INTERVAL '1 day 90 minutes')::text, avg(k * INTERVAL '1 day')::text AS mean FROM u";
    check(query, &[("", "(NULL, NULL)"), ("+u [1] [2]", "('3 days 04:30:00', '1 day 12:00:00')")]);
}

#[test]
fn pivot_makes_a_column_of_each_value() {
    let query = "SELECT a, low, high FROM (SELECT a, b, a * 10 AS n FROM t) x PIVOT (sum(n) FOR b IN (0 AS low, 1 AS high))";
    check(query, &[("+t [1,0] [1,0] [2,1] [3,7]", "(1, 20, NULL), (2, NULL, 20), (3, NULL, NULL)")]);
}

#[test]
fn feldera_has_its_own_aggregates_null_order_and_aliases() {
    let view = |query: &str, steps: &[(&str, &str)]| {
        check_program(Dialect::Feldera, &format!("CREATE MATERIALIZED VIEW v AS {query}"), steps);
    };
    let rows = "+t [1,5] [2,null] [8,3]";
    view(
        "SELECT avg(a), stddev(a), count(a, b), countif(a > 1), arg_min(a, b) FROM t",
        &[(rows, "(3, 3, 2, 2, 8)")],
    );
    view(
        "SELECT sum(a) FROM t",
        &[("+t [2147483647,0] [1,0]", "NumericOverflow"), ("-t [1,0]", "(2147483647)")],
    );
    view("SELECT a FROM t ORDER BY b LIMIT 1", &[(rows, "(2)")]);
    view("SELECT a + 1 AS next, next * 2 FROM t WHERE b = 5", &[(rows, "(2, 4)")]);
    view("SELECT a FROM t MINUS SELECT 8", &[(rows, "(1), (2)")]);
    view("SELECT \"EXPR$1\" FROM (SELECT a, -b FROM t) WHERE a = 1", &[(rows, "(-5)")]);
    view("SELECT MAP(SELECT a, b FROM t)[8]", &[(rows, "(3)")]);
}

#[test]
fn a_plain_view_is_computed_when_it_is_queried() {
    let mut pipeline = start(
        "CREATE LOCAL VIEW ratios AS SELECT a / b AS q FROM t;
         CREATE VIEW good WITH ('on_error' = 'skip') AS SELECT q FROM ratios;
         CREATE TABLE stream (n INT) WITH ('materialized' = 'false');
         CREATE VIEW total AS SELECT sum(n) FROM stream",
        1,
    );
    push(&mut pipeline, "+t [6,2] [1,0]");
    pipeline.step().unwrap();
    assert_eq!(describe(pipeline.query("SELECT * FROM ratios")), "DivisionByZero");
    assert_eq!(describe(pipeline.query("SELECT * FROM good")), "(3)");
    assert!(describe(pipeline.query("SELECT * FROM total")).contains("\"stream\" are not kept"));
}

#[test]
fn a_default_may_be_the_time_of_arrival() {
    let mut pipeline =
        start("CREATE TABLE log (n INT DEFAULT 3 + 4, due TIMESTAMPTZ DEFAULT now() + INTERVAL '1 day')", 1);
    pipeline.push_json("log", r#"{"insert": {}}"#);
    pipeline.step().unwrap();
    let query =
        "SELECT n FROM log WHERE due BETWEEN now() + INTERVAL '23 hours' AND now() + INTERVAL '25 hours'";
    assert_eq!(describe(pipeline.query(query)), "(7)");
}

#[test]
fn a_join_key_fails_only_for_a_row_that_has_a_partner() {
    let steps = [("+t [6,0] [6,2]", ""), ("+u [3]", "DivisionByZero"), ("-t [6,0]", "(2)")];
    check("SELECT b FROM t JOIN u ON a / b = k", &steps);
    check("SELECT b FROM u JOIN t ON k + 0 = a / b AND k * 2 = a + 0", &steps);
    check("SELECT b FROM t JOIN u ON k + 0 = a / b AND k - 1 = b + 0", &[("+t [6,0] [6,2]; +u [3]", "(2)")]);
}

#[test]
fn a_full_join_may_have_a_subquery_that_reads_both_sides() {
    let query = "SELECT a, k FROM t FULL JOIN u ON a = k AND EXISTS (SELECT 1 FROM big WHERE n = b + k)";
    let steps = [
        ("+t [1,1] [1,1] [null,0]; +u [1]", "(1, NULL), (1, NULL), (NULL, 1), (NULL, NULL)"),
        ("+big [2]", "(1, 1), (1, 1), (NULL, NULL)"),
    ];
    check(query, &steps);
}

#[test]
fn a_subquery_may_begin_with_a_parenthesis() {
    let both = "((SELECT k FROM u) INTERSECT (SELECT 2))";
    check(
        &format!("SELECT {both} FROM t WHERE a = ALL {both} AND a IN {both}"),
        &[("+t [2,0] [3,0]; +u [2] [3]", "(2)")],
    );
}

#[test]
fn a_row_is_compared_with_the_rows_of_a_subquery() {
    let rows = "+t [1,5] [2,1] [2,null] [3,0]; +u [2]";
    check("SELECT a, b FROM t WHERE (a, b) <= ANY (SELECT k, 3 FROM u)", &[(rows, "(1, 5), (2, 1)")]);
    check("SELECT a, b FROM t WHERE (a, b) > ALL (SELECT k, 3 FROM u)", &[(rows, "(3, 0)")]);
    let steps = [(rows, "(2, 1)"), ("+u [3]", "TooManyRows")];
    check("SELECT a, b FROM t WHERE (a, b) = (SELECT k, k - 1 FROM u)", &steps);
}
