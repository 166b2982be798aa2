//! Variance, covariance and regression, all from exact co-moments, so that no digits cancel.

use arrow::datatypes::DataType;

use super::Typed;
use super::aggregates::{Parts, no_aggregate};
use crate::fault::Fault;
use crate::plan::AggregateFunction;
use crate::scalar::Arithmetic::{Divide, Multiply, Subtract};
use crate::scalar::{Comparison, Function, Scalar};

impl Parts<'_> {
    fn moment(&mut self, x: &Scalar, y: &Scalar) -> Typed {
        self.part(AggregateFunction::CoMoment, vec![x.clone(), y.clone()], DataType::Float64)
    }

    fn measurable(&self, name: &str, value: Scalar) -> Typed {
        match &value.data_type {
            exact if exact.is_integer() || exact.is_decimal() => self.typer.to_decimal(value),
            other if other.is_floating() || other.is_null() => self.typer.convert(value, &DataType::Float64),
            _ => Err(no_aggregate(name, &value)),
        }
    }

    fn covariance(&mut self, x: &Scalar, y: &Scalar, of_sample: bool) -> Typed {
        let (typer, count) = (self.typer, self.count(x.clone())?);
        let size = typer.convert(count.clone(), &DataType::Float64)?;
        let freedom = typer.arithmetic(Subtract, size.clone(), Scalar::literal(i32::from(of_sample)))?;
        let covariance =
            typer.arithmetic(Divide, self.moment(x, y)?, typer.arithmetic(Multiply, size, freedom)?)?;
        self.above(&count, of_sample.into(), covariance)
    }

    pub(super) fn spread(&mut self, name: &str, value: Scalar) -> Typed {
        let (input, value) = (value.data_type.clone(), self.measurable(name, value)?);
        let variance = self.covariance(&value, &value, !name.ends_with("_pop"))?;
        let spread =
            if name.starts_with("var") { variance } else { self.typer.function("sqrt", vec![variance])? };
        self.as_input(spread, &input)
    }

    /// Takes the rows in which neither is NULL.
    pub(super) fn of_pairs(&mut self, name: &str, [y, x]: [Scalar; 2]) -> Typed {
        let typer = self.typer;
        if self.distinct {
            return Err(Fault::unsupported(format!("{name} with DISTINCT")));
        }
        let is_whole = Scalar::test(Function::Or, vec![x.clone().is_null(), y.clone().is_null()]).negated();
        let [x, y] = [x, y].map(|value| typer.only_if(is_whole.clone(), self.measurable(name, value)?));
        let (x, y) = (&x?, &y?);
        let mut per_row = |a, b| typer.arithmetic(Divide, self.moment(a, b)?, self.count(x.clone())?);
        match name {
            "regr_sxx" => per_row(x, x),
            "regr_sxy" => per_row(x, y),
            "regr_syy" => per_row(y, y),
            "regr_count" => self.count(x.clone()),
            "regr_avgx" => self.mean(x),
            "regr_avgy" => self.mean(y),
            "regr_slope" => self.slope(x, y),
            "regr_intercept" => {
                let rise = typer.arithmetic(Multiply, self.slope(x, y)?, self.mean(x)?)?;
                typer.arithmetic(Subtract, self.mean(y)?, rise)
            }
            "regr_r2" => {
                let (xx, yy, xy) = (self.moment(x, x)?, self.moment(y, y)?, self.moment(x, y)?);
                let explained =
                    typer.arithmetic(Multiply, self.ratio(xy.clone(), xx.clone())?, self.ratio(xy, yy)?)?;
                self.above(&xx, 0, typer.function("coalesce", vec![explained, Scalar::literal(1.0)])?)
            }
            "corr" => {
                let spreads = typer.arithmetic(Multiply, self.moment(x, x)?, self.moment(y, y)?)?;
                let xy = self.moment(x, y)?;
                self.ratio(xy, typer.function("sqrt", vec![spreads])?)
            }
            _ => self.covariance(x, y, name == "covar_samp"),
        }
    }

    fn mean(&mut self, value: &Scalar) -> Typed {
        self.total("avg", self.typer.convert(value.clone(), &DataType::Float64)?)
    }

    fn slope(&mut self, x: &Scalar, y: &Scalar) -> Typed {
        let (xy, xx) = (self.moment(x, y)?, self.moment(x, x)?);
        self.ratio(xy, xx)
    }

    /// NULL where the divisor is zero.
    fn ratio(&self, dividend: Scalar, divisor: Scalar) -> Typed {
        let divides = self.typer.compare(Comparison::NotEqual, divisor.clone(), Scalar::literal(0))?;
        self.typer.only_if(divides, self.typer.arithmetic(Divide, dividend, divisor)?)
    }
}
