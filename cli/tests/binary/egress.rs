use reqwest::{Method, Response};
use rustix::process::Signal;
use serde_json::{Value, json};
use tidemill_client::Change::{Delete, Insert};

use crate::harness::Running;

const SUMS: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, k VARCHAR, n INT);
    CREATE VIEW sums AS SELECT k, sum(n) AS n FROM t GROUP BY k;
    CREATE VIEW keys AS SELECT k FROM t;";

/// Enough for a feed that has one chunk under way at a time.
async fn next_chunk(feed: &mut Response) -> Value {
    let mut line = Vec::new();
    while !line.ends_with(b"\r\n") {
        line.extend(feed.chunk().await.unwrap().unwrap());
    }
    serde_json::Deserializer::from_slice(&line).into_iter().last().unwrap().unwrap()
}

#[tokio::test]
async fn a_feed_has_the_net_change_of_each_step_with_deletes_first() {
    let p = Running::sql(SUMS).await;
    p.insert("t", "1,b,1").await;
    let mut feed = p.client.subscribe("sums").await.unwrap();
    let row = |k: &str, n: i32| json!({"k": k, "n": n});

    p.insert("t", "2,b,2\n3,a,5\n4,b,4").await;
    let changes = vec![Delete(row("b", 1)), Insert(row("a", 5)), Insert(row("b", 7))];
    assert_eq!(feed.next().await.unwrap(), Some(changes));

    p.insert("t", "1,b,2\n2,b,1").await;
    p.delete("t", json!({"id": 3})).await;
    assert_eq!(feed.next().await.unwrap(), Some(vec![Delete(row("a", 5))]));
}

#[tokio::test]
async fn copies_are_repeated_in_json_and_counted_in_csv() {
    let p = Running::sql(SUMS).await;
    let mut json = p.client.subscribe("keys").await.unwrap();
    let mut csv = p.request(Method::POST, "egress/keys", "").await;
    p.insert("t", "1,\"a,b\",1\n2,\"a,b\",1").await;
    assert_eq!(json.next().await.unwrap(), Some(vec![Insert(json!({"k": "a,b"})); 2]));
    let text = loop {
        if let Value::String(text) = &next_chunk(&mut csv).await["text_data"] {
            break text.clone();
        }
    };
    assert_eq!(text, "\"a,b\",2\n");
}

#[tokio::test]
async fn an_idle_feed_sends_heartbeats_and_leaves_the_stats_when_its_reader_goes() {
    let p = Running::sql(SUMS).await;
    let mut feed = p.request(Method::POST, "egress/t?format=json", "").await;
    assert_eq!(next_chunk(&mut feed).await, json!({"sequence_number": 0}));
    assert_eq!(p.client.stats().await.unwrap().outputs[0].config.stream, "t");
    drop(feed);
    p.stats_when(|stats| stats.outputs.is_empty()).await;
}

#[tokio::test]
async fn an_open_feed_does_not_keep_the_pipeline_from_stopping() {
    let mut p = Running::sql(SUMS).await;
    let mut feed = p.client.subscribe("sums").await.unwrap();
    assert!(p.server.end_with(Signal::TERM).await.success());
    assert_eq!(feed.next::<Value>().await.unwrap(), None);
}
