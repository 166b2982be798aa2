//! SQL text to a plan, as `tidemill check` does it.

use std::fmt;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use anyhow::Context;
use serde::Serialize;
use tidemill_api::Message;
use tidemill_api::spec::Dialect;

use crate::Seconds;

const PROGRAM: &str = include_str!("../fifty_views.sql");

#[derive(Serialize)]
pub(crate) struct Figures {
    views: usize,
    /// It also sets up the function library. Each `tidemill check` and each pod pays for that.
    first_seconds: f64,
    later_seconds: Seconds,
}

pub(crate) fn measure(runs: NonZeroUsize) -> anyhow::Result<Figures> {
    let (views, first) = compile()?;
    let later = (0..runs.get()).map(|_| Ok(compile()?.1)).collect::<anyhow::Result<_>>()?;
    Ok(Figures { views, first_seconds: first.as_secs_f64(), later_seconds: Seconds::of(later) })
}

fn compile() -> anyhow::Result<(usize, Duration)> {
    let started = Instant::now();
    let compiled = tidemill_compiler::compile(PROGRAM, Dialect::Postgres);
    let elapsed = started.elapsed();
    let program = compiled.program.with_context(|| Message::summarize(&compiled.messages))?;
    Ok((program.relations.iter().filter(|relation| !relation.is_table()).count(), elapsed))
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (first, later) = (self.first_seconds * 1e3, self.later_seconds.median * 1e3);
        writeln!(
            f,
            "{} views: {first:.1} ms the first time in a process, {later:.1} ms after that",
            self.views
        )
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_program_compiles_and_has_fifty_views() {
        assert_eq!(super::compile().unwrap().0, 50);
    }
}
