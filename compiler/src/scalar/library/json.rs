//! PostgreSQL's `jsonb` and Feldera's VARIANT, which are one type here.

use std::borrow::Cow;

use arrow::datatypes::DataType;

use crate::scalar::Shape::{Any, Asked, Bool, Int, Json, Text, Texts};
use crate::scalar::routine::{Arguments, Computed, Routine, check_size, fallible, invalid, total};
use crate::scalar::{Failure, cast};
use crate::value::decimal::{Written, scale_of};
use crate::value::json::{self, Node};
use crate::value::{ColumnBuilder, JsonStyle, TextError, VARIANT, Value};

pub(super) const ROUTINES: &[Routine] = &[
    total("->, []", &[Json, Text], Json, |a| Ok(as_json(member(a.text(0), a.text(1))))),
    total("->", &[Json, Int], Json, |a| Ok(as_json(element_or_scalar(a.text(0), a.int(1))))),
    total("[]", &[Json, Int], Json, |a| Ok(as_json(element(a.text(0), a.int(1))))),
    total("feldera []", &[Json, Int], Json, |a| {
        let in_array = (a.int(1) > 0).then(|| element(a.text(0), a.int(1) - 1)).flatten();
        Ok(as_json(in_array.or_else(|| member(a.text(0), &a.exact(1).to_string()))))
    }),
    total("->>", &[Json, Text], Text, |a| Ok(as_text(member(a.text(0), a.text(1))))),
    total("->>", &[Json, Int], Text, |a| Ok(as_text(element_or_scalar(a.text(0), a.int(1))))),
    total("#>", &[Json, Texts], Json, |a| Ok(as_json(follow(a.text(0), a.items(1))))),
    total("#>>", &[Json, Texts], Text, |a| Ok(as_text(follow(a.text(0), a.items(1))))),
    total("jsonb_extract_path, json_extract_path", &[Json, Text], Json, |a| {
        Ok(as_json(follow(a.text(0), &a.values[1..])))
    })
    .variadic(),
    total("jsonb_extract_path_text, json_extract_path_text", &[Json, Text], Text, |a| {
        Ok(as_text(follow(a.text(0), &a.values[1..])))
    })
    .variadic(),
    total("@>", &[Json, Json], Bool, |a| Ok(contains(a.text(0), a.text(1), true).into())),
    total("<@", &[Json, Json], Bool, |a| Ok(contains(a.text(1), a.text(0), true).into())),
    total("?, jsonb_exists", &[Json, Text], Bool, |a| Ok(keys(a.text(0)).contains(&a.text(1).into()).into())),
    total("?|", &[Json, Texts], Bool, |a| Ok(has_keys(a).any(|has| has).into())),
    total("?&", &[Json, Texts], Bool, |a| Ok(has_keys(a).all(|has| has).into())),
    total("jsonb_typeof, json_typeof", &[Json], Text, |a| Ok(kind(a.text(0)).into())),
    total("typeof", &[Json], Text, |a| {
        Ok(Value::from(match kind(a.text(0)) {
            "null" => "VARIANT",
            "boolean" => "BOOLEAN",
            "number" => "DECIMAL",
            "string" => "VARCHAR",
            "array" => "ARRAY",
            _ => "MAP",
        }))
    }),
    fallible("jsonb_array_length, json_array_length", &[Json], Int, |a| match Node::of(a.text(0)) {
        Node::Array(items) => Ok(items.len().into()),
        _ => Err(invalid(format!("a JSON {} has no length", kind(a.text(0))))),
    }),
    total("IS JSON", &[Text, Text], Bool, is_json),
    total("IS JSON", &[Json, Text], Bool, is_json),
    total("parse_json", &[Text], Json, |a| Ok(Value::parse(a.text(0), &VARIANT).ok().into())),
    total("feldera to_json", &[Json], Text, |a| Ok(json::compact(a.text(0)).into())),
    total("variantnull", &[], Json, |_| Ok(Value::Json("null".into()))),
    fallible("to_jsonb, to_json, row_to_json, array_to_json", &[Any], Json, |a| normalized(&printed(a, 0))),
    fallible("jsonb_build_array, json_build_array", &[Any], Json, |a| {
        let items = all_printed(a)?;
        built(Node::Array(items.iter().map(String::as_str).collect()))
    })
    .optional(1)
    .variadic()
    .sees_nulls(),
    fallible("jsonb_build_object, json_build_object", &[Any], Json, build_object)
        .optional(1)
        .variadic()
        .sees_nulls(),
    fallible("||", &[Json, Json], Json, concatenate),
    fallible("-", &[Json, Text], Json, |a| without_keys(a.text(0), &a.values[1..])),
    fallible("-", &[Json, Texts], Json, |a| without_keys(a.text(0), a.items(1))),
    fallible("-", &[Json, Int], Json, |a| match kind(a.text(0)) {
        "array" => edit(a.text(0), &[a.int(1).to_string().into()], None, false),
        other => Err(invalid(format!("a JSON {other} has no elements to delete"))),
    }),
    fallible("#-", &[Json, Texts], Json, |a| edit(a.text(0), a.items(1), None, false)),
    fallible("jsonb_set", &[Json, Texts, Json, Bool], Json, |a| {
        edit(a.text(0), a.items(1), Some(a.text(2)), !a.has(3) || a.is_true(3))
    })
    .optional(1),
    fallible("jsonb_strip_nulls, json_strip_nulls", &[Json], Json, |a| strip_nulls(a.text(0))),
    fallible("variant as", &[Json], Asked, |a| Ok(leniently(a.text(0), a.result))),
];

fn as_json(text: Option<&str>) -> Value<'_> {
    text.map_or(Value::Null, |text| Value::Json(text.into()))
}

fn as_text(text: Option<&str>) -> Value<'_> {
    match text {
        None | Some("null") => Value::Null,
        Some(text)
            if text.starts_with('"')
                && let Node::String(string) = Node::of(text) =>
        {
            string.into()
        }
        Some(text) => text.into(),
    }
}

fn kind(text: &str) -> &'static str {
    match text.as_bytes().first() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    }
}

fn is_scalar(text: &str) -> bool {
    !text.starts_with(['{', '['])
}

fn is_json(a: Arguments<'_>) -> Computed<'_> {
    let text = a.text(0).trim_ascii();
    let is_of_kind = ["value", if is_scalar(text) { "scalar" } else { kind(text) }].contains(&a.text(1));
    Ok((is_of_kind && Node::parse(text).is_some()).into())
}

fn member<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    let Node::Object(members) = Node::of(text) else { return None };
    members.into_iter().find(|(name, _)| name == key).map(|(_, value)| value)
}

/// Places count from 0, or from -1 at the end.
fn offset(place: i64, length: usize) -> Option<usize> {
    usize::try_from(if place < 0 { place + length as i64 } else { place })
        .ok()
        .filter(|offset| *offset < length)
}

fn element(text: &str, place: i64) -> Option<&str> {
    let Node::Array(items) = Node::of(text) else { return None };
    offset(place, items.len()).map(|offset| items[offset])
}

/// To PostgreSQL's arrows, a scalar is an array of itself.
fn element_or_scalar(text: &str, place: i64) -> Option<&str> {
    if is_scalar(text) { offset(place, 1).map(|_| text) } else { element(text, place) }
}

fn follow<'a>(text: &'a str, path: &[Value<'_>]) -> Option<&'a str> {
    path.iter().try_fold(text, |text, step| match kind(text) {
        _ if step.is_null() => None,
        "array" => element(text, step.text().parse().ok()?),
        _ => member(text, step.text()),
    })
}

/// At the top, an array also contains each of its scalars.
fn contains(whole: &str, part: &str, is_top: bool) -> bool {
    let is_among = |items: &[&str], part: &str| items.iter().any(|item| contains(item, part, false));
    match (Node::of(whole), Node::of(part)) {
        (Node::Object(members), Node::Object(wanted)) => wanted.iter().all(|(key, part)| {
            members.iter().any(|(name, value)| name == key && contains(value, part, false))
        }),
        (Node::Array(items), Node::Array(wanted)) => wanted.iter().all(|part| is_among(&items, part)),
        (Node::Array(items), _) => is_top && is_scalar(part) && is_among(&items, part),
        (Node::Number(_), Node::Number(_)) => json::canonical(whole) == json::canonical(part),
        _ => whole == part,
    }
}

/// An object's keys, an array's strings, or a string itself.
fn keys(text: &str) -> Vec<Cow<'_, str>> {
    match Node::of(text) {
        Node::Object(members) => members.into_iter().map(|(key, _)| key).collect(),
        Node::Array(items) => items.into_iter().filter(|item| is_scalar(item)).flat_map(keys).collect(),
        Node::String(key) => vec![key],
        _ => Vec::new(),
    }
}

fn has_keys(a: Arguments<'_>) -> impl Iterator<Item = bool> {
    let keys = keys(a.text(0));
    a.items(1).iter().filter(|key| !key.is_null()).map(move |key| keys.contains(&key.text().into()))
}

fn printed(a: Arguments<'_>, place: usize) -> String {
    let mut text = String::new();
    a.value(place).print_json(a.types[place], JsonStyle::Postgres, &mut text);
    text
}

fn all_printed(a: Arguments<'_>) -> Result<Vec<String>, Failure> {
    check_size(a.values.iter().map(Value::size).sum())?;
    Ok((0..a.values.len()).map(|place| printed(a, place)).collect())
}

fn normalized(text: &str) -> Computed<'static> {
    built(Node::of(text))
}

fn built(node: Node<'_>) -> Computed<'static> {
    let text = node.normalized().map_err(|_| invalid("the JSON would be too deep or too large"))?;
    Ok(Value::Json(text.into()))
}

fn build_object(a: Arguments<'_>) -> Computed<'_> {
    let places = || (0..a.values.len()).step_by(2);
    if a.values.len() % 2 == 1 || places().any(|place| !a.has(place) || a.types[place].is_nested()) {
        return Err(invalid(
            "an object is built of keys and values in turn, and a key is a scalar that is not NULL",
        ));
    }
    let texts = all_printed(a)?;
    built(Node::Object(
        places().map(|place| (a.value(place).printed(a.types[place]).into(), &*texts[place + 1])).collect(),
    ))
}

fn concatenate(a: Arguments<'_>) -> Computed<'_> {
    let items = |text| if let Node::Array(items) = Node::of(text) { items } else { vec![text] };
    built(match (Node::of(a.text(0)), Node::of(a.text(1))) {
        (Node::Object(left), Node::Object(right)) => Node::Object([left, right].concat()),
        _ => Node::Array([items(a.text(0)), items(a.text(1))].concat()),
    })
}

fn without_keys(text: &str, dropped: &[Value<'_>]) -> Computed<'static> {
    let stays = |key: &str| !dropped.contains(&key.into());
    built(match Node::of(text) {
        Node::Object(members) => Node::Object(members.into_iter().filter(|(key, _)| stays(key)).collect()),
        Node::Array(mut items) => {
            items.retain(|item| !matches!(Node::of(item), Node::String(key) if !stays(&key)));
            Node::Array(items)
        }
        _ => return Err(invalid("nothing can be deleted from a JSON scalar")),
    })
}

/// Sets what the path leads to, or deletes it if there is no `new` value. Only its last step is created.
fn edit(text: &str, path: &[Value<'_>], new: Option<&str>, creates: bool) -> Computed<'static> {
    if is_scalar(text) || path.iter().any(Value::is_null) {
        return Err(invalid("a path must lead into an object or array, and have no NULL"));
    }
    let Some((step, rest)) = path.split_first() else { return Ok(Value::Json(text.to_owned().into())) };
    let old = follow(text, &path[..1]);
    let inner = old
        .filter(|old| !is_scalar(old) && !rest.is_empty())
        .map(|old| edit(old, rest, new, creates))
        .transpose()?;
    let value = match (&inner, rest) {
        (Some(inner), _) => Some(inner.text()),
        (None, []) => new.filter(|_| creates || old.is_some()),
        (None, _) => old,
    };
    built(match Node::of(text) {
        Node::Object(mut members) => {
            members.retain(|(key, _)| key != step.text());
            members.extend(value.map(|value| (step.text().into(), value)));
            Node::Object(members)
        }
        Node::Array(mut items) => {
            let place: i64 = step
                .text()
                .parse()
                .map_err(|_| cast::failure(TextError::Malformed, step.text(), &DataType::Int32))?;
            let end = if place < 0 { 0 } else { items.len() };
            items.splice(offset(place, items.len()).map_or(end..end, |offset| offset..offset + 1), value);
            Node::Array(items)
        }
        scalar => scalar,
    })
}

fn strip_nulls(text: &str) -> Computed<'static> {
    let stripped =
        |texts: &mut dyn Iterator<Item = &str>| texts.map(strip_nulls).collect::<Result<Vec<_>, _>>();
    match Node::of(text) {
        Node::Array(items) => {
            built(Node::Array(stripped(&mut items.into_iter())?.iter().map(Value::text).collect()))
        }
        Node::Object(mut members) => {
            members.retain(|(_, value)| *value != "null");
            let values = stripped(&mut members.iter().map(|(_, value)| *value))?;
            built(Node::Object(
                members.into_iter().map(|(key, _)| key).zip(values.iter().map(Value::text)).collect(),
            ))
        }
        scalar => built(scalar),
    }
}

/// Feldera's cast from VARIANT: NULL for each part that is not of the kind that its type needs.
fn leniently<'a>(text: &'a str, to: &DataType) -> Value<'a> {
    let value = match (Node::of(text), to) {
        (_, &VARIANT) => Some(Value::Json(text.into())),
        (Node::Number(digits), _) if to.is_integer() || to.is_decimal() => {
            let kept = digits
                .find('.')
                .map_or(digits.len(), |point| digits.len().min(point + 1 + scale_of(to) as usize));
            Written::parse(&digits[..kept]).and_then(|written| written.fit(38, scale_of(to))).map(Value::from)
        }
        (Node::Number(_), _) if !to.is_floating() => None,
        (Node::Boolean(_), _) if *to != DataType::Boolean => None,
        (Node::String(_), _) if to.is_numeric() || to.is_nested() || *to == DataType::Boolean => None,
        (node, _) => Value::from_node(node, to, &mut |part, to| Ok(leniently(part, to))).ok(),
    };
    value
        .filter(|value| !matches!(value, Value::Exact(_)) || ColumnBuilder::new(to).push(value).is_ok())
        .into()
}
