//! Objects in, actions and a status patch out.

use chrono::{DateTime, TimeDelta};
use k8s_openapi::api::core::v1::Pod;
use tidemill_api::runtime::RuntimeStatus;

use super::*;
use crate::children::tests::{example, set_of};
use crate::observe::Children;

/// A Pipeline whose program compiles, with all that the operator makes for it.
struct Scene {
    pipeline: Pipeline,
    children: Children,
    live: Option<RuntimeStatus>,
}

impl Scene {
    fn with_pod(status: Value) -> Self {
        let pipeline = example("p", json!({}));
        let set = set_of(&pipeline);
        let metadata = set.spec.clone().unwrap().template.metadata.unwrap();
        let pod = Pod { metadata, spec: None, status: serde_json::from_value(status).unwrap() };
        let children = Children {
            set: Some(set.into()),
            pod: Some(pod.into()),
            service: Some(service::build(&pipeline).into()),
            config: Some(config::build(&pipeline, RunState::Running).into()),
            claim: Some(claim::build(&pipeline).into()),
        };
        Self { pipeline, children, live: None }
    }

    fn with_container(status: Value) -> Self {
        Self::with_pod(json!({"containerStatuses": [status]}))
    }

    fn serving() -> Self {
        let state = RunState::Running;
        let live = Some(RuntimeStatus { state, assigned_state: state, unhealthy_views: Vec::new() });
        Self { live, ..Self::with_container(json!({"ready": true, "state": {"running": {}}})) }
    }

    fn outcome(&self) -> (Vec<Action>, Value) {
        let observed = self.children.observe(&self.pipeline, self.live.clone());
        let (compilation, review) = (Some(Ok(CheckReport::default())), Some(Review::Passed));
        let observed = Observed { compilation, review, ..observed };
        let decision =
            decide(&self.pipeline.spec.inner, &observed, DateTime::UNIX_EPOCH + TimeDelta::seconds(9));
        (decision.actions, status_patch(Some("7"), &decision.status))
    }

    fn actions(&self) -> Vec<Action> {
        self.outcome().0
    }

    /// The Ready condition, as `status reason: message`.
    fn ready(&self) -> String {
        let status: PipelineStatus = serde_json::from_value(self.outcome().1["status"].take()).unwrap();
        let ready = status.condition("Ready").unwrap();
        format!("{:?} {}: {}", ready.status, ready.reason, ready.message)
    }
}

#[test]
fn a_serving_pipeline_needs_nothing_and_its_patch_holds_the_status_alone() {
    let (actions, mut patch) = Scene::serving().outcome();
    assert_eq!(actions, []);
    let status = patch.as_object_mut().unwrap().remove("status").unwrap();
    assert_eq!(
        patch,
        json!({"apiVersion": "tidemill.dev/v1alpha1", "kind": "Pipeline", "metadata": {"resourceVersion": "7"}})
    );
    assert_eq!((&status["phase"], &status["observedGeneration"]), (&json!("Running"), &json!(1)));
    assert_eq!(status["endpoints"], json!({"http": "pipeline-p.team.svc:8080"}));
    let ready = json!({
        "type": "Ready",
        "status": "True",
        "reason": "Running",
        "message": "The pipeline is running.",
        "observedGeneration": 1,
        "lastTransitionTime": "1970-01-01T00:00:09Z",
    });
    assert_eq!(status["conditions"][2], ready);
}

#[test]
fn a_pipeline_without_children_gets_its_volume_before_its_pod() {
    let scene = Scene { children: Children::default(), live: None, ..Scene::serving() };
    assert_eq!(scene.actions(), [Action::ApplyStorage, Action::Start(RunState::Running)]);
}

#[test]
fn a_pod_that_runs_is_not_ready_until_it_answers() {
    let scene = Scene { live: None, ..Scene::serving() };
    assert_eq!(scene.ready(), "False Initializing: The process is not answering yet.");
}

#[test]
fn a_crash_loop_shows_the_error_that_the_process_left() {
    let error = json!(ErrorBody::new(ErrorCode::InputTransportError, "cannot open flights.csv"));
    let scene = Scene::with_container(json!({
        "state": {"waiting": {"reason": "CrashLoopBackOff"}},
        "lastState": {"terminated": {"exitCode": 1, "message": error.to_string()}},
    }));
    assert_eq!(scene.ready(), "False InputTransportError: cannot open flights.csv");
    assert_eq!(scene.outcome().1["status"]["error"], error);
}

#[test]
fn running_out_of_memory_names_the_setting_to_raise() {
    let scene =
        Scene::with_container(json!({"state": {"terminated": {"exitCode": 137, "reason": "OOMKilled"}}}));
    assert!(scene.ready().starts_with("False ProcessExited: The pod ran out of memory; raise spec.runtime."));
}

#[test]
fn what_keeps_a_pod_from_starting_is_in_the_message() {
    let waiting = json!({"state": {"waiting": {"reason": "ErrImagePull", "message": "not found"}}});
    assert_eq!(Scene::with_container(waiting).ready(), "False Provisioning: ErrImagePull: not found");
    let unscheduled =
        json!({"conditions": [{"type": "PodScheduled", "status": "False", "message": "no room"}]});
    assert_eq!(
        Scene::with_pod(unscheduled).ready(),
        "False Provisioning: The pod cannot be scheduled: no room"
    );
}

#[test]
fn a_pod_of_the_earlier_revision_is_not_taken_for_the_new_one() {
    let mut scene = Scene::serving();
    scene.pipeline.spec.inner.runtime.workers = Some(3);
    scene.children.set = Some(set_of(&scene.pipeline).into());
    assert_eq!(scene.actions(), [Action::Stop]);
    assert_eq!(scene.ready(), "False Stopping: The earlier version is stopping.");
}

#[test]
fn the_children_of_a_deleted_namesake_are_waited_out() {
    let mut scene = Scene::serving();
    scene.pipeline.metadata.uid = Some("another".into());
    assert_eq!(scene.actions(), []);
    assert_eq!(scene.outcome().1["status"]["phase"], "Stopping");
}

#[test]
fn a_lost_or_orphaned_child_is_repaired_without_a_restart() {
    let faults: [fn(&mut Children); 3] = [
        |children| children.service = None,
        |children| children.config = None,
        |children| Arc::make_mut(children.set.as_mut().unwrap()).metadata.owner_references = None,
    ];
    for fault in faults {
        let mut scene = Scene::serving();
        fault(&mut scene.children);
        assert_eq!(scene.actions(), [Action::Repair]);
    }
}

#[test]
fn an_edit_of_storage_touches_the_volume_alone() {
    let mut scene = Scene::serving();
    scene.pipeline.spec.inner.storage.size = Some("20Gi".into());
    assert_eq!(scene.actions(), [Action::ApplyStorage]);
}

#[test]
fn a_refusal_by_kubernetes_goes_into_the_status_and_a_conflict_does_not() {
    let refusal = |code: u16| {
        let status = serde_json::from_value(json!({"code": code, "message": "exceeded quota"})).unwrap();
        Error::Kubernetes(kube::Error::Api(status)).refusal().map(|error| error.to_string())
    };
    assert_eq!(refusal(403).unwrap(), "ProvisioningError: Kubernetes refused a change: exceeded quota");
    assert_eq!(refusal(409), None);
}
