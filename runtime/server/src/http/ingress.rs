//! `POST /ingress/{table}`. The body is decoded as it comes, and read no faster than the dataflow
//! takes it, so it may be of any length.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::{Body, BodyDataStream, Bytes};
use axum::extract::{Path, Query, State};
use futures::StreamExt;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tidemill_api::runtime::ParseError;
use tidemill_api::{ErrorBody, ErrorCode};
use tidemill_compiler::Relation;
use tidemill_connectors::format::{Format, ParallelDecoder};
use tokio::sync::oneshot;

use super::{Server, flag, invalid};
use crate::inputs::Endpoint;
use crate::pipeline::Pipeline;

/// A body up to this long goes into one step. A longer one is queued in pieces of this size.
const PIECE_BYTES: usize = 1 << 20;
/// Less than this is decoded without moving Tokio's other tasks to another thread.
const INLINE_BYTES: usize = 16 << 10;
/// When a body stalls for this long, the pieces that were read ahead are queued.
const STALL: Duration = Duration::from_millis(2);
const LISTED_ERRORS: usize = 100;
/// How long the rest of a body that is refused may take.
const DISCARD_TIME: Duration = Duration::from_secs(5);

pub(super) async fn ingress(
    State(server): State<Server>,
    Path(table): Path<String>,
    Query(parameters): Query<Vec<(String, String)>>,
    body: Body,
) -> Result<Json<Value>, ErrorBody> {
    let mut body = body.into_data_stream();
    let answer = take_in(&server, &table, parameters, &mut body).await;
    if answer.is_err() {
        // Many clients send all of a body before they read, and would get a broken pipe for an answer.
        let _ =
            tokio::time::timeout(DISCARD_TIME, async { while let Some(Ok(_)) = body.next().await {} }).await;
    }
    answer
}

async fn take_in(
    server: &Server,
    table: &str,
    parameters: Vec<(String, String)>,
    body: &mut BodyDataStream,
) -> Result<Json<Value>, ErrorBody> {
    let pipeline = server.pipeline.as_ref();
    let place = Relation::find(&pipeline.program.relations, table);
    let endpoint =
        pipeline.endpoints.iter().find(|endpoint| !endpoint.is_connector && Some(endpoint.relation) == place);
    let endpoint = endpoint.ok_or_else(|| {
        let problem = if place.is_some() {
            "is a view; rows go into tables"
        } else {
            "is not a table of this pipeline"
        };
        let error = ErrorBody::new(ErrorCode::UnknownInputStream, format!("{table:?} {problem}."));
        error.with("endpoint_name", "api-ingress").with("stream_name", table)
    })?;
    let (format, force) = settings(parameters)?;
    let decoder = ParallelDecoder::new(format.decoder(&pipeline.program.relations[endpoint.relation]));
    let request = Request {
        pipeline,
        endpoint,
        decoder,
        force,
        last_piece: None,
        accepted: 0,
        rejected: 0,
        errors: Vec::new(),
    };
    let served = async {
        // A request that waits for a resume holds no buffer, and so is not counted against others.
        request.wait_while_paused().await;
        let _permit = server.admit()?;
        request.read(body).await
    };
    let step =
        pipeline.stopping.run_until_cancelled(served).await.ok_or_else(|| pipeline.terminating())??;
    Ok(Json(json!({"token": format!("{}.{step}", pipeline.incarnation)})))
}

fn settings(parameters: Vec<(String, String)>) -> Result<(Format, bool), ErrorBody> {
    let (mut name, mut force, mut settings) = ("csv".to_owned(), false, Map::new());
    let (mut null_values, mut json_settings) = (Vec::new(), Map::new());
    for (key, value) in parameters {
        match key.as_str() {
            "format" => name = value,
            "force" => force = flag(&key, &value)?,
            "null_values" => null_values.push(value),
            "headers" => drop(settings.insert(key.clone(), flag(&key, &value)?.into())),
            "array" => drop(json_settings.insert(key.clone(), flag(&key, &value)?.into())),
            "update_format" | "json_flavor" | "lines" => drop(json_settings.insert(key, value.into())),
            _ => drop(settings.insert(key, value.into())),
        }
    }
    settings.extend((!null_values.is_empty()).then(|| ("null_values".to_owned(), null_values.into())));
    // Feldera's SDK sends JSON's settings with every format.
    settings.extend(json_settings.into_iter().filter(|_| name == "json"));
    Ok((
        Format::new(&name, &settings).map_err(|fault| invalid(format!("In the parameters: {fault}")))?,
        force,
    ))
}

struct Request<'a> {
    pipeline: &'a Pipeline,
    endpoint: &'a Arc<Endpoint>,
    decoder: ParallelDecoder,
    force: bool,
    last_piece: Option<oneshot::Receiver<u64>>,
    accepted: usize,
    rejected: u64,
    errors: Vec<ParseError>,
}

impl Request<'_> {
    fn wait_while_paused(&self) -> impl Future<Output = ()> + Send {
        let (pipeline, force) = (self.pipeline, self.force);
        async move {
            if !force {
                pipeline.until_running().await;
            }
        }
    }

    /// Returns the step after which all of the body is in the views.
    async fn read(mut self, chunks: &mut BodyDataStream) -> Result<u64, ErrorBody> {
        let mut length = 0;
        while let Some(chunk) = self.next_chunk(chunks).await? {
            if self.decoder.buffer().len() >= PIECE_BYTES {
                self.decoder.cut();
                self.decoder.buffer().reserve_exact(PIECE_BYTES + PIECE_BYTES / 2);
            }
            while self.decoder.is_full() {
                self.queue_piece(false).await?;
            }
            self.decoder.buffer().extend_from_slice(&chunk);
            length += chunk.len();
        }
        self.decoder.finish();
        while self.decoder.has_pieces() {
            self.queue_piece(length < INLINE_BYTES).await?;
        }
        let step = match self.last_piece.take() {
            Some(processed) => processed.await.map_err(|_| self.pipeline.terminating())?,
            None => 0,
        };
        let Some(first) = self.errors.first() else { return Ok(step) };
        let (rejected, accepted) = (self.rejected, self.accepted);
        let message = format!(
            "Errors parsing input data ({rejected} errors); {accepted} records were kept. The first is on {first}"
        );
        let error = ErrorBody::new(ErrorCode::ParseErrors, message).with("num_errors", rejected);
        Err(error.with("num_accepted", accepted).with("errors", &self.errors))
    }

    async fn next_chunk(&mut self, chunks: &mut BodyDataStream) -> Result<Option<Bytes>, ErrorBody> {
        let chunk = loop {
            if !self.decoder.has_pieces() {
                break chunks.next().await;
            }
            match tokio::time::timeout(STALL, chunks.next()).await {
                Ok(chunk) => break chunk,
                Err(_) => self.queue_piece(false).await?,
            }
        };
        chunk.transpose().map_err(|error| {
            invalid(format!("The body broke off after {} records were kept: {error}", self.accepted))
        })
    }

    async fn queue_piece(&mut self, is_small: bool) -> Result<(), ErrorBody> {
        let mut take = || self.decoder.take();
        let Some(decoded) = (if is_small { take() } else { tokio::task::block_in_place(take) }) else {
            return Ok(());
        };
        self.endpoint.count_rejected(&decoded);
        self.accepted += decoded.changes.batch.len();
        self.rejected += decoded.rejected;
        self.errors.extend(decoded.errors.into_iter().take(LISTED_ERRORS - self.errors.len()));
        self.wait_while_paused().await;
        let queued = self.pipeline.queue.push(self.endpoint, decoded.changes, decoded.bytes).await;
        self.last_piece = Some(queued.ok_or_else(|| self.pipeline.terminating())?);
        Ok(())
    }
}

#[derive(Deserialize)]
pub(super) struct Token {
    token: String,
}

/// Ingress answers only once its rows are in the views, so every token of this run is complete.
pub(super) async fn completion_status(
    State(server): State<Server>,
    Query(Token { token }): Query<Token>,
) -> Result<Json<Value>, ErrorBody> {
    let parsed = token
        .split_once('.')
        .and_then(|(run, step)| Some((run.parse::<uuid::Uuid>().ok()?, step.parse::<u64>().ok()?)));
    match parsed {
        Some((run, _)) if run != server.pipeline.incarnation => Err(ErrorBody::new(
            ErrorCode::PipelineRestarted,
            "The token is from an earlier run; send its rows again.",
        )),
        Some((_, step)) if step <= server.pipeline.published.borrow().steps => {
            Ok(Json(json!({"status": "complete"})))
        }
        _ => Err(invalid("The token is not one that ingress gave.")),
    }
}
