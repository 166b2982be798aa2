//! What storage costs and saves, measured on the `tidemill` binary over loopback.

mod orders;
mod recovery;
mod runtime;
mod throughput;

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde::Serialize;

#[derive(Clone, clap::Args, Serialize)]
pub(crate) struct Options {
    /// Rows to ingest with and without storage
    #[arg(long, default_value = "3000000")]
    rows: NonZeroUsize,
    /// Rows of state to checkpoint and recover; a tenth of it is measured too
    #[arg(long, default_value = "10000000", value_parser = clap::value_parser!(u64).range(10..))]
    state_rows: u64,
    /// Requests of about 1 MB that are under way at once
    #[arg(long, default_value = "4")]
    clients: NonZeroUsize,
    /// A folder on the disk to measure
    #[arg(long, default_value_os_t = std::env::temp_dir())]
    folder: PathBuf,
    /// Measure only this
    #[arg(long)]
    only: Option<Part>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, Serialize)]
enum Part {
    Throughput,
    Recovery,
}

#[derive(Serialize)]
pub(crate) struct Figures {
    #[serde(flatten)]
    options: Options,
    throughput: Option<throughput::Figures>,
    recovery: Option<recovery::Figures>,
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn measure(options: &Options, runs: NonZeroUsize) -> anyhow::Result<Figures> {
    let mut figures = Figures { options: options.clone(), throughput: None, recovery: None };
    if options.only != Some(Part::Recovery) {
        figures.throughput = Some(throughput::measure(options, runs).await?);
    }
    if options.only != Some(Part::Throughput) {
        figures.recovery = Some(recovery::measure(options, runs).await?);
    }
    Ok(figures)
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.throughput.iter().try_for_each(|figures| writeln!(f, "{figures}"))?;
        self.recovery.iter().try_for_each(|figures| figures.fmt(f))
    }
}
