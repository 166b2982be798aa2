//! Outer joins whose condition has a subquery, which can run only once a pair has been formed.

use super::joins::combine;
use super::scope::Visible;
use super::{Bind, Binder};
use crate::scalar::{Comparison, Function, Scalar};
use crate::tree::{Columns, Computed, JoinKind, Tree, references_in};

impl Binder<'_> {
    pub(super) fn outer_join(
        &mut self,
        left: Tree,
        kind: JoinKind,
        right: Tree,
        mut condition: Scalar,
        visible: &[Visible],
    ) -> Bind<Tree> {
        if !condition.columns().into_iter().any(|id| id != self.now && self.is_unattached(id)) {
            let right = self.attach(right, [&mut condition]);
            return Ok(combine(left, kind, right, condition.conjuncts()));
        }
        if kind == JoinKind::Left {
            return Ok(left.lateral(kind, self.filtered(right, condition), Vec::new(), None));
        }
        let columns = references_in(visible.iter().map(|column| &column.value));
        let mut pairs =
            self.filtered(left.clone().join(JoinKind::Inner, right.clone(), Vec::new()), condition);
        self.grow(3 * pairs.size())?;
        let mut inputs = Vec::from([left, right].map(|side| self.unmatched(side, pairs.clone(), &columns)));
        inputs.push((pairs, columns.clone()));
        // The union takes over the columns' ids.
        for (input, values) in &mut inputs {
            input.renew(&mut self.ledger, values.iter_mut());
        }
        Ok(Tree::Union { columns: columns.iter().filter_map(Scalar::as_column).collect(), inputs })
    }

    /// The rows of `side` that are in no pair, with NULL for the columns of the other side.
    fn unmatched(&mut self, side: Tree, mut pairs: Tree, columns: &[Scalar]) -> (Tree, Vec<Scalar>) {
        let own: Columns = side.columns();
        let is_own = |column: &&Scalar| column.columns().is_subset(&own);
        let mut paired: Vec<Scalar> = columns.iter().filter(is_own).cloned().collect();
        pairs.renew(&mut self.ledger, paired.iter_mut());
        let mut keys = Computed::new();
        let equal = |(column, value): (&Scalar, Scalar)| {
            let key = self.ledger.compute("paired", value, &mut keys);
            Scalar::test(Function::Compare(Comparison::NotDistinct), vec![column.clone(), key])
        };
        let on = columns.iter().filter(is_own).zip(paired).map(equal).collect();
        let (paired, exists) = self.summarize(pairs, keys, Vec::new());
        let padded = |column| if is_own(&column) { column.clone() } else { Scalar::null(&column.data_type) };
        (
            side.join(JoinKind::Left, paired, on).filter(vec![exists.is_null()]),
            columns.iter().map(padded).collect(),
        )
    }
}
