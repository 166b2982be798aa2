//! Rows outlast the pod, the program and the Pipeline.

use serde_json::json;
use tidemill_e2e::{Namespace, Pipeline};

use crate::{POD, REVENUE, SQL, order, spec};

/// Returns once another pod serves. The Pipeline's status could still be of the one before.
fn replace_pod(namespace: &Namespace, options: &[&str]) {
    let before = namespace.get(POD);
    namespace.kubectl(&[&["delete", POD], options].concat());
    namespace.wait(POD, "create");
    namespace.wait(POD, "condition=Ready");
    assert_ne!(namespace.get(POD)["metadata"]["uid"], before["metadata"]["uid"]);
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn a_deleted_pod_comes_back_with_its_data_even_if_it_was_forced() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    assert_eq!(namespace.get(POD)["spec"]["terminationGracePeriodSeconds"], 300);
    for (id, options) in [(1, &[][..]), (2, &["--force", "--grace-period=0"])] {
        pipeline.connect().ingest("orders", &[order(id, "north", 10, 1)]).await.unwrap();
        replace_pod(&namespace, options);
        assert_eq!(pipeline.connect().rows(REVENUE).await, json!([{"shop": "north", "total": 10 * id}]));
    }
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn an_edit_keeps_the_data_and_one_that_would_lose_it_waits_for_its_allowance() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    pipeline.connect().ingest("orders", &[order(1, "north", 10, 1)]).await.unwrap();

    let sql =
        SQL.replace("items INT)", "items INT, tip INT DEFAULT 2)").replace("sum(total)", "sum(total + tip)");
    pipeline.edit(&json!({"program": {"sql": sql}, "runtime": {"workers": 3}}));
    pipeline.wait_for("Ready");
    let (pod, serving) = (pipeline.connect(), namespace.get(POD));
    assert_eq!(pod.rows(REVENUE).await, json!([{"shop": "north", "total": 12}]));

    pipeline.edit(&json!({"program": {"sql": "CREATE TABLE orders (day DATE)"}}));
    pipeline.wait_for("Stalled");
    let (reason, message) = pipeline.explanation("Ready");
    assert_eq!(reason, "EditRestrictedToClearedStorage");
    assert!(message.contains(r#"allowDataLoss: ["orders"]"#), "{message}");
    assert_eq!(namespace.get(POD)["metadata"]["uid"], serving["metadata"]["uid"]);
    assert_eq!(pod.rows(REVENUE).await, json!([{"shop": "north", "total": 12}]));

    pipeline.edit(&json!({"storage": {"allowDataLoss": ["orders"]}}));
    pipeline.wait_for("Ready");
    assert_eq!(pipeline.connect().rows("SELECT day FROM orders").await, json!([]));
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn a_retained_volume_refuses_a_program_that_would_lose_its_rows_and_serves_one_that_keeps_them() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    pipeline.connect().ingest("orders", &[order(1, "north", 10, 1)]).await.unwrap();
    namespace.kubectl(&["delete", "pipeline/shop", "--cascade=foreground", "--timeout=180s"]);

    pipeline.try_apply(&json!({"program": {"sql": "CREATE TABLE other (n INT)"}})).unwrap();
    pipeline.wait_for("Stalled");
    let status = pipeline.status();
    assert_eq!(status["phase"], "Failed");
    assert_eq!(status["error"]["error_code"], "EditRestrictedToClearedStorage");

    pipeline.try_apply(&spec()).unwrap();
    pipeline.wait_for("Ready");
    assert_eq!(pipeline.connect().rows(REVENUE).await, json!([{"shop": "north", "total": 10}]));
}
