//! `spec` of the Pipeline resource. Doc comments here become the CRD's descriptions.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use k8s_openapi::api::core::v1::{
    Affinity, EnvVar, LocalObjectReference, ResourceRequirements, Toleration, Volume, VolumeMount,
};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::runtime::RunState;
use crate::{ErrorBody, ErrorCode};

pub const API_VERSION: &str = "tidemill.dev/v1alpha1";
pub const KIND: &str = "Pipeline";
pub const MAX_WORKERS: u32 = 256;
const CHECKPOINT_INTERVALS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_hours(365 * 24);

/// A SQL program whose views are kept current as its tables change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PipelineSpec {
    /// Running (the default), Paused (takes no input, answers queries) or Stopped (no pod).
    #[serde(default, skip_serializing_if = "is_default")]
    pub state: DesiredState,
    /// Free text for people.
    #[serde(default, skip_serializing_if = "is_default")]
    pub description: String,
    /// The tables and views.
    pub program: Program,
    /// Where tables get their rows. The same objects as in the SQL property 'connectors'.
    #[serde(default, skip_serializing_if = "is_default")]
    pub connectors: Vec<Connector>,
    /// The process that runs the program, and its pod.
    #[serde(default, skip_serializing_if = "is_default")]
    pub runtime: Runtime,
    /// The pipeline's volume.
    #[serde(default, skip_serializing_if = "is_default")]
    pub storage: Storage,
    /// When an edit reaches a running pipeline: at once by Restart (the default), or WhenStopped.
    #[serde(default, skip_serializing_if = "is_default")]
    pub update_policy: UpdatePolicy,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum DesiredState {
    #[default]
    Running,
    Paused,
    Stopped,
}

impl DesiredState {
    /// `None` when no process is wanted.
    pub fn run_state(self) -> Option<RunState> {
        match self {
            Self::Running => Some(RunState::Running),
            Self::Paused => Some(RunState::Paused),
            Self::Stopped => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum UpdatePolicy {
    #[default]
    Restart,
    WhenStopped,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Program {
    /// Whose results to give where they differ: postgres (the default) or feldera.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dialect: Dialect,
    /// CREATE TABLE and CREATE VIEW statements, separated by semicolons.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sql: Option<String>,
    /// A ConfigMap key that holds the SQL. Not supported yet, and refused.
    #[serde(default, skip_serializing_if = "is_default")]
    pub config_map_ref: Option<ConfigMapRef>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    #[default]
    Postgres,
    Feldera,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ConfigMapRef {
    /// The ConfigMap, in the Pipeline's namespace.
    pub name: String,
    /// The key in its data.
    pub key: String,
}

/// A transport and a format, attached to a table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Connector {
    /// Unique among the relation's connectors. The default is unnamed-INDEX.
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// The table that it feeds. Left out in the SQL property.
    #[serde(default, skip_serializing_if = "is_default")]
    pub relation: Option<String>,
    /// Where the data comes from, such as file_input or datagen.
    pub transport: Plugin,
    /// How its bytes are read: csv or json.
    #[serde(default, skip_serializing_if = "is_default")]
    pub format: Option<Plugin>,
    /// Kept so that the compiler can name a misspelt key, which the API server would drop.
    #[serde(flatten)]
    pub other_keys: Map<String, Value>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Plugin {
    /// Which one.
    pub name: String,
    /// Its settings.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schemars(schema_with = "free_form_object")]
    pub config: Map<String, Value>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Runtime {
    /// Worker threads in a pod. The default is the number of CPUs that it may use.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schemars(range(max = 65535))]
    pub workers: Option<u32>,
    /// Pods. Only 1 is supported so far.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schemars(range(max = 65535))]
    pub hosts: Option<u32>,
    /// The runtime's image. The default is the operator's own.
    #[serde(default, skip_serializing_if = "is_default")]
    pub image: Option<String>,
    /// As in a container.
    #[serde(default, skip_serializing_if = "is_default")]
    pub image_pull_policy: Option<String>,
    /// As in a pod spec.
    #[serde(default, skip_serializing_if = "is_default")]
    pub image_pull_secrets: Option<Vec<LocalObjectReference>>,
    /// As in a container.
    #[serde(default, skip_serializing_if = "is_default")]
    pub resources: Option<ResourceRequirements>,
    /// As in a container.
    #[serde(default, skip_serializing_if = "is_default")]
    pub env: Option<Vec<EnvVar>>,
    /// As in a pod spec, beside the pipeline's own volume.
    #[serde(default, skip_serializing_if = "is_default")]
    pub volumes: Option<Vec<Volume>>,
    /// As in a container.
    #[serde(default, skip_serializing_if = "is_default")]
    pub volume_mounts: Option<Vec<VolumeMount>>,
    /// As in a pod spec.
    #[serde(default, skip_serializing_if = "is_default")]
    pub node_selector: Option<BTreeMap<String, String>>,
    /// As in a pod spec.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tolerations: Option<Vec<Toleration>>,
    /// As in a pod spec.
    #[serde(default, skip_serializing_if = "is_default")]
    pub affinity: Option<Affinity>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Storage {
    /// The volume's size, such as 10Gi (the default).
    #[serde(default, skip_serializing_if = "is_default")]
    pub size: Option<String>,
    /// The volume's storage class. The default is the cluster's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub storage_class_name: Option<String>,
    /// What becomes of the volume once the Pipeline is deleted: Retain (the default) or Delete.
    #[serde(default, skip_serializing_if = "is_default")]
    pub retention: Retention,
    /// The time between checkpoints, such as 60s (the default).
    #[serde(default, skip_serializing_if = "is_default")]
    pub checkpoint_interval: Option<String>,
    /// The tables and views that an edit may empty, drop, or start without their history.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_data_loss: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Retention {
    #[default]
    Retain,
    Delete,
}

impl PipelineSpec {
    pub fn sql(&self) -> &str {
        self.program.sql.as_deref().unwrap_or_default()
    }

    /// Checks what can be checked without the compiler.
    pub fn validate(&self) -> Result<(), ErrorBody> {
        let invalid = |message: String| Err(ErrorBody::explained(ErrorCode::InvalidRuntimeConfig, message));
        if self.program.config_map_ref.is_some() {
            return invalid("spec.program.configMapRef is not supported yet; use spec.program.sql".into());
        }
        if self.program.sql.is_none() {
            return invalid("spec.program.sql is missing".into());
        }
        if let Some(workers) = self.runtime.workers.filter(|workers| !(1..=MAX_WORKERS).contains(workers)) {
            return invalid(format!("spec.runtime.workers is {workers}; it must be from 1 to {MAX_WORKERS}"));
        }
        if let Some(hosts) = self.runtime.hosts.filter(|hosts| *hosts != 1) {
            return invalid(format!("spec.runtime.hosts is {hosts}; only 1 is supported so far"));
        }
        self.storage.interval().map(drop).or_else(invalid)
    }
}

impl Storage {
    pub(crate) fn interval(&self) -> Result<Option<Duration>, String> {
        const FIELD: &str = "spec.storage.checkpointInterval";
        let Some(text) = &self.checkpoint_interval else { return Ok(None) };
        match humantime::parse_duration(text) {
            Ok(interval) if CHECKPOINT_INTERVALS.contains(&interval) => Ok(Some(interval)),
            Ok(_) => Err(format!("{FIELD} is {text}; it must be from 1ms to 365 days")),
            Err(error) => Err(format!("{FIELD} is not a duration such as 60s: {error}")),
        }
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

pub(crate) fn free_form_object(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true})
}
