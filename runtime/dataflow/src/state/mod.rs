//! The structures that operators keep. All hold bytes in arenas, with no allocation for a row.

pub(crate) mod batcher;
pub(crate) mod chunk;
pub(crate) mod cursor;
pub(crate) mod float_sum;
pub(crate) mod index;
pub(crate) mod key_table;
pub(crate) mod multiset;
