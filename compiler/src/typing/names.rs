//! The types that SQL's type names and literals stand for.

use arrow::compute::kernels::cast_utils::{
    IntervalParseConfig, IntervalUnit, parse_interval_month_day_nano_config,
};
use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use datafusion_sql::sqlparser::ast::{CharacterLength, DataType as Named, ExactNumberInfo, TimezoneInfo};
use tidemill_api::spec::Dialect;

use crate::fault::Fault;
use crate::scalar::Scalar;
use crate::value::decimal::{MAX_PRECISION, Written};
use crate::value::{TIME, TIMESTAMP};

/// PostgreSQL's bare NUMERIC has any scale. Ours has to have one.
const BARE_NUMERIC_SCALE: i8 = 10;

#[derive(Clone, Debug)]
pub(crate) struct SqlType {
    pub(crate) data_type: DataType,
    /// The `n` of VARCHAR(n), at which a cast cuts.
    pub(crate) length: Option<u64>,
    pub(crate) warning: Option<Fault>,
}

pub(crate) fn sql_type(named: &Named, dialect: Dialect) -> Result<SqlType, Fault> {
    let (mut length, mut warning) = (None, None);
    let data_type = match named {
        Named::Boolean | Named::Bool => DataType::Boolean,
        Named::TinyInt(_) => DataType::Int8,
        Named::SmallInt(_) | Named::Int2(_) => DataType::Int16,
        Named::Int(_) | Named::Integer(_) | Named::Int4(_) | Named::Signed | Named::SignedInteger => {
            DataType::Int32
        }
        Named::BigInt(_) | Named::Int8(_) | Named::Int64 => DataType::Int64,
        Named::Real | Named::Float4 | Named::Float32 => DataType::Float32,
        Named::Float(ExactNumberInfo::Precision(1..=24)) => DataType::Float32,
        Named::Float(_) | Named::Float8 | Named::Float64 | Named::DoublePrecision => DataType::Float64,
        Named::Double(ExactNumberInfo::None) => DataType::Float64,
        Named::Decimal(digits) | Named::Numeric(digits) | Named::Dec(digits) => match *digits {
            ExactNumberInfo::None if dialect == Dialect::Postgres => {
                let message =
                    format!("{named} keeps {BARE_NUMERIC_SCALE} digits after the point; write {named}(p, s)");
                warning = Some(Fault::warning(message));
                DataType::Decimal128(MAX_PRECISION, BARE_NUMERIC_SCALE)
            }
            ExactNumberInfo::None => DataType::Decimal128(MAX_PRECISION, 0),
            ExactNumberInfo::Precision(precision) => decimal(precision, 0)?,
            ExactNumberInfo::PrecisionAndScale(precision, scale) => decimal(precision, scale)?,
        },
        Named::Text | Named::String(None) => DataType::Utf8,
        Named::Varchar(limit) | Named::CharacterVarying(limit) | Named::CharVarying(limit) => {
            length = characters(*limit);
            DataType::Utf8
        }
        Named::Char(limit) | Named::Character(limit) => {
            length = characters(*limit).or(Some(1));
            DataType::Utf8
        }
        Named::Date => DataType::Date32,
        Named::Time(None | Some(6..), TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => TIME,
        Named::Timestamp(None | Some(6..), TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => TIMESTAMP,
        Named::Datetime(None) => TIMESTAMP,
        other => return Err(Fault::unsupported(format!("the type {other}"))),
    };
    Ok(SqlType { data_type, length, warning })
}

fn characters(limit: Option<CharacterLength>) -> Option<u64> {
    if let Some(CharacterLength::IntegerLength { length, .. }) = limit { Some(length) } else { None }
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

/// The narrowest of INTEGER, BIGINT and DECIMAL that holds it. An exponent makes it a DOUBLE in
/// Feldera, and here also where no DECIMAL could hold it.
pub(crate) fn number(text: &str, dialect: Dialect) -> Result<Scalar, Fault> {
    let text = text.trim().replace('_', "");
    if let Ok(integer) = text.parse::<i64>() {
        return Ok(i32::try_from(integer).map_or_else(|_| Scalar::literal(integer), Scalar::literal));
    }
    let written = Written::parse(&text).ok_or_else(|| Fault::invalid(format!("{text:?} is not a number")))?;
    let exact = i8::try_from(written.scale.max(0))
        .ok()
        .filter(|scale| *scale <= MAX_PRECISION as i8)
        .and_then(|scale| {
            let value = written.fit(MAX_PRECISION, scale)?;
            let digits = value.unsigned_abs().checked_ilog10().map_or(1, |log| log as u8 + 1);
            Some(Scalar::literal(ScalarValue::Decimal128(Some(value), digits.max(scale as u8), scale)))
        });
    let double = text.parse::<f64>().ok().filter(|value| value.is_finite()).map(Scalar::literal);
    let value = match (text.contains(['e', 'E']), dialect) {
        (false, _) => exact,
        (true, Dialect::Postgres) => exact.or(double),
        (true, Dialect::Feldera) => double,
    };
    value.ok_or_else(|| Fault::invalid(format!("the number {text} is out of range")))
}

/// Reads `1 day 2 hours`. A number without a unit counts seconds, as in PostgreSQL.
pub(crate) fn interval(text: &str) -> Result<Scalar, Fault> {
    parse_interval_month_day_nano_config(text, IntervalParseConfig::new(IntervalUnit::Second))
        .map(|interval| Scalar::literal(ScalarValue::IntervalMonthDayNano(Some(interval))))
        .map_err(|_| Fault::invalid(format!("{text:?} is not an interval such as '1 day 2 hours'")))
}
