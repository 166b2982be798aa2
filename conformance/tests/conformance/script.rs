//! Short scripts of changes over a few small tables, with the result that each step must give.

use tidemill_conformance::{Failure, Outcome, Pipeline, Value, show};

use crate::WORKERS;

pub(crate) const SCHEMA: &str = "
    CREATE TABLE t (a INTEGER, b INTEGER);
    CREATE TABLE u (k INTEGER);
    CREATE TABLE big (n BIGINT);
    CREATE TABLE amounts (d DECIMAL(38, 0));
    CREATE TABLE floats (f DOUBLE PRECISION);
    CREATE TABLE words (w VARCHAR);
    CREATE TABLE events (k INTEGER, happened TIMESTAMP LATENESS INTERVAL '1' HOUR);";

/// Queues changes such as `+t [1,0] [2,null]; -u [1]`.
pub(crate) fn push(pipeline: &mut Pipeline, changes: &str) {
    for change in changes.split_terminator(';') {
        let (target, rows) = change.trim().split_once(' ').unwrap();
        let verb = if target.starts_with('+') { "insert" } else { "delete" };
        let events = rows.split_inclusive(']').map(|row| format!("{{\"{verb}\": {row}}}"));
        pipeline.push_json(&target[1..], &events.collect::<String>());
    }
}

/// The rows in the order of their text, or the cause of the error.
pub(crate) fn describe(outcome: Outcome) -> String {
    match outcome {
        Ok(mut rows) => {
            rows.sort_by_key(|row| row.iter().map(Value::to_string).collect::<Vec<_>>());
            show(&rows)
        }
        Err(Failure::Evaluation(message)) => message.split(':').next().unwrap().to_owned(),
        Err(other) => other.to_string(),
    }
}

/// Each step is its changes and the result after them, of the query as a view and asked ad hoc.
#[track_caller]
pub(crate) fn check(query: &str, steps: &[(&str, &str)]) {
    for workers in WORKERS {
        let mut pipeline = start(&format!("CREATE MATERIALIZED VIEW v AS {query}"), workers);
        for (changes, expected) in steps {
            push(&mut pipeline, changes);
            pipeline.step().unwrap();
            assert_eq!(describe(pipeline.rows("v")), *expected, "the view {query} after {changes}");
            assert_eq!(describe(pipeline.query(query)), *expected, "the query {query} after {changes}");
        }
    }
}

#[track_caller]
pub(crate) fn start(views: &str, workers: usize) -> Pipeline {
    Pipeline::start(&format!("{SCHEMA} {views}"), workers)
        .unwrap_or_else(|failure| panic!("{views}: {failure}"))
}

pub(crate) fn refusal(query: &str) -> String {
    match Pipeline::start(&format!("{SCHEMA} CREATE MATERIALIZED VIEW v AS {query}"), 1) {
        Err(Failure::Refused(message)) => message,
        _ => panic!("{query} was not refused"),
    }
}
