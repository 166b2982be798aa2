//! A sum over a view's changes that depends only on the rows that remain. The peers work it out alike.

use std::fmt::Write;

use arrow::array::{Array, AsArray};
use arrow::datatypes::{DataType, TimestampMicrosecondType};
use tidemill_compiler::value::Printer;
use tidemill_dataflow::Batch;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Digest(pub(crate) i64);

impl Digest {
    /// A row is hashed as text, with `|` after each field. A timestamp is milliseconds since 1970, and
    /// a fraction ends in no zero.
    pub(crate) fn add(&mut self, batch: &Batch) -> std::fmt::Result {
        let printers: Vec<_> = batch.columns.iter().map(|column| Printer::new(column)).collect();
        let mut text = String::new();
        for (row, diff) in batch.diffs.iter().enumerate() {
            text.clear();
            for (column, printer) in batch.columns.iter().zip(&printers) {
                match column.data_type() {
                    _ if printer.is_null(row) => text.push_str("NULL"),
                    DataType::Timestamp(..) => write!(
                        text,
                        "{}",
                        column.as_primitive::<TimestampMicrosecondType>().value(row) / 1000
                    )?,
                    DataType::Decimal128(_, 1..) => {
                        printer.print(row, &mut text);
                        text.truncate(text.trim_end_matches('0').trim_end_matches('.').len());
                    }
                    _ => printer.print(row, &mut text),
                }
                text.push('|');
            }
            self.0 = self.0.wrapping_add(hash(&text).wrapping_mul(*diff));
        }
        Ok(())
    }
}

/// FNV-1a, which is short in any language. The last line spreads its bits, so that sums do not cancel.
fn hash(text: &str) -> i64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let hash = text.bytes().fold(0xcbf2_9ce4_8422_2325, step);
    ((hash ^ (hash >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)) as i64
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::Int64Array;

    use super::*;

    fn digest(changes: &[(i64, i64, i64)]) -> Digest {
        let (first, second, diffs): (Vec<_>, Vec<_>, Vec<_>) = changes.iter().copied().collect();
        let columns = [first, second].map(|values| Arc::new(Int64Array::from(values)) as _);
        let mut digest = Digest::default();
        digest.add(&Batch { columns: columns.into(), diffs: diffs.into() }).unwrap();
        digest
    }

    #[test]
    fn only_the_rows_that_remain_count() {
        let remaining = digest(&[(1, 23, 1), (4, 5, 2)]);
        assert_eq!(remaining, digest(&[(4, 5, 1), (7, 7, 1), (1, 23, 1), (7, 7, -1), (4, 5, 1)]));
        assert_ne!(remaining, digest(&[(12, 3, 1), (4, 5, 2)]));
        assert_ne!(remaining, digest(&[(1, 23, 1), (4, 5, 1)]));
    }
}
