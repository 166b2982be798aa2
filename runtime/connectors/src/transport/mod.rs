//! Where a table's rows come from.

pub(crate) mod datagen;
pub(crate) mod file;
pub(crate) mod nexmark;

use std::time::Duration;

use crate::format::Decoded;

/// A source that is asked for its next piece. One that is not asked does nothing, which is how it
/// is paused and slowed down.
pub trait Input: Send {
    /// An error is permanent: what the source held can no longer be known.
    fn poll(&mut self) -> Result<Polled, String>;

    /// Where the source stands after all that `poll` has returned. It is stored with those rows, so
    /// every later release must read it. It moves only when `poll` gives data, which may have no rows.
    fn position(&self) -> serde_json::Value;
}

pub enum Polled {
    Data(Decoded),
    /// There is nothing now. Ask again after this long.
    Idle(Duration),
    End,
}
