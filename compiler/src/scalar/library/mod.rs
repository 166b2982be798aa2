//! The scalar functions and operators, a table for each family. A name that starts with `feldera `
//! takes the place of the plain one in that dialect.

mod arrays;
mod binary;
mod date_templates;
mod fields;
mod json;
mod maps;
mod number_templates;
mod numbers;
mod patterns;
mod strftime;
mod text;
mod time;

use std::collections::HashMap;
use std::sync::LazyLock;

use super::Routine;

const FAMILIES: &[&[Routine]] = &[
    text::ROUTINES,
    patterns::ROUTINES,
    binary::ROUTINES,
    numbers::ROUTINES,
    numbers::OF_REALS,
    time::ROUTINES,
    fields::ROUTINES,
    strftime::ROUTINES,
    date_templates::ROUTINES,
    number_templates::ROUTINES,
    json::ROUTINES,
    arrays::ROUTINES,
    maps::ROUTINES,
];

static BY_NAME: LazyLock<HashMap<&str, Vec<&Routine>>> = LazyLock::new(|| {
    let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
    for routine in FAMILIES.iter().copied().flatten() {
        routine.names().for_each(|name| by_name.entry(name).or_default().push(routine));
    }
    by_name
});

/// In order of preference.
pub(crate) fn routines_named(name: &str) -> &'static [&'static Routine] {
    BY_NAME.get(name).map_or(&[], Vec::as_slice)
}

pub(crate) fn routine_names() -> impl Iterator<Item = &'static str> {
    BY_NAME.keys().copied()
}

/// The places of a sequence from `start`, which counts from 1 and may lie before it, for `count`
/// places or to the end. The result counts from 0, and may reach past the end.
fn window(start: i64, count: Option<i64>) -> std::ops::Range<usize> {
    let place = |place: i64| usize::try_from(place.saturating_sub(1)).unwrap_or(0);
    place(start)..count.map_or(usize::MAX, |count| place(start.saturating_add(count.max(0))))
}

fn within<T>(items: &[T], window: std::ops::Range<usize>) -> &[T] {
    &items[window.start.min(items.len())..window.end.min(items.len())]
}
