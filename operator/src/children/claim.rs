//! The volume. We make the claim ourselves, since a StatefulSet can neither grow one nor keep one by choice.

use k8s_openapi::api::core::v1::{
    PersistentVolumeClaim, PersistentVolumeClaimSpec, VolumeResourceRequirements,
};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use kube::ResourceExt;
use tidemill_api::spec::Retention;

use super::{REVISION, owned, pod_name};
use crate::resource::Pipeline;

const DEFAULT_SIZE: &str = "10Gi";

pub(crate) fn name(pipeline: &Pipeline) -> String {
    format!("data-{}", pod_name(pipeline))
}

pub(crate) fn build(pipeline: &Pipeline) -> PersistentVolumeClaim {
    let storage = &pipeline.spec.inner.storage;
    let size = Quantity(storage.size.clone().unwrap_or_else(|| DEFAULT_SIZE.into()));
    let spec = PersistentVolumeClaimSpec {
        access_modes: Some(vec!["ReadWriteOnce".into()]),
        storage_class_name: storage.storage_class_name.clone(),
        resources: Some(VolumeResourceRequirements {
            requests: Some([("storage".into(), size)].into()),
            limits: None,
        }),
        ..Default::default()
    };
    let mut claim = PersistentVolumeClaim { metadata: owned(pipeline), spec: Some(spec), status: None };
    claim.metadata.name = Some(name(pipeline));
    claim.metadata.owner_references.take_if(|_| storage.retention == Retention::Retain);
    claim.annotations_mut().insert(REVISION.into(), pipeline.spec.inner.storage_fingerprint().0);
    claim
}
