//! TPC-H: what a small change costs Tidemill's views, and DuckDB, which has to run the queries again.

mod data;
mod ours;
mod queries;

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::markdown::{Table, grouped, mebibytes, rounded};
use crate::{Seconds, install, process};

#[derive(Clone, clap::Args, Serialize)]
pub(crate) struct Options {
    /// At 1, there are 6 million line items
    #[arg(long, default_value = "1")]
    scale: f64,
    /// Such as 1,9. The default is all 22
    #[arg(long, value_delimiter = ',', value_parser = clap::value_parser!(u8).range(1..=22))]
    queries: Vec<u8>,
    /// Tidemill's workers, and DuckDB's threads
    #[arg(long, default_value = "2", value_parser = clap::value_parser!(u16).range(1..=256))]
    workers: u16,
}

/// What each side is to do.
#[derive(Serialize, Deserialize)]
pub(crate) struct Job {
    folder: PathBuf,
    schema: String,
    /// Each with its name.
    queries: Vec<(String, String)>,
    changes: usize,
    threads: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Outcome {
    load_seconds: f64,
    peak_bytes: u64,
    rounds: Vec<Round>,
}

/// One change.
#[derive(Serialize, Deserialize)]
struct Round {
    seconds: f64,
    views: Vec<Rows>,
}

/// Values as text, in any order of rows.
type Rows = Vec<Vec<Option<String>>>;

#[derive(Serialize)]
pub(crate) struct Figures {
    #[serde(flatten)]
    options: Options,
    tidemill: Side,
    duckdb: Side,
    ratio: f64,
}

#[derive(Serialize)]
struct Side {
    seconds: Seconds,
    load_seconds: f64,
    peak_bytes: u64,
}

pub(crate) fn measure(options: &Options, runs: NonZeroUsize) -> anyhow::Result<Figures> {
    ensure!((0.01..=100.0).contains(&options.scale), "--scale must be from 0.01 to 100");
    let (python, folder, mut options) =
        (install::duckdb()?, tempfile::tempdir_in(install::cache()?)?, options.clone());
    if options.queries.is_empty() {
        options.queries.extend(1..=22);
    }
    let query = |number: &u8| Ok((format!("q{number}"), queries::text(*number, options.scale)?));
    let job = Job {
        folder: folder.path().into(),
        schema: queries::SCHEMA.into(),
        queries: options.queries.iter().map(query).collect::<anyhow::Result<_>>()?,
        // The first is a warm-up.
        changes: runs.get() + 1,
        threads: options.workers.into(),
    };
    data::write(&job.folder, options.scale, job.changes)?;
    let json = serde_json::to_string(&job)?;
    let duckdb: Outcome =
        process::answer(Command::new(python).arg(install::source("duckdb/tpch.py")).arg(&json))?;
    let tidemill: Outcome = process::answer(process::this_program("tpch-run")?.arg(&json))?;
    for (change, (ours, theirs)) in tidemill.rounds.iter().zip(&duckdb.rounds).enumerate() {
        for (index, (name, _)) in job.queries.iter().enumerate() {
            compare(&ours.views[index], &theirs.views[index])
                .with_context(|| format!("{name} after change {change}"))?;
        }
    }
    let [tidemill, duckdb] = [tidemill, duckdb].map(|Outcome { load_seconds, peak_bytes, rounds }| {
        let times = rounds.iter().skip(1).map(|round| Duration::from_secs_f64(round.seconds));
        Side { seconds: Seconds::of(times.collect()), load_seconds, peak_bytes }
    });
    Ok(Figures { options, ratio: duckdb.seconds.median / tidemill.seconds.median, tidemill, duckdb })
}

impl Job {
    pub(crate) fn outcome(&self) -> anyhow::Result<Outcome> {
        ours::run(self)
    }
}

/// DuckDB divides in floating point, so numbers may differ in their last digits.
fn compare(ours: &Rows, theirs: &Rows) -> anyhow::Result<()> {
    #[derive(Debug, PartialEq, PartialOrd)]
    enum Cell<'a> {
        Number(f64),
        Text(Option<&'a str>),
    }
    fn sorted(rows: &Rows) -> Vec<Vec<Cell<'_>>> {
        fn cell(text: Option<&str>) -> Cell<'_> {
            let number = text.and_then(|text| text.parse().ok()).filter(|number: &f64| number.is_finite());
            number.map_or(Cell::Text(text), Cell::Number)
        }
        let mut rows: Vec<Vec<_>> =
            rows.iter().map(|row| row.iter().map(Option::as_deref).map(cell).collect()).collect();
        rows.sort_by(|left, right| left.partial_cmp(right).unwrap_or(std::cmp::Ordering::Equal));
        rows
    }
    let agree = |pair: (&Cell, &Cell)| match pair {
        (Cell::Number(ours), Cell::Number(theirs)) => (ours - theirs).abs() <= 1e-8 + 1e-12 * theirs.abs(),
        (ours, theirs) => ours == theirs,
    };
    ensure!(ours.len() == theirs.len(), "Tidemill has {} rows, and DuckDB {}", ours.len(), theirs.len());
    for (ours, theirs) in sorted(ours).iter().zip(&sorted(theirs)) {
        if ours.len() != theirs.len() || !ours.iter().zip(theirs).all(agree) {
            bail!("Tidemill has {ours:?} where DuckDB has {theirs:?}");
        }
    }
    Ok(())
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["Side", "One change, ms", "Times Tidemill's", "Loading, s", "Peak, MiB"]);
        for (name, side, ratio) in [("Tidemill", &self.tidemill, 1.0), ("DuckDB", &self.duckdb, self.ratio)] {
            let figures = [side.seconds.median * 1e3, ratio, side.load_seconds].map(rounded);
            table.row([name.to_owned()].into_iter().chain(figures).chain([mebibytes(side.peak_bytes)]));
        }
        let (Options { scale, queries, workers }, rows) = (&self.options, grouped(data::CHANGE_ROWS as u64));
        write!(
            f,
            "\nScale {scale}, {} views, changes of {rows} rows, {workers} threads\n\n{table}",
            queries.len()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_agree_in_any_order_and_up_to_rounding() {
        let rows =
            |rows: &[[&str; 2]]| rows.iter().map(|row| row.map(|cell| Some(cell.into())).into()).collect();
        let agrees = |theirs: &[[&str; 2]]| {
            compare(&rows(&[["a", "0.3333333333"], ["b", "2.00"]]), &rows(theirs)).is_ok()
        };
        assert!(agrees(&[["b", "2"], ["a", "0.3333333333333333"]]));
        assert!(!agrees(&[["b", "2.01"], ["a", "0.3333333333"]]));
        assert!(!agrees(&[["c", "2"], ["a", "0.3333333333"]]));
        assert!(!agrees(&[["a", "0.3333333333"]]));
    }

    #[test]
    fn all_queries_compile() {
        for number in 1..=22 {
            let sql =
                format!("{} CREATE VIEW v AS {};", queries::SCHEMA, queries::text(number, 1.0).unwrap());
            let compiled = tidemill_compiler::compile(&sql, Default::default());
            assert!(compiled.program.is_some(), "query {number}: {:?}", compiled.messages);
        }
    }
}
