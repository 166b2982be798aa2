//! Follows waterlines through a plan. A column's *line* is one value, such that no later step
//! changes a row in which the column is below it.

use std::collections::HashMap;

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;

use super::matchable::lower_bound;
use crate::assemble::Graph;
use crate::plan::{Aggregate, AggregateFunction, Expansion, Field, NodeId, Operator};
use crate::scalar::{Arithmetic, Comparison, Function, Scalar, Site};
use crate::tree::lenient;

pub(super) struct Lines<'a> {
    pub(super) graph: &'a mut Graph,
    known: HashMap<(NodeId, usize), Option<NodeId>>,
}

impl<'a> Lines<'a> {
    pub(super) fn new(graph: &'a mut Graph) -> Self {
        Self { graph, known: HashMap::new() }
    }

    pub(super) fn of(&mut self, node: NodeId, column: usize) -> Option<NodeId> {
        if let Some(line) = self.known.get(&(node, column)) {
            return *line;
        }
        let own =
            self.graph.plan.waterlines.iter().find(|line| (line.guarded, line.column) == (node, column));
        let line = own.map(|waterline| waterline.line).or_else(|| self.inherited(node, column));
        *self.known.entry((node, column)).or_insert(line)
    }

    fn inherited(&mut self, node: NodeId, column: usize) -> Option<NodeId> {
        let (operator, inputs) =
            (self.graph.plan[node].operator.clone(), self.graph.plan[node].inputs.clone());
        match operator {
            Operator::Project { scalars } => self.through(inputs[0], &scalars[column]),
            Operator::Filter { output, predicates } => self
                .passing(inputs[0], output[column], &predicates)
                .or_else(|| self.bounded(inputs[0], output[column], &predicates)),
            Operator::Arrange { .. }
            | Operator::Negate
            | Operator::SkipErrors
            | Operator::DropLate { .. } => self.of(inputs[0], column),
            Operator::Aggregate { key_len, .. }
            | Operator::TopK { key_len, .. }
            | Operator::Window { key_len, .. }
                if column < key_len =>
            {
                self.of(inputs[0], column)
            }
            Operator::Expand { expansion, arguments, .. } => {
                match (column + arguments).checked_sub(self.graph.plan[inputs[0]].fields.len()) {
                    None => self.of(inputs[0], column + arguments),
                    // A rising series stays at or above its first value.
                    Some(0) if expansion == Expansion::Series && self.is_positive(inputs[0], 2) => {
                        self.of(inputs[0], 0)
                    }
                    Some(_) => None,
                }
            }
            Operator::Union => {
                let lines = inputs.iter().map(|input| self.of(*input, column)).collect::<Option<_>>()?;
                Some(self.least(lines))
            }
            Operator::Join { .. } => self.paired(node, column, &[]),
            _ => None,
        }
    }

    /// The line of a column, among the rows of `input` that pass `predicates`.
    fn passing(&mut self, input: NodeId, column: usize, predicates: &[Scalar]) -> Option<NodeId> {
        self.of(input, column).or_else(|| self.paired(input, column, predicates))
    }

    /// A column that must be at least another has that one's line.
    fn bounded(&mut self, input: NodeId, column: usize, predicates: &[Scalar]) -> Option<NodeId> {
        predicates.iter().filter_map(lower_bound).find_map(|(greater, lesser)| {
            (greater.as_column() == Some(column) && greater.data_type == lesser.data_type).then_some(())?;
            let line = self.passing(input, rising_column(lesser)?, predicates)?;
            Some(self.apply(lesser, line))
        })
    }

    fn is_positive(&self, node: NodeId, column: usize) -> bool {
        matches!(&self.graph.plan[node].operator, Operator::Project { scalars } if is_positive(&scalars[column]))
    }

    fn through(&mut self, input: NodeId, value: &Scalar) -> Option<NodeId> {
        let line = self.of(input, rising_column(value)?)?;
        Some(self.apply(value, line))
    }

    /// `value`, with the line for the one column that it reads.
    pub(super) fn apply(&mut self, value: &Scalar, line: NodeId) -> NodeId {
        if value.as_column().is_some() {
            return line;
        }
        let read = Scalar::column(0, self.graph.plan[line].fields[0].data_type.clone());
        self.compute(line, lenient(value.clone().substituted(|_| Some(read.clone()))))
    }

    fn compute(&mut self, input: NodeId, value: Scalar) -> NodeId {
        let fields = vec![field(&value.data_type)];
        self.graph.add(Operator::Project { scalars: vec![value] }, vec![input], fields)
    }

    /// NULL until each of them has a value.
    pub(super) fn least(&mut self, mut lines: Vec<NodeId>) -> NodeId {
        lines.dedup();
        if let [only] = lines[..] {
            return only;
        }
        let (data_type, count) = (self.graph.plan[lines[0]].fields[0].data_type.clone(), lines.len() as i64);
        let all = self.graph.add(Operator::Union, lines, vec![field(&data_type)]);
        let call = |function, data_type| Aggregate {
            function,
            arguments: vec![0],
            distinct: false,
            data_type,
            site: Site::default(),
        };
        let aggregates = vec![
            call(AggregateFunction::Min, data_type.clone()),
            call(AggregateFunction::Count, DataType::Int64),
        ];
        let least = self.graph.add(
            Operator::Aggregate { key_len: 0, aggregates },
            vec![all],
            vec![field(&data_type), field(&DataType::Int64)],
        );
        let has_all = Scalar::test(
            Function::Compare(Comparison::Equal),
            vec![Scalar::column(1, DataType::Int64), Scalar::literal(count)],
        );
        let branches = vec![has_all, Scalar::column(0, data_type.clone()), Scalar::null(&data_type)];
        self.compute(least, Scalar::call(Function::Case, branches, data_type, Site::default()))
    }
}

pub(super) fn field(data_type: &DataType) -> Field {
    Field { name: "waterline".into(), data_type: data_type.clone(), nullable: true }
}

fn is_positive(value: &Scalar) -> bool {
    match value.as_literal() {
        Some(ScalarValue::IntervalMonthDayNano(Some(step))) => {
            step.months >= 0 && step.days >= 0 && step.nanoseconds >= 0
        }
        Some(ScalarValue::Decimal128(Some(digits), ..)) => *digits > 0,
        Some(ScalarValue::Float64(Some(number))) => *number > 0.0 && number.is_finite(),
        _ => value.as_integer().is_some_and(|number| number > 0),
    }
}

/// Adding months can put a later time before an earlier one, at the end of a month.
pub(super) fn is_fixed(value: &Scalar) -> bool {
    value
        .as_literal()
        .is_some_and(|value| !matches!(value, ScalarValue::IntervalMonthDayNano(Some(by)) if by.months != 0))
}

pub(super) fn is_dated(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Timestamp(..))
}

/// The one column that a value is computed from, if the value never falls as the column rises.
pub(super) fn rising_column(value: &Scalar) -> Option<usize> {
    let Some((function, arguments)) = value.as_call() else { return value.as_column() };
    rising_column(match (function, arguments) {
        (Function::Canonical | Function::Round(..), [inner]) => inner,
        (Function::Cast, [inner])
            if [is_dated, DataType::is_numeric]
                .iter()
                .any(|is| is(&inner.data_type) && is(&value.data_type)) =>
        {
            inner
        }
        (Function::Arithmetic { operator, .. }, [left, right]) => match operator {
            Arithmetic::Add | Arithmetic::Subtract if is_fixed(right) => left,
            Arithmetic::Add if is_fixed(left) => right,
            Arithmetic::Multiply | Arithmetic::Divide
                if value.data_type.is_numeric() && is_positive(right) =>
            {
                left
            }
            _ => return None,
        },
        (function, [unit, time, rest @ ..])
            if matches!(function.to_string().as_str(), "date_bin" | "date_trunc")
                && is_dated(&time.data_type)
                && rest.iter().chain([unit]).all(|constant| constant.as_literal().is_some()) =>
        {
            time
        }
        _ => return None,
    })
}
