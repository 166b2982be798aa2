//! The changes that an operator has made to its state since the last capture.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::bytes::compare;
use crate::packed::Packed;

/// Pages spare a long journal from being copied as it grows.
const PAGE_BYTES: usize = 960 << 10;

/// What all journals of a worker hold, and are owed.
#[derive(Default)]
pub(crate) struct Totals {
    pub(super) bytes: Cell<usize>,
    pub(super) deferred: Cell<usize>,
}

struct Pages {
    /// Their hashes are left to the saver.
    pages: RefCell<Vec<Packed>>,
    totals: Rc<Totals>,
}

/// The default is off, and drops what it is given.
#[derive(Clone, Default)]
pub(crate) struct Journal(Option<Rc<Pages>>);

impl Journal {
    pub(super) fn new(totals: &Rc<Totals>) -> Self {
        Self(Some(Rc::new(Pages { pages: RefCell::default(), totals: Rc::clone(totals) })))
    }

    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.0.is_some()
    }

    /// Adds a change to the row that is `key` and then what `rest` appends. The key must be the one
    /// that the row is routed by.
    #[inline]
    pub(crate) fn write(&self, key: &[u8], diff: i64, rest: impl FnOnce(&mut Vec<u8>)) {
        let Some(Pages { pages, totals }) = self.0.as_deref() else { return };
        let mut pages = pages.borrow_mut();
        if pages.last().is_none_or(|page| page.rows.bytes.len() + page.len() >= PAGE_BYTES) {
            pages.push(Packed::default());
        }
        let Some(page) = pages.last_mut() else { return };
        let start = page.rows.bytes.len();
        page.rows.bytes.extend_from_slice(key);
        rest(&mut page.rows.bytes);
        page.rows.end_row();
        page.key_lens.push(key.len() as u32);
        page.diffs.push(diff);
        totals.bytes.update(|bytes| bytes + page.rows.bytes.len() - start + 3 * size_of::<u64>());
    }

    /// `key_len` gives the bytes of a row's key.
    pub(crate) fn extend<'a>(
        &self,
        changes: impl IntoIterator<Item = (&'a [u8], i64)>,
        key_len: impl Fn(&[u8]) -> usize,
    ) {
        for (row, diff) in changes.into_iter().take_while(|_| self.is_on()) {
            let (key, rest) = row.split_at(key_len(row));
            self.write(key, diff, |bytes| bytes.extend_from_slice(rest));
        }
    }

    /// Adds what turns the rows `old` into `new`. Those that both have in the same order cost nothing.
    pub(crate) fn replace<'a>(
        &self,
        old: impl IntoIterator<Item = (&'a [u8], i64)>,
        new: impl IntoIterator<Item = (&'a [u8], i64)>,
        key_len: usize,
    ) {
        let (mut old, add) =
            (old.into_iter().peekable(), |row, diff| self.extend([(row, diff)], |_| key_len));
        for (row, copies) in new.into_iter().take_while(|_| self.is_on()) {
            while let Some((gone, copies)) = old.next_if(|(other, _)| compare(other, row).is_lt()) {
                add(gone, -copies);
            }
            let diff = copies - old.next_if(|(other, _)| *other == row).map_or(0, |(_, copies)| copies);
            if diff != 0 {
                add(row, diff);
            }
        }
        self.extend(old.map(|(gone, copies)| (gone, -copies)), |_| key_len);
    }

    /// Notes a row that the operator will write when it is told to catch up.
    #[inline]
    pub(crate) fn defer(&self) {
        self.0.iter().for_each(|pages| pages.totals.deferred.update(|rows| rows + 1));
    }

    pub(super) fn take(&self) -> Vec<Packed> {
        self.0.as_ref().map(|pages| pages.pages.take()).unwrap_or_default()
    }
}
