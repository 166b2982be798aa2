//! Where the gateway finds its pipelines.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures::future::BoxFuture;
use tidemill_api::lifecycle::Compilation;
use tidemill_api::spec::PipelineSpec;
use tidemill_api::status::PipelineStatus;

#[derive(Clone, Debug)]
pub struct Record {
    pub id: uuid::Uuid,
    pub name: String,
    pub created_at: DateTime<Utc>,
    pub spec: PipelineSpec,
    pub status: PipelineStatus,
    pub phase_since: DateTime<Utc>,
    pub compilation: Option<Compilation>,
}

pub trait PipelineStore: Send + Sync {
    /// In order of name.
    fn list(&self) -> Vec<Arc<Record>>;

    fn get(&self, name: &str) -> Option<Arc<Record>>;

    /// Resolves once the pipeline's status reflects what its process had done before the call.
    fn refresh<'a>(&'a self, name: &'a str) -> BoxFuture<'a, ()>;
}
