//! January of nycflights13 (Hadley Wickham and Posit Software, CC0), from the folder TIDEMILL_DATA.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};
use tidemill_client::Change;

use crate::harness::{Folder, Running, csv_file, spec};

const SQL: &str = "
    CREATE TABLE airlines (carrier VARCHAR PRIMARY KEY, name VARCHAR NOT NULL);
    CREATE TABLE flights (
        year INT, month INT, day INT, carrier VARCHAR, flight INT, origin VARCHAR,
        arr_delay INT, tailnum VARCHAR, time_hour TIMESTAMP,
        PRIMARY KEY (year, month, day, carrier, flight, origin)
    );
    CREATE TABLE planes (tailnum VARCHAR PRIMARY KEY, seats INT);
    CREATE MATERIALIZED VIEW delays AS
        SELECT name, count(*) AS flights, count(arr_delay) AS arrived, sum(arr_delay) AS minutes
        FROM flights JOIN airlines USING (carrier) GROUP BY name;
    CREATE MATERIALIZED VIEW unknown_planes AS
        SELECT count(f.tailnum) AS flights
        FROM flights f LEFT JOIN planes p ON p.tailnum = f.tailnum WHERE p.tailnum IS NULL;";

type Record = Map<String, Value>;

fn path(table: &str) -> String {
    let data =
        std::env::var("TIDEMILL_DATA").expect("TIDEMILL_DATA names the folder that holds nycflights13");
    std::path::absolute(format!("{data}/nycflights13/{table}.csv")).unwrap().display().to_string()
}

/// The files have no quoting.
fn records(table: &str) -> Vec<Record> {
    let text = std::fs::read_to_string(path(table)).unwrap();
    let (header, lines) = text.split_once('\n').unwrap();
    let field = |(name, text): (&str, &str)| (name.to_owned(), json!((text != "NA").then_some(text)));
    lines.lines().map(|line| header.split(',').zip(line.split(',')).map(field).collect()).collect()
}

fn recomputed(flights: &[Record], airlines: &[Record]) -> Value {
    let mut groups: BTreeMap<&str, (i64, i64, i64)> = BTreeMap::new();
    for flight in flights {
        let Some(airline) = airlines.iter().find(|airline| airline["carrier"] == flight["carrier"]) else {
            continue;
        };
        let delay = flight["arr_delay"].as_str().map(|text| text.parse::<i64>().unwrap());
        let group = groups.entry(airline["name"].as_str().unwrap()).or_default();
        *group = (group.0 + 1, group.1 + i64::from(delay.is_some()), group.2 + delay.unwrap_or(0));
    }
    let row = |(name, (flights, arrived, minutes))| {
        json!([name, flights, arrived, (arrived > 0).then_some(minutes)])
    };
    groups.into_iter().map(row).collect()
}

async fn flights_give_the_published_values_and_stay_right_after_deletes(workers: u32) {
    let (mut flights, mut airlines) = (records("flights"), records("airlines"));
    let mut spec = spec(SQL);
    spec["runtime"]["workers"] = json!(workers);
    spec["connectors"] = json!(["airlines", "flights", "planes"].map(|table| csv_file(table, &path(table))));
    let p = Running::start(Folder::new(), &spec).await;
    let stats = p.completed().await;
    assert!(stats.inputs.iter().all(|input| input.metrics.num_parse_errors == 0), "{:?}", stats.inputs);

    let published = json!([
        ["United Air Lines Inc.", 4637, 4590, 14576],
        ["JetBlue Airways", 4427, 4413, 20817],
        ["ExpressJet Airlines Inc.", 4171, 3964, 99735],
    ]);
    assert_eq!(p.rows("SELECT * FROM delays ORDER BY flights DESC LIMIT 3").await, published);
    assert_eq!(p.rows("SELECT * FROM unknown_planes").await, json!([[4324]]));
    let delays = async || p.rows("SELECT * FROM delays ORDER BY name").await;
    assert_eq!(delays().await, recomputed(&flights, &airlines));

    for (column, value) in [("origin", "EWR"), ("carrier", "B6"), ("day", "15")] {
        let deletes: Vec<_> =
            flights.extract_if(.., |flight| flight[column] == value).map(Change::Delete).collect();
        assert!(deletes.len() > 100);
        p.client.ingest("flights", &deletes).await.unwrap();
        assert_eq!(delays().await, recomputed(&flights, &airlines), "without {value}");
    }
    airlines.retain(|airline| airline["carrier"] != "UA");
    p.delete("airlines", json!({"carrier": "UA"})).await;
    assert_eq!(delays().await, recomputed(&flights, &airlines));
}

#[tokio::test]
#[ignore = "needs TIDEMILL_DATA"]
async fn flights_are_right_on_one_worker() {
    flights_give_the_published_values_and_stay_right_after_deletes(1).await;
}

#[tokio::test]
#[ignore = "needs TIDEMILL_DATA"]
async fn flights_are_right_on_four_workers() {
    flights_give_the_published_values_and_stay_right_after_deletes(4).await;
}
