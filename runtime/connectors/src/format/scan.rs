//! What the formats' fast paths share. Those read the records that need no special care, and leave
//! every other to the full parser, which alone rejects.

const BLOCK: usize = u64::BITS as usize;

/// The places of the bytes that pass a test, found a block at a time.
pub(super) struct Marks<'a, Test> {
    text: &'a [u8],
    test: Test,
    block_start: usize,
    /// A bit for each mark in the block that is yet to be given.
    bits: u64,
}

impl<'a, Test: Fn(u8) -> bool> Marks<'a, Test> {
    /// `test` should not branch, so that it compiles to vector instructions.
    pub(super) fn new(text: &'a [u8], test: Test) -> Self {
        let mut marks = Self { text, test, block_start: 0, bits: 0 };
        marks.load(0);
        marks
    }

    #[inline(always)]
    fn load(&mut self, start: usize) {
        let rest = self.text.get(start..).unwrap_or_default();
        self.block_start = start;
        self.bits = match rest.first_chunk() {
            Some(block) => bits_of(block, &self.test),
            None => rest.iter().rev().fold(0, |bits, byte| bits << 1 | u64::from((self.test)(*byte))),
        };
    }

    /// Passes over the marks before `place`, which is after all that have been given.
    #[inline(always)]
    pub(super) fn skip_to(&mut self, place: usize) {
        match place - self.block_start {
            offset @ ..BLOCK => self.bits &= u64::MAX << offset,
            _ => self.load(place),
        }
    }
}

impl<Test: Fn(u8) -> bool> Iterator for Marks<'_, Test> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        while self.bits == 0 {
            self.load(Some(self.block_start + BLOCK).filter(|start| *start < self.text.len())?);
        }
        let place = self.block_start + self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        Some(place)
    }
}

#[inline(never)]
fn bits_of(block: &[u8; BLOCK], test: &impl Fn(u8) -> bool) -> u64 {
    /// Multiplying by it gathers the lowest bits of eight bytes in the highest byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let flags: [u8; BLOCK] = std::array::from_fn(|place| test(block[place]).into());
    let bytes = flags.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word).wrapping_mul(GATHER) >> 56);
    bytes.enumerate().fold(0, |bits, (place, byte)| bits | byte << (8 * place))
}

/// Checks a text for UTF-8 once, however often it is asked about what remains of it.
#[derive(Default)]
pub(super) struct Utf8Check<'a> {
    /// A valid stretch, and the number of bytes after it.
    known: Option<(&'a str, usize)>,
}

impl<'a> Utf8Check<'a> {
    /// `rest` is an end of the text, no longer than the one before.
    pub(super) fn valid_start(&mut self, rest: &'a [u8]) -> &'a str {
        if let Some((valid, after)) = self.known.filter(|(_, after)| *after < rest.len()) {
            return valid.get(valid.len() + after - rest.len()..).unwrap_or_default();
        }
        let valid = str::from_utf8(rest).or_else(|error| str::from_utf8(&rest[..error.valid_up_to()]));
        let valid = valid.unwrap_or_default();
        self.known = Some((valid, rest.len() - valid.len()));
        valid
    }
}
