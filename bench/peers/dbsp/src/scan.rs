//! An aggregate that reads a group in order, and can stop early. DBSP's `Fold` reads all of it.

use dbsp::algebra::UnimplementedSemigroup;
use dbsp::dynamic::{DataTrait, DynUnit, Erase, WeightTrait};
use dbsp::operator::Aggregator;
use dbsp::trace::Cursor;
use dbsp::{DBData, ZWeight};

/// Takes what has been gathered and a value with its weight, and says whether to go on.
#[derive(Clone)]
pub struct Scan<V, A>(pub fn(&mut A, &V, ZWeight) -> bool);

impl<V: DBData, A: DBData> Aggregator<V, (), ZWeight> for Scan<V, A> {
    type Accumulator = A;
    type Output = A;
    // Only rolling aggregates combine accumulators.
    type Semigroup = UnimplementedSemigroup<A>;

    fn aggregate<DynV, DynR>(&self, cursor: &mut dyn Cursor<DynV, DynUnit, (), DynR>) -> Option<A>
    where
        DynV: DataTrait + ?Sized,
        DynR: WeightTrait + ?Sized,
        V: Erase<DynV>,
        ZWeight: Erase<DynR>,
    {
        let mut gathered = None;
        while cursor.key_valid() {
            let weight = *cursor.weight().downcast_checked::<ZWeight>();
            if weight != 0
                && !self.0(gathered.get_or_insert_default(), cursor.key().downcast_checked(), weight)
            {
                break;
            }
            cursor.step_key();
        }
        gathered
    }

    fn finalize(&self, gathered: A) -> A {
        gathered
    }
}
