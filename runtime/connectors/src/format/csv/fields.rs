//! A record that is well-formed text.

use super::super::records::Rejection;
use super::split::{Field, Flaw, Record};

#[derive(Clone, Copy)]
pub(super) struct Fields<'a> {
    pub(super) text: &'a str,
    pub(super) all: &'a [Field],
}

impl<'a> Fields<'a> {
    pub(super) fn of(record: &'a Record) -> Result<Self, Rejection> {
        let rejection = match record.flaw {
            Some(Flaw::TooLong) => Rejection::too_long().suggest("look for a quote that is not closed"),
            Some(Flaw::Grown) => Rejection::new(
                "the line has grown since it was read as the input's last record",
            )
            .suggest(
                "correct the row that its start gave, and set follow for a file that is still being written",
            ),
            Some(Flaw::OpenQuote) => {
                Rejection::new("a quote is not closed, so the rest of the input is one field")
            }
            _ if memchr::memchr(0, &record.text).is_some() => Rejection::new("the record has a NUL byte")
                .suggest("the input must be uncompressed UTF-8 or UTF-16"),
            Some(Flaw::TextAfterQuote(line)) => {
                Rejection::new(format!("text follows a closing quote on line {line}"))
                    .suggest("look for a quote that is not closed or not written twice, or set delimiter")
            }
            None => {
                let text = std::str::from_utf8(&record.text).map_err(|_| Rejection::not_utf8())?;
                return Ok(Self { text, all: &record.fields });
            }
        };
        Err(rejection)
    }

    #[inline]
    pub(super) fn get(self, index: usize) -> &'a str {
        &self.text[self.all[index].start..self.all[index].end]
    }

    pub(super) fn iter(self) -> impl Iterator<Item = &'a str> {
        (0..self.all.len()).map(move |index| self.get(index))
    }
}
