//! The values of one column. A strategy picks an index, which stands for a listed value or a step
//! of a range.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Int64Type};
use rand::RngExt;
use rand_distr::{Distribution, Zipf};
use serde::Deserialize;
use serde_json::Value;
use tidemill_compiler::Column;
use tidemill_compiler::value::{ColumnBuilder, type_name};

use super::Random;
use super::words::{self, Words};
use crate::format::records::Cell;
use crate::settings::unknown;

const MILLIS_PER_DAY: i128 = 86_400_000;
/// The default range of dates and timestamps ends with the year 2099.
const DAYS_TO_2100: i128 = 47_482;
/// Random floats and decimals have this many digits after the point, if their type allows.
const FRACTION_DIGITS: u32 = 6;
const MAX_WORDS: i128 = 1000;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct FieldSettings {
    strategy: Option<String>,
    range: Option<(Value, Value)>,
    values: Option<Vec<Value>>,
    scale: Option<i64>,
    e: Option<f64>,
    null_percentage: Option<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct FieldRecipe {
    source: Source,
    null_share: f64,
}

#[derive(Clone, Debug)]
enum Source {
    Listed(Pick, Vec<Option<String>>),
    /// Counts in steps of ten to the power of `-digits`.
    Range {
        pick: Pick,
        start: i128,
        digits: u32,
        data_type: DataType,
    },
    Text(Words, std::ops::Range<usize>),
}

/// Gives indices below `count`.
#[derive(Clone, Debug)]
struct Pick {
    strategy: Strategy,
    count: i128,
}

#[derive(Clone, Debug)]
enum Strategy {
    Increment { stride: i128 },
    Uniform,
    Zipf(Zipf<f64>),
}

impl Pick {
    fn new(settings: &FieldSettings, count: i128, unit: i128) -> Result<Self, String> {
        if count <= 0 {
            return Err("range or values is empty".into());
        }
        let strategy = match settings.strategy.as_deref() {
            None | Some("increment") => {
                Strategy::Increment { stride: i128::from(settings.scale.unwrap_or(1)) * unit }
            }
            Some("uniform") => Strategy::Uniform,
            Some("zipf") => Strategy::Zipf(
                Zipf::new(count as f64, settings.e.unwrap_or(1.0)).map_err(|_| "e must not be negative")?,
            ),
            Some(other) => {
                return Err(unknown(
                    "strategy",
                    other,
                    ["increment", "uniform", "zipf"].into_iter().chain(words::names()),
                ));
            }
        };
        Ok(Self { strategy, count })
    }

    fn index(&self, row: u64, random: &mut Random) -> i128 {
        match &self.strategy {
            Strategy::Increment { stride } => i128::from(row).wrapping_mul(*stride).rem_euclid(self.count),
            Strategy::Uniform => random.random_range(0..self.count),
            Strategy::Zipf(zipf) => (zipf.sample(random) as i128 - 1).clamp(0, self.count - 1),
        }
    }
}

impl FieldRecipe {
    pub(super) fn new(settings: FieldSettings, column: &Column) -> Result<Self, String> {
        let (data_type, null_share) = (&column.data_type, settings.null_percentage.unwrap_or(0.0) / 100.0);
        if !(0.0..=1.0).contains(&null_share) || (null_share > 0.0 && !column.nullable) {
            return Err("null_percentage is from 0 to 100, and 0 for a column that is NOT NULL".into());
        }
        let source = match (&settings.values, settings.strategy.as_deref().and_then(words::named)) {
            (_, Some(_)) if *data_type != DataType::Utf8 => {
                return Err("this strategy makes text, and the column is not VARCHAR".into());
            }
            (_, Some(words)) => {
                let (low, high) = bounds(&settings, data_type, 0)?.unwrap_or((2, 8));
                if !(0 <= low && low < high && high <= MAX_WORDS) {
                    return Err(format!("the range of a text strategy lies within 0 to {MAX_WORDS}"));
                }
                Source::Text(words, low as usize..high as usize)
            }
            (Some(values), None) => {
                let texts: Vec<Option<String>> =
                    values.iter().map(|value| (!value.is_null()).then(|| text_of(value))).collect();
                if !column.nullable && texts.contains(&None) {
                    return Err("values has null, and the column is NOT NULL".into());
                }
                texts.iter().flatten().try_for_each(|text| parse(text, data_type).map(drop))?;
                Source::Listed(Pick::new(&settings, texts.len() as i128, 1)?, texts)
            }
            (None, None) => range(&settings, data_type)?,
        };
        Ok(Self { source, null_share })
    }

    pub(super) fn generate(&self, row: u64, random: &mut Random) -> Cell<'_> {
        if self.null_share > 0.0 && random.random_bool(self.null_share) {
            return Cell::Null;
        }
        match &self.source {
            Source::Text(words, count) => Cell::Text(words(count.clone(), random).into()),
            Source::Listed(pick, values) => values[pick.index(row, random) as usize]
                .as_deref()
                .map_or(Cell::Null, |text| Cell::Text(text.into())),
            Source::Range { pick, start, digits, data_type } => {
                step_value(start + pick.index(row, random), *digits, data_type)
            }
        }
    }
}

/// Dates count in days, and times and timestamps in milliseconds.
fn step_value(steps: i128, digits: u32, data_type: &DataType) -> Cell<'static> {
    match units_per_step(data_type) {
        Some(units) => Cell::Temporal(i64::try_from(steps).unwrap_or(i64::MAX).saturating_mul(units)),
        None if digits == 0 => Cell::Text(steps.to_string().into()),
        None => Cell::Text(format!("{steps}e-{digits}").into()),
    }
}

fn units_per_step(data_type: &DataType) -> Option<i64> {
    match data_type {
        DataType::Date32 => Some(1),
        DataType::Time64(_) => Some(1_000_000),
        DataType::Timestamp(..) => Some(1000),
        _ => None,
    }
}

fn range(settings: &FieldSettings, data_type: &DataType) -> Result<Source, String> {
    let (digits, default_end) = match *data_type {
        DataType::Boolean => (0, 2),
        DataType::Int8 | DataType::Int16 | DataType::Int32 => {
            (0, 1 << (8 * data_type.primitive_width().unwrap_or(1) - 1))
        }
        DataType::UInt8 | DataType::UInt16 | DataType::UInt32 => {
            (0, 1 << (8 * data_type.primitive_width().unwrap_or(1)))
        }
        DataType::Float32 | DataType::Float64 => (FRACTION_DIGITS, i32::MAX.into()),
        DataType::Decimal128(precision, scale) => (
            FRACTION_DIGITS.min(scale.unsigned_abs().into()),
            10i128.pow((precision - scale.unsigned_abs()).min(18).into()),
        ),
        DataType::Date32 => (0, DAYS_TO_2100),
        DataType::Time64(_) => (0, MILLIS_PER_DAY),
        DataType::Timestamp(..) => (0, DAYS_TO_2100 * MILLIS_PER_DAY),
        _ => (0, 1 << 63),
    };
    let unit = 10i128.pow(digits);
    let (start, end) = bounds(settings, data_type, digits)?.unwrap_or((0, default_end * unit));
    let pick = Pick::new(settings, end - start, unit)?;
    let fits = |steps| match step_value(steps, digits, data_type) {
        Cell::Text(text) => parse(&text, data_type).is_ok(),
        Cell::Temporal(units) => ColumnBuilder::new(data_type).push_temporal(units).is_ok(),
        _ => false,
    };
    match (fits(start) && fits(end - 1), type_name(data_type)) {
        (true, _) => Ok(Source::Range { pick, start, digits, data_type: data_type.clone() }),
        (false, name) if settings.range.is_some() => Err(format!("range goes past the values of {name}")),
        (false, name) => Err(format!("a column of type {name} needs a list of values")),
    }
}

fn bounds(
    settings: &FieldSettings,
    data_type: &DataType,
    digits: u32,
) -> Result<Option<(i128, i128)>, String> {
    let bound = |value: &Value| match value {
        Value::String(text) if let Some(per_step) = units_per_step(data_type) => {
            let units = arrow::compute::cast(&parse(text, data_type)?, &DataType::Int64)
                .map_err(|error| error.to_string())?;
            Ok(i128::from(units.as_primitive::<Int64Type>().value(0) / per_step))
        }
        _ => {
            let scaled = parse(&text_of(value), &DataType::Decimal128(30, digits as i8))?;
            Ok::<_, String>(scaled.as_primitive::<arrow::datatypes::Decimal128Type>().value(0))
        }
    };
    settings.range.as_ref().map(|(start, end)| Ok((bound(start)?, bound(end)?))).transpose()
}

fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn parse(text: &str, data_type: &DataType) -> Result<arrow::array::ArrayRef, String> {
    let mut builder = ColumnBuilder::new(data_type);
    builder.push_text(text).map_err(|error| error.describe(text, data_type))?;
    Ok(builder.finish())
}
