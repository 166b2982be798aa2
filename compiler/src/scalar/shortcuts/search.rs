//! Tests against a constant pattern or list.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use memchr::memmem::Finder;

use crate::scalar::SAFE_PATTERN_BYTES;
use crate::scalar::kernel::Operand;
use crate::value::{Reader, Value};

/// Up to this many items, comparing the column with each is faster than a search for each row.
const SHORT_LIST: usize = 24;

pub(in crate::scalar) fn test_each(texts: &Operand, test: impl Fn(&str) -> bool) -> Option<ArrayRef> {
    Some(Arc::new(BooleanArray::from_unary(texts.array.as_string_opt::<i32>()?, test)))
}

/// For a pattern whose only wildcard is `%`. Arrow would compile most of those for each batch.
pub(in crate::scalar) fn like(operands: &[Operand]) -> Option<ArrayRef> {
    let is_simple = |pattern: &&str| pattern.len() <= SAFE_PATTERN_BYTES && !pattern.contains(['_', '\\']);
    let (prefix, rest) = operands[1].constant_text().filter(is_simple)?.split_once('%')?;
    let (middle, suffix) = rest.rsplit_once('%').unwrap_or(("", rest));
    let parts: Vec<Finder<'_>> = middle.split('%').filter(|part| !part.is_empty()).map(Finder::new).collect();
    let matched = |text: &str| {
        let text = if prefix.is_empty() { text } else { text.strip_prefix(prefix)? };
        let text = if suffix.is_empty() { text } else { text.strip_suffix(suffix)? };
        let after = |rest: &[u8], part: &Finder<'_>| Some(part.find(rest)? + part.needle().len());
        parts.iter().try_fold(0, |start, part| Some(start + after(&text.as_bytes()[start..], part)?))
    };
    test_each(&operands[0], |text| matched(text).is_some())
}

pub(in crate::scalar) fn is_in(operands: &[Operand]) -> Option<ArrayRef> {
    let (Operand { array: needles, .. }, items) = operands.split_first()?;
    if items.len() <= SHORT_LIST {
        return None;
    }
    let plain =
        |item| Operand::constant(item).filter(|item| matches!(item, Value::Exact(_) | Value::Text(_)));
    let mut items: Vec<Value<'_>> = items.iter().map(plain).collect::<Option<_>>()?;
    items.sort_unstable();
    let reader = Reader::new(needles);
    let found = (0..needles.len()).map(|row| items.binary_search(&reader.at(row)).is_ok());
    Some(Arc::new(BooleanArray::new(found.collect(), needles.nulls().cloned())))
}
