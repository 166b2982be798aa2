//! Builds SQL's aggregates from the few that the dataflow maintains.

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;

use super::{Typed, Typer, exactly};
use crate::fault::Fault;
use crate::plan::{Aggregate, AggregateFunction, Bitwise, Pick, SortOrder};
use crate::scalar::{Arithmetic, Comparison, Function, Scalar};
use crate::tree::{has_unlike_equals, normal_form, same};
use crate::value::decimal::MAX_PRECISION;
use crate::value::{array_of, type_name};

#[rustfmt::skip]
pub(crate) const AGGREGATES: &[&str] = &[
    "any_value", "arg_max", "arg_min", "array_agg", "avg", "bit_and", "bit_or", "bit_xor", "bool_and", "bool_or",
    "corr", "count", "count_if", "countif", "covar_pop", "covar_samp", "every", "json_agg", "jsonb_agg", "listagg",
    "logical_and", "logical_or", "max", "max_by", "median", "min", "min_by", "mode", "percentile_cont",
    "percentile_disc", "regr_avgx", "regr_avgy", "regr_count", "regr_intercept", "regr_r2", "regr_slope", "regr_sxx",
    "regr_sxy", "regr_syy", "some", "stddev", "stddev_pop", "stddev_samp", "string_agg", "sum", "var_pop",
    "var_samp", "variance",
];

type Order = Vec<(Scalar, SortOrder)>;

pub(crate) struct AggregateCall<'a> {
    pub(crate) name: &'a str,
    pub(crate) arguments: Vec<Scalar>,
    pub(crate) distinct: bool,
    pub(crate) filter: Option<Scalar>,
    /// From ORDER BY or WITHIN GROUP.
    pub(crate) order: Order,
    pub(crate) ignores_nulls: bool,
}

impl<'a> AggregateCall<'a> {
    pub(crate) fn new(name: &'a str, arguments: Vec<Scalar>) -> Self {
        Self { name, arguments, distinct: false, filter: None, order: Vec::new(), ignores_nulls: false }
    }

    /// Whether its result lists the rows.
    pub(crate) fn follows_input_order(&self) -> bool {
        matches!(self.name, "array_agg" | "string_agg" | "listagg" | "json_agg" | "jsonb_agg")
    }
}

/// The parts of one call.
pub(super) struct Parts<'a> {
    pub(super) typer: Typer,
    pub(super) distinct: bool,
    filter: Option<Scalar>,
    maintain: &'a mut dyn FnMut(Aggregate<Scalar>) -> Scalar,
}

impl Typer {
    /// The aggregate's value, from the columns that `maintain` returns for the parts it needs.
    pub(crate) fn aggregate(
        self,
        call: AggregateCall<'_>,
        maintain: &mut dyn FnMut(Aggregate<Scalar>) -> Scalar,
    ) -> Typed {
        let is_list = call.follows_input_order();
        let AggregateCall { name, arguments, distinct, filter, order, ignores_nulls } = call;
        let distinct = distinct && !matches!(name, "min" | "max" | "any_value");
        if distinct && name != "count" && arguments.iter().any(|value| has_unlike_equals(&value.data_type)) {
            return Err(Fault::unsupported(format!("{name} of DISTINCT intervals")));
        }
        let mut parts = Parts { typer: self, distinct, filter, maintain };
        match name {
            _ if is_list => parts.list(name, arguments, order, ignores_nulls),
            "count" => parts.count_all(arguments),
            "arg_max" | "max_by" | "arg_min" | "min_by" => {
                parts.at_extreme(name.contains("max"), exactly(arguments)?)
            }
            "mode" | "percentile_cont" | "percentile_disc" => parts.ranked(name, arguments, order),
            "median" => {
                let [value] = exactly(arguments)?;
                parts.ranked(
                    "percentile_cont",
                    vec![Scalar::literal(0.5)],
                    vec![(value, SortOrder::ASCENDING)],
                )
            }
            _ if name.starts_with("regr_") || name.starts_with("covar_") || name == "corr" => {
                parts.of_pairs(name, exactly(arguments)?)
            }
            _ => exactly(arguments).and_then(|[value]| parts.of_values(name, value)),
        }
    }

    /// `value` where `condition` is true, and NULL elsewhere.
    pub(super) fn only_if(self, condition: Scalar, value: Scalar) -> Typed {
        self.case(vec![condition, value, Scalar::null(&DataType::Null)], false)
    }
}

pub(super) fn no_aggregate(name: &str, value: &Scalar) -> Fault {
    Fault::invalid(format!("there is no aggregate {name}({})", type_name(&value.data_type)))
}

impl Parts<'_> {
    pub(super) fn part(
        &mut self,
        function: AggregateFunction,
        arguments: Vec<Scalar>,
        data_type: DataType,
    ) -> Typed {
        let prepare = |argument: Scalar| {
            let argument = if self.distinct { argument.canonical() } else { argument };
            self.filter
                .clone()
                .into_iter()
                .try_fold(argument, |argument, filter| self.typer.only_if(filter, argument))
        };
        let mut arguments: Vec<Scalar> = arguments.into_iter().map(prepare).collect::<Result<_, _>>()?;
        if function == AggregateFunction::Count && !self.distinct {
            arguments.retain(|argument| argument.as_literal().is_none_or(ScalarValue::is_null));
        }
        Ok((self.maintain)(Aggregate {
            function,
            arguments,
            distinct: self.distinct,
            data_type,
            site: self.typer.site,
        }))
    }

    pub(super) fn count(&mut self, value: Scalar) -> Typed {
        self.part(AggregateFunction::Count, vec![value], DataType::Int64)
    }

    /// Counts the rows in which no argument is NULL.
    fn count_all(&mut self, arguments: Vec<Scalar>) -> Typed {
        if arguments.len() < 2 {
            return exactly(arguments).and_then(|[value]| self.count(value));
        }
        let any_null = Scalar::test(Function::Or, arguments.iter().cloned().map(Scalar::is_null).collect());
        self.count(self.typer.only_if(any_null.negated(), self.typer.function("row", arguments)?)?)
    }

    fn of_values(&mut self, name: &str, value: Scalar) -> Typed {
        let (typer, input) = (self.typer, value.data_type.clone());
        let mut extreme = |function, value: Scalar| {
            let data_type = value.data_type.clone();
            self.part(function, vec![value.canonical()], data_type)
        };
        match name {
            "min" | "any_value" | "max" if has_unlike_equals(&input) => {
                self.at_extreme(name == "max", [value.clone(), value])
            }
            "min" | "any_value" => extreme(AggregateFunction::Min, value),
            "max" => extreme(AggregateFunction::Max, value),
            "bool_and" | "every" | "logical_and" => extreme(AggregateFunction::Min, typer.condition(value)?),
            "bool_or" | "some" | "logical_or" => extreme(AggregateFunction::Max, typer.condition(value)?),
            "countif" | "count_if" => self.count(typer.only_if(value, Scalar::literal(true))?),
            "bit_and" | "bit_or" | "bit_xor" if input.is_integer() => {
                let operator = match name {
                    "bit_and" => Bitwise::And,
                    "bit_or" => Bitwise::Or,
                    _ => Bitwise::Xor,
                };
                let bits = self.part(
                    AggregateFunction::Bitwise(operator),
                    vec![typer.convert(value, &DataType::Int64)?],
                    DataType::Int64,
                )?;
                typer.convert(bits, &input)
            }
            "sum" | "avg" => self.total(name, value),
            _ if name.starts_with("stddev") || name.starts_with("var") => self.spread(name, value),
            _ => Err(no_aggregate(name, &value)),
        }
    }

    pub(super) fn total(&mut self, name: &str, value: Scalar) -> Typed {
        let (typer, input) = (self.typer, value.data_type.clone());
        let (summand, total) = match &input {
            DataType::Int64 => (DataType::Int64, DataType::Decimal128(MAX_PRECISION, 0)),
            DataType::UInt64 => (DataType::Decimal128(20, 0), DataType::Decimal128(MAX_PRECISION, 0)),
            narrow if narrow.is_integer() || narrow.is_null() => (DataType::Int64, DataType::Int64),
            DataType::Decimal128(_, scale) => (input.clone(), DataType::Decimal128(MAX_PRECISION, *scale)),
            DataType::Float32 | DataType::Float64 => (DataType::Float64, DataType::Float64),
            DataType::Interval(_) => return self.total_of_intervals(name, value),
            _ => return Err(no_aggregate(name, &value)),
        };
        let summand = typer.convert(value, &summand)?;
        let sum = self.part(AggregateFunction::Sum, vec![summand.clone()], total)?;
        if name == "sum" {
            let narrows = input == DataType::Float32 || !input.is_decimal() && !typer.is_postgres();
            return if narrows && !input.is_null() { typer.convert(sum, &input) } else { Ok(sum) };
        }
        // With no values the sum is NULL, so this never divides by zero.
        let mean = typer.arithmetic(Arithmetic::Divide, typer.to_decimal(sum)?, self.count(summand)?)?;
        self.as_input(mean, &input)
    }

    /// Months, days and seconds are added up apart, since none is a fixed number of another.
    fn total_of_intervals(&mut self, name: &str, value: Scalar) -> Typed {
        let typer = self.typer;
        let exact = Typer { dialect: tidemill_api::spec::Dialect::Postgres, ..typer };
        let mut total = super::interval("0 seconds", None, None)?;
        for field in ["year", "month", "day", "hour", "minute", "second"] {
            let amount = exact.function("extract", vec![Scalar::literal(field), value.clone()])?;
            let sum = typer.convert(self.total("sum", amount)?, &DataType::Float64)?;
            let part = typer.arithmetic(
                Arithmetic::Multiply,
                super::interval(&format!("1 {field}"), None, None)?,
                sum,
            )?;
            total = typer.arithmetic(Arithmetic::Add, total, part)?;
        }
        if name == "sum" {
            Ok(total)
        } else {
            typer.arithmetic(Arithmetic::Divide, total, self.count(value)?)
        }
    }

    /// In Feldera a mean or a deviation has its argument's type.
    pub(super) fn as_input(&self, value: Scalar, input: &DataType) -> Typed {
        match self.typer.is_postgres() || input.is_null() {
            true => Ok(value),
            false => self.typer.convert(self.typer.truncate_for(value, input), input),
        }
    }

    /// Takes the rows in which `required` is not NULL.
    fn ordered(
        &mut self,
        pick: Pick,
        required: &Scalar,
        order: Order,
        values: Vec<Scalar>,
        data_type: DataType,
    ) -> Typed {
        let flag = self.typer.only_if(required.clone().is_null().negated(), Scalar::literal(true))?;
        let keyed = order.into_iter().map(|(value, order)| Ok((self.typer.sort_key(value)?, order)));
        let (keys, order): (Vec<Scalar>, _) = keyed.collect::<Result<_, Fault>>()?;
        self.part(AggregateFunction::Ordered { order, pick }, [vec![flag], keys, values].concat(), data_type)
    }

    fn at_extreme(&mut self, descending: bool, [value, key]: [Scalar; 2]) -> Typed {
        let (order, data_type) = (SortOrder { descending, nulls_first: false }, value.data_type.clone());
        self.ordered(
            Pick::First,
            &key,
            vec![(key.clone(), order), (value.clone(), order)],
            vec![value],
            data_type,
        )
    }

    fn list(
        &mut self,
        name: &str,
        mut arguments: Vec<Scalar>,
        mut order: Order,
        ignores_nulls: bool,
    ) -> Typed {
        let typer = self.typer;
        let is_argument = |key: &Scalar| arguments.iter().any(|argument| same(argument, key));
        if self.distinct && !order.iter().all(|(key, _)| is_argument(key)) {
            return Err(Fault::invalid("with DISTINCT, an aggregate can be ordered only by its arguments"));
        }
        if let (true, Some(value)) = (order.is_empty(), arguments.first()) {
            order.push((value.clone(), SortOrder { descending: false, nulls_first: !typer.is_postgres() }));
        }
        if matches!(name, "string_agg" | "listagg") {
            arguments.extend((name == "listagg" && arguments.len() == 1).then(|| Scalar::literal(",")));
            let [value, separator] = exactly(arguments)?.map(|text| typer.expect(text, &DataType::Utf8));
            let (value, separator) =
                (value?, typer.function("coalesce", vec![separator?, Scalar::literal("")])?);
            return self.ordered(
                Pick::Concatenation,
                &value,
                order,
                vec![value.clone(), separator],
                DataType::Utf8,
            );
        }
        let [value] = exactly(arguments)?;
        let value = if value.data_type.is_null() { Scalar::null(&DataType::Utf8) } else { value };
        let (required, data_type) = (
            if ignores_nulls { value.clone() } else { Scalar::literal(true) },
            array_of(value.data_type.clone()),
        );
        let array = self.ordered(Pick::Array, &required, order, vec![value], data_type)?;
        if name == "array_agg" { Ok(array) } else { typer.function("to_jsonb", vec![array]) }
    }

    fn ranked(&mut self, name: &str, arguments: Vec<Scalar>, order: Order) -> Typed {
        let needs_order = |_| Fault::invalid(format!("{name} needs WITHIN GROUP (ORDER BY one value)"));
        let [(mut value, order)] = order.try_into().map_err(needs_order)?;
        let pick = if name == "mode" {
            exactly::<0>(arguments).map(|_| Pick::Mode)?
        } else {
            let [fraction] = exactly(arguments)?;
            let fraction = match self.typer.expect(fraction, &DataType::Float64)?.as_literal() {
                Some(ScalarValue::Float64(Some(fraction @ 0.0..=1.0))) => *fraction,
                _ => return Err(Fault::invalid(format!("{name} takes a constant from 0 to 1"))),
            };
            if name == "percentile_disc" {
                Pick::Percentile(fraction)
            } else {
                value = self.typer.expect(value, &DataType::Float64)?;
                Pick::Interpolated(fraction)
            }
        };
        let (value, data_type) = (normal_form(value.clone()), value.data_type);
        self.ordered(pick, &value, vec![(value.clone(), order)], vec![value.clone()], data_type)
    }

    /// NULL unless `count` is above `least`.
    pub(super) fn above(&self, count: &Scalar, least: i32, value: Scalar) -> Typed {
        self.typer
            .only_if(self.typer.compare(Comparison::Greater, count.clone(), Scalar::literal(least))?, value)
    }
}
