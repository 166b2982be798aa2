//! `tidemill run`: the whole product on one machine.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, bail};
use axum::serve::ListenerExt;
use tidemill_api::spec::Dialect;
use tidemill_api::status::Phase;
use tidemill_gateway::{LocalPipeline, LocalStore, Record};
use tidemill_server::ResultFormat;
use tidemill_storage::DataFolder;
use tokio::sync::watch;

use crate::manifests::{self, Source};
use crate::process::{listen, stop_signal};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Pipeline manifests, or .sql files
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to serve the API
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// The folder for the pipelines' files
    #[arg(long, value_name = "FOLDER", default_value = ".tidemill")]
    data_dir: PathBuf,
    /// Show a view as a table, and again whenever it changes
    #[arg(long, value_name = "VIEW", conflicts_with = "once")]
    watch: Option<String>,
    /// Run until every input ends, print the result of --query, and exit
    #[arg(long)]
    once: bool,
    /// The query that --once prints
    #[arg(long, value_name = "SQL", requires = "once")]
    query: Option<String>,
    /// How to print it: text, json, csv or arrow_ipc
    #[arg(long, default_value = "text", requires = "query")]
    format: ResultFormat,
}

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let mut sources: Vec<Source> = Vec::new();
    for path in &arguments.files {
        for source in manifests::read(path, Dialect::default())? {
            if sources.iter().any(|other| other.manifest.name == source.manifest.name) {
                bail!("{}: two pipelines are called {}", path.display(), source.manifest.name);
            }
            sources.push(source);
        }
    }
    match sources.as_slice() {
        [source] if arguments.once => {
            crate::once::run(source, arguments.query.as_deref(), arguments.format).await
        }
        _ if arguments.once => bail!("--once takes one pipeline, and {} were given", sources.len()),
        [] | [_, _, ..] if arguments.watch.is_some() => {
            bail!("--watch takes one pipeline, and {} were given", sources.len())
        }
        _ => serve(sources, arguments).await,
    }
}

async fn serve(sources: Vec<Source>, arguments: Arguments) -> anyhow::Result<ExitCode> {
    let (stop, listener) = (stop_signal()?, listen(arguments.listen).await?);
    let address = listener.local_addr()?;
    let local =
        |source: &Source| Ok(LocalPipeline { manifest: source.manifest.clone(), folder: source.folder()? });
    let pipelines = sources.iter().map(local).collect::<io::Result<_>>()?;
    let (store, drivers) =
        LocalStore::start(pipelines, DataFolder::open(&arguments.data_dir)?, std::env::current_exe()?, &stop);
    let records: Vec<_> = sources.iter().filter_map(|source| store.watch(&source.manifest.name)).collect();
    let router = tidemill_gateway::router(Arc::new(store))?;
    writeln!(io::stderr(), "Serving http://{address}/v0/pipelines")?;

    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let reports = futures::future::join_all(
        sources.iter().zip(&records).map(|(source, record)| report(source, record.clone())),
    );
    let watched =
        async { Some(crate::watch::watch(records.first()?.clone(), arguments.watch.as_ref()?).await) };
    let outcome = tokio::select! {
        () = stop.cancelled() => Ok(ExitCode::SUCCESS),
        served = axum::serve(listener, router).into_future() => served.map(|()| ExitCode::SUCCESS).context("cannot serve"),
        _ = reports, if !sources.is_empty() => Ok(ExitCode::FAILURE),
        Some(Err(error)) = watched => Err(error),
    };
    stop.cancel();
    drivers.join_all().await;
    outcome
}

/// Tells the user of each change. Returns if the pipeline can never run as its file has it.
async fn report(source: &Source, mut record: watch::Receiver<Arc<Record>>) {
    let (mut told, mut has_shown_messages) = (String::new(), false);
    loop {
        let current = Arc::clone(&record.borrow_and_update());
        if let (Some(Ok(report)), false) = (&current.compilation, has_shown_messages) {
            let _ = write!(io::stderr(), "{}", source.show(&report.messages));
            has_shown_messages = true;
        }
        let news = match (&current.status.error, current.status.phase) {
            (Some(error), _) => format!("Failed with {error}"),
            (None, Some(phase @ (Phase::Running | Phase::Paused | Phase::Stopped))) => format!("{phase:?}"),
            (None, _) => told.clone(),
        };
        if news != told {
            let _ = writeln!(io::stderr(), "{}: {news}", current.name);
            told = news;
        }
        let is_rejected = current.spec.validate().is_err()
            || matches!(&current.compilation, Some(Ok(report)) if !report.passed());
        if is_rejected {
            return;
        }
        if record.changed().await.is_err() {
            return std::future::pending().await;
        }
    }
}
