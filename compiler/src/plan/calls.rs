//! The aggregates and window functions that the dataflow maintains. SQL's are built from these.
//!
//! An argument is a place in the operator's input, or an expression while a query is still a tree.

use arrow::datatypes::DataType;

use super::{Ranking, SortOrder};
use crate::scalar::Site;

/// It passes over each row whose first argument is NULL.
#[derive(Clone, Debug)]
pub struct Aggregate<Argument = usize> {
    pub function: AggregateFunction,
    pub arguments: Vec<Argument>,
    pub distinct: bool,
    pub data_type: DataType,
    pub site: Site,
}

/// All but `Count` are NULL over no rows.
#[derive(Clone, Debug, PartialEq)]
pub enum AggregateFunction {
    /// With no argument, it counts every row.
    Count,
    /// Takes a BIGINT, DECIMAL or DOUBLE, and fails if its type cannot hold the total.
    Sum,
    /// TRUE, if it has any row.
    Exists,
    Min,
    Max,
    /// For values that are never taken back, of which it keeps only the best.
    RunningMin,
    RunningMax,
    /// Takes a BIGINT.
    Bitwise(Bitwise),
    /// `n·Σxy − Σx·Σy`, computed exactly and rounded once. Each argument is a DECIMAL or a DOUBLE.
    CoMoment,
    /// Its arguments are a flag, a key for each of `order`, the value, and what else `pick` needs.
    Ordered {
        order: Vec<SortOrder>,
        pick: Pick,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bitwise {
    And,
    Or,
    Xor,
}

/// What is made of a group's values, in order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pick {
    First,
    /// The first of the most frequent.
    Mode,
    /// The first value at or past this fraction of them.
    Percentile(f64),
    /// The point at this fraction, between two DOUBLEs.
    Interpolated(f64),
    Array,
    /// Strings, each but the first preceded by a further argument.
    Concatenation,
}

#[derive(Clone, Debug)]
pub struct WindowCall<Argument = usize> {
    pub function: WindowFunction<Argument>,
    /// The first and the last row of the frame.
    pub frame: [Bound<Argument>; 2],
}

#[derive(Clone, Debug)]
pub enum WindowFunction<Argument = usize> {
    Ranking(Ranking),
    /// The value in the frame's `nth` row, from 0. NULL if there is no such row.
    Nth {
        value: Argument,
        nth: u64,
        from_end: bool,
        skip_nulls: bool,
    },
    Aggregate(Aggregate<Argument>),
    /// A session goes on while each row's `time` is not past the `expiry` of the row before. This is
    /// the time of its first row or, `at_end`, the expiry of its last.
    Session {
        time: Argument,
        expiry: Argument,
        at_end: bool,
    },
}

/// An end of a frame. Distances are negative before the current row.
#[derive(Clone, Debug)]
pub enum Bound<Argument = usize> {
    Unbounded,
    Rows(i64),
    /// Counts groups of rows that tie in the order.
    Groups(i64),
    /// The farthest row whose `key` is not past the current row's `limit`.
    Range {
        key: Argument,
        limit: Argument,
    },
}

impl<A> Aggregate<A> {
    pub(crate) fn map<B>(&self, change: impl FnMut(&A) -> B) -> Aggregate<B> {
        Aggregate {
            function: self.function.clone(),
            arguments: self.arguments.iter().map(change).collect(),
            distinct: self.distinct,
            data_type: self.data_type.clone(),
            site: self.site,
        }
    }
}

impl<A> WindowCall<A> {
    pub(crate) fn map<B>(&self, mut change: impl FnMut(&A) -> B) -> WindowCall<B> {
        let function = match &self.function {
            WindowFunction::Ranking(ranking) => WindowFunction::Ranking(*ranking),
            &WindowFunction::Nth { ref value, nth, from_end, skip_nulls } => {
                WindowFunction::Nth { value: change(value), nth, from_end, skip_nulls }
            }
            WindowFunction::Aggregate(aggregate) => WindowFunction::Aggregate(aggregate.map(&mut change)),
            WindowFunction::Session { time, expiry, at_end } => {
                WindowFunction::Session { time: change(time), expiry: change(expiry), at_end: *at_end }
            }
        };
        let frame = self.frame.each_ref().map(|bound| match bound {
            Bound::Unbounded => Bound::Unbounded,
            Bound::Rows(rows) => Bound::Rows(*rows),
            Bound::Groups(groups) => Bound::Groups(*groups),
            Bound::Range { key, limit } => Bound::Range { key: change(key), limit: change(limit) },
        });
        WindowCall { function, frame }
    }

    pub(crate) fn arguments_mut(&mut self) -> Vec<&mut A> {
        let mut arguments = match &mut self.function {
            WindowFunction::Ranking(_) => Vec::new(),
            WindowFunction::Nth { value, .. } => vec![value],
            WindowFunction::Aggregate(aggregate) => aggregate.arguments.iter_mut().collect(),
            WindowFunction::Session { time, expiry, .. } => vec![time, expiry],
        };
        for bound in &mut self.frame {
            if let Bound::Range { key, limit } = bound {
                arguments.extend([key, limit]);
            }
        }
        arguments
    }
}
