//! The types that SQL's type names stand for.

use std::collections::HashMap;

use arrow::datatypes::DataType;
use sqlparser::ast::{
    ArrayElemTypeDef, BinaryLength, CharacterLength, DataType as Named, ExactNumberInfo, ObjectName,
    StructField, TimezoneInfo,
};
use tidemill_api::spec::Dialect;

use crate::fault::Fault;
use crate::syntax::Name;
use crate::value::calendar::Unit;
use crate::value::decimal::MAX_PRECISION;
use crate::value::{
    INTERVAL, MAX_TYPE_DEPTH, TIME, TIMESTAMP, UUID, VARIANT, array_of, is_too_large, map_of, row_of,
    timestamptz,
};

/// PostgreSQL's bare NUMERIC has any scale. Ours has to have one.
const BARE_NUMERIC_SCALE: i8 = 10;
const MAX_PADDING: u64 = 1 << 16;

#[derive(Clone, Debug)]
pub(crate) struct SqlType {
    pub(crate) data_type: DataType,
    pub(super) limit: Limit,
    pub(crate) warning: Option<Fault>,
}

/// What a cast does to a value beyond giving it the type.
#[derive(Clone, Debug, Default)]
pub(super) enum Limit {
    #[default]
    None,
    /// The `n` of VARCHAR(n) or VARBINARY(n).
    AtMost(u64),
    /// The `n` of CHAR(n) or BINARY(n).
    Exactly(u64),
    /// The digits after the seconds of TIMESTAMP(p).
    Fraction(u64),
    /// The fields of INTERVAL DAY TO HOUR.
    Fields(Unit, Unit),
    /// The name VARIANT, to which a text is cast as a string. JSON and JSONB read it.
    Verbatim,
    /// The types of an array's elements or of a row's fields.
    Children(Vec<SqlType>),
}

impl From<DataType> for SqlType {
    fn from(data_type: DataType) -> Self {
        Self { data_type, limit: Limit::None, warning: None }
    }
}

impl SqlType {
    pub(crate) fn record(fields: Vec<(String, Self)>) -> Self {
        let data_type = row_of(fields.iter().map(|(name, field)| (name.clone(), field.data_type.clone())));
        Self::containing(data_type, fields.into_iter().map(|(_, field)| field).collect())
    }

    pub(super) fn has_limits(&self) -> bool {
        match &self.limit {
            Limit::None => self.data_type == VARIANT,
            Limit::Children(children) => children.iter().any(Self::has_limits),
            _ => true,
        }
    }

    fn containing(data_type: DataType, children: Vec<Self>) -> Self {
        let warning = children.iter().find_map(|child| child.warning.clone());
        Self { data_type, limit: Limit::Children(children), warning }
    }

    fn limited(data_type: DataType, limit: Option<Limit>) -> Self {
        Self { data_type, limit: limit.unwrap_or_default(), warning: None }
    }
}

/// The types that a program has made with CREATE TYPE.
#[derive(Clone, Debug, Default)]
pub(crate) struct UserTypes(HashMap<String, SqlType>);

impl UserTypes {
    pub(crate) fn define(&mut self, name: &str, ty: SqlType) {
        self.0.insert(name.to_owned(), SqlType { warning: None, ..ty });
    }

    pub(crate) fn get(&self, name: &str) -> Option<&SqlType> {
        self.0.get(name)
    }
}

pub(crate) fn sql_type_in(named: &Named, dialect: Dialect, types: &UserTypes) -> Result<SqlType, Fault> {
    resolve_at(named, dialect, types, 0)
}

fn resolve_at(named: &Named, dialect: Dialect, types: &UserTypes, depth: usize) -> Result<SqlType, Fault> {
    use ArrayElemTypeDef::{AngleBracket, Parenthesis, Qualified, SquareBracket};
    let resolve = |named: &Named| resolve_at(named, dialect, types, depth + 1);
    let resolved = match named {
        _ if depth > MAX_TYPE_DEPTH => return Err(too_large()),
        Named::Array(AngleBracket(of) | Parenthesis(of) | Qualified(of, _) | SquareBracket(of, _)) => {
            let element = resolve(of)?;
            SqlType::containing(array_of(element.data_type.clone()), vec![element])
        }
        Named::Map(key, value, _) => {
            let (key, value) = (resolve(key)?, resolve(value)?);
            SqlType {
                warning: key.warning.or(value.warning),
                ..map_of(key.data_type, value.data_type).into()
            }
        }
        Named::Struct(fields, _) if !fields.is_empty() => record(fields, resolve)?,
        Named::Custom(name, modifiers) => custom(name, modifiers, dialect, types)?,
        // sqlparser takes many words for types that other systems have.
        _ => match types.get(&named.to_string().to_lowercase()) {
            Some(own) => own.clone(),
            None => built_in(named, dialect)?,
        },
    };
    check_size(&resolved.data_type).map(|()| resolved)
}

pub(super) fn check_size(data_type: &DataType) -> Result<(), Fault> {
    if is_too_large(data_type) { Err(too_large()) } else { Ok(()) }
}

fn too_large() -> Fault {
    Fault::invalid(format!("a type may nest {MAX_TYPE_DEPTH} deep and have 10,000 parts"))
}

fn record(
    fields: &[StructField],
    resolve: impl Fn(&Named) -> Result<SqlType, Fault>,
) -> Result<SqlType, Fault> {
    let mut resolved: Vec<(String, SqlType)> = Vec::new();
    for field in fields {
        let name =
            field.field_name.as_ref().ok_or_else(|| Fault::invalid("a field of a ROW needs a name"))?;
        let name = Name::from(name).text;
        if resolved.iter().any(|(other, _)| *other == name) {
            return Err(Fault::invalid(format!("the field \"{name}\" is declared twice")));
        }
        resolved.push((name, resolve(&field.field_type)?));
    }
    Ok(SqlType::record(resolved))
}

/// A name that sqlparser does not know.
fn custom(
    name: &ObjectName,
    modifiers: &[String],
    dialect: Dialect,
    types: &UserTypes,
) -> Result<SqlType, Fault> {
    let name =
        name.0.last().and_then(|part| part.as_ident()).map(|name| Name::from(name).text).unwrap_or_default();
    let numbers: Result<Vec<u64>, _> = modifiers.iter().map(|modifier| modifier.parse()).collect();
    let serial = |data_type: DataType| {
        let message = format!("{} numbers no rows here: each row must bring its value", name.to_uppercase());
        Ok(SqlType { warning: Some(Fault::warning(message)), ..data_type.into() })
    };
    let number = |digits| built_in(&Named::Decimal(digits), dialect);
    match (name.as_str(), numbers.as_deref()) {
        (_, Ok([])) if let Some(own) = types.get(&name) => Ok(own.clone()),
        ("variant", Ok([])) => Ok(SqlType::limited(VARIANT, Some(Limit::Verbatim))),
        ("name" | "bpchar", Ok([])) => Ok(DataType::Utf8.into()),
        ("smallserial" | "serial2", Ok([])) => serial(DataType::Int16),
        ("serial" | "serial4", Ok([])) => serial(DataType::Int32),
        ("bigserial" | "serial8", Ok([])) => serial(DataType::Int64),
        ("number", Ok([])) => number(ExactNumberInfo::None),
        ("number", Ok(&[precision])) => number(ExactNumberInfo::Precision(precision)),
        ("number", Ok(&[precision, scale])) => {
            number(ExactNumberInfo::PrecisionAndScale(precision, scale as i64))
        }
        ("geometry" | "money" | "inet" | "cidr" | "macaddr" | "xml" | "citext" | "hstore" | "oid", _) => {
            Err(Fault::unsupported(format!("the type {}", name.to_uppercase())))
        }
        _ => Err(Fault::unknown(
            "type",
            &name,
            types.0.keys().map(String::as_str).chain(COMMON.iter().copied()),
        )),
    }
}

const COMMON: &[&str] =
    &["bigint", "boolean", "decimal", "double", "integer", "interval", "numeric", "timestamp", "varchar"];

fn built_in(named: &Named, dialect: Dialect) -> Result<SqlType, Fault> {
    use TimezoneInfo::{Tz, WithTimeZone, WithoutTimeZone};
    let characters = |limit: &Option<CharacterLength>| match limit {
        Some(CharacterLength::IntegerLength { length, .. }) => Some(*length),
        _ => None,
    };
    let padded = |data_type, length: Option<u64>| match length.unwrap_or(1) {
        length @ 1..=MAX_PADDING => Ok(SqlType::limited(data_type, Some(Limit::Exactly(length)))),
        _ => Err(Fault::invalid(format!("the length of {named} must be from 1 to {MAX_PADDING}"))),
    };
    let clock =
        |data_type, digits: &Option<u64>| Ok(SqlType::limited(data_type, digits.map(Limit::Fraction)));
    match named {
        Named::Decimal(digits) | Named::Numeric(digits) | Named::Dec(digits) => match *digits {
            ExactNumberInfo::None if dialect == Dialect::Postgres => {
                let message =
                    format!("{named} keeps {BARE_NUMERIC_SCALE} digits after the point; write {named}(p, s)");
                let data_type = DataType::Decimal128(MAX_PRECISION, BARE_NUMERIC_SCALE);
                Ok(SqlType { warning: Some(Fault::warning(message)), ..data_type.into() })
            }
            ExactNumberInfo::None => Ok(DataType::Decimal128(MAX_PRECISION, 0).into()),
            ExactNumberInfo::Precision(precision) => decimal(precision, 0).map(SqlType::from),
            ExactNumberInfo::PrecisionAndScale(precision, scale) => {
                decimal(precision, scale).map(SqlType::from)
            }
        },
        Named::String(length) => Ok(SqlType::limited(DataType::Utf8, length.map(Limit::AtMost))),
        Named::Varchar(limit) | Named::CharacterVarying(limit) | Named::CharVarying(limit) => {
            Ok(SqlType::limited(DataType::Utf8, characters(limit).map(Limit::AtMost)))
        }
        Named::Char(limit) | Named::Character(limit) => padded(DataType::Utf8, characters(limit)),
        Named::Binary(length) => padded(DataType::Binary, *length),
        Named::Varbinary(Some(BinaryLength::IntegerLength { length })) => {
            Ok(SqlType::limited(DataType::Binary, Some(Limit::AtMost(*length))))
        }
        Named::Time(digits, TimezoneInfo::None | WithoutTimeZone) => clock(TIME, digits),
        Named::Timestamp(digits, WithTimeZone | Tz) => clock(timestamptz(), digits),
        Named::Timestamp(digits, _) | Named::Datetime(digits) => clock(TIMESTAMP, digits),
        Named::Interval { fields: Some(fields), precision: None } => {
            let fields = fields.to_string();
            let (first, last) = fields.split_once(" TO ").unwrap_or((&fields, &fields));
            let limit =
                Unit::parse(first).zip(Unit::parse(last)).map(|(first, last)| Limit::Fields(first, last));
            Ok(SqlType::limited(INTERVAL, limit))
        }
        Named::Interval { precision, .. } => clock(INTERVAL, precision),
        _ => plain(named).map(SqlType::from).ok_or_else(|| Fault::unsupported(format!("the type {named}"))),
    }
}

fn plain(named: &Named) -> Option<DataType> {
    Some(match named {
        Named::Boolean | Named::Bool => DataType::Boolean,
        Named::TinyInt(_) => DataType::Int8,
        Named::SmallInt(_) | Named::Int2(_) => DataType::Int16,
        Named::Int(_) | Named::Integer(_) | Named::Int4(_) | Named::Signed | Named::SignedInteger => {
            DataType::Int32
        }
        Named::BigInt(_) | Named::Int8(_) | Named::Int64 => DataType::Int64,
        Named::TinyIntUnsigned(_) => DataType::UInt8,
        Named::SmallIntUnsigned(_) | Named::Int2Unsigned(_) => DataType::UInt16,
        Named::IntUnsigned(_) | Named::IntegerUnsigned(_) | Named::Int4Unsigned(_) => DataType::UInt32,
        Named::Unsigned | Named::UnsignedInteger => DataType::UInt32,
        Named::BigIntUnsigned(_) | Named::Int8Unsigned(_) => DataType::UInt64,
        Named::Real | Named::Float4 | Named::Float32 => DataType::Float32,
        Named::Float(ExactNumberInfo::Precision(1..=24)) => DataType::Float32,
        Named::Float(_) | Named::Float8 | Named::Float64 | Named::DoublePrecision => DataType::Float64,
        Named::Double(ExactNumberInfo::None) => DataType::Float64,
        Named::Text => DataType::Utf8,
        Named::Bytea | Named::Varbinary(_) => DataType::Binary,
        Named::Date => DataType::Date32,
        Named::Uuid => UUID,
        Named::JSON | Named::JSONB => VARIANT,
        _ => return None,
    })
}

fn decimal(precision: u64, scale: i64) -> Result<DataType, Fault> {
    if !(1..=MAX_PRECISION.into()).contains(&precision) || !(0..=precision as i64).contains(&scale) {
        let message = format!(
            "a DECIMAL has a precision from 1 to {MAX_PRECISION}, and a scale from 0 to the precision"
        );
        return Err(Fault::invalid(message));
    }
    Ok(DataType::Decimal128(precision as u8, scale as i8))
}
