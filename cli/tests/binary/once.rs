use serde_json::{Value, json};

use crate::harness::{Finished, Folder, assert_has, csv_file, spec};

const SQL: &str = "
    CREATE TABLE t (k VARCHAR, d DECIMAL(5, 2));
    CREATE MATERIALIZED VIEW sums AS SELECT k, sum(d) AS d FROM t GROUP BY k;
    CREATE MATERIALIZED VIEW inverses AS SELECT 1 / d AS d FROM t;";

fn once(connector: Value, csv: &str, query: &str) -> Finished {
    let mut spec = spec(SQL);
    spec["connectors"] = json!([connector]);
    let folder = Folder::new().with_manifest("job/p.yaml", &spec).with("job/t.csv", csv);
    let finished = folder.tidemill(&["run", "job/p.yaml", "--once", "--query", query, "--format", "json"]);
    assert!(!folder.path(".tidemill").exists());
    finished
}

fn over_file(csv: &str, query: &str) -> Finished {
    once(csv_file("t", "t.csv"), csv, query)
}

#[track_caller]
fn assert_fails(run: &Finished, cause: &str) {
    assert_eq!((run.code, run.stdout.as_str()), (Some(1), ""), "{run:?}");
    assert_has(&run.stderr, cause);
}

#[test]
fn the_result_alone_goes_to_stdout() {
    let run = over_file("k,d\na,1.25\nb,NA\na,2.25\n", "SELECT * FROM sums ORDER BY k");
    let rows = "{\"k\":\"a\",\"d\":3.50}\n{\"k\":\"b\",\"d\":null}\n";
    assert_eq!((run.code, run.stdout.as_str(), run.stderr.as_str()), (Some(0), rows, ""));
}

#[test]
fn a_rejected_record_is_named_and_fails_the_run_after_the_result() {
    let run = over_file("k,d\na,1\na,one\n", "SELECT * FROM sums");
    assert_eq!((run.code, run.stdout.as_str()), (Some(1), "{\"k\":\"a\",\"d\":1.00}\n"));
    assert_has(&run.stderr, "line 3, column d");
}

#[test]
fn an_empty_file_is_an_empty_table() {
    let run = over_file("", "SELECT count(*) AS n FROM t");
    assert_eq!((run.code, run.stdout.as_str()), (Some(0), "{\"n\":0}\n"));
}

#[test]
fn generated_rows_end_at_their_limit() {
    let datagen =
        |stage| json!({"relation": "t", "transport": {"name": "datagen", "config": {"plan": [stage]}}});
    let run = once(datagen(json!({"limit": 20_000})), "", "SELECT count(*) AS n FROM t");
    assert_eq!((run.code, run.stdout.as_str()), (Some(0), "{\"n\":20000}\n"));
    assert_fails(&once(datagen(json!({})), "", "SELECT 1"), "t.unnamed-0 never does");
}

#[test]
fn what_gives_no_result_exits_with_1_and_its_cause() {
    assert_fails(&over_file("k,d\na,0\n", "SELECT * FROM inverses"), "EvaluationError");
    assert_fails(&over_file("", "SELECT * FROM absent"), "in --query: line 1, column 15");
    assert_fails(&once(csv_file("t", "absent.csv"), "", "SELECT 1"), "absent.csv");
    assert_fails(&once(csv_file("u", "t.csv"), "", "SELECT 1"), "unknown relation \"u\"");
}

#[test]
fn a_wrong_use_exits_with_2() {
    for arguments in [&["run", "--query", "SELECT 1"][..], &["run", "--once", "--watch", "v"], &["check"]] {
        assert_eq!(Folder::new().tidemill(arguments).code, Some(2), "{arguments:?}");
    }
}
