//! One run of one Nexmark query on DBSP. `bench/run nexmark` starts it, and reads the JSON that it prints.

mod events;
mod queries;
mod scan;
mod sink;
mod source;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use clap::Parser;
use dbsp::Runtime;

use crate::queries::Query;
use crate::sink::Sink;
use crate::source::Source;

#[global_allocator]
static ALLOCATOR: dbsp::mimalloc::MiMalloc = dbsp::mimalloc::MiMalloc;

#[derive(Parser)]
struct Arguments {
    query: Query,
    /// Has person/0.csv, auction/0.csv and bid/0.csv
    folder: PathBuf,
    #[arg(long)]
    events: usize,
    #[arg(long)]
    step_events: NonZeroUsize,
    #[arg(long)]
    workers: NonZeroUsize,
    #[arg(long)]
    append_only: bool,
    /// Read the events a step at a time, and give the digest and the peak of memory in place of the time
    #[arg(long)]
    check: bool,
}

fn main() -> anyhow::Result<()> {
    let Arguments { query, folder, events, step_events, workers, append_only, check } = Arguments::parse();
    let sink = Arc::new(Sink::new(check));
    let (mut circuit, inputs) = Runtime::init_circuit(workers.get(), {
        let sink = Arc::clone(&sink);
        move |circuit| {
            let (source, inputs) = Source::new(circuit);
            query.build(&source, &sink, append_only);
            Ok(inputs)
        }
    })?;
    let mut steps = events::steps(&folder, query.tables(), events, step_events.get())?;
    let loaded: Vec<_> = if check { Vec::new() } else { steps.by_ref().collect::<Result<_, _>>()? };

    // `loaded` outlives the clock, so that freeing the events is not timed.
    let started = Instant::now();
    for step in loaded.iter().cloned().map(Ok).chain(steps) {
        inputs.set(&step?, workers.get());
        circuit.transaction()?;
    }
    let (seconds, rows) = (started.elapsed().as_secs_f64(), sink.rows());
    match check {
        true => {
            println!(r#"{{"rows": {rows}, "digest": {}, "peak_bytes": {}}}"#, sink.digest(), peak_bytes()?)
        }
        false => println!(r#"{{"rows": {rows}, "seconds": {seconds}}}"#),
    }
    // Taking the state apart would take seconds.
    std::process::exit(0)
}

fn peak_bytes() -> anyhow::Result<u64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("/proc gives no VmHWM")?;
    Ok(line.trim_end_matches("kB").trim().parse::<u64>()? << 10)
}
