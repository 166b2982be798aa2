//! Runs each connector on a thread of its own, and counts what every input has brought.

use std::sync::Arc;

use parking_lot::Mutex;
use tidemill_api::runtime::{EndpointConfig, InputMetrics, InputStats, ParseError};
use tidemill_connectors::format::Decoded;
use tidemill_connectors::transport::{Input, Polled};

use crate::pipeline::Pipeline;

/// How many of an endpoint's rejected records are logged, and listed in its stats.
const LISTED_ERRORS: usize = 100;

/// A connector, or all ingress requests to one table.
pub(crate) struct Endpoint {
    pub(crate) name: String,
    pub(crate) relation: usize,
    pub(crate) is_connector: bool,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    metrics: InputMetrics,
    parse_errors: Vec<ParseError>,
    fatal_error: Option<String>,
}

impl Endpoint {
    pub(crate) fn new(name: String, relation: usize, is_connector: bool) -> Self {
        Self { name, relation, is_connector, progress: Mutex::default() }
    }

    pub(crate) fn count_queued(&self, records: u64, bytes: u64) {
        let metrics = &mut self.progress.lock().metrics;
        metrics.total_records += records;
        metrics.total_bytes += bytes;
        metrics.buffered_records += records;
        metrics.buffered_bytes += bytes;
    }

    pub(crate) fn count_processed(&self, records: u64, bytes: u64) {
        let metrics = &mut self.progress.lock().metrics;
        metrics.buffered_records -= records;
        metrics.buffered_bytes -= bytes;
    }

    pub(crate) fn count_rejected(&self, decoded: &Decoded) {
        let mut progress = self.progress.lock();
        progress.metrics.num_parse_errors += decoded.rejected;
        let listed = decoded.errors.iter().take(LISTED_ERRORS - progress.parse_errors.len());
        // An ingress request has its errors in its answer.
        for error in listed.filter(|_| self.is_connector) {
            tracing::warn!("{} rejected a record: {error}", self.name);
            progress.parse_errors.push(error.clone());
        }
    }

    pub(crate) fn fatal_error(&self) -> Option<String> {
        self.progress.lock().fatal_error.clone()
    }

    pub(crate) fn stats(&self, stream: &str) -> InputStats {
        let progress = self.progress.lock();
        InputStats {
            endpoint_name: self.name.clone(),
            config: EndpointConfig { stream: stream.to_owned() },
            paused: false,
            barrier: false,
            fatal_error: progress.fatal_error.clone(),
            metrics: progress.metrics.clone(),
            parse_errors: progress.parse_errors.clone(),
        }
    }
}

/// Feeds a table until the input ends or fails, or the pipeline stops.
pub(crate) async fn run_connector(pipeline: &Pipeline, endpoint: &Arc<Endpoint>, mut input: Box<dyn Input>) {
    let ended = loop {
        pipeline.until_running().await;
        match input.poll() {
            Ok(Polled::Data(decoded)) => {
                endpoint.count_rejected(&decoded);
                if pipeline.queue.push(endpoint, decoded.changes, decoded.bytes).await.is_none() {
                    return;
                }
            }
            Ok(Polled::Idle(wait)) => tokio::time::sleep(wait).await,
            Ok(Polled::End) => break Ok(()),
            Err(error) => break Err(error),
        }
    };
    let mut progress = endpoint.progress.lock();
    progress.metrics.end_of_input = true;
    if let Err(error) = ended {
        tracing::error!("{} failed: {error}", endpoint.name);
        progress.metrics.num_transport_errors += 1;
        progress.fatal_error = Some(error);
    }
    drop(progress);
    pipeline.published.send_modify(|_| {});
}
