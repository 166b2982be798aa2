//! The form of packed rows between processes. Threads of one process pass them as they are.

use std::io::Write;

use arrow::array::RecordBatch;
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use timely::bytes::arc::Bytes;
use timely::dataflow::channels::ContainerBytes;

use crate::packed::Packed;
use crate::rows::Rows;

impl Packed {
    /// Four words, three for each row, the diffs, the rows' bytes, and any columns as Arrow IPC.
    fn to_wire(&self) -> Result<Vec<u8>, ArrowError> {
        let head = [self.step, self.sequence, self.rows.len() as u64, self.len() as u64];
        let words = (head.into_iter().chain(self.hashes.iter().copied()))
            .chain(self.key_lens.iter().map(|len| u64::from(*len)))
            .chain(self.rows.ends.iter().map(|end| *end as u64))
            .chain(self.diffs.iter().map(|diff| diff.cast_unsigned()));
        let mut bytes: Vec<u8> = words.flat_map(u64::to_le_bytes).collect();
        bytes.extend(&self.rows.bytes);
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        if !self.columns.is_empty() {
            let columns = RecordBatch::try_from_iter(self.columns.iter().map(|column| ("", column.clone())))?;
            let mut writer = StreamWriter::try_new(&mut bytes, &columns.schema())?;
            writer.write(&columns)?;
            writer.finish()?;
        }
        Ok(bytes)
    }

    fn from_wire(mut bytes: &[u8]) -> Result<Self, ArrowError> {
        let mut words = |len: usize| {
            let words = bytes.split_off(..8 * len).unwrap_or_default();
            words.as_chunks::<8>().0.iter().map(|word| u64::from_le_bytes(*word))
        };
        let [step, sequence, rows, diffs] = words(4).collect::<Vec<_>>()[..] else {
            return Err(ArrowError::IpcError("a message is cut short".into()));
        };
        let hashes = words(rows as usize).collect();
        let key_lens = words(rows as usize).map(|len| len as u32).collect();
        let ends: Vec<usize> = words(rows as usize).map(|end| end as usize).collect();
        let diffs = words(diffs as usize).map(u64::cast_signed).collect();
        let len = ends.last().copied().unwrap_or_default();
        let (rows, ipc) = (Rows { bytes: bytes[..len].to_vec(), ends }, &bytes[len.next_multiple_of(8)..]);
        let batch =
            if ipc.is_empty() { None } else { StreamReader::try_new(ipc, None)?.next().transpose()? };
        let columns = batch.map(|batch| batch.columns().to_vec()).unwrap_or_default();
        Ok(Self { step, sequence, recipient: 0, rows, hashes, key_lens, diffs, columns })
    }
}

impl ContainerBytes for Packed {
    fn from_bytes(bytes: Bytes) -> Self {
        Self::from_wire(&bytes).expect("a worker reads what another wrote")
    }

    fn length_in_bytes(&self) -> usize {
        self.to_wire().expect("Arrow writes every type of ours").len()
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        let bytes = self.to_wire().expect("Arrow writes every type of ours");
        writer.write_all(&bytes).expect("timely reserves the length that it was told");
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{ArrayRef, StringArray};
    use timely::bytes::arc::BytesMut;

    use super::*;
    use crate::packed::Update;

    #[test]
    fn a_packed_batch_survives_the_wire_with_or_without_columns() {
        let strings: ArrayRef = Arc::new(StringArray::from(vec![Some("é"), None]));
        for columns in [Vec::new(), vec![strings]] {
            let mut packed = Packed { step: 7, sequence: 9, columns, ..Packed::default() };
            packed.push(Update { key_len: 1, ..Update::of_row(b"abc", -2) });
            packed.push(Update::of_row(b"", 1));
            let mut wire = Vec::new();
            packed.into_bytes(&mut wire);
            assert_eq!((wire.len(), wire.len() % 8), (packed.length_in_bytes(), 0));
            let received = Packed::from_bytes(BytesMut::from(wire).freeze());
            assert_eq!(format!("{received:?}"), format!("{packed:?}"));
        }
    }
}
