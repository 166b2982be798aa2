//! Runs files of SQLite's sqllogictest corpus. A query passes if it gives the file's answer both
//! as an ad-hoc query and as a view that was maintained while the rows came and went.
//!
//! Tidemill has no INSERT, so SQLite runs a file's statements. Tidemill is given the definitions
//! as the file wrote them, and the rows that the tables have when a query is reached.

mod report;
mod script;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use flate2::read::GzDecoder;

pub use self::report::Report;

use self::report::Fault;
use self::script::{Query, Record};
use crate::{Dice, Failure, Outcome, Pipeline, Reference, Row, Sqlite, Tolerance, Value, View, Views};
use crate::{Postgres, difference, isolate};

const VIEWS_PER_PROGRAM: usize = 40;

/// Chooses some queries of each file.
#[derive(Clone, Copy)]
pub struct Sample {
    pub seed: u64,
    pub per_file: usize,
}

/// Runs a `.test` or `.test.gz` file, or all of them under a folder.
pub fn run(root: &Path, sample: Option<Sample>) -> Result<Report, String> {
    let (mut files, report) = (Vec::new(), Mutex::new(Report::default()));
    find_files(root, &mut files).map_err(|error| format!("{}: {error}", root.display()))?;
    if files.is_empty() {
        return Err(format!("{} has no .test or .test.gz file", root.display()));
    }
    files.sort();
    for file in &files {
        let below = file.strip_prefix(root).ok().filter(|path| *path != Path::new(""));
        let name = below.unwrap_or(file).display().to_string();
        eprintln!("running {name}");
        run_file(file, &name, sample, &report).map_err(|error| format!("{name}: {error}"))?;
    }
    report.into_inner().map_err(|error| error.to_string())
}

fn find_files(path: &Path, files: &mut Vec<PathBuf>) -> std::io::Result<()> {
    if path.metadata()?.is_dir() {
        return path.read_dir()?.try_for_each(|entry| find_files(&entry?.path(), files));
    }
    let name = path.to_string_lossy();
    files.extend((name.ends_with(".test") || name.ends_with(".test.gz")).then(|| path.to_owned()));
    Ok(())
}

fn read(path: &Path) -> std::io::Result<String> {
    if path.extension().is_none_or(|extension| extension != "gz") {
        return std::fs::read_to_string(path);
    }
    let mut text = String::new();
    GzDecoder::new(std::fs::File::open(path)?).read_to_string(&mut text)?;
    Ok(text)
}

fn run_file(path: &Path, name: &str, sample: Option<Sample>, report: &Mutex<Report>) -> Result<(), String> {
    let mut records = script::parse(&read(path).map_err(|error| error.to_string())?)?;
    let line = |record: &Record| if let Record::Query(query) = record { Some(query.line) } else { None };
    if let Some(Sample { seed, per_file }) = sample {
        let chosen = Dice::new(seed).sample(records.iter().filter_map(line).collect(), per_file);
        records.retain(|record| line(record).is_none_or(|line| chosen.contains(&line)));
    }
    let mut sqlite = Sqlite::in_memory();
    for run in records.chunk_by(|a, b| line(a).is_some() == line(b).is_some()) {
        let mut queries = Vec::new();
        for record in run {
            match record {
                Record::Statement(sql) => sqlite.execute(sql).map_err(|error| format!("{sql}: {error}"))?,
                Record::Query(query) => queries.push(query),
            }
        }
        if !queries.is_empty() {
            Database::read(&mut sqlite)?.check_all(&queries, |query, fault| {
                report.lock().expect("no thread panics").add(name, query.line, &query.sql, fault)
            });
        }
    }
    Ok(())
}

struct Database {
    schema: String,
    tables: Vec<(String, Vec<Row>)>,
}

impl Database {
    fn read(sqlite: &mut Sqlite) -> Result<Self, String> {
        let mut database = Self { schema: String::new(), tables: Vec::new() };
        for row in sqlite.query("SELECT type, name, sql FROM sqlite_schema WHERE type <> 'trigger'")? {
            // The index of a constraint has no SQL of its own.
            let [Value::Text(kind), Value::Text(name), Value::Text(sql)] = &row[..] else { continue };
            database.schema += &format!("{sql};\n");
            if kind == "table" {
                database.tables.push((name.clone(), sqlite.query(&format!("SELECT * FROM {name}"))?));
            }
        }
        Ok(database)
    }

    /// In three steps, in which a third of the rows is inserted, deleted and inserted again.
    fn load(&self, pipeline: &mut Pipeline) -> Result<(), Failure> {
        for step in [&[("insert", 0), ("insert", 1)][..], &[("delete", 0), ("insert", 2)], &[("insert", 0)]] {
            for (table, rows) in &self.tables {
                for (verb, third) in step {
                    pipeline.push_rows(table, verb, rows.iter().skip(*third).step_by(3));
                }
            }
            pipeline.step()?;
        }
        Ok(())
    }

    fn check_all(&self, queries: &[&Query], record: impl Fn(&Query, Option<Fault>) + Sync) {
        let programs = Mutex::new(queries.chunks(VIEWS_PER_PROGRAM).zip([1, 1, 1, 3].into_iter().cycle()));
        let next = || programs.lock().expect("no thread panics").next();
        std::thread::scope(|scope| {
            for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
                scope.spawn(|| {
                    while let Some((queries, workers)) = next() {
                        let faults = self.check(queries, workers);
                        queries.iter().zip(faults).for_each(|(query, fault)| record(query, fault));
                    }
                });
            }
        });
    }

    fn check(&self, queries: &[&Query], workers: usize) -> Vec<Option<Fault>> {
        let tables = Pipeline::start(&self.schema, workers).and_then(|mut tables| {
            self.load(&mut tables)?;
            Ok(tables)
        });
        let answers: Vec<Outcome> =
            queries.iter().map(|query| tables.as_ref().map_err(Failure::clone)?.query(&query.sql)).collect();
        // An ad-hoc query has a memory limit and a view has none, so what broke one is no view.
        let is_safe = |answer: &Outcome| !matches!(answer, Err(Failure::Broken(_)));
        let safe = queries.iter().zip(&answers).filter(|(_, answer)| is_safe(answer));
        let views: Vec<View> =
            safe.map(|(query, _)| View { query: &query.sql, columns: Some(query.columns()) }).collect();
        let mut maintained = isolate(&views, &|views| {
            let mut running = Views::start(&self.schema, views, workers)?;
            self.load(&mut running.pipeline)?;
            Ok((0..views.len()).map(|index| running.rows(index)).collect())
        })
        .into_iter();
        let fault = |(query, answer): (&&Query, &Outcome)| {
            let view = if is_safe(answer) { maintained.next() } else { None };
            let in_view = view.and_then(|view| match (view.flatten(), answer) {
                // A view has no order, so it is held to the answer that the file's order was checked on.
                (Ok(rows), Ok(answer)) if query.is_ordered() => {
                    difference(&rows, answer, Tolerance::None).map(Fault::WrongAnswer)
                }
                (Ok(_), Err(_)) if query.is_ordered() => None,
                (view, _) => self.judge(query, &view),
            });
            self.judge(query, answer).max(in_view)
        };
        queries.iter().zip(&answers).map(fault).collect()
    }

    fn judge(&self, query: &Query, outcome: &Outcome) -> Option<Fault> {
        match outcome {
            Ok(rows) => query.difference(rows).map(|detail| match self.postgres_agrees(query, rows) {
                true => Fault::Disputed,
                false => Fault::WrongAnswer(detail),
            }),
            Err(failure) => Some(Fault::Failed(failure.clone())),
        }
    }

    /// The files' answers are SQLite's, and for a few PostgreSQL has others.
    fn postgres_agrees(&self, query: &Query, rows: &[Row]) -> bool {
        if std::env::var_os("TIDEMILL_POSTGRES").is_none() {
            return false;
        }
        let mut server = Postgres::from_environment();
        let answer = server.execute(&self.schema).and_then(|()| {
            self.tables.iter().for_each(|(table, rows)| server.load(table, rows));
            server.query(&query.sql)
        });
        answer.is_ok_and(|answer| {
            query.difference(&answer).is_some() && difference(rows, &answer, Tolerance::Rounding).is_none()
        })
    }
}
