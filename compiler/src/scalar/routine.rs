//! Functions that are computed a row at a time, each with its signature.

use std::fmt;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use arrow::error::ArrowError;

use super::kernel::{Cause, Failure, Operand, Outcome};
use super::memory::check_memory;
use super::shortcuts::attempt;
use crate::value::interval::Interval;
use crate::value::{ColumnBuilder, MAX_VALUE_BYTES, Reader, Value};

/// The types that a parameter takes, or the type of a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Bool,
    /// Any integer as a parameter, and INTEGER as a result.
    Int,
    BigInt,
    Double,
    Text,
    Bytes,
    Date,
    Time,
    Timestamp,
    /// TIMESTAMP WITH TIME ZONE.
    Instant,
    /// A timestamp with or without a zone. A result has the type of the first such argument.
    Moment,
    Interval,
    Json,
    Ints,
    Texts,
    Number,
    Any,
    /// The type that all arguments of this shape and the next two have in common.
    Item,
    /// An `Item` that is an integer.
    Bits,
    /// An array of `Item`.
    Array,
    Map,
    /// As a result, the type of the first argument.
    First,
    /// As a result, whatever type the caller asks for.
    Asked,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fails {
    Never,
    /// Only if the arguments other than the subject are wrong in themselves.
    BySettings,
    Sometimes,
}

pub(super) type Computed<'a> = Result<Value<'a>, Failure>;
type Body = for<'a> fn(Arguments<'a>) -> Computed<'a>;

/// Computes a whole column at once, or declines. It is given the type of the result.
type Shortcut = fn(&[Operand], &DataType) -> Option<ArrayRef>;

pub(crate) struct Routine {
    /// Separated by commas. One that is no plain word cannot be called by name.
    names: &'static str,
    pub(crate) parameters: &'static [Shape],
    /// How many of the last parameters may be left out.
    pub(crate) optional: usize,
    /// Whether the last parameter may be repeated.
    pub(crate) is_variadic: bool,
    pub(crate) result: Shape,
    pub(crate) fails: Fails,
    /// The argument that the others say how to treat. If those are constant, they are tried at once.
    pub(crate) subject: Option<usize>,
    /// Whether any NULL makes the result NULL.
    is_strict: bool,
    body: Body,
    shortcut: Option<Shortcut>,
}

/// One that no argument can make fail, and whose result is not much larger than its arguments.
pub(super) const fn total(
    names: &'static str,
    parameters: &'static [Shape],
    result: Shape,
    body: Body,
) -> Routine {
    Routine { fails: Fails::Never, ..fallible(names, parameters, result, body) }
}

pub(super) const fn fallible(
    names: &'static str,
    parameters: &'static [Shape],
    result: Shape,
    body: Body,
) -> Routine {
    let fails = Fails::Sometimes;
    Routine {
        names,
        parameters,
        optional: 0,
        is_variadic: false,
        result,
        fails,
        subject: None,
        is_strict: true,
        body,
        shortcut: None,
    }
}

impl Routine {
    pub(super) const fn optional(self, optional: usize) -> Self {
        Self { optional, ..self }
    }

    pub(super) const fn variadic(self) -> Self {
        Self { is_variadic: true, ..self }
    }

    pub(super) const fn sees_nulls(self) -> Self {
        Self { is_strict: false, ..self }
    }

    /// On a total routine, it also says that wrong settings are its one way to fail.
    pub(super) const fn subject(self, place: usize) -> Self {
        let fails = if matches!(self.fails, Fails::Never) { Fails::BySettings } else { self.fails };
        Self { subject: Some(place), fails, ..self }
    }

    /// It must give what the body would, and decline a batch in which any row would fail.
    pub(super) const fn with_shortcut(self, shortcut: Shortcut) -> Self {
        Self { shortcut: Some(shortcut), ..self }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.names.split(", ")
    }

    pub(crate) fn name(&self) -> &'static str {
        self.names().next().unwrap_or_default()
    }

    pub(super) fn run(
        &self,
        operands: &[Operand],
        rows: usize,
        result: &DataType,
    ) -> Result<Outcome, ArrowError> {
        if let Some(outcome) = attempt(rows, || self.shortcut?(operands, result)) {
            return Ok(outcome);
        }
        let types: Vec<&DataType> = operands.iter().map(|operand| operand.array.data_type()).collect();
        let mut values: Vec<Value<'_>> =
            operands.iter().map(|operand| operand.constant().unwrap_or_default()).collect();
        let varying = operands.iter().enumerate().filter(|(_, operand)| !operand.is_constant);
        let readers: Vec<_> = varying.map(|(place, operand)| (place, Reader::new(&operand.array))).collect();
        let mut column = Collector::new(result, self.fails == Fails::Sometimes);
        for row in 0..rows {
            for (place, reader) in &readers {
                values[*place] = reader.at(row);
            }
            let is_null = self.is_strict && values.iter().any(Value::is_null);
            let arguments = Arguments { values: &values, types: &types, result };
            column.push(if is_null { Ok(Value::Null) } else { (self.body)(arguments) })?;
        }
        Ok(column.finish())
    }
}

impl fmt::Debug for Routine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Gathers results a row at a time.
pub(super) struct Collector<'a> {
    data_type: &'a DataType,
    limits_values: bool,
    builder: ColumnBuilder,
    rows: usize,
    bytes: usize,
    failures: Vec<Failure>,
}

impl<'a> Collector<'a> {
    pub(super) fn new(data_type: &'a DataType, limits_values: bool) -> Self {
        let builder = ColumnBuilder::new(data_type);
        Self { data_type, limits_values, builder, rows: 0, bytes: 0, failures: Vec::new() }
    }

    #[inline]
    pub(super) fn push(&mut self, computed: Computed<'_>) -> Result<(), ArrowError> {
        let pushed = computed.and_then(|value| {
            let size = value.size();
            if self.limits_values {
                check_size(size)?;
            }
            self.bytes += size;
            self.builder.push(&value).map_err(|_| Failure::overflow(self.data_type))
        });
        if let Err(failure) = pushed {
            self.failures.push(Failure { row: self.rows, ..failure });
            self.builder.push_null();
        }
        self.rows += 1;
        check_memory(self.bytes)
    }

    pub(super) fn finish(mut self) -> Outcome {
        (self.builder.finish(), self.failures)
    }
}

/// To be called before a value of so many bytes is made.
pub(super) fn check_size(bytes: usize) -> Result<(), Failure> {
    if bytes <= MAX_VALUE_BYTES { Ok(()) } else { Err(Failure::too_large()) }
}

pub(super) fn invalid(message: impl Into<String>) -> Failure {
    Failure::new(Cause::InvalidArgument, message)
}

/// One row's arguments. One that is NULL or left out reads as empty, zero or false.
#[derive(Clone, Copy)]
pub(super) struct Arguments<'a> {
    pub(super) values: &'a [Value<'a>],
    pub(super) types: &'a [&'a DataType],
    pub(super) result: &'a DataType,
}

impl<'a> Arguments<'a> {
    pub(super) fn value(self, place: usize) -> &'a Value<'a> {
        const NULL: &Value<'_> = &Value::Null;
        self.values.get(place).unwrap_or(NULL)
    }

    pub(super) fn has(self, place: usize) -> bool {
        !self.value(place).is_null()
    }

    pub(super) fn text(self, place: usize) -> &'a str {
        self.value(place).text()
    }

    pub(super) fn text_or(self, place: usize, default: &'a str) -> &'a str {
        if self.has(place) { self.text(place) } else { default }
    }

    pub(super) fn exact(self, place: usize) -> i128 {
        if let Value::Exact(number) = self.value(place) { *number } else { 0 }
    }

    /// An integer, a date, a time or a timestamp.
    pub(super) fn int(self, place: usize) -> i64 {
        self.exact(place).try_into().unwrap_or(i64::MAX)
    }

    pub(super) fn float(self, place: usize) -> f64 {
        if let Value::Float(number) = self.value(place) { *number } else { 0.0 }
    }

    pub(super) fn is_true(self, place: usize) -> bool {
        matches!(self.value(place), Value::Boolean(true))
    }

    pub(super) fn bytes(self, place: usize) -> &'a [u8] {
        if let Value::Bytes(bytes) = self.value(place) { bytes } else { self.text(place).as_bytes() }
    }

    pub(super) fn interval(self, place: usize) -> Interval {
        if let Value::Interval(interval) = self.value(place) { *interval } else { Interval::ZERO }
    }

    pub(super) fn items(self, place: usize) -> &'a [Value<'a>] {
        self.value(place).items()
    }

    /// A result for which `None` means that it is out of range.
    pub(super) fn fitting(self, result: Option<impl Into<Value<'a>>>) -> Computed<'a> {
        result.map(Into::into).ok_or_else(|| Failure::overflow(self.result))
    }
}
