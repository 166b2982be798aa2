//! A namespace for one test.

use std::process::Command;

use serde_json::{Value, json};

use crate::operator;
use crate::tool::{attempt, command, run};

/// It enforces Pod Security `restricted`, and is deleted when dropped.
pub struct Namespace {
    name: String,
}

pub(crate) fn restricted(mut metadata: Value) -> Value {
    metadata["labels"] = json!({"pod-security.kubernetes.io/enforce": "restricted"});
    json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
}

impl Namespace {
    /// The first call installs the chart.
    pub fn create() -> Self {
        operator::install();
        let create = ["create", "--filename=-", "--output=jsonpath={.metadata.name}"];
        let namespace = restricted(json!({"generateName": "tidemill-test-"}));
        Self { name: run(command("kubectl", operator::NAMESPACE, &create), &namespace.to_string()) }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        command("kubectl", &self.name, arguments)
    }

    #[track_caller]
    pub fn kubectl(&self, arguments: &[&str]) -> String {
        run(self.command(arguments), "")
    }

    pub fn try_kubectl(&self, arguments: &[&str]) -> Result<String, String> {
        attempt(self.command(arguments), "")
    }

    pub fn apply(&self, object: &Value) -> Result<String, String> {
        attempt(self.command(&["apply", "--filename=-"]), &object.to_string())
    }

    #[track_caller]
    pub fn get(&self, object: &str) -> Value {
        serde_json::from_str(&self.kubectl(&["get", object, "--output=json"])).expect("kubectl prints JSON")
    }

    /// The objects of some kinds, such as `pods,services`, each as `kind/name`.
    #[track_caller]
    pub fn list(&self, kinds: &str) -> Vec<String> {
        self.kubectl(&["get", kinds, "--output=name"]).lines().map(str::to_owned).collect()
    }

    /// `kubectl wait --for=CONDITION`.
    #[track_caller]
    pub fn wait(&self, object: &str, condition: &str) {
        self.kubectl(&["wait", object, &format!("--for={condition}"), "--timeout=180s"]);
    }

    fn print_evidence(&self) {
        let commands = [
            self.command(&["get", "pipelines", "--output=jsonpath={.items[*].status}"]),
            self.command(&["get", "pods,statefulsets,services,persistentvolumeclaims"]),
            self.command(&["events"]),
            self.command(&["logs", "--selector=tidemill.dev/pipeline", "--tail=30"]),
            command("kubectl", operator::NAMESPACE, &["logs", operator::DEPLOYMENT, "--tail=30"]),
        ];
        for command in commands {
            eprintln!("{}\n", attempt(command, "").unwrap_or_else(|complaint| complaint));
        }
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.print_evidence();
        }
        if let Err(complaint) = self.try_kubectl(&["delete", "namespace", &self.name, "--wait=false"]) {
            eprintln!("the namespace {} is left behind: {complaint}", self.name);
        }
    }
}
