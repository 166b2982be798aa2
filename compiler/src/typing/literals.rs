//! The values that SQL's literals stand for.

use datafusion_common::ScalarValue;
use tidemill_api::spec::Dialect;

use crate::fault::Fault;
use crate::scalar::Scalar;
use crate::value::calendar::Unit;
use crate::value::decimal::{MAX_PRECISION, Written};
use crate::value::{INTERVAL, interval as intervals};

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

/// The units are those after the text, as in `'1 02' DAY TO HOUR`. What is finer than the last is cut.
pub(crate) fn interval(text: &str, first: Option<Unit>, last: Option<Unit>) -> Result<Scalar, Fault> {
    let read = intervals::parse(text, first, last)
        .map_err(|error| Fault::invalid(error.describe(text, &INTERVAL)))?;
    let finest = last
        .or(first)
        .filter(|unit| matches!(unit, Unit::Minute | Unit::Hour | Unit::Day | Unit::Month | Unit::Year));
    let cut = finest.map_or(Some(read), |unit| intervals::truncate(read, unit));
    Ok(Scalar::literal(ScalarValue::IntervalMonthDayNano(cut)))
}
