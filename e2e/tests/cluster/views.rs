//! Rows in, views out.

use serde_json::json;
use tidemill_client::{Change, Error, ErrorCode};
use tidemill_e2e::{Namespace, Pipeline};

use crate::{REVENUE, order, spec, spec_with};

#[tokio::test]
#[ignore = "needs a cluster"]
async fn a_ready_pipeline_takes_rows_and_serves_its_view() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    let status = pipeline.status();
    assert_eq!((&status["phase"], &status["observedGeneration"]), (&json!("Running"), &json!(1)));

    let pod = pipeline.connect();
    let orders = [order(1, "north", 10, 1), order(2, "north", 5, 1), order(3, "south", 7, 1)];
    pod.ingest("orders", &orders).await.unwrap();
    assert_eq!(
        pod.rows(REVENUE).await,
        json!([{"shop": "north", "total": 15}, {"shop": "south", "total": 7}])
    );
    pod.ingest("orders", &[Change::Delete(json!({"id": 3})), order(1, "north", 20, 1)]).await.unwrap();
    assert_eq!(pod.rows(REVENUE).await, json!([{"shop": "north", "total": 25}]));
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn a_division_by_zero_makes_one_view_unhealthy_until_its_row_is_deleted() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    pipeline.wait_for("ViewsHealthy");
    let (pod, prices) = (pipeline.connect(), "SELECT * FROM prices ORDER BY id");
    let orders = [order(1, "north", 10, 2), order(2, "north", 5, 0), order(3, "north", 9, 3)];
    pod.ingest("orders", &orders).await.unwrap();

    pipeline.wait_for("ViewsHealthy=False");
    let (reason, message) = pipeline.explanation("ViewsHealthy");
    assert_eq!(reason, "EvaluationError");
    assert!(message.contains("prices") && !message.contains("revenue"), "{message}");
    let Err(Error::Api(error)) = pod.query_table(prices).await else { panic!("prices was served") };
    assert_eq!(error.code(), Some(ErrorCode::EvaluationError));
    assert_eq!(error.details["cause"], "DivisionByZero");
    assert_eq!(pod.rows(REVENUE).await, json!([{"shop": "north", "total": 24}]));
    assert_eq!(pipeline.explanation("Ready").0, "Running");

    pod.ingest("orders", &[Change::Delete(json!({"id": 2}))]).await.unwrap();
    pipeline.wait_for("ViewsHealthy");
    assert_eq!(pod.rows(prices).await, json!([{"id": 1, "price": 5}, {"id": 3, "price": 3}]));
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn a_missing_input_file_is_named_in_the_status_and_mounting_it_recovers() {
    let namespace = Namespace::create();
    let connectors = json!([{
        "relation": "orders",
        "transport": {"name": "file_input", "config": {"path": "/input/orders.csv"}},
        "format": {"name": "csv"},
    }]);
    let pipeline = Pipeline::apply(&namespace, "shop", &spec_with("connectors", connectors));
    pipeline.wait_for("Stalled");
    let (reason, message) = pipeline.explanation("Ready");
    assert_eq!(reason, "InputTransportError");
    assert!(message.contains("/input/orders.csv"), "{message}");

    namespace.kubectl(&["create", "configmap", "input", "--from-literal=orders.csv=1,north,10,0\n"]);
    pipeline.edit(&json!({"runtime": {
        "volumes": [{"name": "input", "configMap": {"name": "input"}}],
        "volumeMounts": [{"name": "input", "mountPath": "/input"}],
    }}));
    // The row divides by zero, which gives a condition to wait for.
    pipeline.wait_for("ViewsHealthy=False");
    pipeline.wait_for("Ready");
    assert_eq!(pipeline.connect().rows(REVENUE).await, json!([{"shop": "north", "total": 10}]));
}
