//! `tidemill explain`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use tidemill_api::spec::Dialect;

use crate::{check, manifests};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A Pipeline manifest, or a .sql file
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// The dialect of a .sql file: postgres or feldera
    #[arg(long, default_value = "postgres", value_parser = check::dialect)]
    dialect: Dialect,
}

pub(crate) fn explain(arguments: &Arguments) -> anyhow::Result<ExitCode> {
    let (sources, mut code) = (manifests::read(&arguments.file, arguments.dialect)?, ExitCode::SUCCESS);
    for source in &sources {
        let checked = check::check_spec(&source.manifest.spec);
        write!(io::stderr(), "{}", source.show(&checked.report.messages))?;
        match checked.runnable {
            Some(runnable) if sources.len() > 1 => {
                writeln!(io::stdout(), "PIPELINE {}\n\n{}", source.manifest.name, runnable.explain())?
            }
            Some(runnable) => write!(io::stdout(), "{}", runnable.explain())?,
            None => code = ExitCode::FAILURE,
        }
    }
    Ok(code)
}
