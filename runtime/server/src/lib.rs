//! One pipeline's process.
//!
//! Connectors and ingress requests put rows in one bounded queue. The step loop takes what has
//! gathered there, runs a step, and publishes a snapshot. Queries read the latest snapshot, so they
//! never wait for a step and never see half of one.

mod check;
mod error_view;
mod errors;
mod feeds;
mod http;
mod inputs;
mod pipeline;
mod query;
mod queue;
mod stats;
mod step_loop;

pub use check::{Checked, Runnable, check};
pub use http::serve;
pub use pipeline::Pipeline;
pub use query::{QueryResult, ResultFormat};
