//! Nexmark's figures, and their tables.

use std::fmt;

use serde::Serialize;

use crate::Seconds;
use crate::markdown::{Table, grouped, mebibytes, rounded};

#[derive(Serialize)]
pub(crate) struct Figures {
    workers: usize,
    geomean_vs_dbsp: Option<f64>,
    geomean_vs_flink: Option<f64>,
    from_memory: Option<Comparison>,
    from_files: Option<Comparison>,
}

#[derive(Serialize)]
pub(super) struct Comparison {
    pub(super) peer: &'static str,
    pub(super) events: usize,
    pub(super) geomean: Option<f64>,
    geomean_append_only: Option<f64>,
    pub(super) queries: Vec<QueryFigures>,
}

#[derive(Serialize)]
pub(super) struct QueryFigures {
    pub(super) query: String,
    /// With tables that may have deletes.
    pub(super) general: Pair,
    pub(super) append_only: Pair,
}

#[derive(Serialize)]
pub(super) struct Pair {
    pub(super) tidemill: Option<Measured>,
    pub(super) peer: Option<Measured>,
    /// Tidemill's rate over the peer's.
    pub(super) ratio: Option<f64>,
}

#[derive(Serialize)]
pub(super) struct Measured {
    pub(super) events_per_second: f64,
    pub(super) peak_bytes: Option<u64>,
    pub(super) rows: i64,
    pub(super) runs: usize,
    pub(super) seconds: Seconds,
}

impl Figures {
    pub(super) fn new(
        workers: usize,
        from_memory: Option<Comparison>,
        from_files: Option<Comparison>,
    ) -> Self {
        let [geomean_vs_dbsp, geomean_vs_flink] =
            [&from_memory, &from_files].map(|side| side.as_ref()?.geomean);
        Self { workers, geomean_vs_dbsp, geomean_vs_flink, from_memory, from_files }
    }

    /// Each with where its events come from.
    pub(super) fn comparisons(&self) -> impl Iterator<Item = (&'static str, &Comparison)> {
        let both = [("memory", &self.from_memory), ("CSV files", &self.from_files)];
        both.into_iter().filter_map(|(source, comparison)| Some((source, comparison.as_ref()?)))
    }
}

impl Comparison {
    pub(super) fn new(peer: &'static str, events: usize, queries: Vec<QueryFigures>) -> Self {
        let geomean = |pair: fn(&QueryFigures) -> &Pair| {
            let logarithms: Vec<f64> =
                queries.iter().filter_map(|query| pair(query).ratio).map(f64::ln).collect();
            (!logarithms.is_empty()).then(|| (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp())
        };
        let (geomean, geomean_append_only) =
            (geomean(|query| &query.general), geomean(|query| &query.append_only));
        Self { peer, events, geomean, geomean_append_only, queries }
    }

    fn table(&self) -> Table {
        let heading = |mode: &str| {
            let names = ["Tidemill, events/s", "PEER, events/s", "Ratio", "Tidemill, MiB", "PEER, MiB"];
            names.map(|name| mode.to_owned() + &name.replace("PEER", self.peer))
        };
        let mut table =
            Table::new(["Query".into()].into_iter().chain(heading("")).chain(heading("Append-only: ")));
        for QueryFigures { query, general, append_only } in &self.queries {
            let (general, mut append_only) = (general.cells(), append_only.cells());
            if self.peer == "Flink" {
                // It has one run for both.
                [1, 4].into_iter().for_each(|column| append_only[column].clear());
            }
            table.row([query.clone()].into_iter().chain(general).chain(append_only));
        }
        if self.geomean.or(self.geomean_append_only).is_some() {
            let cells = |ratio| Pair { tidemill: None, peer: None, ratio }.cells();
            let means = [self.geomean, self.geomean_append_only].into_iter().flat_map(cells);
            table.row(["Geometric mean".into()].into_iter().chain(means));
        }
        table
    }
}

impl Pair {
    pub(super) fn new(tidemill: Option<Measured>, peer: Option<Measured>) -> Self {
        let both = tidemill.as_ref().zip(peer.as_ref());
        Self { ratio: both.map(|(ours, peer)| peer.seconds.median / ours.seconds.median), tidemill, peer }
    }

    fn cells(&self) -> [String; 5] {
        let rate = |side: &Option<Measured>| side.as_ref().map(|side| rounded(side.events_per_second));
        let memory = |side: &Option<Measured>| side.as_ref()?.peak_bytes.map(mebibytes);
        let Self { tidemill, peer, ratio } = self;
        [rate(tidemill), rate(peer), ratio.map(rounded), memory(tidemill), memory(peer)]
            .map(Option::unwrap_or_default)
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.comparisons().try_for_each(|(source, comparison)| {
            let (events, table) = (grouped(comparison.events as u64), comparison.table());
            write!(f, "\n{events} events from {source}, {} workers\n\n{table}", self.workers)
        })
    }
}
