//! Runs a query on one of the programs in bench/peers.

use std::cell::RefCell;
use std::path::PathBuf;
use std::process::Command;

use super::events::Cut;
use super::{Outcome, Run};
use crate::install;
use crate::process::{self, Session};

pub(super) const DBSP_QUERIES: [&str; 8] = ["q3", "q4", "q5", "q7", "q9", "q15", "q19", "q20"];

pub(super) enum Peer {
    Dbsp(PathBuf),
    Flink(RefCell<Session>),
}

impl Peer {
    pub(super) fn dbsp() -> anyhow::Result<Self> {
        install::dbsp().map(Self::Dbsp)
    }

    pub(super) fn flink(workers: u16) -> anyhow::Result<Self> {
        let mut java = Command::new("java");
        java.arg(format!("@{}", install::source("flink/jvm.options").display()));
        java.args(["-cp", &install::flink()?, "Nexmark"]).arg(install::source("flink/queries"));
        Ok(Self::Flink(Session::start(java.arg(workers.to_string()))?.into()))
    }

    pub(super) fn has(&self, query: &str) -> bool {
        match self {
            Self::Dbsp(_) => DBSP_QUERIES.contains(&query),
            Self::Flink(_) => install::source(&format!("flink/queries/{query}.sql")).exists(),
        }
    }

    pub(super) fn run(&self, run: &Run) -> anyhow::Result<Outcome> {
        match self {
            Self::Dbsp(program) => {
                let (Cut { events, step_events, workers }, mut command) = (run.cut, Command::new(program));
                command.arg(&run.query).arg(&run.files.0).arg(format!("--events={events}"));
                command.args([format!("--step-events={step_events}"), format!("--workers={workers}")]);
                command
                    .args(run.append_only.then_some("--append-only"))
                    .args(run.checks.then_some("--check"));
                process::answer(&mut command)
            }
            Self::Flink(session) => {
                let verb = if run.checks { "check" } else { "time" };
                session.borrow_mut().ask(&format!("{verb} {} {}", run.query, run.files.0.display()))
            }
        }
    }
}
