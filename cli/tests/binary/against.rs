//! `tidemill check --against`.

use serde_json::{Value, json};

use crate::harness::{Folder, assert_has, csv_file, spec};

const OLD: &str = "
CREATE TABLE kept (n INT);
CREATE TABLE widened (n INT);
CREATE MATERIALIZED VIEW same AS SELECT sum(n) AS n FROM kept;
CREATE MATERIALIZED VIEW changed AS SELECT min(n) AS n FROM kept;
CREATE VIEW gone AS SELECT n + 1 AS n FROM kept;";
const NEW: &str = "
CREATE TABLE kept (n INT);
CREATE TABLE widened (n INT, m INT);
CREATE MATERIALIZED VIEW same AS SELECT sum(n) AS n FROM kept;
CREATE MATERIALIZED VIEW changed AS SELECT max(n) AS n FROM kept;
CREATE MATERIALIZED VIEW added AS SELECT DISTINCT n FROM kept;";

fn check(folder: &Folder, new: &str, old: &str) -> (Option<i32>, Value) {
    let check = folder.tidemill(&["check", new, "--against", old, "--json"]);
    (check.code, serde_json::from_str(&check.stdout).unwrap())
}

fn verdicts(edit: &Value) -> Value {
    let verdict =
        |outcome: &Value| (outcome["relation"].as_str().unwrap().to_owned(), outcome["verdict"].clone());
    Value::Object(edit["outcomes"].as_array().unwrap().iter().map(verdict).collect())
}

#[test]
fn each_relation_gets_its_verdict_as_text_and_as_json() {
    let folder = Folder::new().with("old.sql", OLD).with("new.sql", NEW);
    let (code, report) = check(&folder, "new.sql", "old.sql");
    let expected = json!({
        "kept": "keep", "widened": "migrate", "same": "keep", "changed": "rebuild", "added": "build", "gone": "drop",
    });
    assert_eq!((code, verdicts(&report["edits"][0]), &report["messages"]), (Some(0), expected, &json!([])));

    let text = folder.tidemill(&["check", "new.sql", "--against", "old.sql"]);
    assert_eq!((text.code, text.stderr.as_str()), (Some(0), "No errors.\n"));
    assert_has(&text.stdout, "new:\n  keep     kept\n  migrate  widened: ");
}

#[test]
fn a_loss_fails_the_check_unless_the_new_manifest_allows_it() {
    let mut new = spec("CREATE TABLE u (n INT)");
    // What a shell makes of `<(git show ...)` has no extension either.
    let folder = Folder::new().with("old.sql", "CREATE TABLE t (n INT)").with("63", "CREATE TABLE t (n INT)");
    let folder = folder.with_manifest("p.yaml", &new).with("p.sql", "CREATE TABLE u (n INT)");
    for (new, old) in [("p.yaml", "old.sql"), ("p.sql", "63")] {
        let (code, report) = check(&folder, new, old);
        assert_eq!((code, verdicts(&report["edits"][0])), (Some(1), json!({"u": "build", "t": "refuse"})));
        assert_eq!(report["messages"][0]["error_type"], "EditRestrictedToClearedStorage");
    }
    assert_has(
        &folder.tidemill(&["check", "p.yaml", "--against", "old.sql"]).stderr,
        "allowDataLoss: [\"t\"]",
    );

    new["storage"] = json!({"allowDataLoss": ["t"]});
    folder.write_manifest("p.yaml", &new);
    let (code, report) = check(&folder, "p.yaml", "old.sql");
    assert_eq!((code, &verdicts(&report["edits"][0])["t"]), (Some(0), &json!("lose")));
}

#[test]
fn a_connector_that_will_read_from_its_start_is_named() {
    let reading = |path: &str| {
        let mut spec = spec("CREATE TABLE t (n INT)");
        spec["connectors"] = json!([csv_file("t", path)]);
        spec
    };
    let folder =
        Folder::new().with_manifest("a.yaml", &reading("a.csv")).with_manifest("b.yaml", &reading("b.csv"));
    assert_eq!(check(&folder, "a.yaml", "a.yaml").1["edits"][0]["fresh_connectors"], json!([]));
    assert_eq!(check(&folder, "b.yaml", "a.yaml").1["edits"][0]["fresh_connectors"], json!(["t.file"]));
}

#[test]
fn pipelines_are_paired_by_name() {
    let (t, u) = (spec("CREATE TABLE t (n INT)"), spec("CREATE TABLE u (n INT)"));
    let folder =
        Folder::new().with_manifest("a.yaml", &t).with_manifest("b.yaml", &u).with_manifest("c.yaml", &u);
    let joined = |names: [&str; 2]| {
        names.map(|name| std::fs::read_to_string(folder.path(name)).unwrap()).join("---\n")
    };
    let (old, new) = (joined(["a.yaml", "b.yaml"]), joined(["c.yaml", "a.yaml"]));
    let folder = folder.with("old.yaml", old).with("new.yaml", new);
    let (code, report) = check(&folder, "new.yaml", "old.yaml");
    let edits = [0, 1].map(|index| verdicts(&report["edits"][index]));
    assert_eq!((code, edits), (Some(0), [json!({"u": "build"}), json!({"t": "keep"})]));
    assert_has(
        &folder.tidemill(&["check", "c.yaml", "--against", "old.yaml"]).stderr,
        "no pipeline of the same name",
    );
}

#[test]
fn an_old_file_that_is_of_no_use_is_named() {
    let folder =
        Folder::new().with("new.sql", NEW).with("broken.sql", "CREATE VIEW v AS SELECT * FROM absent");
    let folder = folder.with("empty.sql", "");
    for (old, cause) in [
        ("empty.sql", "empty.sql has no SQL"),
        ("missing.sql", "cannot read missing.sql"),
        ("broken.sql", "broken.sql does not compile: line 1"),
    ] {
        let (code, report) = check(&folder, "new.sql", old);
        assert_eq!((code, &report["edits"]), (Some(1), &json!([])));
        assert_has(report["messages"][0]["message"].as_str().unwrap(), cause);
    }
}
