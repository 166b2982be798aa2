//! The one release of the chart that all tests share.

use std::sync::Once;

use serde_json::json;

use crate::namespace::restricted;
use crate::tool::{command, run, setting};

pub(crate) const NAMESPACE: &str = "tidemill-e2e";
pub(crate) const DEPLOYMENT: &str = "deployment/tidemill-operator";
const CHART: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../charts/tidemill");

/// The user that the operator is to the API server.
pub fn operator_account() -> String {
    format!("system:serviceaccount:{NAMESPACE}:tidemill-operator")
}

pub(crate) fn install() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let namespace = restricted(json!({"name": NAMESPACE}));
        run(command("kubectl", NAMESPACE, &["apply", "--filename=-"]), &namespace.to_string());
        let mut helm = command("helm", NAMESPACE, &["upgrade", "--install", "tidemill", CHART, "--wait"]);
        helm.args(image_values());
        run(helm, "");
    });
}

/// None for the chart's own image, so that an install without values is what gets tested.
fn image_values() -> Vec<String> {
    let image = setting("TIDEMILL_IMAGE");
    if run(command("helm", NAMESPACE, &["template", CHART]), "").contains(&format!("image: \"{image}\"")) {
        return Vec::new();
    }
    let (repository, tag) = image.rsplit_once(':').expect("TIDEMILL_IMAGE should be REPOSITORY:TAG");
    vec![format!("--set-string=image.repository={repository},image.tag={tag}")]
}
