//! The Nexmark queries: against DBSP with events in memory, and against Flink with events in files.

mod chart;
mod events;
mod files;
pub(crate) mod memory;
mod ours;
mod peers;
mod program;
mod report;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use self::events::Cut;
use self::files::Files;
pub(crate) use self::ours::Run;
use self::peers::{DBSP_QUERIES, Peer};
use self::report::{Comparison, Figures, Measured, Pair, QueryFigures};
use crate::{Seconds, install, process};

/// A case is not timed again once its runs have taken this long, with their loading.
const ENOUGH: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct Options {
    #[arg(long, value_delimiter = ',', default_value = "tidemill,dbsp,tidemill-files,flink")]
    sides: Vec<Side>,
    /// Such as q4,q9. The default is all that the peer has
    #[arg(long, value_delimiter = ',', value_parser = query_name)]
    queries: Vec<String>,
    /// Events from memory, for tidemill and dbsp
    #[arg(long, default_value = "5000000", value_parser = clap::value_parser!(u32).range(1000..))]
    events: u32,
    /// Events from files, for tidemill-files and flink
    #[arg(long, default_value = "2000000", value_parser = clap::value_parser!(u32).range(1000..))]
    file_events: u32,
    /// Events in each step from memory
    #[arg(long, default_value = "40000")]
    step_events: NonZeroUsize,
    #[arg(long, default_value = "2", value_parser = clap::value_parser!(u16).range(1..=256))]
    workers: u16,
    /// Whether the tables are declared append-only
    #[arg(long, default_value = "both", num_args = 0..=1, default_missing_value = "yes")]
    append_only: AppendOnly,
    /// Leave out the runs that compare results and measure memory, as for a profile
    #[arg(long)]
    time_only: bool,
    /// Also draw the rates into this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Side {
    Tidemill,
    Dbsp,
    TidemillFiles,
    Flink,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum AppendOnly {
    No,
    Yes,
    Both,
}

fn all_queries() -> impl Iterator<Item = String> {
    (0..=22).map(|number| format!("q{number}"))
}

fn query_name(name: &str) -> Result<String, &'static str> {
    all_queries().find(|query| query == name).ok_or("the queries are q0 to q22")
}

/// What a side prints after a run. A run is either timed or checked.
#[derive(Serialize, Deserialize)]
pub(crate) struct Outcome {
    seconds: Option<f64>,
    /// In the view at the end.
    rows: i64,
    digest: Option<i64>,
    peak_bytes: Option<u64>,
}

pub(crate) fn measure(options: &Options, runs: NonZeroUsize) -> anyhow::Result<Figures> {
    let has = |side| options.sides.contains(&side);
    // A peer that cannot be installed should fail before anything slow.
    let flink = has(Side::Flink).then(|| Peer::flink(options.workers)).transpose()?;
    let dbsp = has(Side::Dbsp).then(Peer::dbsp).transpose()?;
    let contest = |parses, has_ours, peer| Contest { options, runs, parses, has_ours, peer }.hold();
    let from_memory = contest(false, has(Side::Tidemill), dbsp)?;
    let from_files = contest(true, has(Side::TidemillFiles), flink)?;
    let figures = Figures::new(options.workers.into(), from_memory, from_files);
    if let Some(path) = &options.chart {
        std::fs::write(path, chart::draw(&figures)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(figures)
}

/// Tidemill and one peer, on the same events.
struct Contest<'a> {
    options: &'a Options,
    runs: NonZeroUsize,
    parses: bool,
    has_ours: bool,
    peer: Option<Peer>,
}

/// One side on one query.
struct Case<'a> {
    /// `None` for Tidemill.
    peer: Option<&'a Peer>,
    append_only: bool,
    outcomes: Vec<Outcome>,
    spent: Duration,
}

impl Contest<'_> {
    fn hold(&self) -> anyhow::Result<Option<Comparison>> {
        if !self.has_ours && self.peer.is_none() {
            return Ok(None);
        }
        let (options, workers) = (self.options, usize::from(self.options.workers));
        let (events, parts) = if self.parses { (options.file_events, workers) } else { (options.events, 1) };
        let cut = Cut { events: events as usize, step_events: options.step_events.get(), workers };
        let files = Files::cached(&install::cache()?, cut.events, parts)?;
        let queries = match (options.queries.is_empty(), self.parses) {
            (false, _) => options.queries.clone(),
            (true, false) => DBSP_QUERIES.map(String::from).into(),
            (true, true) => all_queries().collect(),
        };
        let figures = |query: &String| self.query(query, &files, cut).with_context(|| query.clone());
        let queries = queries.iter().map(figures).collect::<Result<_, _>>()?;
        Ok(Some(Comparison::new(if self.parses { "Flink" } else { "DBSP" }, cut.events, queries)))
    }

    fn query(&self, query: &str, files: &Files, cut: Cut) -> anyhow::Result<QueryFigures> {
        let run = |case: &mut Case, checks| {
            let (append_only, sql) = (case.append_only, program::sql(query, case.append_only)?);
            let (query, files) = (query.to_owned(), files.clone());
            case.run(&Run { query, append_only, sql, files, cut, parses: self.parses, checks })
        };
        let mut cases = self.cases(query);
        if !self.options.time_only {
            cases.iter_mut().try_for_each(|case| run(case, true))?;
        }
        // The sides take turns, so that a busy moment of the machine does not fall on one alone.
        for _ in 0..self.runs.get() {
            cases.iter_mut().filter(|case| case.spent < ENOUGH).try_for_each(|case| run(case, false))?;
        }
        compare(&cases)?;
        let pair = |append_only: bool| {
            let find = |wanted: &dyn Fn(&Case) -> bool| {
                cases.iter().find(|case| wanted(case)).map(|case| case.measured(cut))
            };
            let ours = find(&|case| case.peer.is_none() && case.append_only == append_only);
            let peers = find(&|case| case.peer.is_some() && (self.parses || case.append_only == append_only));
            Pair::new(ours, peers)
        };
        Ok(QueryFigures { query: query.to_owned(), general: pair(false), append_only: pair(true) })
    }

    fn cases(&self, query: &str) -> Vec<Case<'_>> {
        let modes = match self.options.append_only {
            AppendOnly::No => &[false][..],
            AppendOnly::Yes => &[true],
            AppendOnly::Both => &[false, true],
        };
        let (peer, mut cases) = (self.peer.as_ref().filter(|peer| peer.has(query)), Vec::new());
        for &append_only in modes {
            let case = |peer| Case { peer, append_only, outcomes: Vec::new(), spent: Duration::ZERO };
            cases.extend(self.has_ours.then(|| case(None)));
            // Flink always knows that a file has only inserts, so it runs once.
            cases.extend((peer.is_some() && (!self.parses || append_only == modes[0])).then(|| case(peer)));
        }
        cases
    }
}

impl Case<'_> {
    fn name(&self) -> String {
        let mode = if self.append_only { ", append-only" } else { "" };
        match self.peer {
            None => format!("Tidemill{mode}"),
            Some(Peer::Dbsp(_)) => format!("DBSP{mode}"),
            Some(Peer::Flink(_)) => "Flink".into(),
        }
    }

    fn run(&mut self, run: &Run) -> anyhow::Result<()> {
        let started = Instant::now();
        let outcome: Outcome = match self.peer {
            Some(peer) => peer.run(run),
            None => process::answer(process::this_program("nexmark-run")?.arg(serde_json::to_string(run)?)),
        }
        .with_context(|| self.name())?;
        if let Some(seconds) = outcome.seconds {
            eprintln!("{} on {}: {seconds:.3} s", run.query, self.name());
            self.spent += started.elapsed();
        }
        self.outcomes.push(outcome);
        Ok(())
    }

    fn measured(&self, cut: Cut) -> Measured {
        let times: Vec<_> =
            self.outcomes.iter().filter_map(|run| run.seconds).map(Duration::from_secs_f64).collect();
        let (runs, seconds) = (times.len(), Seconds::of(times));
        Measured {
            events_per_second: (cut.events as f64 / seconds.median).round(),
            peak_bytes: self.outcomes.iter().find_map(|run| run.peak_bytes),
            rows: self.outcomes[0].rows,
            runs,
            seconds,
        }
    }
}

/// Every run must end with as many rows as the first, and every checked run with the same ones.
fn compare(cases: &[Case]) -> anyhow::Result<()> {
    let mut outcomes =
        cases.iter().flat_map(|case| case.outcomes.iter().map(|outcome| (case.name(), outcome)));
    let Some((first, expected)) = outcomes.next() else { return Ok(()) };
    for (name, Outcome { rows, digest, .. }) in outcomes {
        ensure!(*rows == expected.rows, "{first} ends with {} rows, and {name} with {rows}", expected.rows);
        let differs = digest.zip(expected.digest).is_some_and(|(digest, expected)| digest != expected);
        ensure!(!differs, "{first} and {name} both end with {rows} rows, but not with the same ones");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sides_that_differ_fail_the_run() {
        let case = |rows, digest| {
            let outcomes = vec![Outcome { seconds: None, rows, digest, peak_bytes: None }];
            Case { peer: None, append_only: false, outcomes, spent: Duration::ZERO }
        };
        let agrees = |rows, digest| compare(&[case(5, Some(1)), case(rows, digest)]).is_ok();
        assert!(agrees(5, Some(1)) && agrees(5, None));
        assert!(!agrees(5, Some(2)) && !agrees(4, None));
    }
}
