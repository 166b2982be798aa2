//! Calls DataFusion's scalar functions.

use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use arrow::error::ArrowError;
use datafusion_common::config::ConfigOptions;
use datafusion_common::{DataFusionError, ScalarValue};
use datafusion_expr::{ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF};

use super::kernel::{Cause, Failure, Operand, Outcome, bisect};

static OPTIONS: LazyLock<Arc<ConfigOptions>> = LazyLock::new(Arc::default);

pub(super) fn call(
    function: &ScalarUDF,
    finite: bool,
    operands: &[Operand],
    rows: usize,
    data_type: &DataType,
) -> Result<Outcome, ArrowError> {
    bisect(operands, rows, data_type, |operands, rows| {
        let result = invoke(function, operands, rows).map_err(failure)?;
        let result =
            cast_with_options(&result, data_type, &CastOptions { safe: false, ..CastOptions::default() })?;
        if finite && leaves_the_reals(operands, &result) {
            return Err(Failure::new(
                Cause::InvalidArgument,
                format!("{} has no finite result", function.name()),
            ));
        }
        Ok(result)
    })
}

fn invoke(function: &ScalarUDF, operands: &[Operand], rows: usize) -> Result<ArrayRef, DataFusionError> {
    let value_of = |operand: &Operand| match operand.is_constant {
        true => ScalarValue::try_from_array(&operand.array, 0).map(ColumnarValue::Scalar),
        false => Ok(ColumnarValue::Array(Arc::clone(&operand.array))),
    };
    let args: Vec<ColumnarValue> = operands.iter().map(value_of).collect::<Result<_, _>>()?;
    let arg_fields: Vec<FieldRef> =
        args.iter().map(|arg| Field::new("", arg.data_type(), true).into()).collect();
    let constants: Vec<Option<&ScalarValue>> = args
        .iter()
        .map(|arg| if let ColumnarValue::Scalar(value) = arg { Some(value) } else { None })
        .collect();
    let return_field = function
        .return_field_from_args(ReturnFieldArgs { arg_fields: &arg_fields, scalar_arguments: &constants })?;
    let config_options = Arc::clone(&OPTIONS);
    let call = ScalarFunctionArgs { args, arg_fields, number_rows: rows, return_field, config_options };
    function.invoke_with_args(call)?.into_array(rows)
}

fn failure(error: DataFusionError) -> Failure {
    match error {
        DataFusionError::ArrowError(error, _) => (*error).into(),
        other => Failure::new(Cause::InvalidArgument, other.message()),
    }
}

fn leaves_the_reals(operands: &[Operand], result: &ArrayRef) -> bool {
    let is_finite = |array: &ArrayRef, row: usize| {
        array
            .as_primitive_opt::<Float64Type>()
            .is_none_or(|floats| floats.is_null(row) || floats.value(row).is_finite())
    };
    (0..result.len()).any(|row| {
        !is_finite(result, row)
            && operands
                .iter()
                .all(|operand| is_finite(&operand.array, if operand.is_constant { 0 } else { row }))
    })
}
