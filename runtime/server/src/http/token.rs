//! Completion tokens. One names a record of the log, so it lasts as long as the data does.

use axum::Json;
use axum::extract::Query;
use serde::Deserialize;
use serde_json::{Value, json};
use tidemill_api::{ErrorBody, ErrorCode};

use super::{Server, invalid};
use crate::pipeline::Pipeline;

pub(super) fn of(pipeline: &Pipeline, record: u64) -> String {
    format!("{}.{record}", pipeline.lineage)
}

#[derive(Deserialize)]
pub(super) struct Parameters {
    token: String,
}

/// Ingress answers only once its rows are in the views, so every token that it has given is complete.
pub(super) async fn completion_status(
    server: Server,
    Query(Parameters { token }): Query<Parameters>,
) -> Result<Json<Value>, ErrorBody> {
    let parsed = token.split_once('.').and_then(|(lineage, record)| {
        Some((lineage.parse::<uuid::Uuid>().ok()?, record.parse::<u64>().ok()?))
    });
    match parsed {
        Some((lineage, _)) if lineage != server.pipeline.lineage => Err(ErrorBody::new(
            ErrorCode::PipelineRestarted,
            "The token is from before the pipeline's storage was cleared; send its rows again.",
        )),
        Some((_, record)) if record <= server.pipeline.published.borrow().record => {
            Ok(Json(json!({"status": "complete"})))
        }
        _ => Err(invalid("The token is not one that ingress gave.")),
    }
}
