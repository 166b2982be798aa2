//! Making dates, times and intervals, and computing with them. The session's zone is UTC.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, TimestampMicrosecondType};
use chrono::{Datelike, NaiveDate};

use super::fields::{span, unit};
use crate::scalar::Failure;
use crate::scalar::Shape::{
    BigInt, Bool, Date, Double, Instant, Int, Interval, Moment, Text, Time, Timestamp,
};
use crate::scalar::kernel::Operand;
use crate::scalar::routine::{Arguments, Computed, Routine, fallible, invalid, total};
use crate::scalar::shortcuts::time::Grain;
use crate::value::calendar::{self, DAY, HOUR, MINUTE, SECOND, Span, Zone};
use crate::value::{Value, interval, quoted};

const WIDE_DAY: i128 = DAY as i128;

pub(super) const ROUTINES: &[Routine] = &[
    fallible("+", &[Interval, Interval], Interval, |a| {
        a.fitting(interval::add(a.interval(0), a.interval(1), 1))
    }),
    fallible("-", &[Interval, Interval], Interval, |a| {
        a.fitting(interval::add(a.interval(0), a.interval(1), -1))
    }),
    fallible("*", &[Interval, Int], Interval, |a| {
        let (months, days, micros) = interval::parts(a.interval(0));
        a.fitting(interval::new(months * a.exact(1), days * a.exact(1), micros * a.exact(1)))
    }),
    fallible("*", &[Interval, Double], Interval, |a| {
        a.fitting(interval::scale(a.interval(0), |part| part * a.float(1)))
    }),
    fallible("/", &[Interval, Double], Interval, |a| match a.float(1) {
        0.0 => Err(Failure::division_by_zero()),
        divisor => a.fitting(interval::scale(a.interval(0), |part| part / divisor)),
    }),
    total("+", &[Time, Interval], Time, |a| Ok(around_the_clock(a, 1))),
    total("-", &[Time, Interval], Time, |a| Ok(around_the_clock(a, -1))),
    total("-", &[Time, Time], Interval, |a| Ok(interval::new(0, 0, (a.exact(0) - a.exact(1)) / 1000).into())),
    total("days between", &[Date, Date], Int, |a| Ok((a.int(0) - a.int(1)).into())),
    fallible("+", &[Date, Time], Timestamp, |a| Ok((a.int(0) * DAY + a.int(1) / 1000).into())),
    fallible("abs", &[Interval], Interval, |a| {
        a.fitting(interval::add(
            interval::Interval::ZERO,
            a.interval(0),
            interval::length(a.interval(0)).signum(),
        ))
    }),
    fallible("date_bin", &[Interval, Moment, Moment], Moment, date_bin).subject(1).with_shortcut(bin_all),
    fallible("age", &[Moment, Moment], Interval, |a| a.fitting(age(a.int(0), a.int(1)))),
    fallible("timestampdiff, datediff", &[Text, Moment, Moment], BigInt, |a| {
        difference(a, a.int(1), a.int(2))
    }),
    fallible("timestampdiff, datediff", &[Text, Time, Time], BigInt, |a| {
        difference(a, a.int(1) / 1000, a.int(2) / 1000)
    }),
    fallible("interval of", &[Text, Int], Interval, |a| a.fitting(of_units(span(a.text(0))?, a.exact(1))))
        .subject(1),
    fallible("interval of", &[Text, Double], Interval, |a| {
        a.fitting(
            of_units(span(a.text(0))?, 1).and_then(|one| interval::scale(one, |part| part * a.float(1))),
        )
    })
    .subject(1),
    fallible("interval as a count", &[Text, Interval], BigInt, |a| {
        let one = of_units(span(a.text(0))?, 1);
        a.fitting(one.map(|one| interval::length(a.interval(1)) / interval::length(one)))
    }),
    fallible("interval cut to", &[Text, Interval], Interval, |a| {
        a.fitting(interval::truncate(a.interval(1), unit(a.text(0))?))
    }),
    fallible("justify_hours", &[Interval], Interval, |a| {
        let (months, days, micros) = interval::parts(a.interval(0));
        let micros = days * WIDE_DAY + micros;
        a.fitting(interval::new(months, micros / WIDE_DAY, micros % WIDE_DAY))
    }),
    fallible("justify_days", &[Interval], Interval, |a| {
        let (months, days, micros) = interval::parts(a.interval(0));
        let days = months * 30 + days;
        a.fitting(interval::new(days / 30, days % 30, micros))
    }),
    fallible("justify_interval", &[Interval], Interval, |a| {
        let (_, days, micros) = interval::parts(interval::canonical(a.interval(0)));
        a.fitting(interval::new(days / 30, days % 30, micros))
    }),
    fallible("make_date", &[Int, Int, Int], Date, |a| make_date(a).map(Value::from)),
    fallible("make_time", &[Int, Int, Double], Time, |a| Ok((make_time(a, 0)? * 1000).into())),
    fallible("make_timestamp", &[Int, Int, Int, Int, Int, Double], Timestamp, |a| {
        make_timestamp(a).map(Value::from)
    }),
    fallible("make_timestamptz", &[Int, Int, Int, Int, Int, Double, Text], Instant, |a| {
        let name = a.text_or(6, "UTC");
        Ok(Zone::parse(name).map_or_else(|| zone(name), Ok)?.instant(make_timestamp(a)?).into())
    })
    .optional(1),
    fallible("make_interval", &[Int, Int, Int, Int, Int, Int, Double], Interval, |a| {
        let clock = a.exact(4) * i128::from(HOUR) + a.exact(5) * i128::from(MINUTE);
        let (months, days) = (a.exact(0) * 12 + a.exact(1), a.exact(2) * 7 + a.exact(3));
        a.fitting(
            micros_of(a.float(6)).and_then(|micros| interval::new(months, days, clock + i128::from(micros))),
        )
    }),
    fallible("to_timestamp", &[Double], Instant, |a| a.fitting(micros_of(a.float(0)))),
    fallible("timestamp of milliseconds", &[Int], Timestamp, |a| Ok((a.exact(0) * 1000).into())),
    total("milliseconds of", &[Moment], BigInt, |a| Ok(a.int(0).div_euclid(1000).into())),
    fallible("timezone", &[Text, Timestamp], Instant, |a| Ok(zone(a.text(0))?.instant(a.int(1)).into()))
        .subject(1),
    fallible("timezone", &[Text, Instant], Timestamp, |a| Ok(zone(a.text(0))?.local(a.int(1)).into()))
        .subject(1),
    fallible("timezone", &[Interval, Timestamp], Instant, |a| Ok((a.exact(1) - offset(a)?).into()))
        .subject(1),
    fallible("timezone", &[Interval, Instant], Timestamp, |a| Ok((a.exact(1) + offset(a)?).into()))
        .subject(1),
    total("isfinite", &[Moment], Bool, |_| Ok(true.into())),
    total("isfinite", &[Interval], Bool, |_| Ok(true.into())),
    fallible("fraction cut to", &[Moment, Int], Moment, |a| Ok(to_digits(a.exact(0), 6, a.int(1)).into())),
    fallible("fraction cut to", &[Time, Int], Time, |a| Ok(to_digits(a.exact(0), 9, a.int(1)).into())),
    fallible("fraction cut to", &[Interval, Int], Interval, |a| {
        let (months, days, micros) = interval::parts(a.interval(0));
        a.fitting(interval::new(months, days, micros.signum() * to_digits(micros.abs(), 6, a.int(1))))
    }),
];

/// As in PostgreSQL, a bare offset such as `+05` or `UTC+5` counts hours west of Greenwich.
pub(super) fn zone(name: &str) -> Result<Zone, Failure> {
    let offset = ["UTC", "utc", "GMT", "gmt"].iter().find_map(|word| name.strip_prefix(word)).unwrap_or(name);
    let zone = match offset.split_at_checked(1) {
        Some(("+", hours)) => Zone::parse(&format!("-{hours}")),
        Some(("-", hours)) => Zone::parse(&format!("+{hours}")),
        _ => Zone::parse(name),
    };
    zone.ok_or_else(|| invalid(format!("{} is not a time zone such as Europe/Paris", quoted(name))))
}

fn offset(a: Arguments<'_>) -> Result<i128, Failure> {
    match interval::parts(a.interval(0)) {
        (0, 0, micros) => Ok(micros),
        _ => Err(invalid("the offset of a time zone cannot have months or days")),
    }
}

fn around_the_clock(a: Arguments<'_>, sign: i128) -> Value<'static> {
    (a.exact(0) + sign * i128::from(a.interval(1).nanoseconds)).rem_euclid(WIDE_DAY * 1000).into()
}

/// Rounds a count of units that have `scale` digits in a second.
fn to_digits(units: i128, scale: i64, digits: i64) -> i128 {
    let step = 10i128.pow((scale - digits.clamp(0, scale)) as u32);
    (units + step / 2).div_euclid(step) * step
}

fn of_units(span: Span, count: i128) -> Option<interval::Interval> {
    let times = |length: i64| count * i128::from(length);
    match span {
        // Whole days are split off only where the time cannot hold them.
        Span::Micros(length) => {
            let micros = times(length);
            interval::new(0, 0, micros).or_else(|| interval::new(0, micros / WIDE_DAY, micros % WIDE_DAY))
        }
        Span::Days(length) => interval::new(0, times(length), 0),
        Span::Months(length) => interval::new(times(length), 0, 0),
    }
}

fn micros_of(seconds: f64) -> Option<i64> {
    let micros = || seconds.trunc() as i64 * SECOND + (seconds.fract() * 1e6).round_ties_even() as i64;
    (seconds.abs() < 9e12).then(micros)
}

fn bin_all(operands: &[Operand], to: &DataType) -> Option<ArrayRef> {
    let Value::Interval(stride) = operands[0].constant()? else { return None };
    let micros = i64::try_from(interval::length(stride) / 1000).ok().filter(|_| stride.months == 0)?;
    Grain { micros, origin: operands[2].constant_integer()? }.map::<TimestampMicrosecondType>(
        &operands[1],
        to,
        Some,
    )
}

fn date_bin(a: Arguments<'_>) -> Computed<'_> {
    let stride = interval::length(a.interval(0)) / 1000;
    if a.interval(0).months != 0 || stride <= 0 {
        return Err(invalid("the length of a bin must be positive, and have no months or years"));
    }
    Ok((a.exact(1) - (a.exact(1) - a.exact(2)).rem_euclid(stride)).into())
}

/// Subtracts field by field. A borrowed month has the days of the earlier timestamp's month.
fn age(left: i64, right: i64) -> Option<interval::Interval> {
    let (late, early) = (left.max(right), left.min(right));
    let (end, start) = (calendar::datetime(late), calendar::datetime(early));
    let micros = late.rem_euclid(DAY) - early.rem_euclid(DAY);
    let days = end.day() as i32 - start.day() as i32 - i32::from(micros < 0);
    let months =
        (end.year() - start.year()) * 12 + end.month() as i32 - start.month() as i32 - i32::from(days < 0);
    let days = if days < 0 { days + i32::from(start.num_days_in_month()) } else { days };
    let sign = if left < right { -1 } else { 1 };
    interval::new(
        sign * i128::from(months),
        sign * i128::from(days),
        sign * i128::from(micros.rem_euclid(DAY)),
    )
}

/// How many whole units lie between two moments.
fn difference(a: Arguments<'_>, from: i64, to: i64) -> Computed<'_> {
    let micros = i128::from(to) - i128::from(from);
    a.fitting(match span(a.text(0))? {
        Span::Micros(length) => Some(micros / i128::from(length)),
        Span::Days(length) => Some(micros / i128::from(length * DAY)),
        Span::Months(_) if matches!(a.types[1], DataType::Time64(_)) => Some(0),
        Span::Months(length) => age(to, from).map(|age| i128::from(age.months) / i128::from(length)),
    })
}

/// A negative year is one before Christ.
fn make_date(a: Arguments<'_>) -> Result<i64, Failure> {
    let (year, month, day) = (a.int(0), a.int(1), a.int(2));
    let date = || {
        let year = i32::try_from(year).ok().filter(|year| (-4713..250_000).contains(year) && *year != 0)?;
        NaiveDate::from_ymd_opt(year + i32::from(year < 0), month.try_into().ok()?, day.try_into().ok()?)
    };
    date()
        .map(|date| date.to_epoch_days().into())
        .ok_or_else(|| invalid(format!("{year}-{month:02}-{day:02} is not a date")))
}

fn make_time(a: Arguments<'_>, first: usize) -> Result<i64, Failure> {
    let (hour, minute, second) = (a.int(first), a.int(first + 1), a.float(first + 2));
    let is_valid = (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second);
    let micros = micros_of(second).filter(|_| is_valid).map(|micros| hour * HOUR + minute * MINUTE + micros);
    micros
        .filter(|micros| *micros <= DAY)
        .ok_or_else(|| invalid(format!("{hour}:{minute:02}:{second:02} is not a time")))
}

fn make_timestamp(a: Arguments<'_>) -> Result<i64, Failure> {
    Ok(make_date(a)? * DAY + make_time(a, 3)?)
}
