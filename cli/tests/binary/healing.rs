//! A bad row is not an outage.

use serde_json::{Value, json};
use tidemill_client::Change::{Delete, Insert};
use tidemill_client::ErrorCode;

use crate::harness::{Folder, Running, assert_has, csv_file, spec};

const PRICES: &str = "\
CREATE TABLE sales (id INT, total INT, quantity INT);
CREATE MATERIALIZED VIEW prices AS SELECT id, total / quantity AS price FROM sales;
CREATE MATERIALIZED VIEW dearest AS SELECT max(price) AS price FROM prices;
CREATE MATERIALIZED VIEW takings AS SELECT sum(total) AS total FROM sales;
CREATE MATERIALIZED VIEW guarded AS SELECT id FROM sales WHERE quantity <> 0 AND total / quantity > 0;
CREATE MATERIALIZED VIEW lenient WITH ('on_error' = 'skip') AS SELECT id, total / quantity AS price FROM sales;";

fn bad_row() -> Value {
    json!({"id": 2, "total": 7, "quantity": 0})
}

fn price(id: i32, price: i32) -> Value {
    json!({"id": id, "price": price})
}

#[tokio::test]
async fn a_row_that_divides_by_zero_fails_its_views_alone_until_it_is_deleted() {
    let p = Running::sql(PRICES).await;
    p.insert("sales", "1,10,2\n2,7,0\n3,9,3").await;
    for view in ["prices", "dearest"] {
        let error = p.failure_of(&format!("SELECT * FROM {view}")).await;
        assert_eq!(error.code(), Some(ErrorCode::EvaluationError));
        assert_eq!(
            (&error.details["cause"], &error.details["view"]),
            (&json!("DivisionByZero"), &json!(view))
        );
    }
    assert_eq!(p.rows("SELECT * FROM takings").await, json!([[26]]));
    assert_eq!(p.rows("SELECT * FROM guarded ORDER BY id").await, json!([[1], [3]]));
    assert_eq!(p.client.status().await.unwrap().unhealthy_views, ["prices", "dearest", "lenient"]);

    let error = &p.server.get("/v0/pipelines/p/errors").await[0];
    let facts = json!([error["view"], error["error_code"], error["permanent"], error["count"], error["row"]]);
    assert_eq!(facts, json!(["prices", "DivisionByZero", false, 1, bad_row()]));
    let place = &error["position"];
    assert_eq!(
        json!([place["start_line_number"], place["start_column"], place["end_column"]]),
        json!([2, 47, 62])
    );

    p.delete("sales", bad_row()).await;
    assert_eq!(p.rows("SELECT * FROM prices ORDER BY id").await, json!([[1, 5], [3, 3]]));
    assert_eq!(p.rows("SELECT * FROM dearest").await, json!([[5]]));
    assert!(p.client.errors().await.unwrap().is_empty());
    assert!(p.client.status().await.unwrap().unhealthy_views.is_empty());
}

#[tokio::test]
async fn a_view_that_skips_errors_serves_and_sends_its_good_rows() {
    let p = Running::sql(PRICES).await;
    let mut feed = p.client.subscribe("lenient").await.unwrap();
    p.insert("sales", "1,10,2\n2,7,0\n2,7,0").await;
    assert_eq!(p.rows("SELECT * FROM lenient").await, json!([[1, 5]]));
    assert_eq!(feed.next().await.unwrap(), Some(vec![Insert(price(1, 5))]));
    let errors = p.client.errors().await.unwrap();
    assert_eq!(errors.iter().find(|error| error.view == "lenient").unwrap().count, 2);
}

#[tokio::test]
async fn a_feed_holds_changes_while_its_view_fails_and_then_sends_their_sum() {
    let p = Running::sql(PRICES).await;
    p.insert("sales", "1,10,2").await;
    let mut feed = p.client.subscribe("prices").await.unwrap();
    p.insert("sales", "2,7,0\n3,9,3\n4,8,1").await;
    p.delete("sales", json!([4, 8, 1])).await;
    p.delete("sales", json!([1, 10, 2])).await;
    let metrics = &p.client.stats().await.unwrap().outputs[0].metrics;
    assert_eq!((metrics.buffered_records, metrics.transmitted_records), (2, 0));

    p.delete("sales", bad_row()).await;
    assert_eq!(feed.next().await.unwrap(), Some(vec![Delete(price(1, 5)), Insert(price(3, 3))]));
}

#[tokio::test]
async fn a_sum_that_overflows_heals_when_a_row_is_replaced() {
    let p = Running::sql(
        "CREATE TABLE t (id INT PRIMARY KEY, n DECIMAL(38, 0));
         CREATE MATERIALIZED VIEW total AS SELECT sum(n) AS n FROM t;",
    )
    .await;
    p.insert("t", &format!("1,{0}\n2,{0}", "9".repeat(38))).await;
    assert_eq!(p.failure_of("SELECT * FROM total").await.details["cause"], "NumericOverflow");
    p.insert("t", "1,1\n2,2").await;
    assert_eq!(p.rows("SELECT * FROM total").await, json!([[3]]));
}

#[tokio::test]
async fn a_source_that_is_cut_short_fails_its_readers_for_good() {
    let mut spec = spec(&format!("{PRICES} CREATE TABLE other (n INT);"));
    spec["connectors"] = json!([csv_file("sales", "sales.csv")]);
    spec["connectors"][0]["transport"]["config"]["follow"] = json!(true);
    let p = Running::start(Folder::new().with("sales.csv", "id,total,quantity\n2,7,0\n"), &spec).await;
    p.stats_when(|stats| stats.global_metrics.total_processed_records == 1).await;
    std::fs::write(p.server.folder.path("sales.csv"), "").unwrap();
    p.stats_when(|stats| stats.inputs[0].fatal_error.is_some()).await;

    let errors = p.client.errors().await.unwrap();
    assert!(errors[0].permanent && !errors[errors.len() - 1].permanent, "{errors:?}");
    assert_has(&p.failure_of("SELECT * FROM takings").await.message, "sales.csv was cut short");
    assert_eq!(p.rows("SELECT count(*) FROM other").await, json!([[0]]));
}
