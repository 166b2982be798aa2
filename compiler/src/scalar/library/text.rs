//! Functions on text. Places and lengths count characters.

use std::collections::HashMap;
use std::ops::Range;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use super::window;
use crate::scalar::Failure;
use crate::scalar::Shape::{Any, Bool, Int, Text, Texts};
use crate::scalar::kernel::Operand;
use crate::scalar::routine::{Arguments, Computed, Routine, check_size, fallible, invalid, total};
use crate::scalar::shortcuts::text as shortcuts;
use crate::value::{Value, quoted};

pub(super) const ROUTINES: &[Routine] = &[
    fallible("||", &[Text, Text], Text, |a| Ok([a.text(0), a.text(1)].concat().into()))
        .with_shortcut(shortcuts::concatenate),
    total("length, char_length, character_length, len", &[Text], Int, |a| Ok(length(a.text(0)).into()))
        .with_shortcut(shortcuts::length),
    total("octet_length", &[Text], Int, |a| Ok(a.text(0).len().into())),
    fallible("bit_length", &[Text], Int, |a| Ok((a.text(0).len() * 8).into())),
    total("ascii", &[Text], Int, |a| Ok(a.text(0).chars().next().map_or(0, u32::from).into())),
    fallible("chr", &[Int], Text, chr),
    total("feldera chr", &[Int], Text, |a| {
        chr(a).or_else(|_| Ok(if a.int(0) == 0 { "\0" } else { "" }.into()))
    }),
    total("lower", &[Text], Text, |a| Ok(recased(a.text(0), false).into()))
        .with_shortcut(|operands, _| shortcuts::recase(&operands[0], <[u8]>::make_ascii_lowercase)),
    total("upper", &[Text], Text, |a| Ok(recased(a.text(0), true).into()))
        .with_shortcut(|operands, _| shortcuts::recase(&operands[0], <[u8]>::make_ascii_uppercase)),
    total("initcap", &[Text], Text, |a| Ok(capitalized(a.text(0), |c| !c.is_alphanumeric()).into())),
    total("initcap_spaces", &[Text], Text, |a| Ok(capitalized(a.text(0), char::is_whitespace).into())),
    total("reverse", &[Text], Text, |a| Ok(a.text(0).chars().rev().collect::<String>().into())),
    total("btrim", &[Text, Text], Text, |a| Ok(a.text(0).trim_matches(trimmed(a)).into())).optional(1),
    total("ltrim", &[Text, Text], Text, |a| Ok(a.text(0).trim_start_matches(trimmed(a)).into())).optional(1),
    total("rtrim", &[Text, Text], Text, |a| Ok(a.text(0).trim_end_matches(trimmed(a)).into())).optional(1),
    total("left", &[Text, Int], Text, |a| Ok(a.text(0)[..boundary(a.text(0), a.int(1))].into())),
    total("feldera left", &[Text, Int], Text, |a| Ok(part(a.text(0), window(1, Some(a.int(1)))).into())),
    total("right", &[Text, Int], Text, |a| Ok(right(a.text(0), a.int(1)).into())),
    total("feldera right", &[Text, Int], Text, |a| Ok(right(a.text(0), a.int(1).max(0)).into())),
    total("substring, substr", &[Text, Int, Int], Text, |a| match count(a, 2) {
        Some(..0) => Err(invalid("a substring cannot have a negative length")),
        count => Ok(part(a.text(0), window(a.int(1), count)).into()),
    })
    .optional(1)
    .subject(0)
    .with_shortcut(substrings),
    total("feldera substring", &[Text, Int, Int], Text, |a| {
        Ok(part(a.text(0), window(a.int(1), count(a, 2))).into())
    })
    .optional(1)
    .with_shortcut(substrings),
    total("feldera substr", &[Text, Int, Int], Text, |a| {
        let start = if a.int(1) < 0 { length(a.text(0)) + 1 + a.int(1) } else { a.int(1) };
        Ok(part(a.text(0), window(start, count(a, 2))).into())
    })
    .optional(1),
    fallible("overlay", &[Text, Text, Int, Int], Text, |a| overlay(a, count(a, 3))).optional(1),
    fallible("feldera overlay", &[Text, Text, Int, Int], Text, |a| match a.int(2) {
        ..1 => Ok(a.text(0).into()),
        _ => overlay(a, count(a, 3).map(|count| count.max(0))),
    })
    .optional(1),
    total("strpos", &[Text, Text], Int, |a| {
        Ok(a.text(0).find(a.text(1)).map_or(0, |at| length(&a.text(0)[..at]) + 1).into())
    }),
    total("starts_with, startswith", &[Text, Text], Bool, |a| Ok(a.text(0).starts_with(a.text(1)).into())),
    total("ends_with, endswith", &[Text, Text], Bool, |a| Ok(a.text(0).ends_with(a.text(1)).into())),
    fallible("lpad", &[Text, Int, Text], Text, |a| padding(a).map(|(text, fill)| (fill + text).into()))
        .optional(1),
    fallible("rpad", &[Text, Int, Text], Text, |a| {
        padding(a).map(|(text, fill)| [text, &fill].concat().into())
    })
    .optional(1),
    fallible("repeat", &[Text, Int], Text, |a| {
        let times = usize::try_from(a.int(1)).unwrap_or(0);
        check_size(a.text(0).len().saturating_mul(times)).map(|()| a.text(0).repeat(times).into())
    }),
    fallible("replace", &[Text, Text, Text], Text, replace).with_shortcut(shortcuts::replace),
    total("translate", &[Text, Text, Text], Text, translate),
    total("split_part", &[Text, Text, Int], Text, split_part).subject(0).with_shortcut(shortcuts::split_part),
    total("feldera split_part", &[Text, Text, Int], Text, |a| {
        if a.int(2) != 0 { split_part(a) } else { Ok("".into()) }
    })
    .with_shortcut(shortcuts::split_part),
    fallible("split", &[Text, Text], Texts, |a| split(a.text(0), a.text_or(1, ","), None)).optional(1),
    fallible("string_to_array", &[Text, Text, Text], Texts, string_to_array).optional(1).sees_nulls(),
    fallible("concat", &[Any], Text, |a| join(a, "", 0)).variadic().sees_nulls(),
    fallible("feldera concat", &[Any], Text, |a| join(a, "", 0)).variadic(),
    fallible(
        "concat_ws",
        &[Text, Any],
        Text,
        |a| if a.has(0) { join(a, a.text(0), 1) } else { Ok(Value::Null) },
    )
    .variadic()
    .sees_nulls(),
    fallible("format", &[Text, Any], Text, format).optional(1).variadic().sees_nulls(),
    fallible("quote_literal", &[Any], Text, |a| Ok(literal(&output(a, 0)).into())),
    fallible("quote_nullable", &[Any], Text, |a| Ok(nullable(a, 0).into())).sees_nulls(),
];

fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

fn count(a: Arguments<'_>, place: usize) -> Option<i64> {
    a.has(place).then(|| a.int(place))
}

fn offset(text: &str, characters: usize) -> usize {
    if characters >= text.len() {
        text.len()
    } else if text.as_bytes()[..characters].is_ascii() {
        characters
    } else {
        text.char_indices().nth(characters).map_or(text.len(), |(at, _)| at)
    }
}

fn part(text: &str, characters: Range<usize>) -> &str {
    let rest = &text[offset(text, characters.start)..];
    &rest[..offset(rest, characters.len())]
}

fn substrings(operands: &[Operand], _: &DataType) -> Option<ArrayRef> {
    let count = match operands.get(2) {
        Some(count) => Some(count.constant_integer().filter(|count| *count >= 0)?),
        None => None,
    };
    let characters = window(operands[1].constant_integer()?, count);
    shortcuts::cut(&operands[0], |text| part(text, characters.clone()))
}

/// The byte after so many characters, or before so many from the end if the number is negative.
fn boundary(text: &str, characters: i64) -> usize {
    let characters = if characters < 0 { length(text) + characters } else { characters };
    offset(text, usize::try_from(characters).unwrap_or(0))
}

fn right(text: &str, characters: i64) -> &str {
    if characters == 0 { "" } else { &text[boundary(text, characters.saturating_neg())..] }
}

fn trimmed(a: Arguments<'_>) -> impl Fn(char) -> bool {
    let characters = a.text_or(1, " ");
    move |character| characters.contains(character)
}

fn chr(a: Arguments<'_>) -> Computed<'_> {
    let character = u32::try_from(a.int(0)).ok().filter(|code| *code > 0).and_then(char::from_u32);
    character
        .map(|c| c.to_string().into())
        .ok_or_else(|| invalid(format!("no character has the code {}", a.int(0))))
}

/// One character for each, so `ß` stays as it is.
fn in_case(character: char, is_upper: bool) -> char {
    let mut upper = character.to_uppercase();
    match is_upper {
        true => upper.next().filter(|_| upper.len() == 0),
        false => character.to_lowercase().next(),
    }
    .unwrap_or(character)
}

fn recased(text: &str, is_upper: bool) -> String {
    match (text.is_ascii(), is_upper) {
        (true, true) => text.to_ascii_uppercase(),
        (true, false) => text.to_ascii_lowercase(),
        (false, _) => text.chars().map(|character| in_case(character, is_upper)).collect(),
    }
}

fn capitalized(text: &str, separates: fn(char) -> bool) -> String {
    let mut starts_word = true;
    text.chars().map(|c| in_case(c, std::mem::replace(&mut starts_word, separates(c)))).collect()
}

fn overlay(a: Arguments<'_>, removed: Option<i64>) -> Computed<'_> {
    let (text, start) = (a.text(0), a.int(2));
    if start < 1 {
        return Err(invalid("OVERLAY must start at 1 or later"));
    }
    let end = start.saturating_add(removed.unwrap_or_else(|| length(a.text(1))));
    Ok([part(text, window(1, Some(start - 1))), a.text(1), part(text, window(end, None))].concat().into())
}

/// The text cut to the width, and what fills the rest.
fn padding(a: Arguments<'_>) -> Result<(&str, String), Failure> {
    let width = usize::try_from(a.int(1)).unwrap_or(0);
    check_size(width)?;
    let text = part(a.text(0), 0..width);
    Ok((text, a.text_or(2, " ").chars().cycle().take(width - text.chars().count()).collect()))
}

fn replace(a: Arguments<'_>) -> Computed<'_> {
    let (text, from, to) = (a.text(0), a.text(1), a.text(2));
    if from.is_empty() {
        return Ok(text.into());
    }
    if to.len() > from.len() {
        check_size(text.matches(from).count() * (to.len() - from.len()))?;
    }
    Ok(text.replace(from, to).into())
}

fn translate(a: Arguments<'_>) -> Computed<'_> {
    let (mut replacements, mut to) = (HashMap::new(), a.text(2).chars());
    for from in a.text(1).chars() {
        replacements.entry(from).or_insert(to.next());
    }
    Ok(a.text(0).chars().filter_map(|c| *replacements.get(&c).unwrap_or(&Some(c))).collect::<String>().into())
}

fn pieces<'a>(text: &'a str, delimiter: &'a str) -> impl Iterator<Item = &'a str> {
    text.splitn(if delimiter.is_empty() { 1 } else { usize::MAX }, delimiter)
}

fn split_part(a: Arguments<'_>) -> Computed<'_> {
    let pieces = || pieces(a.text(0), a.text(1));
    let place = match a.int(2) {
        0 => return Err(invalid("the parts are counted from 1, or from -1 at the end")),
        from_end @ ..0 => pieces().count() as i64 + from_end,
        place => place - 1,
    };
    Ok(usize::try_from(place).ok().and_then(|place| pieces().nth(place)).unwrap_or_default().into())
}

fn split<'a>(text: &'a str, delimiter: &'a str, null: Option<&str>) -> Computed<'a> {
    let pieces = pieces(text, delimiter).filter(|_| !text.is_empty());
    array(pieces.map(|piece| Some(piece).filter(|piece| Some(*piece) != null).into()))
}

fn string_to_array(a: Arguments<'_>) -> Computed<'_> {
    let null = a.has(2).then(|| a.text(2));
    match (a.has(0), a.has(1)) {
        (false, _) => Ok(Value::Null),
        (true, true) => split(a.text(0), a.text(1), null),
        (true, false) => {
            array(a.text(0).split_inclusive(|_| true).map(|c| Some(c).filter(|c| Some(*c) != null).into()))
        }
    }
}

/// Stops as soon as it is too large.
pub(super) fn array<'a>(items: impl Iterator<Item = Value<'a>>) -> Computed<'a> {
    let mut bytes = 0;
    let checked = |item: Value<'a>| {
        bytes += item.size().max(8);
        check_size(bytes).map(|()| item)
    };
    items.map(checked).collect()
}

/// As PostgreSQL shows a value, which for a boolean is not as it casts it.
fn output(a: Arguments<'_>, place: usize) -> String {
    match a.value(place) {
        Value::Boolean(truth) => if *truth { "t" } else { "f" }.to_owned(),
        value => value.printed(a.types[place]),
    }
}

fn join<'a>(a: Arguments<'a>, separator: &str, first: usize) -> Computed<'a> {
    let mut joined = String::new();
    for (index, place) in (first..a.values.len()).filter(|place| a.has(*place)).enumerate() {
        joined.extend([if index > 0 { separator } else { "" }, &output(a, place)]);
        check_size(joined.len())?;
    }
    Ok(joined.into())
}

fn literal(text: &str) -> String {
    format!(
        "{}'{}'",
        if text.contains('\\') { "E" } else { "" },
        text.replace('\'', "''").replace('\\', r"\\")
    )
}

fn nullable(a: Arguments<'_>, place: usize) -> String {
    if a.has(place) { literal(&output(a, place)) } else { "NULL".into() }
}

/// Knows `%%`, and `%s` and `%L` with a place and a width, as in `%2$-10s`.
fn format(a: Arguments<'_>) -> Computed<'_> {
    let (mut rest, mut formatted, mut place) = (a.text(0), String::new(), 0usize);
    while let Some((plain, after)) = rest.split_once('%') {
        let unknown = || invalid(format!("the format {} may hold only %s, %L and %%", quoted(a.text(0))));
        let end = after.find(|c: char| !c.is_ascii_digit() && c != '$' && c != '-').ok_or_else(unknown)?;
        let (options, kind) = (&after[..end], after.get(end..=end).ok_or_else(unknown)?);
        rest = &after[end + 1..];
        formatted.push_str(plain);
        if kind == "%" && options.is_empty() {
            formatted.push('%');
            continue;
        }
        let width;
        (place, width) = match options.split_once('$') {
            Some((place, width)) => (place.parse().map_err(|_| unknown())?, width),
            None => (place + 1, options),
        };
        let text = match kind {
            _ if !(1..a.values.len()).contains(&place) => {
                return Err(invalid("format has too few arguments"));
            }
            "s" => output(a, place),
            "L" => nullable(a, place),
            _ => return Err(unknown()),
        };
        let width: isize = if width.is_empty() { 0 } else { width.parse().map_err(|_| unknown())? };
        check_size(width.unsigned_abs().saturating_add(formatted.len()))?;
        let fill = " ".repeat(width.unsigned_abs().saturating_sub(text.chars().count()));
        formatted.extend(if width < 0 { [text, fill] } else { [fill, text] });
    }
    Ok(a.has(0).then(|| formatted + rest).into())
}
