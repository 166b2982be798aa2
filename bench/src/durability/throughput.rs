//! Ingest with storage, against the same binary without.

use std::fmt;
use std::num::NonZeroUsize;
use std::time::Instant;

use serde::Serialize;

use super::Options;
use super::orders::{Format, Orders, program};
use super::runtime::Runtime;
use crate::Seconds;
use crate::markdown::{Table, grouped, rounded};

#[derive(Serialize)]
pub(super) struct Figures {
    rows: usize,
    cases: Vec<Case>,
}

#[derive(Serialize)]
struct Case {
    format: Format,
    keeps_rows: bool,
    without_storage: Seconds,
    /// Until the last 200, with the checkpoints that fall due on the way.
    acknowledged: Seconds,
    /// Until one more checkpoint has all rows.
    checkpointed: Seconds,
}

pub(super) async fn measure(options: &Options, runs: NonZeroUsize) -> anyhow::Result<Figures> {
    let mut cases = Vec::new();
    for format in [Format::Json, Format::Csv] {
        let orders = Orders::new(options.rows.get() as u64, format)?;
        for keeps_rows in [false, true] {
            let [mut without_storage, mut acknowledged, mut checkpointed] = [const { Vec::new() }; 3];
            for is_durable in (0..runs.get()).flat_map(|_| [false, true]) {
                let folder = tempfile::tempdir_in(&options.folder)?;
                let runtime = Runtime::start(folder.path(), &program(keeps_rows), is_durable).await?;
                let started = Instant::now();
                orders.send(&runtime.client, options.clients.get()).await?;
                if is_durable {
                    acknowledged.push(started.elapsed());
                    runtime.checkpoint().await?;
                    checkpointed.push(started.elapsed());
                } else {
                    without_storage.push(started.elapsed());
                }
                orders.check_view(&runtime.client).await?;
                runtime.kill().await?;
            }
            let [without_storage, acknowledged, checkpointed] =
                [without_storage, acknowledged, checkpointed].map(Seconds::of);
            cases.push(Case { format, keeps_rows, without_storage, acknowledged, checkpointed });
        }
    }
    Ok(Figures { rows: options.rows.get(), cases })
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let heading = [
            "Format",
            "Rows",
            "Rows/s, no storage",
            "Rows/s, durable",
            "Share",
            "Share, with a last checkpoint",
        ];
        let mut table = Table::new(heading);
        for Case { format, keeps_rows, without_storage, acknowledged, checkpointed } in &self.cases {
            let names =
                [format!("{format:?}").to_uppercase(), if *keeps_rows { "kept" } else { "not kept" }.into()];
            let rates =
                [without_storage, acknowledged].map(|seconds| rounded(self.rows as f64 / seconds.median));
            let share =
                |seconds: &Seconds| format!("{:.0}%", 100.0 * without_storage.median / seconds.median);
            table.row(names.into_iter().chain(rates).chain([acknowledged, checkpointed].map(share)));
        }
        writeln!(f, "{table}\n{} rows in requests of 1 MB.", grouped(self.rows as u64))
    }
}
