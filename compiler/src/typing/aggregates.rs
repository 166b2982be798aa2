//! Builds SQL's aggregates from the four that the dataflow maintains.

use arrow::datatypes::DataType;

use super::{Typed, Typer, exactly};
use crate::fault::Fault;
use crate::plan::AggregateFunction;
use crate::scalar::{Arithmetic, Scalar};
use crate::tree::AggregateCall;
use crate::value::decimal::MAX_PRECISION;
use crate::value::type_name;

pub(crate) const AGGREGATES: &[&str] = &["avg", "count", "max", "min", "sum"];

impl Typer {
    /// The aggregate's value, from the columns that `maintain` returns for the calls it needs.
    pub(crate) fn aggregate(
        self,
        name: &str,
        arguments: Vec<Scalar>,
        distinct: bool,
        filter: Option<Scalar>,
        maintain: &mut dyn FnMut(AggregateCall) -> Scalar,
    ) -> Typed {
        let [mut argument] = exactly(arguments)?;
        if let Some(filter) = filter {
            argument = self.case(vec![filter, argument, Scalar::null(&DataType::Null)], false)?;
        }
        let input = argument.data_type.clone();
        let mut call = |function, argument: Scalar, data_type| {
            let compares = distinct || matches!(function, AggregateFunction::Min | AggregateFunction::Max);
            let argument = if compares { argument.canonical() } else { argument };
            let counts_rows = !distinct
                && function == AggregateFunction::Count
                && argument.as_literal().is_some_and(|value| !value.is_null());
            let argument = (!counts_rows).then_some(argument);
            maintain(AggregateCall { function, argument, distinct, data_type, site: self.site })
        };
        let (summand, total) = match (name, &input) {
            ("count", _) => return Ok(call(AggregateFunction::Count, argument, DataType::Int64)),
            (_, DataType::Interval(_)) => return Err(Fault::unsupported(format!("{name} of intervals"))),
            ("min", _) => return Ok(call(AggregateFunction::Min, argument, input)),
            ("max", _) => return Ok(call(AggregateFunction::Max, argument, input)),
            (_, DataType::Int8 | DataType::Int16 | DataType::Int32 | DataType::Null) => {
                (DataType::Int64, DataType::Int64)
            }
            (_, DataType::Int64) => (DataType::Int64, DataType::Decimal128(MAX_PRECISION, 0)),
            (_, DataType::Decimal128(_, scale)) => {
                (input.clone(), DataType::Decimal128(MAX_PRECISION, *scale))
            }
            (_, DataType::Float32 | DataType::Float64) => (DataType::Float64, DataType::Float64),
            _ => return Err(Fault::invalid(format!("there is no aggregate {name}({})", type_name(&input)))),
        };
        let summand = self.convert(argument, &summand)?;
        let sum = call(AggregateFunction::Sum, summand.clone(), total);
        let keeps_type = !self.is_postgres() && !input.is_null();
        if name == "sum" {
            let narrows = input == DataType::Float32 || (keeps_type && !input.is_decimal());
            return if narrows { self.convert(sum, &input) } else { Ok(sum) };
        }
        // With no values the sum is NULL, so this never divides by zero.
        let count = call(AggregateFunction::Count, summand, DataType::Int64);
        let mean = self.arithmetic(Arithmetic::Divide, self.to_decimal(sum)?, count)?;
        if keeps_type { self.convert(self.truncate_for(mean, &input), &input) } else { Ok(mean) }
    }
}
