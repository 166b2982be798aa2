//! SQL values as Arrow holds them, as text and as JSON. Casts and connectors share this code, so
//! that a text means the same in a CSV file as in a `CAST`.

mod builder;
pub(crate) mod calendar;
mod datum;
pub(crate) mod decimal;
pub(crate) mod interval;
pub(crate) mod json;
mod parse;
mod print;
mod sortable;
mod typed_json;
mod types;
mod usual;

pub use builder::ColumnBuilder;
pub(crate) use datum::{Reader, Value};
pub use parse::TextError;
pub use print::Printer;
pub use sortable::write_sortable;
pub use typed_json::JsonStyle;
pub(crate) use types::{
    INTERVAL, MAX_TYPE_DEPTH, TIME, TIMESTAMP, array_of, element_of, is_too_large, map_of, row_of,
    timestamptz,
};
pub use types::{UUID, VARIANT, children_of, column_type, type_name};

/// No function makes a larger value, so that no row can exhaust the memory.
pub(crate) const MAX_VALUE_BYTES: usize = 16 << 20;

/// Text from a user's data, quoted and cut to a length that suits a message.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 80;
    match text.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
