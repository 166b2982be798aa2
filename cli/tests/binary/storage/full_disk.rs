//! A limit on the size of files stands in for a full disk: it fails every write, and needs no privilege.

use std::fs;

use rustix::process::{Resource, Rlimit, getrlimit, prlimit};
use serde_json::json;
use tidemill_client::ErrorCode;

use super::runtime::{Home, Runtime, pid};
use crate::harness::{assert_has, csv_file, eventually, refusal};

const SUMMED: &str =
    "CREATE TABLE t (n BIGINT); CREATE MATERIALIZED VIEW total AS SELECT sum(n) AS n FROM t;";
const TOTAL: &str = "SELECT * FROM total";

fn limit_files(p: &Runtime, bytes: Option<u64>) {
    let own = getrlimit(Resource::Fsize);
    prlimit(Some(pid(&p.process)), Resource::Fsize, Rlimit { current: bytes.or(own.current), ..own })
        .unwrap();
}

async fn assert_refuses(p: &Runtime, body: &str) {
    let error = refusal(p.client.ingest_bytes("t", &[], body.into()).await);
    assert_eq!((error.code(), error.http_status()), (Some(ErrorCode::StorageUnavailable), 503));
}

#[tokio::test]
async fn writes_are_refused_and_reads_served_until_there_is_room() {
    let home = Home::new(SUMMED);
    let p = home.start().await;
    let first = p.insert_once("first", "t", "1").await;
    limit_files(&p, Some(0));
    assert_refuses(&p, "10").await;
    assert_eq!(p.insert_once("second", "t", "2").await.0, 503);
    assert_eq!(p.insert_once("first", "t", "1").await, first);
    assert_has(&p.checkpoint().await.unwrap_err(), "cannot write");
    assert_eq!(p.rows(TOTAL).await, json!([[1]]));
    let metrics = p.metrics().await;
    assert!(metrics.storage.storage_error.is_some() && metrics.storage.checkpoint_error.is_some());
    assert_eq!((metrics.total_input_records, metrics.buffered_input_records), (1, 0));

    // A part of this one reaches the file.
    limit_files(&p, Some(4096));
    assert_refuses(&p, &"10\n".repeat(10_000)).await;
    limit_files(&p, None);
    assert_eq!(p.insert_once("second", "t", "2").await.0, 200);
    assert_eq!(p.metrics().await.storage.storage_error, None);
    p.kill().await;
    assert_eq!(home.start().await.rows(TOTAL).await, json!([[3]]));
}

#[tokio::test]
async fn a_checkpoint_that_fails_leaves_no_files_and_the_next_has_its_rows() {
    let home = Home::new(SUMMED);
    let p = home.start().await;
    p.insert("t", &(1..=5000).map(|n| format!("{n}\n")).collect::<String>()).await;
    let states = || home.files().into_keys().filter(|name| !name.starts_with("log")).collect::<Vec<_>>();
    let before = states();
    limit_files(&p, Some(4096));
    assert_has(&p.checkpoint().await.unwrap_err(), "state-");
    assert_eq!(states(), before);
    p.insert("t", "1").await;
    limit_files(&p, None);
    assert_eq!(p.checkpoint().await, Ok(2));
    p.insert("t", "2").await;
    limit_files(&p, Some(0));
    p.terminate().await;
    assert_eq!(
        home.start().await.rows("SELECT count(*), (SELECT n FROM total) FROM t").await,
        json!([[5002, 12_502_503]])
    );
}

#[tokio::test]
async fn it_starts_on_a_full_disk_and_a_connector_waits_without_losing_a_row() {
    let mut home = Home::new(SUMMED);
    let p = home.start().await;
    p.insert("t", "1000000").await;
    p.kill().await;
    fs::write(home.folder.path("t.csv"), (1..=1000).fold("n\n".to_owned(), |text, n| format!("{text}{n}\n")))
        .unwrap();
    home.deployment["connectors"] = json!([csv_file("t", "t.csv")]);
    home.deployment["connectors"][0]["transport"]["config"]["buffer_size_bytes"] = json!(100);
    home.is_full = true;

    let p = home.start().await;
    p.metrics_when(|metrics| metrics.storage.storage_error.is_some()).await;
    assert_refuses(&p, "7").await;
    assert_eq!(p.rows(TOTAL).await, json!([[1_000_000]]));
    limit_files(&p, None);
    p.metrics_when(|metrics| metrics.pipeline_complete).await;
    assert_eq!(p.rows(TOTAL).await, json!([[1_500_500]]));
}

/// With no room, no tick can be logged. So the clock shows what the replay has left it at.
#[tokio::test]
async fn a_replay_ends_at_the_time_that_was_logged() {
    let mut home = Home::new("CREATE MATERIALIZED VIEW clock AS SELECT NOW() AS at;");
    let (p, sql) = (home.start().await, "SELECT at FROM clock");
    let first = p.rows(sql).await;
    eventually("the clock ticks", async || (p.rows(sql).await != first).then_some(())).await;
    limit_files(&p, Some(0));
    let steps = p.metrics_when(|metrics| metrics.storage.storage_error.is_some()).await.total_steps;
    let last = p.rows(sql).await;
    p.kill().await;
    home.is_full = true;
    let p = home.start().await;
    assert_eq!((p.rows(sql).await, p.metrics().await.total_steps), (last, steps));
}
