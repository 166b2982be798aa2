//! Join keys that can fail, as in `a / b = k`.
//!
//! As written, such a key is computed only for pairs that the other conditions pass. A join has to
//! compute it for every row, so it takes NULL where that fails. The rows that failed, normally none,
//! then meet the other side without a key, and raise their error if the conditions allow it.

use super::{Assembler, Built};
use crate::scalar::{Function, Scalar};
use crate::tree::{ColumnId, columns_of, lenient};

impl Assembler<'_> {
    /// It has errors and no rows. `conditions` are all the others of the join.
    pub(super) fn key_errors(
        &mut self,
        own: &Built,
        other: &Built,
        key: &Scalar,
        mut conditions: Vec<Scalar>,
    ) -> Built {
        let is_null = key.clone().is_null();
        let failing =
            self.filter(own, vec![lenient(is_null.clone()).is_null()], &own.layout.iter().copied().collect());
        let read: Vec<ColumnId> = columns_of(&conditions).into_iter().filter(|id| other.has(*id)).collect();
        let partners = self.witnesses(other, &read);
        let pairs = self.pair(&failing, &partners, 0, &failing.layout.iter().chain(&read).copied().collect());
        conditions
            .push(Scalar::test(Function::Case, vec![is_null, Scalar::literal(true), Scalar::literal(true)]));
        self.filter(&pairs, conditions, &Default::default())
    }
}
