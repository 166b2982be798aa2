//! Functions on arrays. Places count from 1. An array of arrays need not be rectangular.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use arrow::datatypes::DataType;

use super::text::array;
use super::{window, within};
use crate::scalar::Failure;
use crate::scalar::Shape::{Array, Bool, Int, Ints, Item, Text};
use crate::scalar::routine::{Arguments, Computed, Routine, check_size, fallible, invalid, total};
use crate::value::{Value, element_of};

pub(super) const ROUTINES: &[Routine] = &[
    fallible("array", &[Item], Array, |a| copied(a.values)).optional(1).variadic().sees_nulls(),
    total("[]", &[Array, Int], Item, |a| Ok(at(a.items(0), a.int(1).saturating_sub(1)))),
    total("[SAFE_OFFSET]", &[Array, Int], Item, |a| Ok(at(a.items(0), a.int(1)))),
    total("[:]", &[Array, Int, Int], Array, |a| {
        let first = a.int(1).max(1);
        Ok(list(within(a.items(0), window(first, Some(a.int(2).saturating_sub(first - 1))))))
    }),
    fallible("element", &[Array], Item, |a| match a.items(0) {
        [_, _, ..] => Err(invalid("ELEMENT takes an array of one element or none")),
        items => Ok(at(items, 0)),
    }),
    total("cardinality", &[Array], Int, |a| Ok(leaves(a.value(0), a.types[0]).len().into())),
    total("array_length, array_size, feldera cardinality", &[Array], Int, |a| Ok(a.items(0).len().into())),
    total("array_length, array_upper", &[Array, Int], Int, |a| Ok(dimension(a).into())),
    total("array_lower", &[Array, Int], Int, |a| Ok(dimension(a).map(|_| 1).into())),
    total("array_ndims", &[Array], Int, |a| {
        Ok(Some(dimensions(a).count()).filter(|count| *count > 0).into())
    }),
    fallible("array_cat, ||", &[Array, Array], Array, |a| match a.has(0) || a.has(1) {
        true => copied(a.items(0).iter().chain(a.items(1))),
        false => Ok(Value::Null),
    })
    .sees_nulls(),
    fallible("array_concat", &[Array], Array, |a| copied(a.values.iter().flat_map(Value::items))).variadic(),
    fallible("array_append, ||", &[Array, Item], Array, |a| copied(a.items(0).iter().chain([a.value(1)])))
        .sees_nulls(),
    fallible("array_prepend, ||", &[Item, Array], Array, |a| {
        copied([a.value(0)].into_iter().chain(a.items(1)))
    })
    .sees_nulls(),
    fallible("feldera array_append", &[Array, Item], Array, |a| {
        of_array(a, |items| copied(items.iter().chain([a.value(1)])))
    })
    .sees_nulls(),
    fallible("feldera array_prepend", &[Array, Item], Array, |a| {
        of_array(a, |items| copied([a.value(1)].into_iter().chain(items)))
    })
    .sees_nulls(),
    fallible("array_insert", &[Array, Int, Item], Array, insert).sees_nulls(),
    fallible("array_repeat", &[Item, Int], Array, |a| match a.has(1) {
        true => {
            let count = usize::try_from(a.int(1)).unwrap_or(0);
            check_size(count.saturating_mul(a.value(0).size()))
                .and_then(|()| copied(std::iter::repeat_n(a.value(0), count)))
        }
        false => Ok(Value::Null),
    })
    .sees_nulls(),
    total("array_position", &[Array, Item, Int], Int, |a| {
        Ok(places(a).find(|place| *place >= a.int(2)).into())
    })
    .optional(1)
    .sees_nulls(),
    total("feldera array_position", &[Array, Item], Int, |a| Ok(places(a).next().unwrap_or(0).into())),
    total("array_positions", &[Array, Item], Ints, |a| of_array(a, |_| Ok(places(a).collect()))).sees_nulls(),
    total("array_contains", &[Array, Item], Bool, |a| Ok(places(a).next().is_some().into())),
    total("array_remove", &[Array, Item], Array, |a| of_array(a, |_| remove(a))).sees_nulls(),
    total("feldera array_remove", &[Array, Item], Array, remove),
    total("array_compact", &[Array], Array, remove),
    fallible("array_replace", &[Array, Item, Item], Array, |a| {
        of_array(a, |items| {
            copied(items.iter().map(|item| if item == a.value(1) { a.value(2) } else { item }))
        })
    })
    .sees_nulls(),
    fallible("trim_array", &[Array, Int], Array, |a| {
        let kept = usize::try_from(a.int(1)).ok().and_then(|dropped| a.items(0).len().checked_sub(dropped));
        kept.map(|kept| list(&a.items(0)[..kept]))
            .ok_or_else(|| invalid(format!("cannot trim {} elements from this array", a.int(1))))
    }),
    total("array_reverse", &[Array], Array, |a| Ok(list(a.items(0).iter().rev()))),
    total("array_distinct", &[Array], Array, |a| Ok(distinct(a.items(0)))),
    fallible("array_union", &[Array, Array], Array, |a| Ok(distinct(a.items(0).iter().chain(a.items(1))))),
    total("array_intersect", &[Array, Array], Array, |a| Ok(distinct(shared(a.items(0), a.items(1), true)))),
    total("array_except", &[Array, Array], Array, |a| Ok(distinct(shared(a.items(0), a.items(1), false)))),
    total("array_max", &[Array], Item, |a| {
        Ok(present(a.items(0)).max().map_or(Value::Null, Value::borrowed))
    }),
    total("array_min", &[Array], Item, |a| {
        Ok(present(a.items(0)).min().map_or(Value::Null, Value::borrowed))
    }),
    total("sort_array", &[Array, Bool], Array, |a| Ok(sorted(a, a.has(1) && !a.is_true(1), Ordering::Less)))
        .optional(1),
    total("array_sort", &[Array, Bool], Array, |a| Ok(sorted(a, a.is_true(1), Ordering::Greater)))
        .optional(1),
    total("@>", &[Array, Array], Bool, |a| Ok(contains(a, 0, 1).into())),
    total("<@", &[Array, Array], Bool, |a| Ok(contains(a, 1, 0).into())),
    total("&&", &[Array, Array], Bool, |a| Ok(overlap(a).into())),
    total("arrays_overlap", &[Array, Array], Bool, |a| {
        let (left, right) = (a.items(0), a.items(1));
        let is_unknown =
            !left.is_empty() && !right.is_empty() && left.iter().chain(right).any(Value::is_null);
        Ok(Some(overlap(a)).filter(|found| *found || !is_unknown).into())
    }),
    fallible("array_to_string, array_join", &[Array, Text, Text], Text, join).optional(1).sees_nulls(),
    total("any true", &[Array], Bool, |a| Ok(decided(a.items(0), true))),
    total("all true", &[Array], Bool, |a| Ok(decided(a.items(0), false))),
];

fn list<'a>(items: impl IntoIterator<Item = &'a Value<'a>>) -> Value<'a> {
    items.into_iter().map(Value::borrowed).collect()
}

fn copied<'a>(items: impl IntoIterator<Item = &'a Value<'a>>) -> Computed<'a> {
    array(items.into_iter().map(Value::borrowed))
}

/// NULL if the array is, whatever the other arguments are.
fn of_array<'a>(a: Arguments<'a>, compute: impl FnOnce(&'a [Value<'a>]) -> Computed<'a>) -> Computed<'a> {
    if a.has(0) { compute(a.items(0)) } else { Ok(Value::Null) }
}

fn at<'a>(items: &'a [Value<'a>], offset: i64) -> Value<'a> {
    usize::try_from(offset).ok().and_then(|offset| items.get(offset)).map_or(Value::Null, Value::borrowed)
}

fn present<'a>(items: &'a [Value<'a>]) -> impl Iterator<Item = &'a Value<'a>> {
    items.iter().filter(|item| !item.is_null())
}

/// PostgreSQL looks through the dimensions of an array.
fn leaves<'a>(value: &'a Value<'a>, data_type: &DataType) -> Vec<&'a Value<'a>> {
    match element_of(data_type) {
        Some(inner @ DataType::List(_)) => {
            value.items().iter().flat_map(|item| leaves(item, inner)).collect()
        }
        _ => value.items().iter().collect(),
    }
}

fn dimensions(a: Arguments<'_>) -> impl Iterator<Item = usize> {
    let levels = std::iter::successors(element_of(a.types[0]), |level| element_of(level));
    let firsts = std::iter::successors(Some(a.value(0)), |value| value.items().first());
    levels.zip(firsts).map(|(_, value)| value.items().len()).take_while(|length| *length > 0)
}

fn dimension(a: Arguments<'_>) -> Option<usize> {
    dimensions(a).nth(usize::try_from(a.int(1).saturating_sub(1)).ok()?)
}

fn places(a: Arguments<'_>) -> impl Iterator<Item = i64> {
    (1..).zip(a.items(0)).filter(move |(_, item)| *item == a.value(1)).map(|(place, _)| place)
}

fn remove(a: Arguments<'_>) -> Computed<'_> {
    Ok(list(a.items(0).iter().filter(|item| *item != a.value(1))))
}

/// A negative place counts from the end. NULLs fill the way to a place beyond either end.
fn insert(a: Arguments<'_>) -> Computed<'_> {
    const NULL: &Value<'_> = &Value::Null;
    let (items, place) = (a.items(0), a.int(1));
    let passed = place.unsigned_abs().saturating_sub(1) as usize;
    let (inside, gap) =
        (passed.min(items.len()), std::iter::repeat_n(NULL, passed.saturating_sub(items.len())));
    let (before, after) = items.split_at(if place > 0 { inside } else { items.len() - inside });
    match place {
        _ if !a.has(0) || !a.has(1) => Ok(Value::Null),
        0 => Err(invalid("places are counted from 1, or from -1 at the end")),
        _ if check_size(gap.len()).is_err() => Err(Failure::too_large()),
        1.. => copied(before.iter().chain(gap).chain([a.value(2)]).chain(after)),
        _ => copied(before.iter().chain([a.value(2)]).chain(gap).chain(after)),
    }
}

fn distinct<'a>(items: impl IntoIterator<Item = &'a Value<'a>>) -> Value<'a> {
    let mut seen = BTreeSet::new();
    list(items.into_iter().filter(|item| seen.insert(*item)))
}

fn shared<'a>(
    items: &'a [Value<'a>],
    others: &'a [Value<'a>],
    wanted: bool,
) -> impl Iterator<Item = &'a Value<'a>> {
    let others: BTreeSet<&Value<'_>> = others.iter().collect();
    items.iter().filter(move |item| others.contains(item) == wanted)
}

fn sorted(a: Arguments<'_>, descending: bool, null: Ordering) -> Value<'_> {
    let mut items: Vec<&Value<'_>> = a.items(0).iter().collect();
    items.sort_by(|a, b| if descending { b.order(a, null) } else { a.order(b, null) });
    list(items)
}

fn set_of(a: Arguments<'_>, place: usize) -> BTreeSet<&Value<'_>> {
    leaves(a.value(place), a.types[place]).into_iter().collect()
}

/// NULL is in no array.
fn contains(a: Arguments<'_>, whole: usize, part: usize) -> bool {
    let part = set_of(a, part);
    !part.last().is_some_and(|last| last.is_null()) && part.is_subset(&set_of(a, whole))
}

fn overlap(a: Arguments<'_>) -> bool {
    set_of(a, 0).intersection(&set_of(a, 1)).any(|item| !item.is_null())
}

fn join(a: Arguments<'_>) -> Computed<'_> {
    let leaf =
        std::iter::successors(Some(a.types[0]), |level| element_of(level)).last().unwrap_or(a.types[0]);
    let (items, mut joined) = (leaves(a.value(0), a.types[0]), String::new());
    for (index, item) in items.into_iter().filter(|item| !item.is_null() || a.has(2)).enumerate() {
        joined.extend((index > 0).then(|| a.text(1)));
        match item {
            Value::Null => joined.push_str(a.text(2)),
            Value::Boolean(truth) => joined.push(if *truth { 't' } else { 'f' }),
            other => other.print(leaf, &mut joined),
        }
        check_size(joined.len())?;
    }
    Ok((a.has(0) && a.has(1)).then_some(joined).into())
}

/// OR if `decisive` is true, AND if it is false.
fn decided(truths: &[Value<'_>], decisive: bool) -> Value<'static> {
    match truths.contains(&decisive.into()) {
        true => decisive.into(),
        false => (!truths.contains(&Value::Null)).then_some(!decisive).into(),
    }
}
