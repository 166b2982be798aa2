//! Comparisons of encoded values. Most are a few words long, where a call to `memcmp` would cost more
//! than the comparison.

use std::cmp::Ordering;

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u64 {
    bytes[at..].first_chunk().map_or(0, |word| u64::from_be_bytes(*word))
}

#[inline(always)]
pub(crate) fn equal(a: &[u8], b: &[u8]) -> bool {
    match a.len() {
        len if len != b.len() => false,
        8..=16 => (a.first_chunk::<8>() == b.first_chunk()) & (a.last_chunk::<8>() == b.last_chunk()),
        17..=32 => (a.first_chunk::<16>() == b.first_chunk()) & (a.last_chunk::<16>() == b.last_chunk()),
        _ => a == b,
    }
}

#[inline(always)]
pub(crate) fn starts_with(bytes: &[u8], prefix: &[u8]) -> bool {
    bytes.get(..prefix.len()).is_some_and(|start| equal(start, prefix))
}

#[inline(always)]
pub(crate) fn compare(a: &[u8], b: &[u8]) -> Ordering {
    let Some(last) = a.len().min(b.len()).checked_sub(8) else { return a.cmp(b) };
    let mut at = 0;
    while at < last && word(a, at) == word(b, at) {
        at += 8;
    }
    (word(a, at.min(last)), a.len()).cmp(&(word(b, at.min(last)), b.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_agree_with_the_standard_ones_for_a_difference_at_any_place() {
        let strings = (0..40).flat_map(|len| {
            (0..=len).map(move |place| (0..len).map(|at| 128 * u8::from(at == place)).collect())
        });
        let strings: Vec<Vec<u8>> = strings.collect();
        for (a, b) in strings.iter().flat_map(|a| strings.iter().map(move |b| (a, b))) {
            assert_eq!((equal(a, b), starts_with(a, b), compare(a, b)), (a == b, a.starts_with(b), a.cmp(b)));
        }
    }
}
