//! `POST /egress/{relation}`: a relation's changes from now on, in Feldera's chunks.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, Query};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures::StreamExt;
use serde::Deserialize;
use tidemill_api::{ErrorBody, ErrorCode};
use tidemill_compiler::Relation;
use tidemill_connectors::format::{RowWriter, Timestamps};
use tidemill_dataflow::Batch;
use tokio::sync::OwnedSemaphorePermit;

use super::{Server, flag, invalid};
use crate::feeds::{Delivery, Subscription};
use crate::query::copies;

const HEARTBEAT: Duration = Duration::from_secs(3);

#[derive(Deserialize)]
pub(super) struct Parameters {
    format: Option<String>,
    backpressure: Option<String>,
    send_snapshot: Option<String>,
}

pub(super) async fn egress(
    server: Server,
    Path(name): Path<String>,
    Query(parameters): Query<Parameters>,
) -> Result<Response, ErrorBody> {
    let pipeline = &server.pipeline;
    let found = Relation::find(&pipeline.program.relations, &name);
    let (place, relation) = pipeline.outputs().find(|(place, _)| Some(*place) == found).ok_or_else(|| {
        let problem = if found.is_some() {
            "is a LOCAL view, which has no output"
        } else {
            "is not a table or view of this pipeline"
        };
        let error = ErrorBody::new(ErrorCode::UnknownOutputStream, format!("{name:?} {problem}."));
        error.with("endpoint_name", "api-egress").with("stream_name", &name)
    })?;
    let is_set = |name, value: &Option<String>| value.as_deref().map_or(Ok(false), |value| flag(name, value));
    if is_set("send_snapshot", &parameters.send_snapshot)? {
        return Err(ErrorBody::new(
            ErrorCode::NotImplemented,
            "send_snapshot is not supported yet; use /query.",
        ));
    }
    let as_json = match parameters.format.as_deref() {
        Some("json") => true,
        None | Some("csv") => false,
        Some(other) => return Err(invalid(format!("Unknown format {other:?}; use json or csv."))),
    };
    let reader = Reader {
        _permit: server.admit()?,
        subscription: pipeline.feeds.subscribe(
            place,
            relation,
            is_set("backpressure", &parameters.backpressure)?,
        ),
        names: relation.columns.iter().map(|column| column.name.clone()).collect(),
        as_json,
        sequence_number: 0,
        pieces: Box::new(std::iter::empty()),
    };
    let chunks = futures::stream::unfold(reader, async |mut reader| {
        Some((Ok::<_, Infallible>(reader.next_chunk().await?), reader))
    });
    let body = Body::from_stream(chunks.take_until(pipeline.stopping.clone().cancelled_owned()));
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}

struct Reader {
    _permit: OwnedSemaphorePermit,
    subscription: Subscription,
    names: Vec<String>,
    as_json: bool,
    sequence_number: u64,
    /// What is left of the current step: batches, each with the rows to send of it.
    pieces: Box<dyn Iterator<Item = (Batch, Vec<u32>)> + Send>,
}

impl Reader {
    async fn next_chunk(&mut self) -> Option<Vec<u8>> {
        let members = loop {
            if let Some((batch, rows)) = self.pieces.next() {
                break self.data(&batch, &rows);
            }
            match tokio::time::timeout(HEARTBEAT, self.subscription.deliveries.recv()).await {
                Err(_) => break Vec::new(),
                Ok(None) => return None,
                Ok(Some(Delivery::Failed(error))) => {
                    break [br#","error":"#, &serde_json::to_vec(&error).ok()?[..]].concat();
                }
                Ok(Some(Delivery::Changes { batches, missed, room })) => {
                    // The gap in the numbers is how a reader learns that it has missed changes.
                    self.sequence_number += missed;
                    self.subscription.meter.metrics.lock().queued_batches -= 1;
                    self.pieces = self.cut(batches, room);
                }
            }
        };
        self.sequence_number += 1;
        Some(
            [format!(r#"{{"sequence_number":{}"#, self.sequence_number - 1).as_bytes(), &members, b"}\r\n"]
                .concat(),
        )
    }

    fn cut(
        &self,
        batches: Vec<Batch>,
        room: OwnedSemaphorePermit,
    ) -> Box<dyn Iterator<Item = (Batch, Vec<u32>)> + Send> {
        let (as_json, mut room) = (self.as_json, Some(room));
        let pieces = batches.into_iter().flat_map(move |batch| {
            // CSV has a column for the number of copies. JSON repeats the row.
            let once_each = Batch { diffs: vec![1; batch.len()].into(), ..batch.clone() };
            copies(if as_json { &batch } else { &once_each }).map(move |rows| (batch.clone(), rows))
        });
        Box::new(pieces.chain(std::iter::from_fn(move || room.take().and(None))))
    }

    fn data(&self, batch: &Batch, rows: &[u32]) -> Vec<u8> {
        let mut writer =
            RowWriter::new(self.names.iter().map(String::as_str), &batch.columns, Timestamps::WithSpace);
        let mut text = Vec::new();
        for (index, row) in rows.iter().map(|row| *row as usize).enumerate() {
            if self.as_json {
                text.extend((index > 0).then_some(b','));
                text.extend_from_slice(if batch.diffs[row] > 0 {
                    br#"{"insert":"#
                } else {
                    br#"{"delete":"#
                });
                writer.json(row, &mut text);
                text.push(b'}');
            } else {
                writer.csv(row, &mut text);
                text.extend(format!(",{}\n", batch.diffs[row]).bytes());
            }
        }
        let mut metrics = self.subscription.meter.metrics.lock();
        metrics.transmitted_records += rows.len() as u64;
        metrics.transmitted_bytes += text.len() as u64;
        if self.as_json {
            return [br#","json_data":["#, &text[..], b"]"].concat();
        }
        format!(r#","text_data":{}"#, serde_json::Value::from(String::from_utf8_lossy(&text))).into_bytes()
    }
}
