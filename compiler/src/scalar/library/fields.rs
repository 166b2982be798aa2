//! The fields of dates, times and intervals: reading one, and cutting off the finer ones.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type, TimestampMicrosecondType};
use chrono::{Datelike, NaiveDate};

use super::time::zone;
use crate::scalar::Failure;
use crate::scalar::Shape::{Asked, Instant, Interval, Moment, Text, Time};
use crate::scalar::kernel::Operand;
use crate::scalar::routine::{Arguments, Computed, Routine, fallible, invalid, total};
use crate::scalar::shortcuts::time::Grain;
use crate::value::calendar::{self, DAY, HOUR, MINUTE, SECOND, Span, Unit};
use crate::value::decimal::scale_of;
use crate::value::{interval, quoted, type_name};

/// The Julian day of 1970-01-01.
pub(super) const JULIAN_EPOCH: i64 = 2_440_588;

pub(super) const ROUTINES: &[Routine] = &[
    total("field of", &[Text, Moment], Asked, |a| field(a, of_moment(unit(a.text(0))?, a.int(1))))
        .subject(1)
        .with_shortcut(field_of_all),
    total("field of", &[Text, Time], Asked, |a| field(a, of_clock(unit(a.text(0))?, a.exact(1) / 1000)))
        .subject(1),
    total("field of", &[Text, Interval], Asked, |a| field(a, of_interval(unit(a.text(0))?, a.interval(1))))
        .subject(1),
    fallible("date_trunc, floor to", &[Text, Moment], Moment, |a| {
        a.fitting(floor(span(a.text(0))?, a.int(1), MONDAY))
    })
    .subject(1)
    .with_shortcut(|operands, to| floor_all(operands, to, MONDAY)),
    fallible("feldera date_trunc, feldera floor to", &[Text, Moment], Moment, |a| {
        a.fitting(floor(span(a.text(0))?, a.int(1), SUNDAY))
    })
    .subject(1)
    .with_shortcut(|operands, to| floor_all(operands, to, SUNDAY)),
    fallible("date_trunc", &[Text, Instant, Text], Instant, floor_in_zone).subject(1),
    fallible("date_trunc", &[Text, Interval], Interval, |a| match unit(a.text(0))? {
        Unit::Week => Err(invalid("an interval cannot be cut to weeks")),
        unit => span(a.text(0)).and_then(|_| a.fitting(interval::truncate(a.interval(1), unit))),
    })
    .subject(1),
    total("date_trunc, floor to", &[Text, Time], Time, |a| Ok((a.int(1) - a.int(1) % clock_step(a)?).into()))
        .subject(1),
    fallible("ceil to", &[Text, Moment], Moment, |a| a.fitting(ceiling(span(a.text(0))?, a.int(1), MONDAY)))
        .subject(1),
    fallible("feldera ceil to", &[Text, Moment], Moment, |a| {
        a.fitting(ceiling(span(a.text(0))?, a.int(1), SUNDAY))
    })
    .subject(1),
    total("ceil to", &[Text, Time], Time, |a| {
        Ok(((a.int(1) + (-a.int(1)).rem_euclid(clock_step(a)?)) % (DAY * 1000)).into())
    })
    .subject(1),
];

/// Days since 1970 on which a week starts.
const MONDAY: i64 = 4;
const SUNDAY: i64 = 3;

pub(super) fn unit(word: &str) -> Result<Unit, Failure> {
    Unit::parse(word).ok_or_else(|| invalid(format!("{} is not a unit of time", quoted(word))))
}

pub(super) fn span(word: &str) -> Result<Span, Failure> {
    unit(word)?.span().ok_or_else(|| invalid(format!("{} is not a length of time", quoted(word))))
}

/// Gives a field, which comes in millionths, the type that was asked for.
fn field(a: Arguments<'_>, millionths: Option<i128>) -> Computed<'_> {
    let millionths = millionths
        .ok_or_else(|| invalid(format!("{} has no field {}", type_name(a.types[1]), quoted(a.text(0)))))?;
    Ok(match a.result {
        DataType::Float64 => (millionths as f64 / 1e6).into(),
        exact => (millionths / 10i128.pow(6 - scale_of(exact) as u32)).into(),
    })
}

/// For the fields that are whole numbers, and last a minute or longer.
fn field_of_all(operands: &[Operand], to: &DataType) -> Option<ArrayRef> {
    let (unit, moments) = (Unit::parse(operands[0].constant_text()?)?, &operands[1]);
    let grain = Grain::of(match unit {
        Unit::Microsecond | Unit::Millisecond | Unit::Second | Unit::Epoch | Unit::Julian => return None,
        Unit::Minute => MINUTE,
        Unit::Hour => HOUR,
        _ => DAY,
    });
    let field = |start| Some(of_moment(unit, start)? as i64 / 1_000_000);
    match to {
        DataType::Int64 => grain.map::<Int64Type>(moments, to, field),
        DataType::Float64 => grain.map::<Float64Type>(moments, to, |start| Some(field(start)? as f64)),
        DataType::Decimal128(6.., 0) => {
            grain.map::<Decimal128Type>(moments, to, |start| Some(field(start)?.into()))
        }
        _ => None,
    }
}

fn whole(number: impl Into<i128>) -> Option<i128> {
    Some(number.into() * 1_000_000)
}

fn of_clock(unit: Unit, micros: i128) -> Option<i128> {
    let in_minute = micros % i128::from(MINUTE);
    match unit {
        Unit::Microsecond => whole(in_minute),
        Unit::Millisecond => Some(in_minute * 1000),
        Unit::Second => Some(in_minute),
        Unit::Minute => whole(micros / i128::from(MINUTE) % 60),
        Unit::Hour => whole(micros / i128::from(HOUR)),
        Unit::Epoch => Some(micros),
        _ => None,
    }
}

/// There is no year 0, and a century starts with its year 1.
fn of_moment(unit: Unit, micros: i64) -> Option<i128> {
    let date = || calendar::date(micros.div_euclid(DAY));
    let era = |year: i32, length: i32| if year > 0 { (year - 1) / length + 1 } else { year / length - 1 };
    match unit {
        Unit::Epoch => Some(micros.into()),
        Unit::Julian => {
            Some((i128::from(micros) + i128::from(JULIAN_EPOCH * DAY)) / i128::from(DAY / SECOND))
        }
        Unit::TimeZone => Some(0),
        Unit::Day => whole(date().day()),
        Unit::Week => whole(date().iso_week().week()),
        Unit::Month => whole(date().month()),
        Unit::Quarter => whole(date().quarter()),
        Unit::Year => whole(era(date().year(), 1)),
        Unit::IsoYear => whole(era(date().iso_week().year(), 1)),
        Unit::Decade => whole(date().year().div_euclid(10)),
        Unit::Century => whole(era(date().year(), 100)),
        Unit::Millennium => whole(era(date().year(), 1000)),
        Unit::DayOfWeek => whole(date().weekday().num_days_from_sunday()),
        Unit::IsoDayOfWeek => whole(date().weekday().number_from_monday()),
        Unit::DayOfYear => whole(date().ordinal()),
        _ => of_clock(unit, micros.rem_euclid(DAY).into()),
    }
}

/// In its epoch a year has 365.25 days, and a month has 30.
fn of_interval(unit: Unit, interval: interval::Interval) -> Option<i128> {
    let (months, days, micros) = interval::parts(interval);
    match (unit, unit.span()) {
        (Unit::Epoch, _) => {
            Some((months / 12 * 1461 + (months % 12 * 30 + days) * 4) * i128::from(DAY / 4) + micros)
        }
        (Unit::Day, _) => whole(days),
        (Unit::Month, _) => whole(months % 12),
        (Unit::Quarter, _) => whole(months % 12 / 3 + 1),
        (_, Some(Span::Months(length))) => whole(months / i128::from(length)),
        _ => of_clock(unit, micros),
    }
}

fn floor(span: Span, micros: i64, week_start: i64) -> Option<i64> {
    match span {
        Span::Micros(step) => Some(micros - micros.rem_euclid(step)),
        Span::Days(days) => Some(micros - (micros - week_start * DAY).rem_euclid(days * DAY)),
        Span::Months(step) => {
            let date = calendar::date(micros.div_euclid(DAY));
            let (months, first) =
                (date.year() * 12 + date.month0() as i32, if step >= 1200 { 12 } else { 0 });
            let months = months - (months - first).rem_euclid(step as i32);
            let start = NaiveDate::from_ymd_opt(months.div_euclid(12), months.rem_euclid(12) as u32 + 1, 1)?;
            Some(i64::from(start.to_epoch_days()) * DAY)
        }
    }
}

fn floor_all(operands: &[Operand], to: &DataType, week_start: i64) -> Option<ArrayRef> {
    let span = Unit::parse(operands[0].constant_text()?)?.span()?;
    let grain = Grain::of(if let Span::Micros(step) = span { step } else { DAY });
    grain.map::<TimestampMicrosecondType>(&operands[1], to, |start| {
        floor(span, start, week_start).filter(|floor| calendar::holds((*floor).into()))
    })
}

fn ceiling(span: Span, micros: i64, week_start: i64) -> Option<i64> {
    let before = floor(span, micros - 1, week_start)?;
    match span {
        Span::Micros(step) => Some(before + step),
        Span::Days(days) => Some(before + days * DAY),
        Span::Months(months) => interval::shift(before, interval::new(months.into(), 0, 0)?, 1),
    }
}

/// Within a day the offset stays as it was, so an hour that comes twice is cut to itself.
fn floor_in_zone(a: Arguments<'_>) -> Computed<'_> {
    let (span, zone) = (span(a.text(0))?, zone(a.text(2))?);
    let local = zone.local(a.int(1));
    let instant =
        |start| if let Span::Micros(_) = span { a.int(1) - (local - start) } else { zone.instant(start) };
    a.fitting(floor(span, local, MONDAY).map(instant))
}

fn clock_step(a: Arguments<'_>) -> Result<i64, Failure> {
    match span(a.text(0))? {
        Span::Micros(step) => Ok(step * 1000),
        _ => Err(invalid(format!("TIME has no field {}", quoted(a.text(0))))),
    }
}
