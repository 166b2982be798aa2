//! `spec.state`.

use serde_json::json;
use tidemill_client::RunState;
use tidemill_e2e::{Namespace, Pipeline};

use crate::{CLAIM, POD, REVENUE, order, spec, spec_with};

fn settle_in(pipeline: &Pipeline<'_>, state: &str) {
    pipeline.edit(&json!({"state": state}));
    pipeline.wait_for("Ready");
    assert_eq!(pipeline.status()["phase"], state);
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn pausing_keeps_the_pod_and_its_rows() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    let pod = pipeline.connect();
    pod.ingest("orders", &[order(1, "north", 10, 1)]).await.unwrap();

    settle_in(&pipeline, "Paused");
    assert_eq!(pod.status().await.unwrap().state, RunState::Paused);
    assert_eq!(pod.rows(REVENUE).await, json!([{"shop": "north", "total": 10}]));

    settle_in(&pipeline, "Running");
    pod.ingest("orders", &[order(2, "north", 5, 1)]).await.unwrap();
    assert_eq!(pod.rows(REVENUE).await, json!([{"shop": "north", "total": 15}]));
}

#[test]
#[ignore = "needs a cluster"]
fn a_stopped_pipeline_has_no_pod_and_keeps_its_volume() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec_with("state", json!("Stopped")));
    assert_eq!(pipeline.status()["phase"], "Stopped");
    assert_eq!(namespace.list("pods,persistentvolumeclaims"), [""; 0]);

    settle_in(&pipeline, "Running");
    assert_eq!(namespace.list("pods,persistentvolumeclaims"), [POD, CLAIM]);
    settle_in(&pipeline, "Stopped");
    assert_eq!(namespace.list("pods,persistentvolumeclaims"), [CLAIM]);
    settle_in(&pipeline, "Paused");
    assert_eq!(namespace.list("pods,persistentvolumeclaims"), [POD, CLAIM]);
    assert_eq!(pipeline.status()["version"], 1);
}
