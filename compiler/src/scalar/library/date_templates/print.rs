//! `to_char` of a moment or an interval.

use std::fmt::Write;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use chrono::{Datelike, NaiveDate};

use super::{MONTHS, Piece, WEEKDAYS, fraction_digits, pieces};
use crate::scalar::Failure;
use crate::scalar::kernel::Operand;
use crate::scalar::library::fields::JULIAN_EPOCH;
use crate::scalar::routine::{Arguments, Computed, check_size, invalid};
use crate::scalar::shortcuts::time::Grain;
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
    write(&pieces(a.text(1)), &shown, &mut out)?;
    Ok(if a.text(1).is_empty() { Value::Null } else { out.into() })
}

/// Reads a constant template once, and prints again only when what it shows has changed.
pub(super) fn print_all(operands: &[Operand], _: &DataType) -> Option<ArrayRef> {
    const LONG_TEMPLATE: usize = 1000;
    let template = operands[1].constant_text().filter(|text| (1..LONG_TEMPLATE).contains(&text.len()))?;
    let (pieces, data_type) = (pieces(template), operands[0].array.data_type());
    Grain::of(pieces.iter().map(grain_of).min().unwrap_or(DAY))
        .print(&operands[0], |start, out| write(&pieces, &Shown::of_moment(start, data_type), out).ok())
}

/// For how long a piece stays the same.
fn grain_of(piece: &Piece<'_>) -> i64 {
    match piece {
        Piece::Field { name, .. } if fraction_digits(name).is_some() => 1,
        Piece::Field { name: "SS" | "SSSS" | "SSSSS", .. } => SECOND,
        Piece::Field { name: "MI", .. } => MINUTE,
        Piece::Field { name: "HH" | "HH12" | "HH24" | "AM" | "PM" | "A.M." | "P.M.", .. } => HOUR,
        _ => DAY,
    }
}

fn write(pieces: &[Piece<'_>], shown: &Shown, out: &mut String) -> Result<(), Failure> {
    for piece in pieces {
        match *piece {
            Piece::Literal(character) => out.push(character),
            Piece::Field { name, is_padded, suffix, .. }
                if let Some((number, digits)) = shown.number(name) =>
            {
                let is_padded = is_padded || fraction_digits(name).is_some();
                write_number(number, if is_padded { digits } else { 1 }, out);
                if !suffix.is_empty() {
                    out.push_str(&in_case_of(suffix, ordinal(number)));
                }
            }
            Piece::Field { name, written, is_padded, .. } if let Some((word, width)) = shown.name(name) => {
                let _ = write!(out, "{:1$}", in_case_of(written, word), if is_padded { width } else { 0 });
            }
            Piece::Field { name, .. } => {
                return Err(invalid(format!("to_char cannot show {name} of this value")));
            }
        }
    }
    Ok(())
}

fn write_number(number: i64, least_digits: usize, out: &mut String) {
    let (mut digits, mut rest) = ([b'0'; 20], number.unsigned_abs());
    let mut start = digits.len();
    while rest > 0 {
        start -= 1;
        digits[start] += (rest % 10) as u8;
        rest /= 10;
    }
    out.extend((number < 0).then_some('-'));
    out.extend(digits[start.min(digits.len() - least_digits)..].iter().copied().map(char::from));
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
