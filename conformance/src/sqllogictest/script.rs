//! Reads a file of SQLite's corpus as the engine `postgresql` would, and checks results by its rules.

use md5::{Digest, Md5};

use crate::value::{Row, Value};

const ENGINE: &str = "postgresql";

pub(super) enum Record {
    /// One that must succeed. One that must fail changes nothing, so it is left out.
    Statement(String),
    Query(Query),
}

pub(super) struct Query {
    pub(super) line: usize,
    pub(super) sql: String,
    /// `I`, `R` or `T` for each column.
    types: String,
    sort: Sort,
    /// A value a line, or one line with their number and hash.
    expected: Vec<String>,
}

#[derive(PartialEq)]
enum Sort {
    None,
    Rows,
    Values,
}

pub(super) fn parse(text: &str) -> Result<Vec<Record>, String> {
    let mut lines = (1..).zip(text.lines()).filter(|(_, line)| !line.starts_with('#'));
    let (mut records, mut applies) = (Vec::new(), true);
    while let Some((line, head)) = lines.next() {
        let mut body = || -> Vec<&str> {
            lines.by_ref().map(|(_, line)| line).take_while(|line| !line.trim().is_empty()).collect()
        };
        let record = match head.split_whitespace().collect::<Vec<_>>()[..] {
            [] | ["hash-threshold", _] => None,
            [condition @ ("skipif" | "onlyif"), engine, ..] => {
                applies &= (engine == ENGINE) == (condition == "onlyif");
                continue;
            }
            ["halt"] if applies => break,
            ["halt"] => None,
            ["statement", outcome, ..] => {
                Some(Record::Statement(body().join("\n"))).filter(|_| outcome == "ok")
            }
            ["query", types, ref options @ ..] => {
                Some(Record::Query(Query::new(line, types, options, &body())))
            }
            _ => return Err(format!("line {line}: unknown record {head:?}")),
        };
        records.extend(record.filter(|_| applies));
        applies = true;
    }
    Ok(records)
}

impl Query {
    fn new(line: usize, types: &str, options: &[&str], body: &[&str]) -> Self {
        let mut parts = body.splitn(2, |line| *line == "----");
        Self {
            line,
            sql: parts.next().unwrap_or_default().join("\n"),
            expected: parts.flatten().map(|line| (*line).to_owned()).collect(),
            types: types.to_owned(),
            sort: match options.first() {
                Some(&"rowsort") => Sort::Rows,
                Some(&"valuesort") => Sort::Values,
                _ => Sort::None,
            },
        }
    }

    pub(super) fn columns(&self) -> usize {
        self.types.len()
    }

    pub(super) fn is_ordered(&self) -> bool {
        self.sort == Sort::None
    }

    /// How the rows differ from what the file expects, if they do.
    pub(super) fn difference(&self, rows: &[Row]) -> Option<String> {
        if let Some(row) = rows.iter().find(|row| row.len() != self.columns()) {
            return Some(format!("expected {} columns, got {}", self.columns(), row.len()));
        }
        let printed = |row: &Row| row.iter().zip(self.types.chars()).map(print).collect::<Vec<_>>();
        let mut rows: Vec<Vec<String>> = rows.iter().map(printed).collect();
        if self.sort == Sort::Rows {
            rows.sort();
        }
        let mut values = rows.concat();
        if self.sort == Sort::Values {
            values.sort();
        }
        if matches!(&self.expected[..], [line] if line.contains(" values hashing to ")) {
            let hash = Md5::digest(values.iter().flat_map(|value| [value, "\n"]).collect::<String>());
            values = vec![format!("{} values hashing to {}", values.len(), hex::encode(hash))];
        }
        let shown = &values[..values.len().min(20)];
        (values != self.expected).then(|| format!("expected {:?}, got {shown:?}", self.expected))
    }
}

/// As the corpus's own driver prints a value that it has fetched as the given type.
fn print((value, kind): (&Value, char)) -> String {
    match (value, kind) {
        (Value::Null, _) => "NULL".into(),
        (Value::Boolean(truth), _) => u8::from(*truth).to_string(),
        (Value::Exact(digits), 'I') => match digits.split('.').next() {
            None | Some("-0") => "0".into(),
            Some(whole) => whole.into(),
        },
        (_, 'I') => (value.number().unwrap_or_default() as i64).to_string(),
        (_, 'R') => format!("{:.3}", value.number().unwrap_or_default()),
        (Value::Text(text), _) if text.is_empty() => "(empty)".into(),
        (Value::Text(text) | Value::Exact(text) | Value::Float(text), _) => text
            .bytes()
            .map(|byte| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '@' })
            .collect(),
    }
}
