//! Reads numbers and times as programs write them, in a fraction of the time that it takes to allow
//! for every spelling. `None` only means that the text needs [`super::Value::parse`].

use chrono::NaiveDate;

use super::calendar::{DAY, SECOND};

/// So many digits fit in an `i64`.
const SAFE_DIGITS: usize = 18;

#[inline]
fn digits(text: &[u8]) -> Option<i64> {
    text.iter().try_fold(0, |sum: i64, byte| {
        let digit = byte.wrapping_sub(b'0');
        (digit < 10).then(|| sum.wrapping_mul(10).wrapping_add(digit.into()))
    })
}

#[inline]
fn signed(text: &[u8]) -> (i64, &[u8]) {
    text.strip_prefix(b"-").map_or((1, text), |rest| (-1, rest))
}

#[inline]
pub(super) fn integer(text: &[u8]) -> Option<i64> {
    let (sign, text) = signed(text);
    if (1..=SAFE_DIGITS).contains(&text.len()) { Some(sign * digits(text)?) } else { None }
}

/// The digits of a decimal that needs no rounding.
pub(super) fn decimal(text: &[u8], scale: usize) -> Option<i64> {
    let (sign, text) = signed(text);
    let (whole, fraction) = match text.iter().position(|byte| *byte == b'.') {
        Some(point) => (&text[..point], &text[point + 1..]),
        None => (text, &[][..]),
    };
    if whole.is_empty() || whole.len() + scale > SAFE_DIGITS || fraction.len() > scale {
        return None;
    }
    let shifted = |part, places: usize| Some(digits(part)? * 10i64.pow(places as u32));
    Some(sign * (shifted(whole, scale)? + shifted(fraction, scale - fraction.len())?))
}

/// `YYYY-MM-DD`, in days since 1970.
#[inline]
pub(super) fn date(text: &[u8]) -> Option<i64> {
    let [_, _, _, _, b'-', _, _, b'-', _, _] = text else { return None };
    let year = digits(&text[..4]).filter(|year| *year > 0)?;
    let date = NaiveDate::from_ymd_opt(year as i32, digits(&text[5..7])? as u32, digits(&text[8..])? as u32)?;
    Some(date.to_epoch_days().into())
}

/// `YYYY-MM-DD HH:MM:SS[.ffffff][Z]`, in microseconds since 1970.
#[inline]
pub(super) fn timestamp(text: &[u8]) -> Option<i64> {
    let (day, time) = text.strip_suffix(b"Z").unwrap_or(text).split_at_checked(10)?;
    let [b' ' | b'T', _, _, b':', _, _, b':', _, _, rest @ ..] = time else { return None };
    let micros = match rest {
        [] => 0,
        [b'.', fraction @ ..] => {
            [100_000, 10_000, 1000, 100, 10, 1].get(fraction.len().checked_sub(1)?)? * digits(fraction)?
        }
        _ => return None,
    };
    let (hours, minutes, seconds) = (digits(&time[1..3])?, digits(&time[4..6])?, digits(&time[7..9])?);
    let clock = ((hours * 60 + minutes) * 60 + seconds) * SECOND + micros;
    (hours < 24 && minutes < 60 && seconds < 60).then_some(date(day)? * DAY + clock)
}
