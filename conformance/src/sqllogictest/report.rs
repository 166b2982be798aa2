//! Counts the queries that passed, and sorts the others by why they did not.

use std::collections::BTreeMap;
use std::fmt;

use crate::pipeline::Failure;

/// Why a query did not pass, the gravest last.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    /// PostgreSQL gives our answer, and not the file's.
    Disputed,
    Failed(Failure),
    WrongAnswer(String),
}

#[derive(Default)]
pub struct Report {
    /// How many passed, and how many ran.
    files: BTreeMap<String, (usize, usize)>,
    /// The queries of each class of fault.
    classes: BTreeMap<String, Vec<String>>,
    /// Wrong answers and faults of the engine. There must be none.
    pub grave: usize,
}

impl Report {
    /// The least share of queries that must pass, in percent.
    pub const TARGET: f64 = 99.5;

    pub(super) fn add(&mut self, file: &str, line: usize, sql: &str, fault: Option<Fault>) {
        let (passed, run) = self.files.entry(file.to_owned()).or_default();
        *run += 1;
        let (class, detail) = match fault {
            None => return *passed += 1,
            Some(Fault::Disputed) => ("the file differs from both PostgreSQL and Tidemill".to_owned(), None),
            Some(Fault::WrongAnswer(detail)) => ("wrong answer".to_owned(), Some(detail)),
            Some(Fault::Failed(Failure::Broken(detail))) => ("engine fault".to_owned(), Some(detail)),
            Some(Fault::Failed(failure)) => (without_particulars(&failure.to_string()), None),
        };
        self.grave += usize::from(detail.is_some());
        let detail = detail.map(|detail| format!("\n      {detail}")).unwrap_or_default();
        let sql = sql.split_whitespace().collect::<Vec<_>>().join(" ");
        self.classes.entry(class).or_default().push(format!("{file}:{line}: {sql}{detail}"));
    }

    fn totals(&self) -> (usize, usize) {
        self.files.values().fold((0, 0), |(passed, run), file| (passed + file.0, run + file.1))
    }

    pub fn meets_target(&self) -> bool {
        self.grave == 0 && percent(self.totals()) >= Self::TARGET
    }
}

fn percent((passed, run): (usize, usize)) -> f64 {
    100.0 * passed as f64 / run.max(1) as f64
}

/// Blanks the names and numbers in a message, so that messages of one kind are equal.
fn without_particulars(message: &str) -> String {
    let parts = message.split('"').enumerate().map(|(index, part)| if index % 2 == 1 { "_" } else { part });
    let unnamed = parts.collect::<Vec<_>>().join("\"");
    let is_number = |word: &str| word.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit());
    unnamed.split(' ').map(|word| if is_number(word) { "N" } else { word }).collect::<Vec<_>>().join(" ")
}

/// Lists the shortest queries of each class, or with `{:#}` all of them.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = if f.alternate() { usize::MAX } else { 3 };
        for (class, queries) in &self.classes {
            writeln!(f, "{} x {class}", queries.len())?;
            let mut queries: Vec<&String> = queries.iter().collect();
            queries.sort_by_key(|query| (query.len(), *query));
            queries.iter().take(shown).try_for_each(|query| writeln!(f, "    {query}"))?;
        }
        let files = self.files.iter().map(|(file, counts)| (file.as_str(), *counts));
        for (name, counts @ (passed, run)) in files.chain([("all", self.totals())]) {
            writeln!(f, "{:>8.3}% {passed:>7} of {run:>7}  {name}", percent(counts))?;
        }
        write!(f, "{} wrong answers or engine faults", self.grave)
    }
}
