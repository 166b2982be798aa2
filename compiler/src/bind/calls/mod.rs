//! Reads an expression as an operation and its arguments. What has no arm here is refused.

mod functions;
mod literals;
mod operators;

use arrow::datatypes::DataType;
use sqlparser::ast::{
    self, AccessExpr, CastKind, CeilFloorKind, DateTimeField, Expr, JsonPredicateType, Subscript,
    TrimWhereField, Value,
};
use tidemill_api::spec::Dialect;

pub(super) use operators::comparison;

use crate::fault::Fault;
use crate::scalar::Comparison;
use crate::syntax::Name;
use crate::typing::{Operation, UserTypes, sql_type_in};
use crate::value::quoted;

/// An operation on arguments that are still to be bound.
pub(super) struct Call {
    pub(super) operation: Operation,
    pub(super) arguments: Vec<Expr>,
    pub(super) negated: bool,
}

impl Call {
    fn new(operation: Operation, arguments: impl IntoIterator<Item = Expr>) -> Self {
        Self { operation, arguments: arguments.into_iter().collect(), negated: false }
    }

    fn function(name: &str, arguments: impl IntoIterator<Item = Expr>) -> Self {
        Self::new(Operation::Function(name.to_owned()), arguments)
    }

    fn negated_if(self, negated: bool) -> Self {
        Self { negated: self.negated != negated, ..self }
    }
}

fn text(value: impl ToString) -> Expr {
    Expr::value(Value::SingleQuotedString(value.to_string()))
}

fn integer(value: i32) -> Expr {
    Expr::value(Value::Number(value.to_string(), false))
}

fn unit(field: &DateTimeField) -> Expr {
    text(field.to_string().replace('\'', "").to_lowercase())
}

fn unnested(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

pub(super) struct Calls<'a> {
    pub(super) dialect: Dialect,
    pub(super) types: &'a UserTypes,
    /// They have no position yet.
    pub(super) warnings: &'a mut Vec<Fault>,
}

impl Calls<'_> {
    pub(super) fn call(&mut self, expr: Expr) -> Result<Call, Fault> {
        let is = |value: Box<Expr>, truth| Call::new(Operation::Is(truth), [*value]);
        Ok(match expr {
            Expr::Value(value) => self.literal(value.value)?,
            Expr::TypedString(typed) => self.cast(Expr::Value(typed.value), &typed.data_type, false)?,
            Expr::Interval(interval) => literals::interval(interval)?,
            Expr::Identifier(name) if Name::from(&name).text == "pi" => Call::function("pi", []),
            Expr::Function(function) => self.function(function)?,
            Expr::UnaryOp { op, expr } => self.unary(op, *expr)?,
            Expr::BinaryOp { left, op, right } => self.binary(*left, &op, *right)?,
            Expr::AnyOp { left, compare_op, right, .. } => {
                self.binary(*left, &compare_op, *right)?.over_array(false)?
            }
            Expr::AllOp { left, compare_op, right } => {
                self.binary(*left, &compare_op, *right)?.over_array(true)?
            }
            Expr::IsNull(value) => Call::new(Operation::IsNull, [*value]),
            Expr::IsNotNull(value) => Call::new(Operation::IsNotNull, [*value]),
            Expr::IsUnknown(value) => is(value, None),
            Expr::IsTrue(value) => is(value, Some(true)),
            Expr::IsFalse(value) => is(value, Some(false)),
            Expr::IsNotUnknown(value) => is(value, None).negated_if(true),
            Expr::IsNotTrue(value) => is(value, Some(true)).negated_if(true),
            Expr::IsNotFalse(value) => is(value, Some(false)).negated_if(true),
            Expr::IsDistinctFrom(left, right) => self.compare(Comparison::Distinct, *left, *right)?,
            Expr::IsNotDistinctFrom(left, right) => self.compare(Comparison::NotDistinct, *left, *right)?,
            Expr::IsJson { expr, kind, unique_keys: None, negated } => {
                let kind = kind.unwrap_or(JsonPredicateType::Value).to_string().to_lowercase();
                Call::function("IS JSON", [*expr, text(kind)]).negated_if(negated)
            }
            Expr::Between { expr, negated, low, high } => {
                operators::between(*expr, *low, *high)?.negated_if(negated)
            }
            Expr::InList { expr, list, negated } => operators::in_list(*expr, list)?.negated_if(negated),
            Expr::Like { negated, any, expr, pattern, escape_char } => {
                operators::like(false, negated, any, [*expr, *pattern], escape_char)?
            }
            Expr::ILike { negated, any, expr, pattern, escape_char } => {
                operators::like(true, negated, any, [*expr, *pattern], escape_char)?
            }
            Expr::SimilarTo { negated, expr, pattern, escape_char } => {
                let escape = escape_char.map_or_else(|| text('\\'), |escape| *escape);
                Call::function("SIMILAR TO", [*expr, *pattern, escape]).negated_if(negated)
            }
            Expr::RLike { negated, expr, pattern, .. } => {
                Call::function("regexp_like", [*expr, *pattern]).negated_if(negated)
            }
            Expr::Case { operand, conditions, else_result, .. } => {
                let operation = Operation::Case { has_operand: operand.is_some() };
                let branches = conditions.into_iter().flat_map(|when| [when.condition, when.result]);
                let otherwise = else_result.map_or_else(|| Expr::value(Value::Null), |otherwise| *otherwise);
                Call::new(
                    operation,
                    operand.map(|operand| *operand).into_iter().chain(branches).chain([otherwise]),
                )
            }
            Expr::Cast { kind, expr, data_type, format: None } => {
                self.cast(*expr, &data_type, matches!(kind, CastKind::TryCast | CastKind::SafeCast))?
            }
            Expr::Convert { expr, data_type: Some(data_type), charset: None, .. } => {
                self.cast(*expr, &data_type, false)?
            }
            Expr::Collate { expr, collation } => collate(*expr, &collation)?,
            Expr::Array(array) => Call::function("array", array.elem),
            Expr::Tuple(fields) => Call::function("row", fields),
            Expr::CompoundFieldAccess { root, access_chain } => access(*root, access_chain)?,
            other => function_with_keywords(other)?,
        })
    }

    fn cast(&mut self, value: Expr, to: &ast::DataType, null_on_failure: bool) -> Result<Call, Fault> {
        let mut to = sql_type_in(to, self.dialect, self.types)?;
        self.warnings.extend(to.warning.take());
        let (is_number, is_text) = (to.data_type.is_numeric(), to.data_type == DataType::Utf8);
        let cast = Operation::Cast { to, null_on_failure };
        // Our types know no unit and no padding, so Feldera's use of them needs them in sight.
        let (first, unit) = match unnested(&value) {
            _ if self.dialect == Dialect::Postgres => return Ok(Call::new(cast, [value])),
            Expr::Interval(ast::Interval { leading_field: Some(field), last_field: None, .. })
                if is_number =>
            {
                ("interval as a count", Some(unit(field)))
            }
            padded if is_text && operators::is_cast_to_char(padded) => ("rtrim", None),
            _ => return Ok(Call::new(cast, [value])),
        };
        let both = Operation::Then(Operation::Function(first.into()).into(), cast.into());
        Ok(Call::new(both, unit.into_iter().chain([value])))
    }
}

/// The functions that have words between their arguments.
fn function_with_keywords(expr: Expr) -> Result<Call, Fault> {
    let round = |name: &str, value: Box<Expr>, field| match field {
        CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) => Call::function(name, [*value]),
        CeilFloorKind::DateTimeField(field) => Call::function(&format!("{name} to"), [unit(&field), *value]),
        CeilFloorKind::Scale(digits) => Call::function(name, [*value, Expr::Value(digits)]),
    };
    let optional = |value: Option<Box<Expr>>| value.map(|value| *value);
    Ok(match expr {
        Expr::Extract { field, expr, .. } => Call::function("extract", [unit(&field), *expr]),
        Expr::AtTimeZone { timestamp, time_zone } => Call::function("timezone", [*time_zone, *timestamp]),
        Expr::Ceil { expr, field } => round("ceil", expr, field),
        Expr::Floor { expr, field } => round("floor", expr, field),
        Expr::Position { expr, r#in } => Call::function("strpos", [*r#in, *expr]),
        Expr::Substring { expr, substring_from, substring_for, shorthand, .. } => {
            let start = optional(substring_from).unwrap_or_else(|| integer(1));
            let arguments = [*expr, start].into_iter().chain(optional(substring_for));
            Call::function(if shorthand { "substr" } else { "substring" }, arguments)
        }
        Expr::Trim { trim_where, trim_what, expr, trim_characters } => {
            let name = match trim_where {
                Some(TrimWhereField::Leading) => "ltrim",
                Some(TrimWhereField::Trailing) => "rtrim",
                Some(TrimWhereField::Both) | None => "btrim",
            };
            let characters = optional(trim_what).into_iter().chain(trim_characters.into_iter().flatten());
            Call::function(name, [*expr].into_iter().chain(characters))
        }
        Expr::Overlay { expr, overlay_what, overlay_from, overlay_for } => Call::function(
            "overlay",
            [*expr, *overlay_what, *overlay_from].into_iter().chain(optional(overlay_for)),
        ),
        other => return Err(Fault::unsupported(format!("the expression {}", quoted(&other.to_string())))),
    })
}

/// Text always sorts by code point, so only the collations that say so are taken.
fn collate(value: Expr, collation: &ast::ObjectName) -> Result<Call, Fault> {
    let name = collation.0.last().and_then(|part| part.as_ident()).map(|name| Name::from(name).text);
    match name.as_deref() {
        Some("C" | "POSIX" | "ucs_basic" | "default") => Ok(Call::function("text", [value])),
        _ => Err(Fault::unsupported(format!("the collation {collation}"))),
    }
}

/// The last step of `a.b[1].c`. The steps before it are its first argument.
fn access(root: Expr, mut steps: Vec<AccessExpr>) -> Result<Call, Fault> {
    let last = steps.pop();
    let name = |step: &AccessExpr| match step {
        AccessExpr::Dot(Expr::Identifier(name)) => Some(name.clone()),
        _ => None,
    };
    let value = match (root, steps.iter().map(name).collect::<Option<Vec<_>>>()) {
        (root, _) if steps.is_empty() => root,
        (Expr::Identifier(first), Some(rest)) => {
            Expr::CompoundIdentifier([first].into_iter().chain(rest).collect())
        }
        (root, _) => Expr::CompoundFieldAccess { root: Box::new(root), access_chain: steps },
    };
    match last {
        Some(AccessExpr::Dot(Expr::Identifier(name))) => {
            Ok(Call::new(Operation::Field(Name::from(&name).text), [value]))
        }
        Some(AccessExpr::Subscript(Subscript::Index { index })) => {
            Ok(match functions::sole_argument(&index, "safe_offset") {
                Some(offset) => Call::function("[SAFE_OFFSET]", [value, offset.clone()]),
                None => Call::function("[]", [value, index]),
            })
        }
        Some(AccessExpr::Subscript(Subscript::Slice { lower_bound, upper_bound, stride: None }))
            if !has_subscript(&value) =>
        {
            let (first, last) = (lower_bound.unwrap_or(integer(1)), upper_bound.unwrap_or(integer(i32::MAX)));
            Ok(Call::function("[:]", [value, first, last]))
        }
        Some(other) => Err(Fault::unsupported(format!("{other} after this expression"))),
        None => Err(Fault::invalid("expected a field or a subscript")),
    }
}

/// PostgreSQL reads a slice after a subscript as one of the next dimension.
fn has_subscript(value: &Expr) -> bool {
    matches!(value, Expr::CompoundFieldAccess { access_chain, .. }
        if matches!(access_chain.last(), Some(AccessExpr::Subscript(_))))
}
