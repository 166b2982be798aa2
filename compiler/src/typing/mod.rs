//! Gives each operation its types, and spells out what the dialect makes of it.
//!
//! This is the only layer that computes differently for `postgres` and `feldera`.

#![allow(dead_code)]

mod aggregates;
mod casts;
mod coercion;
mod comparisons;
mod functions;
mod literals;
mod names;
mod nested;
mod operators;
mod overloads;
mod statistics;
mod time;
mod windows;

use arrow::datatypes::DataType;
use tidemill_api::spec::Dialect;

pub(crate) use aggregates::{AGGREGATES, AggregateCall};
pub(crate) use functions::{function_names, is_function};
pub(crate) use literals::{interval, number};
#[allow(unused_imports)]
pub(crate) use names::{SqlType, UserTypes, sql_type, sql_type_in};
pub(crate) use windows::{Frame, WINDOW_FUNCTIONS};

use crate::fault::Fault;
use crate::scalar::{Arithmetic, Comparison, Function, Scalar, Site};

/// Some operations repeat an argument, so nesting them could double an expression at each level.
const MAX_EXPRESSION_SIZE: usize = 200_000;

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
    IsNotNull,
    /// IS TRUE, IS FALSE or IS UNKNOWN.
    Is(Option<bool>),
    Compare(Comparison),
    /// Of texts of which one is a CHAR(n).
    ComparePadded(Comparison),
    /// Of the fields of one row, and then those of the other.
    CompareRows(Comparison),
    Arithmetic(Arithmetic),
    Concat,
    Between,
    In,
    /// Of the fields of a row, and then those of each row in the list.
    InRows {
        width: usize,
    },
    Like {
        ignore_case: bool,
    },
    /// ANY or ALL over the array that is the second argument.
    Quantified {
        test: Box<Self>,
        all: bool,
    },
    Field(String),
    /// The constructor of a user's type.
    Construct(SqlType),
    /// The second operation, on the result of the first.
    Then(Box<Self>, Box<Self>),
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
        use Operation::{And, Arithmetic, Compare, Concat, Not, Or};
        let result = self.perform(operation, arguments)?;
        let repeats = !matches!(operation, And | Or | Not | Arithmetic(_) | Compare(_) | Concat);
        if repeats && result.size() > MAX_EXPRESSION_SIZE {
            return Err(Fault::invalid(format!(
                "the expression has over {MAX_EXPRESSION_SIZE} parts when it is written out"
            )));
        }
        Ok(result)
    }

    fn perform(self, operation: &Operation, arguments: Vec<Scalar>) -> Typed {
        match operation {
            Operation::Refused => Err(Fault::consequence()),
            Operation::Literal(value) => Ok(value.clone()),
            Operation::And => self.connect(Function::And, arguments),
            Operation::Or => self.connect(Function::Or, arguments),
            Operation::Not => exactly(arguments).and_then(|[value]| Ok(self.condition(value)?.negated())),
            Operation::Negate => exactly(arguments).and_then(|[value]| self.negate(value)),
            Operation::IsNull => exactly(arguments).map(|[value]| self.null_test(value, true)),
            Operation::IsNotNull => exactly(arguments).map(|[value]| self.null_test(value, false)),
            Operation::Is(truth) => exactly(arguments).and_then(|[value]| {
                self.compare(Comparison::NotDistinct, self.condition(value)?, Scalar::literal(*truth))
            }),
            Operation::ComparePadded(comparison) => {
                exactly(arguments).and_then(|[a, b]| self.compare_padded(*comparison, a, b))
            }
            Operation::CompareRows(comparison) => {
                let (left, right) = arguments.split_at(arguments.len() / 2);
                self.compare_rows(*comparison, left, right)
            }
            Operation::Compare(comparison) => {
                exactly(arguments).and_then(|[a, b]| self.compare(*comparison, a, b))
            }
            Operation::Arithmetic(operator) => {
                exactly(arguments).and_then(|[a, b]| self.arithmetic(*operator, a, b))
            }
            Operation::Concat => exactly(arguments).and_then(|[a, b]| self.concat(a, b)),
            Operation::Between => self.between(&arguments),
            Operation::In => self.in_list(arguments),
            Operation::InRows { width } => self.in_rows(&arguments, *width),
            Operation::Like { ignore_case } => self.like(arguments, *ignore_case),
            Operation::Quantified { test, all } => {
                exactly(arguments).and_then(|[value, array]| self.quantified(test, *all, value, array))
            }
            Operation::Field(name) => exactly(arguments).and_then(|[value]| self.field(value, name)),
            Operation::Construct(to) => self.construct(to, arguments),
            Operation::Then(first, second) => self.perform(second, vec![self.perform(first, arguments)?]),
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
