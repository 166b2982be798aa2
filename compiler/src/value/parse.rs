//! Reads values from text, as PostgreSQL reads them.

use std::num::IntErrorKind;
use std::str::FromStr;

use arrow::datatypes::DataType;

use super::builder::holds;
use super::decimal::Written;
use super::{UUID, VARIANT, Value, calendar, children_of, interval, json, quoted, type_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextError {
    Malformed,
    OutOfRange,
}

impl TextError {
    pub fn describe(self, text: &str, data_type: &DataType) -> String {
        let (text, name) = (quoted(text), type_name(data_type));
        let form = match data_type {
            DataType::Date32 => " (YYYY-MM-DD)",
            DataType::Time64(_) => " (HH:MM:SS)",
            DataType::Timestamp(..) => " (YYYY-MM-DD HH:MM:SS)",
            DataType::Interval(_) => " (1 day 02:30:00)",
            &VARIANT => " (JSON)",
            _ => "",
        };
        match self {
            Self::Malformed => format!("{text} is not a valid {name}{form}"),
            Self::OutOfRange => format!("{text} is out of range for {name}"),
        }
    }
}

use TextError::{Malformed, OutOfRange};

impl<'a> Value<'a> {
    /// The range of a date or time is checked by the builder that takes it.
    pub(crate) fn parse(text: &'a str, data_type: &DataType) -> Result<Self, TextError> {
        if *data_type == DataType::Utf8 {
            return Ok(text.into());
        }
        let trimmed = text.trim_ascii();
        Ok(match data_type {
            DataType::Boolean => boolean(trimmed)?.into(),
            _ if data_type.is_integer() => Some(integer(trimmed)?)
                .filter(|number| holds(data_type, *number) == Some(true))
                .ok_or(OutOfRange)?
                .into(),
            DataType::Float32 => float::<f32>(trimmed)?.into(),
            DataType::Float64 => float::<f64>(trimmed)?.into(),
            DataType::Decimal128(precision, scale) => {
                Written::parse(trimmed).ok_or(Malformed)?.fit(*precision, *scale).ok_or(OutOfRange)?.into()
            }
            DataType::Date32 => calendar::parse(trimmed).ok_or(Malformed)?.days.into(),
            DataType::Time64(_) => calendar::parse_time(trimmed).ok_or(Malformed)?.into(),
            DataType::Timestamp(..) => calendar::parse(trimmed).ok_or(Malformed)?.instant().into(),
            DataType::Interval(_) => interval::parse(trimmed, None, None)?.into(),
            DataType::Binary => bytes(text).ok_or(Malformed)?.into(),
            &UUID => uuid::Uuid::try_parse(trimmed).map_err(|_| Malformed)?.as_bytes().to_vec().into(),
            &VARIANT => Self::Json(json::normalize(trimmed)?.into()),
            DataType::List(_) | DataType::Map(..) | DataType::Struct(_) => {
                let is_json = match data_type {
                    DataType::List(_) => trimmed.starts_with('['),
                    _ => trimmed.starts_with('{') && json::Node::parse(trimmed).is_some(),
                };
                if is_json {
                    return Self::from_json(trimmed, data_type);
                }
                let mut rest = trimmed;
                let value = container(&mut rest, data_type)?;
                if rest.is_empty() { value } else { return Err(Malformed) }
            }
            _ => return Err(Malformed),
        })
    }
}

fn boolean(text: &str) -> Result<bool, TextError> {
    let is_any = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_any(["true", "t", "yes", "y", "on", "1"]) {
        Ok(true)
    } else if is_any(["false", "f", "no", "n", "off", "0"]) {
        Ok(false)
    } else {
        Err(Malformed)
    }
}

fn integer(text: &str) -> Result<i128, TextError> {
    let wide = || text.parse::<i128>();
    text.parse::<i64>().map(i128::from).or_else(|_| wide()).map_err(|error| match error.kind() {
        IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => OutOfRange,
        _ => Malformed,
    })
}

fn float<T: FromStr + Into<f64>>(text: &str) -> Result<f64, TextError> {
    let value: f64 = text.parse::<T>().map_err(|_| Malformed)?.into();
    let overflowed = value.is_infinite() && text.contains(|c: char| c.is_ascii_digit());
    if overflowed { Err(OutOfRange) } else { Ok(value) }
}

/// `\x` and hex digits, or characters among which `\\` is a backslash and `\ooo` a byte in octal.
fn bytes(text: &str) -> Option<Vec<u8>> {
    if let Some(digits) = text.strip_prefix("\\x") {
        return hex::decode(digits.replace(' ', "")).ok();
    }
    let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
    loop {
        let (byte, after) = match rest {
            [] => return Some(bytes),
            [b'\\', b'\\', after @ ..] => (b'\\', after),
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', after @ ..] => {
                ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), after)
            }
            [b'\\', ..] => return None,
            [byte, after @ ..] => (*byte, after),
        };
        bytes.push(byte);
        rest = after;
    }
}

/// Reads `{1,2}`, `{key=value}` or `(1,2)` from the front of `rest`.
fn container(rest: &mut &str, data_type: &DataType) -> Result<Value<'static>, TextError> {
    let expect =
        |rest: &mut &str, mark: char| rest.strip_prefix(mark).map(|after| *rest = after).ok_or(Malformed);
    let (children, mut items) = (children_of(data_type), Vec::new());
    if let DataType::Struct(_) = data_type {
        for (index, child) in children.iter().enumerate() {
            expect(rest, if index == 0 { '(' } else { ',' })?;
            items.push(item(rest, child, &[',', ')'], true)?);
        }
        return expect(rest, ')').map(|()| Value::List(items));
    }
    expect(rest, '{')?;
    *rest = rest.trim_ascii_start();
    let mut pairs = Vec::new();
    while expect(rest, '}').is_err() {
        if items.len() + pairs.len() > 0 {
            expect(rest, ',')?;
        }
        if let [key, value] = children[..] {
            let key = item(rest, key, &['='], false)?;
            expect(rest, '=')?;
            pairs.push((key, item(rest, value, &[',', '}'], false)?));
        } else {
            items.push(item(rest, children[0], &[',', '}'], false)?);
        }
    }
    Ok(if pairs.is_empty() { Value::List(items) } else { Value::map(pairs) })
}

/// In a row, spaces count and NULL is written as nothing. Between braces it is the word NULL.
fn item(
    rest: &mut &str,
    data_type: &DataType,
    ends: &[char],
    in_row: bool,
) -> Result<Value<'static>, TextError> {
    if !in_row {
        *rest = rest.trim_ascii_start();
    }
    if data_type.is_nested() && rest.starts_with(['{', '(']) {
        let value = container(rest, data_type)?;
        *rest = rest.trim_ascii_start();
        return Ok(value);
    }
    let (mut text, mut kept, mut in_quotes, mut is_bare) = (String::new(), 0, false, true);
    let mut characters = rest.char_indices().peekable();
    let end = loop {
        let (at, character) = characters.next().ok_or(Malformed)?;
        match character {
            _ if !in_quotes && ends.contains(&character) => break at,
            '{' if !in_quotes && !in_row => return Err(Malformed),
            '\\' => text.push(characters.next().ok_or(Malformed)?.1),
            '"' if in_quotes && in_row && characters.next_if(|(_, next)| *next == '"').is_some() => {
                text.push('"')
            }
            '"' => in_quotes = !in_quotes,
            _ => text.push(character),
        }
        is_bare &= !matches!(character, '"' | '\\');
        if in_row || in_quotes || !character.is_ascii_whitespace() {
            kept = text.len();
        }
    };
    *rest = &rest[end..];
    match &text[..kept] {
        "" if is_bare && in_row => Ok(Value::Null),
        "" if is_bare => Err(Malformed),
        word if is_bare && !in_row && word.eq_ignore_ascii_case("null") => Ok(Value::Null),
        text => Value::parse(text, data_type).map(Value::into_owned),
    }
}
