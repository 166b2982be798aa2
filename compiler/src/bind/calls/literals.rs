//! Literals, and intervals with a unit after them.

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use sqlparser::ast::{self, BinaryOperator, DateTimeField, Expr, Value};

use super::{Call, Calls, unit, unnested};
use crate::fault::Fault;
use crate::scalar::Scalar;
use crate::typing::{self, Operation, number};
use crate::value::calendar::Unit;

impl Calls<'_> {
    pub(super) fn literal(&self, value: Value) -> Result<Call, Fault> {
        let literal = match value {
            Value::Null => Scalar::null(&DataType::Null),
            Value::Boolean(truth) => Scalar::literal(truth),
            Value::Number(digits, _) => number(&digits, self.dialect)?,
            Value::SingleQuotedString(text)
            | Value::EscapedStringLiteral(text)
            | Value::NationalStringLiteral(text)
            | Value::UnicodeStringLiteral(text) => Scalar::literal(text),
            Value::DollarQuotedString(text) => Scalar::literal(text.value),
            Value::HexStringLiteral(digits) => {
                let bytes = hex::decode(digits.replace(' ', ""))
                    .map_err(|_| Fault::invalid("a binary literal holds pairs of hex digits"))?;
                Scalar::literal(ScalarValue::Binary(Some(bytes)))
            }
            Value::Placeholder(_) => return Err(Fault::unsupported("a parameter")),
            other => return Err(Fault::unsupported(format!("the literal {other}"))),
        };
        Ok(Call::new(Operation::Literal(literal), []))
    }
}

pub(super) fn interval(interval: ast::Interval) -> Result<Call, Fault> {
    let ast::Interval { value, leading_field, last_field, .. } = interval;
    let length = |field: &DateTimeField| {
        let unit = Unit::parse(&field.to_string()).filter(|unit| unit.span().is_some());
        unit.ok_or_else(|| Fault::invalid(format!("{field} is not a length of time")))
    };
    let (first, last) = (leading_field.as_ref().map(length), last_field.as_ref().map(length));
    let (first, last) = (first.transpose()?, last.transpose()?);
    if let Expr::Value(ast::ValueWithSpan { value: Value::SingleQuotedString(text), .. }) = &*value {
        return Ok(Call::new(Operation::Literal(typing::interval(text, first, last)?), []));
    }
    let Some(field) = last_field.or(leading_field) else {
        return Err(Fault::invalid("an INTERVAL needs its text in quotes, or a unit after its amount"));
    };
    Ok(match unnested(&value) {
        Expr::BinaryOp { left, op: BinaryOperator::Minus, right } => {
            Call::function("interval between", [unit(&field), (**left).clone(), (**right).clone()])
        }
        _ => Call::function("interval of", [unit(&field), *value]),
    })
}
