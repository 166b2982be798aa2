//! ORDER BY with LIMIT, and a filter on a rank.
//!
//! Each key starts on a [`Podium`](podium::Podium), where a row that loses costs one comparison and one copy. A key
//! that loses a row, or grows large, moves to the [`Sorted`](sorted::Sorted) rows and stays there until it is empty.

mod keys;
mod podium;
mod rule;
mod sorted;

use tidemill_compiler::plan::NodeId;

use self::keys::Keys;
pub(super) use self::rule::TopK;
use super::group::GroupFunction;
use super::operator::{Emitted, Logic, pack};
use super::{Renderer, Stream};
use crate::Step;
use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::Packed;
use crate::route::Route;
use crate::saved::Spread;
use crate::state::Size;
use crate::state::horizon::Sweeper;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn top_k(&mut self, node: NodeId, input: Stream<'scope, Batch>) -> Stream<'scope, Batch> {
        let rule = TopK::new(self.plan, node);
        let packed = pack(input, rule.input.clone(), rule.key_len);
        let (output, sweeper) = (rule.shape().codec, Sweeper::new(self.horizon_in(node, &rule.input)));
        let (mut keys, names) = (Keys::default(), self.names(node, "state", self.role(node).keeps_state));
        let only_losers = self.plan.expiry(node).is_some_and(|expiry| expiry.only_losers);
        keys.contested = only_losers.then(Vec::new);
        keys.journal = self.handles.vault.open(names, Spread::ByKey, |rows| keys.load(&rule, rows));
        let ranked = Ranked { rule, output, keys, pending: Vec::new(), sweeper };
        self.restored(node, [(packed, Route::ByKey)], "TopK", ranked).0
    }
}

struct Ranked {
    rule: TopK,
    output: Codec,
    keys: Keys,
    pending: Vec<Packed>,
    sweeper: Sweeper,
}

impl Logic for Ranked {
    fn absorb(&mut self, _: usize, packed: Packed, _: &mut Emitted) {
        self.pending.push(packed);
    }

    fn finish(&mut self, _: Step, out: &mut Emitted) {
        let Self { rule, output, keys, pending, sweeper } = self;
        // What the line has just passed makes room for what this step brings.
        let only_losers = keys.contested.is_some();
        let entries = |keys: &Keys| if only_losers { keys.losers() } else { keys.len() };
        sweeper.sweep(entries(keys), |is_past| {
            if only_losers {
                keys.drop_settled_losers(rule, is_past)
            } else {
                keys.forget_where(is_past)
            }
            entries(keys)
        });
        keys.apply(rule, &std::mem::take(pending), |results| out.oks.extend(output.batches(results.iter())));
    }

    fn recite(&self, out: &mut Emitted) {
        out.oks.extend(self.output.batches(self.keys.winners(&self.rule).iter()));
    }

    fn size(&self) -> Size {
        self.keys.size() + Size { entries: 0, bytes: self.pending.iter().map(Packed::heap_bytes).sum() }
    }
}
