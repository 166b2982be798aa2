//! Tables, derived tables and joins.

use super::{Generator, Scope, Term, column_names, list};
use crate::shop::{TABLES, Type};

pub(super) struct Source {
    pub(super) sql: String,
    pub(super) terms: Vec<Term>,
    /// What belongs in WHERE, for a join by a comma.
    pub(super) condition: Option<String>,
}

impl Generator<'_> {
    pub(super) fn from(&mut self, scope: &Scope) -> Source {
        let left = self.joins(scope);
        if !self.spend(8) {
            return left;
        }
        let right = self.joins(scope);
        let condition = Some(self.comparison(&left.terms, &right.terms));
        Source {
            sql: format!("{}, {}", left.sql, right.sql),
            terms: [left.terms, right.terms].concat(),
            condition,
        }
    }

    fn joins(&mut self, scope: &Scope) -> Source {
        let mut left = self.source(scope);
        while self.spend(33) {
            let join = self.dice.pick(&["JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
            let is_lateral = matches!(join, "JOIN" | "LEFT JOIN") && self.dice.percent(30);
            let right = if is_lateral {
                let right = self.derived(&scope.with(left.terms.clone()).nested());
                Source { sql: format!("LATERAL {}", right.sql), ..right }
            } else if self.spend(10) {
                let (first, second) = (self.source(scope), self.source(scope));
                let condition = self.join_condition(&first.terms, &second.terms, scope);
                let sql = format!("({} LEFT JOIN {} ON {condition})", first.sql, second.sql);
                Source { sql, terms: [first.terms, second.terms].concat(), condition: None }
            } else {
                self.source(scope)
            };
            let condition = match join {
                // PostgreSQL needs an equality for it.
                "FULL JOIN" => {
                    let [a, b] =
                        [&left, &right].map(|side| self.term(Type::Integer, &Scope::of(&side.terms)));
                    let rest =
                        self.dice.percent(40).then(|| self.join_condition(&left.terms, &right.terms, scope));
                    format!("{a} = {b}{}", rest.map(|rest| format!(" AND {rest}")).unwrap_or_default())
                }
                _ if is_lateral && self.dice.percent(70) => "TRUE".into(),
                _ => self.join_condition(&left.terms, &right.terms, scope),
            };
            left.sql += &format!(" {join} {} ON {condition}", right.sql);
            left.terms.extend(right.terms);
        }
        left
    }

    pub(super) fn join_condition(&mut self, left: &[Term], right: &[Term], scope: &Scope) -> String {
        let comparison = self.comparison(left, right);
        if self.dice.percent(65) {
            return comparison;
        }
        let connective = self.dice.pick(&["AND", "AND", "OR"]);
        format!("({comparison} {connective} {})", self.condition(&scope.with([left, right].concat())))
    }

    fn source(&mut self, scope: &Scope) -> Source {
        if !self.named.is_empty() && self.dice.percent(75) {
            let (name, types) = self.dice.pick(&self.named);
            return self.alias(&name, &types);
        }
        if self.spend(22) {
            return self.derived(scope);
        }
        let relation = match self.dice.below(30) {
            0 => {
                let types = self.types();
                let mut row = || format!("({})", list(types.iter().map(|kind| self.literal(*kind))));
                let values = format!("(VALUES {}, {}, {})", row(), row(), row());
                (values, types)
            }
            1 => {
                let elements = list((0..3).map(|_| self.term(Type::Integer, scope)));
                (format!("unnest(ARRAY[{elements}]) WITH ORDINALITY"), vec![Type::Integer, Type::Bigint])
            }
            4 => {
                let [from, to] = [(); 2].map(|()| self.term(Type::Integer, scope));
                (format!("generate_series({from} % 4, {to} % 6)"), vec![Type::Integer])
            }
            5 if self.spend(100) => {
                let join = self.dice.pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
                let key = self.dice.pick(&[Type::Integer, Type::Bigint]);
                let left = self.query(&[Type::Integer, Type::Text], scope);
                let right = self.query(&[key, Type::Integer], scope);
                let joined = format!("(({left}) l {join} ({right}) r (c0, c2) USING (c0))");
                (joined, vec![key, Type::Text, Type::Integer])
            }
            2 | 3 => ("totals".into(), vec![Type::Integer, Type::Bigint, Type::Bigint]),
            _ => return self.table(),
        };
        let (Source { sql, terms, condition }, count) =
            (self.alias(&relation.0, &relation.1), relation.1.len());
        Source { sql: format!("{sql} ({})", list(column_names(count))), terms, condition }
    }

    fn derived(&mut self, scope: &Scope) -> Source {
        let types = [vec![Type::Integer], self.types()].concat();
        let query = self.query(&types, scope);
        self.alias(&format!("({query})"), &types)
    }

    pub(super) fn table(&mut self) -> Source {
        let table = &TABLES[self.dice.below(TABLES.len())];
        self.with_columns(table.name, table.columns.iter().map(|(name, kind)| ((*name).to_owned(), *kind)))
    }

    /// For a relation whose columns are c0, c1 and so on.
    pub(super) fn alias(&mut self, relation: &str, types: &[Type]) -> Source {
        self.with_columns(relation, column_names(types.len()).zip(types.iter().copied()))
    }

    fn with_columns(&mut self, relation: &str, columns: impl Iterator<Item = (String, Type)>) -> Source {
        let alias = self.name("t");
        let terms =
            columns.map(|(name, kind)| Term { sql: format!("{alias}.{name}"), kind, is_column: true });
        Source { sql: format!("{relation} {alias}"), terms: terms.collect(), condition: None }
    }
}
