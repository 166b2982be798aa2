//! What a pipeline's process uses while nothing comes in.

use std::fmt;
use std::num::NonZeroU64;
use std::time::{Duration, Instant};

use anyhow::Context;
use serde::Serialize;

use super::Runtime;
use super::ingest::{self, Bids};
use crate::markdown::{Table, mebibytes};

const FIFTY_VIEWS: &str = include_str!("../../fifty_views.sql");
const READS_CLOCK: &str = "
    CREATE TABLE events (seen TIMESTAMP);
    CREATE MATERIALIZED VIEW recent AS SELECT count(*) AS events FROM events WHERE seen > NOW() - INTERVAL '1' HOUR";
const LOAD_ROWS: usize = 1_000_000;
/// From the last work to the start of the measurement.
const SETTLING: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// How long to watch
    #[arg(long, default_value = "20")]
    seconds: NonZeroU64,
}

#[derive(Serialize)]
pub(crate) struct Figures {
    cases: Vec<Case>,
}

#[derive(Serialize)]
struct Case {
    name: &'static str,
    percent_of_a_core: f64,
    resident_bytes: u64,
}

impl Runtime {
    fn read_proc(&self, file: &str) -> anyhow::Result<String> {
        std::fs::read_to_string(format!("/proc/{}/{file}", self.process.id()))
            .context("this needs Linux's /proc")
    }

    /// In user and system mode, by all threads.
    fn cpu_seconds(&self) -> anyhow::Result<f64> {
        let stat = self.read_proc("stat")?;
        let ticks = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        Ok(ticks.map(str::parse::<f64>).sum::<Result<f64, _>>()?
            / rustix::param::clock_ticks_per_second() as f64)
    }

    fn resident_bytes(&self) -> anyhow::Result<u64> {
        let pages: u64 = self.read_proc("statm")?.split(' ').nth(1).unwrap_or_default().parse()?;
        Ok(pages * rustix::param::page_size() as u64)
    }
}

pub(crate) fn measure(options: &Options) -> anyhow::Result<Figures> {
    let (loaded, bids) = (Runtime::start(&ingest::program(false))?, Bids::new(LOAD_ROWS)?);
    bids.send(&loaded, true)?;
    bids.check(&loaded)?;
    let runtimes = [
        ("50 views", Runtime::start(FIFTY_VIEWS)?),
        ("A view that reads NOW()", Runtime::start(READS_CLOCK)?),
        ("After a million rows that are not kept", loaded),
    ];
    std::thread::sleep(SETTLING);
    let before: Vec<f64> =
        runtimes.iter().map(|(_, runtime)| runtime.cpu_seconds()).collect::<Result<_, _>>()?;
    let started = Instant::now();
    std::thread::sleep(Duration::from_secs(options.seconds.get()));
    let cases = runtimes.iter().zip(before).map(|((name, runtime), before)| {
        let percent_of_a_core = 100.0 * (runtime.cpu_seconds()? - before) / started.elapsed().as_secs_f64();
        let resident_bytes = runtime.resident_bytes()?;
        // A process that has ended would use nothing.
        let mut connection = runtime.connect()?;
        connection.send("GET", "/readyz", &[])?;
        connection.read_message()?;
        Ok(Case { name, percent_of_a_core, resident_bytes })
    });
    Ok(Figures { cases: cases.collect::<anyhow::Result<_>>()? })
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["Idle pipeline", "% of a core", "Resident MiB"]);
        for case in &self.cases {
            table.row([
                case.name.into(),
                format!("{:.2}", case.percent_of_a_core),
                mebibytes(case.resident_bytes),
            ]);
        }
        table.fmt(f)
    }
}
