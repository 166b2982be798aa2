//! Keeps a wide row out of a top-k's state, where it would be copied for each of its partners.
//!
//! In "each auction with its highest bid", a pair can win only if the bid is among the best for that
//! auction, and only a few of the auction's columns have a say in that. So the bids are first ranked
//! against the distinct values of those columns, and the rest are joined to the winners alone.

use super::Assembler;
use crate::plan::Cut;
use crate::scalar::{Comparison, Function, Scalar};
use crate::tree::{ColumnId, Columns, Computed, JoinKey, JoinKind, Origin, Sorting, Tree, references_in};

/// With fewer columns, all of fixed width, the second join would cost more than it saves.
const WIDE_COLUMNS: usize = 4;

impl Assembler<'_> {
    /// Rows of `input` among which are all that the top-k keeps, and all that come before those.
    pub(super) fn contenders(
        &mut self,
        input: &Tree,
        sorting: &Sorting,
        cut: Cut,
        needed: &Columns,
    ) -> Option<Tree> {
        let (Tree::Join(join), mut sorting) = (input, sorting.clone()) else { return None };
        let partitioned = crate::tree::columns_of(&sorting.partition);
        let [owner, partners] = [[&join.left, &join.right], [&join.right, &join.left]]
            .into_iter()
            .find(|[owner, _]| partitioned.is_subset(&owner.columns()))?;
        let (own, others) = (owner.columns(), partners.columns());
        let keys: Vec<JoinKey> = join.on.iter().filter_map(|on| JoinKey::find(on, &own, &others)).collect();
        // A partition by the join's key suggests that this side has one row for many of the other's.
        if join.kind != JoinKind::Inner
            || keys.is_empty()
            || !keys.iter().all(|key| key.left.columns().is_subset(&partitioned))
            || sorting.scalars_mut().any(|value| value.can_fail())
        {
            return None;
        }

        let ranked_by = sorting.partition.iter().chain(sorting.order.iter().map(|(value, _)| value));
        let mut deciding = references_in(ranked_by.chain(&join.on));
        deciding.retain(|column| column.columns().is_subset(&own));
        // Ties in the owner's other columns cannot tell its partners apart.
        let is_mixed = |tie: &Scalar| !tie.columns().is_disjoint(&own) && !tie.columns().is_subset(&own);
        if sorting.ties.iter().any(is_mixed)
            || deciding.iter().any(|column| column.clone().canonical().as_column().is_none())
        {
            return None;
        }
        let (decided, tied) = (crate::tree::columns_of(&deciding), crate::tree::columns_of(&sorting.ties));
        let carried = &(&(needed | &tied) & &own) - &decided;
        carried.first()?;
        let rows = self.tree(owner, &(&carried | &decided));
        let is_varying = |id: &ColumnId| self.field(&rows, *id).data_type.primitive_width().is_none();
        let is_wide = carried.len() >= WIDE_COLUMNS || carried.iter().any(is_varying);
        let slot = self.ledger.slot();
        self.slots.insert(slot, rows.node);
        let owner = Tree::Get { origin: Origin::Slot(slot), columns: rows.layout };
        if !is_wide {
            return Some(owner.join(JoinKind::Inner, partners.clone(), join.on.clone()));
        }

        let mut copies = Computed::new();
        let stand_ins: Vec<Scalar> =
            deciding.iter().map(|column| self.computed(column.clone(), &mut copies)).collect();
        let stand_in = |id| {
            deciding
                .iter()
                .position(|column| column.as_column() == Some(id))
                .map(|place| stand_ins[place].clone())
        };
        let on = join.on.iter().map(|on| on.clone().substituted(stand_in)).collect();
        sorting.ties.retain(|tie| tie.columns().is_disjoint(&own));
        sorting.scalars_mut().for_each(|value| *value = value.clone().substituted(stand_in));
        sorting.partition.clone_from(&stand_ins);
        let pairs = owner.clone().aggregate(copies, Vec::new()).join(JoinKind::Inner, partners.clone(), on);
        let winners =
            pairs.top_k(sorting, Cut { offset: 0, limit: cut.offset.saturating_add(cut.limit), ..cut });
        let is_same = |(column, stand_in)| {
            Scalar::test(Function::Compare(Comparison::NotDistinct), vec![column, stand_in])
        };
        Some(owner.join(
            JoinKind::Inner,
            winners,
            deciding.iter().cloned().zip(stand_ins.clone()).map(is_same).collect(),
        ))
    }
}
