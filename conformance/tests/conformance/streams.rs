//! Streams that move on in time, with LATENESS and `append_only`. What those let the engine forget
//! must change no answer, and must keep its state flat. The run on several workers is restarted and
//! edited between steps.

use std::collections::BTreeSet;

use tidemill_conformance::{
    Dice, Pipeline, Reference, Row, Sqlite, Tolerance, Value, View, Views, difference,
};

use crate::trial::{Query, parse_queries};
use crate::{WORKERS, setting};

const TABLES: [&str; 2] = ["clicks", "offers"];
/// In seconds, as are all times here.
const LATENESS: usize = 6;

fn schema(lateness: bool, properties: &str) -> String {
    let (tick, time) = match lateness {
        true => (format!("LATENESS {LATENESS}"), format!("LATENESS INTERVAL '{LATENESS}' SECOND")),
        false => Default::default(),
    };
    let columns = format!("(id INT, amount BIGINT, note VARCHAR, tick INT {tick}, seen TIMESTAMP {time})");
    TABLES.map(|table| format!("CREATE TABLE {table} {columns} {properties};")).concat()
}

/// Rows that are out of order by up to the lateness, and deletes of those that are not yet late.
struct Stream {
    dice: Dice,
    deletes: bool,
    now: usize,
    tables: [Vec<(usize, Row)>; 2],
}

impl Stream {
    fn new(seed: u64, deletes: bool) -> Self {
        Self { dice: Dice::new(seed), deletes, now: LATENESS, tables: Default::default() }
    }

    fn step(&mut self, rows: usize, pipelines: &mut [&mut Pipeline]) {
        let Self { dice, now, .. } = self;
        *now += dice.below(4);
        for (name, table) in TABLES.iter().zip(&mut self.tables) {
            let goes =
                |(time, _): &mut (usize, Row)| self.deletes && *time + LATENESS >= *now && dice.percent(15);
            let deleted: Vec<Row> = table.extract_if(.., goes).map(|(_, row)| row).collect();
            let kept = table.len();
            for _ in 0..dice.below(rows + 1) {
                let time = *now - dice.below(LATENESS + 1);
                let row = [
                    Value::exact(dice.below(3)),
                    Value::exact(dice.below(5)),
                    Value::Text(dice.pick(&["", "a", "b"]).into()),
                    Value::exact(time),
                    Value::Text(format!("2024-01-01 00:{:02}:{:02}", time / 60, time % 60)),
                ];
                // A row with no time can never be forgotten, so there are only a few early ones.
                let nullable = if *now < 20 { 5 } else { 3 };
                let or_null =
                    |(place, value)| if place < nullable && dice.percent(8) { Value::Null } else { value };
                table.push((time, row.into_iter().enumerate().map(or_null).collect()));
            }
            for pipeline in &mut *pipelines {
                pipeline.push_rows(name, "insert", table[kept..].iter().map(|(_, row)| row));
                pipeline.push_rows(name, "delete", &deleted);
            }
        }
        pipelines.iter_mut().for_each(|pipeline| pipeline.step().unwrap());
    }
}

fn start(queries: &[Query], properties: &str, workers: usize) -> Views {
    let views: Vec<View> = queries.iter().map(|query| View { query: &query.sql, columns: None }).collect();
    let start = if workers > 1 { Views::start_stored } else { Views::start };
    start(&schema(true, properties), &views, workers).unwrap()
}

fn compare(queries: &[Query], mut stream: Stream, properties: &str, sizes: &[usize]) {
    let (mut sqlite, mut gave_rows) = (Sqlite::in_memory(), BTreeSet::new());
    sqlite.execute(&schema(false, "")).unwrap();
    let mut runs = WORKERS.map(|workers| start(queries, properties, workers));
    for (step, rows) in sizes.iter().enumerate() {
        stream.step(*rows, &mut runs.each_mut().map(|views| &mut views.pipeline));
        let [_, stored] = &mut runs;
        stored.disturb(step, !properties.contains("materialized")).unwrap();
        for (name, rows) in TABLES.iter().zip(&stream.tables) {
            sqlite.load(name, &rows.iter().map(|(_, row)| row.clone()).collect::<Vec<_>>());
        }
        for (index, Query { sql, for_reference, .. }) in queries.iter().enumerate() {
            let expected = sqlite.query(for_reference.as_ref().unwrap_or(sql)).unwrap();
            gave_rows.extend(expected.first().map(|_| index));
            for views in &runs {
                let rows = views.rows(index).unwrap_or_else(|failure| panic!("{sql}: {failure}"));
                assert_eq!(difference(&rows, &expected, Tolerance::Rounding), None, "step {step} of {sql}");
            }
        }
    }
    assert_eq!(gave_rows.len(), queries.len(), "only these gave a row: {gave_rows:?}");
}

fn compare_with_and_without_deletes(queries: &[Query], sizes: &[usize]) {
    let first = setting("TIDEMILL_SEED", 0);
    for seed in first..first + setting("TIDEMILL_COUNT", 1) {
        compare(queries, Stream::new(seed, true), "WITH ('materialized' = 'false')", sizes);
        compare(queries, Stream::new(seed, false), "WITH ('append_only' = 'true')", sizes);
    }
}

#[test]
fn views_that_forget_state_equal_sqlite_after_every_step() {
    compare_with_and_without_deletes(&parse_queries(include_str!("queries/forgetting.sql")), &[4; 30]);
}

#[test]
fn a_view_that_needs_old_rows_keeps_them_in_state_that_it_shares() {
    let files = [include_str!("queries/forgetting.sql"), include_str!("queries/remembering.sql")];
    compare_with_and_without_deletes(&parse_queries(&files.concat()), &[3; 24]);
}

/// Batches are aggregated before they are sent on, and groups outgrow their piles.
#[test]
fn large_steps_and_large_groups_equal_sqlite() {
    compare_with_and_without_deletes(
        &parse_queries(include_str!("queries/crowded.sql")),
        &[300, 20_000, 300, 3],
    );
}

#[test]
fn state_stays_flat_as_a_stream_goes_on() {
    for Query { sql, .. } in parse_queries(include_str!("queries/forgetting.sql")) {
        let program = format!("{} CREATE VIEW v AS {sql};", schema(true, "WITH ('materialized' = 'false')"));
        let (mut pipeline, mut stream) = (Pipeline::start(&program, 1).unwrap(), Stream::new(0, true));
        let mut most_in = |steps| {
            let entries =
                (0..steps).map(|_| (stream.step(6, &mut [&mut pipeline]), pipeline.state_entries()).1);
            entries.max().unwrap()
        };
        let (early, late) = (most_in(80), most_in(320));
        assert!(late < 2 * early, "{early} entries, and then {late}: {sql}");
    }
}
