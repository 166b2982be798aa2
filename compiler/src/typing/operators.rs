//! Operators, and the expressions that have a syntax of their own.

use arrow::datatypes::DataType;

use super::coercion::common_type;
use super::{Typed, Typer};
use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison, Function, Scalar};
use crate::value::decimal::MAX_PRECISION;
use crate::value::{INTERVAL, TIMESTAMP, type_name};

/// A product that cannot keep all of its digits keeps this many after the point.
const PRODUCT_SCALE: i8 = 18;
/// A quotient has as many digits after the point, within this range, as its whole part leaves.
const QUOTIENT_SCALES: (i8, i8) = (10, 16);

impl Typer {
    pub(super) fn connect(self, function: Function, operands: Vec<Scalar>) -> Typed {
        let operands =
            operands.into_iter().map(|operand| self.condition(operand)).collect::<Result<_, _>>()?;
        Ok(Scalar::test(function, operands))
    }

    /// Values of one type, which compare by their bits as SQL compares them.
    fn comparable(self, values: Vec<Scalar>) -> Result<Vec<Scalar>, Fault> {
        let canonical = |value: Scalar| match value.data_type {
            DataType::Null => self.convert(value, &DataType::Boolean),
            _ => Ok(value.canonical()),
        };
        self.unify(values, "a comparison")?.into_iter().map(canonical).collect()
    }

    pub(crate) fn compare(self, comparison: Comparison, left: Scalar, right: Scalar) -> Typed {
        Ok(Scalar::test(Function::Compare(comparison), self.comparable(vec![left, right])?))
    }

    pub(super) fn between(self, value: Scalar, low: Scalar, high: Scalar) -> Typed {
        let above = self.compare(Comparison::GreaterOrEqual, value.clone(), low)?;
        Ok(Scalar::test(Function::And, vec![above, self.compare(Comparison::LessOrEqual, value, high)?]))
    }

    pub(super) fn in_list(self, arguments: Vec<Scalar>) -> Typed {
        Ok(Scalar::test(Function::In, self.comparable(arguments)?))
    }

    pub(super) fn case(self, mut arguments: Vec<Scalar>, has_operand: bool) -> Typed {
        let operand = has_operand.then(|| arguments.remove(0));
        let otherwise = arguments.pop();
        let (mut conditions, mut values) = (Vec::new(), Vec::new());
        for branch in arguments.chunks_exact(2) {
            conditions.push(match &operand {
                Some(operand) => self.compare(Comparison::Equal, operand.clone(), branch[0].clone())?,
                None => self.condition(branch[0].clone())?,
            });
            values.push(branch[1].clone());
        }
        values.extend(otherwise);
        let mut values = self.unify(values, "CASE")?;
        let otherwise = values.pop().ok_or_else(|| Fault::invalid("CASE needs a branch"))?;
        let data_type = otherwise.data_type.clone();
        if data_type.is_null() {
            return Ok(Scalar::null(&data_type));
        }
        let branches = conditions.into_iter().zip(values).flat_map(|(condition, value)| [condition, value]);
        Ok(self.call(Function::Case, branches.chain([otherwise]).collect(), data_type))
    }

    pub(super) fn concat(self, left: Scalar, right: Scalar) -> Typed {
        let is_text = |value: &Scalar| matches!(value.data_type, DataType::Utf8 | DataType::Null);
        if !is_text(&left) && !is_text(&right) {
            return Err(no_operator("||", &left, &right));
        }
        let arguments = vec![self.convert(left, &DataType::Utf8)?, self.convert(right, &DataType::Utf8)?];
        Ok(self.call(Function::Concat, arguments, DataType::Utf8))
    }

    pub(super) fn like(
        self,
        text: Scalar,
        pattern: Scalar,
        ignore_case: bool,
        escape: Option<char>,
    ) -> Typed {
        let mut pattern = self.expect(pattern, &DataType::Utf8)?;
        // Arrow knows only the backslash, which is PostgreSQL's default. Feldera has no default.
        if escape.or(self.is_postgres().then_some('\\')) != Some('\\') {
            pattern = match (pattern.as_text(), escape) {
                (Some(text), Some(escape)) => Scalar::literal(escape_with_backslash(text, escape)),
                (None, Some(_)) => {
                    return Err(Fault::unsupported("ESCAPE with a pattern that is not a literal"));
                }
                (_, None) => {
                    self.function("replace", vec![pattern, Scalar::literal("\\"), Scalar::literal("\\\\")])?
                }
            };
        }
        let arguments = vec![self.expect(text, &DataType::Utf8)?, pattern];
        Ok(self.call(Function::Like { ignore_case }, arguments, DataType::Boolean))
    }

    pub(super) fn negate(self, value: Scalar) -> Typed {
        let data_type = value.data_type.clone();
        let (operator, other) = match data_type {
            DataType::Null => return Ok(value),
            // Subtracting from zero would not give a negative zero.
            DataType::Float32 | DataType::Float64 => {
                (Arithmetic::Multiply, self.convert(Scalar::literal(-1), &data_type)?)
            }
            DataType::Interval(_) => (
                Arithmetic::Subtract,
                Scalar::literal(datafusion_common::ScalarValue::new_interval_mdn(0, 0, 0)),
            ),
            _ if data_type.is_numeric() => {
                (Arithmetic::Subtract, self.convert(Scalar::literal(0), &data_type)?)
            }
            _ => return Err(Fault::invalid(format!("cannot negate {}", type_name(&data_type)))),
        };
        Ok(self.compute(operator, other, value, data_type))
    }

    fn compute(self, operator: Arithmetic, left: Scalar, right: Scalar, data_type: DataType) -> Scalar {
        let finite = self.is_postgres() && data_type.is_floating();
        self.call(Function::Arithmetic { operator, finite }, vec![left, right], data_type)
    }

    pub(super) fn arithmetic(self, operator: Arithmetic, left: Scalar, right: Scalar) -> Typed {
        let refusal = no_operator(operator.symbol(), &left, &right);
        if left.data_type.is_temporal() || right.data_type.is_temporal() {
            return self.temporal_arithmetic(operator, left, right).unwrap_or(Err(refusal));
        }
        let left = self.adapt(left, &right.data_type)?;
        let right = self.adapt(right, &left.data_type)?;
        match common_type(&left.data_type, &right.data_type) {
            Some(DataType::Null) => Ok(Scalar::null(&DataType::Null)),
            Some(common)
                if common.is_decimal() && !left.data_type.is_null() && !right.data_type.is_null() =>
            {
                let (left, right) = (self.to_decimal(left)?, self.to_decimal(right)?);
                let data_type = decimal_result(operator, &left.data_type, &right.data_type).ok_or(refusal)?;
                Ok(self.compute(operator, left, right, data_type))
            }
            Some(common) if common.is_numeric() => Ok(self.compute(
                operator,
                self.convert(left, &common)?,
                self.convert(right, &common)?,
                common,
            )),
            _ => Err(refusal),
        }
    }

    /// `None` if there is no such operator.
    fn temporal_arithmetic(self, operator: Arithmetic, left: Scalar, right: Scalar) -> Option<Typed> {
        use Arithmetic::{Add, Subtract};
        use DataType::{Date32, Int32, Interval, Null, Time64, Timestamp};
        let (left_type, right_type) = (left.data_type.clone(), right.data_type.clone());
        let compute = |left, as_left: &DataType, right, as_right: &DataType, result: &DataType| {
            Ok(self.compute(
                operator,
                self.convert(left, as_left)?,
                self.convert(right, as_right)?,
                result.clone(),
            ))
        };
        Some(match (&left_type, operator, &right_type) {
            (Null, Add | Subtract, other) | (other, Add | Subtract, Null) => Ok(Scalar::null(other)),
            (Interval(_), Add | Subtract, Interval(_)) => {
                compute(left, &INTERVAL, right, &INTERVAL, &INTERVAL)
            }
            (Interval(_), Add, _) => return self.temporal_arithmetic(Add, right, left),
            (days, Add, Date32) if days.is_integer() => return self.temporal_arithmetic(Add, right, left),
            (Date32, Add | Subtract, days) if days.is_integer() => {
                compute(left, &Date32, right, &Int32, &Date32)
            }
            (Date32, Subtract, Date32) => {
                let days = |date| self.call(Function::Cast, vec![date], Int32);
                Ok(self.compute(Subtract, days(left), days(right), Int32))
            }
            (Date32 | Timestamp(..), Add | Subtract, Interval(_)) => {
                let result = if self.is_postgres() { &TIMESTAMP } else { &left_type };
                compute(left, &TIMESTAMP, right, &INTERVAL, &TIMESTAMP)
                    .and_then(|sum| self.convert(sum, result))
            }
            (Date32 | Timestamp(..), Subtract, Date32 | Timestamp(..)) => {
                compute(left, &TIMESTAMP, right, &TIMESTAMP, &INTERVAL)
            }
            (Interval(_) | Time64(_), _, _) | (_, _, Interval(_)) => {
                let (left, right) = (type_name(&left_type), type_name(&right_type));
                Err(Fault::unsupported(format!("{left} {} {right}", operator.symbol())))
            }
            _ => return None,
        })
    }
}

fn no_operator(symbol: &str, left: &Scalar, right: &Scalar) -> Fault {
    let (left, right) = (type_name(&left.data_type), type_name(&right.data_type));
    Fault::invalid(format!("there is no operator {left} {symbol} {right}; cast one of the operands"))
}

fn decimal_result(operator: Arithmetic, left: &DataType, right: &DataType) -> Option<DataType> {
    let (&DataType::Decimal128(left_digits, left_scale), &DataType::Decimal128(right_digits, right_scale)) =
        (left, right)
    else {
        return None;
    };
    let max = MAX_PRECISION as i8;
    let (left_whole, right_whole) = (left_digits as i8 - left_scale, right_digits as i8 - right_scale);
    let finer = left_scale.max(right_scale);
    let (whole, scale) = match operator {
        Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Remainder => {
            (left_whole.max(right_whole) + 1, finer)
        }
        Arithmetic::Multiply => {
            let whole = left_whole + right_whole;
            (whole, (left_scale + right_scale).min((max - whole).max(finer).max(PRODUCT_SCALE)))
        }
        Arithmetic::Divide => {
            let whole = left_whole + right_scale;
            (whole, (max - whole).clamp(QUOTIENT_SCALES.0, QUOTIENT_SCALES.1).max(finer))
        }
    };
    Some(DataType::Decimal128((whole + scale).clamp(1, max) as u8, scale))
}

fn escape_with_backslash(pattern: &str, escape: char) -> String {
    let (mut rewritten, mut characters) = (String::new(), pattern.chars());
    while let Some(character) = characters.next() {
        match character {
            _ if character == escape => rewritten.extend(['\\', characters.next().unwrap_or(escape)]),
            '\\' => rewritten.push_str("\\\\"),
            _ => rewritten.push(character),
        }
    }
    rewritten
}
