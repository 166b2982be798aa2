//! What the outputs of a view are owed when an edit has changed it.

use std::collections::BTreeMap;

use crate::batch::Batch;
use crate::engine::{Engine, EngineError};
use crate::net_changes::NetChanges;
use crate::saved::Restore;

/// The rows that each changed view has under `new`, less those that it had under `old`, by its place
/// in `new`. Both start from the same checkpoint. A view whose old rows cannot be had is left out.
pub fn differences(
    old: Restore<'_>,
    new: Restore<'_>,
    workers: usize,
) -> Result<BTreeMap<usize, Vec<Batch>>, EngineError> {
    let former = |view: &usize| {
        let name = &new.program.relations[*view].name;
        let place = old.program.relations.iter().position(|relation| relation.name == *name)?;
        old.edit.can_recite(old.program.plan.outputs[place]?.node).then_some((place, *view))
    };
    let (old_places, new_places): (Vec<usize>, Vec<usize>) =
        new.edit.changed_views().iter().filter_map(former).unzip();
    if new_places.is_empty() {
        return Ok(BTreeMap::new());
    }
    let mut before = Engine::recite(&old, &old_places, workers)?;
    let mut after = Engine::recite(&new, &new_places, workers)?;
    let difference = |(old_place, place): (usize, usize)| {
        let columns = &new.program.relations[place].columns;
        let mut net =
            NetChanges::new(&columns.iter().map(|column| column.data_type.clone()).collect::<Vec<_>>());
        after.remove(&place).into_iter().flatten().for_each(|batch| net.add(&batch));
        before.remove(&old_place).into_iter().flatten().for_each(|batch| net.add(&batch.negated()));
        (place, net.take())
    };
    Ok(old_places.into_iter().zip(new_places).map(difference).collect())
}
