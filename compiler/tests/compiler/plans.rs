use tidemill_compiler::Compiled;
use tidemill_compiler::plan::{AggregateFunction, Operator};

use crate::{errors, program, view};

fn operators(compiled: &Compiled) -> Vec<Operator> {
    let program = compiled.program.as_ref().unwrap_or_else(|| panic!("{:?}", errors(compiled)));
    program.plan.live_nodes().map(|(_, node)| node.operator.clone()).collect()
}

macro_rules! count {
    ($compiled:expr, $operator:pat $(if $guard:expr)?) => {
        operators(&$compiled).iter().filter(|operator| matches!(operator, $operator $(if $guard)?)).count()
    };
}

#[test]
fn tables_listed_in_any_order_are_joined_without_a_cross_product() {
    let tables: Vec<String> = (0..64).map(|n| format!("t t{}", n * 27 % 64)).collect();
    let links: Vec<String> = (1..64).map(|n| format!("t{n}.a = t{}.b", n - 1)).collect();
    let compiled = view(&format!("SELECT t0.s FROM {} WHERE {}", tables.join(", "), links.join(" AND ")));
    assert_eq!(count!(compiled, Operator::Join { .. }), 63);
    assert_eq!(count!(compiled, Operator::Arrange { key_len: 0 }), 0);
}

#[test]
fn a_key_is_found_wherever_the_query_has_one() {
    for query in [
        "SELECT 1 FROM t, u WHERE (t.a = u.a AND b = 1) OR (t.a = u.a AND c = 2)",
        "SELECT 1 FROM t WHERE EXISTS (SELECT c FROM u WHERE u.a = t.a)",
        "SELECT 1 FROM t WHERE a IN (SELECT a FROM u)",
        "SELECT (SELECT c FROM u WHERE u.a = t.a) FROM t",
        "SELECT (SELECT sum(c / 2) FROM u WHERE u.a = t.a) FROM t",
    ] {
        assert_eq!(count!(view(query), Operator::Arrange { key_len: 0 }), 0, "{query}");
    }
}

#[test]
fn a_key_that_can_fail_is_still_a_key() {
    let compiled = view("SELECT 1 FROM t, u WHERE t.a + 1 = u.a AND EXISTS (SELECT 1 FROM u)");
    assert_eq!(count!(compiled, Operator::Arrange { key_len: 1 }), 2);
}

#[test]
fn a_filter_on_a_rank_becomes_a_top_k() {
    let first = view("SELECT s FROM t QUALIFY row_number() OVER (PARTITION BY a ORDER BY b) = 1");
    assert_eq!(
        (count!(first, Operator::TopK { key_len: 1, .. }), count!(first, Operator::Window { .. })),
        (1, 0)
    );
    let ranked = view("SELECT * FROM (SELECT s, rank() OVER (ORDER BY b) AS r FROM t) WHERE r <= 3");
    assert_eq!(count!(ranked, Operator::TopK { .. }), 1);
}

#[test]
fn a_top_k_numbers_its_own_rows_and_forgets_losers_where_it_can() {
    let ranked = "CREATE VIEW v AS SELECT *, row_number() OVER (PARTITION BY a ORDER BY c) AS r FROM TABLE QUALIFY r <= 3";
    let appended = "CREATE TABLE w (a INT, c INT) WITH ('append_only' = 'true');";
    let compiled = program(&format!("{appended} {}", ranked.replace("TABLE", "w")));
    assert_eq!(count!(compiled, Operator::TopK { numbered: true, append_only: true, .. }), 1);
    assert_eq!(count!(compiled, Operator::Window { .. }), 0);
    let plan = program(&ranked.replace("TABLE", "u")).program.expect("it compiles").plan;
    assert!(matches!(plan.expiries[..], [expiry] if expiry.only_losers));
}

#[test]
fn an_extreme_keeps_only_its_best_value_if_none_is_ever_taken_back() {
    let running = |table: &str| {
        let compiled =
            program(&format!("CREATE TABLE w {table}; CREATE VIEW v AS SELECT max(c) FROM w WHERE c > 1"));
        count!(compiled, Operator::Aggregate { aggregates, .. } if aggregates[0].function == AggregateFunction::RunningMax)
    };
    let declared = "WITH ('append_only' = 'true')";
    assert_eq!([running(&format!("(c INT) {declared}")), running("(c INT)")], [1, 0]);
    assert_eq!(running(&format!("(k INT PRIMARY KEY, c INT) {declared}")), 0);
}

#[test]
fn a_join_with_the_extreme_of_each_group_is_a_top_k() {
    for query in [
        "SELECT s FROM t WHERE (a, b) IN (SELECT a, max(b) FROM t GROUP BY a)",
        "SELECT s, m.* FROM (SELECT min(b) AS b, a FROM t GROUP BY a) m JOIN t USING (a, b)",
    ] {
        let compiled = view(query);
        assert_eq!(
            (count!(compiled, Operator::TopK { .. }), count!(compiled, Operator::Join { .. })),
            (1, 0)
        );
    }
}

#[test]
fn a_hop_is_aggregated_by_panes_unless_its_values_must_be_distinct() {
    let hop =
        "FROM HOP(TABLE u, DESCRIPTOR(ts), INTERVAL '1 minute', INTERVAL '5 minutes') GROUP BY window_start";
    let is_aggregated_first = |call: &str| {
        let operators = operators(&view(&format!("SELECT {call} {hop}")));
        let before = operators.iter().take_while(|operator| !matches!(operator, Operator::Expand { .. }));
        before.into_iter().any(|operator| matches!(operator, Operator::Aggregate { .. }))
    };
    assert!(is_aggregated_first("avg(c)") && !is_aggregated_first("count(DISTINCT c)"));
}

#[test]
fn a_filter_on_now_visits_only_the_rows_that_it_passes() {
    let compiled =
        view("SELECT s FROM t WHERE ts BETWEEN localtimestamp - INTERVAL '1 day' AND localtimestamp");
    assert_eq!(
        (count!(compiled, Operator::Threshold { .. }), count!(compiled, Operator::Join { .. })),
        (2, 0)
    );
    let compiled = view("SELECT s FROM t WHERE ts > now() - INTERVAL '1 day' AND a > 0");
    assert_eq!(
        (count!(compiled, Operator::Threshold { .. }), count!(compiled, Operator::Join { .. })),
        (1, 0)
    );
}

#[test]
fn unnest_keeps_no_state() {
    assert_eq!(count!(view("SELECT id, x FROM t, unnest(ARRAY[a, b]) AS x"), Operator::Arrange { .. }), 0);
}

#[test]
fn views_share_equal_operators_whatever_their_names() {
    let closure = "WITH RECURSIVE r AS (SELECT a, b FROM t UNION SELECT r.a, t.b FROM r JOIN t ON r.b = t.a)";
    let compiled = program(&format!(
        "CREATE VIEW one AS SELECT t.s FROM t JOIN u USING (a);
         CREATE VIEW two AS SELECT x.s AS other FROM t x JOIN u y ON x.a = y.a;
         CREATE VIEW three AS {closure} SELECT a FROM r;
         CREATE VIEW four AS {closure} SELECT b FROM r;"
    ));
    assert_eq!(
        (count!(compiled, Operator::Join { .. }), count!(compiled, Operator::Recursion { .. })),
        (2, 1)
    );
}

#[test]
fn explain_shows_state_and_warns_where_it_grows() {
    let explain = |statements| program(statements).program.expect("it compiles").explain();
    let grouped = explain("CREATE VIEW v AS SELECT a, count(*) FROM u GROUP BY a");
    assert!(grouped.contains("state: an entry for each (a)"), "{grouped}");
    let warns_of_view = |text: &str| text.lines().any(|line| line.starts_with("  v: "));
    assert!(warns_of_view(&grouped), "{grouped}");
    let total = explain("CREATE MATERIALIZED VIEW v AS SELECT count(*) FROM u");
    assert!(total.contains("state: one entry") && !warns_of_view(&total), "{total}");
}
