//! Dates and times to and from text, by Feldera's `strftime` formats.

use std::fmt::Write;

use chrono::format::{Parsed, StrftimeItems, parse};
use chrono::{NaiveDate, NaiveTime, Timelike};

use crate::scalar::Failure;
use crate::scalar::Shape::{Date, Moment, Text, Time, Timestamp};
use crate::scalar::routine::{Computed, Routine, fallible, invalid};
use crate::value::{calendar, quoted};

pub(super) const ROUTINES: &[Routine] = &[
    fallible("format_date, format_timestamp", &[Text, Moment], Text, |a| format(a.text(0), a.int(1)))
        .subject(1),
    fallible("format_time", &[Text, Time], Text, |a| format(a.text(0), a.int(1) / 1000)).subject(1),
    fallible("parse_date", &[Text, Text], Date, |a| {
        let date = read(a.text(0), a.text(1))?.and_then(|fields| fields.to_naive_date().ok());
        Ok(date.as_ref().map(NaiveDate::to_epoch_days).into())
    })
    .subject(1),
    fallible("parse_time", &[Text, Text], Time, |a| {
        Ok(read(a.text(0), a.text(1))?.and_then(|fields| fields.to_naive_time().ok()).map(nanos).into())
    })
    .subject(1),
    fallible("parse_timestamp", &[Text, Text], Timestamp, |a| {
        let datetime =
            read(a.text(0), a.text(1))?.and_then(|fields| fields.to_naive_datetime_with_offset(0).ok());
        Ok(datetime.map(calendar::micros).into())
    })
    .subject(1),
];

fn bad_format(format: &str) -> Failure {
    invalid(format!("{} is not a valid format such as %Y-%m-%d", quoted(format)))
}

fn format(format: &str, micros: i64) -> Computed<'static> {
    let mut text = String::new();
    write!(text, "{}", calendar::datetime(micros).and_utc().format(format))
        .map_err(|_| bad_format(format))?;
    Ok(text.into())
}

/// `None` if the text does not fit the format.
fn read(format: &str, text: &str) -> Result<Option<Parsed>, Failure> {
    let (items, mut fields) =
        (StrftimeItems::new(format).parse().map_err(|_| bad_format(format))?, Parsed::new());
    Ok(parse(&mut fields, text, items.iter()).ok().map(|()| fields))
}

fn nanos(time: NaiveTime) -> i64 {
    i64::from(time.num_seconds_from_midnight()) * 1_000_000_000 + i64::from(time.nanosecond())
}
