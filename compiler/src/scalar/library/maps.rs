//! Functions on maps. Their types are worked out by the caller.

use crate::scalar::Shape::{Any, Asked, Bool, Int, Map};
use crate::scalar::routine::{Arguments, Computed, Routine, fallible, invalid, total};
use crate::value::Value;

pub(super) const ROUTINES: &[Routine] = &[
    fallible("map of", &[Any, Any], Asked, |a| match (a.items(0), a.items(1)) {
        (keys, values) if keys.len() != values.len() => Err(invalid("a map needs as many values as keys")),
        (keys, _) if keys.iter().any(Value::is_null) => Err(invalid("the key of a map cannot be NULL")),
        (keys, values) => {
            Ok(Value::map(keys.iter().map(Value::borrowed).zip(values.iter().map(Value::borrowed))))
        }
    }),
    total("value of", &[Map, Any], Asked, |a| Ok(find(a).map_or(Value::Null, Value::borrowed))),
    total("has key", &[Map, Any], Bool, |a| Ok(find(a).is_some().into())),
    total("keys of", &[Map], Asked, |a| side(a, 0)),
    total("values of", &[Map], Asked, |a| side(a, 1)),
    total("cardinality", &[Map], Int, |a| Ok(a.items(0).len().into())),
];

/// The caller has given the key the map's type, or NULL if that cannot hold it.
fn find(a: Arguments<'_>) -> Option<&Value<'_>> {
    let place = a.items(0).binary_search_by(|entry| entry.items()[0].cmp(a.value(1))).ok()?;
    a.items(0)[place].items().get(1)
}

fn side(a: Arguments<'_>, place: usize) -> Computed<'_> {
    Ok(a.items(0).iter().map(|entry| entry.items()[place].borrowed()).collect())
}
