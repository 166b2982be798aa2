//! `to_char` of a moment or an interval.

use std::fmt::Write;

use arrow::datatypes::DataType;
use chrono::{Datelike, NaiveDate};

use super::{MONTHS, Piece, WEEKDAYS, fraction_digits, pieces};
use crate::scalar::library::fields::JULIAN_EPOCH;
use crate::scalar::routine::{Arguments, Computed, check_size, invalid};
use crate::value::Value;
use crate::value::calendar::{self, DAY, HOUR, MINUTE, SECOND};

/// A moment, or an interval, which has no `date`.
pub(super) struct Shown {
    date: Option<NaiveDate>,
    has_zone: bool,
    year: i64,
    month: i64,
    day: i64,
    micros: i64,
}

impl Shown {
    pub(super) fn of_moment(micros: i64, data_type: &DataType) -> Self {
        let (date, has_zone) =
            (calendar::date(micros.div_euclid(DAY)), matches!(data_type, DataType::Timestamp(_, Some(_))));
        let (year, month, day) = (date.year_ce().1.into(), date.month().into(), date.day().into());
        Self { date: Some(date), has_zone, year, month, day, micros: micros.rem_euclid(DAY) }
    }

    pub(super) fn of_span(months: i64, day: i64, micros: i64) -> Self {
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

pub(super) fn print(a: Arguments<'_>, shown: Shown) -> Computed<'_> {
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
