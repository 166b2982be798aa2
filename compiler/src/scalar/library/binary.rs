//! Functions on bytes: their parts, digests and encodings.

use std::io::Read;

use arrow::datatypes::DataType;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::read::MultiGzDecoder;
use md5::Md5;
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};

use super::{window, within};
use crate::scalar::Failure;
use crate::scalar::Shape::{Bool, Bytes, Int, Text};
use crate::scalar::routine::{Arguments, Computed, Routine, check_size, fallible, invalid, total};
use crate::value::{MAX_VALUE_BYTES, Value, quoted};

pub(super) const ROUTINES: &[Routine] = &[
    fallible("||", &[Bytes, Bytes], Bytes, |a| Ok([a.bytes(0), a.bytes(1)].concat().into())),
    total("length, octet_length", &[Bytes], Int, |a| Ok(a.bytes(0).len().into())),
    fallible("bit_length", &[Bytes], Int, |a| Ok((a.bytes(0).len() * 8).into())),
    total("substring, substr", &[Bytes, Int, Int], Bytes, |a| match a.has(2).then(|| a.int(2)) {
        Some(..0) => Err(invalid("a substring cannot have a negative length")),
        count => Ok(within(a.bytes(0), window(a.int(1), count)).into()),
    })
    .optional(1)
    .subject(0),
    total("feldera substring", &[Bytes, Int, Int], Bytes, |a| {
        Ok(within(a.bytes(0), window(a.int(1).max(1), a.has(2).then(|| a.int(2)))).into())
    })
    .optional(1),
    total("startswith", &[Bytes, Bytes], Bool, |a| Ok(a.bytes(0).starts_with(a.bytes(1)).into())),
    total("endswith", &[Bytes, Bytes], Bool, |a| Ok(a.bytes(0).ends_with(a.bytes(1)).into())),
    total("bin2utf8", &[Bytes], Text, |a| Ok(str::from_utf8(a.bytes(0)).ok().into())),
    total("left", &[Bytes, Int], Bytes, |a| Ok(within(a.bytes(0), window(1, Some(a.int(1)))).into())),
    total("right", &[Bytes, Int], Bytes, |a| {
        Ok(within(a.bytes(0), window(a.bytes(0).len() as i64 + 1 - a.int(1).max(0), None)).into())
    }),
    total("strpos", &[Bytes, Bytes], Int, |a| {
        Ok(memchr::memmem::find(a.bytes(0), a.bytes(1)).map_or(0, |at| at + 1).into())
    }),
    fallible("overlay", &[Bytes, Bytes, Int, Int], Bytes, overlay).optional(1),
    fallible("BINARY(n)", &[Bytes, Int], Bytes, |a| {
        Ok(a.bytes(0)
            .iter()
            .copied()
            .chain(std::iter::repeat(0))
            .take(a.int(1) as usize)
            .collect::<Vec<_>>()
            .into())
    }),
    fallible("get_byte", &[Bytes, Int], Int, |a| {
        let byte = usize::try_from(a.int(1)).ok().and_then(|place| a.bytes(0).get(place));
        byte.map(|byte| i32::from(*byte).into())
            .ok_or_else(|| invalid(format!("there is no byte {}", a.int(1))))
    }),
    total("to_int", &[Bytes], Int, |a| {
        Ok(a.bytes(0).iter().take(4).fold(0i32, |sum, byte| sum << 8 | i32::from(*byte)).into())
    }),
    fallible("to_hex", &[Bytes], Text, |a| Ok(hex::encode(a.bytes(0)).into())),
    total("md5", &[Text], Text, md5),
    total("md5", &[Bytes], Text, md5),
    total("sha224", &[Bytes], Bytes, |a| Ok(Sha224::digest(a.bytes(0)).to_vec().into())),
    total("sha256", &[Bytes], Bytes, |a| Ok(Sha256::digest(a.bytes(0)).to_vec().into())),
    total("sha384", &[Bytes], Bytes, |a| Ok(Sha384::digest(a.bytes(0)).to_vec().into())),
    total("sha512", &[Bytes], Bytes, |a| Ok(Sha512::digest(a.bytes(0)).to_vec().into())),
    fallible("encode", &[Bytes, Text], Text, encode).subject(0),
    fallible("decode", &[Text, Text], Bytes, decode).subject(0),
    total("convert_to", &[Text, Text], Bytes, |a| check_utf8(a.text(1)).map(|()| a.bytes(0).into()))
        .subject(0),
    fallible("convert_from", &[Bytes, Text], Text, |a| {
        check_utf8(a.text(1)).and_then(|()| text(a.bytes(0).to_vec()))
    })
    .subject(0),
    fallible("gunzip", &[Bytes], Text, gunzip),
];

fn md5(a: Arguments<'_>) -> Computed<'_> {
    Ok(hex::encode(Md5::digest(a.bytes(0))).into())
}

fn overlay(a: Arguments<'_>) -> Computed<'_> {
    let (bytes, start) = (a.bytes(0), a.int(2));
    if start < 1 {
        return Err(invalid("OVERLAY must start at 1 or later"));
    }
    let end = start.saturating_add(if a.has(3) { a.int(3) } else { a.bytes(1).len() as i64 });
    Ok([within(bytes, window(1, Some(start - 1))), a.bytes(1), within(bytes, window(end, None))]
        .concat()
        .into())
}

fn unknown_encoding(name: &str) -> Failure {
    invalid(format!("{} is not hex, base64 or escape", quoted(name)))
}

fn encode(a: Arguments<'_>) -> Computed<'_> {
    const BYTES_IN_A_LINE: usize = 57;
    let line = |bytes: &[u8]| STANDARD.encode(bytes) + if bytes.len() == BYTES_IN_A_LINE { "\n" } else { "" };
    let escaped = |byte: &u8| match byte {
        b'\\' => r"\\".to_owned(),
        1..128 => char::from(*byte).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    Ok(Value::from(match a.text(1).to_lowercase().as_str() {
        "hex" => hex::encode(a.bytes(0)),
        "base64" => a.bytes(0).chunks(BYTES_IN_A_LINE).map(line).collect(),
        "escape" => a.bytes(0).iter().map(escaped).collect(),
        other => return Err(unknown_encoding(other)),
    }))
}

fn decode(a: Arguments<'_>) -> Computed<'_> {
    let (encoding, digits) = (a.text(1).to_lowercase(), || a.text(0).replace(char::is_whitespace, ""));
    let bytes = match encoding.as_str() {
        "hex" => hex::decode(digits()).ok().map(Value::from),
        "base64" => STANDARD.decode(digits()).ok().map(Value::from),
        "escape" => Value::parse(a.text(0), &DataType::Binary).ok().filter(|_| !a.text(0).starts_with("\\x")),
        other => return Err(unknown_encoding(other)),
    };
    bytes.ok_or_else(|| invalid(format!("{} is not valid {encoding}", quoted(a.text(0)))))
}

fn check_utf8(encoding: &str) -> Result<(), Failure> {
    let is_utf8 = ["utf8", "utf-8"].iter().any(|name| name.eq_ignore_ascii_case(encoding));
    if is_utf8 { Ok(()) } else { Err(invalid(format!("the encoding {} is not UTF8", quoted(encoding)))) }
}

fn text(bytes: Vec<u8>) -> Computed<'static> {
    String::from_utf8(bytes).map(Value::from).map_err(|_| invalid("the bytes are not valid UTF-8"))
}

fn gunzip(a: Arguments<'_>) -> Computed<'_> {
    let mut bytes = Vec::new();
    if !a.bytes(0).is_empty() {
        let mut reader = MultiGzDecoder::new(a.bytes(0)).take(MAX_VALUE_BYTES as u64 + 1);
        reader.read_to_end(&mut bytes).map_err(|_| invalid("the bytes are not valid gzip"))?;
    }
    check_size(bytes.len()).and_then(|()| text(bytes))
}
