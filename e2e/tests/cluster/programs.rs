//! Programs and settings that are wrong, and edits of them.

use serde_json::json;
use tidemill_e2e::{Namespace, Pipeline};

use crate::{POD, REVENUE, SQL, order, spec, spec_with};

fn misspelt() -> serde_json::Value {
    json!({"program": {"sql": SQL.replace("sum(total)", "sum(totl)")}})
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn bad_sql_gives_its_position_and_no_pod_and_correcting_it_recovers() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::apply(&namespace, "shop", &misspelt());
    pipeline.wait_for("Compiled=False");
    let (reason, message) = pipeline.explanation("Compiled");
    assert_eq!(reason, "SqlError");
    assert!(message.starts_with("line 2, column 54: ") && message.contains("totl"), "{message}");
    assert_eq!(pipeline.status()["phase"], "Failed");
    assert_eq!(namespace.list("pods,statefulsets,services,persistentvolumeclaims"), [""; 0]);

    pipeline.try_apply(&spec()).unwrap();
    pipeline.wait_for("Ready");
    assert_eq!(pipeline.status().get("error"), None);
    let pod = pipeline.connect();
    pod.ingest("orders", &[order(1, "north", 10, 1)]).await.unwrap();
    assert_eq!(pod.rows(REVENUE).await, json!([{"shop": "north", "total": 10}]));
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn a_broken_edit_leaves_the_old_program_serving_and_a_good_one_replaces_it() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    let (pod, first) = (pipeline.connect(), namespace.get(POD));
    pod.ingest("orders", &[order(1, "north", 10, 1)]).await.unwrap();

    pipeline.edit(&misspelt());
    pipeline.wait_for("Compiled=False");
    assert_eq!(pipeline.status()["phase"], "Running");
    assert_eq!(pod.rows(REVENUE).await, json!([{"shop": "north", "total": 10}]));

    let sql = format!("{SQL} CREATE MATERIALIZED VIEW largest AS SELECT max(total) AS total FROM orders;");
    pipeline.edit(&json!({"program": {"sql": sql}}));
    pipeline.wait_for("Ready");
    assert_ne!(namespace.get(POD)["metadata"]["uid"], first["metadata"]["uid"]);
    let pod = pipeline.connect();
    pod.ingest("orders", &[order(2, "south", 30, 1)]).await.unwrap();
    assert_eq!(pod.rows("SELECT * FROM largest").await, json!([{"total": 30}]));
    assert_eq!(pipeline.status()["programVersion"], 3);
}

#[test]
#[ignore = "needs a cluster"]
fn a_wrong_setting_is_named_by_kubectl_or_in_the_status() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::apply(&namespace, "shop", &spec_with("runtime", json!({"workers": 0})));
    pipeline.wait_for("Stalled");
    let (reason, message) = pipeline.explanation("Ready");
    assert_eq!(reason, "InvalidRuntimeConfig");
    assert!(message.contains("spec.runtime.workers"), "{message}");

    let refusal = |field, value| pipeline.try_apply(&spec_with(field, value)).unwrap_err();
    assert!(refusal("runtime", json!({"worker": 2})).contains("spec.runtime.worker"));
    assert!(refusal("state", json!("On")).contains("Unsupported value: \"On\""));

    pipeline.try_apply(&spec_with("storage", json!({"size": "0"}))).unwrap();
    pipeline.wait_for("Compiled");
    pipeline.wait_for("Stalled");
    let (reason, message) = pipeline.explanation("Provisioned");
    assert_eq!(reason, "ProvisioningError");
    assert!(message.contains("must be greater than zero"), "{message}");
    assert_eq!(namespace.list("pods,statefulsets"), [""; 0]);
}
