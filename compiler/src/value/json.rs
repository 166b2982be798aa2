//! JSON as text in one normal form, that of PostgreSQL's `jsonb`: each key once, shorter keys first,
//! and numbers with all their digits and no exponent. Any part of such a text is in that form too.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::MAX_VALUE_BYTES;
use super::TextError::{self, Malformed, OutOfRange};

const MAX_DEPTH: usize = 64;
/// Room for every double.
const MAX_EXPONENT: u32 = 400;

/// The outermost level of a JSON value. What it contains stays text.
pub(crate) enum Node<'a> {
    Null,
    Boolean(bool),
    Number(&'a str),
    String(Cow<'a, str>),
    Array(Vec<&'a str>),
    Object(Vec<(Cow<'a, str>, &'a str)>),
}

/// A string that is borrowed unless it has escapes.
#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Node<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Node<'a>, A::Error> {
        let mut members = Vec::new();
        while let Some((Key(key), value)) = map.next_entry::<_, &RawValue>()? {
            members.push((key, value.get()));
        }
        Ok(Node::Object(members))
    }
}

impl<'a> Node<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let text = text.trim_ascii();
        Some(match text.as_bytes() {
            b"null" => Self::Null,
            b"true" | b"false" => Self::Boolean(text == "true"),
            [b'"', ..] => Self::String(serde_json::from_str::<Key<'_>>(text).ok()?.0),
            [b'[', ..] => {
                let items: Vec<&RawValue> = serde_json::from_str(text).ok()?;
                Self::Array(items.into_iter().map(RawValue::get).collect())
            }
            [b'{', ..] => {
                let mut reader = serde_json::Deserializer::from_str(text);
                let object = reader.deserialize_map(Members).ok()?;
                reader.end().ok().map(|()| object)?
            }
            _ => Self::Number(serde_json::from_str::<&RawValue>(text).ok()?.get()),
        })
    }

    /// For text that is known to be JSON.
    pub(crate) fn of(text: &'a str) -> Self {
        Self::parse(text).unwrap_or(Self::Null)
    }

    /// Its text, in the normal form.
    pub(crate) fn normalized(self) -> Result<String, TextError> {
        let mut out = String::new();
        self.write(Layout::Normal, 0, &mut out).map(|()| out)
    }

    fn write(self, layout: Layout, depth: usize, out: &mut String) -> Result<(), TextError> {
        if depth > MAX_DEPTH || out.len() > MAX_VALUE_BYTES {
            return Err(OutOfRange);
        }
        let (comma, colon) = if layout == Layout::Compact { (",", ":") } else { (", ", ": ") };
        let child =
            |text, out: &mut String| Node::parse(text).ok_or(Malformed)?.write(layout, depth + 1, out);
        match self {
            Self::Null => out.push_str("null"),
            Self::Boolean(truth) => out.push_str(if truth { "true" } else { "false" }),
            Self::Number(number) => write_number(number, layout == Layout::Canonical, out)?,
            Self::String(text) => write_string(&text, out),
            Self::Array(items) => {
                out.push('[');
                for (index, item) in items.into_iter().enumerate() {
                    out.extend((index > 0).then_some(comma));
                    child(item, out)?;
                }
                out.push(']');
            }
            Self::Object(mut members) => {
                let length = |key: &str| if layout == Layout::Compact { 0 } else { key.len() };
                members.reverse();
                members.sort_by(|(a, _), (b, _)| (length(a), a).cmp(&(length(b), b)));
                members.dedup_by(|(a, _), (b, _)| a == b);
                out.push('{');
                for (index, (key, value)) in members.into_iter().enumerate() {
                    out.extend((index > 0).then_some(comma));
                    write_string(&key, out);
                    out.push_str(colon);
                    child(value, out)?;
                }
                out.push('}');
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    Normal,
    /// Without zeros at the end of a fraction.
    Canonical,
    /// Without spaces, and with keys in the order of their bytes.
    Compact,
}

pub(crate) fn normalize(text: &str) -> Result<String, TextError> {
    Node::parse(text).ok_or(Malformed)?.normalized()
}

/// Neither layout is longer or deeper than the normal form, so neither can fail.
fn laid_out(normal: &str, layout: Layout) -> String {
    let mut out = String::new();
    let _ = Node::of(normal).write(layout, 0, &mut out);
    out
}

pub(crate) fn canonical(normal: &str) -> String {
    laid_out(normal, Layout::Canonical)
}

pub(crate) fn compact(normal: &str) -> String {
    laid_out(normal, Layout::Compact)
}

pub(crate) fn write_string(text: &str, out: &mut String) {
    if text.bytes().all(|byte| byte >= b' ' && byte != b'"' && byte != b'\\') {
        out.extend(["\"", text, "\""]);
    } else {
        out.push_str(&serde_json::to_string(text).unwrap_or_default());
    }
}

fn write_number(number: &str, trims: bool, out: &mut String) -> Result<(), TextError> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let exponent =
        exponent.parse::<i32>().ok().filter(|e| e.unsigned_abs() <= MAX_EXPONENT).ok_or(OutOfRange)?;
    let unsigned = mantissa.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let point = whole.len() as isize + exponent as isize;
    let zeros = |count: isize| "0".repeat(count.max(0) as usize);
    let digits =
        [&zeros(-point), whole, fraction, &zeros(exponent as isize - fraction.len() as isize)].concat();
    let (whole, fraction) = digits.split_at(point.max(0) as usize);
    let (whole, fraction) =
        (whole.trim_start_matches('0'), if trims { fraction.trim_end_matches('0') } else { fraction });
    let is_negative = mantissa.starts_with('-') && digits.contains(|digit| digit != '0');
    out.extend([if is_negative { "-" } else { "" }, if whole.is_empty() { "0" } else { whole }]);
    out.extend([if fraction.is_empty() { "" } else { "." }, fraction]);
    Ok(())
}

/// Bytes that sort as `jsonb` does: null, strings, numbers, booleans, arrays and then objects, the
/// last two by their size first. An empty array that is in no other value comes before all.
pub(super) fn sort_key(normal: &str) -> Vec<u8> {
    let mut key = Vec::new();
    if normal != "[]" {
        write_key(Node::of(normal), &mut key);
    }
    key
}

fn write_key(node: Node<'_>, key: &mut Vec<u8>) {
    let header = |tag: u8, count: usize| std::iter::once(tag).chain((count as u32).to_be_bytes());
    match node {
        Node::Null => key.push(0),
        Node::String(text) => key.extend([1].into_iter().chain(text.bytes().map(|byte| byte + 1)).chain([0])),
        Node::Number(number) => {
            let unsigned = number.trim_start_matches('-');
            let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
            let digits = whole.bytes().chain(fraction.trim_end_matches('0').bytes()).chain([0]);
            // The tag 3 becomes 2 for a negative number, whose bytes are inverted.
            let inversion = if number.starts_with('-') { 0xFF } else { 0 };
            key.push(3 ^ (inversion & 1));
            key.extend(header(0, whole.len()).skip(1).chain(digits).map(|byte| byte ^ inversion));
        }
        Node::Boolean(truth) => key.push(4 + u8::from(truth)),
        Node::Array(items) => {
            key.extend(header(6, items.len()));
            items.into_iter().for_each(|item| write_key(Node::of(item), key));
        }
        Node::Object(members) => {
            key.extend(header(7, members.len()));
            for (name, value) in members {
                write_key(Node::String(name), key);
                write_key(Node::of(value), key);
            }
        }
    }
}
