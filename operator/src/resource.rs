//! The Pipeline resource, and its CRD.

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceDefinition, JSON, JSONSchemaProps, JSONSchemaPropsOrArray, JSONSchemaPropsOrBool,
};
use kube::{CustomResource, CustomResourceExt};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};
use tidemill_api::spec::PipelineSpec;
use tidemill_api::status::PipelineStatus;

#[derive(Clone, Debug, Default, Serialize, JsonSchema, CustomResource)]
#[serde(transparent)]
#[kube(
    group = "tidemill.dev",
    version = "v1alpha1",
    kind = "Pipeline",
    namespaced,
    status = "PipelineStatus",
    doc = "A SQL program whose views Tidemill keeps current as its tables change.",
    annotation("helm.sh/resource-policy", "keep"),
    printcolumn = r#"{"name": "Phase", "type": "string", "jsonPath": ".status.phase"}"#,
    printcolumn = r#"{"name": "Ready", "type": "string", "jsonPath": ".status.conditions[?(@.type=='Ready')].status"}"#,
    printcolumn = r#"{"name": "Healthy", "type": "string", "jsonPath": ".status.conditions[?(@.type=='ViewsHealthy')].status"}"#,
    printcolumn = r#"{"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}"#,
    printcolumn = r#"{"name": "Message", "type": "string", "jsonPath": ".status.conditions[?(@.type=='Ready')].message"}"#
)]
pub(crate) struct Spec {
    pub(crate) inner: PipelineSpec,
    /// Why `inner` is an empty program, and not what was stored.
    #[serde(skip)]
    pub(crate) unreadable: Option<String>,
}

/// Never fails: one Pipeline that cannot be read, as under a newer CRD, would end the watch of all.
impl<'de> Deserialize<'de> for Spec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(match serde_json::from_value(Value::deserialize(deserializer)?) {
            Ok(inner) => Self { inner, unreadable: None },
            Err(error) => {
                let mut inner = PipelineSpec::default();
                inner.program.sql = Some(String::new());
                Self { inner, unreadable: Some(error.to_string()) }
            }
        })
    }
}

pub fn crd() -> CustomResourceDefinition {
    let mut crd = Pipeline::crd();
    let schemas = crd
        .spec
        .versions
        .iter_mut()
        .filter_map(|version| version.schema.as_mut()?.open_api_v3_schema.as_mut());
    for schema in schemas {
        // Without a status, kstatus would take a Pipeline that the operator has not seen for a healthy one.
        if let Some(status) = property(schema, "status") {
            status.default = Some(JSON(json!({"observedGeneration": -1})));
        }
        // Kubernetes' manual for a pod's fields would be most of the CRD, which `kubectl apply` must fit
        // into an annotation.
        if let Some(runtime) = property(schema, "spec").and_then(|spec| property(spec, "runtime")) {
            parts(runtime).flat_map(parts).for_each(drop_descriptions);
        }
        use_signed_formats(schema);
    }
    crd
}

fn property<'a>(schema: &'a mut JSONSchemaProps, name: &str) -> Option<&'a mut JSONSchemaProps> {
    schema.properties.as_mut()?.get_mut(name)
}

/// The schemas of an object's fields, a map's values or a list's items.
fn parts(schema: &mut JSONSchemaProps) -> impl Iterator<Item = &mut JSONSchemaProps> {
    let values = match &mut schema.additional_properties {
        Some(JSONSchemaPropsOrBool::Schema(values)) => Some(values.as_mut()),
        _ => None,
    };
    let items = match &mut schema.items {
        Some(JSONSchemaPropsOrArray::Schema(items)) => Some(items.as_mut()),
        _ => None,
    };
    schema.properties.iter_mut().flat_map(|fields| fields.values_mut()).chain(values).chain(items)
}

fn drop_descriptions(schema: &mut JSONSchemaProps) {
    schema.description = None;
    parts(schema).for_each(drop_descriptions);
}

/// Kubernetes knows no unsigned format, and warns of one at each install.
fn use_signed_formats(schema: &mut JSONSchemaProps) {
    if let Some(format) = schema.format.as_mut().filter(|format| format.starts_with("uint")) {
        format.remove(0);
    }
    parts(schema).for_each(use_signed_formats);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_committed_crds_are_what_the_types_generate() {
        let generated = tidemill_api::yaml::to_yaml(&crd()).unwrap();
        for folder in ["crds", "charts/tidemill/files"] {
            let path = format!("{folder}/pipelines.tidemill.dev.yaml");
            let committed = std::fs::read_to_string(format!("{}/../{path}", env!("CARGO_MANIFEST_DIR")));
            assert!(committed.unwrap() == generated, "it has drifted; run: tidemill crd > {path}");
        }
    }

    #[test]
    fn the_crd_fits_the_annotation_of_a_client_side_apply() {
        assert!(json!(crd()).to_string().len() < 262_144);
    }

    #[test]
    fn the_schema_of_the_spec_has_no_defaults_for_argo_cd_to_see_as_drift() {
        fn has_default(schema: &mut JSONSchemaProps) -> bool {
            schema.default.is_some() || parts(schema).any(has_default)
        }
        let mut schema = crd().spec.versions.remove(0).schema.unwrap().open_api_v3_schema.unwrap();
        assert!(!has_default(property(&mut schema, "spec").unwrap()));
        assert!(has_default(&mut schema));
    }

    #[test]
    fn only_the_program_is_required() {
        let schema = &json!(crd())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"];
        assert_eq!(schema["spec"]["required"], json!(["program"]));
        let parts = ["program", "runtime", "storage"].map(|part| &schema["spec"]["properties"][part]);
        for part in parts.into_iter().chain([&schema["status"]]) {
            assert_eq!((&part["type"], part.get("required")), (&json!("object"), None));
        }
    }

    #[test]
    fn a_spec_from_a_newer_release_is_kept_with_the_reason_that_it_cannot_be_read() {
        let stored = json!({"metadata": {}, "spec": {"program": {"sql": ""}, "state": "Standby"}});
        let pipeline: Pipeline = serde_json::from_value(stored).unwrap();
        assert!(pipeline.spec.unreadable.unwrap().contains("unknown variant `Standby`"));
    }
}
