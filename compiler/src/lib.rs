//! Compiles SQL text to a [`Plan`](plan::Plan), or to messages with positions.
//!
//! A query goes through five stages, a module each: `syntax` parses it, `bind` has DataFusion
//! resolve its names, `lower` types it and turns it into our own relational tree, `optimize` moves
//! filters and orders joins, and `assemble` adds it to the graph of operators that all views share.

mod assemble;
mod bind;
mod fault;
mod lower;
mod optimize;
pub mod plan;
mod program;
mod query;
pub mod scalar;
mod syntax;
mod table;
mod tree;
mod typing;
pub mod value;
mod view;

pub use program::{Column, Compiled, Program, Property, Relation, RelationKind, compile};
pub use query::Query;
pub use view::make_unique;
