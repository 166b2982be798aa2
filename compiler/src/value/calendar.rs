//! Dates and times as numbers and as text. A timestamp counts microseconds since 1970.

use std::fmt::Write;

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, Offset, TimeDelta, TimeZone};

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;
pub(crate) const DAY: i64 = 24 * HOUR;

/// Whether a timestamp lies within 250,000 years of 1970, which leaves chrono room on each side.
#[inline]
pub(crate) fn holds(micros: i128) -> bool {
    const LIMIT: i128 = 250_000 * 365 * DAY as i128;
    (-LIMIT..LIMIT).contains(&micros)
}

/// Every value of a column has a date, since its builder checks the range.
pub(crate) fn datetime(micros: i64) -> NaiveDateTime {
    DateTime::from_timestamp_micros(micros).unwrap_or_default().naive_utc()
}

pub(crate) fn micros(datetime: NaiveDateTime) -> i64 {
    datetime.and_utc().timestamp_micros()
}

pub(crate) fn date(days: i64) -> NaiveDate {
    NaiveDate::from_epoch_days(days as i32).unwrap_or_default()
}

/// A unit of time, or a field of a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    Epoch,
    Julian,
    TimeZone,
}

/// How long a unit is. Months and days are kept apart from time, since their lengths vary.
#[derive(Clone, Copy)]
pub(crate) enum Span {
    Micros(i64),
    Days(i64),
    Months(i64),
}

impl Unit {
    pub(crate) fn parse(word: &str) -> Option<Self> {
        if word.bytes().any(|byte| byte.is_ascii_uppercase()) {
            return Self::parse(&word.to_ascii_lowercase());
        }
        Some(match word {
            "microsecond" | "microseconds" | "usec" | "usecs" | "us" => Self::Microsecond,
            "millisecond" | "milliseconds" | "msec" | "msecs" | "ms" => Self::Millisecond,
            "second" | "seconds" | "sec" | "secs" | "s" => Self::Second,
            "minute" | "minutes" | "min" | "mins" | "m" => Self::Minute,
            "hour" | "hours" | "hr" | "hrs" | "h" => Self::Hour,
            "day" | "days" | "d" => Self::Day,
            "week" | "weeks" | "w" | "isoweek" => Self::Week,
            "month" | "months" | "mon" | "mons" => Self::Month,
            "quarter" | "quarters" | "qtr" => Self::Quarter,
            "year" | "years" | "yr" | "yrs" | "y" => Self::Year,
            "decade" | "decades" => Self::Decade,
            "century" | "centuries" => Self::Century,
            "millennium" | "millennia" | "millenniums" => Self::Millennium,
            "dow" | "dayofweek" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "doy" | "dayofyear" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            "epoch" => Self::Epoch,
            "julian" => Self::Julian,
            "timezone" | "timezone_hour" | "timezone_minute" => Self::TimeZone,
            _ => return None,
        })
    }

    /// `None` for a field that is no length of time.
    pub(crate) fn span(self) -> Option<Span> {
        Some(match self {
            Self::Microsecond => Span::Micros(1),
            Self::Millisecond => Span::Micros(1000),
            Self::Second => Span::Micros(SECOND),
            Self::Minute => Span::Micros(MINUTE),
            Self::Hour => Span::Micros(HOUR),
            Self::Day => Span::Days(1),
            Self::Week => Span::Days(7),
            Self::Month => Span::Months(1),
            Self::Quarter => Span::Months(3),
            Self::Year => Span::Months(12),
            Self::Decade => Span::Months(120),
            Self::Century => Span::Months(1200),
            Self::Millennium => Span::Months(12_000),
            _ => return None,
        })
    }
}

/// Hours east of Greenwich. As in PostgreSQL, CET has no summer time, though the database's CET has.
#[rustfmt::skip]
const ABBREVIATIONS: &[(&str, i32)] = &[
    ("Z", 0), ("UTC", 0), ("GMT", 0), ("WET", 0), ("BST", 1), ("CET", 1), ("MET", 1), ("CEST", 2), ("EET", 2),
    ("EEST", 3), ("EDT", -4), ("EST", -5), ("CDT", -5), ("CST", -6), ("MDT", -6), ("MST", -7), ("PDT", -7), ("PST", -8),
];

#[derive(Clone, Copy)]
pub(crate) enum Zone {
    Fixed(FixedOffset),
    Named(chrono_tz::Tz),
}

impl Zone {
    /// A name from the time zone database, or an offset east of Greenwich such as `+05:30`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let Some(digits) = text.strip_prefix(['+', '-']) else {
            if let Some((_, hours)) = ABBREVIATIONS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
                return FixedOffset::east_opt(hours * 3600).map(Self::Fixed);
            }
            let in_any_case =
                || chrono_tz::TZ_VARIANTS.iter().copied().find(|zone| zone.name().eq_ignore_ascii_case(text));
            return text.parse().ok().or_else(in_any_case).map(Self::Named);
        };
        let mut rest = digits;
        let hours = number(&mut rest, 1, 2)?;
        rest = rest.strip_prefix(':').unwrap_or(rest);
        let minutes = if rest.is_empty() { 0 } else { number(&mut rest, 2, 2)? };
        let seconds = (hours * 60 + minutes) as i32 * if text.starts_with('-') { -60 } else { 60 };
        FixedOffset::east_opt(seconds)
            .filter(|_| rest.is_empty() && hours < 16 && minutes < 60)
            .map(Self::Fixed)
    }

    fn offset_at(self, instant: NaiveDateTime) -> i64 {
        let offset = match self {
            Self::Fixed(offset) => offset,
            Self::Named(zone) => zone.offset_from_utc_datetime(&in_known_years(instant)).fix(),
        };
        i64::from(offset.local_minus_utc()) * SECOND
    }

    /// What the zone's clocks show at an instant.
    pub(crate) fn local(self, instant: i64) -> i64 {
        instant + self.offset_at(datetime(instant))
    }

    /// When the zone's clocks show `local`. As in PostgreSQL, a time that comes twice is the later
    /// one, and a time that is skipped is read with the offset from before the gap.
    pub(crate) fn instant(self, local: i64) -> i64 {
        let [before, after] = [-1, 1].map(|days| self.offset_at(datetime(local) + TimeDelta::days(days)));
        local - if self.local(local - after) == local { after } else { before }
    }
}

/// The table of summer times ends in 2099. A later year takes those of one with the same calendar.
fn in_known_years(instant: NaiveDateTime) -> NaiveDateTime {
    let calendar = |day: &NaiveDateTime| (day.weekday(), day.date().leap_year());
    let twin = || {
        (2068..2096)
            .filter_map(|year| instant.with_year(year))
            .find(|other| calendar(other) == calendar(&instant))
    };
    if instant.year() < 2099 { instant } else { twin().unwrap_or(instant) }
}

/// A date as written, perhaps with a time and a zone.
pub(crate) struct Written {
    pub(crate) days: i64,
    nanos: i64,
    zone: Option<Zone>,
}

impl Written {
    /// The timestamp, leaving out its zone.
    pub(crate) fn local(&self) -> i64 {
        self.days * DAY + (self.nanos + 500) / 1000
    }

    pub(crate) fn instant(&self) -> i64 {
        self.zone.map_or(self.local(), |zone| zone.instant(self.local()))
    }
}

/// Takes a number of so many digits from the front of `rest`.
pub(crate) fn number(rest: &mut &str, least: usize, most: usize) -> Option<i64> {
    let digits = rest.bytes().take(most).take_while(u8::is_ascii_digit).count();
    let (number, after) = rest.split_at(digits);
    *rest = after;
    (digits >= least).then(|| number.bytes().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0')))
}

fn skip(rest: &mut &str, marks: &[char]) -> bool {
    rest.strip_prefix(marks).map(|after| *rest = after).is_some()
}

/// The year comes first and needs its four digits, since `01-02-03` could mean three dates.
pub(crate) fn parse(text: &str) -> Option<Written> {
    let (mut rest, is_bc) = text.strip_suffix(" BC").map_or((text, false), |rest| (rest, true));
    let is_compact = rest.bytes().take_while(u8::is_ascii_digit).count() == 8;
    let year = number(&mut rest, 4, if is_compact { 4 } else { 6 })?;
    let mut part = || if is_compact || skip(&mut rest, &['-', '/']) { number(&mut rest, 1, 2) } else { None };
    let date =
        NaiveDate::from_ymd_opt(if is_bc { 1 - year } else { year } as i32, part()? as u32, part()? as u32)?;
    let days = i64::from(date.to_epoch_days());
    let has_time = skip(&mut rest, &[' ', 'T', 't']);
    rest = rest.trim_ascii_start();
    let nanos =
        if has_time && rest.starts_with(|c: char| c.is_ascii_digit()) { clock(&mut rest)? } else { 0 };
    let zone = if rest.is_empty() { None } else { Some(Zone::parse(rest.trim_ascii_start())?) };
    (year > 0 && holds(i128::from(days) * i128::from(DAY))).then_some(Written { days, nanos, zone })
}

/// Nanoseconds since midnight. A date before it is dropped.
pub(crate) fn parse_time(text: &str) -> Option<i64> {
    let mut rest = text;
    let alone =
        clock(&mut rest).filter(|_| rest.is_empty() || Zone::parse(rest.trim_ascii_start()).is_some());
    alone.or_else(|| parse(text).filter(|_| text.contains(':')).map(|written| written.nanos))
}

/// Takes `H:MM[:SS[.fraction]][ AM]` from the front of `rest`, as nanoseconds.
fn clock(rest: &mut &str) -> Option<i64> {
    let mut hours = number(rest, 1, 2)?;
    let minutes = skip(rest, &[':']).then(|| number(rest, 1, 2))??;
    let (mut seconds, mut nanos) = (0, 0);
    if skip(rest, &[':']) {
        seconds = number(rest, 1, 2)?;
        if skip(rest, &['.']) {
            let before = rest.len();
            nanos = number(rest, 1, 9)? * 10i64.pow((9 + rest.len() - before) as u32);
            *rest = rest.trim_start_matches(|c: char| c.is_ascii_digit());
        }
    }
    if let Some((half @ ("AM" | "am" | "PM" | "pm"), after)) = rest.trim_ascii_start().split_at_checked(2)
        && !after.starts_with(char::is_alphabetic)
    {
        hours = (hours <= 12).then_some(hours % 12 + if half.starts_with(['P', 'p']) { 12 } else { 0 })?;
        *rest = after;
    }
    let total = ((hours * 60 + minutes) * 60 + seconds) * 1_000_000_000 + nanos;
    (minutes < 60 && seconds <= 60 && total <= DAY * 1000).then_some(total)
}

pub(crate) fn print_timestamp(micros: i64, separator: char, zone: &str, out: &mut String) {
    print(micros.div_euclid(DAY), Some((separator, micros.rem_euclid(DAY))), zone, out);
}

pub(super) fn print(days: i64, time: Option<(char, i64)>, zone: &str, out: &mut String) {
    let date = date(days);
    let (is_ad, year) = date.year_ce();
    let _ = write!(out, "{year:04}-{:02}-{:02}", date.month(), date.day());
    if let Some((separator, micros)) = time {
        out.push(separator);
        print_clock(micros.unsigned_abs() * 1000, out);
    }
    out.extend([zone, if is_ad { "" } else { " BC" }]);
}

pub(super) fn print_clock(nanos: u64, out: &mut String) {
    let (seconds, fraction) = (nanos / 1_000_000_000, nanos % 1_000_000_000);
    let _ = write!(out, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if fraction > 0 {
        let _ = write!(out, ".{fraction:09}");
        out.truncate(out.trim_end_matches('0').len());
    }
}
