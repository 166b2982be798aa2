//! The objects that the operator makes, and what becomes of them.

use serde_json::json;
use tidemill_e2e::{Namespace, Pipeline};

use crate::{CLAIM, POD, REVENUE, SERVICE, order, spec, spec_with};

#[test]
#[ignore = "needs a cluster"]
fn deleting_a_pipeline_removes_its_pod_and_service_and_retains_its_volume() {
    let namespace = Namespace::create();
    Pipeline::start(&namespace, "shop", &spec());
    let made = [POD, SERVICE, "statefulset/pipeline-shop", "configmap/pipeline-shop"];
    assert!(made.iter().all(|child| namespace.get(child)["metadata"]["uid"].is_string()));

    namespace.kubectl(&["delete", "pipeline/shop"]);
    made.iter().for_each(|child| namespace.wait(child, "delete"));
    assert_eq!(namespace.get(CLAIM)["metadata"].get("deletionTimestamp"), None);
}

#[test]
#[ignore = "needs a cluster"]
fn retention_delete_removes_the_volume_with_the_pipeline() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    pipeline.edit(&json!({"storage": {"retention": "Delete"}}));
    pipeline.wait_for("Ready");
    assert_eq!(namespace.list("persistentvolumeclaims"), [CLAIM]);

    namespace.kubectl(&["delete", "pipeline/shop", "--cascade=foreground", "--timeout=180s"]);
    assert_eq!(namespace.list("pods,services,persistentvolumeclaims"), [""; 0]);
}

#[tokio::test]
#[ignore = "needs a cluster"]
async fn a_deleted_service_is_put_back_without_a_restart() {
    let namespace = Namespace::create();
    let pipeline = Pipeline::start(&namespace, "shop", &spec());
    pipeline.connect().ingest("orders", &[order(1, "north", 10, 1)]).await.unwrap();

    namespace.kubectl(&["delete", SERVICE, "--wait=false"]);
    namespace.wait(SERVICE, "create");
    pipeline.wait_for("Ready");
    assert_eq!(pipeline.connect().rows(REVENUE).await, json!([{"shop": "north", "total": 10}]));
}

#[test]
#[ignore = "needs a cluster"]
fn a_service_that_has_the_name_already_is_left_alone() {
    let namespace = Namespace::create();
    namespace.kubectl(&["create", "service", "clusterip", "pipeline-shop", "--tcp=80"]);
    let before = namespace.get(SERVICE);
    let pipeline = Pipeline::apply(&namespace, "shop", &spec());
    pipeline.wait_for("Stalled");
    let (reason, message) = pipeline.explanation("Ready");
    assert_eq!(reason, "ProvisioningError");
    assert!(message.contains("Service pipeline-shop exists"), "{message}");
    assert_eq!(namespace.get(SERVICE), before);

    namespace.kubectl(&["delete", SERVICE]);
    pipeline.wait_for("Ready");
}

#[test]
#[ignore = "needs a cluster"]
fn a_missing_image_is_named_in_the_status_and_correcting_it_recovers() {
    let namespace = Namespace::create();
    let runtime = json!({"image": "localhost/missing:1", "imagePullPolicy": "Never"});
    let pipeline = Pipeline::apply(&namespace, "shop", &spec_with("runtime", runtime));
    pipeline.wait_for_message("Provisioned", "localhost/missing:1");

    pipeline.try_apply(&spec()).unwrap();
    pipeline.wait_for("Ready");
}
