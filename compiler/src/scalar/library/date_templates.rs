//! Dates and times to and from text, by PostgreSQL's templates such as `YYYY-MM-DD`. Names are English.

use std::fmt::Write;

use arrow::datatypes::DataType;
use chrono::{Datelike, Days, NaiveDate};

use super::fields::JULIAN_EPOCH;
use crate::scalar::Failure;
use crate::scalar::Shape::{Date, Instant, Interval, Moment, Text, Time};
use crate::scalar::routine::{Arguments, Computed, Routine, check_size, fallible, invalid};
use crate::value::calendar::{self, DAY, HOUR, MINUTE, SECOND, number};
use crate::value::{Value, quoted};

pub(super) const ROUTINES: &[Routine] = &[
    fallible("to_char", &[Moment, Text], Text, |a| print(a, Shown::of_moment(a.int(0), a.types[0])))
        .subject(0),
    fallible("to_char", &[Interval, Text], Text, |a| {
        let span = a.interval(0);
        print(a, Shown::of_span(span.months.into(), span.days.into(), span.nanoseconds / 1000))
    })
    .subject(0),
    fallible("to_char", &[Time, Text], Text, |a| print(a, Shown::of_span(0, 0, a.int(0) / 1000))).subject(0),
    fallible("to_date", &[Text, Text], Date, |a| Ok(read(a.text(0), a.text(1))?.0.into())).subject(0),
    fallible("to_timestamp", &[Text, Text], Instant, |a| {
        read(a.text(0), a.text(1))
            .map(|(days, micros)| (i128::from(days) * i128::from(DAY) + i128::from(micros)).into())
    })
    .subject(0),
];

/// Each stands before those that start it.
#[rustfmt::skip]
const FIELDS: &[&str] = &[
    "A.D.", "A.M.", "AD", "AM", "B.C.", "BC", "CC", "DAY", "DDD", "DD", "DY", "D", "FF1", "FF2", "FF3", "FF4",
    "FF5", "FF6", "FX", "HH24", "HH12", "HH", "IDDD", "ID", "IW", "IYYY", "IYY", "IY", "I", "J", "MI", "MM",
    "MONTH", "MON", "MS", "OF", "P.M.", "PM", "Q", "RM", "SSSSS", "SSSS", "SS", "TZH", "TZM", "TZ", "US", "WW",
    "W", "Y,YYY", "YYYY", "YYY", "YY", "Y",
];
#[rustfmt::skip]
const MONTHS: [&str; 12] = [
    "January", "February", "March", "April", "May", "June", "July", "August", "September", "October", "November",
    "December",
];
const WEEKDAYS: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

#[derive(Clone, Copy)]
enum Piece<'a> {
    Literal(char),
    /// `written` has the case in which a name is wanted, and `suffix` is TH, th or empty.
    Field {
        name: &'static str,
        written: &'a str,
        is_padded: bool,
        suffix: &'a str,
    },
}

fn pieces(template: &str) -> Vec<Piece<'_>> {
    let (mut pieces, mut rest, mut in_quotes) = (Vec::new(), template, false);
    while let Some(first) = rest.chars().next() {
        let unpadded = ["FM", "fm", "TM", "tm"].iter().find_map(|prefix| rest.strip_prefix(prefix));
        let start = unpadded.unwrap_or(rest);
        if !in_quotes && let Some(&name) = FIELDS.iter().find(|name| starts_with_field(start, name)) {
            let (written, after) = start.split_at(name.len());
            let suffix = after.get(..2).filter(|suffix| matches!(*suffix, "TH" | "th")).unwrap_or_default();
            pieces.push(Piece::Field { name, written, is_padded: unpadded.is_none(), suffix });
            rest = &after[suffix.len()..];
            continue;
        }
        rest = &rest[first.len_utf8()..];
        match (first, rest.chars().next()) {
            ('"', _) => in_quotes = !in_quotes,
            ('\\', Some(escaped)) if in_quotes || escaped == '"' => {
                pieces.push(Piece::Literal(escaped));
                rest = &rest[escaped.len_utf8()..];
            }
            _ => pieces.push(Piece::Literal(first)),
        }
    }
    pieces
}

/// In capitals or without them. A name may also have one.
fn starts_with_field(text: &str, name: &str) -> bool {
    text.get(..name.len()).filter(|start| start.eq_ignore_ascii_case(name)).is_some_and(|start| {
        start == name
            || !start.contains(char::is_uppercase)
            || matches!(start, "Month" | "Mon" | "Day" | "Dy")
    })
}

/// A moment, or an interval, which has no `date`.
struct Shown {
    date: Option<NaiveDate>,
    has_zone: bool,
    year: i64,
    month: i64,
    day: i64,
    micros: i64,
}

impl Shown {
    fn of_moment(micros: i64, data_type: &DataType) -> Self {
        let (date, has_zone) =
            (calendar::date(micros.div_euclid(DAY)), matches!(data_type, DataType::Timestamp(_, Some(_))));
        let (year, month, day) = (date.year_ce().1.into(), date.month().into(), date.day().into());
        Self { date: Some(date), has_zone, year, month, day, micros: micros.rem_euclid(DAY) }
    }

    fn of_span(months: i64, day: i64, micros: i64) -> Self {
        Self { date: None, has_zone: false, year: months / 12, month: months % 12, day, micros }
    }

    /// A number, and the digits that it is padded to.
    fn number(&self, field: &str) -> Option<(i64, usize)> {
        let (hours, fraction) = (self.micros / HOUR, self.micros % SECOND);
        let last_digits = |year: i64| {
            (if field.len() < 4 { year % 10i64.pow(field.len() as u32) } else { year }, field.len())
        };
        let of_date =
            |number: fn(&NaiveDate) -> u32, width| self.date.map(|date| (number(&date).into(), width));
        Some(match field {
            "HH24" => (hours, 2),
            "HH" | "HH12" => (if hours % 12 == 0 { 12 } else { hours % 12 }, 2),
            "MI" => (self.micros / MINUTE % 60, 2),
            "SS" => (self.micros / SECOND % 60, 2),
            "SSSS" | "SSSSS" => (self.micros / SECOND, 1),
            _ if let Some(digits) = fraction_digits(field) => {
                (fraction / 10i64.pow(6 - digits as u32), digits)
            }
            "YYYY" | "YYY" | "YY" | "Y" => last_digits(self.year),
            "IYYY" | "IYY" | "IY" | "I" => last_digits(self.date?.iso_week().year().into()),
            "MM" => (self.month, 2),
            "DD" => (self.day, 2),
            "DDD" => of_date(NaiveDate::ordinal, 3)?,
            "D" => of_date(|date| date.weekday().number_from_sunday(), 1)?,
            "ID" => of_date(|date| date.weekday().number_from_monday(), 1)?,
            "IDDD" => of_date(|date| date.iso_week().week0() * 7 + date.weekday().number_from_monday(), 3)?,
            "IW" => of_date(|date| date.iso_week().week(), 2)?,
            "WW" => of_date(|date| date.ordinal0() / 7 + 1, 2)?,
            "W" => of_date(|date| date.day0() / 7 + 1, 1)?,
            "Q" => of_date(NaiveDate::quarter, 1)?,
            "CC" if self.date?.year() > 0 => ((self.year + 99) / 100, 2),
            "J" => (i64::from(self.date?.to_epoch_days()) + JULIAN_EPOCH, 1),
            _ => return None,
        })
    }

    /// A name, and the width that it is padded to.
    fn name(&self, field: &str) -> Option<(&'static str, usize)> {
        let month = || self.date.map(|date| MONTHS[date.month0() as usize]);
        let weekday = || self.date.map(|date| WEEKDAYS[date.weekday().num_days_from_sunday() as usize]);
        let half = usize::from(self.micros / HOUR % 24 >= 12);
        Some(match field {
            "MONTH" => (month()?, 9),
            "MON" => (&month()?[..3], 0),
            "DAY" => (weekday()?, 9),
            "DY" => (&weekday()?[..3], 0),
            "AM" | "PM" => (["AM", "PM"][half], 0),
            "A.M." | "P.M." => (["A.M.", "P.M."][half], 0),
            "AD" | "BC" => (if self.date?.year() > 0 { "AD" } else { "BC" }, 0),
            "A.D." | "B.C." => (if self.date?.year() > 0 { "A.D." } else { "B.C." }, 0),
            "TZ" => (if self.has_zone { "UTC" } else { "" }, 0),
            "OF" | "TZH" => ("+00", 0),
            "TZM" => ("00", 0),
            "FX" => ("", 0),
            _ => return None,
        })
    }
}

fn fraction_digits(field: &str) -> Option<usize> {
    match field {
        "MS" => Some(3),
        "US" => Some(6),
        _ => field.strip_prefix("FF")?.parse().ok(),
    }
}

fn print(a: Arguments<'_>, shown: Shown) -> Computed<'_> {
    check_size(a.text(1).len() * size_of::<Piece<'_>>())?;
    let mut out = String::new();
    for piece in pieces(a.text(1)) {
        let _ = match piece {
            Piece::Literal(character) => out.write_char(character),
            Piece::Field { name, is_padded, suffix, .. }
                if let Some((number, digits)) = shown.number(name) =>
            {
                let width = if is_padded || fraction_digits(name).is_some() {
                    digits + usize::from(number < 0)
                } else {
                    0
                };
                write!(
                    out,
                    "{number:0width$}{}",
                    if suffix.is_empty() { String::new() } else { in_case_of(suffix, ordinal(number)) }
                )
            }
            Piece::Field { name, written, is_padded, .. } if let Some((word, width)) = shown.name(name) => {
                write!(out, "{:1$}", in_case_of(written, word), if is_padded { width } else { 0 })
            }
            Piece::Field { name, .. } => {
                return Err(invalid(format!("to_char cannot show {name} of this value")));
            }
        };
    }
    Ok(if a.text(1).is_empty() { Value::Null } else { out.into() })
}

fn in_case_of(written: &str, word: &str) -> String {
    match (written.contains(char::is_uppercase), written.contains(char::is_lowercase)) {
        (true, true) => word.to_owned(),
        (true, false) => word.to_uppercase(),
        (false, _) => word.to_lowercase(),
    }
}

fn ordinal(number: i64) -> &'static str {
    match (number.abs() / 10 % 10, number.abs() % 10) {
        (1, _) | (_, 0 | 4..) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        _ => "rd",
    }
}

/// What has been read so far.
#[derive(Default)]
struct Reading {
    year: i64,
    month: Option<i64>,
    day: Option<i64>,
    day_of_year: Option<i64>,
    hour: i64,
    /// Set on a clock of 12 hours.
    is_afternoon: Option<bool>,
    minute: i64,
    second: i64,
    micros: i64,
    zone_minutes: i64,
    is_west: bool,
}

#[rustfmt::skip]
const READABLE: &[&str] = &[
    "YYYY", "YY", "MM", "MONTH", "MON", "DD", "DDD", "DAY", "DY", "HH", "HH12", "HH24", "AM", "PM", "A.M.", "P.M.",
    "MI", "SS", "MS", "US", "FF1", "FF2", "FF3", "FF4", "FF5", "FF6", "TZH", "TZM",
];

/// Days since 1970, and microseconds since that day began in UTC. The text may end early.
fn read(text: &str, template: &str) -> Result<(i64, i64), Failure> {
    check_size(template.len() * size_of::<Piece<'_>>())?;
    let unfit = || invalid(format!("{} is no date of the form {}", quoted(text), quoted(template)));
    let (pieces, mut rest, mut reading) = (pieces(template), text, Reading::default());
    for (place, piece) in pieces.iter().enumerate() {
        let next = pieces.get(place + 1);
        match *piece {
            Piece::Field { name, .. } if !READABLE.contains(&name) => {
                return Err(invalid(format!("{name} cannot be read from a text")));
            }
            _ if rest.trim_start().is_empty() => {}
            Piece::Literal(_)
                if matches!(next, Some(Piece::Field { name: "TZH", .. })) && rest.starts_with(['+', '-']) => {
            }
            Piece::Literal(mark) if mark.is_alphanumeric() => {
                rest = rest.strip_prefix(|_| true).unwrap_or(rest)
            }
            Piece::Literal(mark) => {
                rest = if mark == ' ' { rest } else { rest.trim_start() };
                rest = rest.strip_prefix(|other: char| !other.is_alphanumeric()).unwrap_or(rest);
            }
            Piece::Field { name, is_padded, suffix, .. } => {
                let is_tight = is_padded && suffix.is_empty() && matches!(next, Some(Piece::Field { .. }));
                rest = rest.trim_start();
                reading.take(name, is_tight, &mut rest).ok_or_else(unfit)?;
                rest = rest.get(suffix.len()..).unwrap_or_default();
            }
        }
    }
    reading.finish().ok_or_else(unfit)
}

/// Takes one of `words`, cut to `length`, and tells which.
fn word(rest: &mut &str, words: &[&str], length: usize) -> Option<i64> {
    (0..).zip(words).find_map(|(place, word)| {
        let (start, after) = rest.split_at_checked(word.len().min(length))?;
        start.eq_ignore_ascii_case(&word[..start.len()]).then(|| *rest = after).map(|()| place)
    })
}

impl Reading {
    /// With `is_tight`, another field follows at once, so a number has no more than its usual digits.
    fn take(&mut self, field: &str, is_tight: bool, rest: &mut &str) -> Option<()> {
        let length = if field.len() <= 3 { 3 } else { usize::MAX };
        match field {
            "MONTH" | "MON" => self.month = Some(word(rest, &MONTHS, length)? + 1),
            "DAY" => _ = word(rest, &WEEKDAYS, usize::MAX)?,
            "DY" => _ = word(rest, &WEEKDAYS, 3)?,
            "AM" | "PM" | "A.M." | "P.M." => {
                self.is_afternoon = Some(word(rest, &["am", "pm", "a.m.", "p.m."], 4)? % 2 == 1)
            }
            _ => {
                if field == "TZH" {
                    self.is_west = word(rest, &["-", "+"], 1) == Some(0);
                }
                let usual = fraction_digits(field).unwrap_or(if field.starts_with(['H', 'T']) {
                    2
                } else {
                    field.len()
                });
                let before = rest.len();
                let number = number(rest, 1, if is_tight { usual } else { 9 })?;
                self.set(field, number, before - rest.len())?;
            }
        }
        Some(())
    }

    fn set(&mut self, field: &str, number: i64, digits: usize) -> Option<()> {
        match field {
            // The year nearest to 2020.
            "YY" if number < 100 && digits < 4 => self.year = number + if number < 70 { 2000 } else { 1900 },
            "YYYY" | "YY" => self.year = number,
            "MM" => self.month = Some(number),
            "DD" => self.day = Some(number),
            "DDD" => self.day_of_year = Some(number),
            "HH24" => self.hour = number,
            "HH" | "HH12" => (self.hour, self.is_afternoon) = (number, self.is_afternoon.or(Some(false))),
            "MI" => self.minute = number,
            "SS" => self.second = number,
            "TZH" => self.zone_minutes += number * 60,
            "TZM" => self.zone_minutes += number,
            _ => self.micros += number * 10i64.pow(6usize.checked_sub(digits)? as u32),
        }
        Some(())
    }

    fn finish(self) -> Option<(i64, i64)> {
        let part = |part: Option<i64>| part.unwrap_or(1).max(1) as u32;
        let date = NaiveDate::from_ymd_opt(self.year as i32, part(self.month), part(self.day))?;
        let later = self.day_of_year.filter(|_| self.month.is_none() && self.day.is_none());
        let date = date
            .checked_add_days(Days::new((part(later) - 1).into()))
            .filter(|day| day.year() == date.year())?;
        let hour = match self.is_afternoon {
            Some(is_afternoon) => {
                (1..=12).contains(&self.hour).then_some(self.hour % 12 + 12 * i64::from(is_afternoon))?
            }
            None => self.hour,
        };
        (hour < 24 && self.minute < 60 && self.second < 60 && self.zone_minutes < 16 * 60).then_some(())?;
        let zone = if self.is_west { -self.zone_minutes } else { self.zone_minutes };
        Some((
            date.to_epoch_days().into(),
            hour * HOUR + (self.minute - zone) * MINUTE + self.second * SECOND + self.micros,
        ))
    }
}
