//! `tidemill runtime`: one pipeline's process, in a pod or under `tidemill run`.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use tidemill_api::runtime::RunState;
use tidemill_api::{Deployment, ErrorBody, ErrorCode, Message};
use tidemill_server::Pipeline;
use tidemill_storage::DataFolder;

use crate::process::{listen, stop_signal};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The folder that holds deployment.json and state
    #[arg(long, value_name = "FOLDER")]
    config_dir: PathBuf,
    /// The pipeline's own folder
    #[arg(long, value_name = "FOLDER")]
    data_dir: PathBuf,
    /// Where to serve; the address is printed once it does
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// Where to leave the error body if the pipeline fails
    #[arg(long, value_name = "FILE")]
    failure_file: Option<PathBuf>,
    /// Stop when standard input closes
    #[arg(long)]
    end_with_stdin: bool,
}

pub(crate) async fn serve(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let Err(error) = serve_until_stopped(&arguments).await else { return Ok(ExitCode::SUCCESS) };
    let body =
        error.downcast().unwrap_or_else(|other| ErrorBody::new(ErrorCode::SystemError, format!("{other:#}")));
    if let Some(path) = &arguments.failure_file {
        std::fs::write(path, serde_json::to_vec(&body)?)?;
    }
    Err(body.into())
}

async fn serve_until_stopped(arguments: &Arguments) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let _folder = DataFolder::open(&arguments.data_dir)
        .map_err(|error| ErrorBody::new(ErrorCode::StorageError, error.to_string()))?;
    let read = |name: &str| {
        let path = arguments.config_dir.join(name);
        std::fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
    };
    let deployment: Deployment = serde_json::from_str(&read(Deployment::FILE)?)?;
    let state: RunState = serde_json::from_value(read(Deployment::STATE_FILE)?.trim().into())?;
    let checked = tidemill_server::check(&deployment);
    let runnable = checked
        .runnable
        .ok_or_else(|| ErrorBody::new(ErrorCode::SqlError, Message::summarize(&checked.report.messages)))?;

    let pipeline = Pipeline::start(runnable, state, Path::new(""))?;
    let listener = listen(arguments.listen).await?;
    writeln!(io::stdout(), "{}", listener.local_addr()?)?;
    let server = tokio::spawn(tidemill_server::serve(pipeline.clone(), listener));
    let (mut stdin, mut nowhere) = (tokio::io::stdin(), tokio::io::sink());
    tokio::select! {
        () = stop.cancelled() => {}
        _ = tokio::io::copy(&mut stdin, &mut nowhere), if arguments.end_with_stdin => {}
        _ = pipeline.stopped() => {}
    }
    pipeline.stop();
    server.await??;
    Ok(pipeline.stopped().await?)
}
