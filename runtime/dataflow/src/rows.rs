//! Byte strings, end to end in one allocation.

#[derive(Clone, Debug, Default)]
pub(crate) struct Rows {
    pub(crate) bytes: Vec<u8>,
    pub(crate) ends: Vec<usize>,
}

impl Rows {
    /// Takes no more memory than they need.
    #[inline]
    pub(crate) fn concat<'a>(rows: impl Iterator<Item = &'a [u8]> + Clone) -> Self {
        let mut end = 0;
        let ends = rows.clone().map(|row| (end += row.len(), end).1).collect();
        let mut bytes = Vec::with_capacity(end);
        rows.for_each(|row| bytes.extend_from_slice(row));
        Self { bytes, ends }
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline(always)]
    pub(crate) fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |previous| self.ends[previous])
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.start(index)..self.ends[index]]
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let (bytes, mut start) = (self.bytes.as_slice(), 0);
        self.ends.iter().map(move |end| &bytes[std::mem::replace(&mut start, *end)..*end])
    }

    #[inline]
    pub(crate) fn push(&mut self, row: &[u8]) {
        self.bytes.extend_from_slice(row);
        self.end_row();
    }

    /// Makes a row of what has been added to `bytes` since the last one.
    #[inline]
    pub(crate) fn end_row(&mut self) {
        self.ends.push(self.bytes.len());
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.bytes.capacity() + self.ends.capacity() * size_of::<usize>()
    }
}

/// The next bytes of a saved state.
pub(crate) fn take<const N: usize>(saved: &mut &[u8]) -> [u8; N] {
    let (bytes, rest) = saved.split_first_chunk().expect("a saved state is whole");
    *saved = rest;
    *bytes
}
