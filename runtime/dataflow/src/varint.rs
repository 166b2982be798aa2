//! Integers in as few bytes as they need: seven bits to a byte, the lowest first. The sign is moved
//! to the lowest bit, so that small negative numbers are short too.

#[inline]
pub(crate) fn push(number: impl Into<i128>, out: &mut Vec<u8>) {
    let number: i128 = number.into();
    let mut bits = ((number << 1) ^ (number >> 127)).cast_unsigned();
    while bits >= 0x80 {
        out.push(bits as u8 | 0x80);
        bits >>= 7;
    }
    out.push(bits as u8);
}

/// `None` if `bytes` does not start with a whole number of this type.
#[inline]
pub(crate) fn take<T: TryFrom<i128>>(bytes: &mut &[u8]) -> Option<T> {
    let bits = match *bytes.first()? {
        small @ ..0x80 => {
            *bytes = &bytes[1..];
            small.into()
        }
        _ => {
            let digits = bytes.split_off(..=bytes.iter().position(|byte| *byte < 0x80)?)?;
            digits.iter().rfold(0, |bits, digit| bits << 7 | u128::from(digit & 0x7F))
        }
    };
    T::try_from((bits >> 1).cast_signed() ^ -(bits & 1).cast_signed()).ok()
}

/// For what we wrote ourselves, and a checksum has vouched for.
#[inline]
pub(crate) fn expect<T: TryFrom<i128>>(saved: &mut &[u8]) -> T {
    take(saved).expect("a saved state is whole")
}

/// Their number, and then the bytes.
pub(crate) fn push_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    push(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

pub(crate) fn expect_bytes<'a>(saved: &mut &'a [u8]) -> &'a [u8] {
    let len: usize = expect(saved);
    saved.split_off(..len).expect("a saved state is whole")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_come_back_and_their_bytes_are_fixed() {
        let (numbers, mut bytes) = ([0, -1, 63, 64, i128::MIN, i128::MAX], Vec::new());
        numbers.iter().for_each(|number| push(*number, &mut bytes));
        assert_eq!(bytes[..5], [0, 1, 126, 0x80, 1]);
        let mut rest = bytes.as_slice();
        assert!(std::iter::from_fn(|| take::<i128>(&mut rest)).eq(numbers));
        assert_eq!((take::<i64>(&mut &[0x80][..]), take::<usize>(&mut &[1][..])), (None, None));
    }
}
