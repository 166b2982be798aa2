//! Splits records without copying them, as long as each is one line with no quote inside a field.

use super::super::MAX_RECORD_BYTES;
use super::super::scan::Marks;
use super::fields::Fields;
use super::split::{Field, MAX_FIELDS};

/// Offers records from the start of `text` until one is not plain or not taken. Gives the bytes and the
/// number of those that were taken.
pub(super) fn split(text: &str, delimiter: u8, mut take: impl FnMut(Fields<'_>) -> bool) -> (usize, u64) {
    let is_mark = move |byte: u8| (byte == delimiter) | (byte == b'"') | (byte <= b'\r');
    let (mut marks, mut fields) = (Marks::new(text.as_bytes(), is_mark), Vec::new());
    let (mut start, mut taken) = (0, 0);
    while let Some(length) = find_fields(text.as_bytes(), start, delimiter, &mut marks, &mut fields)
        && length <= MAX_RECORD_BYTES
        && take(Fields { text: &text[start..start + length], all: &fields })
    {
        (start, taken) = (start + length, taken + 1);
    }
    (start, taken)
}

/// Gives the record's length with its line end. The fields' places count from its start.
#[inline(always)]
fn find_fields(
    text: &[u8],
    record_start: usize,
    delimiter: u8,
    marks: &mut impl Iterator<Item = usize>,
    fields: &mut Vec<Field>,
) -> Option<usize> {
    let (record, mut start) = (&text[record_start..], 0);
    let mut next_mark = || marks.next().map(|place| place - record_start);
    fields.clear();
    while fields.len() < MAX_FIELDS {
        let mut end = next_mark()?;
        if record[end] == b'"' && end == start {
            let closing = std::iter::from_fn(&mut next_mark).find(|place| record[*place] != delimiter)?;
            end = next_mark().filter(|end| record[closing] == b'"' && *end == closing + 1)?;
            fields.push(Field { start: start + 1, end: closing, is_quoted: true });
        } else {
            fields.push(Field { start, end, is_quoted: false });
        }
        start = end + 1;
        match record[end] {
            byte if byte == delimiter => {}
            b'\n' => return Some(start),
            b'\r' if record.get(start) == Some(&b'\n') => return next_mark().map(|end| end + 1),
            _ => return None,
        }
    }
    None
}
