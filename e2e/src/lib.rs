//! Drives a real Kubernetes as a user does, with `kubectl` and `helm`. Every failure is a panic.
//!
//! The cluster is the one in the file `TIDEMILL_KUBECONFIG`, and it must have the image
//! `TIDEMILL_IMAGE`. Neither has a default, so no test can reach the current context by mistake.

mod namespace;
mod operator;
mod pipeline;
mod tool;

pub use namespace::Namespace;
pub use operator::operator_account;
pub use pipeline::{Connection, Pipeline};
