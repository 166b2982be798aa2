//! The operators that match rows by order and not by equality: ASOF joins and thresholds.

use super::{Assembler, Built};
use crate::plan::{Field, Operator, Side};
use crate::scalar::{Comparison, Function, Scalar};
use crate::tree::{Columns, Inequality, Join, JoinKey, Tree};

impl Assembler<'_> {
    pub(super) fn as_of(&mut self, join: &Join, nearest: &Inequality, needed: &Columns) -> Built {
        let (left_columns, right_columns) = (join.left.columns(), join.right.columns());
        let keys: Vec<JoinKey> = join
            .on
            .iter()
            .filter_map(|predicate| JoinKey::find(predicate, &left_columns, &right_columns))
            .collect();
        let left = self.led_by(
            &join.left,
            keys.iter().map(|key| &key.left).chain([&nearest.left]).cloned().collect(),
            needed,
        );
        let right = self.led_by(
            &join.right,
            keys.iter().map(|key| &key.right).chain([&nearest.right]).cloned().collect(),
            needed,
        );
        let strict = keys.iter().zip(&right.layout).filter(|(key, _)| !key.matches_null);
        let not_null: Vec<Scalar> =
            strict.map(|(_, id)| self.reference(&right, *id).1.is_null().negated()).collect();
        let candidates = self.filter(&right, not_null, &right.layout.iter().copied().collect());
        let candidates =
            self.project(&candidates, right.layout.iter().map(|id| self.reference(&right, *id)).collect());
        let padded = self.fields(&right).into_iter().map(|field| Field { nullable: true, ..field });
        let fields = self.fields(&left).into_iter().chain(padded).collect();
        let operator =
            Operator::AsOf { key_len: keys.len(), side: Side { below: !nearest.side.below, ..nearest.side } };
        self.add(operator, vec![left.node, candidates.node], fields, [left.layout, right.layout].concat())
    }

    pub(super) fn threshold(
        &mut self,
        input: &Tree,
        bound: &Tree,
        test: &Inequality,
        needed: &Columns,
    ) -> Built {
        let input = self.led_by(input, vec![test.left.clone()], needed);
        let bound = self.led_by(bound, vec![test.right.clone()], &Columns::new());
        if ![&input, &bound].iter().any(|side| self.graph.plan[side.node].is_in_loop) {
            let operator = Operator::Threshold { side: test.side, rising: false };
            return self.add(operator, vec![input.node, bound.node], self.fields(&input), input.layout);
        }
        // A threshold needs steps that follow each other, and the rounds of a recursion do not.
        let comparison = match (test.side.below, test.side.inclusive) {
            (true, true) => Comparison::LessOrEqual,
            (true, false) => Comparison::Less,
            (false, true) => Comparison::GreaterOrEqual,
            (false, false) => Comparison::Greater,
        };
        let bound = Built { layout: vec![self.ledger.new_id("bound")], ..bound };
        let operands = [&input, &bound].map(|side| self.reference(side, side.layout[0]).1);
        let pairs =
            self.pair(&input, &bound, 0, &input.layout.iter().chain(&bound.layout).copied().collect());
        self.filter(
            &pairs,
            vec![Scalar::test(Function::Compare(comparison), operands.into())],
            &input.layout.iter().copied().collect(),
        )
    }
}
