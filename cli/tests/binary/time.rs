//! NOW() in a running pipeline.

use serde_json::json;

use crate::harness::{Running, eventually};

#[tokio::test]
async fn a_row_enters_a_view_as_time_passes_with_no_further_input() {
    let p = Running::sql(
        "CREATE TABLE alarms (at TIMESTAMPTZ);
         CREATE MATERIALIZED VIEW due AS SELECT at FROM alarms WHERE at < NOW();
         CREATE MATERIALIZED VIEW clock AS SELECT NOW() AS at;",
    )
    .await;
    assert_eq!(p.rows("SELECT at = NOW() FROM clock").await, json!([[true]]));
    let soon = p.rows("SELECT CAST(NOW() + INTERVAL '2 seconds' AS TEXT)").await;
    p.insert("alarms", &format!("{}\n9999-01-01", soon[0][0].as_str().unwrap())).await;
    let is_due = async || p.rows("SELECT count(*) FROM due").await == json!([[1]]);
    eventually("the alarm is due", async || is_due().await.then_some(())).await;
}

#[tokio::test]
async fn a_query_sees_time_pass_in_an_idle_pipeline_that_does_not_read_the_clock() {
    let p = Running::sql("CREATE TABLE t (n INT);").await;
    assert_ne!(p.rows("SELECT NOW()").await, p.rows("SELECT NOW()").await);
    assert_eq!(p.client.stats().await.unwrap().global_metrics.total_steps, 1);
}
