//! The suites of `docs/conformance.md`.

#![cfg(test)]

mod corners;
mod edits;
mod generator;
mod nexmark;
mod oracle;
mod outside_data;
mod postgres;
mod script;
mod shop;
mod statements;
mod streams;
mod tpch;
mod traps;
mod trial;

/// Every view must be right on one worker, and when its rows are spread over several.
const WORKERS: [usize; 2] = [1, 3];

/// A number from the environment, for longer runs and for repeating a failure.
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} is no number")))
}
