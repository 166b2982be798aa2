//! One group's byte strings with their copies, in the order that they came.
//!
//! Most groups never lose a row, so nobody ever asks which of their losers comes next. Those are
//! only piled up here. A group moves to a [`Multiset`](super::multiset::Multiset) with its first
//! delete, or once it is so large that such a move would stall a step.

/// How many entries a pile may have before its group should move.
pub(crate) const MAX_PILED: usize = 4096;

/// Each entry is its length, its copies and its bytes. The numbers take seven bits to a byte.
#[derive(Default)]
pub(crate) struct Pile {
    bytes: Vec<u8>,
    entries: usize,
}

/// A place between two entries.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mark {
    bytes: usize,
    entries: usize,
}

impl Pile {
    /// Makes room for entries of so many bytes. It grows by less than a `Vec`, as most piles are
    /// filled in a few steps and then left.
    #[inline]
    pub(crate) fn reserve(&mut self, entries: usize, bytes: usize) {
        let needed = bytes + 3 * entries;
        if self.bytes.capacity() - self.bytes.len() < needed {
            self.bytes.reserve_exact(needed.max(self.bytes.len() / 2).max(48));
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, entry: &[u8], copies: i64) {
        self.reserve(1, entry.len());
        for mut number in [entry.len() as u64, copies.cast_unsigned()] {
            while number >= 0x80 {
                self.bytes.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.bytes.push(number as u8);
        }
        self.bytes.extend_from_slice(entry);
        self.entries += 1;
    }

    pub(crate) fn len(&self) -> usize {
        self.entries
    }

    pub(crate) fn end(&self) -> Mark {
        Mark { bytes: self.bytes.len(), entries: self.entries }
    }

    /// Moves the entries after `mark` to `other`, in place of those that it had.
    pub(crate) fn split_off(&mut self, mark: Mark, other: &mut Self) {
        other.bytes.clear();
        other.bytes.extend_from_slice(&self.bytes[mark.bytes..]);
        other.entries = self.entries - mark.entries;
        self.bytes.truncate(mark.bytes);
        self.entries = mark.entries;
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.after(Mark::default())
    }

    pub(crate) fn after(&self, mark: Mark) -> impl Iterator<Item = (&[u8], i64)> {
        let mut rest = &self.bytes[mark.bytes..];
        std::iter::from_fn(move || {
            let mut number = || {
                let digits = rest.split_off(..=rest.iter().position(|byte| *byte < 0x80)?)?;
                Some(digits.iter().rfold(0, |number, digit| number << 7 | u64::from(digit & 0x7F)))
            };
            let (len, copies) = (number()?, number()?);
            Some((rest.split_off(..len as usize)?, copies.cast_signed()))
        })
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_of_any_length_and_count_come_back_in_order_on_their_side_of_a_mark() {
        let long = [0x80; 20_000];
        let entries: [(&[u8], i64); 4] = [(b"", 1), (&long[..128], 127), (&long, i64::MAX), (b"a", 128)];
        let (mut pile, mut tail) = (Pile::default(), Pile::default());
        entries[..2].iter().for_each(|(entry, copies)| pile.push(entry, *copies));
        let mark = pile.end();
        entries[2..].iter().for_each(|(entry, copies)| pile.push(entry, *copies));
        assert!(pile.iter().eq(entries));
        pile.split_off(mark, &mut tail);
        assert_eq!((pile.len(), tail.len()), (2, 2));
        assert!(pile.iter().chain(tail.iter()).eq(entries));
    }
}
