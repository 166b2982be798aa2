//! Random queries over the shop's tables, in SQL that PostgreSQL also takes.
//!
//! Each has exactly one right answer. Where an order decides which rows or values are taken, only
//! equal rows tie in it. A rounded number is only ever selected last, and never compared.

mod aggregates;
mod expressions;
mod from;

use tidemill_conformance::Dice;

use crate::shop::Type;
use crate::trial::Query;

/// Around a divisor that WHERE guards. PostgreSQL promises no such guard, so it gets NULLIF.
const GUARDED: [&str; 2] = ["<guarded>", "</guarded>"];

/// Something that an expression can refer to: a column or, after grouping, a key or an aggregate.
#[derive(Clone)]
struct Term {
    sql: String,
    kind: Type,
    is_column: bool,
}

#[derive(Clone, Default)]
struct Scope {
    own: Vec<Term>,
    outer: Vec<Term>,
}

impl Scope {
    fn of(own: &[Term]) -> Self {
        Self { own: own.to_vec(), outer: Vec::new() }
    }

    fn with(&self, own: Vec<Term>) -> Self {
        Self { own, outer: self.outer.clone() }
    }

    /// What a subquery starts with.
    fn nested(&self) -> Self {
        let columns = self.own.iter().filter(|term| term.is_column);
        Self { own: Vec::new(), outer: self.outer.iter().chain(columns).cloned().collect() }
    }
}

struct Generator<'a> {
    dice: &'a mut Dice,
    /// How many more joins, subqueries and set operations there may be.
    budget: usize,
    names: usize,
    /// Whether to write what fails on some rows.
    is_reckless: bool,
    /// The named queries in reach, with their types.
    named: Vec<(String, Vec<Type>)>,
}

pub(crate) fn generate(dice: &mut Dice) -> Query {
    let (budget, is_reckless) = (dice.pick(&[0, 1, 1, 2, 2, 3, 3, 4, 5]), dice.percent(12));
    let mut generator = Generator { dice, budget, names: 0, is_reckless, named: Vec::new() };
    let sql = if generator.dice.percent(8) {
        generator.statistics()
    } else {
        let types = generator.types();
        generator.query(&types, &Scope::default())
    };
    Query {
        for_reference: Some(sql.replace(GUARDED[0], "nullif(").replace(GUARDED[1], ", 0)")),
        sql: sql.replace(GUARDED[0], "").replace(GUARDED[1], ""),
        errors_may_differ: is_reckless,
    }
}

fn list(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().collect::<Vec<_>>().join(", ")
}

fn column_names(count: usize) -> impl Iterator<Item = String> {
    (0..count).map(|index| format!("c{index}"))
}

impl Generator<'_> {
    fn spend(&mut self, chance: usize) -> bool {
        let spends = self.budget > 0 && self.dice.percent(chance);
        self.budget -= usize::from(spends);
        spends
    }

    fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    fn kind(&mut self) -> Type {
        use Type::*;
        match self.dice.percent(55) {
            true => Integer,
            false => self.dice.pick(&[Bigint, Bigint, Decimal, Double, Text, Text, Boolean, Date, Timestamp]),
        }
    }

    fn types(&mut self) -> Vec<Type> {
        (0..=self.dice.below(3)).map(|_| self.kind()).collect()
    }

    fn direction(&mut self) -> &'static str {
        self.dice.pick(&["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"])
    }

    /// By all of `keys`, in a random order.
    fn total_order(&mut self, keys: impl IntoIterator<Item = String>) -> String {
        let keys = self.dice.sample(keys.into_iter().collect(), usize::MAX);
        list(keys.into_iter().map(|key| key + self.direction()))
    }

    /// Its columns are c0, c1 and so on.
    fn query(&mut self, types: &[Type], scope: &Scope) -> String {
        if self.spend(10) {
            return self.with(types, scope);
        }
        let body = if self.spend(14) {
            let operator = self.dice.pick(&["UNION", "INTERSECT", "EXCEPT"]);
            let all = self.dice.pick(&["", " ALL"]);
            format!("({}) {operator}{all} ({})", self.query(types, scope), self.query(types, scope))
        } else if types.len() > 1 && self.dice.percent(8) {
            let select = self.select(" DISTINCT ON (c0)", types, scope);
            let rest = self.total_order(column_names(types.len()).skip(1));
            return format!("{select} ORDER BY c0{}, {rest}", self.direction());
        } else {
            let distinct = if self.dice.percent(12) { " DISTINCT" } else { "" };
            self.select(distinct, types, scope)
        };
        if self.dice.percent(3) {
            return format!("{body} ORDER BY c0{} FETCH FIRST 2 ROWS WITH TIES", self.direction());
        }
        if !self.dice.percent(12) {
            return body;
        }
        let limit = self.dice.pick(&[
            "LIMIT 1",
            "LIMIT 3",
            "LIMIT 2 OFFSET 1",
            "OFFSET 2",
            "FETCH FIRST 2 ROWS ONLY",
        ]);
        format!("{body} ORDER BY {} {limit}", self.total_order(column_names(types.len())))
    }

    fn with(&mut self, types: &[Type], scope: &Scope) -> String {
        let name = self.name("w");
        let (recursive, own_types, definition) = if self.dice.percent(55) {
            (" RECURSIVE", vec![Type::Integer; 2], self.recursion(&name, scope))
        } else {
            let own_types = self.types();
            ("", own_types.clone(), self.query(&own_types, scope))
        };
        self.named.push((name.clone(), own_types));
        let body = self.select("", types, scope);
        self.named.pop();
        format!("WITH{recursive} {name} AS ({definition}) {body}")
    }

    /// It ends, as either its values are few or its second column counts the rounds.
    fn recursion(&mut self, name: &str, scope: &Scope) -> String {
        let start = self.select("", &[Type::Integer; 2], scope);
        let (previous, table) = (self.alias(name, &[Type::Integer; 2]), self.table());
        let rounds = previous.terms[1].sql.clone();
        let condition = self.join_condition(&previous.terms, &table.terms, scope);
        let join = self.dice.pick(&["JOIN", "JOIN", "LEFT JOIN"]);
        let from = format!("FROM {} {join} {} ON {condition}", previous.sql, table.sql);
        let scope = scope.with([previous.terms, table.terms].concat());
        let (next, filter) = (self.expression(Type::Integer, &scope, 1), self.condition(&scope));
        let filter = if self.dice.percent(40) { filter } else { "TRUE".into() };
        if self.dice.percent(35) {
            let step =
                format!("SELECT {next}, {rounds} + 1 {from} WHERE {rounds} BETWEEN 0 AND 1 AND {filter}");
            return format!("{start} UNION ALL {step}");
        }
        let other = self.expression(Type::Integer, &scope, 0);
        format!("{start} UNION SELECT {next} % 6, {other} % 6 {from} WHERE {filter}")
    }

    fn select(&mut self, distinct: &str, types: &[Type], scope: &Scope) -> String {
        let (mut clauses, mut scope) = self.filtered_rows(scope);
        if self.dice.percent(30) {
            clauses += &self.group(&mut scope, types);
        }
        let window = self.dice.percent(15).then(|| self.window(&scope));
        let items = types.iter().zip(column_names(types.len())).map(|(kind, name)| {
            let item = match &window {
                Some(window) if self.dice.percent(70) => self.window_call(*kind, window, &scope),
                _ => {
                    let depth = self.dice.pick(&[0, 0, 1, 1, 2]);
                    self.expression(*kind, &scope, depth)
                }
            };
            format!("{item} AS {name}")
        });
        format!("SELECT{distinct} {} {clauses}", list(items))
    }

    /// FROM and WHERE.
    fn filtered_rows(&mut self, scope: &Scope) -> (String, Scope) {
        let from = self.from(scope);
        let mut conditions = Vec::new();
        if !scope.outer.is_empty() && self.dice.percent(65) {
            conditions.push(self.comparison(&from.terms, &scope.outer));
        }
        conditions.extend(from.condition);
        let scope = scope.with(from.terms);
        if self.dice.percent(8) {
            let (divisor, dividend) = (self.term(Type::Integer, &scope), self.term(Type::Integer, &scope));
            let [open, close] = GUARDED;
            conditions.push(format!("{divisor} <> 0 AND {dividend} / {open}{divisor}{close} < 2"));
        }
        if self.dice.percent(35) {
            conditions.push(self.condition(&scope));
        }
        let filter = if conditions.is_empty() { "" } else { " WHERE " };
        (format!("FROM {}{filter}{}", from.sql, conditions.join(" AND ")), scope)
    }
}
