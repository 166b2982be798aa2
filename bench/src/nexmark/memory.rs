//! Whether memory stays flat while LATENESS lets old state go.

use std::fmt;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use super::events::{self, Cut};
use super::ours::View;
use super::{program, query_name};
use crate::markdown::{Table, grouped, mebibytes, rounded};
use crate::process;

const STEP_EVENTS: usize = 40_000;

#[derive(Clone, clap::Args, Serialize, Deserialize)]
pub(crate) struct Options {
    #[arg(long, value_delimiter = ',', default_value = "q5,q7,q8", value_parser = query_name)]
    #[serde(skip)]
    queries: Vec<String>,
    /// Memory is read after a tenth of them, and at the end
    #[arg(long, default_value = "100000000", value_parser = clap::value_parser!(u32).range(400_000..))]
    events: u32,
    #[arg(long, default_value = "2", value_parser = clap::value_parser!(u16).range(1..=256))]
    workers: u16,
    /// Declare the tables append-only
    #[arg(long)]
    append_only: bool,
    /// Fail once a query takes this many MiB
    #[arg(long, default_value = "4096")]
    limit: u32,
}

#[derive(Serialize)]
pub(crate) struct Figures {
    #[serde(flatten)]
    options: Options,
    queries: Vec<Growth>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Growth {
    query: String,
    early: Reading,
    late: Reading,
    ratio: f64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Reading {
    events: usize,
    peak_bytes: u64,
    rows: i64,
}

/// Nothing is timed, so the queries run at once, each in a process.
pub(crate) fn measure(options: &Options) -> anyhow::Result<Figures> {
    let growth = |query: &String| -> anyhow::Result<Growth> {
        let mut child = process::this_program("memory-run")?;
        process::answer(child.args([query, &serde_json::to_string(options)?])).with_context(|| query.clone())
    };
    let queries = std::thread::scope(|scope| {
        let threads: Vec<_> =
            options.queries.iter().map(|query| scope.spawn(move || growth(query))).collect();
        let joined = threads.into_iter().map(|thread| thread.join().ok().context("a thread panicked")?);
        joined.collect::<anyhow::Result<_>>()
    })?;
    Ok(Figures { options: options.clone(), queries })
}

pub(crate) fn run(query: &str, options: &Options) -> anyhow::Result<Growth> {
    let cut =
        Cut { events: options.events as usize, step_events: STEP_EVENTS, workers: options.workers.into() };
    let mut view = View::start(&program::sql(query, options.append_only)?, query, cut.workers, false)?;
    let (mut early, mut late) = (Reading::default(), Reading::default());
    for step in cut.steps(&view.driver.relations, |table| events::generated(table, cut.events))? {
        view.step(step?)?;
        let events = cut.events.min(late.events + STEP_EVENTS);
        late = Reading { events, peak_bytes: process::peak_bytes()?, rows: view.rows };
        ensure!(
            late.peak_bytes >> 20 < options.limit.into(),
            "it takes over {} MiB after {events} events",
            options.limit
        );
        if events <= cut.events / 10 {
            early = late;
        }
    }
    Ok(Growth {
        query: query.to_owned(),
        early,
        late,
        ratio: late.peak_bytes as f64 / early.peak_bytes as f64,
    })
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Growth { early, late, .. }) = self.queries.first() else { return Ok(()) };
        let [early, late] =
            [early, late].map(|reading| format!("MiB after {} events", grouped(reading.events as u64)));
        let mut table = Table::new(["Query", &early, &late, "Ratio", "Rows in the view"]);
        for Growth { query, early, late, ratio } in &self.queries {
            let [before, after] = [early, late].map(|reading| mebibytes(reading.peak_bytes));
            table.row([query.clone(), before, after, rounded(*ratio), grouped(late.rows.unsigned_abs())]);
        }
        write!(f, "\n{table}")
    }
}
