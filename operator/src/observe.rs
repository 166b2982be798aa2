//! Reads a Pipeline's children as the process that the lifecycle reasons about.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{
    ConfigMap, ContainerStateTerminated, PersistentVolumeClaim, Pod, PodStatus, Service,
};
use kube::{Resource, ResourceExt};
use tidemill_api::lifecycle::{Process, ProcessState};
use tidemill_api::runtime::RuntimeStatus;
use tidemill_api::{ErrorBody, ErrorCode, Fingerprint};

use crate::children::stateful_set::STARTED_AT;
use crate::children::{HTTP_PORT, REVISION, service};
use crate::resource::Pipeline;

#[derive(Default)]
pub(crate) struct Children {
    pub(crate) set: Option<Arc<StatefulSet>>,
    pub(crate) pod: Option<Arc<Pod>>,
    pub(crate) service: Option<Arc<Service>>,
    pub(crate) config: Option<Arc<ConfigMap>>,
    pub(crate) claim: Option<Arc<PersistentVolumeClaim>>,
}

fn revision(object: &impl Resource) -> Fingerprint {
    Fingerprint(object.annotations().get(REVISION).cloned().unwrap_or_default())
}

/// Whether it is being deleted, or soon will be as the child of an earlier Pipeline of this name.
fn is_leaving(object: &impl Resource, pipeline: &Pipeline) -> bool {
    let is_another_pipeline = |owner: &k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference| {
        owner.kind == Pipeline::kind(&()) && Some(&owner.uid) != pipeline.metadata.uid.as_ref()
    };
    object.meta().deletion_timestamp.is_some() || object.owner_references().iter().any(is_another_pipeline)
}

impl Children {
    pub(crate) fn storage(&self) -> Option<Fingerprint> {
        self.claim.as_deref().map(revision)
    }

    /// The Service's address, once the pod is ready. Asking there, and not at the pod, means that a
    /// Ready pipeline can be reached at its endpoint.
    pub(crate) fn address(&self) -> Option<String> {
        let conditions = self.pod.as_ref()?.status.as_ref()?.conditions.as_ref()?;
        conditions.iter().find(|condition| condition.type_ == "Ready" && condition.status == "True")?;
        let ip: std::net::IpAddr = self.service.as_ref()?.spec.as_ref()?.cluster_ip.as_ref()?.parse().ok()?;
        Some(std::net::SocketAddr::new(ip, HTTP_PORT as u16).to_string())
    }

    /// `live` is what the process has answered at [`Self::address`].
    pub(crate) fn process(&self, pipeline: &Pipeline, live: Option<RuntimeStatus>) -> Option<Process> {
        let is_wanted = |set: &&StatefulSet| {
            !is_leaving(*set, pipeline) && set.spec.as_ref().and_then(|spec| spec.replicas) != Some(0)
        };
        let Some(set) = self.set.as_deref().filter(is_wanted) else {
            let lingers = self.pod.is_some()
                || self.set.as_deref().is_some_and(|set| is_leaving(set, pipeline))
                || self.claim.as_deref().is_some_and(|claim| is_leaving(claim, pipeline));
            return lingers.then(|| Process {
                revision: Fingerprint::default(),
                endpoint: None,
                intact: true,
                state: ProcessState::Stopping,
            });
        };
        let since = set.annotations().get(STARTED_AT).and_then(|time| time.parse().ok()).unwrap_or_default();
        let state = match (self.pod.as_deref(), live) {
            (Some(pod), _) if pod.metadata.deletion_timestamp.is_some() => ProcessState::Initializing,
            (Some(_), Some(live)) => ProcessState::Serving(live),
            (Some(pod), None) => pod_state(pod, since),
            // A pod that was deleted is replaced at once, and has its own time to start.
            (None, _) if set.status.as_ref().is_some_and(|status| status.replicas > 0) => {
                ProcessState::Initializing
            }
            (None, _) => ProcessState::Pending {
                since,
                obstacle: Some("The StatefulSet has not made its pod yet.".into()),
            },
        };
        // An earlier revision's ConfigMap cannot be made again, since its spec has gone.
        let has_config = self.config.is_some() || revision(set) != pipeline.spec.inner.revision();
        let (intact, endpoint) = (self.service.is_some() && has_config, Some(service::endpoint(pipeline)));
        Some(Process { revision: revision(set), endpoint, intact, state })
    }
}

fn pod_state(pod: &Pod, asked_at: DateTime<Utc>) -> ProcessState {
    let status = pod.status.clone().unwrap_or_default();
    let container = status.container_statuses.iter().flatten().next().cloned().unwrap_or_default();
    let (state, last_state) = (container.state.unwrap_or_default(), container.last_state.unwrap_or_default());
    match state.terminated.or(last_state.terminated).filter(|_| !container.ready) {
        Some(ended) => ProcessState::Crashed(failure(ended)),
        None if state.running.is_some() => ProcessState::Initializing,
        None => {
            let created =
                pod.creation_timestamp().and_then(|time| DateTime::from_timestamp_secs(time.0.as_second()));
            let waiting =
                state.waiting.and_then(|waiting| Some(format!("{}: {}", waiting.reason?, waiting.message?)));
            ProcessState::Pending {
                since: created.unwrap_or(asked_at),
                obstacle: waiting.or_else(|| unscheduled(&status)),
            }
        }
    }
}

fn unscheduled(status: &PodStatus) -> Option<String> {
    let condition =
        status.conditions.iter().flatten().find(|c| c.type_ == "PodScheduled" && c.status == "False")?;
    Some(format!("The pod cannot be scheduled: {}", condition.message.as_ref()?))
}

/// A process that fails leaves its error body as its termination message.
fn failure(ended: ContainerStateTerminated) -> ErrorBody {
    ended.message.as_deref().and_then(|message| serde_json::from_str(message).ok()).unwrap_or_else(|| {
        let message = match ended.reason.as_deref() {
            Some("OOMKilled") => {
                "The pod ran out of memory; raise spec.runtime.resources.limits.memory.".to_owned()
            }
            _ => format!("The process ended with code {}; see kubectl logs --previous.", ended.exit_code),
        };
        ErrorBody::new(ErrorCode::ProcessExited, message).with("reason", ended.reason)
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::children::{RuntimeImage, example, stateful_set};

    fn children(pipeline: &Pipeline, pod_status: Value) -> Children {
        let set = stateful_set::build(
            pipeline,
            &RuntimeImage { name: "image".into(), pull_policy: None },
            Utc::now(),
        );
        let pod = Pod { status: Some(serde_json::from_value(pod_status).unwrap()), ..Pod::default() };
        Children { set: Some(set.into()), pod: Some(pod.into()), ..Children::default() }
    }

    fn state_of(container: Value) -> ProcessState {
        let pipeline = example("p");
        children(&pipeline, json!({"containerStatuses": [container]})).process(&pipeline, None).unwrap().state
    }

    #[test]
    fn a_crash_loop_shows_the_error_that_the_process_left() {
        let error = ErrorBody::new(ErrorCode::InputTransportError, "cannot open flights.csv");
        let ended = json!({"exitCode": 1, "message": json!(error).to_string()});
        let state = state_of(
            json!({"state": {"waiting": {"reason": "CrashLoopBackOff"}}, "lastState": {"terminated": ended}}),
        );
        assert!(matches!(state, ProcessState::Crashed(shown) if shown == error));
    }

    #[test]
    fn an_image_that_cannot_be_pulled_is_the_obstacle() {
        let state =
            state_of(json!({"state": {"waiting": {"reason": "ErrImagePull", "message": "not found"}}}));
        assert!(
            matches!(state, ProcessState::Pending { obstacle: Some(text), .. } if text == "ErrImagePull: not found")
        );
    }

    #[test]
    fn the_children_of_a_deleted_namesake_are_waited_out() {
        let (earlier, mut pipeline) = (example("p"), example("p"));
        pipeline.metadata.uid = Some("another".into());
        let process = children(&earlier, json!({})).process(&pipeline, None).unwrap();
        assert!(matches!(process.state, ProcessState::Stopping));
    }
}
