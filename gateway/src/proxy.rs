//! Streams a request to a pipeline's process and its answer back, holding neither whole.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderMap, header};
use axum::response::Response;
use futures::StreamExt;
use tidemill_api::{ErrorBody, ErrorCode};

use crate::pipeline_object::{deployment_status, desired_status};
use crate::store::Record;

/// The slashes in `/v0/pipelines/{name}/`.
const PREFIX_SLASHES: usize = 4;
/// How long the body of a request that is refused may take.
const DISCARD_TIME: Duration = Duration::from_secs(5);

pub(crate) async fn forward(
    http: &reqwest::Client,
    record: &Record,
    request: Request,
) -> Result<Response, ErrorBody> {
    let Some(endpoint) = &record.status.endpoints else {
        return Err(refuse(request, not_deployed(record)).await);
    };
    let (parts, body) = request.into_parts();
    // Taken from the URI as it came, so that escapes in a relation's name stay as they are.
    let target = parts.uri.path_and_query().map_or("", |target| target.as_str());
    let route = target.splitn(PREFIX_SLASHES + 1, '/').last().unwrap_or_default();
    let mut outbound = http
        .request(parts.method, format!("http://{}/{route}", endpoint.http))
        .headers(end_to_end(parts.headers));
    if !body.is_end_stream() {
        outbound = outbound.body(reqwest::Body::wrap_stream(body.into_data_stream()));
    }
    let answer = outbound.send().await.map_err(|error| {
        let message = format!("The pipeline did not answer ({}); try again.", error.without_url());
        ErrorBody::explained(ErrorCode::PipelineInteractionUnreachable, message)
    })?;
    let (mut parts, body) = Response::from(answer).into_parts();
    parts.headers = end_to_end(parts.headers);
    Ok(Response::from_parts(parts, Body::new(body)))
}

/// Many clients send all of a body before they read, and would get a broken pipe in place of `error`.
pub(crate) async fn refuse(request: Request, error: ErrorBody) -> ErrorBody {
    let mut body = request.into_body().into_data_stream();
    let _ = tokio::time::timeout(DISCARD_TIME, async { while let Some(Ok(_)) = body.next().await {} }).await;
    error
}

/// Without the headers that belong to one connection.
fn end_to_end(mut headers: HeaderMap) -> HeaderMap {
    for name in [
        header::CONNECTION,
        header::EXPECT,
        header::HOST,
        header::TE,
        header::TRANSFER_ENCODING,
        header::UPGRADE,
    ] {
        headers.remove(name);
    }
    headers
}

fn not_deployed(record: &Record) -> ErrorBody {
    let (status, desired) = (deployment_status(record), desired_status(record));
    let advice = match &record.status.error {
        Some(error) => format!("it failed with {error}"),
        None if desired == "Stopped" => "set spec.state to Running".to_owned(),
        None => "try again shortly".to_owned(),
    };
    let error = ErrorBody::new(
        ErrorCode::PipelineInteractionNotDeployed,
        format!("The pipeline is not running: {advice}"),
    );
    error.with("status", status).with("desired_status", desired)
}
