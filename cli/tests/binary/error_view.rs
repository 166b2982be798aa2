//! The built-in relation that lists errors.

use serde_json::{Value, json};
use tidemill_client::ErrorCode;

use crate::harness::{Folder, Running, csv_file, eventually, refusal, spec};

const PRICES: &str = "\
CREATE TABLE sales (total INT, quantity INT);
CREATE MATERIALIZED VIEW prices AS SELECT total / quantity AS price FROM sales;";
const COUNTED: &str = "
CREATE MATERIALIZED VIEW counted AS SELECT table_or_view_name AS name, count(*) AS n FROM error_view GROUP BY 1;";

async fn metadata(p: &Running) -> Vec<Value> {
    let rows = p.rows("SELECT metadata FROM error_view ORDER BY table_or_view_name").await;
    rows.as_array()
        .unwrap()
        .iter()
        .map(|row| serde_json::from_str(row[0].as_str().unwrap()).unwrap())
        .collect()
}

#[tokio::test]
async fn a_query_sees_the_current_errors_though_no_view_reads_them() {
    let p = Running::sql(PRICES).await;
    p.insert("sales", "7,0\n7,0\n8,2").await;
    let [error] = &metadata(&p).await[..] else { panic!("expected one error") };
    assert_eq!(
        json!([error["error_code"], error["permanent"], error["count"], error["row"]]),
        json!(["DivisionByZero", false, 2, {"total": 7, "quantity": 0}])
    );
    assert_eq!(error["position"]["start_line_number"], 2);
}

#[tokio::test]
async fn a_view_follows_errors_as_they_come_and_go_but_not_its_own() {
    let failing = "CREATE MATERIALIZED VIEW constant AS SELECT 1 / 0 AS n;
        CREATE MATERIALIZED VIEW reader AS SELECT CAST(message AS INT) AS n FROM error_view;";
    let p = Running::sql(&format!("{PRICES}{COUNTED}{failing}")).await;
    let counted = async || p.rows("SELECT * FROM counted ORDER BY name").await;
    assert_eq!(counted().await, json!([["constant", 1]]));
    p.insert("sales", "7,0\n8,0").await;
    assert_eq!(counted().await, json!([["constant", 1], ["prices", 2]]));
    p.delete("sales", json!([7, 0])).await;
    assert_eq!(counted().await, json!([["constant", 1], ["prices", 1]]));
    assert_eq!(p.failure_of("SELECT * FROM reader").await.details["cause"], "InvalidCast");

    let ingress = p.client.ingest_bytes("error_view", &[], "a,b,c".into()).await;
    assert_eq!(refusal(ingress).code(), Some(ErrorCode::UnknownInputStream));
}

#[tokio::test]
async fn a_source_that_fails_is_listed_as_permanent_with_no_further_input() {
    let mut spec = spec(&format!("{PRICES}{COUNTED}"));
    spec["connectors"] = json!([csv_file("sales", "sales.csv")]);
    spec["connectors"][0]["transport"]["config"]["follow"] = json!(true);
    let p = Running::start(Folder::new().with("sales.csv", "total,quantity\n8,2\n"), &spec).await;
    p.stats_when(|stats| stats.global_metrics.total_processed_records == 1).await;
    std::fs::write(p.server.folder.path("sales.csv"), "").unwrap();
    let is_listed =
        async || p.rows("SELECT * FROM counted ORDER BY name").await == json!([["prices", 1], ["sales", 1]]);
    eventually("the view has the error", async || is_listed().await.then_some(())).await;
    assert_eq!(metadata(&p).await[0]["permanent"], true);
}

#[tokio::test]
async fn late_rows_are_all_counted_and_the_latest_are_listed() {
    let p = Running::sql(&format!("CREATE TABLE t (n INT LATENESS 10);{COUNTED}")).await;
    p.insert("t", "5000").await;
    p.insert("t", "4990\n4989").await;
    assert_eq!(p.rows("SELECT n FROM t ORDER BY n").await, json!([[4990], [5000]]));
    let late = &metadata(&p).await[0];
    assert_eq!(json!([late["error_code"], late["row"]]), json!(["LateRow", {"n": 4989}]));
    for hundreds in 0..12 {
        p.insert("t", &(0..100).map(|n| format!("{}\n", 100 * hundreds + n)).collect::<String>()).await;
    }
    assert_eq!(p.client.stats().await.unwrap().global_metrics.total_late_records, 1201);
    assert_eq!(p.rows("SELECT * FROM counted").await, json!([["t", 1000]]));
}
