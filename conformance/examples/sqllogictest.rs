//! Runs SQLite's sqllogictest files, and prints the pass rate and every failure by its kind.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use tidemill_conformance::sqllogictest::{Sample, run};

#[derive(Parser)]
struct Arguments {
    /// A .test or .test.gz file, or a folder of them.
    path: PathBuf,
    /// Run only this many queries of each file.
    #[arg(long)]
    sample: Option<usize>,
    /// Chooses the sample.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// List all failing queries, not just three of each kind.
    #[arg(long)]
    all_failures: bool,
}

fn main() -> ExitCode {
    let Arguments { path, sample, seed, all_failures } = Arguments::parse();
    let report = run(&path, sample.map(|per_file| Sample { seed, per_file }));
    match &report {
        Ok(report) if all_failures => println!("{report:#}"),
        Ok(report) => println!("{report}"),
        Err(error) => eprintln!("{error}"),
    }
    if report.is_ok_and(|report| report.meets_target()) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
