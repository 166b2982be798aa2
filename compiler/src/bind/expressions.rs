//! Turns each expression into a column or a marker's call. What has no arm here is refused.

use arrow::datatypes::DataType;
use datafusion_sql::sqlparser::ast::{
    self, BinaryOperator, CastKind, CeilFloorKind, DateTimeField, Expr, FunctionArg, FunctionArgExpr,
    FunctionArguments, Spanned, TrimWhereField, UnaryOperator, Value,
};
use tidemill_api::Position;

use super::from::single_name;
use super::scope::Scope;
use super::{Marker, Preparer};
use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison, Scalar};
use crate::syntax::Name;
use crate::typing::{AGGREGATES, Operation, function_names, interval, number, sql_type};

/// Names that users will try, so that they hear "not yet" and not "no such thing".
const PLANNED_FUNCTIONS: &[&str] = &[
    "arg_max",
    "arg_min",
    "array_agg",
    "bit_and",
    "bit_or",
    "bit_xor",
    "bool_and",
    "bool_or",
    "corr",
    "countif",
    "covar_pop",
    "covar_samp",
    "current_date",
    "current_time",
    "current_timestamp",
    "date_bin",
    "datediff",
    "every",
    "grouping",
    "hop",
    "localtimestamp",
    "md5",
    "median",
    "now",
    "percentile_cont",
    "percentile_disc",
    "stddev",
    "stddev_pop",
    "stddev_samp",
    "string_agg",
    "timestampadd",
    "timestampdiff",
    "to_char",
    "to_date",
    "to_timestamp",
    "tumble",
    "unnest",
    "var_pop",
    "var_samp",
    "variance",
];

/// An operation on arguments that are still to be prepared.
struct Call {
    operation: Operation,
    arguments: Vec<Expr>,
    negated: bool,
}

impl Call {
    fn new(operation: Operation, arguments: impl IntoIterator<Item = Box<Expr>>) -> Self {
        Self {
            operation,
            arguments: arguments.into_iter().map(|argument| *argument).collect(),
            negated: false,
        }
    }

    fn function(name: &str, arguments: impl IntoIterator<Item = Box<Expr>>) -> Self {
        Self::new(Operation::Function(name.to_owned()), arguments)
    }

    fn literal(value: Scalar) -> Self {
        Self::new(Operation::Literal(value), [])
    }

    fn negated_if(self, negated: bool) -> Self {
        Self { negated, ..self }
    }
}

fn constant(value: Value) -> Box<Expr> {
    Box::new(Expr::value(value))
}

fn text(value: impl ToString) -> Box<Expr> {
    constant(Value::SingleQuotedString(value.to_string()))
}

impl Preparer<'_> {
    pub(super) fn expression(&mut self, expr: &mut Expr, scope: Scope<'_>) {
        let position = self.source.widen(expr.span());
        let written = std::mem::replace(expr, Expr::value(Value::Null));
        *expr = self.prepare(written, scope, position).unwrap_or_else(|fault| {
            self.faults.push(fault.at(position));
            self.incomplete = true;
            self.mark(Operation::Refused, Vec::new(), position)
        });
    }

    /// The call that carries `operation` through DataFusion's planner.
    pub(super) fn mark(&mut self, operation: Operation, arguments: Vec<Expr>, position: Position) -> Expr {
        Expr::Function(self.marked_call(operation, arguments, position))
    }

    fn marked_call(
        &mut self,
        operation: Operation,
        arguments: Vec<Expr>,
        position: Position,
    ) -> ast::Function {
        let name = ast::Ident::with_quote('"', self.markers.len().to_string());
        self.markers.push(Marker::new(operation, position));
        let args = arguments
            .into_iter()
            .map(|argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)))
            .collect();
        ast::Function {
            name: vec![name].into(),
            uses_odbc_syntax: false,
            parameters: FunctionArguments::None,
            args: FunctionArguments::List(ast::FunctionArgumentList {
                duplicate_treatment: None,
                args,
                clauses: Vec::new(),
            }),
            within_group: Vec::new(),
            filter: None,
            null_treatment: None,
            over: None,
        }
    }

    fn prepare(&mut self, expr: Expr, scope: Scope<'_>, position: Position) -> Result<Expr, Fault> {
        let (prepared, size) = match expr {
            Expr::Identifier(name) => scope.resolve(&[name])?,
            Expr::CompoundIdentifier(parts) => scope.resolve(&parts)?,
            Expr::Nested(mut inner) | Expr::UnaryOp { op: UnaryOperator::Plus, expr: mut inner } => {
                self.expression(&mut inner, scope);
                (*inner, 0)
            }
            Expr::Function(function) => (self.function(function, scope, position)?, 1),
            other => {
                let Call { operation, mut arguments, negated } = self.call(other, position)?;
                arguments.iter_mut().for_each(|argument| self.expression(argument, scope));
                let call = self.mark(operation, arguments, position);
                (if negated { self.mark(Operation::Not, vec![call], position) } else { call }, 1)
            }
        };
        self.grow(size).map(|()| prepared)
    }

    fn call(&mut self, expr: Expr, position: Position) -> Result<Call, Fault> {
        let is = |value, truth| {
            Call::new(Operation::Compare(Comparison::NotDistinct), [value, constant(Value::Boolean(truth))])
        };
        let whole = |field| field == CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        Ok(match expr {
            Expr::Value(value) => Call::literal(self.literal(value.value)?),
            Expr::TypedString(typed) => {
                self.cast(constant(typed.value.value), &typed.data_type, false, position)?
            }
            Expr::Interval(written) => Call::literal(interval(&interval_text(&written)?)?),
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => match *expr {
                // The least integer has no positive counterpart to negate.
                Expr::Value(ast::ValueWithSpan { value: Value::Number(digits, _), .. }) => {
                    Call::literal(number(&format!("-{digits}"), self.catalog.dialect)?)
                }
                _ => Call::new(Operation::Negate, [expr]),
            },
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => Call::new(Operation::Not, [expr]),
            Expr::BinaryOp { left, op, right } => binary(left, &op, right)?,
            Expr::IsNull(value) | Expr::IsUnknown(value) => Call::new(Operation::IsNull, [value]),
            Expr::IsNotNull(value) | Expr::IsNotUnknown(value) => {
                Call::new(Operation::IsNull, [value]).negated_if(true)
            }
            Expr::IsTrue(value) => is(value, true),
            Expr::IsFalse(value) => is(value, false),
            Expr::IsNotTrue(value) => is(value, true).negated_if(true),
            Expr::IsNotFalse(value) => is(value, false).negated_if(true),
            Expr::IsDistinctFrom(a, b) => Call::new(Operation::Compare(Comparison::Distinct), [a, b]),
            Expr::IsNotDistinctFrom(a, b) => Call::new(Operation::Compare(Comparison::NotDistinct), [a, b]),
            Expr::Between { expr, negated, low, high } => {
                Call::new(Operation::Between, [expr, low, high]).negated_if(negated)
            }
            Expr::InList { expr, list, negated } => {
                Call::new(Operation::In, [expr].into_iter().chain(list.into_iter().map(Box::new)))
                    .negated_if(negated)
            }
            Expr::Like { negated, any: false, expr, pattern, escape_char } => {
                Call::new(like(false, escape_char)?, [expr, pattern]).negated_if(negated)
            }
            Expr::ILike { negated, any: false, expr, pattern, escape_char } => {
                Call::new(like(true, escape_char)?, [expr, pattern]).negated_if(negated)
            }
            Expr::Case { operand, conditions, else_result, .. } => {
                let operation = Operation::Case { has_operand: operand.is_some() };
                let branches =
                    conditions.into_iter().flat_map(|when| [when.condition, when.result]).map(Box::new);
                let otherwise = else_result.unwrap_or_else(|| constant(Value::Null));
                Call::new(operation, operand.into_iter().chain(branches).chain([otherwise]))
            }
            Expr::Cast { kind, expr, data_type, format: None } => {
                self.cast(expr, &data_type, matches!(kind, CastKind::TryCast | CastKind::SafeCast), position)?
            }
            Expr::Extract { field, expr, .. } => {
                Call::function("extract", [text(field.to_string().replace('\'', "")), expr])
            }
            Expr::Ceil { expr, field } if whole(field.clone()) => Call::function("ceil", [expr]),
            Expr::Floor { expr, field } if whole(field.clone()) => Call::function("floor", [expr]),
            Expr::Position { expr, r#in } => Call::function("strpos", [r#in, expr]),
            Expr::Substring { expr, substring_from, substring_for, shorthand, .. } => {
                let start = substring_from.unwrap_or_else(|| constant(Value::Number("1".into(), false)));
                Call::function(
                    if shorthand { "substr" } else { "substring" },
                    [expr, start].into_iter().chain(substring_for),
                )
            }
            Expr::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    Some(TrimWhereField::Both) | None => "btrim",
                };
                let characters =
                    trim_what.into_iter().chain(trim_characters.into_iter().flatten().map(Box::new));
                Call::function(name, [expr].into_iter().chain(characters))
            }
            Expr::Overlay { expr, overlay_what, overlay_from, overlay_for } => {
                Call::function("overlay", [expr, overlay_what, overlay_from].into_iter().chain(overlay_for))
            }
            other => return Err(Fault::unsupported(feature_of(&other))),
        })
    }

    fn literal(&self, value: Value) -> Result<Scalar, Fault> {
        match value {
            Value::Null => Ok(Scalar::null(&DataType::Null)),
            Value::Boolean(truth) => Ok(Scalar::literal(truth)),
            Value::Number(digits, _) => number(&digits, self.catalog.dialect),
            Value::SingleQuotedString(text)
            | Value::EscapedStringLiteral(text)
            | Value::UnicodeStringLiteral(text) => Ok(Scalar::literal(text)),
            Value::DollarQuotedString(text) => Ok(Scalar::literal(text.value)),
            Value::Placeholder(_) => Err(Fault::unsupported("a parameter")),
            other => Err(Fault::unsupported(format!("the literal {other}"))),
        }
    }

    fn cast(
        &mut self,
        value: Box<Expr>,
        to: &ast::DataType,
        null_on_failure: bool,
        position: Position,
    ) -> Result<Call, Fault> {
        let mut to = sql_type(to, self.catalog.dialect)?;
        self.faults.extend(to.warning.take().map(|warning| warning.at(position)));
        Ok(Call::new(Operation::Cast { to, null_on_failure }, [value]))
    }

    fn function(
        &mut self,
        mut function: ast::Function,
        mut scope: Scope<'_>,
        position: Position,
    ) -> Result<Expr, Fault> {
        let name = Name::from(&single_name(&function.name)?).text;
        let operation = operation_named(&name, &function)?;
        let is_aggregate = matches!(operation, Operation::Aggregate(_));
        let (mut arguments, treatment) =
            arguments_of(&name, std::mem::replace(&mut function.args, FunctionArguments::None))?;
        match (is_aggregate, scope.no_aggregates_in) {
            (true, Some(clause)) => {
                return Err(Fault::invalid(format!("an aggregate is not allowed in {clause}")));
            }
            (true, None) => scope = Scope::new(scope.columns).without_aggregates("another aggregate"),
            (false, _) if treatment.is_some() || function.filter.is_some() => {
                return Err(Fault::invalid(format!(
                    "{name} is not an aggregate, so it takes no DISTINCT or FILTER"
                )));
            }
            (false, _) => {}
        }
        arguments
            .iter_mut()
            .chain(function.filter.as_deref_mut())
            .for_each(|argument| self.expression(argument, scope));
        let mut call =
            ast::Function { filter: function.filter, ..self.marked_call(operation, arguments, position) };
        if let FunctionArguments::List(list) = &mut call.args {
            list.duplicate_treatment = treatment;
        }
        Ok(Expr::Function(call))
    }
}

fn operation_named(name: &str, function: &ast::Function) -> Result<Operation, Fault> {
    if function.over.is_some() {
        Err(Fault::unsupported(format!("the window function {name}(...) OVER")))
    } else if PLANNED_FUNCTIONS.contains(&name) {
        Err(Fault::unsupported(format!("the function {name}")))
    } else if !function.within_group.is_empty()
        || function.null_treatment.is_some()
        || function.parameters != FunctionArguments::None
    {
        Err(Fault::unsupported(format!("a clause after {name}(...)")))
    } else if AGGREGATES.contains(&name) {
        Ok(Operation::Aggregate(name.to_owned()))
    } else if function_names().any(|known| known == name) {
        Ok(Operation::Function(name.to_owned()))
    } else if matches!(name, "random" | "rand" | "uuid" | "gen_random_uuid") {
        Err(Fault::invalid(format!(
            "{name} gives a new value each time, so a row that used it could not be deleted"
        )))
    } else {
        Err(Fault::unknown("function", name, function_names().chain(AGGREGATES.iter().copied())))
    }
}

fn arguments_of(
    name: &str,
    arguments: FunctionArguments,
) -> Result<(Vec<Expr>, Option<ast::DuplicateTreatment>), Fault> {
    let list = match arguments {
        FunctionArguments::None => return Ok((Vec::new(), None)),
        FunctionArguments::Subquery(_) => return Err(Fault::unsupported("a subquery in an expression")),
        FunctionArguments::List(list) => list,
    };
    if let Some(clause) = list.clauses.first() {
        return Err(Fault::unsupported(format!("{clause} inside {name}(...)")));
    }
    let is_distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
    let argument = |argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Ok(value),
        FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if name == "count" && !is_distinct => {
            Ok(*constant(Value::Boolean(true)))
        }
        other => Err(Fault::unsupported(format!("{other} as an argument of {name}"))),
    };
    Ok((list.args.into_iter().map(argument).collect::<Result<_, _>>()?, list.duplicate_treatment))
}

fn binary(left: Box<Expr>, operator: &BinaryOperator, right: Box<Expr>) -> Result<Call, Fault> {
    use BinaryOperator as Sql;
    let operation = match operator {
        Sql::And => Operation::And,
        Sql::Or => Operation::Or,
        Sql::Plus => Operation::Arithmetic(Arithmetic::Add),
        Sql::Minus => Operation::Arithmetic(Arithmetic::Subtract),
        Sql::Multiply => Operation::Arithmetic(Arithmetic::Multiply),
        Sql::Divide => Operation::Arithmetic(Arithmetic::Divide),
        Sql::Modulo => Operation::Arithmetic(Arithmetic::Remainder),
        Sql::Eq => Operation::Compare(Comparison::Equal),
        Sql::NotEq => Operation::Compare(Comparison::NotEqual),
        Sql::Lt => Operation::Compare(Comparison::Less),
        Sql::LtEq => Operation::Compare(Comparison::LessOrEqual),
        Sql::Gt => Operation::Compare(Comparison::Greater),
        Sql::GtEq => Operation::Compare(Comparison::GreaterOrEqual),
        Sql::Spaceship => Operation::Compare(Comparison::NotDistinct),
        Sql::StringConcat => Operation::Concat,
        Sql::PGExp => Operation::Function("power".into()),
        Sql::PGRegexMatch | Sql::PGRegexNotMatch | Sql::PGRegexIMatch | Sql::PGRegexNotIMatch => {
            let flags = matches!(operator, Sql::PGRegexIMatch | Sql::PGRegexNotIMatch).then(|| text("i"));
            let negated = matches!(operator, Sql::PGRegexNotMatch | Sql::PGRegexNotIMatch);
            return Ok(
                Call::function("regexp_like", [left, right].into_iter().chain(flags)).negated_if(negated)
            );
        }
        other => return Err(Fault::unsupported(format!("the operator {other}"))),
    };
    Ok(Call::new(operation, [left, right]))
}

fn like(ignore_case: bool, escape: Option<Box<Expr>>) -> Result<Operation, Fault> {
    let character = |escape: Box<Expr>| match *escape {
        Expr::Value(ast::ValueWithSpan { value: Value::SingleQuotedString(text), .. }) => {
            text.parse::<char>().ok()
        }
        _ => None,
    };
    let escape = escape.map(|escape| {
        character(escape).ok_or_else(|| Fault::invalid("ESCAPE takes one character in quotes"))
    });
    Ok(Operation::Like { ignore_case, escape: escape.transpose()? })
}

fn interval_text(interval: &ast::Interval) -> Result<String, Fault> {
    let amount = match interval.value.as_ref() {
        Expr::Value(ast::ValueWithSpan {
            value: Value::SingleQuotedString(text) | Value::Number(text, _),
            ..
        }) => text,
        _ => return Err(Fault::unsupported("an interval whose amount is not a literal")),
    };
    match (&interval.leading_field, &interval.last_field) {
        (None, _) => Ok(amount.clone()),
        (Some(unit), None) => Ok(format!("{amount} {unit}")),
        (Some(first), Some(last)) => Err(Fault::unsupported(format!("INTERVAL ... {first} TO {last}"))),
    }
}

fn feature_of(expr: &Expr) -> String {
    match expr {
        Expr::Subquery(_) => "a subquery in an expression",
        Expr::Exists { .. } => "EXISTS (subquery)",
        Expr::InSubquery { .. } => "IN (subquery)",
        Expr::AnyOp { .. } | Expr::AllOp { .. } => "a comparison with ANY or ALL",
        Expr::GroupingSets(_) => "GROUPING SETS",
        Expr::Rollup(_) => "ROLLUP",
        Expr::Cube(_) => "CUBE",
        Expr::Array(_) => "ARRAY",
        Expr::Tuple(_) | Expr::Struct { .. } => "a row value",
        Expr::AtTimeZone { .. } => "AT TIME ZONE",
        Expr::Collate { .. } => "COLLATE",
        Expr::SimilarTo { .. } => "SIMILAR TO",
        Expr::UnaryOp { op, .. } => return format!("the operator {op}"),
        other => return format!("the expression {}", crate::value::quoted(&other.to_string())),
    }
    .to_owned()
}
