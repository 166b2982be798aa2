//! The names of a result's columns.

use std::collections::BTreeSet;

/// Numbers the names that repeat, since a row is a JSON object. Returns each with its new form.
pub fn make_unique(names: &mut [String]) -> Vec<(String, String)> {
    let (mut taken, mut seen): (BTreeSet<String>, BTreeSet<String>) =
        (names.iter().cloned().collect(), BTreeSet::new());
    let mut changes = Vec::new();
    for name in names.iter_mut().filter(|name| !seen.insert((*name).clone())) {
        let mut free = (2..)
            .map(|number| format!("{name}_{number}"))
            .filter(|candidate| taken.insert(candidate.clone()));
        let renamed = free.next().unwrap_or_default();
        changes.push((std::mem::replace(name, renamed.clone()), renamed));
    }
    changes
}
