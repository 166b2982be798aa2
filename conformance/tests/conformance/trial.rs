//! Maintains queries as views through a random history, and compares each with a reference engine
//! after every step.

use std::collections::BTreeMap;

use tidemill_conformance::{Failure, Outcome, Reference, Row, Tolerance, View, Views, difference, isolate};

use crate::WORKERS;
use crate::shop::{self, Step, TABLES};

const VIEWS_PER_PROGRAM: usize = 25;

pub(crate) struct Query {
    pub(crate) sql: String,
    /// The same in the reference's words, if it lacks ours.
    pub(crate) for_reference: Option<String>,
    /// Whether it may fail in one engine and not in the other, as SQL leaves open which rows an
    /// expression deep in a query is evaluated on. It still must heal.
    pub(crate) errors_may_differ: bool,
}

/// Each query of a file ends with `;`. It may be followed by its form for the reference.
pub(crate) fn parse_queries(file: &str) -> Vec<Query> {
    let code = |sql: &str| sql.lines().filter(|line| !line.starts_with("--")).collect::<Vec<_>>().join("\n");
    let query = |text: &str| {
        let mut forms = text.split("-- is the same as").map(|form| code(form).trim().to_owned());
        Some(Query { sql: forms.next()?, for_reference: forms.next(), errors_may_differ: false })
    };
    file.split_terminator(";\n").filter_map(query).collect()
}

type Expected = Result<Vec<Row>, String>;

/// A query, and what the reference gave after each step.
struct Case<'a> {
    query: &'a Query,
    expected: Vec<Expected>,
}

#[derive(Default)]
pub(crate) struct Findings {
    /// Reproductions, by kind of fault.
    faults: BTreeMap<String, Vec<String>>,
    /// The queries that gave a row at some step, and those that failed at some step.
    pub(crate) with_rows: Vec<String>,
    pub(crate) with_errors: Vec<String>,
}

struct Fault {
    kind: String,
    detail: String,
}

impl Findings {
    /// Adds the faults of `queries` in the history of this seed. The reference has the schema.
    pub(crate) fn examine(
        &mut self,
        reference: &mut dyn Reference,
        queries: &[Query],
        seed: u64,
        steps: usize,
    ) {
        let history = shop::history(seed, steps);
        let mut cases: Vec<Case> = queries.iter().map(|query| Case { query, expected: Vec::new() }).collect();
        for step in &history {
            TABLES.iter().zip(&step.contents).for_each(|(table, rows)| reference.load(table.name, rows));
            for Case { query, expected } in &mut cases {
                expected.push(reference.query(query.for_reference.as_ref().unwrap_or(&query.sql)));
            }
        }
        for Case { query, expected } in &cases {
            self.with_rows
                .extend(expected.iter().flatten().any(|rows| !rows.is_empty()).then(|| query.sql.clone()));
            self.with_errors.extend(expected.iter().any(Result::is_err).then(|| query.sql.clone()));
        }
        for cases in cases.chunks(VIEWS_PER_PROGRAM) {
            let mut runs =
                WORKERS.map(|workers| isolate(cases, &|cases| run(cases, &history, workers)).into_iter());
            for case in cases {
                let outcomes = runs.each_mut().map(|run| run.next().expect("each case has an outcome"));
                let first = outcomes.into_iter().zip(WORKERS).find_map(|(outcome, workers)| {
                    Some((outcome.unwrap_or_else(|failure| Some(Fault::from(&failure)))?, workers))
                });
                if let Some((Fault { kind, detail }, workers)) = first {
                    let reproduction =
                        format!("seed {seed}, {workers} workers: {}\n    {detail}", case.query.sql);
                    self.faults.entry(kind).or_default().push(reproduction);
                }
            }
        }
    }

    /// Fails with the shortest reproductions of each kind of fault.
    pub(crate) fn assert_none(&mut self) {
        let count: usize = self.faults.values().map(Vec::len).sum();
        for (kind, reproductions) in &mut self.faults {
            println!("\n{} x {kind}", reproductions.len());
            reproductions.sort_by_key(|text| text.find("\n    "));
            reproductions.iter().take(12).for_each(|text| println!("  {text}"));
        }
        assert_eq!(count, 0, "queries differ from the reference");
    }
}

impl From<&Failure> for Fault {
    fn from(failure: &Failure) -> Self {
        match failure {
            Failure::Broken(detail) => Self { kind: "engine fault".into(), detail: detail.clone() },
            _ => Self { kind: failure.to_string(), detail: String::new() },
        }
    }
}

/// The first fault of each case. With several workers, the pipeline is restarted and edited between
/// steps, and every few steps each query is also asked ad hoc.
fn run(cases: &[Case], history: &[Step], workers: usize) -> Result<Vec<Option<Fault>>, Failure> {
    let views: Vec<View> = cases.iter().map(|case| View { query: &case.query.sql, columns: None }).collect();
    let start = if workers > 1 { Views::start_stored } else { Views::start };
    let mut views = start(&shop::schema(), &views, workers)?;
    let mut faults: Vec<Option<Fault>> = cases.iter().map(|_| None).collect();
    let entries_when_empty = views.pipeline.state_entries();
    for (number, step) in history.iter().enumerate() {
        step.push_to(&mut views.pipeline);
        views.pipeline.step()?;
        if workers > 1 {
            views.disturb(number, true)?;
        }
        for (index, (Case { query, expected }, first)) in cases.iter().zip(&mut faults).enumerate() {
            let is_empty = step.contents.iter().all(Vec::is_empty);
            let check = |form: &str, outcome: Outcome| {
                let Fault { kind, detail } =
                    judge(&outcome, &expected[number], query.errors_may_differ && !is_empty)?;
                Some(Fault {
                    kind,
                    detail: format!("{form} at step {number}: {detail}{}", step.describe(&query.sql)),
                })
            };
            let is_asked = workers > 1 && number % 16 == 8;
            *first = first.take().or_else(|| check("view", views.rows(index)));
            *first = first
                .take()
                .or_else(|| is_asked.then(|| check("ad hoc", views.pipeline.query(&query.sql)))?);
        }
    }
    match views.pipeline.state_entries() {
        entries if entries == entries_when_empty => Ok(faults),
        entries => Err(Failure::Broken(format!(
            "all rows are gone, and state went from {entries_when_empty} entries to {entries}"
        ))),
    }
}

fn judge(outcome: &Outcome, expected: &Expected, errors_may_differ: bool) -> Option<Fault> {
    let fault = |kind: &str, detail: String| Fault { kind: kind.into(), detail };
    match (outcome, expected) {
        (Ok(rows), Ok(expected)) => {
            difference(rows, expected, Tolerance::Rounding).map(|detail| fault("wrong answer", detail))
        }
        (Err(Failure::Evaluation(_)), Err(_)) => None,
        (Ok(_) | Err(Failure::Evaluation(_)), _) if errors_may_differ => None,
        (Ok(_), Err(error)) => Some(fault("only the reference fails", error.clone())),
        (Err(failure), _) => Some(failure.into()),
    }
}
