//! `to_date` and `to_timestamp` of a text.

use chrono::{Datelike, Days, NaiveDate};

use super::{MONTHS, Piece, WEEKDAYS, fraction_digits, pieces};
use crate::scalar::Failure;
use crate::scalar::routine::{check_size, invalid};
use crate::value::calendar::{HOUR, MINUTE, SECOND, number};
use crate::value::quoted;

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
pub(super) fn read(text: &str, template: &str) -> Result<(i64, i64), Failure> {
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
