//! Gives each operation its types, and spells out what the dialect makes of it.
//!
//! This is the only layer that computes differently for `postgres` and `feldera`.

mod aggregates;
mod coercion;
mod functions;
mod names;
mod operators;

use arrow::datatypes::DataType;
use tidemill_api::spec::Dialect;

pub(crate) use aggregates::AGGREGATES;
pub(crate) use coercion::digits_of_integer;
pub(crate) use functions::function_names;
pub(crate) use names::{SqlType, interval, number, sql_type};

use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison, Function, Scalar, Site};

/// What an expression does with its arguments, before their types are known.
#[derive(Clone, Debug)]
pub(crate) enum Operation {
    /// Stands in for an expression that has been refused, so that the rest can still be checked.
    Refused,
    Literal(Scalar),
    And,
    Or,
    Not,
    Negate,
    IsNull,
    Compare(Comparison),
    Arithmetic(Arithmetic),
    Concat,
    Between,
    In,
    Like {
        ignore_case: bool,
        escape: Option<char>,
    },
    /// With `has_operand`, the first argument is compared with each WHEN. The last is the ELSE.
    Case {
        has_operand: bool,
    },
    Cast {
        to: SqlType,
        null_on_failure: bool,
    },
    Function(String),
    Aggregate(String),
}

type Typed = Result<Scalar, Fault>;

#[derive(Clone, Copy)]
pub(crate) struct Typer {
    pub(crate) dialect: Dialect,
    /// Where the calls that it makes will report their failures.
    pub(crate) site: Site,
}

impl Typer {
    pub(crate) fn apply(self, operation: &Operation, arguments: Vec<Scalar>) -> Typed {
        match operation {
            Operation::Refused => Err(Fault::consequence()),
            Operation::Literal(value) => Ok(value.clone()),
            Operation::And => self.connect(Function::And, arguments),
            Operation::Or => self.connect(Function::Or, arguments),
            Operation::Not => exactly(arguments).and_then(|[value]| Ok(self.condition(value)?.negated())),
            Operation::Negate => exactly(arguments).and_then(|[value]| self.negate(value)),
            Operation::IsNull => exactly(arguments).map(|[value]| value.is_null()),
            Operation::Compare(comparison) => {
                exactly(arguments).and_then(|[a, b]| self.compare(*comparison, a, b))
            }
            Operation::Arithmetic(operator) => {
                exactly(arguments).and_then(|[a, b]| self.arithmetic(*operator, a, b))
            }
            Operation::Concat => exactly(arguments).and_then(|[a, b]| self.concat(a, b)),
            Operation::Between => {
                exactly(arguments).and_then(|[value, low, high]| self.between(value, low, high))
            }
            Operation::In => self.in_list(arguments),
            Operation::Like { ignore_case, escape } => {
                exactly(arguments).and_then(|[text, pattern]| self.like(text, pattern, *ignore_case, *escape))
            }
            Operation::Case { has_operand } => self.case(arguments, *has_operand),
            Operation::Cast { to, null_on_failure } => {
                exactly(arguments).and_then(|[value]| self.explicit_cast(value, to, *null_on_failure))
            }
            Operation::Function(name) => self.function(name, arguments),
            Operation::Aggregate(name) => {
                Err(Fault::invalid(format!("the aggregate {name} is not allowed here")))
            }
        }
    }

    fn call(self, function: Function, arguments: Vec<Scalar>, data_type: DataType) -> Scalar {
        Scalar::call(function, arguments, data_type, self.site)
    }

    fn is_postgres(self) -> bool {
        self.dialect == Dialect::Postgres
    }
}

fn exactly<const COUNT: usize>(arguments: Vec<Scalar>) -> Result<[Scalar; COUNT], Fault> {
    let plural = if COUNT == 1 { "" } else { "s" };
    let found = arguments.len();
    arguments
        .try_into()
        .map_err(|_| Fault::invalid(format!("expected {COUNT} argument{plural}, found {found}")))
}
