//! `GET /query` and `GET /errors`. Each reads a snapshot on a blocking thread, and writes no faster
//! than its client reads.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Query;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::Deserialize;
use tidemill_api::{ErrorBody, ErrorCode};
use tidemill_dataflow::{EngineError, Interrupt};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::task::spawn_blocking;

use super::Server;
use crate::query::ResultFormat;

const CHUNK_BYTES: usize = 64 << 10;
const QUEUED_CHUNKS: usize = 2;

#[derive(Deserialize)]
pub(super) struct Parameters {
    sql: String,
    format: Option<String>,
}

/// A client that hangs up drops the handler's future, and this with it.
struct CancelOnDrop(Interrupt);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.raise(EngineError::Cancelled);
    }
}

pub(super) async fn query(
    server: Server,
    Query(Parameters { sql, format }): Query<Parameters>,
) -> Result<Response, ErrorBody> {
    let format: ResultFormat = format.as_deref().unwrap_or("text").parse()?;
    let (permit, cancel) = (server.admit()?, CancelOnDrop(Interrupt::default()));
    let turn = Arc::clone(&server.running_queries).acquire_owned().await;
    let interrupt = cancel.0.clone();
    let result = spawn_blocking(move || {
        let _turn = turn;
        server.pipeline.query_unless(&sql, interrupt)
    });
    let result = result.await.map_err(|error| {
        ErrorBody::explained(ErrorCode::SystemError, format!("The query failed: {error}"))
    })??;
    let content_type = match format {
        ResultFormat::Text | ResultFormat::Csv => "text/plain; charset=utf-8",
        ResultFormat::Json => "application/json",
        ResultFormat::ArrowIpc => "application/octet-stream",
    };
    Ok(streamed(content_type, permit, move |out| result.write(format, out)))
}

pub(super) async fn errors(server: Server) -> Result<Response, ErrorBody> {
    Ok(streamed("application/json", server.admit()?, move |out| {
        let snapshot = server.pipeline.snapshot();
        Ok(serde::Serializer::collect_seq(
            &mut serde_json::Serializer::new(out),
            server.pipeline.all_errors(&snapshot),
        )?)
    }))
}

/// A body that `write` fills. If that fails, the connection breaks, so that a part is never taken for the whole.
fn streamed(
    content_type: &'static str,
    permit: OwnedSemaphorePermit,
    write: impl FnOnce(&mut BufWriter<Chunks>) -> io::Result<()> + Send + 'static,
) -> Response {
    let (sender, mut chunks) = mpsc::channel(QUEUED_CHUNKS);
    let written = spawn_blocking(move || {
        let (_permit, mut out) = (permit, BufWriter::with_capacity(CHUNK_BYTES, Chunks(sender)));
        write(&mut out).and_then(|()| out.flush())
    });
    let chunks =
        futures::stream::poll_fn(move |context| chunks.poll_recv(context).map(|chunk| chunk.map(Ok)));
    let outcome = futures::stream::once(async { written.await?.map(|()| Bytes::new()) });
    ([(header::CONTENT_TYPE, content_type)], Body::from_stream(futures::StreamExt::chain(chunks, outcome)))
        .into_response()
}

struct Chunks(mpsc::Sender<Bytes>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(Bytes::copy_from_slice(bytes)).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
