use crate::{assert_refused, errors, program, view};

/// The text under the carets of each error.
fn marked(statements: &str) -> Vec<String> {
    let text = |message: &tidemill_api::Message| {
        let at = message.position;
        let line = statements.lines().nth(at.start_line_number - 2).expect("the position is in the SQL");
        line[at.start_column - 1..at.end_column].to_owned()
    };
    program(statements).messages.iter().filter(|message| !message.warning).map(text).collect()
}

#[test]
fn every_error_is_reported_at_its_own_place() {
    let statements = "CREATE VIEW one AS SELECT nope, a + s, lower(a, b) FROM t WHERE t.zed > 1;
        CREATE VIEW two AS SELECT * FROM missing JOIN absent ON true;
        CREATE VIEW three AS SELECT a, sum(b), b FROM t GROUP BY a;
        CREATE VIEW four AS SELECT * FROM one;
        CREATE TABLE five (a INTEGR);";
    assert_eq!(
        marked(statements),
        ["nope", "a + s", "lower(a, b)", "t.zed", "missing", "absent", "b", "INTEGR"]
    );
}

#[test]
fn a_wrong_query_is_refused_with_its_cause() {
    let cases = [
        ("SELECT a FROM t, u", "\"a\" is ambiguous"),
        ("SELECT 1 FROM t, t", "named twice"),
        ("SELECT 1 FROM t WHERE sum(a) > 1", "not allowed in WHERE"),
        ("SELECT sum(count(*)) FROM t", "another aggregate"),
        ("SELECT sum(a) AS n FROM t GROUP BY n", "GROUP BY cannot use an aggregate"),
        ("SELECT (SELECT c FROM u WHERE u.a = t.b) FROM t GROUP BY a", "\"b\" must be in GROUP BY"),
        ("SELECT grouping(b) FROM t GROUP BY a", "arguments of GROUPING"),
        ("SELECT 1 FROM t WHERE row_number() OVER () = 1", "window function is not allowed in WHERE"),
        ("SELECT rank() FROM t", "needs OVER"),
        ("SELECT sum(a) OVER w FROM t", "window \"w\" does not exist"),
        ("SELECT sum(a) OVER (ROWS BETWEEN CURRENT ROW AND 1 PRECEDING) FROM t", "ends before it starts"),
        ("SELECT sum(a) OVER (ORDER BY a, b RANGE 1 PRECEDING) FROM t", "exactly one ORDER BY"),
        ("SELECT lag(a, b) OVER () FROM t", "not a constant"),
        ("SELECT (SELECT a, b FROM t)", "has 2 columns"),
        ("SELECT a FROM t UNION SELECT a, b FROM t", "1 and 2 columns"),
        ("SELECT DISTINCT a FROM t ORDER BY b LIMIT 1", "only selected columns"),
        ("SELECT DISTINCT ON (a) b FROM t ORDER BY b", "must begin with"),
        ("SELECT a FROM t LIMIT -1", "0 or more"),
        ("SELECT 1 FROM t, (SELECT t.a) x", "table \"t\" does not exist"),
        ("SELECT 1 FROM t FULL JOIN LATERAL (SELECT t.a) x ON true", "laterally"),
        (
            "SELECT 1 FROM t ASOF JOIN u MATCH_CONDITION (t.ts = u.ts) ON t.a = u.a",
            "MATCH_CONDITION compares",
        ),
        ("SELECT 1 FROM t ASOF JOIN u MATCH_CONDITION (t.ts > u.ts) ON t.a < u.a", "only equalities"),
        ("SELECT 1 FROM TABLE(TUMBLE(TABLE t, DESCRIPTOR(ts), INTERVAL '1 month'))", "days or smaller"),
        (
            "SELECT 1 FROM TABLE(HOP(TABLE t, DESCRIPTOR(ts), INTERVAL '1 second', INTERVAL '9 days'))",
            "at most",
        ),
        ("SELECT percentile_cont(2) WITHIN GROUP (ORDER BY a) FROM t", "from 0 to 1"),
        ("SELECT corr(DISTINCT a, b) FROM t", "corr with DISTINCT"),
        ("SELECT FROM t", "needs a column"),
        ("SELECT unnest(array_agg(a)) FROM t GROUP BY 1", "cannot use an aggregate"),
        (
            "WITH RECURSIVE r (n) AS (SELECT 1 UNION SELECT n FROM u, LATERAL (SELECT n FROM r WHERE n = a) x) SELECT * FROM r",
            "each row",
        ),
        ("SELECT * FROM unnest(1)", "UNNEST takes arrays"),
        ("WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT max(n) FROM r) SELECT * FROM r", "each row"),
        ("WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT x.n FROM r x, r y) SELECT * FROM r", "each row"),
        (
            "WITH RECURSIVE r (n) AS (SELECT 1 UNION SELECT n * 1.5 FROM r) SELECT * FROM r",
            "cast one of them",
        ),
        ("SELECT * FROM t TABLESAMPLE BERNOULLI (1)", "TABLESAMPLE is not supported"),
    ];
    cases.into_iter().for_each(|(query, words)| assert_refused(&view(query), words));
}

#[test]
fn a_wrong_definition_is_refused_with_its_cause() {
    let cases = [
        ("CREATE TABLE t (a INT)", "already defined"),
        ("CREATE FUNCTION f(x INT) RETURNS INT", "needs Rust"),
        ("CREATE FUNCTION f(x INT) RETURNS INT LANGUAGE RUST AS $$ Ok(x) $$", "must be SQL"),
        ("CREATE FUNCTION f(x INT) RETURNS INT AS (SELECT max(a) FROM t)", "reads a table"),
        (
            "CREATE FUNCTION f(x INT) RETURNS INT AS (x); CREATE VIEW v AS SELECT f(ts) FROM t",
            "f takes (INTEGER)",
        ),
        ("ALTER TABLE nowhere ADD PRIMARY KEY (a)", "\"nowhere\" does not exist"),
        ("ALTER TABLE t ADD COLUMN z INT", "other than ADD a constraint"),
        ("CREATE TABLE x (a INT DEFAULT (SELECT 1))", "subquery is not allowed in DEFAULT"),
        ("CREATE INDEX i ON t (zed)", "\"zed\" does not exist"),
        ("DECLARE RECURSIVE VIEW r (n INT)", "never defined"),
        ("DECLARE RECURSIVE VIEW r (n INT); CREATE VIEW r AS SELECT 1.5 AS n", "was declared INTEGER"),
        ("LATENESS t.s 1", "needs a number"),
        ("LATENESS t.a -1", "0 or more"),
        ("LATENESS nowhere.a 1", "\"nowhere\" does not exist"),
        ("CREATE VIEW v WITH ('emit_final' = 'ts') AS SELECT ts FROM t", "no row would ever be final"),
        (
            "CREATE VIEW v WITH ('emit_final' = 'n') AS SELECT ts, count(*) AS n FROM u GROUP BY ts",
            "ever be final",
        ),
        ("CREATE VIEW v AS SELECT \u{1b}", "\\u{1b}"),
    ];
    cases.into_iter().for_each(|(statements, words)| assert_refused(&program(statements), words));
}

#[test]
fn postgresql_ddl_compiles_with_a_warning_for_each_constraint_that_is_not_enforced() {
    let compiled = program(
        "CREATE TABLE IF NOT EXISTS public.people (
             id BIGINT PRIMARY KEY, email TEXT NOT NULL UNIQUE, height FLOAT CHECK (height > 0),
             team INT REFERENCES t (id) ON DELETE CASCADE);
         CREATE TABLE dumped (id INT, team INT, made TIMESTAMPTZ DEFAULT now());
         COMMENT ON TABLE dumped IS 'as pg_dump writes it';
         ALTER TABLE ONLY public.dumped ADD CONSTRAINT dumped_pkey PRIMARY KEY (id), ADD FOREIGN KEY (team) REFERENCES t (id);
         CREATE UNIQUE INDEX by_email ON people (lower(email));
         CREATE INDEX ON public.people USING btree (team, height DESC);
         CREATE OR REPLACE VIEW tall AS SELECT id FROM public.people WHERE height > 2;",
    );
    assert_eq!(errors(&compiled), [""; 0]);
    let warnings: Vec<&str> = compiled.messages.iter().map(|message| message.message.as_str()).collect();
    assert_eq!(
        warnings,
        ["UNIQUE", "CHECK", "REFERENCES", "FOREIGN KEY", "UNIQUE"]
            .map(|name| format!("{name} is not enforced"))
    );
    assert!(compiled.relations[2..4].iter().all(|table| !table.columns[0].nullable));
}

#[test]
fn a_no_break_space_is_a_space() {
    assert_eq!(errors(&view("SELECT\u{a0}a FROM\u{a0}t")), [""; 0]);
}
