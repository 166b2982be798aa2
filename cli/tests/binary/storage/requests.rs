//! A request is applied once and whole, or not at all.

use serde_json::json;
use tidemill_client::Change::{Delete, Insert, Update};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::runtime::Home;
use crate::harness::{Running, assert_has, eventually, refusal};

const LINES: &str = "
    CREATE TABLE lines (line VARCHAR) WITH ('materialized' = 'false');
    CREATE MATERIALIZED VIEW counted AS SELECT count(*) AS lines FROM lines;";
const COUNT: &str = "SELECT * FROM counted";
const NUMBERS: &str = "CREATE TABLE t (n INT); CREATE TABLE u (n INT);";

fn kibibytes(count: usize) -> String {
    format!("{}\n", "x".repeat(1023)).repeat(count)
}

/// Sends `body` as the start of a longer one.
async fn begin(address: &str, path: &str, body: &str) -> TcpStream {
    let mut connection = TcpStream::connect(address).await.unwrap();
    let head =
        format!("POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n", body.len() + 1);
    connection.write_all([&head, body].concat().as_bytes()).await.unwrap();
    connection
}

async fn break_off(mut connection: TcpStream) {
    connection.shutdown().await.unwrap();
    let mut answer = String::new();
    let _ = connection.read_to_string(&mut answer).await;
    assert!(!answer.starts_with("HTTP/1.1 200"));
}

#[tokio::test]
async fn every_kind_of_change_and_value_comes_back_from_the_log() {
    let home = Home::new(
        "CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR, price DECIMAL(10, 2), at TIMESTAMPTZ, day DATE,
           r ROW(x INT), a INT ARRAY, m MAP<VARCHAR, INT>, v VARIANT, ok BOOLEAN, f DOUBLE)",
    );
    let p = home.start().await;
    let row = |id| {
        json!({"id": id, "name": "Zoë", "price": 1.5, "at": "2024-01-02 03:04:05", "day": "2024-01-02",
            "r": {"x": 1}, "a": [1, null], "m": {"k": 2}, "v": {"deep": [true]}, "ok": true, "f": 0.1})
    };
    let changes = [
        Insert(row(1)),
        Insert(row(2)),
        Insert(json!({"id": 3})),
        Delete(json!({"id": 2})),
        Delete(json!({"id": 9})),
    ];
    p.client.ingest("t", &changes).await.unwrap();
    p.client.ingest("t", &[Update(json!({"id": 1, "name": null, "a": [7]}))]).await.unwrap();
    // Enough rows to have their columns narrowed.
    let many = (100..300).map(|id| if id % 3 == 0 { Delete(json!({"id": id - 1})) } else { Insert(row(id)) });
    p.client.ingest("t", &many.collect::<Vec<_>>()).await.unwrap();
    let before = p.rows("SELECT * FROM t ORDER BY id").await;
    p.kill().await;
    let p = home.start().await;
    assert_eq!(p.rows("SELECT * FROM t ORDER BY id").await, before);
    assert_eq!(
        p.rows("SELECT id, name, a, ok FROM t WHERE id < 100 ORDER BY id").await,
        json!([[1, null, [7], true], [3, null, null, null]])
    );
    assert_eq!(p.metrics().await.total_ignored_records, 1);
}

#[tokio::test]
async fn a_body_that_breaks_off_leaves_nothing_and_holds_up_no_other() {
    let home = Home::new(LINES);
    let p = home.start().await;
    for (sent, count) in [(1, 1), (48 << 10, 2)] {
        let connection = begin(&p.address, "/ingress/lines", &kibibytes(sent)).await;
        p.insert("lines", "whole").await;
        break_off(connection).await;
        assert_eq!(p.rows(COUNT).await, json!([[count]]));
    }
    p.kill().await;
    assert_eq!(home.start().await.rows(COUNT).await, json!([[2]]));
}

#[tokio::test]
async fn a_body_that_breaks_off_on_its_way_through_the_gateway_leaves_nothing() {
    let p = Running::sql(LINES).await;
    let connection = begin(&p.server.address, "/v0/pipelines/p/ingress/lines", &kibibytes(16 << 10)).await;
    break_off(connection).await;
    p.insert("lines", "whole").await;
    assert_eq!(p.rows(COUNT).await, json!([[1]]));
}

#[tokio::test]
async fn a_body_too_large_for_memory_appears_at_once_and_is_replayed_in_the_same_steps() {
    const ROWS: usize = 48 << 10;
    let home = Home::new(LINES);
    let p = home.start().await;
    let mut feed = p.client.subscribe("counted").await.unwrap();
    let watch = eventually("the rows appear", async || {
        Some(p.rows(COUNT).await).filter(|rows| *rows != json!([[0]]))
    });
    let body = kibibytes(ROWS);
    assert_eq!(tokio::join!(p.insert("lines", &body), watch).1, json!([[ROWS]]));
    assert_eq!(
        feed.next().await.unwrap().unwrap(),
        [Delete(json!({"lines": 0})), Insert(json!({"lines": ROWS}))]
    );
    let steps = p.metrics().await.total_steps;
    assert!(steps > 3);
    p.kill().await;

    let p = home.start().await;
    assert_eq!((p.rows(COUNT).await, p.metrics().await.total_steps), (json!([[ROWS]]), steps));
}

#[tokio::test]
async fn the_good_records_of_a_body_with_bad_ones_are_durable() {
    let home = Home::new(NUMBERS);
    let p = home.start().await;
    let error = refusal(p.client.ingest_bytes("t", &[], "1\nx\n3".into()).await);
    assert_eq!(error.details["num_accepted"], 2);
    p.kill().await;
    assert_eq!(home.start().await.rows("SELECT sum(n) FROM t").await, json!([[4]]));
}

#[tokio::test]
async fn a_repeated_key_gets_the_first_answer_from_memory_from_the_log_and_from_a_checkpoint() {
    let home = Home::new(NUMBERS);
    let mut p = home.start().await;
    let (good, bad) = (p.insert_once("good", "t", "1").await, p.insert_once("bad", "t", "10\nx").await);
    assert_eq!((good.0, bad.0), (200, 400));
    for life in 0..4 {
        assert_eq!(p.insert_once("good", "t", "1").await, good);
        assert_eq!(p.insert_once("bad", "t", "10\nx").await, bad);
        for (table, body) in [("t", "2"), ("u", "1"), ("t?headers=true", "1")] {
            let (status, error) = p.insert_once("good", table, body).await;
            assert_eq!((status, &error["error_code"]), (409, &json!("IdempotencyKeyReused")));
        }
        assert_eq!(p.insert_once(&format!("life {life}"), "u", "1").await.0, 200);
        assert_eq!(p.rows("SELECT (SELECT sum(n) FROM t), count(*) FROM u").await, json!([[11, life + 1]]));
        assert_eq!(
            p.get(&format!("completion_status?token={}", good.1["token"].as_str().unwrap())).await.0,
            200
        );
        if life == 0 {
            p.kill().await
        } else {
            p.terminate().await
        }
        p = home.start().await;
    }
    assert_has(&p.insert_once(&"k".repeat(256), "t", "1").await.1.to_string(), "1 to 255");
}

#[tokio::test]
async fn requests_that_race_with_one_key_are_applied_once() {
    let home = Home::new(NUMBERS);
    let p = home.start().await;
    for round in 1..=5 {
        let send = async |_| {
            (p.insert_once(&round.to_string(), "t", "1").await, p.rows("SELECT count(*) FROM t").await)
        };
        let answers = futures::future::join_all((0..8).map(send)).await;
        assert_eq!((answers[0].0.0, &answers[0].1), (200, &json!([[round]])));
        assert!(answers.iter().all(|answer| *answer == answers[0]), "{answers:?}");
    }
    assert_eq!(p.metrics().await.total_input_records, 5);
}

#[tokio::test]
async fn a_token_does_not_outlast_the_data() {
    let home = Home::new(NUMBERS);
    let p = home.start().await;
    let route = format!(
        "completion_status?token={}",
        p.insert_once("a", "t", "1").await.1["token"].as_str().unwrap()
    );
    p.kill().await;
    std::fs::remove_dir_all(home.path("")).unwrap();
    let p = home.start().await;
    p.insert("t", "2").await;
    assert_eq!(p.get(&route).await.1["error_code"], "PipelineRestarted");
}
