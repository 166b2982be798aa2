//! Which types convert to which, by themselves and on request.

use arrow::datatypes::DataType;
use datafusion_expr::type_coercion::binary::binary_numeric_coercion;

use super::{SqlType, Typed, Typer, number};
use crate::fault::Fault;
use crate::scalar::{Function, Scalar};
use crate::value::decimal::{MAX_PRECISION, Rounding};
use crate::value::{TIMESTAMP, type_name};

pub(crate) fn digits_of_integer(data_type: &DataType) -> Option<u8> {
    match data_type {
        DataType::Int8 => Some(3),
        DataType::Int16 => Some(5),
        DataType::Int32 => Some(10),
        DataType::Int64 => Some(19),
        _ => None,
    }
}

/// The type that holds the values of both.
pub(super) fn common_type(left: &DataType, right: &DataType) -> Option<DataType> {
    match (left, right) {
        _ if left == right => Some(left.clone()),
        (DataType::Null, other) | (other, DataType::Null) => Some(other.clone()),
        (DataType::Date32, DataType::Timestamp(..)) | (DataType::Timestamp(..), DataType::Date32) => {
            Some(TIMESTAMP)
        }
        _ if !left.is_numeric() || !right.is_numeric() => None,
        // DataFusion would choose REAL, and lose digits of the other side.
        _ if left.is_floating() || right.is_floating() => Some(DataType::Float64),
        _ => binary_numeric_coercion(left, right),
    }
}

fn can_cast(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (DataType::Interval(_), _) | (_, DataType::Interval(_)) => from == to || from.is_null(),
        (DataType::Utf8, _) | (_, DataType::Utf8) | (DataType::Timestamp(..), DataType::Time64(_)) => true,
        (DataType::Boolean, other) | (other, DataType::Boolean) if other.is_integer() => true,
        _ => common_type(from, to).is_some(),
    }
}

impl Typer {
    /// Converts without asking whether SQL would do so by itself. A string literal that the type
    /// cannot read is an error at once, since no row can change that.
    pub(crate) fn convert(self, value: Scalar, to: &DataType) -> Typed {
        if value.data_type == *to {
            return Ok(value);
        }
        if !can_cast(&value.data_type, to) {
            let (from, to) = (type_name(&value.data_type), type_name(to));
            return Err(Fault::invalid(format!("cannot cast {from} to {to}")));
        }
        let from_text_literal = value.as_text().is_some();
        let cast = self.call(Function::Cast, vec![value], to.clone());
        match from_text_literal.then(|| cast.constant()) {
            Some(Err(failure)) => Err(Fault::invalid(failure.message)),
            _ => Ok(cast),
        }
    }

    /// Whether a string takes the type that its context needs.
    pub(super) fn adapts(self, value: &Scalar) -> bool {
        value.data_type == DataType::Utf8 && (value.as_literal().is_some() || !self.is_postgres())
    }

    /// Gives a string the type of the value beside it. A literal keeps all of its decimal digits.
    pub(super) fn adapt(self, value: Scalar, beside: &DataType) -> Typed {
        match value.as_text() {
            _ if !self.adapts(&value) || beside.is_null() => Ok(value),
            Some(text) if beside.is_decimal() => number(text, self.dialect),
            _ => self.convert(value, beside),
        }
    }

    /// Converts values that must have one type, as the branches of a CASE must.
    pub(crate) fn unify(self, values: Vec<Scalar>, context: &str) -> Result<Vec<Scalar>, Fault> {
        let common_of = |values: &mut dyn Iterator<Item = &Scalar>| {
            Iterator::try_fold(&mut { values }, DataType::Null, |common, value| {
                common_type(&common, &value.data_type).ok_or_else(|| {
                    let (left, right) = (type_name(&common), type_name(&value.data_type));
                    Fault::invalid(format!("{context} cannot mix {left} and {right}; cast one of them"))
                })
            })
        };
        let firm = common_of(&mut values.iter().filter(|value| !self.adapts(value)))?;
        let values: Vec<Scalar> =
            values.into_iter().map(|value| self.adapt(value, &firm)).collect::<Result<_, _>>()?;
        let common = common_of(&mut values.iter())?;
        values.into_iter().map(|value| self.convert(value, &common)).collect()
    }

    /// A value where only one type will do, such as a condition.
    pub(super) fn expect(self, value: Scalar, wanted: &DataType) -> Typed {
        if self.adapts(&value) || common_type(&value.data_type, wanted).as_ref() == Some(wanted) {
            return self.convert(value, wanted);
        }
        Err(Fault::invalid(format!("expected {}, found {}", type_name(wanted), type_name(&value.data_type))))
    }

    pub(crate) fn condition(self, value: Scalar) -> Typed {
        self.expect(value, &DataType::Boolean)
    }

    /// A decimal with the same value as an integer or decimal.
    pub(super) fn to_decimal(self, value: Scalar) -> Typed {
        let literal_digits =
            value.as_integer().map(|n| n.unsigned_abs().checked_ilog10().map_or(1, |log| log as u8 + 1));
        match literal_digits.or(digits_of_integer(&value.data_type)) {
            Some(digits) => self.convert(value, &DataType::Decimal128(digits, 0)),
            None => Ok(value),
        }
    }

    pub(crate) fn explicit_cast(self, value: Scalar, to: &SqlType, null_on_failure: bool) -> Typed {
        let (from, target) = (value.data_type.clone(), &to.data_type);
        let value = if self.is_postgres() { value } else { self.truncate_for(value, target) };
        let attempt = |value| self.call(Function::TryCast, vec![value], target.clone());
        let cast = match (&from, target) {
            _ if null_on_failure && can_cast(&from, target) => attempt(value),
            // Feldera reads a bad float as 0, and a bad boolean as false.
            (DataType::Utf8, DataType::Float32 | DataType::Float64 | DataType::Boolean)
                if !self.is_postgres() =>
            {
                let zero = self.convert(Scalar::literal("0"), target)?;
                let read = self.call(Function::Coalesce, vec![attempt(value.clone()), zero], target.clone());
                self.call(Function::Case, vec![value.is_null(), Scalar::null(target), read], target.clone())
            }
            _ => self.convert(value, target)?,
        };
        let shouts = from == DataType::Boolean && *target == DataType::Utf8 && !self.is_postgres();
        let cast = if shouts { self.function("upper", vec![cast])? } else { cast };
        match to.length {
            Some(length) => {
                self.function("left", vec![cast, Scalar::literal(i64::try_from(length).unwrap_or(i64::MAX))])
            }
            None => Ok(cast),
        }
    }

    /// Feldera's casts cut off the digits that PostgreSQL's round.
    pub(super) fn truncate_for(self, value: Scalar, to: &DataType) -> Scalar {
        let scale = match to {
            DataType::Decimal128(_, scale) => *scale,
            _ if to.is_integer() => 0,
            _ => return value,
        };
        let data_type = match value.data_type {
            DataType::Decimal128(_, from) if from > scale => DataType::Decimal128(MAX_PRECISION, scale),
            DataType::Float32 | DataType::Float64 if scale == 0 => value.data_type.clone(),
            DataType::Float32 | DataType::Float64 if scale < 20 => {
                // Digits past the 20th can only round a float that is about to be cut anyway.
                let digits = self.call(Function::Cast, vec![value], DataType::Decimal128(MAX_PRECISION, 20));
                return self.truncate_for(digits, to);
            }
            _ => return value,
        };
        self.call(Function::Round(Rounding::TowardZero, scale), vec![value], data_type)
    }
}
