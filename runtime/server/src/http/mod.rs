//! The routes of a pipeline's process.

mod egress;
mod ingress;
mod reads;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::routing::{any, get, post, put};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use serde_json::json;
use tidemill_api::runtime::RunState;
use tidemill_api::server::with_error_bodies;
use tidemill_api::{ErrorBody, ErrorCode};
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::pipeline::Pipeline;

/// Each ingress, egress and read holds buffers, so their number is bounded too.
const MAX_REQUESTS: usize = 256;
/// Further queries wait for their turn.
const MAX_RUNNING_QUERIES: usize = 4;
/// How long requests have to end once the pipeline stops.
const GRACE: Duration = Duration::from_secs(2);

/// Feldera's routes, and those of our design, that are still to come.
const PLANNED_ROUTES: &[&str] = &[
    "/api/v1/request",
    "/checkpoint",
    "/checkpoint_status",
    "/commit_transaction",
    "/logs",
    "/metrics",
    "/start_transaction",
    "/time_series",
    "/transaction",
    "/transactions",
];

#[derive(Clone)]
struct Server {
    pipeline: Arc<Pipeline>,
    requests: Arc<Semaphore>,
    running_queries: Arc<Semaphore>,
}

impl Server {
    fn admit(&self) -> Result<OwnedSemaphorePermit, ErrorBody> {
        Arc::clone(&self.requests).try_acquire_owned().map_err(|_| {
            let message = format!("{MAX_REQUESTS} requests are under way; try again when one has ended.");
            ErrorBody::new(ErrorCode::ApiConnectionLimit, message).with("limit", MAX_REQUESTS)
        })
    }
}

/// Serves until the pipeline stops.
pub async fn serve(pipeline: Arc<Pipeline>, listener: TcpListener) -> std::io::Result<()> {
    let stopping = pipeline.stopping.clone();
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let served =
        axum::serve(listener, router(pipeline)).with_graceful_shutdown(stopping.clone().cancelled_owned());
    let overdue = async {
        stopping.cancelled().await;
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        served = served.into_future() => served,
        () = overdue => Ok(()),
    }
}

fn router(pipeline: Arc<Pipeline>) -> Router {
    let set_state = |state| {
        post(async move |State(server): State<Server>| {
            server.pipeline.set_state(state);
            (StatusCode::ACCEPTED, Json(state))
        })
    };
    let planned = async |uri: Uri| {
        ErrorBody::new(ErrorCode::NotImplemented, format!("{} is not supported yet.", uri.path()))
    };
    let routes = Router::new()
        .route("/ingress/{table}", post(ingress::ingress))
        .route("/completion_status", get(ingress::completion_status))
        .route("/egress/{relation}", post(egress::egress))
        .route("/query", get(reads::query))
        .route("/errors", get(reads::errors))
        .route("/stats", get(async |State(server): State<Server>| Json(server.pipeline.stats())))
        .route("/status", get(async |State(server): State<Server>| Json(server.pipeline.status())))
        .route("/pause", set_state(RunState::Paused))
        .route("/resume", set_state(RunState::Running))
        .route("/assigned_state", put(assign_state))
        .route("/healthz", get(async || Json(json!({"status": "healthy"}))))
        .route("/readyz", get(ready));
    let routes = PLANNED_ROUTES.iter().fold(routes, |routes, path| routes.route(path, any(planned)));
    let (requests, running_queries) =
        (Semaphore::new(MAX_REQUESTS).into(), Semaphore::new(MAX_RUNNING_QUERIES).into());
    with_error_bodies(routes.with_state(Server { pipeline, requests, running_queries }))
}

async fn assign_state(State(server): State<Server>, Json(state): Json<RunState>) -> Json<RunState> {
    server.pipeline.assign_state(state);
    Json(state)
}

/// A paused pipeline is ready, and so is one with errors in its views: both answer requests.
async fn ready(State(server): State<Server>) -> Result<Json<serde_json::Value>, ErrorBody> {
    if server.pipeline.stopping.is_cancelled() {
        Err(server.pipeline.terminating())
    } else {
        Ok(Json(json!({"status": "ready"})))
    }
}

fn invalid(message: impl Into<String>) -> ErrorBody {
    ErrorBody::explained(ErrorCode::InvalidParam, message)
}

/// Python's clients write `True`.
fn flag(name: &str, value: &str) -> Result<bool, ErrorBody> {
    value
        .to_lowercase()
        .parse()
        .map_err(|_| invalid(format!("The parameter {name} is true or false, not {value:?}.")))
}
