//! Expressions of a given type, and the subqueries in them.

use tidemill_conformance::Value;

use super::{Generator, Scope, Term, list};
use crate::shop::Type::{self, Bigint, Boolean, Date, Decimal, Double, Integer, Text, Timestamp};

const COMPARISONS: [&str; 6] = ["=", "<>", "<", "<=", ">", ">="];

/// Each `$` and letter stands for an expression of the type with that initial; `$s` is a timestamp,
/// `$n` a decimal, `$f` a double and `$l` a bigint.
fn patterns(kind: Type) -> &'static [&'static str] {
    match kind {
        Integer => &[
            "($i + $i)",
            "($i - $i)",
            "($i * $i)",
            "(- $i)",
            "abs($i)",
            "($i % 3)",
            "($i / 2)",
            "($i / nullif($i, 0))",
            "length($t)",
            "CAST($n AS INTEGER)",
            "CAST($f AS INTEGER)",
            "CAST($l AS INTEGER)",
            "CAST($b AS INTEGER)",
            "($d - $d)",
            "CAST(extract(MINUTE FROM $s) AS INTEGER)",
            "position('a' IN $t)",
        ],
        Bigint => &["($l + $i)", "($i - $l)", "($l * 2)", "($l % 4)", "CAST($i AS BIGINT)"],
        Decimal => &[
            "($n + $n)",
            "($n - $i)",
            "($n * $i)",
            "round($n, 1)",
            "floor($n)",
            "CAST($l AS DECIMAL(12, 2))",
        ],
        Double => {
            &["($f + $f)", "($f * $i)", "($f / 4)", "(- $f)", "ceil($f)", "CAST($i AS DOUBLE PRECISION)"]
        }
        Text => &[
            "($t || $t)",
            "concat($t, $i)",
            "substring($t FROM 2)",
            "left($t, $i)",
            "replace($t, 'a', 'b')",
            "reverse($t)",
            "CAST($i AS VARCHAR)",
            "CAST($d AS VARCHAR)",
        ],
        Boolean => &[
            "($b AND $b)",
            "($b OR $b)",
            "(NOT $b)",
            "($b IS NOT TRUE)",
            "($i IS NULL)",
            "($t IS NOT NULL)",
            "($i BETWEEN $i AND $i)",
            "($i IN (1, 2, $i))",
            "($i NOT IN (0, $i))",
            "($t LIKE '%a%')",
            "($i < $n)",
            "($l = $i)",
            "($f >= $i)",
            "($d < $s)",
            "(($i, $i) < ($i, $i))",
        ],
        Date => &["($d + $i)", "CAST($s AS DATE)"],
        Timestamp => &["($s + INTERVAL '90' SECOND)", "($d - INTERVAL '1' MONTH)", "date_trunc('hour', $s)"],
    }
}

impl Generator<'_> {
    pub(super) fn literal(&mut self, kind: Type) -> String {
        let value = if self.dice.percent(8) { Value::Null } else { kind.value(self.dice) };
        match (kind, &value) {
            (Integer, Value::Exact(digits)) if digits.starts_with('-') => format!("({value})"),
            (Integer, Value::Exact(_)) | (Boolean, Value::Boolean(_)) => value.to_string(),
            _ => format!("CAST({value} AS {})", kind.name()),
        }
    }

    /// A term of the scope, or a literal if it has none of this type.
    pub(super) fn term(&mut self, kind: Type, scope: &Scope) -> String {
        let sides =
            if self.dice.percent(25) { [&scope.outer, &scope.own] } else { [&scope.own, &scope.outer] };
        let of_kind =
            |terms: &&Vec<Term>| terms.iter().filter(|term| term.kind == kind).cloned().collect::<Vec<_>>();
        match sides.iter().map(of_kind).find(|terms| !terms.is_empty()) {
            Some(terms) => self.dice.pick(&terms).sql,
            None => self.literal(kind),
        }
    }

    /// Relates a term of one side to the other side.
    pub(super) fn comparison(&mut self, left: &[Term], right: &[Term]) -> String {
        let shared = left.iter().filter(|term| right.iter().any(|other| other.kind == term.kind));
        let shared: Vec<Type> = shared.map(|term| term.kind).collect();
        let kind = if shared.is_empty() { Integer } else { self.dice.pick(&shared) };
        let operator = match self.dice.below(10) {
            0..6 => "=",
            6 => self.dice.pick(&["IS DISTINCT FROM", "IS NOT DISTINCT FROM"]),
            _ => self.dice.pick(&COMPARISONS),
        };
        let [left, right] = [left, right].map(|side| match self.dice.percent(12) {
            true => self.expression(kind, &Scope::of(side), 1),
            false => self.term(kind, &Scope::of(side)),
        });
        format!("({left} {operator} {right})")
    }

    pub(super) fn condition(&mut self, scope: &Scope) -> String {
        let depth = self.dice.pick(&[1, 1, 2]);
        self.expression(Boolean, scope, depth)
    }

    pub(super) fn expression(&mut self, kind: Type, scope: &Scope, depth: usize) -> String {
        if depth == 0 {
            return if self.dice.percent(12) { self.literal(kind) } else { self.term(kind, scope) };
        }
        if kind == Boolean && self.spend(50) {
            return self.subquery_test(scope);
        }
        if self.spend(20) {
            return self.scalar_subquery(kind, scope);
        }
        if kind == Boolean && self.dice.percent(50) {
            let compared = if scope.own.is_empty() { Integer } else { self.dice.pick(&scope.own).kind };
            let operator = self.dice.pick(&COMPARISONS);
            return format!(
                "({} {operator} {})",
                self.term(compared, scope),
                self.expression(compared, scope, depth - 1)
            );
        }
        if kind == Integer && self.dice.percent(if self.is_reckless { 50 } else { 8 }) {
            let (dividend, divisor) = (self.expression(kind, scope, depth - 1), self.term(kind, scope));
            return match self.is_reckless {
                true => format!("({dividend} / {divisor})"),
                false => format!("CASE WHEN {divisor} <> 0 THEN {dividend} / {divisor} END"),
            };
        }
        let pattern = match self.dice.percent(30) {
            true => self.dice.pick(&[
                "CASE WHEN $b THEN $x ELSE $x END",
                "CASE $i WHEN 1 THEN $x WHEN $i THEN $x END",
                "coalesce($x, $x)",
                "nullif($x, $x)",
                "greatest($x, $x)",
                "least($x, $x)",
            ]),
            false => self.dice.pick(patterns(kind)),
        };
        self.fill(pattern, kind, &mut |generator, kind| generator.expression(kind, scope, depth - 1))
    }

    /// `$x` stands for the type `own`.
    pub(super) fn fill(
        &mut self,
        pattern: &str,
        own: Type,
        part: &mut dyn FnMut(&mut Self, Type) -> String,
    ) -> String {
        let mut pieces = pattern.split('$');
        let start = pieces.next().unwrap_or_default().to_owned();
        pieces.fold(start, |sql, piece| {
            let kinds = [Integer, Bigint, Decimal, Double, Text, Boolean, Date, Timestamp, own];
            let (letter, rest) = piece.split_at(1);
            sql + &part(self, kinds["ilnftbdsx".find(letter).expect("the letter names a type")]) + rest
        })
    }

    fn scalar_subquery(&mut self, kind: Type, scope: &Scope) -> String {
        let scope = scope.nested();
        if self.is_reckless && self.dice.percent(50) {
            return format!("({})", self.query(&[kind], &scope));
        }
        if self.dice.percent(10) {
            return format!(
                "(ARRAY({} ORDER BY 1{}))[2]",
                self.select("", &[kind], &scope),
                self.direction()
            );
        }
        if self.dice.percent(35) {
            return format!("({} ORDER BY 1{} LIMIT 1)", self.select("", &[kind], &scope), self.direction());
        }
        let (clauses, scope) = self.filtered_rows(&scope);
        format!("(SELECT {} {clauses})", self.aggregate(kind, &scope))
    }

    fn subquery_test(&mut self, scope: &Scope) -> String {
        let (not, kind) = (self.dice.pick(&["", "NOT "]), self.kind());
        let (types, test) = match self.dice.below(8) {
            0..3 => (vec![kind], format!("{not}EXISTS")),
            3..5 => (vec![kind], format!("{} {not}IN", self.term(kind, scope))),
            5 => {
                let row = list([Integer, kind].map(|kind| self.term(kind, scope)));
                (vec![Integer, kind], format!("({row}) {not}IN"))
            }
            _ => {
                let (operator, quantifier) = (self.dice.pick(&COMPARISONS), self.dice.pick(&["ANY", "ALL"]));
                (vec![kind], format!("{} {operator} {quantifier}", self.term(kind, scope)))
            }
        };
        format!("({test} ({}))", self.query(&types, &scope.nested()))
    }
}
