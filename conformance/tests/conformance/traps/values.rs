//! Traps in values and errors.

use crate::script::{check, describe, push, refusal, start};

#[test]
fn integers_overflow_and_do_not_wrap() {
    let overflows = |expression: &str, row: &str| {
        let (insert, delete) = (format!("+t {row}"), format!("-t {row}"));
        check(&format!("SELECT {expression} FROM t"), &[(&insert, "NumericOverflow"), (&delete, "")]);
    };
    overflows("a + b", "[2147483647,1]");
    overflows("a - b", "[-2147483648,1]");
    overflows("a * b", "[65536,32768]");
    overflows("a / b", "[-2147483648,-1]");
    overflows("-a", "[-2147483648,0]");
    overflows("abs(a)", "[-2147483648,0]");
}

#[test]
fn folded_constants_do_not_wrap() {
    check("SELECT 2147483647 + 1", &[("", "NumericOverflow")]);
    check("SELECT 9223372036854775807 * 2 FROM u", &[("+u [1]", "NumericOverflow")]);
}

#[test]
fn sums_of_integers_grow_past_their_type() {
    check("SELECT sum(k) FROM u", &[("+u [2147483647] [2147483647]", "(4294967294)")]);
    check("SELECT sum(n) FROM big", &[("+big [9223372036854775807] [1]", "(9223372036854775808)")]);
}

#[test]
fn decimals_keep_to_their_precision() {
    let (half, sum) = (format!("[5{}]", "0".repeat(37)), format!("(5{})", "0".repeat(37)));
    let (insert, delete) = (format!("+amounts {half}"), format!("-amounts {half}"));
    check("SELECT d + d FROM amounts", &[(&insert, "NumericOverflow"), (&delete, "")]);
    let (many, few) = (format!("+amounts {}", half.repeat(7)), format!("-amounts {}", half.repeat(7)));
    check("SELECT sum(d) FROM amounts", &[(&insert, &sum), (&many, "NumericOverflow"), (&few, &sum)]);
    check("SELECT CAST(k AS DECIMAL(4, 2)) FROM u", &[("+u [99]", "(99)"), ("+u [100]", "NumericOverflow")]);
}

#[test]
fn a_decimal_quotient_has_more_than_four_new_digits() {
    check("SELECT round(k / 3.0, 12) FROM u", &[("+u [2]", "(0.666666666667)")]);
}

#[test]
fn a_literal_with_a_point_is_exact() {
    check(
        "SELECT 0.908 * n, 0.1 + 0.2 = 0.3 FROM big",
        &[("+big [9007199254740993]", "(8178536923304821.644, true)")],
    );
}

#[test]
fn an_average_of_integers_is_exact() {
    check(
        "SELECT avg(n) FROM big",
        &[("+big [9007199254740993] [9007199254740994]", "(9007199254740993.5)")],
    );
}

#[test]
fn division_by_zero_fails_for_every_type() {
    for quotient in ["1 / k", "1 % k", "1.5 / k", "CAST(1 AS DOUBLE PRECISION) / k"] {
        check(&format!("SELECT {quotient} FROM u"), &[("+u [0]", "DivisionByZero"), ("-u [0]", "")]);
    }
}

#[test]
fn a_bad_row_fails_alone_and_takes_its_error_with_it() {
    let steps = [("+t [6,1] [6,0] [6,2] [6,3]", "DivisionByZero"), ("-t [6,0]", "(2), (3), (6)")];
    check("SELECT a / b FROM t", &steps);
}

#[test]
fn and_and_or_guard_a_row_whatever_its_neighbours() {
    for good in [0, 1, 30] {
        let insert = format!("+t {} {}", "[1,0]".repeat(10), "[6,2]".repeat(good));
        let [guarded, all] = [good, good + 10].map(|count| format!("({count})"));
        check("SELECT count(*) FROM t WHERE b <> 0 AND a / b > 1", &[(&insert, &guarded)]);
        check("SELECT count(*) FROM t WHERE b = 0 OR a / b > 1", &[(&insert, &all)]);
    }
}

#[test]
fn case_and_coalesce_evaluate_only_what_they_need() {
    check("SELECT CASE WHEN b = 0 THEN 0 ELSE a / b END FROM t", &[("+t [6,0] [6,2]", "(0), (3)")]);
    let steps = [("+t [6,0] [null,1]", "(1), (6)"), ("+t [null,0]", "DivisionByZero")];
    check("SELECT coalesce(a, 1 / b) FROM t", &steps);
}

#[test]
fn now_is_not_folded_when_the_program_compiles() {
    const YEAR_2100: i64 = 4_102_444_800_000_000;
    let view =
        "CREATE MATERIALIZED VIEW v AS SELECT k FROM events WHERE happened > NOW() - INTERVAL '1' SECOND";
    let mut pipeline = start(view, 3);
    push(&mut pipeline, r#"+events [1,"2100-01-01 00:00:00"]"#);
    for (micros, expected) in [(999_999, "(1)"), (1_000_000, "")] {
        pipeline.set_now(YEAR_2100 + micros);
        pipeline.step().unwrap();
        assert_eq!(describe(pipeline.rows("v")), expected);
    }
}

#[test]
fn volatile_functions_are_refused() {
    for function in ["random", "uuid", "gen_random_uuid"] {
        assert!(refusal(&format!("SELECT {function}() FROM u")).to_lowercase().contains(function));
    }
}

#[test]
fn the_two_zeros_are_one_value_and_so_are_all_nans() {
    let insert = r#"+floats [0.0] [-0.0] ["NaN"] ["NaN"]"#;
    let both_signs = "(SELECT f FROM floats UNION ALL SELECT -f FROM floats)";
    check(&format!("SELECT f, count(*) FROM {both_signs} x GROUP BY f"), &[(insert, "(0.0, 4), (NaN, 4)")]);
    check("SELECT count(*) FROM floats x JOIN floats y ON x.f = -y.f", &[(insert, "(8)")]);
    check("SELECT count(*) FROM floats WHERE -f > 1 OR f = -f", &[(insert, "(4)")]);
    check("SELECT max(-f), min(-f) FROM floats", &[(insert, "(NaN, 0.0)")]);
}

#[test]
fn a_kept_string_does_not_keep_the_batch_that_it_came_in() {
    let views = "CREATE TABLE notes (id INTEGER, note VARCHAR) WITH ('materialized' = 'false');
        CREATE MATERIALIZED VIEW v AS SELECT note FROM notes WHERE id = 0";
    let mut pipeline = start(views, 1);
    let rows: String = (0..1000).map(|id| format!("[{id},\"{id:02000}\"]")).collect();
    push(&mut pipeline, &format!("+notes {rows}"));
    pipeline.step().unwrap();
    assert_eq!(pipeline.rows("v").unwrap().len(), 1);
    assert!((2000..200_000).contains(&pipeline.state_bytes()), "{} bytes", pipeline.state_bytes());
}

#[test]
fn aggregates_take_copies_and_give_rows_back_in_any_order() {
    let steps = [
        ("+u [5] [1] [1] [9] [3]", "(1, 9, 19, 4)"),
        ("-u [9] [1]", "(1, 5, 9, 3)"),
        ("-u [1]", "(3, 5, 8, 2)"),
        ("-u [3] [5]", "(NULL, NULL, NULL, 0)"),
    ];
    check("SELECT min(k), max(k), sum(k), count(DISTINCT k) FROM u", &steps);
    check(
        "SELECT sum(f) FROM floats",
        &[("+floats [1e300] [0.25]", "(1e300)"), ("-floats [1e300]", "(0.25)")],
    );
}
