//! Dates and times to and from text, by PostgreSQL's templates such as `YYYY-MM-DD`. Names are English.

mod print;
mod read;

use print::{Shown, print, print_all};
use read::read;

use crate::scalar::Shape::{Date, Instant, Interval, Moment, Text, Time};
use crate::scalar::routine::{Routine, fallible};
use crate::value::calendar::DAY;

pub(super) const ROUTINES: &[Routine] = &[
    fallible("to_char", &[Moment, Text], Text, |a| print(a, Shown::of_moment(a.int(0), a.types[0])))
        .subject(0)
        .with_shortcut(print_all),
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

fn fraction_digits(field: &str) -> Option<usize> {
    match field {
        "MS" => Some(3),
        "US" => Some(6),
        _ => field.strip_prefix("FF")?.parse().ok(),
    }
}
