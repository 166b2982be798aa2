//! Joins of every kind, from the one that the dataflow has: an inner join on equal keys.
//!
//! An outer join is the inner join, and the rows that found no partner, padded with NULLs. Those
//! are all of a side's rows less the ones that did: `side - (side ⋈ distinct witnesses)`.

use super::{Assembler, Built};
use crate::plan::Operator;
use crate::scalar::Scalar;
use crate::tree::{ColumnId, Columns, Join, JoinKey, JoinKind, Origin, Tree, columns_of, ids, lenient};

/// One input of a join.
struct Side {
    /// Every row, also those that can find no partner.
    all: Built,
    /// Those that pass the conditions on this side alone.
    candidates: Built,
    /// The rows that may find one, with the key first.
    keyed: Built,
    key_len: usize,
}

impl Assembler<'_> {
    pub(super) fn join(
        &mut self,
        mut kind: JoinKind,
        left: &Tree,
        right: &Tree,
        on: &[Scalar],
        needed: &Columns,
    ) -> Built {
        let (left_columns, right_columns) = (left.columns(), right.columns());
        if kind == JoinKind::Left && on.is_empty() {
            if right.has_at_most_one_row() && needed.is_disjoint(&right_columns) {
                return self.tree(left, needed);
            }
            if right.has_exactly_one_row() {
                kind = JoinKind::Inner;
            }
        }
        // A key that fails becomes NULL, which must then match nothing.
        let key_of = |predicate: &Scalar| {
            JoinKey::find(predicate, &left_columns, &right_columns)
                .filter(|key| !(key.matches_null && predicate.can_fail()))
        };
        let has_safe_key = on.iter().any(|predicate| !predicate.can_fail() && key_of(predicate).is_some());
        let (mut keys, mut for_left, mut for_right, mut residual) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for predicate in on.iter().cloned() {
            match key_of(&predicate) {
                Some(key) if !(has_safe_key && predicate.can_fail()) => keys.push(key),
                _ if predicate.can_fail() => residual.push(predicate),
                _ if predicate.columns().is_subset(&left_columns) => for_left.push(predicate),
                _ if predicate.columns().is_subset(&right_columns) => for_right.push(predicate),
                _ => residual.push(predicate),
            }
        }
        let carried = &columns_of(&residual) | needed;
        let left_keys = keys.iter().map(|key| (key.left.clone(), key.matches_null)).collect();
        let right_keys = keys.iter().map(|key| (key.right.clone(), key.matches_null)).collect();
        let left = self.side(left, left_keys, for_left, &(&carried & &left_columns));
        let right = self.side(right, right_keys, for_right, &(&carried & &right_columns));
        // With a residual condition, the pairs must also tell which rows found a partner.
        let mut kept = needed.clone();
        if kind != JoinKind::Inner && !residual.is_empty() {
            kept.extend([&left, &right].into_iter().flat_map(|side| &side.keyed.layout[..side.key_len]));
            kept.extend(columns_of(&residual));
        }
        let pairs = self.pair(&left.keyed, &right.keyed, keys.len(), &(&kept | &carried));
        let pairs = self.filter(&pairs, residual.clone(), &kept);
        let (mut parts, paired) = (
            vec![pairs.clone()],
            pairs.layout.iter().map(|id| self.reference(&pairs, *id)).collect::<Vec<_>>(),
        );
        for (place, key) in keys.iter().enumerate() {
            let others =
                keys.iter().enumerate().filter(|(other, _)| *other != place).map(|(_, key)| key.condition());
            let conditions: Vec<Scalar> = others.chain(residual.clone()).collect();
            for (key, own, other) in [(&key.left, &left, &right), (&key.right, &right, &left)] {
                if key.can_fail() {
                    let errors = self.key_errors(&own.candidates, &other.candidates, key, conditions.clone());
                    parts.push(self.pad(&errors, &paired));
                }
            }
        }
        let pairs = self.union(&parts);
        if kind == JoinKind::Inner {
            return pairs;
        }
        let outputs = self.references(&pairs, needed);
        let mut parts = vec![self.project(&pairs, outputs.clone())];
        for (side, other) in
            [(&left, &right), (&right, &left)].into_iter().take(if kind == JoinKind::Full { 2 } else { 1 })
        {
            let partnered = if residual.is_empty() {
                self.with_key_in(side, other, needed)
            } else {
                self.found_in(side, &pairs, &columns_of(&residual), needed)
            };
            let (all, partnered) = (self.pad(&side.all, &outputs), self.pad(&partnered, &outputs));
            parts.extend([
                all,
                self.add(Operator::Negate, vec![partnered.node], self.fields(&partnered), partnered.layout),
            ]);
        }
        self.union(&parts)
    }

    pub(super) fn decorrelated(
        &mut self,
        join: &Join,
        guard: Option<&Scalar>,
        slot: usize,
        values: &[Scalar],
        needed: &Columns,
    ) -> Built {
        let left = self.tree(&join.left, &(&columns_of(join.on.iter().chain(guard).chain(values)) | needed));
        let guarded = self.filter(&left, guard.into_iter().cloned().collect(), &columns_of(values));
        let keys = values.iter().map(|value| self.named(value.clone())).collect();
        let (domain, left_slot) = (self.aggregate(&guarded, keys, &[]).node, self.ledger.slot());
        self.slots.extend([(slot, domain), (left_slot, left.node)]);
        let left = Tree::Get { origin: Origin::Slot(left_slot), columns: left.layout };
        self.join(join.kind, &left, &join.right, &join.on, needed)
    }

    fn side(
        &mut self,
        tree: &Tree,
        keys: Vec<(Scalar, bool)>,
        predicates: Vec<Scalar>,
        carried: &Columns,
    ) -> Side {
        let all = self.input_for(tree, keys.iter().map(|(key, _)| key).chain(&predicates), carried);
        let read = match keys.iter().any(|(key, _)| key.can_fail()) {
            true => all.layout.iter().copied().collect(),
            false => &columns_of(keys.iter().map(|(key, _)| key)) | carried,
        };
        let candidates = self.filter(&all, predicates, &read);
        let (key_len, mut outputs, mut not_null) = (keys.len(), Vec::new(), Vec::new());
        for (key, matches_null) in keys {
            let (id, key) = self.named(lenient(key));
            if !matches_null && self.can_be_null(&candidates, &key) {
                not_null.push(Scalar::column(id, key.data_type.clone()).is_null().negated());
            }
            outputs.push((id, key));
        }
        let key_ids: Vec<ColumnId> = ids(&outputs).collect();
        outputs.extend(self.references(&candidates, &(carried - &key_ids.iter().copied().collect())));
        let keyed = self.project(&candidates, outputs);
        let keyed = self.filter(&keyed, not_null, &keyed.layout.iter().copied().collect());
        Side { all, candidates, keyed: self.with_first(&keyed, &key_ids), key_len }
    }

    /// Puts these columns before the others.
    fn with_first(&mut self, input: &Built, first: &[ColumnId]) -> Built {
        let rest = input.layout.iter().filter(|id| !first.contains(id));
        let outputs = first.iter().chain(rest).map(|id| self.reference(input, *id)).collect();
        self.project(input, outputs)
    }

    /// Joins on the first `key_len` columns. A column that both sides have is taken from the left.
    pub(super) fn pair(&mut self, left: &Built, right: &Built, key_len: usize, needed: &Columns) -> Built {
        if let Some(leaders) = self.leaders([left, right], key_len, needed) {
            return leaders;
        }
        let inputs = [left, right].map(|side| {
            self.add(Operator::Arrange { key_len }, vec![side.node], self.fields(side), Vec::new()).node
        });
        let both = Built { node: left.node, layout: [left.layout.as_slice(), &right.layout].concat() };
        let all_fields = [self.fields(left), self.fields(right)].concat();
        let layout: Vec<ColumnId> = needed.iter().copied().filter(|id| both.has(*id)).collect();
        let output: Vec<usize> = layout.iter().map(|id| both.place_of(*id)).collect();
        let fields = output.iter().map(|place| all_fields[*place].clone()).collect();
        self.add(Operator::Join { output }, inputs.to_vec(), fields, layout)
    }

    /// The distinct values of these columns. With no columns, one row if there is any.
    pub(super) fn witnesses(&mut self, input: &Built, columns: &[ColumnId]) -> Built {
        if !columns.is_empty() {
            return self.aggregate(input, columns.iter().map(|id| self.reference(input, *id)).collect(), &[]);
        }
        // An aggregate without a key would have a row even for no input.
        let constant = self.named(Scalar::literal(true));
        let exists = self.aggregate(input, vec![constant], &[]);
        self.project(&exists, Vec::new())
    }

    /// The rows of `side` that match some row of `others` in its first columns, each once.
    fn matching(&mut self, side: &Built, others: &Built, columns: &[ColumnId], needed: &Columns) -> Built {
        let witnesses = self.witnesses(others, columns);
        self.pair(
            side,
            &witnesses,
            columns.len(),
            &needed.iter().copied().filter(|id| side.has(*id)).collect(),
        )
    }

    /// The rows of `side` whose key `other` has. This shares the arrangement of the inner join.
    fn with_key_in(&mut self, side: &Side, other: &Side, needed: &Columns) -> Built {
        self.matching(&side.keyed, &other.keyed, &other.keyed.layout[..other.key_len], needed)
    }

    /// The rows of `side` that are in some pair. Its key and what the condition reads decide that.
    fn found_in(&mut self, side: &Side, pairs: &Built, read: &Columns, needed: &Columns) -> Built {
        let key: Columns = side.keyed.layout[..side.key_len].iter().copied().collect();
        let deciding: Vec<ColumnId> = (&key | read).into_iter().filter(|id| side.keyed.has(*id)).collect();
        let rows = self.with_first(&side.keyed, &deciding);
        self.matching(&rows, pairs, &deciding, needed)
    }

    /// Gives `outputs`, with NULL for those that `input` lacks.
    fn pad(&mut self, input: &Built, outputs: &[(ColumnId, Scalar)]) -> Built {
        let padded = |(id, column): &(ColumnId, Scalar)| {
            (*id, if input.has(*id) { column.clone() } else { Scalar::null(&column.data_type) })
        };
        self.project(input, outputs.iter().map(padded).collect())
    }
}
