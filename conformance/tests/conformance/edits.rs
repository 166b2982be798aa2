//! What a checkpoint costs, and what an edit keeps, rebuilds and refuses. That every kind of operator
//! is restored rightly is tested with the oracle, whose pipelines restart all the time.

use std::time::SystemTime;

use tidemill_compiler::edit::Outcome;
use tidemill_conformance::{Failure, Pipeline, Value, show};

const KEPT: &str = "CREATE TABLE t (k INT, v INT);";
const KEYED: &str = "CREATE TABLE t (k INT PRIMARY KEY, v INT);";
const STREAM: &str = "CREATE TABLE t (k INT, v INT) WITH ('materialized' = 'false');";
const SUMS: &str = "CREATE MATERIALIZED VIEW sums AS SELECT k, sum(v) AS total FROM t GROUP BY k;";

/// A pipeline, and a short way to say things of it.
struct Subject(Pipeline);

impl Subject {
    fn new(statements: &[&str], rows: &str) -> Self {
        let mut subject = Self(Pipeline::start_stored(&statements.concat(), 2).unwrap());
        subject.send("insert", rows);
        subject
    }

    /// Rows of `t` as JSON arrays, with spaces between.
    fn send(&mut self, verb: &str, rows: &str) {
        let events: String = rows.split_whitespace().map(|row| format!("{{\"{verb}\": {row}}}\n")).collect();
        self.0.push_json("t", &events);
        self.0.step().unwrap();
    }

    #[track_caller]
    fn edit(&mut self, statements: &[&str], allowed: &[&str]) -> String {
        let outcomes = self.0.edit(&statements.concat(), allowed, 3).unwrap();
        let verdict = |outcome: &Outcome| format!("{} {}", outcome.verdict, outcome.relation);
        outcomes.iter().map(verdict).collect::<Vec<_>>().join(", ")
    }

    #[track_caller]
    fn refuses(&mut self, statements: &[&str], words: &str) {
        let outcome = self.0.edit(&statements.concat(), &["other"], 2);
        assert!(matches!(&outcome, Err(Failure::Refused(message)) if message.contains(words)), "{outcome:?}");
    }

    #[track_caller]
    fn rows(&self, relation: &str) -> String {
        let row =
            |row: &Vec<Value>| format!("[{}]", row.iter().map(Value::json).collect::<Vec<_>>().join(","));
        let mut rows: Vec<String> = self.0.rows(relation).unwrap().iter().map(row).collect();
        rows.sort();
        rows.join(" ")
    }
}

#[test]
fn a_new_view_is_filled_from_a_kept_table_and_a_changed_one_sends_the_difference() {
    let mut subject = Subject::new(&[KEPT, SUMS], "[1,10] [1,5] [2,7]");
    let highest = "CREATE MATERIALIZED VIEW highest AS SELECT max(v) FROM t;";
    let changed = SUMS.replace("FROM t", "FROM t WHERE v > 5");
    assert_eq!(subject.edit(&[KEPT, &changed, highest], &[]), "keep t, rebuild sums, build highest");
    assert_eq!([subject.rows("sums"), subject.rows("highest")], ["[1,10] [2,7]", "[10]"]);
    subject.send("delete", "[1,10]");
    assert_eq!([subject.rows("sums"), subject.rows("highest")], ["[2,7]", "[7]"]);
    assert_eq!(subject.edit(&[KEPT, highest], &[]), "keep t, keep highest, drop sums");
}

#[test]
fn the_difference_of_an_aggregate_with_no_key_has_no_row_for_an_empty_table() {
    for kind in ["MATERIALIZED VIEW", "VIEW"] {
        let totals = |value| {
            format!(
                "CREATE {kind} inner_total AS SELECT sum({value}) FROM t; CREATE MATERIALIZED VIEW total AS SELECT * FROM inner_total;"
            )
        };
        let mut subject = Subject::new(&[KEPT, &totals("v")], "[1,1] [1,2]");
        subject.edit(&[KEPT, &totals("10 * v")], &[]);
        assert_eq!(subject.rows("total"), "[30]");
    }
}

#[test]
fn a_view_of_a_stream_can_be_built_from_the_state_of_another_and_not_from_the_stream() {
    let plain = SUMS.replace("MATERIALIZED ", "");
    let mut subject = Subject::new(&[STREAM, &plain], "[1,10] [1,5] [2,7]");
    let top = "CREATE MATERIALIZED VIEW top AS SELECT max(total) FROM sums;";
    assert_eq!(subject.edit(&[STREAM, &plain, top], &[]), "keep t, keep sums, build top");
    subject.send("insert", "[2,9]");
    assert_eq!(subject.rows("top"), "[16]");

    let count = "CREATE MATERIALIZED VIEW n AS SELECT count(*) FROM t;";
    subject.refuses(&[STREAM, &plain, top, count], "\"n\": it needs the earlier rows of \"t\"");
    subject.refuses(&[STREAM, &plain.replace("sum(v)", "sum(v + 1)")], "allowDataLoss: [\"sums\"]");
    assert_eq!(subject.edit(&[STREAM, &plain, top, count], &["n"]), "keep t, keep sums, keep top, lose n");
    subject.send("insert", "[1,2]");
    assert_eq!([subject.rows("top"), subject.rows("n")], ["[17]", "[1]"]);
    assert_eq!(subject.edit(&[STREAM, &plain, top, count], &[]), "keep t, keep sums, keep top, keep n");
    let twice = "CREATE MATERIALIZED VIEW twice AS SELECT 2 * count FROM n;";
    subject.refuses(&[STREAM, &plain, top, count, twice], "\"twice\"");
}

#[test]
fn a_materialized_copy_of_a_stream_is_restored_and_can_fill_other_views() {
    let copy = "CREATE MATERIALIZED VIEW copy AS SELECT * FROM t;";
    let mut subject = Subject::new(&[STREAM, copy], "[1,10] [1,5]");
    assert_eq!(
        subject.edit(&[STREAM, copy, &SUMS.replace("FROM t", "FROM copy")], &[]),
        "keep t, keep copy, build sums"
    );
    assert_eq!([subject.rows("copy"), subject.rows("sums")], ["[1,10] [1,5]", "[1,15]"]);
}

#[test]
fn a_view_that_only_passes_rows_on_needs_no_history_and_nor_does_any_over_an_unused_stream() {
    let mut subject = Subject::new(&[STREAM], "");
    assert_eq!(subject.edit(&[STREAM, SUMS], &[]), "keep t, build sums");
    subject.send("insert", "[1,1]");
    let large = "CREATE VIEW large AS SELECT v * 2 FROM t WHERE v > 5;";
    assert_eq!(subject.edit(&[STREAM, SUMS, large], &[]), "keep t, keep sums, build large");
    subject.refuses(&[STREAM, SUMS, &large.replace("VIEW", "MATERIALIZED VIEW")], "\"large\"");
}

#[test]
fn an_added_column_fills_stored_rows_and_leaves_views_their_state() {
    let columns = ", note TEXT, n INT NOT NULL DEFAULT 7)";
    for table in [KEPT, KEYED] {
        let mut subject = Subject::new(&[table, SUMS], "[1,10] [2,7]");
        assert_eq!(subject.edit(&[&table.replacen(')', columns, 1), SUMS], &[]), "migrate t, keep sums");
        assert_eq!(subject.rows("t"), "[1,10,null,7] [2,7,null,7]");
        subject.send("delete", "[1,10,null,7]");
        assert_eq!([subject.rows("t"), subject.rows("sums")], ["[2,7,null,7]", "[2,7]"]);
    }
    let mut subject = Subject::new(&[STREAM, SUMS], "[1,10]");
    assert_eq!(subject.edit(&[&STREAM.replacen(')', columns, 1), SUMS], &[]), "migrate t, keep sums");
    subject.send("insert", "[1,5,null,0]");
    assert_eq!(subject.edit(&[&STREAM.replacen(')', columns, 1), SUMS], &[]), "keep t, keep sums");
    assert_eq!(subject.rows("sums"), "[1,15]");
}

#[test]
fn each_copy_of_a_stored_row_gets_a_random_default_of_its_own() {
    let mut subject = Subject::new(&[KEPT], "[1,1] [1,1] [2,2]");
    subject.edit(&[&KEPT.replace(')', ", id UUID DEFAULT gen_random_uuid())")], &[]);
    assert_eq!(
        show(&subject.0.query("SELECT count(DISTINCT id) FROM t").unwrap()),
        show(&[vec![Value::exact(3)]])
    );
}

#[test]
fn columns_are_followed_by_name_even_where_their_types_are_alike() {
    let swapped = "CREATE TABLE t (v INT, k INT);";
    let copy = "CREATE MATERIALIZED VIEW copy AS SELECT * FROM t;";
    let mut subject = Subject::new(&[KEPT, SUMS, copy], "[1,10]");
    assert_eq!(subject.edit(&[swapped, SUMS, copy], &[]), "migrate t, rebuild sums, rebuild copy");
    assert_eq!(
        [subject.rows("t"), subject.rows("sums"), subject.rows("copy")],
        ["[10,1]", "[1,10]", "[10,1]"]
    );
}

#[test]
fn an_edit_that_drops_stored_rows_is_refused_unless_it_is_allowed() {
    let edits = [
        ("CREATE TABLE u (k INT);", "its stored rows would be dropped", "build u, lose t", None),
        ("CREATE TABLE t (k INT);", "values of column \"v\"", "lose t", Some("[1] [1]")),
        ("CREATE TABLE t (k INT, v TEXT);", "from INTEGER to VARCHAR", "lose t", Some("")),
        ("CREATE TABLE t (k INT, v INT NOT NULL);", "becomes NOT NULL", "lose t", Some("")),
        ("CREATE TABLE t (k INT, v INT, w INT NOT NULL);", "has no DEFAULT", "lose t", Some("")),
        (KEYED, "primary key changes", "lose t", Some("")),
        (STREAM, "no longer be kept", "lose t", None),
    ];
    for (table, words, verdicts, rows) in edits {
        let mut subject = Subject::new(&[KEPT], "[1,10] [1,null]");
        subject.refuses(&[table], words);
        assert_eq!(subject.edit(&[table], &["t"]), verdicts);
        rows.into_iter().for_each(|rows| assert_eq!(subject.rows("t"), rows));
        Subject::new(&[KEPT], "").edit(&[table], &[]);
    }
}

#[test]
fn a_table_that_is_emptied_empties_its_views_though_their_ids_are_the_same() {
    let mut subject = Subject::new(&[STREAM, SUMS], "[1,10]");
    subject.refuses(&[KEPT, SUMS], "\"t\": its rows so far were not kept");
    assert_eq!(subject.edit(&[KEPT, SUMS], &["T"]), "lose t, rebuild sums");
    subject.send("insert", "[1,1]");
    assert_eq!(subject.rows("sums"), "[1,1]");
}

#[test]
fn a_column_of_any_type_can_be_dropped_from_before_another() {
    let types = "BOOLEAN; TINYINT UNSIGNED; REAL; DECIMAL(9, 2); VARCHAR; VARBINARY; DATE; TIME; TIMESTAMPTZ; \
        INTERVAL; UUID; VARIANT; INT ARRAY ARRAY; MAP<VARCHAR, INT>; ROW(a INT, \"B c\" TEXT ARRAY)";
    for name in types.split("; ") {
        let mut subject = Subject::new(&[&format!("CREATE TABLE t (gone {name}, k INT);")], "[null,4]");
        subject.edit(&["CREATE TABLE t (k INT);"], &["t"]);
        assert_eq!(subject.rows("t"), "[4]", "{name}");
    }
}

#[test]
fn an_error_outlasts_edits_and_heals_after_them() {
    let ratios = "CREATE MATERIALIZED VIEW ratios AS SELECT k / v FROM t;";
    let mut subject = Subject::new(&[KEPT, ratios], "[1,0] [6,2]");
    let widened = KEPT.replace(')', ", w INT)");
    for statements in [[KEPT, SUMS, ratios], [&widened, ratios, SUMS]] {
        subject.edit(&statements, &[]);
        assert!(
            matches!(subject.0.rows("ratios"), Err(Failure::Evaluation(error)) if error.contains("zero"))
        );
    }
    subject.send("delete", "[1,0,null]");
    assert_eq!(subject.rows("ratios"), "[3]");

    let mut subject = Subject::new(&[STREAM, ratios], "[1,0] [6,2]");
    let widened = STREAM.replacen(')', ", w TEXT DEFAULT 'x')", 1);
    for _ in 0..2 {
        assert!(subject.edit(&[&widened, ratios], &[]).ends_with("keep ratios"));
        assert!(
            matches!(subject.0.rows("ratios"), Err(Failure::Evaluation(error)) if error.contains("zero"))
        );
    }
    subject.send("delete", "[1,0,\"x\"]");
    assert_eq!(subject.rows("ratios"), "[3]");
}

#[test]
fn the_first_view_to_read_the_clock_starts_at_the_present_and_not_at_the_saved_time() {
    let mut subject = Subject::new(&[KEPT], "[1,1]");
    let before = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros();
    let clock =
        format!("CREATE MATERIALIZED VIEW clock AS SELECT extract(EPOCH FROM now()) * 1000000 >= {before};");
    subject.edit(&[KEPT, &clock], &[]);
    assert_eq!(subject.rows("clock"), "[true]");
}

#[test]
fn a_waterline_is_restored_and_state_that_it_has_passed_is_rebuilt_when_it_is_moved_back() {
    let table = |lateness, with| format!("CREATE TABLE t (k INT LATENESS {lateness}, v INT) {with};");
    let subject = |with| {
        let mut subject = Subject::new(&[&table(1, with), SUMS], "[1,1] [9,1]");
        subject.send("insert", "[10,1] [11,1] [12,1]");
        subject.edit(&[&table(1, with), SUMS], &[]);
        subject.send("insert", "[1,100]");
        assert!(subject.rows("sums").starts_with("[1,1] "), "the row is late");
        subject
    };
    let mut kept = subject("");
    assert_eq!(kept.edit(&[&table(50, ""), SUMS], &[]), "keep t, keep sums");
    kept.send("insert", "[1,5]");
    assert_eq!(kept.rows("sums"), "[1,6] [10,1] [11,1] [12,1] [9,1]");
    let unkept = "WITH ('materialized' = 'false')";
    subject(unkept).refuses(&[&table(50, unkept), SUMS], "\"sums\"");
}

#[test]
fn a_small_change_makes_a_small_checkpoint_also_after_a_restart() {
    let views = "CREATE MATERIALIZED VIEW a AS SELECT k % 2, max(v), count(DISTINCT v) FROM t GROUP BY 1;
        CREATE MATERIALIZED VIEW b AS SELECT * FROM t x JOIN t y ON x.k = y.v ORDER BY 1 LIMIT 3;";
    let sql = [KEYED, SUMS, views];
    let mut subject = Subject::new(&sql, &(0..20_000).map(|k| format!("[{k},{k}] ")).collect::<String>());
    let first = subject.0.checkpoint().unwrap();
    assert_eq!(subject.0.checkpoint().unwrap().written, 0);
    for _ in 0..2 {
        subject.send("insert", &format!("[5,{}]", subject.0.state_bytes()));
        let next = subject.0.checkpoint().unwrap();
        assert!(next.written > 0 && next.written < first.total / 100, "{first:?}, and then {next:?}");
        subject.0.edit(&sql.concat(), &[], 2).unwrap();
    }
}

#[test]
fn checkpoints_of_a_stream_stay_as_small_as_its_state() {
    let views = "CREATE MATERIALIZED VIEW a AS SELECT count(*), sum(v) FROM t GROUP BY v;
        CREATE VIEW b AS SELECT k, max(v) FROM t GROUP BY k;
        CREATE VIEW c AS SELECT * FROM t x JOIN t y ON x.k = y.k;";
    let mut subject = Subject::new(&[&STREAM.replace("k INT", "k INT LATENESS 3"), views], "");
    let mut size = |k: usize| {
        subject.send("insert", &(0..10).map(|v| format!("[{k},{v}] ")).collect::<String>());
        subject.0.checkpoint().unwrap().total
    };
    let (early, late) = ((0..60).map(&mut size).max().unwrap(), (60..400).map(&mut size).max().unwrap());
    assert!(late < 2 * early, "{early} bytes, and then {late}");
}
