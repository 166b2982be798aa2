//! Turns input into UTF-8, by its byte-order mark or else by the encoding that was set.
//! A code page is never guessed.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE};
use serde::Deserialize;

/// No UTF-8 text has this byte, so the record that gets it is rejected.
const INVALID: u8 = 0xFF;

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

pub(super) enum Transcoder {
    /// Holds the first bytes until they show whether there is a mark.
    Sniffing(Encoding, Vec<u8>),
    Utf8,
    Other(encoding_rs::Decoder),
}

impl Transcoder {
    pub(super) fn new(encoding: Encoding) -> Self {
        Self::Sniffing(encoding, Vec::new())
    }

    pub(super) fn decode<'a>(&mut self, bytes: &'a [u8], is_last: bool) -> Cow<'a, [u8]> {
        match self {
            Self::Utf8 => bytes.into(),
            Self::Other(decoder) => transcode(decoder, bytes, is_last).into(),
            Self::Sniffing(Encoding(given), start) => {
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
                *self = if encoding == UTF_8 {
                    Self::Utf8
                } else {
                    Self::Other(encoding.new_decoder_without_bom_handling())
                };
                self.decode(&start, is_last).into_owned().into()
            }
        }
    }
}

fn transcode(decoder: &mut encoding_rs::Decoder, mut bytes: &[u8], is_last: bool) -> Vec<u8> {
    let (mut text, mut buffer) = (Vec::with_capacity(bytes.len()), [0; 4096]);
    loop {
        let (result, read, written) = decoder.decode_to_utf8_without_replacement(bytes, &mut buffer, is_last);
        text.extend_from_slice(&buffer[..written]);
        bytes = &bytes[read..];
        match result {
            DecoderResult::InputEmpty => return text,
            DecoderResult::Malformed(..) => text.push(INVALID),
            DecoderResult::OutputFull => {}
        }
    }
}
