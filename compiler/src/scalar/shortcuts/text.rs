//! Functions of a text whose other arguments are constant. Results go straight into one buffer.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Int32Type};
use memchr::memmem::Finder;

use super::column_of;
use crate::scalar::kernel::Operand;
use crate::value::MAX_VALUE_BYTES;

/// A column of texts. It declines to grow larger than one value may be, so none of them is too large.
pub(super) struct Texts {
    bytes: Vec<u8>,
    offsets: Vec<i32>,
}

impl Texts {
    pub(super) fn with_capacity(rows: usize, bytes: usize) -> Self {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Self { bytes: Vec::with_capacity(bytes.min(MAX_VALUE_BYTES)), offsets }
    }

    fn write(&mut self, part: &[u8]) -> Option<()> {
        (self.bytes.len() + part.len() <= MAX_VALUE_BYTES).then(|| self.bytes.extend_from_slice(part))
    }

    fn end_row(&mut self) {
        self.offsets.push(self.bytes.len() as i32);
    }

    pub(super) fn repeat(&mut self, text: &str, rows: usize) -> Option<()> {
        let start = self.bytes.len();
        let end = Some(start + text.len() * rows).filter(|end| *end <= MAX_VALUE_BYTES)?;
        self.bytes.reserve(end - start);
        self.bytes.extend_from_slice(text.as_bytes());
        while self.bytes.len() < end {
            self.bytes.extend_from_within(start..self.bytes.len().min(start + end - self.bytes.len()));
        }
        self.offsets.extend((1..rows + 1).map(|row| (start + row * text.len()) as i32));
        Some(())
    }

    pub(super) fn finish(self, nulls: Option<&NullBuffer>) -> Option<ArrayRef> {
        let offsets = OffsetBuffer::new(self.offsets.into());
        Some(Arc::new(StringArray::try_new(offsets, self.bytes.into(), nulls.cloned()).ok()?))
    }
}

/// The bytes of all rows.
fn span(texts: &StringArray) -> &[u8] {
    &texts.values()[texts.offsets()[0] as usize..texts.offsets()[texts.len()] as usize]
}

fn rewrite(input: &Operand, write: impl Fn(&str, &mut Texts) -> Option<()>) -> Option<ArrayRef> {
    let input = input.array.as_string_opt::<i32>()?;
    let mut texts = Texts::with_capacity(input.len(), span(input).len() / 4);
    for text in input {
        text.map_or(Some(()), |text| write(text, &mut texts))?;
        texts.end_row();
    }
    texts.finish(input.nulls())
}

/// For a function whose result is a part of its first argument.
pub(in crate::scalar) fn cut(input: &Operand, part: impl Fn(&str) -> &str) -> Option<ArrayRef> {
    rewrite(input, |text, out| out.write(part(text).as_bytes()))
}

pub(in crate::scalar) fn length(operands: &[Operand], to: &DataType) -> Option<ArrayRef> {
    let texts = operands[0].array.as_string_opt::<i32>()?;
    if span(texts).is_ascii() {
        let lengths = texts.offsets().windows(2).map(|ends| Some(ends[1] - ends[0]));
        return column_of::<Int32Type>(lengths, texts.nulls().cloned(), to);
    }
    let lengths = (0..texts.len()).map(|row| Some(texts.value(row).chars().count() as i32));
    column_of::<Int32Type>(lengths, texts.nulls().cloned(), to)
}

pub(in crate::scalar) fn recase(input: &Operand, recase: fn(&mut [u8])) -> Option<ArrayRef> {
    let texts = input.array.as_string_opt::<i32>().filter(|texts| span(texts).is_ascii())?;
    let mut copy = Texts::with_capacity(texts.len(), span(texts).len());
    if texts.null_count() == 0 {
        copy.write(span(texts))?;
        let first = texts.offsets()[0];
        copy.offsets.extend(texts.offsets()[1..].iter().map(|end| end - first));
    } else {
        for text in texts {
            copy.write(text.unwrap_or_default().as_bytes())?;
            copy.end_row();
        }
    }
    recase(&mut copy.bytes);
    copy.finish(texts.nulls())
}

pub(in crate::scalar) fn concatenate(operands: &[Operand], _: &DataType) -> Option<ArrayRef> {
    let [left, right] = operands else { return None };
    let (lefts, rights) = (left.array.as_string_opt::<i32>()?, right.array.as_string_opt::<i32>()?);
    if right.is_constant {
        let suffix = right.constant_text()?.as_bytes();
        return rewrite(left, |text, out| out.write(text.as_bytes()).and_then(|()| out.write(suffix)));
    }
    if left.is_constant {
        let prefix = left.constant_text()?.as_bytes();
        return rewrite(right, |text, out| out.write(prefix).and_then(|()| out.write(text.as_bytes())));
    }
    let mut texts = Texts::with_capacity(lefts.len(), span(lefts).len() + span(rights).len());
    for sides in std::iter::zip(lefts, rights) {
        if let (Some(left), Some(right)) = sides {
            texts.write(left.as_bytes())?;
            texts.write(right.as_bytes())?;
        }
        texts.end_row();
    }
    texts.finish(NullBuffer::union(lefts.nulls(), rights.nulls()).as_ref())
}

pub(in crate::scalar) fn replace(operands: &[Operand], _: &DataType) -> Option<ArrayRef> {
    let from = operands[1].constant_text().filter(|from| !from.is_empty())?;
    let (finder, to) = (Finder::new(from), operands[2].constant_text()?.as_bytes());
    rewrite(&operands[0], |text, out| {
        let mut rest = text.as_bytes();
        while let Some(place) = finder.find(rest) {
            out.write(&rest[..place])?;
            if !to.is_empty() {
                out.write(to)?;
            }
            rest = &rest[place + from.len()..];
        }
        out.write(rest)
    })
}

pub(in crate::scalar) fn split_part(operands: &[Operand], _: &DataType) -> Option<ArrayRef> {
    let skipped = usize::try_from(operands[2].constant_integer()?).ok()?.checked_sub(1)?;
    match operands[1].constant_text()?.as_bytes() {
        [] => None,
        &[delimiter] => rewrite(&operands[0], |text, out| {
            out.write(nth_part(text.as_bytes(), places_of(delimiter, text.as_bytes()), 1, skipped))
        }),
        delimiter => {
            let finder = Finder::new(delimiter);
            rewrite(&operands[0], |text, out| {
                let text = text.as_bytes();
                out.write(nth_part(text, finder.find_iter(text), delimiter.len(), skipped))
            })
        }
    }
}

fn nth_part(text: &[u8], mut delimiters: impl Iterator<Item = usize>, width: usize, skipped: usize) -> &[u8] {
    let start =
        skipped.checked_sub(1).map_or(0, |last| delimiters.nth(last).map_or(text.len(), |at| at + width));
    &text[start..delimiters.next().unwrap_or(text.len())]
}

/// Reads eight bytes at a time. Where matches are close, that beats starting a search for each.
fn places_of(byte: u8, text: &[u8]) -> impl Iterator<Item = usize> {
    const LOW_BITS: u64 = u64::from_ne_bytes([0x7F; 8]);
    let (mut end, mut matches) = (0, 0u64);
    std::iter::from_fn(move || {
        while matches == 0 {
            let rest = text.get(end..)?;
            let padded = || std::array::from_fn(|place| rest.get(place).copied().unwrap_or(!byte));
            let word = rest.first_chunk().copied().unwrap_or_else(padded);
            let differences = u64::from_le_bytes(word) ^ u64::from_ne_bytes([byte; 8]);
            matches = !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS);
            end += 8;
        }
        let place = end - 8 + matches.trailing_zeros() as usize / 8;
        matches &= matches - 1;
        Some(place)
    })
}
