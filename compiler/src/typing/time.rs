//! Operators and functions on dates, times and intervals whose types depend on the dialect.

use arrow::datatypes::DataType;

use super::overloads::mismatch;
use super::{Typed, Typer, exactly};
use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison, Function, Scalar};
use crate::value::calendar::{Span, Unit};
use crate::value::{INTERVAL, TIMESTAMP, timestamptz};

fn is_interval(value: &Scalar) -> bool {
    value.data_type == INTERVAL
}

impl Typer {
    /// At least one operand is a date, time, timestamp or interval.
    pub(super) fn temporal_arithmetic(self, operator: Arithmetic, left: Scalar, right: Scalar) -> Typed {
        use Arithmetic::{Add, Multiply, Subtract};
        use DataType::{Date32, Int32, Interval, Time64, Timestamp};
        let typed = |value: Scalar, other: &DataType| match operator {
            _ if !self.adapts(&value) && !value.data_type.is_null() => Ok(value),
            Add => self.convert(value, &INTERVAL),
            Subtract => self.convert(value, other),
            _ => self.convert(value, &DataType::Float64),
        };
        let left = typed(left, &right.data_type)?;
        let right = typed(right, &left.data_type)?;
        let (left_type, right_type) = (left.data_type.clone(), right.data_type.clone());
        let moment = |value: Scalar| {
            if value.data_type == Date32 { self.convert(value, &TIMESTAMP) } else { Ok(value) }
        };
        match (&left_type, operator, &right_type) {
            (Interval(_), Add, Date32 | Timestamp(..) | Time64(_)) | (Time64(_), Add, Date32) => {
                self.temporal_arithmetic(Add, right, left)
            }
            (number, Add, Date32) | (number, Multiply, Interval(_)) if number.is_numeric() => {
                self.temporal_arithmetic(operator, right, left)
            }
            (Date32, Add | Subtract, days) if days.is_integer() => {
                Ok(self.compute(operator, left, self.convert(right, &Int32)?, Date32))
            }
            (Date32, Subtract, Date32) => self.routine("days between", vec![left, right]),
            (Date32 | Timestamp(..), Add | Subtract, Interval(_)) => {
                let start = moment(left)?;
                let data_type = start.data_type.clone();
                let sum = self.compute(operator, start, right, data_type);
                if self.is_postgres() { Ok(sum) } else { self.convert(sum, &left_type) }
            }
            (Date32 | Timestamp(..), Subtract, Date32 | Timestamp(..)) => {
                Ok(self.compute(Subtract, moment(left)?, moment(right)?, INTERVAL))
            }
            _ => self.routine(operator.symbol(), vec![left, right]),
        }
    }

    /// PostgreSQL gives a decimal, or from `date_part` a double. Feldera gives an integer.
    pub(super) fn extract(self, arguments: Vec<Scalar>, as_double: bool) -> Typed {
        let [field, value] = exactly(arguments)?;
        let unit = field.as_text().and_then(Unit::parse);
        if !self.is_postgres() {
            let name =
                field.as_text().ok_or_else(|| Fault::invalid("the field of a date must be a constant"))?;
            return self.field_as_integer(name, vec![value]);
        }
        let scale = match unit {
            Some(Unit::Epoch | Unit::Julian) if value.data_type == DataType::Date32 => 0,
            Some(Unit::Second | Unit::Epoch | Unit::Julian) | None => 6,
            Some(Unit::Millisecond) => 3,
            Some(_) => 0,
        };
        let whole = if matches!(unit, Some(Unit::Epoch) | None) { 15 } else { 10 };
        let result =
            if as_double { DataType::Float64 } else { DataType::Decimal128(whole + scale, scale as i8) };
        self.routine_as("field of", vec![field, value], &result)
    }

    /// Feldera numbers the days of the week from 1.
    pub(super) fn field_as_integer(self, field: &str, arguments: Vec<Scalar>) -> Typed {
        let [value] = exactly(arguments)?;
        let number = self.routine_as("field of", vec![Scalar::literal(field), value], &DataType::Int64)?;
        match Unit::parse(field) {
            Some(Unit::DayOfWeek) => self.arithmetic(Arithmetic::Add, number, Scalar::literal(1)),
            _ => Ok(number),
        }
    }

    /// Feldera writes the unit last, and keeps a DATE a DATE. PostgreSQL gives one a zone.
    pub(super) fn date_trunc(self, mut arguments: Vec<Scalar>) -> Typed {
        match &mut arguments[..] {
            [value, unit]
                if value.data_type.is_temporal() || unit.as_text().and_then(Unit::parse).is_some() =>
            {
                arguments.reverse();
                return self.round_in_type("date_trunc", arguments);
            }
            [_, date] if date.data_type == DataType::Date32 && self.is_postgres() => {
                *date = self.convert(date.clone(), &timestamptz())?;
            }
            _ => {}
        }
        self.routine("date_trunc", arguments)
    }

    pub(super) fn round_in_type(self, name: &str, arguments: Vec<Scalar>) -> Typed {
        let is_date = arguments.last().is_some_and(|value| value.data_type == DataType::Date32);
        let rounded = self.routine(name, arguments)?;
        if is_date { self.convert(rounded, &DataType::Date32) } else { Ok(rounded) }
    }

    /// A DATE becomes a TIMESTAMP only if the unit is less than a day.
    pub(super) fn add_units(self, arguments: Vec<Scalar>) -> Typed {
        let [unit, count, value] = exactly(arguments)?;
        let is_whole_days = matches!(
            unit.as_text().and_then(|unit| Unit::parse(unit)?.span()),
            Some(Span::Days(_) | Span::Months(_))
        );
        let start = match &value.data_type {
            DataType::Date32 if is_whole_days => value,
            DataType::Timestamp(..) | DataType::Time64(_) => value,
            _ => self.expect(value, &TIMESTAMP)?,
        };
        let data_type = start.data_type.clone();
        self.convert(
            self.arithmetic(Arithmetic::Add, start, self.routine("interval of", vec![unit, count])?)?,
            &data_type,
        )
    }

    /// `(end - start) DAYS`. Months and years are counted on the calendar.
    pub(super) fn interval_between(self, arguments: Vec<Scalar>) -> Typed {
        let [unit, end, start] = exactly(arguments)?;
        let span = unit.as_text().and_then(|unit| Unit::parse(unit)?.span());
        let (unit, count) = match span {
            _ if !end.data_type.is_temporal() => (unit, self.arithmetic(Arithmetic::Subtract, end, start)?),
            _ => {
                let unit =
                    Scalar::literal(if let Some(Span::Months(_)) = span { "month" } else { "microsecond" });
                (unit.clone(), self.routine("timestampdiff", vec![unit, start, end])?)
            }
        };
        self.routine("interval of", vec![unit, count])
    }

    /// What is no timestamp yet becomes one with a zone.
    pub(super) fn at_time_zone(self, arguments: Vec<Scalar>) -> Typed {
        let [zone, value] = exactly(arguments)?;
        let value = if value.data_type == TIMESTAMP { value } else { self.expect(value, &timestamptz())? };
        self.routine("timezone", vec![zone, value])
    }

    /// Each period holds its start and not its end, unless the two are equal.
    pub(super) fn overlaps(self, arguments: Vec<Scalar>) -> Typed {
        if !arguments.iter().any(|value| value.data_type.is_temporal()) {
            return Err(mismatch("overlaps", &arguments));
        }
        let [a, a_end, b, b_end] = exactly(arguments)?;
        let period = |start: Scalar, end: Scalar| {
            let end =
                if is_interval(&end) { self.arithmetic(Arithmetic::Add, start.clone(), end)? } else { end };
            let ends = self.unify(vec![start, end], "OVERLAPS")?;
            Ok::<_, Fault>((
                self.routine("least_ignore_nulls", ends.clone())?,
                self.routine("feldera greatest", ends)?,
            ))
        };
        let ((a, a_end), (b, b_end)) = (period(a, a_end)?, period(b, b_end)?);
        let test =
            |comparison, left: &Scalar, right: &Scalar| self.compare(comparison, left.clone(), right.clone());
        // The second way to end early adds nothing but its NULL.
        let starts_within = |[start, end]: [&Scalar; 2], [other, other_end]: [&Scalar; 2]| {
            let early =
                vec![test(Comparison::Less, start, other_end)?, test(Comparison::Less, end, other_end)?];
            let tests = vec![test(Comparison::Greater, start, other)?, Scalar::test(Function::Or, early)];
            Ok::<_, Fault>(Scalar::test(Function::And, tests))
        };
        let same_start = vec![
            test(Comparison::Equal, &a, &b)?,
            test(Comparison::Equal, &a_end, &a_end)?,
            test(Comparison::Equal, &b_end, &b_end)?,
        ];
        let ways = vec![
            Scalar::test(Function::And, same_start),
            starts_within([&a, &a_end], [&b, &b_end])?,
            starts_within([&b, &b_end], [&a, &a_end])?,
        ];
        Ok(Scalar::test(Function::Or, ways))
    }
}
