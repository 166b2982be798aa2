//! The Kubernetes operator: it follows the lifecycle of `tidemill_api` with a pod for each Pipeline.

mod cache;
mod children;
mod controller;
mod observe;
mod reconcile;
mod resource;

pub use children::RuntimeImage;
pub use controller::{Options, run};
pub use resource::crd;
