//! The schema and the 22 queries, with the text of the `tpchgen` crate.

use anyhow::Context;

pub(super) const SCHEMA: &str = include_str!("../../../conformance/tests/conformance/queries/tpch.sql");

/// Those with which the specification validates each query. Query 11 also has a share that follows the scale.
const PARAMETERS: [&str; 22] = [
    "90",
    "15,BRASS,EUROPE",
    "BUILDING,1995-03-15",
    "1993-07-01",
    "ASIA,1994-01-01",
    "1994-01-01,0.06,24",
    "FRANCE,GERMANY",
    "BRAZIL,AMERICA,ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY",
    "MAIL,SHIP,1994-01-01",
    "special,requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45,MEDIUM POLISHED,49,14,23,45,19,3,36,9",
    "Brand#23,MED BOX",
    "300",
    "Brand#12,Brand#23,Brand#34,1,10,20",
    "forest,1994-01-01,CANADA",
    "SAUDI ARABIA",
    "13,31,23,29,30,18,17",
];

/// One SELECT, which both sides read.
pub(super) fn text(number: u8, scale: f64) -> anyhow::Result<String> {
    let mut sql = tpchgen::q_and_a::queries::query(number.into()).context("no such query")?.to_owned();
    let share = format!("{:.10}", 0.0001 / scale);
    let parameters: Vec<&str> = PARAMETERS[usize::from(number) - 1].split(',').chain([&*share]).collect();
    for (index, value) in parameters.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", index + 1), value);
    }
    let sql = sql.replace("day (3)", "day").replace("revenue:s", "revenue");
    let statements: Vec<&str> = sql.split(';').map(str::trim).collect();
    // The specification has the limits in its prose.
    Ok(match number {
        2 | 18 | 21 => format!("{} limit 100", statements[0]),
        3 => format!("{} limit 10", statements[0]),
        10 => format!("{} limit 20", statements[0]),
        15 => format!(
            "{}) {}",
            statements[0].replace("create view", "with").replacen(") as", ") as (", 1),
            statements[1]
        ),
        _ => statements[0].to_owned(),
    })
}
