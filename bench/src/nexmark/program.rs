//! The part of examples/nexmark.yaml that one query needs.

use anyhow::Context;
use tidemill_api::spec::Dialect;
use tidemill_api::yaml::parse_manifests;
use tidemill_api::{Deployment, Message};
use tidemill_compiler::Relation;

use crate::driver::place;

const EXAMPLE: &str = include_str!("../../../examples/nexmark.yaml");

pub(super) fn example() -> anyhow::Result<Deployment> {
    Ok(parse_manifests(EXAMPLE)?.first().context("the example has no pipeline")?.spec.deployment())
}

pub(super) fn relations(sql: &str) -> anyhow::Result<Vec<Relation>> {
    let compiled = tidemill_compiler::compile(sql, Dialect::Postgres);
    Ok(compiled.program.with_context(|| Message::summarize(&compiled.messages))?.relations)
}

/// The query as a plain view, with the tables and views that it reads. Nothing is kept.
pub(super) fn sql(query: &str, append_only: bool) -> anyhow::Result<String> {
    let whole = example()?.sql;
    let relations = relations(&whole)?;
    let needed = &relations[place(&relations, query)?].upstream;
    let lines: Vec<&str> = whole.lines().filter(|line| !line.trim_start().starts_with("--")).collect();
    let mut sql = String::new();
    for statement in lines.join("\n").split(';').map(str::trim).filter(|statement| !statement.is_empty()) {
        let mut words = statement.split_whitespace().skip_while(|word| !["TABLE", "VIEW"].contains(word));
        let Some(name) = words.nth(1) else {
            sql += &format!("{statement};\n");
            continue;
        };
        let relation = place(&relations, name)?;
        if !needed.contains(&relation) {
            continue;
        }
        sql += &if relations[relation].is_table() {
            let columns = statement.split(" WITH (").next().unwrap_or(statement);
            let append_only = append_only && statement.contains("'append_only' = 'true'");
            format!("{columns} WITH ('materialized' = 'false', 'append_only' = '{append_only}');\n")
        } else {
            let kind = if name == query { "CREATE VIEW" } else { "CREATE LOCAL VIEW" };
            statement.replace("CREATE MATERIALIZED VIEW", kind) + ";\n"
        };
    }
    Ok(sql)
}

#[cfg(test)]
mod tests {
    use tidemill_compiler::RelationKind;

    use super::*;

    #[test]
    fn the_example_of_the_load_has_the_benchmarks_program() {
        let manifests = parse_manifests(include_str!("../../../examples/nexmark-load.yaml")).unwrap();
        let example = manifests[0].spec.deployment().sql.replace("MATERIALIZED VIEW", "VIEW");
        let benchmark = sql("q4", false).unwrap();
        let statements = benchmark.split(';').map(str::trim).filter(|text| !text.contains("FUNCTION"));
        assert_eq!(example.split(';').map(str::trim).collect::<Vec<_>>(), statements.collect::<Vec<_>>());
    }

    #[test]
    fn a_program_has_only_what_its_query_reads_and_keeps_nothing() {
        for append_only in [false, true] {
            let relations = relations(&sql("q6", append_only).unwrap()).unwrap();
            let names: Vec<&str> = relations.iter().map(|relation| relation.name.as_str()).collect();
            assert_eq!(names, ["auction", "bid", "q9", "q6"]);
            assert!(relations.iter().all(|relation| !relation.kept));
            assert_eq!(relations[1].kind, RelationKind::Table { primary_key: Vec::new(), append_only });
        }
    }
}
