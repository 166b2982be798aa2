//! Many queries as the views of one program, where a bad one does not spoil the others.

use std::collections::BTreeMap;

use tidemill_api::spec::Dialect;
use tidemill_compiler::{Compiled, compile};

use crate::pipeline::{Failure, Outcome, Pipeline, refusal};

#[derive(Clone, Copy)]
pub struct View<'a> {
    pub query: &'a str,
    /// If given, the view names its columns, as it must when the query repeats a name.
    pub columns: Option<usize>,
}

pub struct Views {
    pub pipeline: Pipeline,
    refusals: BTreeMap<usize, Failure>,
    schema: String,
    /// Those that compile.
    definitions: Vec<String>,
}

impl Views {
    /// `schema` defines what the views read.
    pub fn start(schema: &str, views: &[View], workers: usize) -> Result<Self, Failure> {
        Self::start_with(schema, views, |compiled| Pipeline::run(compiled, workers))
    }

    /// With storage, so that it can be [disturbed](Self::disturb).
    pub fn start_stored(schema: &str, views: &[View], workers: usize) -> Result<Self, Failure> {
        Self::start_with(schema, views, |compiled| Pipeline::run_stored(compiled, workers))
    }

    fn start_with(
        schema: &str,
        views: &[View],
        run: impl Fn(Compiled) -> Result<Pipeline, Failure>,
    ) -> Result<Self, Failure> {
        let program = |included: &dyn Fn(usize) -> bool| -> Compiled {
            let views = views.iter().enumerate().filter(|(index, _)| included(*index));
            let definitions: String = views.map(|(index, view)| view.definition(index)).collect();
            compile(&format!("{schema}\n{definitions}"), Dialect::Postgres)
        };
        let (mut compiled, mut refusals) = (program(&|_| true), BTreeMap::new());
        if compiled.program.is_none() {
            let passed =
                |index: usize| compiled.relations.iter().any(|relation| relation.name == name(index));
            for suspect in (0..views.len()).filter(|index| !passed(*index)) {
                let alone = program(&|index| index == suspect);
                refusals.extend(alone.program.is_none().then(|| (suspect, refusal(&alone.messages))));
            }
            compiled = program(&|index| !refusals.contains_key(&index));
        }
        let compiling = views.iter().enumerate().filter(|(index, _)| !refusals.contains_key(index));
        let definitions = compiling.map(|(index, view)| view.definition(index)).collect();
        Ok(Self { pipeline: run(compiled)?, refusals, schema: schema.to_owned(), definitions })
    }

    /// Does one thing that must change no view, in turn: a checkpoint, one that fails, a restart, a
    /// restart on other workers and, if the tables are `kept`, edits that are taken back.
    pub fn disturb(&mut self, turn: usize, kept: bool) -> Result<(), Failure> {
        let program = |definitions: &mut dyn Iterator<Item = String>| {
            self.schema.clone() + "\n" + &definitions.collect::<String>()
        };
        let (all, workers) = (|| self.definitions.iter().cloned(), 2 + turn / 5 % 2);
        match turn % 10 {
            0 | 6 => return self.pipeline.checkpoint().map(drop),
            // The next one has to make up for it.
            1 | 7 => return Ok(_ = self.pipeline.checkpoint_within(turn / 10 * 3)),
            // Each view's rows must then come from its operators' state.
            3 if kept => {
                _ = self.pipeline.edit(
                    &program(&mut all().map(|view| view.replacen("MATERIALIZED ", "", 1))),
                    &[],
                    workers,
                )?
            }
            // These must be built again, from the tables and from what they share with the others.
            8 if kept => {
                _ = self.pipeline.edit(
                    &program(&mut all().skip(turn / 10 % 2).step_by(2).rev()),
                    &[],
                    workers,
                )?
            }
            2 | 5 => {}
            _ => return Ok(()),
        }
        self.pipeline.edit(&program(&mut all()), &[], workers).map(drop)
    }

    pub fn rows(&self, index: usize) -> Outcome {
        self.refusals.get(&index).cloned().map_or_else(|| self.pipeline.rows(&name(index)), Err)
    }
}

fn name(index: usize) -> String {
    format!("tested_{index}")
}

impl View<'_> {
    fn definition(&self, index: usize) -> String {
        let list = |count| (0..count).map(|column| format!("c{column}")).collect::<Vec<_>>().join(", ");
        let columns = self.columns.map(|count| format!("({})", list(count))).unwrap_or_default();
        format!("CREATE MATERIALIZED VIEW {} {columns} AS {};\n", name(index), self.query)
    }
}

/// Runs all items together for a result each. If that fails as a whole, it runs them in halves
/// until the failure is one item's.
pub fn isolate<T, R>(items: &[T], run: &impl Fn(&[T]) -> Result<Vec<R>, Failure>) -> Vec<Result<R, Failure>> {
    let failure = match run(items) {
        Ok(results) => return results.into_iter().map(Ok).collect(),
        Err(failure) => failure,
    };
    let mut results = Vec::new();
    if items.len() > 1 {
        results.extend(items.chunks(items.len().div_ceil(2)).flat_map(|half| isolate(half, run)));
    }
    // A failure that needs several items, or does not repeat, must not get lost.
    if results.iter().all(Result::is_ok) {
        return items.iter().map(|_| Err(failure.clone())).collect();
    }
    results
}
