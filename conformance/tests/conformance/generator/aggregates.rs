//! Grouping, aggregates and window functions.

use super::{Generator, Scope, Term, list};
use crate::shop::Type::{self, Bigint, Boolean, Date, Decimal, Double, Integer, Text, Timestamp};

pub(super) struct Window {
    sql: String,
    /// Whether only equal rows tie in its order.
    is_total: bool,
}

/// Calls of one argument that give this type, in the notation of the expressions' patterns.
fn calls(kind: Type) -> &'static [&'static str] {
    match kind {
        Integer => &["min($i)", "max($i)", "max($i)", "bit_or($i)", "bit_and($i)", "bit_xor($i)"],
        Bigint => &["count(*)", "count($i)", "count($t)", "sum($i)", "sum($i)", "max($l)"],
        Decimal => &["sum($n)", "sum($l)", "min($n)"],
        Double => &["sum($f)", "max($f)"],
        Boolean => &["bool_and($b)", "bool_or($b)", "every($b)"],
        Text | Date | Timestamp => &["min($x)", "max($x)"],
    }
}

const STATISTICS: [&str; 14] = [
    "avg($i)",
    "avg($n)",
    "avg($f)",
    "avg(DISTINCT $l)",
    "stddev($i)",
    "stddev_pop($f)",
    "var_samp($n)",
    "var_pop($i)",
    "covar_pop($i, $i)",
    "covar_samp($f, $i)",
    "corr($i, $i)",
    "regr_slope($i, $i)",
    "percentile_cont(0.3) WITHIN GROUP (ORDER BY $i)",
    "percentile_cont(0.5) WITHIN GROUP (ORDER BY $f DESC)",
];

impl Generator<'_> {
    /// An aggregate of outer columns alone would belong to the outer query, so these come second.
    fn argument(&mut self, kind: Type, scope: &Scope) -> String {
        let own = Scope::of(&scope.own);
        match self.dice.below(10) {
            0 | 1 => self.expression(kind, &own, 1),
            2 if own.own.iter().any(|term| term.kind == kind) => {
                format!("coalesce({}, {})", self.term(kind, &own), self.term(kind, scope))
            }
            _ => self.term(kind, &own),
        }
    }

    fn call(&mut self, pattern: &str, kind: Type, scope: &Scope) -> String {
        let call = self.fill(pattern, kind, &mut |generator, kind| generator.argument(kind, scope));
        match self.dice.percent(15) {
            true => format!("{call} FILTER (WHERE {})", self.condition(&Scope::of(&scope.own))),
            false => call,
        }
    }

    pub(super) fn aggregate(&mut self, kind: Type, scope: &Scope) -> String {
        let (value, direction) = (self.term(kind, &Scope::of(&scope.own)), self.direction());
        match (kind, self.dice.below(12)) {
            (Text, 0..5) => format!("string_agg({value}, '/' ORDER BY {value}{direction})"),
            (Decimal, 0..5) => format!("round({}, 4)", self.call("avg($i)", kind, scope)),
            (_, 5) => format!("(array_agg({value} ORDER BY {value}{direction}))[2]"),
            (_, 6) => format!("percentile_disc(0.5) WITHIN GROUP (ORDER BY {value})"),
            _ => {
                let pattern = self.dice.pick(calls(kind));
                let distinct = if self.dice.percent(20) { "(DISTINCT $" } else { "($" };
                self.call(&pattern.replace("($", distinct), kind, scope)
            }
        }
    }

    /// GROUP BY and HAVING. The scope becomes that of the groups, with aggregates of the wanted types.
    pub(super) fn group(&mut self, scope: &mut Scope, wanted: &[Type]) -> String {
        let count = self.dice.pick(&[0, 1, 1, 1, 2, 2, 3]);
        let mut keys = self.dice.sample(scope.own.clone(), count);
        for key in keys.iter_mut().filter(|key| key.kind == Integer) {
            if self.dice.percent(15) {
                *key = Term { sql: format!("({} % 2)", key.sql), kind: Integer, is_column: false };
            }
        }
        let names = list(keys.iter().map(|key| key.sql.clone()));
        let mut clauses = match (&keys[..], self.dice.below(12)) {
            ([], _) => " GROUP BY ()".to_owned(),
            (_, 0) => format!(" GROUP BY ROLLUP ({names})"),
            (_, 1) => format!(" GROUP BY CUBE ({names})"),
            ([.., last], 2) => format!(" GROUP BY GROUPING SETS (({names}), ({}), ())", last.sql),
            _ => format!(" GROUP BY {names}"),
        };
        if !keys.is_empty() && self.dice.percent(15) {
            keys.push(Term { sql: format!("grouping({names})"), kind: Integer, is_column: false });
        }
        for kind in wanted.iter().copied().chain([Bigint]) {
            keys.push(Term { sql: self.aggregate(kind, scope), kind, is_column: false });
        }
        scope.own = keys;
        if self.dice.percent(25) {
            clauses += &format!(" HAVING {}", self.condition(scope));
        }
        clauses
    }

    /// A whole query whose results are rounded.
    pub(super) fn statistics(&mut self) -> String {
        let (clauses, scope) = self.filtered_rows(&Scope::default());
        let key = self.dice.pick(&scope.own).sql;
        if self.dice.percent(25) {
            let (window, argument) = (self.window(&scope).sql, self.term(Integer, &scope));
            let call = self.dice.pick(&["percent_rank()", "cume_dist()", "avg(#)", "stddev(#)"]);
            return format!(
                "SELECT {key} AS c0, {} OVER ({window}) AS c1 {clauses}",
                call.replace('#', &argument)
            );
        }
        let pattern = self.dice.pick(&STATISTICS);
        format!("SELECT {key} AS c0, {} AS c1 {clauses} GROUP BY 1", self.call(pattern, Double, &scope))
    }

    /// A SELECT has only one, as two could number equal rows in different ways.
    pub(super) fn window(&mut self, scope: &Scope) -> Window {
        let partition =
            self.dice.percent(55).then(|| format!("PARTITION BY {} ", self.dice.pick(&scope.own).sql));
        let is_total = self.dice.percent(50);
        let key = self.dice.pick(&scope.own);
        let order = if is_total {
            let order = self.total_order(scope.own.iter().map(|term| term.sql.clone()));
            format!("ORDER BY {order}{}", self.frame("ROWS", ["1", "2"]))
        } else if self.dice.percent(20) {
            String::new()
        } else {
            let frame = match key.kind {
                _ if self.dice.percent(25) => self.frame("GROUPS", ["1", "2"]),
                Integer | Bigint => self.frame("RANGE", ["1", "2"]),
                Decimal | Double => self.frame("RANGE", ["0.5", "1.25"]),
                Date => self.frame("RANGE", ["INTERVAL '1' DAY", "INTERVAL '1' MONTH"]),
                Timestamp => self.frame("RANGE", ["INTERVAL '30' SECOND", "INTERVAL '5' MINUTE"]),
                Text | Boolean => String::new(),
            };
            format!("ORDER BY {}{}{frame}", key.sql, self.direction())
        };
        Window { sql: partition.unwrap_or_default() + &order, is_total }
    }

    fn frame(&mut self, unit: &str, [near, far]: [&str; 2]) -> String {
        if self.dice.percent(30) {
            return String::new();
        }
        let bounds = [
            "UNBOUNDED PRECEDING".to_owned(),
            format!("{far} PRECEDING"),
            format!("{near} PRECEDING"),
            "CURRENT ROW".to_owned(),
            format!("{near} FOLLOWING"),
            format!("{far} FOLLOWING"),
            "UNBOUNDED FOLLOWING".to_owned(),
        ];
        let (a, b) = (self.dice.below(bounds.len() - 1), 1 + self.dice.below(bounds.len() - 1));
        format!(" {unit} BETWEEN {} AND {}", bounds[a.min(b)], bounds[a.max(b)])
    }

    pub(super) fn window_call(&mut self, kind: Type, window: &Window, scope: &Scope) -> String {
        let positional = [
            "lag($x)",
            "lead($x, 2)",
            "lag($x, 1, $x)",
            "first_value($x)",
            "last_value($x)",
            "nth_value($x, 2)",
        ];
        let pattern = match (kind, window.is_total, self.dice.below(10)) {
            (Bigint, true, 0..3) => "row_number()",
            (Bigint, _, 3..6) => self.dice.pick(&["rank()", "dense_rank()"]),
            (Integer, true, 0) => "ntile(3)",
            (Integer, true, 1..3) => return format!("CAST(row_number() OVER ({}) AS INTEGER)", window.sql),
            (_, true, 3..8) => self.dice.pick(&positional),
            _ => self.dice.pick(calls(kind)),
        };
        let call = self.fill(pattern, kind, &mut |generator, kind| generator.term(kind, scope));
        format!("{call} OVER ({})", window.sql)
    }
}
