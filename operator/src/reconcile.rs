//! Observes one Pipeline, asks the lifecycle what to do, and does it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{Patch, PatchParams};
use kube::runtime::controller::Action as Next;
use kube::runtime::reflector::Store;
use kube::{Api, Client, Resource, ResourceExt};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tidemill_api::lifecycle::{Action, Compilation, Observed, decide};
use tidemill_api::runtime::RunState;
use tidemill_api::status::PipelineStatus;
use tidemill_api::{CheckReport, Deployment, ErrorBody, ErrorCode, Fingerprint};
use tidemill_client::PipelineClient;
use tidemill_gateway::Checker;

use crate::cache::{Cache, Kind, api};
use crate::children::{self, MANAGED, RuntimeImage, claim, config, service, stateful_set};
use crate::resource::Pipeline;

/// A runtime that hangs holds up only its own Pipeline, and only for this long.
const RUNTIME_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Kubernetes(#[from] kube::Error),
    #[error(transparent)]
    Runtime(#[from] tidemill_client::Error),
}

pub(crate) struct Context {
    pub(crate) client: Client,
    pub(crate) cache: Cache,
    pub(crate) pipelines: Store<Pipeline>,
    pub(crate) checker: Checker,
    pub(crate) image: RuntimeImage,
    /// The verdict on each program that some Pipeline has.
    pub(crate) reports: Mutex<HashMap<Fingerprint, CheckReport>>,
}

pub(crate) async fn reconcile(pipeline: Arc<Pipeline>, context: Arc<Context>) -> Result<Next, Error> {
    if pipeline.metadata.deletion_timestamp.is_some() {
        return Ok(Next::await_change());
    }
    let (spec, children) = (&pipeline.spec.inner, context.cache.children_of(&pipeline).await);
    let runtime = children.address().map(|address| PipelineClient::new(&address)).transpose()?;
    let runtime = runtime.map(|client| client.with_timeout(RUNTIME_TIMEOUT));
    let live = match &runtime {
        Some(runtime) => runtime.status().await.ok(),
        None => None,
    };
    let observed = Observed {
        generation: pipeline.metadata.generation.unwrap_or_default(),
        status: pipeline.status.clone().unwrap_or_default(),
        compilation: context.reports.lock().get(&spec.program_fingerprint()).cloned().map(Ok),
        storage: children.storage(),
        process: children.process(&pipeline, live),
        refusal: None,
    };
    let mut pass = Pass {
        pipeline: &pipeline,
        context: &context,
        runtime,
        observed,
        resource_version: pipeline.resource_version(),
    };

    let mut decision = decide(spec, &pass.observed, Utc::now());
    if decision.actions.contains(&Action::Compile) {
        pass.publish(decision.status).await?;
        pass.carry_out(Action::Compile).await?;
        decision = decide(spec, &pass.observed, Utc::now());
    }
    for action in decision.actions {
        // A volume that cannot be changed holds nothing else up, but a pod needs one to exist.
        let lacks_volume = pass.observed.refusal.is_some() && pass.observed.storage.is_none();
        match if lacks_volume { Ok(()) } else { pass.carry_out(action).await } {
            Err(Error::Kubernetes(kube::Error::Api(refusal)))
                if matches!(refusal.code, 400 | 403 | 413 | 422 | 500) =>
            {
                let message = format!("Kubernetes refused a change: {}", refusal.message);
                pass.observed.refusal = Some(ErrorBody::explained(ErrorCode::ProvisioningError, message));
            }
            other => other?,
        }
    }
    let decision = decide(spec, &pass.observed, Utc::now());
    pass.publish(decision.status).await?;
    Ok(decision.recheck.map_or_else(Next::await_change, Next::requeue))
}

struct Pass<'a> {
    pipeline: &'a Pipeline,
    context: &'a Context,
    runtime: Option<PipelineClient>,
    observed: Observed,
    resource_version: Option<String>,
}

impl Pass<'_> {
    async fn carry_out(&mut self, action: Action) -> Result<(), Error> {
        let pipeline = self.pipeline;
        tracing::debug!("{action:?}");
        match action {
            Action::Compile => self.observed.compilation = Some(self.compile().await),
            Action::ApplyStorage => self.apply(claim::build(pipeline)).await?,
            Action::Start(state) => {
                self.apply(config::build(pipeline, state)).await?;
                self.apply(service::build(pipeline)).await?;
                self.apply(stateful_set::build(pipeline, &self.context.image, Utc::now())).await?;
            }
            Action::Repair => {
                self.apply(service::build(pipeline)).await?;
                let is_current = self
                    .observed
                    .process
                    .as_ref()
                    .is_some_and(|process| process.revision == pipeline.spec.inner.revision());
                if let Some(state) = pipeline.spec.inner.state.run_state().filter(|_| is_current) {
                    self.apply(config::build(pipeline, state)).await?;
                }
            }
            Action::Assign(state) => self.assign(state).await?,
            Action::Stop => self.merge::<StatefulSet>(json!({"spec": {"replicas": 0}})).await?,
        }
        Ok(())
    }

    async fn compile(&self) -> Compilation {
        let spec = &self.pipeline.spec.inner;
        let report =
            CheckReport { program_info: None, ..self.context.checker.check(&spec.deployment()).await? };
        let pipelines = self.context.pipelines.state();
        let mut reports = self.context.reports.lock();
        // Sweeping only when half may be stale keeps a start with many Pipelines from being quadratic.
        if reports.len() > 2 * pipelines.len() {
            let in_use: HashSet<Fingerprint> =
                pipelines.iter().map(|pipeline| pipeline.spec.inner.program_fingerprint()).collect();
            reports.retain(|program, _| in_use.contains(program));
        }
        reports.insert(spec.program_fingerprint(), report.clone());
        Ok(report)
    }

    /// The ConfigMap first, so that a pod which restarts meanwhile comes back in the new state.
    async fn assign(&self, state: RunState) -> Result<(), Error> {
        self.merge::<ConfigMap>(json!({"data": {Deployment::STATE_FILE: state}})).await?;
        if let Some(runtime) = &self.runtime {
            runtime.assign_state(state).await?;
        }
        Ok(())
    }

    fn api<K: Kind>(&self) -> Api<K> {
        api(&self.context.client, self.pipeline.metadata.namespace.as_deref())
    }

    async fn apply<K: Kind>(&self, child: K) -> kube::Result<()> {
        self.api::<K>()
            .patch(&child.name_any(), &PatchParams::apply(MANAGED.1).force(), &Patch::Apply(&child))
            .await
            .map(drop)
    }

    async fn merge<K: Kind>(&self, patch: Value) -> kube::Result<()> {
        self.api::<K>()
            .patch(&children::name(self.pipeline), &PatchParams::default(), &Patch::Merge(patch))
            .await
            .map(drop)
    }

    /// Writes nothing if nothing has changed, and fails if the Pipeline has changed since it was read.
    async fn publish(&mut self, status: PipelineStatus) -> kube::Result<()> {
        if status == self.observed.status {
            return Ok(());
        }
        let patch = json!({
            "apiVersion": Pipeline::api_version(&()),
            "kind": Pipeline::kind(&()),
            "metadata": {"resourceVersion": self.resource_version},
            "status": status,
        });
        let (name, parameters) = (self.pipeline.name_any(), PatchParams::apply(MANAGED.1).force());
        self.resource_version = self
            .api::<Pipeline>()
            .patch_status(&name, &parameters, &Patch::Apply(patch))
            .await?
            .resource_version();
        if let Some(phase) = status.phase.filter(|_| status.phase != self.observed.status.phase) {
            tracing::info!("{phase:?}");
        }
        self.observed.status = status;
        Ok(())
    }
}
