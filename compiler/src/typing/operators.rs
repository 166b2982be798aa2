//! Operators, and the expressions that have a syntax of their own.

use arrow::datatypes::DataType;

use super::coercion::common_type;
use super::overloads::mismatch;
use super::{Typed, Typer, check_copies, exactly};
use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison, Function, Scalar};
use crate::value::decimal::MAX_PRECISION;
use crate::value::{VARIANT, element_of, type_name};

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

    pub(crate) fn case(self, mut arguments: Vec<Scalar>, has_operand: bool) -> Typed {
        let operand = has_operand.then(|| arguments.remove(0));
        check_copies(operand.as_slice(), arguments.len() / 2)?;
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

    /// Beside a text, what is no array becomes text. A literal takes the type of binary or JSON.
    pub(super) fn concat(self, left: Scalar, right: Scalar) -> Typed {
        let sides = [left, right];
        let any = |test: fn(&Scalar) -> bool| sides.iter().any(test);
        let stays = any(|side| element_of(&side.data_type).is_some())
            || !any(|side| matches!(side.data_type, DataType::Utf8 | DataType::Null))
            || (any(|side| matches!(side.data_type, DataType::Binary | VARIANT))
                && !any(|side| side.data_type == DataType::Utf8 && side.as_literal().is_none()));
        let text =
            |side| if stays { Ok(side) } else { self.explicit_cast(side, &DataType::Utf8.into(), false) };
        self.routine("||", sides.into_iter().map(text).collect::<Result<_, _>>()?)
    }

    /// Of the text, the pattern and perhaps the escape.
    pub(super) fn like(self, mut arguments: Vec<Scalar>, ignore_case: bool) -> Typed {
        // Arrow knows only the backslash, which is PostgreSQL's default. Feldera has no default.
        let escape = if arguments.len() > 2 {
            arguments.pop()
        } else {
            (!self.is_postgres()).then(|| Scalar::literal(""))
        };
        let [text, pattern] = exactly(arguments)?.map(|argument| self.expect(argument, &DataType::Utf8));
        let pattern = match escape {
            Some(escape) => self.routine("LIKE ESCAPE", vec![pattern?, escape])?,
            None => pattern?,
        };
        Ok(self.call(Function::Like { ignore_case }, vec![text?, pattern], DataType::Boolean))
    }

    pub(super) fn negate(self, value: Scalar) -> Typed {
        let data_type = value.data_type.clone();
        let (operator, other) = match data_type {
            DataType::Null => return Ok(value),
            // Subtracting from zero would not give a negative zero.
            DataType::Float32 | DataType::Float64 => {
                (Arithmetic::Multiply, self.convert(Scalar::literal(-1), &data_type)?)
            }
            DataType::Interval(_) => return self.routine("*", vec![value, Scalar::literal(-1)]),
            _ if data_type.is_numeric() => {
                (Arithmetic::Subtract, self.convert(Scalar::literal(0), &data_type)?)
            }
            _ => return Err(Fault::invalid(format!("cannot negate {}", type_name(&data_type)))),
        };
        Ok(self.compute(operator, other, value, data_type))
    }

    pub(super) fn compute(
        self,
        operator: Arithmetic,
        left: Scalar,
        right: Scalar,
        data_type: DataType,
    ) -> Scalar {
        let finite = self.is_postgres() && data_type.is_floating();
        self.call(Function::Arithmetic { operator, finite }, vec![left, right], data_type)
    }

    pub(crate) fn arithmetic(self, operator: Arithmetic, left: Scalar, right: Scalar) -> Typed {
        if left.data_type.is_temporal() || right.data_type.is_temporal() {
            return self.temporal_arithmetic(operator, left, right);
        }
        if left.data_type == VARIANT {
            return self.routine(operator.symbol(), vec![left, right]);
        }
        let left = self.adapt(left, &right.data_type)?;
        let right = self.adapt(right, &left.data_type)?;
        let (left_type, right_type) = (&left.data_type, &right.data_type);
        let common = match left_type.is_integer() && right_type.is_integer() {
            // The wider type, and of two that are as wide the unsigned one.
            true => [left_type, right_type]
                .into_iter()
                .max_by_key(|side| (side.primitive_width(), side.is_unsigned_integer()))
                .cloned(),
            false => common_type(left_type, right_type),
        };
        match common {
            Some(DataType::Null) => Ok(Scalar::null(&DataType::Null)),
            Some(common) if common.is_decimal() && !left_type.is_null() && !right_type.is_null() => {
                let (left, right) = (self.to_decimal(left)?, self.to_decimal(right)?);
                let data_type = decimal_result(operator, &left.data_type, &right.data_type).unwrap_or(common);
                Ok(self.compute(operator, left, right, data_type))
            }
            Some(common) if common.is_numeric() => Ok(self.compute(
                operator,
                self.convert(left, &common)?,
                self.convert(right, &common)?,
                common,
            )),
            _ => Err(mismatch(operator.symbol(), &[left, right])),
        }
    }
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
