//! Runs the reconciler over all Pipelines.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use kube::Client;
use kube::runtime::controller::{self, Action};
use kube::runtime::{Controller, watcher};
use tidemill_gateway::Checker;
use tokio_util::sync::CancellationToken;

use crate::cache::{Cache, api};
use crate::children::RuntimeImage;
use crate::reconcile::{Context, Error, reconcile};
use crate::resource::Pipeline;

const CONCURRENT_RECONCILES: u16 = 16;

pub struct Options {
    /// `None` watches all namespaces.
    pub namespace: Option<String>,
    pub image: RuntimeImage,
    /// The `tidemill` binary, which compiles.
    pub program: PathBuf,
}

/// Returns once `stop` is cancelled and the reconciles under way have ended.
pub async fn run(options: Options, stop: CancellationToken) -> kube::Result<()> {
    let (client, namespace) = (Client::try_default().await?, options.namespace.as_deref());
    let controller = Controller::new(api::<Pipeline>(&client, namespace), watcher::Config::default())
        .with_config(controller::Config::default().concurrency(CONCURRENT_RECONCILES))
        .graceful_shutdown_on(stop.cancelled_owned());
    let (cache, controller) = Cache::watch(controller, &client, namespace);
    let (pipelines, checker) = (controller.store(), Checker::new(options.program));
    let context =
        Context { client, cache, pipelines, checker, image: options.image, reports: Default::default() };
    let log = async |outcome| match outcome {
        Err(controller::Error::QueueError(error)) => {
            tracing::warn!("a watch failed, and will start again: {error}")
        }
        Err(controller::Error::ReconcilerFailed(error, pipeline)) if !is_stale(&error) => {
            tracing::warn!("{pipeline} will be tried again: {error}");
        }
        _ => {}
    };
    controller.run(reconcile, retry, Arc::new(context)).for_each(log).await;
    Ok(())
}

/// The cache was behind. The change that it lacked is on its way, and brings another reconcile.
fn is_stale(error: &Error) -> bool {
    matches!(error, Error::Kubernetes(kube::Error::Api(status)) if matches!(status.code, 404 | 409))
}

fn retry(_: Arc<Pipeline>, error: &Error, _: Arc<Context>) -> Action {
    Action::requeue(Duration::from_secs(if is_stale(error) { 1 } else { 5 }))
}
