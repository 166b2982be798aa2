//! Manifests in and YAML out. The only module that uses `serde_yaml`, which is archived.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::spec::{API_VERSION, KIND, PipelineSpec};

#[derive(Clone, Debug, PartialEq)]
pub struct Manifest {
    pub name: String,
    pub spec: PipelineSpec,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct YamlError(String);

pub fn to_yaml(value: &impl Serialize) -> Result<String, YamlError> {
    serde_yaml::to_string(value).map_err(|error| YamlError(error.to_string()))
}

/// The Pipelines in a file of YAML documents. Documents of other API groups are passed over, so
/// that the file that goes to `kubectl apply` also runs locally.
pub fn parse_manifests(text: &str) -> Result<Vec<Manifest>, YamlError> {
    let mut manifests = Vec::new();
    for document in serde_yaml::Deserializer::from_str(text) {
        let document =
            parse_document(document).map_err(|error| YamlError(format!("invalid YAML: {error}")))?;
        if is_ours(&document) {
            manifests.push(manifest(&document).map_err(YamlError)?);
        }
    }
    if manifests.is_empty() {
        return Err(YamlError(format!("found no document with apiVersion: {API_VERSION} and kind: {KIND}")));
    }
    Ok(manifests)
}

fn parse_document(document: serde_yaml::Deserializer<'_>) -> Result<Value, serde_yaml::Error> {
    let mut value = serde_yaml::Value::deserialize(document)?;
    value.apply_merge()?;
    serde_yaml::from_value(value)
}

fn is_ours(document: &Value) -> bool {
    document["apiVersion"].as_str().is_some_and(|version| version.starts_with("tidemill."))
}

fn manifest(document: &Value) -> Result<Manifest, String> {
    if document["apiVersion"] != API_VERSION || document["kind"] != KIND {
        let (version, kind) = (&document["apiVersion"], &document["kind"]);
        return Err(format!("expected apiVersion {API_VERSION} and kind {KIND}, found {version} and {kind}"));
    }
    let name = document["metadata"]["name"].as_str().ok_or("metadata.name is missing, or is not text")?;
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.');
    if !name.starts_with(|c: char| c.is_ascii_alphanumeric())
        || name.len() > 253
        || !name.chars().all(allowed)
    {
        return Err(format!(
            "metadata.name {name:?} must start with a letter or digit, and have up to 253 of them or of - _ ."
        ));
    }
    let spec = without_nulls(document.get("spec").ok_or("spec is missing")?);
    Ok(Manifest { name: name.to_owned(), spec: parse_spec(&spec)? })
}

/// The API server drops a key without a value, so we do. Connector settings stay as they are.
fn without_nulls(value: &Value) -> Value {
    match value {
        Value::Object(fields) => fields
            .iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(key, value)| {
                (key.clone(), if key == "config" { value.clone() } else { without_nulls(value) })
            })
            .collect(),
        Value::Array(items) => items.iter().map(without_nulls).collect(),
        other => other.clone(),
    }
}

/// Unknown fields are errors here, as under `kubectl apply`. The types themselves allow them, so
/// that an operator can read objects stored under a newer CRD.
fn parse_spec(spec: &Value) -> Result<PipelineSpec, String> {
    let mut unknown = Vec::new();
    let mut note_unknown =
        |path: serde_ignored::Path<'_>| unknown.push(format!("spec.{path}").replace(".?", ""));
    let parsed = serde_path_to_error::deserialize(serde_ignored::Deserializer::new(spec, &mut note_unknown));
    if !unknown.is_empty() {
        return Err(format!("unknown field {}", unknown.join(", ")));
    }
    parsed.map_err(|error| match error.path().to_string().as_str() {
        "." => format!("spec: {}", error.inner()),
        path => format!("spec.{path}: {}", error.inner()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: &str = "apiVersion: tidemill.dev/v1alpha1\nkind: Pipeline\nmetadata: {name: p}\n";

    fn error_of(spec: &str) -> String {
        parse_manifests(&format!("{HEAD}spec: {spec}")).unwrap_err().to_string()
    }

    #[test]
    fn other_kinds_and_empty_keys_are_passed_over() {
        let text = format!(
            "apiVersion: v1\nkind: Namespace\n---\n{HEAD}spec:\n  runtime:\n  program: {{sql: x}}\n---\n"
        );
        let manifests = parse_manifests(&text).unwrap();
        assert_eq!((manifests.len(), manifests[0].spec.sql()), (1, "x"));
    }

    #[test]
    fn a_fault_is_named_by_its_path() {
        assert_eq!(
            error_of("{program: {sql: x}, runtime: {worker: 2}}"),
            "unknown field spec.runtime.worker"
        );
        assert!(error_of("{program: {sql: x}, state: On}").starts_with("spec.state: unknown variant `On`"));
        assert_eq!(error_of("{}"), "spec: missing field `program`");
    }

    #[test]
    fn a_name_cannot_leave_the_data_folder() {
        let text = format!("{}spec: {{program: {{sql: x}}}}", HEAD.replace("name: p", "name: ../p"));
        assert!(parse_manifests(&text).unwrap_err().to_string().starts_with("metadata.name"));
    }
}
