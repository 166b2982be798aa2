//! The tables that random changes go to. Their values are few, so that rows often meet, tie and
//! repeat, and any column outside a key can be NULL.

use tidemill_conformance::{Dice, Pipeline, Row, Value, show};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Integer,
    Bigint,
    Decimal,
    Double,
    Text,
    Boolean,
    Date,
    Timestamp,
}

impl Type {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Integer => "INTEGER",
            Self::Bigint => "BIGINT",
            Self::Decimal => "DECIMAL(12, 2)",
            Self::Double => "DOUBLE PRECISION",
            Self::Text => "VARCHAR",
            Self::Boolean => "BOOLEAN",
            Self::Date => "DATE",
            Self::Timestamp => "TIMESTAMP",
        }
    }

    /// The floats have few binary digits, so that their sums do not depend on the order.
    pub(crate) fn value(self, dice: &mut Dice) -> Value {
        let text = |text: &str| Value::Text(text.into());
        match self {
            Self::Integer => Value::exact(dice.pick(&[-1, 0, 0, 1, 1, 2, 2, 3, 3, 4, 5])),
            Self::Bigint => Value::exact(dice.pick(&[-7, 0, 1, 2, 3, 10, 255])),
            Self::Decimal => Value::exact(dice.pick(&["-1.25", "0", "0.1", "1", "2", "2.5", "19.99"])),
            Self::Double => Value::float(dice.pick(&[-2.5, 0.0, 0.25, 1.0, 1.5, 3.0, 64.0])),
            Self::Text => text(dice.pick(&["", "a", "a", "ab", "b", "b a", "it's", "né", "cab"])),
            Self::Boolean => Value::Boolean(dice.percent(50)),
            Self::Date => {
                text(dice.pick(&["1969-12-31", "2024-01-31", "2024-02-29", "2024-03-01", "2024-03-03"]))
            }
            Self::Timestamp => {
                let (minute, second) = (dice.pick(&[0, 0, 1, 2, 5, 6, 10, 59]), dice.pick(&[0, 0, 30]));
                text(&format!("2024-{}:{minute:02}:{second:02}", dice.pick(&["02-29 23", "03-01 00"])))
            }
        }
    }
}

pub(crate) struct Table {
    pub(crate) name: &'static str,
    pub(crate) columns: &'static [(&'static str, Type)],
    /// How many of its first columns are its primary key.
    key: usize,
}

pub(crate) const TABLES: [Table; 4] = {
    use Type::*;
    [
        Table {
            name: "items",
            columns: &[
                ("id", Integer),
                ("kind", Integer),
                ("name", Text),
                ("price", Decimal),
                ("active", Boolean),
            ],
            key: 1,
        },
        Table {
            name: "sales",
            columns: &[
                ("item", Integer),
                ("qty", Integer),
                ("note", Text),
                ("weight", Double),
                ("sold", Timestamp),
            ],
            key: 0,
        },
        Table {
            name: "stock",
            columns: &[("shop", Integer), ("item", Integer), ("units", Bigint), ("counted", Date)],
            key: 2,
        },
        Table { name: "edges", columns: &[("src", Integer), ("dst", Integer)], key: 0 },
    ]
};

/// The tables, and a view for other views to read.
pub(crate) fn schema() -> String {
    let totals =
        "CREATE VIEW totals AS SELECT item, sum(qty) AS total, count(*) AS n FROM sales GROUP BY item;";
    TABLES.iter().map(Table::definition).collect::<String>() + totals
}

impl Table {
    fn definition(&self) -> String {
        let mut parts: Vec<String> =
            self.columns.iter().map(|(name, kind)| format!("{name} {}", kind.name())).collect();
        let key: Vec<&str> = self.columns[..self.key].iter().map(|(name, _)| *name).collect();
        parts.extend((self.key > 0).then(|| format!("PRIMARY KEY ({})", key.join(", "))));
        format!("CREATE TABLE {} ({});\n", self.name, parts.join(", "))
    }

    fn row(&self, dice: &mut Dice) -> Row {
        let value = |(index, (_, kind)): (usize, &(&str, Type))| match index >= self.key && dice.percent(15) {
            true => Value::Null,
            false => kind.value(dice),
        };
        self.columns.iter().enumerate().map(value).collect()
    }

    /// Inserts or deletes a row, which may be new, or be one of `rows` in whole or by its key.
    fn change(&self, rows: &mut Vec<Row>, dice: &mut Dice) -> (&'static str, Row) {
        const USUAL_ROWS: usize = 8;
        let inserts = dice.below(2 * USUAL_ROWS) >= rows.len();
        let mut row = self.row(dice);
        if !rows.is_empty() && dice.percent(if inserts { 25 } else { 85 }) {
            let copied = if self.key > 0 && dice.percent(50) { self.key } else { row.len() };
            row[..copied].clone_from_slice(&dice.pick(rows)[..copied]);
        }
        let identity = if self.key > 0 { self.key } else { row.len() };
        let known = rows.iter().position(|other| other[..identity] == row[..identity]);
        if let Some(place) = known.filter(|_| !inserts || self.key > 0) {
            rows.remove(place);
        }
        rows.extend(inserts.then(|| row.clone()));
        (if inserts { "insert" } else { "delete" }, row)
    }
}

#[derive(Default)]
pub(crate) struct Step {
    /// A table, a verb and a row.
    changes: Vec<(&'static str, &'static str, Row)>,
    /// The rows of each table afterwards.
    pub(crate) contents: [Vec<Row>; TABLES.len()],
}

impl Step {
    /// Changes with the same table and verb share a batch, as long as they follow each other.
    pub(crate) fn push_to(&self, pipeline: &mut Pipeline) {
        for run in self.changes.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            pipeline.push_rows(run[0].0, run[0].1, run.iter().map(|(_, _, row)| row));
        }
    }

    /// The contents of the tables that `query` reads.
    pub(crate) fn describe(&self, query: &str) -> String {
        let query = query.replace("totals", "sales");
        let read = TABLES.iter().zip(&self.contents).filter(|(table, _)| query.contains(table.name));
        read.map(|(table, rows)| format!("\n    {}: {}", table.name, show(rows))).collect()
    }
}

/// Random steps. All tables are empty after the first and after the last.
pub(crate) fn history(seed: u64, steps: usize) -> Vec<Step> {
    let (mut dice, mut history) = (Dice::new(seed), vec![Step::default()]);
    for number in 1..steps {
        let mut step = Step { changes: Vec::new(), contents: history[number - 1].contents.clone() };
        for (table, rows) in TABLES.iter().zip(&mut step.contents) {
            if number + 1 == steps || dice.percent(4) {
                step.changes.extend(rows.drain(..).map(|row| (table.name, "delete", row)));
                continue;
            }
            for _ in 0..dice.pick(&[0, 1, 1, 2, 4, 9]) {
                let (verb, row) = table.change(rows, &mut dice);
                step.changes.push((table.name, verb, row));
            }
        }
        history.push(step);
    }
    history
}
