//! Scalar functions. Most are DataFusion's; only those listed here can be called, since others
//! depend on the time, on chance, or on types that we do not have yet.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion_common::ScalarValue;
use datafusion_expr::type_coercion::functions::fields_with_udf;
use datafusion_expr::{ReturnFieldArgs, ScalarUDF};

use super::{Typed, Typer, exactly};
use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison, Function, Scalar};
use crate::value::decimal::{MAX_PRECISION, Rounding};
use crate::value::{TIMESTAMP, type_name};

/// Text functions that no argument can make fail.
const TOTAL: &[&str] = &[
    "ascii",
    "bit_length",
    "btrim",
    "char_length",
    "character_length",
    "ends_with",
    "initcap",
    "left",
    "length",
    "lower",
    "ltrim",
    "octet_length",
    "position",
    "replace",
    "reverse",
    "right",
    "rtrim",
    "starts_with",
    "strpos",
    "translate",
    "upper",
];
const FALLIBLE: &[&str] = &[
    "abs",
    "chr",
    "gcd",
    "lcm",
    "lpad",
    "make_date",
    "overlay",
    "regexp_like",
    "repeat",
    "rpad",
    "split_part",
    "substring",
    "to_hex",
];
/// Functions from doubles to a double.
const REAL: &[&str] = &[
    "acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "cbrt", "cos", "cosh", "degrees", "exp",
    "ln", "log10", "log2", "pi", "pow", "power", "radians", "sin", "sinh", "sqrt", "tan", "tanh",
];
/// Those that [`Typer::function`] builds from others.
const COMPOSED: &[&str] = &[
    "ceil",
    "ceiling",
    "coalesce",
    "concat",
    "concat_ws",
    "date_part",
    "date_trunc",
    "extract",
    "floor",
    "greatest",
    "if",
    "ifnull",
    "least",
    "log",
    "mod",
    "nullif",
    "regexp_replace",
    "round",
    "sign",
    "substr",
    "trunc",
    "truncate",
];

static LIBRARY: LazyLock<HashMap<String, Arc<ScalarUDF>>> = LazyLock::new(|| {
    let mut library = HashMap::new();
    for function in datafusion_functions::all_default_functions() {
        for name in function.aliases().iter().map(String::as_str).chain([function.name()]) {
            library.insert(name.to_owned(), Arc::clone(&function));
        }
    }
    library
});

pub(crate) fn function_names() -> impl Iterator<Item = &'static str> {
    [TOTAL, FALLIBLE, REAL, COMPOSED].into_iter().flatten().copied()
}

impl Typer {
    pub(super) fn function(self, name: &str, mut arguments: Vec<Scalar>) -> Typed {
        match name {
            "coalesce" | "ifnull" => self.coalesce(arguments),
            "if" => exactly::<3>(arguments).and_then(|arguments| self.case(arguments.into(), false)),
            "nullif" => exactly(arguments).and_then(|[value, other]| {
                let equal = self.compare(Comparison::Equal, value.clone(), other)?;
                self.case(vec![equal, Scalar::null(&DataType::Null), value], false)
            }),
            "greatest" | "least" => self.extreme(name, arguments),
            "mod" => exactly(arguments).and_then(|[a, b]| self.arithmetic(Arithmetic::Remainder, a, b)),
            "round" => self.round(Rounding::Nearest, arguments),
            "trunc" | "truncate" => self.round(Rounding::TowardZero, arguments),
            "floor" => self.round(Rounding::Floor, arguments),
            "ceil" | "ceiling" => self.round(Rounding::Ceiling, arguments),
            "sign" => self.real("signum", arguments),
            "log" => self.logarithm(arguments),
            "concat" | "concat_ws" => {
                let texts = arguments.into_iter().map(|value| self.convert(value, &DataType::Utf8));
                self.library(name, texts.collect::<Result<_, _>>()?)
            }
            "substr" => self.substr(arguments),
            "regexp_replace" => {
                if !self.is_postgres() && arguments.len() == 3 {
                    arguments.push(Scalar::literal("g"));
                }
                self.library(name, arguments)
            }
            "date_trunc" => exactly(arguments).and_then(|[unit, value]| {
                let truncated = self.library(name, vec![unit.clone(), self.expect(value, &TIMESTAMP)?])?;
                self.try_on_epoch(name, unit).map(|()| truncated)
            }),
            "date_part" | "extract" => {
                exactly(arguments).and_then(|[field, value]| self.date_part(name, &field, value))
            }
            _ if REAL.contains(&name) => self.real(name, arguments),
            _ => self.library(name, arguments),
        }
    }

    /// One of DataFusion's functions, with its arguments coerced by its own signature.
    fn library(self, name: &str, arguments: Vec<Scalar>) -> Typed {
        let function = LIBRARY.get(name).ok_or_else(|| Fault::unsupported(format!("the function {name}")))?;
        let types: Vec<String> = arguments.iter().map(|argument| type_name(&argument.data_type)).collect();
        let mismatch = Fault::invalid(format!("there is no function {name}({})", types.join(", ")));
        let fields = |arguments: &[Scalar]| -> Vec<FieldRef> {
            arguments.iter().map(|argument| Field::new("", argument.data_type.clone(), true).into()).collect()
        };
        let wanted = fields_with_udf(&fields(&arguments), function.as_ref()).map_err(|_| mismatch.clone())?;
        let arguments: Vec<Scalar> = std::iter::zip(arguments, wanted)
            .map(|(argument, field)| {
                self.convert(argument, &ours(field.data_type())).map_err(|_| mismatch.clone())
            })
            .collect::<Result<_, _>>()?;
        let constants: Vec<Option<&ScalarValue>> = arguments.iter().map(Scalar::as_literal).collect();
        let returned = function
            .return_field_from_args(ReturnFieldArgs {
                arg_fields: &fields(&arguments),
                scalar_arguments: &constants,
            })
            .map_err(|error| Fault::invalid(error.message()))?;
        let data_type = ours(returned.data_type());
        let finite = self.is_postgres() && REAL.contains(&name);
        let can_fail = !TOTAL.contains(&name);
        Ok(self.call(
            Function::Library { function: Arc::clone(function), can_fail, finite },
            arguments,
            data_type,
        ))
    }

    fn real(self, name: &str, arguments: Vec<Scalar>) -> Typed {
        let doubles = arguments.into_iter().map(|argument| self.expect(argument, &DataType::Float64));
        self.library(name, doubles.collect::<Result<_, _>>()?)
    }

    fn coalesce(self, arguments: Vec<Scalar>) -> Typed {
        let arguments = self.unify(arguments, "COALESCE")?;
        match arguments.first().map(|first| first.data_type.clone()) {
            None => Err(Fault::invalid("COALESCE needs an argument")),
            Some(DataType::Null) => Ok(Scalar::null(&DataType::Null)),
            Some(data_type) => Ok(self.call(Function::Coalesce, arguments, data_type)),
        }
    }

    /// PostgreSQL passes over NULLs, and Feldera gives NULL.
    fn extreme(self, name: &str, arguments: Vec<Scalar>) -> Typed {
        let arguments = self.unify(arguments, &name.to_uppercase())?;
        if arguments.iter().any(|argument| matches!(argument.data_type, DataType::Interval(_))) {
            return Err(Fault::unsupported(format!("{name} of intervals")));
        }
        let any_null = Scalar::test(Function::Or, arguments.iter().cloned().map(Scalar::is_null).collect());
        let extreme = self.library(name, arguments.into_iter().map(Scalar::canonical).collect())?;
        if self.is_postgres() {
            Ok(extreme)
        } else {
            self.case(vec![any_null, Scalar::null(&DataType::Null), extreme], false)
        }
    }

    fn round(self, rounding: Rounding, mut arguments: Vec<Scalar>) -> Typed {
        let takes_digits = matches!(rounding, Rounding::Nearest | Rounding::TowardZero);
        let digits = if takes_digits && arguments.len() == 2 { arguments.pop() } else { None };
        let [value] = exactly(arguments)?;
        let original = value.data_type.clone();
        match digits {
            None if original.is_integer() && !self.is_postgres() => Ok(value),
            None if !original.is_decimal() => {
                let value = self.expect(value, &DataType::Float64)?;
                Ok(self.call(Function::Round(rounding, 0), vec![value], DataType::Float64))
            }
            Some(digits) if !original.is_decimal() && !original.is_integer() => {
                let name = if rounding == Rounding::Nearest { "round" } else { "trunc" };
                self.library(name, vec![self.expect(value, &DataType::Float64)?, digits])
            }
            _ => {
                let max = i64::from(MAX_PRECISION);
                let digits =
                    digits.map_or(Some(0), |digits| digits.as_integer()).filter(|digits| digits.abs() <= max);
                let digits = digits.ok_or_else(|| {
                    Fault::invalid(format!(
                        "the digits of a DECIMAL to keep must be a constant from -{max} to {max}"
                    ))
                })?;
                let value = self.to_decimal(value)?;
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

    /// `log(x)` is decimal and `log(base, x)` in PostgreSQL; natural and `log(x, base)` in Feldera.
    fn logarithm(self, mut arguments: Vec<Scalar>) -> Typed {
        if arguments.len() == 1 {
            return self.real(if self.is_postgres() { "log10" } else { "ln" }, arguments);
        }
        if self.is_postgres() {
            arguments.reverse();
        }
        let [value, base] = exactly(arguments)?.map(|argument| self.real("log2", vec![argument]));
        self.arithmetic(Arithmetic::Divide, value?, base?)
    }

    /// In Feldera a negative start counts from the end.
    fn substr(self, mut arguments: Vec<Scalar>) -> Typed {
        if let (false, [text, start, ..]) = (self.is_postgres(), arguments.as_mut_slice()) {
            let length = self.function("length", vec![text.clone()])?;
            let past_end = self.arithmetic(Arithmetic::Add, length, Scalar::literal(1))?;
            let from_end = self.arithmetic(Arithmetic::Add, past_end, start.clone())?;
            let is_negative = self.compare(Comparison::Less, start.clone(), Scalar::literal(0))?;
            *start = self.case(vec![is_negative, from_end, start.clone()], false)?;
        }
        self.library("substring", arguments)
    }

    /// Finds a unit that DataFusion does not know now, and not on the first row.
    fn try_on_epoch(self, name: &str, unit: Scalar) -> Result<(), Fault> {
        let epoch = Scalar::literal(ScalarValue::TimestampMicrosecond(Some(0), None));
        match unit.as_literal().is_some().then(|| self.library(name, vec![unit, epoch])).transpose()? {
            Some(call) => call.constant().map(drop).map_err(|failure| Fault::invalid(failure.message)),
            None => Ok(()),
        }
    }

    fn date_part(self, name: &str, field: &Scalar, value: Scalar) -> Typed {
        const WHOLE: &[&str] =
            &["year", "quarter", "month", "week", "day", "hour", "minute", "dow", "isodow", "doy"];
        let field =
            field.as_text().ok_or_else(|| Fault::unsupported("a date field that is not a literal"))?;
        let field = field.to_lowercase();
        let value = match value.data_type {
            DataType::Interval(_) => return Err(Fault::unsupported("a field of an interval")),
            DataType::Time64(_) if field != "epoch" => value,
            _ => self.expect(value, &TIMESTAMP)?,
        };
        let part = |field: &str| self.library("date_part", vec![Scalar::literal(field), value.clone()]);
        let seconds = |micros| {
            let millionth = Scalar::literal(ScalarValue::Decimal128(Some(1), 6, 6));
            self.arithmetic(Arithmetic::Multiply, micros, millionth)
        };
        let exact = match field.as_str() {
            "dow" if !self.is_postgres() => {
                self.arithmetic(Arithmetic::Add, part("dow")?, Scalar::literal(1))?
            }
            "isodow" => {
                let days = self.arithmetic(Arithmetic::Add, part("dow")?, Scalar::literal(6))?;
                let from_monday = self.arithmetic(Arithmetic::Remainder, days, Scalar::literal(7))?;
                self.arithmetic(Arithmetic::Add, from_monday, Scalar::literal(1))?
            }
            "second" => seconds(part("microsecond")?)?,
            "epoch" => seconds(self.call(Function::Cast, vec![value.clone()], DataType::Int64))?,
            whole if WHOLE.contains(&whole) => part(whole)?,
            other => return Err(Fault::unsupported(format!("the date field {other}"))),
        };
        match (self.is_postgres(), name) {
            (true, "extract") => self.to_decimal(exact),
            (true, _) => self.convert(exact, &DataType::Float64),
            (false, _) => self.convert(self.truncate_for(exact, &DataType::Int64), &DataType::Int64),
        }
    }
}

/// DataFusion has several types of string and of timestamp. We have one of each.
fn ours(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Utf8View | DataType::LargeUtf8 => DataType::Utf8,
        DataType::Timestamp(..) => TIMESTAMP,
        other => other.clone(),
    }
}
