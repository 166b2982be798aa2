//! The StatefulSet and its pod, which meets Pod Security `restricted`.

use k8s_openapi::api::apps::v1::{StatefulSet, StatefulSetSpec};
use k8s_openapi::api::core::v1::{
    Capabilities, ConfigMapVolumeSource, Container, ContainerPort, HTTPGetAction, KeyToPath,
    PersistentVolumeClaimVolumeSource, PodSecurityContext, PodSpec, PodTemplateSpec, Probe, SeccompProfile,
    SecurityContext, Volume, VolumeMount,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::ResourceExt;
use tidemill_api::Deployment;
use tidemill_api::lifecycle::STOP_GRACE;

use super::{HTTP_PORT, REVISION, claim, config, marks, name, owned, selector};
use crate::resource::Pipeline;

/// The annotation that says when the pod was asked for.
pub(crate) const STARTED_AT: &str = "tidemill.dev/started-at";

const USER: i64 = 65532;
const CONFIG: (&str, &str) = ("tidemill-config", "/etc/tidemill");
const DATA: (&str, &str) = ("tidemill-data", "/var/lib/tidemill");

/// The image of a pipeline that names none.
#[derive(Clone, Debug)]
pub struct RuntimeImage {
    pub name: String,
    pub pull_policy: Option<String>,
}

pub(crate) fn build(
    pipeline: &Pipeline,
    image: &RuntimeImage,
    now: chrono::DateTime<chrono::Utc>,
) -> StatefulSet {
    let revision = (REVISION.to_owned(), pipeline.spec.inner.revision().0);
    let mut pod_marks = marks(pipeline);
    pod_marks.annotations.get_or_insert_default().extend([revision.clone()]);
    let spec = StatefulSetSpec {
        replicas: Some(1),
        service_name: Some(name(pipeline)),
        selector: LabelSelector { match_labels: Some(selector(pipeline)), match_expressions: None },
        // Under OrderedReady, a pod that never gets ready cannot be scaled away.
        pod_management_policy: Some("Parallel".into()),
        template: PodTemplateSpec { metadata: Some(pod_marks), spec: Some(pod(pipeline, image)) },
        ..StatefulSetSpec::default()
    };
    let mut set = StatefulSet { metadata: owned(pipeline), spec: Some(spec), status: None };
    set.annotations_mut().extend([revision, (STARTED_AT.into(), now.to_rfc3339())]);
    set
}

fn pod(pipeline: &Pipeline, image: &RuntimeImage) -> PodSpec {
    let runtime = pipeline.spec.inner.runtime.clone();
    let file = |key: String, path: &str| KeyToPath { key, path: path.into(), mode: None };
    let files = vec![
        file(config::deployment_key(pipeline), Deployment::FILE),
        file(Deployment::STATE_FILE.into(), Deployment::STATE_FILE),
    ];
    let config = ConfigMapVolumeSource { name: name(pipeline), items: Some(files), ..Default::default() };
    let claim = PersistentVolumeClaimVolumeSource { claim_name: claim::name(pipeline), read_only: None };
    let volumes = vec![
        Volume { name: CONFIG.0.into(), config_map: Some(config), ..Volume::default() },
        Volume { name: DATA.0.into(), persistent_volume_claim: Some(claim), ..Volume::default() },
    ];
    PodSpec {
        containers: vec![container(pipeline, image)],
        volumes: Some([volumes, runtime.volumes.unwrap_or_default()].concat()),
        security_context: Some(PodSecurityContext {
            run_as_non_root: Some(true),
            run_as_user: Some(USER),
            run_as_group: Some(USER),
            fs_group: Some(USER),
            fs_group_change_policy: Some("OnRootMismatch".into()),
            seccomp_profile: Some(SeccompProfile { type_: "RuntimeDefault".into(), localhost_profile: None }),
            ..PodSecurityContext::default()
        }),
        termination_grace_period_seconds: Some(STOP_GRACE.as_secs().cast_signed()),
        automount_service_account_token: Some(false),
        enable_service_links: Some(false),
        image_pull_secrets: runtime.image_pull_secrets,
        node_selector: runtime.node_selector,
        tolerations: runtime.tolerations,
        affinity: runtime.affinity,
        ..PodSpec::default()
    }
}

fn container(pipeline: &Pipeline, image: &RuntimeImage) -> Container {
    let runtime = pipeline.spec.inner.runtime.clone();
    let mount = |(name, path): (&str, &str)| VolumeMount {
        name: name.into(),
        mount_path: path.into(),
        ..VolumeMount::default()
    };
    let probe = |path: &str, period, failures| Probe {
        http_get: Some(HTTPGetAction {
            path: Some(path.into()),
            port: IntOrString::Int(HTTP_PORT),
            ..Default::default()
        }),
        period_seconds: Some(period),
        timeout_seconds: Some(5),
        failure_threshold: Some(failures),
        ..Probe::default()
    };
    Container {
        name: "runtime".into(),
        image: Some(runtime.image.unwrap_or_else(|| image.name.clone())),
        image_pull_policy: runtime.image_pull_policy.or_else(|| image.pull_policy.clone()),
        args: Some(vec![
            "runtime".into(),
            format!("--listen=[::]:{HTTP_PORT}"),
            format!("--config-dir={}", CONFIG.1),
            format!("--data-dir={}", DATA.1),
            "--failure-file=/dev/termination-log".into(),
        ]),
        working_dir: Some(DATA.1.into()),
        ports: Some(vec![ContainerPort {
            name: Some("http".into()),
            container_port: HTTP_PORT,
            ..Default::default()
        }]),
        env: runtime.env,
        resources: runtime.resources,
        volume_mounts: Some(
            [vec![mount(CONFIG), mount(DATA)], runtime.volume_mounts.unwrap_or_default()].concat(),
        ),
        readiness_probe: Some(probe("/readyz", 1, 5)),
        // It is answered during recovery too, however long that takes.
        liveness_probe: Some(probe("/healthz", 10, 6)),
        security_context: Some(SecurityContext {
            allow_privilege_escalation: Some(false),
            read_only_root_filesystem: Some(true),
            capabilities: Some(Capabilities { drop: Some(vec!["ALL".into()]), add: None }),
            ..SecurityContext::default()
        }),
        ..Container::default()
    }
}
