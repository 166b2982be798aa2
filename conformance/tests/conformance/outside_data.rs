//! Tests on other people's data, in the folder that `TIDEMILL_DATA` names.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value as Json};
use tidemill_conformance::sqllogictest::{self, Sample};
use tidemill_conformance::{Pipeline, Row, Tolerance, Value, difference};

use crate::{WORKERS, setting};

fn data(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("TIDEMILL_DATA").expect("TIDEMILL_DATA must name the data folder"))
        .join(path)
}

#[derive(Deserialize)]
struct Case {
    name: String,
    sql: String,
    steps: Vec<Step>,
}

#[derive(Deserialize)]
struct Step {
    changes: BTreeMap<String, Vec<Box<RawValue>>>,
    expect: Vec<Map<String, Json>>,
}

fn value(json: &Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(truth) => Value::Boolean(*truth),
        Json::Number(number) if number.is_f64() => Value::float(number.as_f64().expect("it is a float")),
        Json::Number(number) => Value::exact(number),
        Json::String(text) if text == "NaN" => Value::float(f64::NAN),
        Json::String(text) => Value::Text(text.clone()),
        nested => panic!("no case has a value like {nested}"),
    }
}

fn run_case(case: &Case, workers: usize) -> Result<(), String> {
    let mut pipeline = Pipeline::start(&case.sql, workers).map_err(|failure| failure.to_string())?;
    let columns = pipeline.relations().last().expect("the view comes last").columns.clone();
    for (number, Step { changes, expect }) in (1..).zip(&case.steps) {
        for (table, events) in changes {
            pipeline.push_json(table, &events.iter().map(|event| event.get()).collect::<String>());
        }
        let row = |row: &Map<_, _>| columns.iter().map(|column| value(&row[&column.name])).collect();
        let expected: Vec<Row> = expect.iter().map(row).collect();
        let fault = match pipeline.step().and_then(|()| pipeline.rows("v")) {
            Ok(rows) => difference(&rows, &expected, Tolerance::None),
            Err(failure) => Some(failure.to_string()),
        };
        fault.map_or(Ok(()), |fault| Err(format!("step {number}: {fault}")))?;
    }
    Ok(())
}

#[test]
#[ignore = "needs TIDEMILL_DATA"]
fn cases_that_other_engines_got_wrong_are_right_after_every_step() {
    let text = std::fs::read_to_string(data("cases/cases.json")).unwrap();
    let cases: Vec<Case> = serde_json::from_str(&text).unwrap();
    assert!(!cases.is_empty());
    let mut faults = Vec::new();
    for (case, workers) in cases.iter().flat_map(|case| WORKERS.map(|workers| (case, workers))) {
        faults.extend(
            run_case(case, workers).err().map(|fault| format!("{} on {workers}: {fault}", case.name)),
        );
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
#[ignore = "needs TIDEMILL_DATA"]
fn sqllogictest_sample_passes_as_views_and_as_queries() {
    let sample =
        Sample { seed: setting("TIDEMILL_SEED", 0), per_file: setting("TIDEMILL_COUNT", 80) as usize };
    let report = sqllogictest::run(&data("sqllogictest"), Some(sample)).unwrap();
    println!("{report}");
    assert!(report.meets_target());
}
