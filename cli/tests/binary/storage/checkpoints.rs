//! When checkpoints are taken, and what comes back from them.

use std::fs;
use std::io::Write;

use reqwest::Method;
use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};
use tidemill_client::Change::{Delete, Insert};

use super::runtime::{Home, answer, pid, request};
use crate::harness::{assert_has, csv_file, eventually};

const SUMMED: &str = "CREATE TABLE t (n INT); CREATE MATERIALIZED VIEW total AS SELECT sum(n) AS n FROM t;";
const TOTAL: &str = "SELECT * FROM total";

#[tokio::test]
async fn a_checkpoint_on_request_trims_the_log_and_one_with_nothing_new_writes_nothing() {
    let home = Home::new(SUMMED);
    let p = home.start().await;
    assert_eq!(p.get("checkpoint_status").await.1, json!({"success": null, "failure": null}));
    p.insert("t", "1\n2").await;
    assert!(p.metrics().await.storage.log_bytes > 0);
    assert_eq!(p.checkpoint().await, Ok(1));
    let (storage, files) = (p.metrics().await.storage, home.files());
    assert_eq!((storage.log_bytes, storage.storage_bytes), (0, storage.checkpoint_bytes));
    assert_eq!(files.keys().filter(|name| name.starts_with("log")).count(), 1);
    assert_eq!(p.checkpoint().await, Ok(2));
    assert!(home.files() == files);

    p.insert("t", "4").await;
    p.kill().await;
    let p = home.start().await;
    let mut feed = p.client.subscribe("total").await.unwrap();
    p.insert("t", "8").await;
    assert_eq!(feed.next().await.unwrap().unwrap(), [Delete(json!({"n": 7})), Insert(json!({"n": 15}))]);
}

#[tokio::test]
async fn a_stream_that_is_not_kept_needs_only_bounded_disk() {
    let mut home = Home::new(
        "CREATE TABLE lines (line VARCHAR) WITH ('materialized' = 'false');
         CREATE MATERIALIZED VIEW longest AS SELECT length(line) AS size, count(*) AS lines FROM lines GROUP BY 1;",
    );
    home.deployment["checkpoint_interval"] = json!({"secs": 0, "nanos": 20_000_000});
    let p = home.start().await;
    for round in 0..30 {
        p.insert("lines", &(0..256).map(|n| format!("{:01023}\n", 256 * round + n)).collect::<String>())
            .await;
        p.metrics_when(|metrics| metrics.storage.log_bytes == 0).await;
    }
    let files = home.files();
    assert!(files.len() < 16 && files.values().map(Vec::len).sum::<usize>() < 64 << 10, "{:?}", files.keys());
    p.kill().await;
    assert_eq!(home.start().await.rows("SELECT * FROM longest").await, json!([[1023, 30 * 256]]));
}

#[tokio::test]
async fn sigterm_among_writers_keeps_exactly_what_was_acknowledged_and_leaves_no_log() {
    let home = Home::new(SUMMED);
    let p = home.start().await;
    let client = p.client.clone();
    let write = async |_| {
        let mut acknowledged = 0;
        while client.ingest_bytes("t", &[], "1".into()).await.is_ok() {
            acknowledged += 1;
        }
        acknowledged
    };
    let stop = async {
        p.metrics_when(|metrics| metrics.total_processed_records > 50).await;
        p.terminate().await;
    };
    let (counts, ()) = tokio::join!(futures::future::join_all((0..4).map(write)), stop);
    let p = home.start().await;
    assert_eq!(p.rows(TOTAL).await, json!([[counts.iter().sum::<u64>()]]));
    assert_eq!(p.metrics().await.storage.log_bytes, 0);
}

#[tokio::test]
async fn a_reader_that_stands_still_does_not_hold_up_the_last_checkpoint() {
    let home =
        Home::new("CREATE TABLE t (n INT); CREATE VIEW bulky AS SELECT n, repeat('x', 100000) FROM t;");
    let p = home.start().await;
    let _feed = p.client.subscribe("bulky").await.unwrap();
    p.insert("t", &(0..700).map(|n| format!("{n}\n")).collect::<String>()).await;
    let client = p.client.clone();
    let stop = async {
        p.until_rows("SELECT count(*) FROM t", json!([[701]])).await;
        p.terminate().await;
    };
    tokio::join!(client.ingest_bytes("t", &[], "-1".into()), stop).0.unwrap();
    assert_eq!(home.start().await.metrics().await.storage.log_bytes, 0);
}

#[tokio::test]
async fn workers_may_change_with_rows_in_the_checkpoint_and_in_the_log() {
    let mut home = Home::new(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT); CREATE MATERIALIZED VIEW total AS SELECT sum(n) FROM t;",
    );
    let rows = |ids: std::ops::Range<i32>, n| ids.map(|id| format!("{id},{n}\n")).collect::<String>();
    for (workers, n) in [(1, 1), (3, 2), (2, 3)] {
        home.deployment["workers"] = json!(workers);
        let p = home.start().await;
        p.insert("t", &rows(0..50, n)).await;
        p.checkpoint().await.unwrap();
        assert_eq!(p.rows(TOTAL).await, json!([[50 * n + 50 * (n - 1)]]));
        p.insert("t", &rows(50..100, n)).await;
        p.kill().await;
    }
}

#[tokio::test]
async fn errors_and_late_rows_come_back_once() {
    let home = Home::new(
        "CREATE TABLE t (n INT LATENESS 10);
         CREATE MATERIALIZED VIEW inverse AS SELECT 1 / (n - 100) FROM t;
         CREATE MATERIALIZED VIEW counted AS SELECT table_or_view_name AS name, count(*) AS n FROM error_view GROUP BY 1;",
    );
    let mut p = home.start().await;
    p.insert("t", "100").await;
    for late in 1..=4 {
        p.insert("t", "7").await;
        if late % 2 == 0 {
            p.kill().await
        } else {
            p.terminate().await
        }
        p = home.start().await;
        assert_eq!(p.rows("SELECT * FROM counted ORDER BY name").await, json!([["inverse", 1], ["t", late]]));
        assert_eq!(p.metrics().await.total_late_records, late);
    }
    p.client.ingest("t", &[Delete(json!([100]))]).await.unwrap();
    assert_eq!(p.rows("SELECT * FROM counted").await, json!([["t", 4]]));
}

#[tokio::test]
async fn a_file_goes_on_from_its_position_and_its_error_stays_until_it_is_put_back() {
    let mut home = Home::new(SUMMED);
    home.deployment["connectors"] = json!([csv_file("t", "t.csv")]);
    home.deployment["connectors"][0]["transport"]["config"]["follow"] = json!(true);
    let path = home.folder.path("t.csv");
    fs::write(&path, "n\n1\n").unwrap();
    let p = home.start().await;
    p.until_rows(TOTAL, json!([[1]])).await;
    p.checkpoint().await.unwrap();
    fs::File::options().append(true).open(&path).unwrap().write_all(b"2\n").unwrap();
    p.until_rows(TOTAL, json!([[3]])).await;
    fs::write(&path, "").unwrap();
    eventually("it fails", async || p.client.errors().await.unwrap().pop()).await;
    p.kill().await;

    home.state = "Paused";
    fs::write(&path, "n\n1\n2\n4\n").unwrap();
    let p = home.start().await;
    assert!(p.client.errors().await.unwrap()[0].permanent);
    p.client.resume().await.unwrap();
    p.until_rows(TOTAL, json!([[7]])).await;
}

/// A pipe in place of a file holds the start for as long as the test likes.
#[tokio::test]
async fn during_recovery_it_is_alive_but_not_ready_and_sigterm_does_no_harm() {
    let home = Home::new(SUMMED);
    let p = home.start().await;
    p.insert("t", "5").await;
    let address = p.address.clone();
    p.kill().await;
    let (manifest, aside) = (home.path("manifest"), home.folder.path("manifest"));
    fs::rename(&manifest, &aside).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(&manifest).status().unwrap().success());

    let mut process = home.spawn(&address);
    let health =
        eventually("it listens", async || request(&address, Method::GET, "healthz").send().await.ok()).await;
    assert_eq!(health.json::<Value>().await.unwrap(), json!({"status": "healthy"}));
    for (method, route) in [(Method::GET, "readyz"), (Method::GET, "stats"), (Method::POST, "ingress/t")] {
        let (status, error) = answer(request(&address, method, route)).await;
        assert_eq!(status, 503);
        assert_has(&error.to_string(), "Initializing");
    }
    kill_process(pid(&process), Signal::TERM).unwrap();
    assert!(process.wait().await.unwrap().success());
    fs::rename(&aside, &manifest).unwrap();
    assert_eq!(home.start().await.rows(TOTAL).await, json!([[5]]));
}
