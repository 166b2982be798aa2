//! The 22 queries of TPC-H as views, with the text and the data of the `tpchgen` crate.

use regex::Regex;
use tidemill_conformance::{Dice, Reference, Row, Sqlite, Tolerance, Value, View, Views, difference};
use tpchgen::distribution::Distributions;
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator, PartSuppGenerator,
    RegionGenerator, SupplierGenerator,
};
use tpchgen::q_and_a::queries::query;
use tpchgen::text::TextPool;

use crate::WORKERS;

const SCHEMA: &str = include_str!("queries/tpch.sql");
const SCALE: f64 = 0.003;
const PIECES: usize = 4;

/// Each query's parameters, chosen so that it has rows at this scale.
const PARAMETERS: [&str; 22] = [
    "90",
    "11,BRASS,AMERICA",
    "BUILDING,1995-03-15",
    "1993-07-01",
    "ASIA,1994-01-01",
    "1994-01-01,0.06,24",
    "PERU,MOROCCO",
    "CHINA,ASIA,STANDARD BRUSHED STEEL",
    "green",
    "1993-10-01",
    "PERU,0.001",
    "MAIL,SHIP,1994-01-01",
    "special,requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45,MEDIUM POLISHED,49,14,23,45,19,3,36,9",
    "Brand#13,JUMBO PKG",
    "250",
    "Brand#13,Brand#24,Brand#14,10,25,23",
    "f,1994-01-01,PERU",
    "PERU",
    "13,31,23,29,30,18,17",
];

/// The specification limits these queries in its prose.
const LIMITS: [(usize, usize); 5] = [(2, 100), (3, 10), (10, 20), (18, 100), (21, 100)];

fn rewrite(sql: &str, rules: &[(&str, &str)]) -> String {
    let apply = |sql: String, (pattern, with): &(&str, &str)| {
        Regex::new(pattern).unwrap().replace_all(&sql, *with).into()
    };
    rules.iter().fold(sql.to_owned(), apply)
}

fn text(number: usize) -> String {
    let mut sql = query(number as i32).unwrap().to_owned();
    let parameters: Vec<&str> = PARAMETERS[number - 1].split(',').collect();
    for (index, value) in parameters.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", index + 1), value);
    }
    let limit = LIMITS.iter().find(|(limited, _)| *limited == number);
    // Query 15 creates a view, reads it and drops it.
    let as_one_statement = (r"(?s)create view (.*?) as(.*?);(.*);\s*drop view.*", "with $1 as ($2) $3");
    rewrite(&sql, &[as_one_statement, ("revenue:s", "revenue"), (";", "")])
        + &limit.map(|(_, rows)| format!(" limit {rows}")).unwrap_or_default()
}

pub(crate) const FOR_POSTGRES: &[(&str, &str)] = &[(r"day \(3\)", "day")];

const FOR_SQLITE: &[(&str, &str)] = &[
    (r"date ('[\d-]+') ([+-]) interval '(\d+)' (\w+)( \(3\))?", "date($1, '$2$3 $4')"),
    (r"\bdate '", "'"),
    (r"extract\(year from (\w+)\)", "cast(substr($1, 1, 4) as integer)"),
    (r"from 1 for 2", ", 1, 2"),
    (r"count\(o_orderkey\)", "count(o_orderkey) as c_count"),
    (r"\(c_custkey, c_count\)", ""),
    // Its decimals are floats.
    (r"0\.06 [+-] 0\.01", "round($0, 2)"),
];

fn tables() -> [(&'static str, Vec<Row>); 8] {
    fn rows(lines: impl Iterator<Item = impl ToString>) -> Vec<Row> {
        let row = |line: String| line.split_terminator('|').map(|field| Value::Text(field.into())).collect();
        lines.map(|line| row(line.to_string())).collect()
    }
    let words = Distributions::static_default();
    // The usual 300 MB of text take long to make.
    let pool = &TextPool::new(1 << 20, words);
    [
        ("region", rows(RegionGenerator::new_with_distributions_and_text_pool(words, pool).iter())),
        ("nation", rows(NationGenerator::new_with_distributions_and_text_pool(words, pool).iter())),
        ("part", rows(PartGenerator::new_with_distributions_and_text_pool(SCALE, 1, 1, words, pool).iter())),
        (
            "supplier",
            rows(SupplierGenerator::new_with_distributions_and_text_pool(SCALE, 1, 1, words, pool).iter()),
        ),
        ("partsupp", rows(PartSuppGenerator::new_with_text_pool(SCALE, 1, 1, pool).iter())),
        (
            "customer",
            rows(CustomerGenerator::new_with_distributions_and_text_pool(SCALE, 1, 1, words, pool).iter()),
        ),
        (
            "orders",
            rows(OrderGenerator::new_with_distributions_and_text_pool(SCALE, 1, 1, words, pool).iter()),
        ),
        (
            "lineitem",
            rows(LineItemGenerator::new_with_distributions_and_text_pool(SCALE, 1, 1, words, pool).iter()),
        ),
    ]
}

/// Loads every table in pieces, then deletes a tenth of each. `rules` reword a query for the reference.
pub(crate) fn compare(reference: &mut dyn Reference, rules: &[(&str, &str)]) {
    let indexes =
        "CREATE INDEX by_part ON lineitem (l_partkey); CREATE INDEX by_customer ON orders (o_custkey);
        CREATE INDEX offers ON partsupp (ps_partkey);";
    reference.execute(&format!("{SCHEMA} {indexes}")).unwrap();
    let queries: Vec<String> = (1..=22).map(text).collect();
    let views: Vec<View> = queries.iter().map(|query| View { query, columns: None }).collect();
    let mut subjects = WORKERS.map(|workers| Views::start(SCHEMA, &views, workers).unwrap());
    let mut dice = Dice::new(0);
    let tables = tables().map(|(name, rows)| (name, dice.sample(rows, usize::MAX)));
    let mut faults = Vec::new();
    for (verb, steps, tenths_gone) in [("insert", PIECES, 0), ("delete", 1, 1)] {
        for Views { pipeline, .. } in &mut subjects {
            for piece in 0..steps {
                for (table, rows) in &tables {
                    let changed = if verb == "insert" { &rows[..] } else { &rows[..rows.len() / 10] };
                    pipeline.push_rows(table, verb, changed.iter().skip(piece).step_by(steps));
                }
                pipeline.step().unwrap();
            }
        }
        tables.iter().for_each(|(table, rows)| reference.load(table, &rows[rows.len() / 10 * tenths_gone..]));
        reference.execute("ANALYZE").unwrap();
        for (index, query) in queries.iter().enumerate() {
            let expected = reference.query(&rewrite(query, rules)).unwrap();
            let mut fail = |fault: String| faults.push(format!("Q{} after each {verb}: {fault}", index + 1));
            if expected.iter().flatten().all(|value| *value == Value::Null) {
                fail("the reference has no rows, which proves nothing".into());
            }
            for subject in &subjects {
                match subject.rows(index) {
                    Ok(rows) => {
                        difference(&rows, &expected, Tolerance::Rounding).into_iter().for_each(&mut fail)
                    }
                    Err(failure) => fail(failure.to_string()),
                }
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn all_queries_equal_sqlite_after_loading_in_pieces_and_after_deleting_a_tenth() {
    compare(&mut Sqlite::in_memory(), FOR_SQLITE);
}
