//! The latest idempotency keys.
//!
//! They are kept in pages, of which only the newest changes. So a checkpoint notes them by copying a
//! hundred pointers, and writes only the pages that are new.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

const PAGE_KEYS: usize = 1000;
const FULL_PAGES: usize = 100;

/// What is remembered of a request with a key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub(crate) key: Arc<str>,
    /// Of its table, format and body.
    pub(crate) digest: Arc<str>,
    pub(crate) record: u64,
    pub(crate) accepted: u64,
    pub(crate) rejected: u64,
}

pub(super) type Page = Arc<Vec<Receipt>>;

#[derive(Default)]
pub(crate) struct Keys {
    /// Oldest first.
    pages: VecDeque<Page>,
    index: HashMap<Arc<str>, Receipt>,
}

impl Keys {
    pub(super) fn of(pages: VecDeque<Page>) -> Self {
        let receipts = pages.iter().flat_map(|page| page.iter());
        Self { index: receipts.map(|receipt| (Arc::clone(&receipt.key), receipt.clone())).collect(), pages }
    }

    pub(super) fn pages(&self) -> Vec<Page> {
        self.pages.iter().cloned().collect()
    }

    pub(crate) fn find(&self, key: &str) -> Option<&Receipt> {
        self.index.get(key)
    }

    pub(super) fn insert(&mut self, receipt: Receipt) {
        self.index.insert(Arc::clone(&receipt.key), receipt.clone());
        match self.pages.back_mut() {
            Some(page) if page.len() < PAGE_KEYS => Arc::make_mut(page).push(receipt),
            _ => self.pages.push_back(Arc::new(vec![receipt])),
        }
        if self.pages.len() > FULL_PAGES + 1 {
            for forgotten in self.pages.pop_front().iter().flat_map(|page| page.iter()) {
                self.index.remove(&forgotten.key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_100_000_keys_are_always_known_and_not_many_more() {
        let mut keys = Keys::default();
        for record in 0..103_000_u64 {
            keys.insert(Receipt {
                key: record.to_string().into(),
                digest: "".into(),
                record,
                accepted: 1,
                rejected: 0,
            });
            assert!(keys.find(&record.saturating_sub(99_999).to_string()).is_some());
            assert!(keys.index.len() <= 101_000);
        }
        assert_eq!(Keys::of(keys.pages().into()).index.len(), keys.index.len());
    }
}
