//! What DataFusion's planner is told of our relations and operations.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, Schema};
use datafusion_common::config::ConfigOptions;
use datafusion_common::{Result, TableReference, internal_err, plan_datafusion_err};
use datafusion_expr::function::AccumulatorArgs;
use datafusion_expr::logical_plan::builder::LogicalTableSource;
use datafusion_expr::planner::ContextProvider;
use datafusion_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ColumnarValue, HigherOrderUDF, ScalarFunctionArgs,
    ScalarUDF, ScalarUDFImpl, Signature, TableSource, TypeSignature, Volatility, WindowUDF,
};
use tidemill_api::Position;

use super::Catalog;
use crate::typing::Operation;

/// An operation, dressed as a function of any arguments. Its type is left open until `lower`.
///
/// Markers are equal when their operations are, wherever they stand. That is how the `a / b` of a
/// select list finds the `a / b` of its GROUP BY.
#[derive(Clone, Debug)]
pub(crate) struct Marker {
    pub(crate) operation: Operation,
    pub(crate) position: Position,
    name: String,
}

impl Marker {
    pub(super) fn new(operation: Operation, position: Position) -> Self {
        let name = match &operation {
            Operation::Function(name) | Operation::Aggregate(name) => name.clone(),
            Operation::Literal(value) => value.to_string(),
            other => format!("{other:?}"),
        };
        Self { operation, position, name }
    }

    pub(crate) fn of_scalar(function: &ScalarUDF) -> Option<&Self> {
        (function.inner().as_ref() as &dyn std::any::Any).downcast_ref()
    }

    pub(crate) fn of_aggregate(function: &AggregateUDF) -> Option<&Self> {
        (function.inner().as_ref() as &dyn std::any::Any).downcast_ref()
    }
}

impl PartialEq for Marker {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Marker {}

impl Hash for Marker {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

static ANY_ARGUMENTS: LazyLock<Signature> = LazyLock::new(|| {
    Signature::one_of(vec![TypeSignature::VariadicAny, TypeSignature::Nullary], Volatility::Immutable)
});

impl ScalarUDFImpl for Marker {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &ANY_ARGUMENTS
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Null)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("a marker is lowered, not run")
    }
}

impl AggregateUDFImpl for Marker {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &ANY_ARGUMENTS
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Null)
    }

    fn accumulator(&self, _: AccumulatorArgs<'_>) -> Result<Box<dyn Accumulator>> {
        internal_err!("a marker is lowered, not run")
    }
}

/// In a prepared query, a function's name is its marker's place in `markers`.
pub(super) struct Provider<'a> {
    catalog: Catalog<'a>,
    markers: &'a [Marker],
    options: ConfigOptions,
}

impl<'a> Provider<'a> {
    pub(super) fn new(catalog: Catalog<'a>, markers: &'a [Marker]) -> Self {
        Self { catalog, markers, options: ConfigOptions::default() }
    }

    fn marker(&self, name: &str, aggregate: bool) -> Option<Marker> {
        let marker = self.markers.get(name.parse::<usize>().ok()?)?;
        (matches!(marker.operation, Operation::Aggregate(_)) == aggregate).then(|| marker.clone())
    }
}

impl ContextProvider for Provider<'_> {
    fn get_table_source(&self, name: TableReference) -> Result<Arc<dyn TableSource>> {
        let relation = self.catalog.relations.iter().find(|relation| relation.name == name.table());
        let columns =
            &relation.ok_or_else(|| plan_datafusion_err!("relation {name} does not exist"))?.columns;
        let fields: Vec<Field> =
            columns.iter().map(|column| Field::new(&column.name, DataType::Null, true)).collect();
        Ok(Arc::new(LogicalTableSource::new(Arc::new(Schema::new(fields)))))
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.marker(name, false).map(|marker| Arc::new(marker.into()))
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        self.marker(name, true).map(|marker| Arc::new(marker.into()))
    }

    fn options(&self) -> &ConfigOptions {
        &self.options
    }

    fn get_higher_order_meta(&self, _: &str) -> Option<Arc<HigherOrderUDF>> {
        None
    }

    fn get_window_meta(&self, _: &str) -> Option<Arc<WindowUDF>> {
        None
    }

    fn get_variable_type(&self, _: &[String]) -> Option<DataType> {
        None
    }

    fn udf_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn udaf_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn udwf_names(&self) -> Vec<String> {
        Vec::new()
    }
}
