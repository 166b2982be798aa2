//! `tidemill operator`.

use std::net::SocketAddr;
use std::process::ExitCode;

use anyhow::Context;
use axum::routing::get;
use axum::{Json, Router};
use tidemill_api::server::with_error_bodies;
use tidemill_operator::{Options, RuntimeImage};

use crate::process::{listen, stop_signal};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The image of pipelines that name none
    #[arg(long)]
    image: String,
    /// Its pull policy
    #[arg(long, value_name = "POLICY")]
    image_pull_policy: Option<String>,
    /// Watch only this namespace
    #[arg(long)]
    namespace: Option<String>,
    /// Where to serve /healthz
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
}

pub(crate) async fn operate(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let health =
        Router::new().route("/healthz", get(async || Json(serde_json::json!({"status": "healthy"}))));
    tokio::spawn(axum::serve(listen(arguments.listen).await?, with_error_bodies(health)).into_future());
    let image = RuntimeImage { name: arguments.image, pull_policy: arguments.image_pull_policy };
    let options = Options { namespace: arguments.namespace, image, program: std::env::current_exe()? };
    tidemill_operator::run(options, stop_signal()?).await.context("cannot reach Kubernetes")?;
    Ok(ExitCode::SUCCESS)
}
