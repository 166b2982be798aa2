use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};
use tidemill_connectors::transport::{Input, Polled};

use crate::{Outcome, open};

fn datagen(columns: &str, config: Value) -> Result<Box<dyn Input>, String> {
    open(columns, json!({"transport": {"name": "datagen", "config": config}}), Path::new(""))
}

fn rows(columns: &str, config: Value) -> Vec<String> {
    let (mut input, mut outcome) = (datagen(columns, config).expect("the plan is valid"), Outcome::default());
    assert_eq!((outcome.poll_all(&mut *input), &outcome.errors[..]), (Ok(None), &[][..]));
    outcome.rows
}

/// 2,000 values of one column.
fn sample(data_type: &str, field: Value) -> Vec<String> {
    rows(&format!("c {data_type}"), json!({"seed": 1, "plan": [{"limit": 2000, "fields": {"c": field}}]}))
}

#[test]
fn every_type_counts_up_by_default() {
    let columns = "i SMALLINT, b BOOLEAN, n DECIMAL(5, 2), f REAL, s VARCHAR, d DATE, t TIME, ts TIMESTAMP";
    let expected = [
        "0|false|0.00|0|0|1970-01-01|00:00:00|1970-01-01 00:00:00",
        "1|true|1.00|1|1|1970-01-02|00:00:00.001|1970-01-01 00:00:00.001",
    ];
    assert_eq!(rows(columns, json!({"plan": [{"limit": 2}]})), expected);
}

#[test]
fn an_unsigned_column_wraps_at_its_own_end() {
    assert_eq!(sample("TINYINT UNSIGNED", json!({}))[254..257], ["254", "255", "0"]);
}

#[test]
fn stages_run_in_order_and_ranges_wrap_around() {
    let plan = json!([
        {"limit": 4, "fields": {"n": {"range": [10, 16], "scale": 2}, "d": {"range": ["2024-02-28", "2024-03-02"]}}},
        {"limit": 0},
        {"limit": 2, "fields": {"N": {"values": [7, null]}, "d": {"values": ["2000-01-01"]}}},
    ]);
    let expected = [
        "10|2024-02-28",
        "12|2024-02-29",
        "14|2024-03-01",
        "10|2024-02-28",
        "7|2000-01-01",
        "<null>|2000-01-01",
    ];
    assert_eq!(rows("n INT, d DATE", json!({"plan": plan})), expected);
}

#[test]
fn a_seed_decides_the_rows_whatever_the_size_of_a_chunk() {
    let generate = |seed: u64, chunk: u32| {
        let fields = json!({"n": {"strategy": "uniform"}, "s": {"strategy": "name"}});
        let plan = json!([{"limit": 50, "worker_chunk_size": chunk, "fields": fields}]);
        rows("n BIGINT, s VARCHAR", json!({"seed": seed, "plan": plan}))
    };
    assert_eq!(generate(1, 7), generate(1, 1000));
    assert_ne!(generate(1, 7), generate(2, 7));
}

#[test]
fn random_values_have_the_spread_that_was_asked_for() {
    let count = |values: &[String], wanted: &str| values.iter().filter(|value| *value == wanted).count();
    let uniform = sample("DECIMAL(3, 1)", json!({"strategy": "uniform", "range": [-0.1, 0.2]}));
    assert_eq!(uniform.iter().map(String::as_str).collect::<BTreeSet<_>>(), ["-0.1", "0.0", "0.1"].into());
    // Ranks 1 to 3 come in the ratio 6:3:2.
    let zipf = sample("VARCHAR", json!({"strategy": "zipf", "values": ["a", "b", "c"]}));
    assert!((1000..1200).contains(&count(&zipf, "a")) && (290..440).contains(&count(&zipf, "c")));
    assert!((420..580).contains(&count(&sample("INT", json!({"null_percentage": 25})), "<null>")));
    let words = sample("VARCHAR", json!({"strategy": "words", "range": [2, 4]}));
    assert_eq!(words.iter().map(|text| text.split(' ').count()).collect::<BTreeSet<_>>(), [2, 3].into());
}

#[test]
fn a_rate_makes_the_input_wait_between_chunks() {
    let mut input = datagen("n INT", json!({"plan": [{"rate": 1, "worker_chunk_size": 3600}]})).unwrap();
    let mut outcome = Outcome::default();
    let wait = outcome.poll_all(&mut *input).unwrap().unwrap();
    assert_eq!(outcome.rows.len(), 3600);
    assert!((Duration::from_mins(50)..=Duration::from_mins(60)).contains(&wait));
}

#[test]
fn a_chunk_of_long_values_has_few_rows() {
    let config = json!({"plan": [{"fields": {"s": {"values": ["x".repeat(1 << 20)]}}}]});
    let Ok(Polled::Data(chunk)) = datagen("s VARCHAR", config).unwrap().poll() else { panic!("no data") };
    assert_eq!(chunk.changes.batch.len(), 4);
}

#[test]
fn a_plan_that_cannot_work_is_refused_before_it_runs() {
    for (column, field, cause) in [
        ("c INT", json!({"range": [5, 5]}), "range or values is empty"),
        ("c SMALLINT", json!({"range": [0, 40000]}), "range goes past the values of SMALLINT"),
        ("c BOOLEAN", json!({"range": [0, 5]}), "range goes past the values of BOOLEAN"),
        ("c DATE", json!({"range": [0, 1e20]}), "range goes past the values of DATE"),
        ("c INT", json!({"values": ["x"]}), "\"x\" is not a valid INTEGER"),
        ("c INT NOT NULL", json!({"values": [1, null]}), "NOT NULL"),
        ("c INT NOT NULL", json!({"null_percentage": 1}), "NOT NULL"),
        ("c INT", json!({"strategy": "email"}), "not VARCHAR"),
        ("c INT", json!({"strategy": "unifrom"}), "did you mean \"uniform\"?"),
        ("c INT", json!({"strategy": "zipf", "e": -1}), "e must not be negative"),
        ("d INT", json!({}), "unknown column \"c\""),
    ] {
        let error = datagen(column, json!({"plan": [{"fields": {"c": field}}]})).err().unwrap_or_default();
        assert!(error.contains(cause), "{cause}: {error}");
    }
}
