//! The ConfigMap that gives a pod its program, and the state to start in.

use k8s_openapi::api::core::v1::ConfigMap;
use tidemill_api::Deployment;
use tidemill_api::runtime::RunState;

use super::owned;
use crate::resource::Pipeline;

/// A pod mounts the key of its own revision, so it waits for a kubelet's stale copy to be
/// refreshed, and never runs another revision's program.
pub(super) fn deployment_key(pipeline: &Pipeline) -> String {
    format!("deployment-{}.json", pipeline.spec.inner.revision())
}

pub(crate) fn build(pipeline: &Pipeline, state: RunState) -> ConfigMap {
    let deployment = serde_json::json!(pipeline.spec.inner.deployment()).to_string();
    let data = [(deployment_key(pipeline), deployment), (Deployment::STATE_FILE.into(), state.to_string())];
    ConfigMap { metadata: owned(pipeline), data: Some(data.into()), ..ConfigMap::default() }
}
