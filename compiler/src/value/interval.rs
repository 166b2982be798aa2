//! Intervals as PostgreSQL has them: months, days and microseconds, kept apart.

use std::fmt::Write;

use chrono::Months;

use super::TextError::{self, Malformed, OutOfRange};
use super::calendar::{self, DAY, Span, Unit};
use super::decimal::Written;

pub(crate) type Interval = arrow::datatypes::IntervalMonthDayNano;

const NANOS_PER_DAY: i128 = DAY as i128 * 1000;

/// `None` if it is out of range.
pub(crate) fn new(months: i128, days: i128, micros: i128) -> Option<Interval> {
    let nanos = micros.checked_mul(1000)?.try_into().ok()?;
    Some(Interval::new(months.try_into().ok()?, days.try_into().ok()?, nanos)).filter(|new| is_in_range(*new))
}

/// Months, days and microseconds.
pub(crate) fn parts(interval: Interval) -> (i128, i128, i128) {
    (interval.months.into(), interval.days.into(), (interval.nanoseconds / 1000).into())
}

/// In nanoseconds, with 30 days to a month. Intervals compare by it.
pub(crate) fn length(interval: Interval) -> i128 {
    (i128::from(interval.months) * 30 + i128::from(interval.days)) * NANOS_PER_DAY
        + i128::from(interval.nanoseconds)
}

/// The range is such that every interval has a canonical form.
pub(crate) fn is_in_range(interval: Interval) -> bool {
    i32::try_from(length(interval) / NANOS_PER_DAY).is_ok()
}

/// The same length in days and less than a day of time. Its fields compare as the lengths do.
pub(crate) fn canonical(interval: Interval) -> Interval {
    let length = length(interval);
    Interval::new(0, (length / NANOS_PER_DAY) as i32, (length % NANOS_PER_DAY) as i64)
}

pub(crate) fn add(left: Interval, right: Interval, sign: i128) -> Option<Interval> {
    let (left, right) = (parts(left), parts(right));
    new(left.0 + sign * right.0, left.1 + sign * right.1, left.2 + sign * right.2)
}

/// Multiplies or divides each field. A fraction of a month spills into days, and of a day into time.
pub(crate) fn scale(interval: Interval, scale: impl Fn(f64) -> f64) -> Option<Interval> {
    let to_micro = |value: f64| (value * 1e6).round_ties_even() / 1e6;
    let (months, days) = (scale(interval.months.into()), scale(interval.days.into()));
    let spilt_days = to_micro(months.fract() * 30.0);
    let spilt_seconds = to_micro((days.fract() + spilt_days.fract()) * 86_400.0);
    let whole_days = days.trunc() + spilt_days.trunc() + (spilt_seconds / 86_400.0).trunc();
    let micros = scale((interval.nanoseconds / 1000) as f64) + spilt_seconds % 86_400.0 * 1e6;
    (months + whole_days + micros).is_finite().then_some(())?;
    new(months as i128, whole_days as i128, micros.round_ties_even() as i128)
}

/// Months first, ending on the month's last day if it is shorter; then days and time.
pub(crate) fn shift(timestamp: i64, interval: Interval, sign: i128) -> Option<i64> {
    let (months, days, micros) = parts(interval);
    let moved = if months == 0 {
        timestamp
    } else {
        let (start, count) = (calendar::datetime(timestamp), Months::new(interval.months.unsigned_abs()));
        let forward = sign * months > 0;
        calendar::micros(if forward {
            start.checked_add_months(count)
        } else {
            start.checked_sub_months(count)
        }?)
    };
    let shifted = i128::from(moved) + sign * (days * i128::from(DAY) + micros);
    calendar::holds(shifted).then_some(shifted as i64)
}

/// Drops the fields that are finer than `unit`.
pub(crate) fn truncate(interval: Interval, unit: Unit) -> Option<Interval> {
    let (months, days, micros) = parts(interval);
    let whole = |value: i128, step: i64| value - value % i128::from(step);
    match unit.span()? {
        Span::Micros(step) => new(months, days, whole(micros, step)),
        Span::Days(step) => new(months, whole(days, step), 0),
        Span::Months(step) => new(whole(months, step), 0, 0),
    }
}

/// A sum of amounts, each read to 18 digits after the point.
#[derive(Default)]
struct Total {
    months: i128,
    days: i128,
    micros: i128,
}

impl Total {
    fn add(&mut self, amount: &str, unit: Unit) -> Result<(), TextError> {
        const ONE: i128 = 10i128.pow(18);
        let amount = Written::parse(amount).ok_or(Malformed)?.fit(34, 18).ok_or(OutOfRange)?;
        let times = |amount: i128, factor: i64| amount.checked_mul(factor.into()).ok_or(OutOfRange);
        let nearest = |amount: i128| amount / ONE + amount % ONE * 2 / ONE;
        let days = match unit.span().ok_or(Malformed)? {
            Span::Months(1) => {
                self.months += amount / ONE;
                amount % ONE * 30
            }
            Span::Months(months) => {
                return times(amount, months).map(|months| self.months += nearest(months));
            }
            Span::Days(days) => times(amount, days)?,
            Span::Micros(micros) => {
                return times(amount, micros).map(|micros| self.micros += nearest(micros));
            }
        };
        self.days += days / ONE;
        self.micros += nearest(days % ONE * i128::from(DAY));
        Ok(())
    }

    /// Adds `1:30:00` or `1-6`, whose sign is that of all its parts.
    fn add_parts(&mut self, word: &str, separator: char, units: &[Unit]) -> Result<(), TextError> {
        let (sign, unsigned) = word.split_at(usize::from(word.starts_with(['-', '+'])));
        for (index, part) in unsigned.split(separator).enumerate() {
            let limit = if separator == ':' { 60.0 } else { 12.0 };
            if index > 0 && !part.parse().is_ok_and(|part: f64| (0.0..limit).contains(&part)) {
                return Err(Malformed);
            }
            self.add(&format!("{sign}{part}"), *units.get(index).ok_or(Malformed)?)?;
        }
        Ok(())
    }

    /// Adds what follows the `P` of ISO 8601.
    fn add_iso(&mut self, text: &str) -> Result<(), TextError> {
        let (date, time) = text.split_once('T').unwrap_or((text, ""));
        for (part, month_or_minute) in [(date, Unit::Month), (time, Unit::Minute)] {
            for word in part.split_inclusive(char::is_alphabetic) {
                let (amount, letter) = word.split_at_checked(word.len() - 1).ok_or(Malformed)?;
                let unit = if letter == "M" { Some(month_or_minute) } else { Unit::parse(letter) };
                self.add(amount, unit.ok_or(Malformed)?)?;
            }
        }
        Ok(())
    }

    fn add_words(&mut self, text: &str, first: Option<Unit>, last: Option<Unit>) -> Result<(), TextError> {
        use Unit::{Day, Hour, Minute, Month, Second, Year};
        let mut words = text.split_inclusive(char::is_whitespace).flat_map(split_amounts).peekable();
        words.peek().ok_or(Malformed)?;
        while let Some(word) = words.next() {
            if word.contains(':') {
                let lacks_hours = word.matches(':').count() == 1
                    && (word.contains('.') || (first, last) == (Some(Minute), Some(Second)));
                self.add_parts(word, ':', &[Hour, Minute, Second][usize::from(lacks_hours)..])?;
            } else if word.rfind('-').is_some_and(|at| at > 0) {
                self.add_parts(word, '-', &[Year, Month])?;
            } else if let Some(unit) = words.next_if(|next| next.starts_with(char::is_alphabetic)) {
                self.add(word, Unit::parse(unit).ok_or(Malformed)?)?;
            } else {
                match words.peek() {
                    None => self.add(word, last.or(first).unwrap_or(Second))?,
                    Some(next) if next.contains(':') || last == Some(Hour) => self.add(word, Day)?,
                    Some(_) => return Err(Malformed),
                }
            }
        }
        Ok(())
    }
}

/// Cuts `1h30m` into amounts and units.
fn split_amounts(word: &str) -> impl Iterator<Item = &str> {
    let mut rest = word.trim().trim_end_matches(',');
    std::iter::from_fn(move || {
        let is_unit = rest.chars().next()?.is_alphabetic();
        let piece;
        (piece, rest) =
            rest.split_at(rest.find(|c: char| c.is_alphabetic() != is_unit).unwrap_or(rest.len()));
        Some(piece)
    })
}

/// Reads `1 day 2 hours`, `1 02:30:00`, `1-6` or `P1DT2H`. The units are those of `DAY TO SECOND`
/// and the like, which say what a bare number counts.
pub(crate) fn parse(text: &str, first: Option<Unit>, last: Option<Unit>) -> Result<Interval, TextError> {
    let text = text.trim().trim_start_matches('@');
    let (text, sign) = text.strip_suffix(" ago").map_or((text, 1), |text| (text, -1));
    let mut total = Total::default();
    match text.strip_prefix('P').filter(|rest| !rest.is_empty()) {
        Some(iso) => total.add_iso(iso)?,
        None => total.add_words(text, first, last)?,
    }
    new(sign * total.months, sign * total.days, sign * total.micros).ok_or(OutOfRange)
}

/// A positive field after a negative one shows its plus.
pub(super) fn print(interval: Interval, out: &mut String) {
    let (start, mut after_negative) = (out.len(), false);
    let mut begin = |amount: i64, out: &mut String| {
        out.extend((out.len() > start).then_some(' '));
        out.extend(if amount < 0 { Some('-') } else { after_negative.then_some('+') });
        after_negative = amount < 0;
    };
    for (amount, unit) in
        [(interval.months / 12, "year"), (interval.months % 12, "mon"), (interval.days, "day")]
    {
        if amount != 0 {
            begin(amount.into(), out);
            let _ = write!(out, "{} {unit}{}", amount.unsigned_abs(), if amount == 1 { "" } else { "s" });
        }
    }
    if interval.nanoseconds != 0 || out.len() == start {
        begin(interval.nanoseconds, out);
        calendar::print_clock(interval.nanoseconds.unsigned_abs(), out);
    }
}
