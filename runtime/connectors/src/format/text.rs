//! Turns input into UTF-8, by its byte-order mark or else by the encoding that was set.
//! A code page is never guessed.

use std::borrow::Cow;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use serde::{Deserialize, Serialize};

use super::convert::Converter;
use super::is_default;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Encoding(&'static encoding_rs::Encoding);

impl Default for Encoding {
    fn default() -> Self {
        Self(UTF_8)
    }
}

impl TryFrom<String> for Encoding {
    type Error = String;

    fn try_from(label: String) -> Result<Self, String> {
        let encoding = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        encoding
            .map(Self)
            .ok_or_else(|| format!("{label:?} is not an encoding such as utf-8 or windows-1252"))
    }
}

/// A place in the text, told by the input's bytes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Offset {
    pub(super) byte: u64,
    /// Bytes of UTF-8 between `byte` and the place, which is not known in the bytes of another encoding.
    #[serde(default, skip_serializing_if = "is_default")]
    skip: u64,
    /// The one in which `skip` was counted.
    #[serde(default, skip_serializing_if = "is_default")]
    encoding: Option<String>,
}

pub(super) struct Transcoder {
    /// Of the input so far.
    bytes: u64,
    state: State,
}

enum State {
    /// Holds the first bytes until they show whether there is a mark.
    Sniffing(Encoding, Vec<u8>),
    Utf8,
    Other(Converter),
}

impl Transcoder {
    pub(super) fn new(encoding: Encoding) -> Self {
        Self { bytes: 0, state: State::Sniffing(encoding, Vec::new()) }
    }

    /// For a later stretch of an input that is known to be UTF-8.
    pub(super) fn utf8() -> Self {
        Self { bytes: 0, state: State::Utf8 }
    }

    pub(super) fn is_utf8(&self) -> bool {
        matches!(self.state, State::Utf8)
    }

    /// Counts the stretch that `fork` has had.
    pub(super) fn catch_up(&mut self, fork: &Self) {
        self.bytes += fork.bytes;
    }

    pub(super) fn decode<'a>(&mut self, bytes: &'a [u8], is_last: bool) -> Cow<'a, [u8]> {
        self.bytes += bytes.len() as u64;
        match &mut self.state {
            State::Utf8 => bytes.into(),
            State::Other(converter) => converter.convert(bytes, self.bytes, is_last).into(),
            State::Sniffing(Encoding(given), start) => {
                start.extend_from_slice(bytes);
                if !is_last && matches!(start[..], [] | [_] | [0xEF, 0xBB]) {
                    return Cow::default();
                }
                // Text does not start with a NUL, so one there means UTF-16 without its mark.
                let (encoding, mark) = encoding_rs::Encoding::for_bom(start).unwrap_or(match start[..] {
                    [1..=255, 0, ..] => (UTF_16LE, 0),
                    [0, 1..=255, ..] => (UTF_16BE, 0),
                    _ => (given, 0),
                });
                let start = start.split_off(mark);
                self.start_at(mark as u64, encoding, 0);
                self.decode(&start, is_last).into_owned().into()
            }
        }
    }

    fn start_at(&mut self, byte: u64, encoding: &'static encoding_rs::Encoding, skip: u64) {
        self.bytes = byte;
        self.state =
            if encoding == UTF_8 { State::Utf8 } else { State::Other(Converter::new(encoding, byte, skip)) };
    }

    /// Of the last `held` bytes of the text. It is `None` until the encoding is known.
    pub(super) fn offset(&self, held: u64) -> Option<Offset> {
        match &self.state {
            State::Sniffing(..) => None,
            State::Utf8 => Some(Offset { byte: self.bytes - held, ..Offset::default() }),
            State::Other(converter) => {
                let (byte, skip) = converter.offset(held);
                let encoding = (skip > 0).then(|| converter.encoding().name().to_owned());
                Some(Offset { byte, skip, encoding })
            }
        }
    }

    /// No offset before the last `held` bytes of the text will be asked for.
    pub(super) fn forget_all_but(&mut self, held: u64) {
        if let State::Other(converter) = &mut self.state {
            converter.forget_all_but(held);
        }
    }

    /// Takes the next input to start at `offset`, in the encoding that it has found.
    pub(super) fn move_to(&mut self, offset: &Offset) -> Result<(), String> {
        let encoding = if let State::Other(converter) = &self.state { converter.encoding() } else { UTF_8 };
        if let Some(earlier) = offset.encoding.as_ref().filter(|earlier| *earlier != encoding.name()) {
            return Err(format!("it was being read as {earlier}, so set encoding back to that"));
        }
        self.start_at(offset.byte, encoding, offset.skip);
        Ok(())
    }
}
