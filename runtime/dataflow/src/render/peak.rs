//! The greatest value so far, from which a waterline is made.
//!
//! Every row of a table with LATENESS passes through here, so its column is not encoded. One worker
//! gets all of it, since a value that comes and goes within a step was never there.

use arrow::array::{Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray, downcast_primitive_array};
use arrow::compute::max;
use tidemill_compiler::plan::NodeId;

use super::operator::{Emitted, Logic, map};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::Packed;
use crate::route::Route;
use crate::saved::{Journal, Spread};
use crate::state::Size;
use crate::state::key_table::Counts;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn peak(&mut self, node: NodeId, input: Stream<'scope, Batch>) -> Stream<'scope, Batch> {
        let values = map(input, "Pack", |batch: Batch, step| Packed {
            step,
            diffs: batch.diffs.to_vec(),
            columns: batch.columns,
            ..Packed::default()
        });
        let mut greatest = None;
        let journal =
            self.open(node, "state", Spread::Everywhere, |value, _| greatest = Some(value.to_vec()));
        let peak = Peak {
            codec: Codec::new(&self.plan[node].types()),
            is_owner: self.scope.index() == 0,
            greatest,
            journal,
            pending: Vec::new(),
        };
        self.restored(node, [(values, Route::To(0))], "Peak", peak).0
    }
}

struct Peak {
    codec: Codec,
    is_owner: bool,
    /// Encoded, with NULL below all values. `None` until the first step.
    greatest: Option<Vec<u8>>,
    journal: Journal,
    pending: Vec<Packed>,
}

fn greatest_of(column: &ArrayRef) -> ArrayRef {
    fn of<T: ArrowPrimitiveType>(values: &PrimitiveArray<T>) -> ArrayRef {
        let greatest: PrimitiveArray<T> = [max(values)].into_iter().collect();
        std::sync::Arc::new(greatest.with_data_type(values.data_type().clone()))
    }
    downcast_primitive_array!(column => of(column), _ => column.clone())
}

impl Logic for Peak {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        self.pending.push(packed);
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let (pending, mut values) = (std::mem::take(&mut self.pending), Counts::default());
        let only_inserts = pending.iter().all(|packed| packed.diffs.iter().min() > Some(&0));
        for Packed { columns, diffs, .. } in &pending {
            let column = if only_inserts { greatest_of(&columns[0]) } else { columns[0].clone() };
            for (value, diff) in self.codec.fields[0].encode_column(&column).iter().zip(diffs) {
                values.add(value, *diff);
            }
        }
        let (before, null) = (self.greatest.take(), self.codec.nulls());
        let present = values.iter().filter(|(_, copies)| *copies > 0).map(|(value, _)| value);
        let greatest = present.fold(before.as_deref().unwrap_or(&null), Ord::max);
        if self.is_owner && before.as_deref() != Some(greatest) {
            let changes = before.as_deref().map(|before| (before, -1)).into_iter().chain([(greatest, 1)]);
            self.journal.extend(changes.clone(), |_| 0);
            out.oks.extend(self.codec.batches(changes));
        }
        self.greatest = Some(greatest.to_vec());
    }

    fn recite(&self, out: &mut Emitted) {
        let greatest = self.greatest.as_deref().filter(|_| self.is_owner);
        out.oks.extend(self.codec.batches(greatest.map(|value| (value, 1)).into_iter()));
    }

    fn size(&self) -> Size {
        Size { entries: usize::from(self.is_owner), bytes: self.pending.iter().map(Packed::heap_bytes).sum() }
    }
}
