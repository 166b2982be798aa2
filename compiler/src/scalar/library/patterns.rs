//! Regular expressions, SIMILAR TO, and the escapes of LIKE. Matching takes linear time, so a
//! pattern cannot refer back or look around.

use std::cell::RefCell;
use std::rc::Rc;

use arrow::array::ArrayRef;
use regex::{Captures, Regex, RegexBuilder};

use super::text::array;
use crate::scalar::Failure;
use crate::scalar::Shape::{Bool, Int, Text, Texts};
use crate::scalar::kernel::Operand;
use crate::scalar::routine::{Arguments, Computed, Routine, check_size, fallible, invalid, total};
use crate::scalar::shortcuts::search::test_each;
use crate::value::{Value, quoted};

const CACHED_PATTERNS: usize = 32;
const MAX_PATTERN_BYTES: usize = 64 << 10;

pub(super) const ROUTINES: &[Routine] = &[
    total("regexp_like, rlike", &[Text, Text, Text], Bool, |a| is_match(a, a.text(2)))
        .optional(1)
        .subject(0)
        .with_shortcut(|operands, _| {
            match_all(operands, operands.get(2).map_or(Some(""), Operand::constant_text)?)
        }),
    total("feldera regexp_like, feldera rlike", &[Text, Text], Bool, |a| is_match(a, NATIVE))
        .subject(0)
        .with_shortcut(|operands, _| match_all(operands, NATIVE)),
    total("~*", &[Text, Text], Bool, |a| is_match(a, "i"))
        .subject(0)
        .with_shortcut(|operands, _| match_all(operands, "i")),
    total("SIMILAR TO", &[Text, Text, Text], Bool, |a| {
        Ok(compiled(&similar(a.text(1), escape(a.text(2))?), "")?.is_match(a.text(0)).into())
    })
    .subject(0),
    total("substring", &[Text, Text], Text, |a| {
        let found = compiled(a.text(1), "")?.captures(a.text(0));
        Ok(found.and_then(|found| found.get(usize::from(found.len() > 1))).map(|part| part.as_str()).into())
    })
    .subject(0),
    fallible("regexp_match", &[Text, Text, Text], Texts, |a| {
        match compiled(a.text(1), a.text(2))?.captures(a.text(0)) {
            Some(found) => array(
                found.iter().skip((found.len() > 1).into()).map(|part| part.map(|part| part.as_str()).into()),
            ),
            None => Ok(Value::Null),
        }
    })
    .optional(1)
    .subject(0),
    total("regexp_substr", &[Text, Text, Int, Int, Text, Int], Text, substring).optional(4).subject(0),
    total("regexp_count", &[Text, Text, Int, Text], Int, |a| {
        Ok(matches(&*compiled(a.text(1), a.text(3))?, a.text(0), start(a)?).count().into())
    })
    .optional(2)
    .subject(0),
    fallible("regexp_replace", &[Text, Text, Text, Text], Text, |a| {
        let limit = if a.text(3).contains('g') { usize::MAX } else { 1 };
        replace(
            a,
            matches(&*compiled(a.text(1), &a.text(3).replace('g', ""))?, a.text(0), 0).take(limit),
            expand,
        )
    })
    .optional(1)
    .subject(0),
    fallible("feldera regexp_replace", &[Text, Text, Text], Text, |a| {
        replace(a, compiled(a.text(1), NATIVE)?.captures_iter(a.text(0)), |found, template, out| {
            check_size(template.matches('$').count() * found[0].len()).map(|()| found.expand(template, out))
        })
    })
    .optional(1)
    .subject(0),
    fallible("regexp_split_to_array", &[Text, Text, Text], Texts, split).optional(1).subject(0),
    total("LIKE ESCAPE", &[Text, Text], Text, |a| Ok(with_backslash(a.text(0), escape(a.text(1))?).into()))
        .subject(0),
];

/// Stands for flags, to ask for the syntax of the `regex` crate, which is Feldera's.
const NATIVE: &str = "\0native";

type Compiled = Result<Rc<Regex>, Failure>;

thread_local! {
    /// Pattern, flags and what they compile to, the newest first.
    static CACHE: RefCell<Vec<(String, String, Compiled)>> = const { RefCell::new(Vec::new()) };
}

fn compiled(pattern: &str, flags: &str) -> Compiled {
    if pattern.len() + flags.len() > MAX_PATTERN_BYTES {
        return Err(invalid(format!("a pattern may have {} KiB", MAX_PATTERN_BYTES >> 10)));
    }
    CACHE.with_borrow_mut(|cache| {
        let known = cache.iter().position(|(other, its_flags, _)| other == pattern && its_flags == flags);
        if known.is_none() {
            cache.truncate(CACHED_PATTERNS - 1);
            cache.insert(0, (pattern.into(), flags.into(), compile(pattern, flags).map(Rc::new)));
        }
        cache[known.unwrap_or(0)].2.clone()
    })
}

fn compile(pattern: &str, flags: &str) -> Result<Regex, Failure> {
    let source = match flags {
        NATIVE => pattern.to_owned(),
        _ if flags.contains('q') => regex::escape(pattern),
        _ => from_postgres(pattern),
    };
    let mut builder = RegexBuilder::new(&source);
    builder.dot_matches_new_line(flags != NATIVE);
    for flag in flags.chars().filter(|_| flags != NATIVE) {
        match flag {
            'i' | 'c' => builder.case_insensitive(flag == 'i'),
            'n' | 'm' | 's' | 'p' | 'w' => {
                builder.dot_matches_new_line(matches!(flag, 's' | 'w')).multi_line(!matches!(flag, 's' | 'p'))
            }
            'x' => builder.ignore_whitespace(true),
            'q' => continue,
            _ => return Err(invalid(format!("{flag:?} is not a flag of this function"))),
        };
    }
    builder.build().map_err(|error| {
        let error = error.to_string();
        let reason = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        invalid(format!("{} is not a valid pattern: {reason}", quoted(pattern)))
    })
}

/// Respells the escapes, and the marks that mean more to the `regex` crate than to PostgreSQL.
fn from_postgres(pattern: &str) -> String {
    let (mut out, mut rest, mut class_start) = (String::new(), pattern, None);
    while let Some(character) = rest.chars().next() {
        let mut taken = character.len_utf8();
        match (character, class_start) {
            ('\\', _) => {
                let escaped = rest[1..].chars().next();
                taken += escaped.map_or(0, char::len_utf8);
                out.push_str(match escaped {
                    Some('y') => r"\b",
                    Some('Y') => r"\B",
                    Some('m') => r"\<",
                    Some('M') => r"\>",
                    Some('Z') => r"\z",
                    Some('b') => r"\x08",
                    Some('B') => r"\\",
                    Some('d') => "[0-9]",
                    Some('D') => "[^0-9]",
                    Some('<' | '>') => &rest[1..2],
                    _ => &rest[..taken],
                });
            }
            ('[', None) => {
                taken += usize::from(rest[1..].starts_with('^'));
                out.push_str(&rest[..taken]);
                class_start = Some(out.len());
            }
            ('[', Some(_))
                if rest.starts_with("[:")
                    && let Some(end) = rest.find(":]") =>
            {
                taken = end + 2;
                out.push_str(match &rest[..taken] {
                    "[:alpha:]" => r"\p{Alphabetic}",
                    "[:alnum:]" => r"\p{Alphabetic}0-9",
                    "[:upper:]" => r"\p{Uppercase}",
                    "[:lower:]" => r"\p{Lowercase}",
                    other => other,
                });
            }
            (']', Some(start)) if start < out.len() => {
                out.push(']');
                class_start = None;
            }
            ('[' | ']' | '&' | '~', Some(_)) => out.extend(['\\', character]),
            ('{', None) if !rest[1..].starts_with(|c: char| c.is_ascii_digit()) => out.push_str(r"\{"),
            _ => out.push(character),
        }
        rest = &rest[taken..];
    }
    out
}

fn is_match<'a>(a: Arguments<'a>, flags: &str) -> Computed<'a> {
    Ok(compiled(a.text(1), flags)?.is_match(a.text(0)).into())
}

fn match_all(operands: &[Operand], flags: &str) -> Option<ArrayRef> {
    let regex = compiled(operands[1].constant_text()?, flags).ok()?;
    test_each(&operands[0], |text| regex.is_match(text))
}

/// A number that counts from 1, as one that counts from 0.
fn ordinal(a: Arguments<'_>, place: usize) -> Result<usize, Failure> {
    let number = if a.has(place) { a.int(place) } else { 1 };
    usize::try_from(number.saturating_sub(1)).map_err(|_| invalid(format!("{number} is less than 1")))
}

/// Where the character that the third argument names starts. It may be past the end.
fn start(a: Arguments<'_>) -> Result<usize, Failure> {
    let starts = a.text(0).char_indices().map(|(at, _)| at);
    Ok(starts.chain([a.text(0).len()]).nth(ordinal(a, 2)?).unwrap_or(usize::MAX))
}

/// Unlike the `regex` crate, PostgreSQL finds an empty match right after another match.
fn matches<'a>(regex: &Regex, text: &'a str, mut start: usize) -> impl Iterator<Item = Captures<'a>> {
    std::iter::from_fn(move || {
        let found = (start <= text.len()).then(|| regex.captures_at(text, start))??;
        let whole = found.get_match();
        let step =
            if whole.is_empty() { text[whole.end()..].chars().next().map_or(1, char::len_utf8) } else { 0 };
        start = whole.end() + step;
        Some(found)
    })
}

fn substring(a: Arguments<'_>) -> Computed<'_> {
    let group = usize::try_from(a.int(5)).map_err(|_| invalid("a group cannot have a negative number"))?;
    let found = matches(&*compiled(a.text(1), a.text(4))?, a.text(0), start(a)?).nth(ordinal(a, 3)?);
    Ok(found.and_then(|found| found.get(group)).map(|part| part.as_str()).into())
}

type Expand = fn(&Captures<'_>, &str, &mut String) -> Result<(), Failure>;

fn replace<'a>(
    a: Arguments<'a>,
    matches: impl Iterator<Item = Captures<'a>>,
    expand: Expand,
) -> Computed<'a> {
    let (text, mut out, mut copied) = (a.text(0), String::new(), 0);
    for found in matches {
        let whole = found.get_match();
        out.push_str(&text[copied..whole.start()]);
        expand(&found, a.text(2), &mut out)?;
        check_size(out.len())?;
        copied = whole.end();
    }
    Ok((out + &text[copied..]).into())
}

/// `\1` stands for a group, and `\&` for the match.
fn expand(found: &Captures<'_>, template: &str, out: &mut String) -> Result<(), Failure> {
    let mut characters = template.chars().peekable();
    while let Some(character) = characters.next() {
        match characters.next_if(|next| character == '\\' && matches!(next, '1'..='9' | '&' | '\\')) {
            Some(mark @ ('1'..='9' | '&')) => {
                out.extend(found.get(mark.to_digit(10).unwrap_or(0) as usize).map(|part| part.as_str()));
                check_size(out.len())?;
            }
            _ => out.push(character),
        }
    }
    Ok(())
}

/// An empty match at either end, or right after another match, splits nothing.
fn split(a: Arguments<'_>) -> Computed<'_> {
    let (regex, text, mut start) = (compiled(a.text(1), a.text(2))?, a.text(0), 0);
    let gaps = regex.find_iter(text).map(|gap| gap.range());
    let gaps = gaps.filter(|gap| !gap.is_empty() || (1..text.len()).contains(&gap.start));
    let ends = gaps.chain(std::iter::once(text.len()..text.len()));
    array(ends.map(|gap| text[std::mem::replace(&mut start, gap.end)..gap.start].into()))
}

fn escape(text: &str) -> Result<Option<char>, Failure> {
    (!text.is_empty())
        .then(|| text.parse().map_err(|_| invalid("ESCAPE takes one character or none")))
        .transpose()
}

/// The LIKE pattern with Arrow's one escape character.
fn with_backslash(pattern: &str, escape: Option<char>) -> String {
    let (mut rewritten, mut characters) = (String::new(), pattern.chars());
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => {
                rewritten.extend(['\\', characters.next().unwrap_or(character)])
            }
            '\\' => rewritten.push_str(r"\\"),
            _ => rewritten.push(character),
        }
    }
    rewritten
}

/// A SIMILAR TO pattern as a regular expression.
fn similar(pattern: &str, escape: Option<char>) -> String {
    let (mut out, mut characters, mut classes) = (String::from("^(?:"), pattern.chars(), 0);
    while let Some(character) = characters.next() {
        classes += i32::from(character == '[') - i32::from(character == ']' && classes > 0);
        match character {
            _ if Some(character) == escape => {
                out.extend(characters.next().into_iter().flat_map(|next| ['\\', next]))
            }
            '\\' => out.push_str(r"\\"),
            _ if classes > 0 => out.push(character),
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '.' | '^' | '$' => out.extend(['\\', character]),
            _ => out.push(character),
        }
    }
    out + ")$"
}
