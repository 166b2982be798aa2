//! Operators. Most are functions that go by their symbols.

use sqlparser::ast::{self, BinaryOperator, Expr, UnaryOperator, Value};
use tidemill_api::spec::Dialect;

use super::functions::{arguments_of, sole_argument};
use super::{Call, Calls, unnested};
use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison};
use crate::typing::Operation;

pub(crate) fn comparison(operator: &BinaryOperator) -> Option<Comparison> {
    Some(match operator {
        BinaryOperator::Eq => Comparison::Equal,
        BinaryOperator::NotEq => Comparison::NotEqual,
        BinaryOperator::Lt => Comparison::Less,
        BinaryOperator::LtEq => Comparison::LessOrEqual,
        BinaryOperator::Gt => Comparison::Greater,
        BinaryOperator::GtEq => Comparison::GreaterOrEqual,
        BinaryOperator::Spaceship => Comparison::NotDistinct,
        _ => return None,
    })
}

impl Call {
    /// Applies a binary operator to each element of its right operand, as ANY or ALL does.
    pub(super) fn over_array(self, all: bool) -> Result<Self, Fault> {
        if self.arguments.len() != 2 {
            return Err(Fault::invalid("ANY and ALL take an array or a subquery"));
        }
        // Where no element passes the test, all of them pass its negation.
        let operation = Operation::Quantified { test: Box::new(self.operation), all: all != self.negated };
        Ok(Self { operation, ..self })
    }
}

impl Calls<'_> {
    pub(super) fn unary(&self, operator: UnaryOperator, operand: Expr) -> Result<Call, Fault> {
        let name = match (operator, &operand) {
            // The least integer has no positive counterpart to negate.
            (
                UnaryOperator::Minus,
                Expr::Value(ast::ValueWithSpan { value: Value::Number(digits, _), .. }),
            ) => {
                return self.literal(Value::Number(format!("-{digits}"), false));
            }
            (UnaryOperator::Minus, _) => return Ok(Call::new(Operation::Negate, [operand])),
            (UnaryOperator::Not, _) => return Ok(Call::new(Operation::Not, [operand])),
            (UnaryOperator::Plus, _) => "unary +",
            (UnaryOperator::BitwiseNot, _) => "~",
            (UnaryOperator::PGAbs, _) => "abs",
            (UnaryOperator::PGSquareRoot, _) => "sqrt",
            (UnaryOperator::PGCubeRoot, _) => "cbrt",
            _ => return Err(Fault::unsupported(format!("the operator {operator}"))),
        };
        Ok(Call::function(name, [operand]))
    }

    pub(super) fn binary(&self, left: Expr, operator: &BinaryOperator, right: Expr) -> Result<Call, Fault> {
        use BinaryOperator as Sql;
        let function = |name: &str| Operation::Function(name.to_owned());
        let like = |ignore_case| Operation::Like { ignore_case };
        let operation = match operator {
            _ if let Some(comparison) = comparison(operator) => return self.compare(comparison, left, right),
            Sql::And => Operation::And,
            Sql::Or => Operation::Or,
            Sql::Plus => Operation::Arithmetic(Arithmetic::Add),
            Sql::Minus => Operation::Arithmetic(Arithmetic::Subtract),
            Sql::Multiply => Operation::Arithmetic(Arithmetic::Multiply),
            Sql::Divide => Operation::Arithmetic(Arithmetic::Divide),
            Sql::Modulo => Operation::Arithmetic(Arithmetic::Remainder),
            Sql::StringConcat => Operation::Concat,
            Sql::PGLikeMatch | Sql::PGNotLikeMatch => like(false),
            Sql::PGILikeMatch | Sql::PGNotILikeMatch => like(true),
            Sql::PGRegexMatch | Sql::PGRegexNotMatch => function("regexp_like"),
            Sql::PGRegexIMatch | Sql::PGRegexNotIMatch => function("~*"),
            Sql::PGExp => function("power"),
            Sql::PGStartsWith => function("starts_with"),
            Sql::Overlaps => return overlaps(&left, &right),
            Sql::BitwiseAnd | Sql::BitwiseOr | Sql::PGBitwiseXor => function(&operator.to_string()),
            Sql::PGBitwiseShiftLeft | Sql::PGBitwiseShiftRight => function(&operator.to_string()),
            Sql::AtArrow | Sql::ArrowAt | Sql::PGOverlap => function(&operator.to_string()),
            Sql::Arrow | Sql::LongArrow | Sql::HashArrow | Sql::HashLongArrow => {
                function(&operator.to_string())
            }
            Sql::HashMinus | Sql::Question | Sql::QuestionAnd | Sql::QuestionPipe => {
                function(&operator.to_string())
            }
            other => return Err(Fault::unsupported(format!("the operator {other}"))),
        };
        let negated = matches!(
            operator,
            Sql::PGNotLikeMatch | Sql::PGNotILikeMatch | Sql::PGRegexNotMatch | Sql::PGRegexNotIMatch
        );
        Ok(Call::new(operation, [left, right]).negated_if(negated))
    }

    pub(super) fn compare(&self, comparison: Comparison, left: Expr, right: Expr) -> Result<Call, Fault> {
        if let Some(fields) = fields_of_rows([&left, &right])? {
            return Ok(Call::new(Operation::CompareRows(comparison), fields));
        }
        let pads = |side: &Expr, other: &Expr| {
            is_cast_to_char(side) && (self.dialect == Dialect::Feldera || matches!(other, Expr::Value(_)))
        };
        let is_padded = pads(&left, &right) || pads(&right, &left);
        let operation = if is_padded { Operation::ComparePadded } else { Operation::Compare };
        Ok(Call::new(operation(comparison), [left, right]))
    }
}

pub(super) fn is_cast_to_char(value: &Expr) -> bool {
    matches!(
        unnested(value),
        Expr::Cast { data_type: ast::DataType::Char(_) | ast::DataType::Character(_), .. }
    )
}

/// The fields of one row after another, if each is written as `(a, b)` or `ROW(a, b)`.
fn fields_of_rows<'a>(rows: impl IntoIterator<Item = &'a Expr>) -> Result<Option<Vec<Expr>>, Fault> {
    let fields = |row| match unnested(row) {
        Expr::Tuple(fields) => Some(fields.iter().collect()),
        other => arguments_of(other, "row").filter(|fields| !fields.is_empty()),
    };
    let Some(rows) = rows.into_iter().map(fields).collect::<Option<Vec<Vec<&Expr>>>>() else {
        return Ok(None);
    };
    match rows.iter().find(|row| row.len() != rows[0].len()) {
        Some(row) => {
            Err(Fault::invalid(format!("cannot compare rows of {} and {} fields", rows[0].len(), row.len())))
        }
        None => Ok(Some(rows.into_iter().flatten().cloned().collect())),
    }
}

pub(super) fn between(value: Expr, low: Expr, high: Expr) -> Result<Call, Fault> {
    Ok(match fields_of_rows([&value, &low, &high])? {
        Some(fields) => Call::new(Operation::Between, fields),
        None => Call::new(Operation::Between, [value, low, high]),
    })
}

pub(super) fn in_list(value: Expr, list: Vec<Expr>) -> Result<Call, Fault> {
    Ok(match fields_of_rows([&value].into_iter().chain(&list))? {
        Some(fields) => Call::new(Operation::InRows { width: fields.len() / (list.len() + 1) }, fields),
        None => Call::new(Operation::In, [value].into_iter().chain(list)),
    })
}

fn overlaps(left: &Expr, right: &Expr) -> Result<Call, Fault> {
    match fields_of_rows([left, right])? {
        Some(ends) if ends.len() == 4 => Ok(Call::function("overlaps", ends)),
        _ => Err(Fault::invalid("OVERLAPS takes a start and an end in parentheses on each side")),
    }
}

pub(super) fn like(
    ignore_case: bool,
    negated: bool,
    any: bool,
    [text, pattern]: [Expr; 2],
    escape: Option<Box<Expr>>,
) -> Result<Call, Fault> {
    let all = sole_argument(&pattern, "all").cloned();
    let quantifier = (any || all.is_some()).then_some(!any);
    let arguments = [text, all.unwrap_or(pattern)].into_iter().chain(escape.map(|escape| *escape));
    let call = Call::new(Operation::Like { ignore_case }, arguments).negated_if(negated);
    match quantifier {
        Some(all) => call.over_array(all),
        None => Ok(call),
    }
}
