//! The Service by which other pods reach a pipeline.

use k8s_openapi::api::core::v1::{Service, ServicePort, ServiceSpec};
use kube::ResourceExt;

use super::{HTTP_PORT, name, owned, selector};
use crate::resource::Pipeline;

pub(crate) fn endpoint(pipeline: &Pipeline) -> String {
    format!("{}.{}.svc:{HTTP_PORT}", name(pipeline), pipeline.namespace().unwrap_or_default())
}

pub(crate) fn build(pipeline: &Pipeline) -> Service {
    let http = ServicePort { name: Some("http".into()), port: HTTP_PORT, ..ServicePort::default() };
    let spec =
        ServiceSpec { selector: Some(selector(pipeline)), ports: Some(vec![http]), ..ServiceSpec::default() };
    Service { metadata: owned(pipeline), spec: Some(spec), status: None }
}
