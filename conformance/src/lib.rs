//! What the conformance suites share: Tidemill as the subject, SQLite and PostgreSQL as
//! references, and one way to compare their rows. `docs/conformance.md` describes the suites.

mod dice;
mod pipeline;
mod reference;
mod shelf;
pub mod sqllogictest;
mod value;
mod views;

pub use dice::Dice;
pub use pipeline::{Failure, Outcome, Pipeline};
pub use reference::{Postgres, Reference, Sqlite};
pub use shelf::Saved;
pub use value::{Row, Tolerance, Value, difference, show};
pub use views::{View, Views, isolate};
