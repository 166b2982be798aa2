//! Scalar functions by name. Most are routines; those here are built from other operations, or have
//! types that no signature can state.

use arrow::datatypes::DataType;

use super::overloads::mismatch;
use super::{Typed, Typer, exactly};
use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison, Function, Scalar, routine_names, routines_named};
use crate::value::decimal::{MAX_PRECISION, Rounding, scale_of};

const WHOLE: DataType = DataType::Decimal128(MAX_PRECISION, 0);

type Compose = fn(Typer, Vec<Scalar>) -> Typed;

/// As with routines, a name that is no plain word cannot be called by name.
const COMPOSED: &[(&str, Compose)] = &[
    ("coalesce", Typer::coalesce),
    ("ifnull", Typer::coalesce),
    ("nvl", Typer::coalesce),
    ("if", |t, a| exactly::<3>(a).and_then(|a| t.case(a.into(), false))),
    ("nullif", Typer::nullif),
    ("between_symmetric", Typer::between_symmetric),
    ("text", |t, a| exactly(a).and_then(|[value]| t.convert(value, &DataType::Utf8))),
    ("date", |t, a| exactly(a).and_then(|[value]| t.convert(value, &DataType::Date32))),
    ("concat", Typer::concat_all),
    ("position", |t, a| exactly(a).and_then(|[part, text]| t.routine("strpos", vec![text, part]))),
    ("unary +", Typer::unary_plus),
    ("mod", |t, a| exactly(a).and_then(|[a, b]| t.arithmetic(Arithmetic::Remainder, a, b))),
    ("div", Typer::whole_quotient),
    ("factorial", |t, a| t.routine_as("factorial of", a, &WHOLE)),
    ("sign", Typer::sign),
    ("round", |t, a| t.round(Rounding::Nearest, a)),
    ("trunc", |t, a| t.round(Rounding::TowardZero, a)),
    ("truncate", |t, a| t.round(Rounding::TowardZero, a)),
    ("floor", |t, a| t.round(Rounding::Floor, a)),
    ("ceil", |t, a| t.round(Rounding::Ceiling, a)),
    ("ceiling", |t, a| t.round(Rounding::Ceiling, a)),
    ("extract", |t, a| t.extract(a, false)),
    ("date_part", |t, a| t.extract(a, true)),
    ("year", |t, a| t.field_as_integer("year", a)),
    ("quarter", |t, a| t.field_as_integer("quarter", a)),
    ("month", |t, a| t.field_as_integer("month", a)),
    ("week", |t, a| t.field_as_integer("week", a)),
    ("day", |t, a| t.field_as_integer("day", a)),
    ("dayofmonth", |t, a| t.field_as_integer("day", a)),
    ("dayofweek", |t, a| t.field_as_integer("dow", a)),
    ("dayofyear", |t, a| t.field_as_integer("doy", a)),
    ("hour", |t, a| t.field_as_integer("hour", a)),
    ("minute", |t, a| t.field_as_integer("minute", a)),
    ("second", |t, a| t.field_as_integer("second", a)),
    ("date_trunc", Typer::date_trunc),
    ("timestamp_trunc", Typer::date_trunc),
    ("time_trunc", Typer::date_trunc),
    ("floor to", |t, a| t.round_in_type("floor to", a)),
    ("ceil to", |t, a| t.round_in_type("ceil to", a)),
    ("timestampadd", Typer::add_units),
    ("dateadd", Typer::add_units),
    ("date_add", |t, a| exactly(a).and_then(|[a, b]| t.arithmetic(Arithmetic::Add, a, b))),
    ("date_sub", |t, a| exactly(a).and_then(|[a, b]| t.arithmetic(Arithmetic::Subtract, a, b))),
    ("date_subtract", |t, a| exactly(a).and_then(|[a, b]| t.arithmetic(Arithmetic::Subtract, a, b))),
    ("interval between", Typer::interval_between),
    ("timezone", Typer::at_time_zone),
    ("overlaps", Typer::overlaps),
    ("row", Typer::row),
    ("array", Typer::array),
    ("[]", Typer::subscript),
    ("transform", Typer::transform),
    ("array_exists", Typer::array_exists),
    ("map", Typer::map),
    ("map_from_arrays", Typer::map_from_arrays),
    ("map_keys", |t, a| t.side_of_map(0, a)),
    ("map_values", |t, a| t.side_of_map(1, a)),
    ("map_contains_key", |t, a| t.look_up("has key", a)),
];

fn is_word(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_')
}

pub(crate) fn function_names() -> impl Iterator<Item = &'static str> {
    COMPOSED.iter().map(|(name, _)| *name).chain(routine_names()).filter(|name| is_word(name))
}

pub(crate) fn is_function(name: &str) -> bool {
    is_word(name) && (COMPOSED.iter().any(|(own, _)| *own == name) || !routines_named(name).is_empty())
}

impl Typer {
    pub(crate) fn function(self, name: &str, arguments: Vec<Scalar>) -> Typed {
        match COMPOSED.iter().find(|(own, _)| *own == name) {
            Some((_, compose)) => compose(self, arguments),
            None => self.routine(name, arguments),
        }
    }

    fn coalesce(self, arguments: Vec<Scalar>) -> Typed {
        let arguments = self.unify(arguments, "COALESCE")?;
        match arguments.first().map(|first| first.data_type.clone()) {
            None => Err(Fault::invalid("COALESCE needs an argument")),
            Some(DataType::Null) => Ok(Scalar::null(&DataType::Null)),
            Some(data_type) => Ok(self.call(Function::Coalesce, arguments, data_type)),
        }
    }

    /// In PostgreSQL an integer beside a decimal or a float takes the other's kind of type.
    fn nullif(self, arguments: Vec<Scalar>) -> Typed {
        let [value, other] = exactly(arguments)?;
        let value = match self.adapt(value, &other.data_type)? {
            exact
                if !self.is_postgres() || !exact.data_type.is_numeric() || exact.data_type.is_floating() =>
            {
                exact
            }
            exact if other.data_type.is_floating() => self.convert(exact, &DataType::Float64)?,
            exact if other.data_type.is_decimal() => self.to_decimal(exact)?,
            exact => exact,
        };
        let equal = self.compare(Comparison::Equal, value.clone(), other)?;
        self.case(vec![equal, Scalar::null(&DataType::Null), value], false)
    }

    /// Feldera casts each argument, where PostgreSQL shows it.
    fn concat_all(self, arguments: Vec<Scalar>) -> Typed {
        let text = |value| {
            if self.is_postgres() {
                Ok(value)
            } else {
                self.explicit_cast(value, &DataType::Utf8.into(), false)
            }
        };
        self.routine("concat", arguments.into_iter().map(text).collect::<Result<_, _>>()?)
    }

    fn unary_plus(self, arguments: Vec<Scalar>) -> Typed {
        match exactly(arguments)? {
            [value] if value.data_type.is_numeric() || matches!(value.data_type, DataType::Interval(_)) => {
                Ok(value)
            }
            [value] if value.data_type.is_null() => Ok(value),
            [value] => self.expect(value, &DataType::Float64),
        }
    }

    fn sign(self, arguments: Vec<Scalar>) -> Typed {
        let result = match arguments.first().map(|value| &value.data_type) {
            Some(DataType::Decimal128(..)) => DataType::Decimal128(1, 0),
            Some(own) if own.is_numeric() && !self.is_postgres() => own.clone(),
            _ => DataType::Float64,
        };
        self.convert(self.routine("sign", arguments)?, &result)
    }

    fn whole_quotient(self, arguments: Vec<Scalar>) -> Typed {
        let is_exact = |value: &Scalar| !value.data_type.is_floating() && value.data_type != DataType::Utf8;
        if arguments.iter().all(is_exact) {
            self.routine_as("div of", arguments, &WHOLE)
        } else {
            Err(mismatch("div", &arguments))
        }
    }

    fn round(self, rounding: Rounding, mut arguments: Vec<Scalar>) -> Typed {
        let takes_digits = matches!(rounding, Rounding::Nearest | Rounding::TowardZero);
        let digits = if takes_digits && arguments.len() == 2 { arguments.pop() } else { None };
        let [value] = exactly(arguments)?;
        let (original, max) = (value.data_type.clone(), i64::from(MAX_PRECISION));
        let is_exact = original.is_decimal() || original.is_integer();
        let constant =
            digits.as_ref().map_or(Some(0), Scalar::as_integer).filter(|digits| digits.abs() <= max);
        match (digits, constant) {
            (None, _) if original.is_integer() && !self.is_postgres() => Ok(value),
            (None, _) if !original.is_decimal() => {
                let value = self.expect(value, &DataType::Float64)?;
                Ok(self.call(Function::Round(rounding, 0), vec![value], DataType::Float64))
            }
            (Some(digits), constant) if !is_exact || constant.is_none() => {
                let name = if rounding == Rounding::Nearest { "round to" } else { "trunc to" };
                let result = if is_exact {
                    DataType::Decimal128(MAX_PRECISION, scale_of(&original))
                } else {
                    DataType::Float64
                };
                self.routine_as(name, vec![value, digits], &result)
            }
            (_, digits) => {
                let (value, digits) = (self.to_decimal(value)?, digits.unwrap_or(0));
                let whole = if let DataType::Decimal128(p, s) = value.data_type {
                    i64::from(p) - i64::from(s)
                } else {
                    max
                };
                let data_type =
                    DataType::Decimal128((whole + 1 + digits.max(0)).min(max) as u8, digits.max(0) as i8);
                Ok(self.call(Function::Round(rounding, digits as i8), vec![value], data_type))
            }
        }
    }
}
