//! The Arrow type that stands for each SQL type. Each has exactly one, so equal types are `==`.

use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use serde_json::json;

pub(crate) const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
pub(crate) const TIME: DataType = DataType::Time64(TimeUnit::Nanosecond);
pub(crate) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
pub const UUID: DataType = DataType::FixedSizeBinary(16);
/// JSON text, laid out as PostgreSQL prints a `jsonb`.
pub const VARIANT: DataType = DataType::LargeUtf8;

pub(crate) const MAX_TYPE_DEPTH: usize = 32;
const MAX_PARTS: usize = 10_000;

pub(crate) fn timestamptz() -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
}

pub(crate) fn array_of(element: DataType) -> DataType {
    DataType::new_list(element, true)
}

pub(crate) fn element_of(data_type: &DataType) -> Option<&DataType> {
    if let DataType::List(element) = data_type { Some(element.data_type()) } else { None }
}

/// A map's keys are distinct and in ascending order.
pub(crate) fn map_of(key: DataType, value: DataType) -> DataType {
    let entry = vec![Field::new("key", key, false), Field::new("value", value, true)];
    DataType::Map(Field::new_struct("entries", entry, false).into(), false)
}

pub(crate) fn row_of(fields: impl IntoIterator<Item = (String, DataType)>) -> DataType {
    DataType::Struct(fields.into_iter().map(|(name, data_type)| Field::new(name, data_type, true)).collect())
}

/// An array's element, a map's key and value, or a row's fields.
pub fn children_of(data_type: &DataType) -> Vec<&DataType> {
    match data_type {
        DataType::List(element) => vec![element.data_type()],
        DataType::Map(entry, _) => children_of(entry.data_type()),
        DataType::Struct(fields) => fields.iter().map(|field| field.data_type()).collect(),
        _ => Vec::new(),
    }
}

/// Types that name other types can double in size with each statement.
pub(crate) fn is_too_large(data_type: &DataType) -> bool {
    let (mut pending, mut parts) = (vec![(data_type, 0)], 0);
    while let Some((data_type, depth)) = pending.pop() {
        parts += 1;
        if depth > MAX_TYPE_DEPTH || parts > MAX_PARTS {
            return true;
        }
        pending.extend(children_of(data_type).into_iter().map(|child| (child, depth + 1)));
    }
    false
}

/// The type as SQL spells it.
pub fn type_name(data_type: &DataType) -> String {
    let name = match data_type {
        DataType::Null => "NULL",
        DataType::Boolean => "BOOLEAN",
        DataType::Int8 => "TINYINT",
        DataType::Int16 => "SMALLINT",
        DataType::Int32 => "INTEGER",
        DataType::Int64 => "BIGINT",
        DataType::UInt8 => "TINYINT UNSIGNED",
        DataType::UInt16 => "SMALLINT UNSIGNED",
        DataType::UInt32 => "INTEGER UNSIGNED",
        DataType::UInt64 => "BIGINT UNSIGNED",
        DataType::Float32 => "REAL",
        DataType::Float64 => "DOUBLE",
        DataType::Decimal128(precision, scale) => return format!("DECIMAL({precision}, {scale})"),
        DataType::Utf8 => "VARCHAR",
        DataType::Binary => "VARBINARY",
        DataType::Date32 => "DATE",
        DataType::Time64(_) => "TIME",
        DataType::Timestamp(_, None) => "TIMESTAMP",
        DataType::Timestamp(_, Some(_)) => "TIMESTAMP WITH TIME ZONE",
        DataType::Interval(_) => "INTERVAL",
        &UUID => "UUID",
        &VARIANT => "VARIANT",
        DataType::List(element) => return format!("{} ARRAY", type_name(element.data_type())),
        DataType::Map(..) => {
            let parts: Vec<String> = children_of(data_type).into_iter().map(type_name).collect();
            return format!("MAP<{}>", parts.join(", "));
        }
        DataType::Struct(fields) => {
            let field =
                |field: &Field| format!("{} {}", identifier(field.name()), type_name(field.data_type()));
            return format!("ROW({})", fields.iter().map(|f| field(f)).collect::<Vec<_>>().join(", "));
        }
        other => return other.to_string(),
    };
    name.to_owned()
}

fn is_plain(name: &str) -> bool {
    name.chars().all(|c| c.is_lowercase() || c.is_ascii_digit() || c == '_')
}

fn identifier(name: &str) -> String {
    if is_plain(name) { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

/// A column's `columntype` in Feldera's API.
pub fn column_type(data_type: &DataType, nullable: bool) -> serde_json::Value {
    let mut described = json!({"type": null, "nullable": nullable, "precision": null, "scale": null});
    described["type"] = match data_type {
        DataType::Decimal128(precision, scale) => {
            (described["precision"], described["scale"]) = (json!(precision), json!(scale));
            "DECIMAL".into()
        }
        DataType::List(element) => {
            described["component"] = column_type(element.data_type(), true);
            "ARRAY".into()
        }
        DataType::Map(..) => {
            let parts = children_of(data_type);
            (described["key"], described["value"]) =
                (column_type(parts[0], false), column_type(parts[1], true));
            "MAP".into()
        }
        DataType::Struct(fields) => {
            let field = |field: &Field| {
                json!({
                    "name": field.name(),
                    "case_sensitive": !is_plain(field.name()),
                    "columntype": column_type(field.data_type(), true),
                })
            };
            described["fields"] = fields.iter().map(|f| field(f)).collect();
            "STRUCT".into()
        }
        // Feldera's clients refuse a type that they do not know.
        DataType::Timestamp(..) => "TIMESTAMP".into(),
        DataType::Interval(_) => "INTERVAL_DAY_SECOND".into(),
        _ => match type_name(data_type).split_once(" UNSIGNED") {
            Some((signed, _)) => format!("U{signed}").into(),
            None => type_name(data_type).into(),
        },
    };
    described
}
