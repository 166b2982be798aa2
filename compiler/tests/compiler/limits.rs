//! SQL that is too large or too deep is refused. A regression here overflows the stack or never ends.

use crate::{assert_refused, errors, program, view};

fn nested(open: &str, core: &str, close: &str, depth: usize) -> String {
    format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
}

#[test]
fn deep_nesting_is_refused() {
    assert_refused(&view(&format!("SELECT {}", nested("(", "1", ")", 50_000))), "nests over 100 deep");
    assert_refused(&view(&nested("SELECT (", "SELECT 1", ")", 20_000)), "nests over 100 deep");
    assert_refused(&view(&format!("SELECT a{} FROM t", " + a".repeat(100_000))), "over 500 operators deep");
    assert_refused(&view(&format!("SELECT 1{}", " UNION SELECT 1".repeat(20_000))), "over 500 SELECTs");
    assert_refused(&view(&format!("SELECT 1 FROM t{}", ", t".repeat(100_000))), "joins over 200");
}

#[test]
fn a_filter_does_not_grow_without_end_as_it_moves_down() {
    let step = |inner: String, _| {
        format!("SELECT CASE WHEN a > 0 THEN a ELSE -a END AS a FROM ({inner}) x UNION ALL SELECT a FROM t")
    };
    let nested = (0..25).fold("SELECT a FROM t".to_owned(), step);
    assert_eq!(errors(&view(&format!("SELECT * FROM ({nested}) x WHERE a > 1"))), [""; 0]);
}

#[test]
fn long_text_is_refused() {
    assert_refused(&view(&format!("SELECT '{}'", "x".repeat(600_000))), "the limit is 524288");
    let tables: String = (0..2100).map(|number| format!("CREATE TABLE t{number} (a INT);")).collect();
    assert_refused(&program(&tables), "at most 2000");
}

#[test]
fn short_text_that_doubles_at_each_step_is_refused() {
    let steps = |step: fn(usize) -> String| (1..60).map(step).collect::<String>();
    let ctes = steps(|n| format!(", c{n} AS (SELECT x.a FROM c{0} x, c{0} y)", n - 1));
    let functions =
        steps(|n| format!("CREATE FUNCTION f{n}(x INT) RETURNS INT AS (f{0}(x) + f{0}(x));", n - 1));
    let programs = [
        view(&format!("WITH c0 AS (SELECT a FROM t){ctes} SELECT * FROM c59")),
        view(&format!("SELECT {} FROM t", nested("nullif(", "a", ", 1)", 40))),
        view(&nested("SELECT a FROM t WHERE a NOT IN (", "SELECT 1", ")", 25)),
        program(&format!("CREATE FUNCTION f0(x INT) RETURNS INT AS (x);{functions}")),
    ];
    for compiled in &programs {
        assert!(
            errors(compiled).first().is_some_and(|first| first.contains("too large")),
            "{:?}",
            errors(compiled)
        );
    }
    assert_refused(
        &view(&format!("SELECT 1 FROM t GROUP BY CUBE (a{})", ", a".repeat(40))),
        "over 4096 grouping sets",
    );
}
