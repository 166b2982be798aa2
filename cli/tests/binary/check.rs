use serde_json::{Value, json};

use crate::harness::{Folder, assert_has, csv_file, spec};

const FAULTY: &str = "\
CREATE TABLE t (n INT);
CREATE VIEW a AS SELECT wrong FROM t;
CREATE VIEW b AS SELECT FROM WHERE;
CREATE VIEW c AS SELECT n FROM absent;
";

fn manifest(sql: &str) -> String {
    let head = "apiVersion: tidemill.dev/v1alpha1\nkind: Pipeline\nmetadata:\n  name: p\n";
    let sql: String = sql.lines().map(|line| format!("      {line}\n")).collect();
    format!("{head}spec:\n  program:\n    sql: |\n{sql}")
}

#[test]
fn every_error_is_shown_with_its_place_and_carets() {
    let check = Folder::new().with("p.sql", FAULTY).tidemill(&["check", "p.sql"]);
    assert_eq!((check.code, check.stdout.as_str()), (Some(1), ""));
    let snippet = "    2|CREATE VIEW a AS SELECT wrong FROM t;\n     |                        ^^^^^\n";
    for part in ["--> p.sql:2:25\n", snippet, "--> p.sql:3:", "--> p.sql:4:32\n", "3 errors."] {
        assert_has(&check.stderr, part);
    }
}

#[test]
fn a_manifest_has_its_places_in_the_file_for_people_and_in_the_sql_for_programs() {
    let folder = Folder::new().with("p.yaml", manifest(FAULTY));
    assert_has(
        &folder.tidemill(&["check", "p.yaml"]).stderr,
        "--> p.yaml:9:31 (line 2, column 25 of the SQL)",
    );
    let check = folder.tidemill(&["check", "p.yaml", "--json"]);
    let report: Value = serde_json::from_str(&check.stdout).unwrap();
    assert_eq!((check.code, report["messages"].as_array().unwrap().len()), (Some(1), 3));
    let first = &report["messages"][0];
    let place = ["start_line_number", "start_column", "end_line_number", "end_column"].map(|key| &first[key]);
    assert_eq!((json!(place), &first["warning"]), (json!([2, 25, 2, 29]), &json!(false)));
    assert!(["error_type", "message", "snippet"].iter().all(|key| first[key].is_string()), "{first}");
}

#[test]
fn a_program_without_errors_passes_and_describes_its_relations() {
    let folder = Folder::new().with("p.sql", "CREATE TABLE t (n INT); CREATE VIEW v AS SELECT n FROM t");
    let check = folder.tidemill(&["check", "p.sql", "--json"]);
    let report: Value = serde_json::from_str(&check.stdout).unwrap();
    assert_eq!((check.code, &report["messages"]), (Some(0), &json!([])));
    assert_eq!(report["program_info"]["schema"]["outputs"][0]["name"], "v");
}

#[test]
fn faults_of_files_settings_and_connectors_are_all_reported_at_once() {
    let mut faulty = spec("CREATE TABLE t (n INT)");
    faulty["runtime"]["workers"] = json!(0);
    faulty["connectors"] = json!([csv_file("t", "t.csv")]);
    faulty["connectors"][0]["format"]["config"]["header"] = json!(true);
    let folder = Folder::new()
        .with_manifest("a.yaml", &faulty)
        .with("b.yaml", "spec: [")
        .with("c.sql", b"\n-- Zo\xeb");
    let check = folder.tidemill(&["check", "a.yaml", "b.yaml", "c.sql", "d.sql"]);
    assert_eq!(check.code, Some(1));
    for part in [
        "did you mean \"headers\"?",
        "spec.runtime.workers is 0",
        "b.yaml: invalid YAML",
        "c.sql: line 2 is not valid UTF-8",
        "cannot read d.sql",
        "5 errors.",
    ] {
        assert_has(&check.stderr, part);
    }
}

#[test]
fn a_file_reads_the_same_as_windows_saves_it() {
    for (name, text) in [("p.sql", FAULTY.to_owned()), ("p.yaml", manifest(FAULTY))] {
        let shown = |bytes: Vec<u8>| Folder::new().with(name, bytes).tidemill(&["check", name]).stderr;
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let plain = shown(text.into());
        assert_eq!(shown(windows.encode_utf16().flat_map(u16::to_le_bytes).collect()), plain);
        assert_eq!(shown(windows.into()), plain);
    }
}

#[test]
fn error_view_is_no_input_of_a_program_that_reads_it() {
    let mut spec = spec("CREATE TABLE t (n INT ARRAY); CREATE VIEW v AS SELECT message FROM error_view");
    let check = Folder::new().with_manifest("p.yaml", &spec).tidemill(&["check", "p.yaml", "--json"]);
    let report: Value = serde_json::from_str(&check.stdout).unwrap();
    let [input] = &report["program_info"]["schema"]["inputs"].as_array().unwrap()[..] else {
        panic!("{report}")
    };
    assert_eq!(input["fields"][0]["columntype"]["component"]["type"], "INTEGER");

    spec["connectors"] = json!([csv_file("error_view", "t.csv")]);
    let check = Folder::new().with_manifest("p.yaml", &spec).tidemill(&["check", "p.yaml"]);
    assert_has(&check.stderr, "error_view is built in");
}

#[test]
fn explain_shows_the_plan_of_a_program_or_else_its_errors() {
    let sql =
        "CREATE TABLE t (n INT); CREATE MATERIALIZED VIEW v AS SELECT n, count(*) AS c FROM t GROUP BY n";
    let folder = Folder::new().with("good.sql", sql).with("bad.sql", FAULTY);
    let (good, bad) = (folder.tidemill(&["explain", "good.sql"]), folder.tidemill(&["explain", "bad.sql"]));
    assert_eq!((good.code, bad.code, bad.stdout.as_str()), (Some(0), Some(1), ""));
    assert_has(&good.stdout, "MATERIALIZED VIEW v\n");
    assert_has(&good.stdout, "grows without bound");
    assert_has(&bad.stderr, "--> bad.sql:2:25");
}
