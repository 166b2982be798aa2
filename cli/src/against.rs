//! `tidemill check --against`: what an edit would do to the stored data, told beforehand.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, anyhow, bail};
use serde::Serialize;
use tidemill_api::spec::Dialect;
use tidemill_api::{Deployment, ErrorBody, Message};
use tidemill_compiler::edit::{Inventory, Outcome};
use tidemill_server::Runnable;

use crate::check::outside_sql;
use crate::manifests::{self, Source};

#[derive(Serialize)]
pub(crate) struct Preview {
    pipeline: String,
    outcomes: Vec<Outcome>,
    /// The connectors that will read from their start.
    fresh_connectors: Vec<String>,
    error: Option<ErrorBody>,
}

/// A preview for each program that compiles, and a message for each refusal or fault of `old`.
pub(crate) fn compare(
    old: &Path,
    dialect: Dialect,
    programs: &[(Source, Option<Runnable>)],
) -> (Vec<Preview>, Vec<Message>) {
    match previews(old, dialect, programs) {
        Ok(previews) => {
            let refusals = previews.iter().filter_map(|preview| {
                let ErrorBody { error_code, message, .. } = preview.error.as_ref()?;
                Some(outside_sql(error_code, format!("{}: {message}", preview.pipeline)))
            });
            let messages = refusals.collect();
            (previews, messages)
        }
        Err(error) => (Vec::new(), vec![outside_sql("Invalid manifest", format!("--against: {error:#}"))]),
    }
}

fn previews(
    old: &Path,
    dialect: Dialect,
    programs: &[(Source, Option<Runnable>)],
) -> anyhow::Result<Vec<Preview>> {
    // A shell's `<(git show ...)` has a name that tells nothing.
    let name = programs.first().filter(|_| old.extension().is_none()).map_or(old, |(new, _)| &new.path);
    let earlier = manifests::read_as(old, name, dialect)?;
    // A command that failed leaves this, and every edit of nothing would pass.
    if earlier.iter().all(|source| source.manifest.spec.sql().trim().is_empty()) {
        bail!("{} has no SQL", old.display());
    }
    let namesake = |new: &Source| match (&earlier[..], programs) {
        ([only], [_]) => Some(only),
        _ => earlier.iter().find(|old| old.manifest.name == new.manifest.name),
    };
    if !programs.is_empty() && programs.iter().all(|(new, _)| namesake(new).is_none()) {
        bail!("{} has no pipeline of the same name as one that is checked", old.display());
    }
    let mut previews = Vec::new();
    for (source, new) in programs.iter().filter_map(|(source, new)| Some((source, new.as_ref()?))) {
        let before = namesake(source).map(|before| compile(&before.manifest.spec.deployment())).transpose();
        let before = before.with_context(|| format!("{} does not compile", old.display()))?;
        let edit = new.edit_of(&before.as_ref().map(Runnable::inventory).unwrap_or_default());
        previews.push(Preview {
            pipeline: source.manifest.name.clone(),
            outcomes: edit.outcomes().to_vec(),
            fresh_connectors: new.fresh_connectors(before.as_ref(), &edit),
            error: edit.refusal(),
        });
    }
    Ok(previews)
}

fn compile(deployment: &Deployment) -> anyhow::Result<Runnable> {
    let checked = tidemill_server::check(deployment);
    checked.runnable.ok_or_else(|| anyhow!(Message::summarize(&checked.report.messages)))
}

/// For the operator and `run`, which know what is really stored.
pub(crate) fn answer_driver() -> anyhow::Result<ExitCode> {
    let (deployment, stored): (Deployment, Inventory) = serde_json::from_reader(io::stdin().lock())?;
    writeln!(io::stdout(), "{}", serde_json::to_string(&compile(&deployment)?.edit_of(&stored).refusal())?)?;
    Ok(ExitCode::SUCCESS)
}

impl fmt::Display for Preview {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}:", self.pipeline)?;
        for Outcome { relation, verdict, reason } in &self.outcomes {
            writeln!(f, "  {verdict:8} {relation}{}{reason}", if reason.is_empty() { "" } else { ": " })?;
        }
        let mut fresh = self.fresh_connectors.iter();
        fresh.try_for_each(|name| writeln!(f, "  {:8} {name}: the connector reads from its start", "read"))
    }
}
