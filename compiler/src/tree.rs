//! A query as a tree of relational operators, between DataFusion's plan and ours.
//!
//! Every column has an id that is unique in its query, so a rule can move an operator without
//! renumbering anything. Operators only add columns; `assemble` drops the ones that nobody reads.

use std::collections::BTreeSet;

use arrow::datatypes::DataType;

use crate::plan::{AggregateFunction, SortOrder};
use crate::scalar::{Scalar, Site};

pub(crate) type ColumnId = usize;
pub(crate) type Columns = BTreeSet<ColumnId>;

#[derive(Clone, Debug)]
pub(crate) enum Tree {
    /// A table, or a view that has been assembled already.
    Get {
        relation: usize,
        columns: Vec<ColumnId>,
    },
    Values {
        columns: Vec<ColumnId>,
        rows: Vec<Vec<Scalar>>,
    },
    /// Adds columns, each computed from the input's.
    Map {
        input: Box<Tree>,
        computed: Vec<(ColumnId, Scalar)>,
    },
    Filter {
        input: Box<Tree>,
        predicates: Vec<Scalar>,
    },
    Join {
        kind: JoinKind,
        left: Box<Tree>,
        right: Box<Tree>,
        on: Vec<Scalar>,
    },
    Aggregate {
        input: Box<Tree>,
        keys: Vec<(ColumnId, Scalar)>,
        calls: Vec<(ColumnId, AggregateCall)>,
    },
    /// `ties` settle the order of rows that `order` leaves open, the same for every reader.
    TopK {
        input: Box<Tree>,
        order: Vec<(ColumnId, SortOrder)>,
        ties: Vec<ColumnId>,
        offset: u64,
        limit: u64,
    },
    /// Each input comes with the values that it gives for `columns`.
    Union {
        columns: Vec<ColumnId>,
        inputs: Vec<(Tree, Vec<Scalar>)>,
    },
}

/// A right join is a left join with its sides swapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Full,
}

#[derive(Clone, Debug)]
pub(crate) struct AggregateCall {
    pub(crate) function: AggregateFunction,
    /// `None` counts rows.
    pub(crate) argument: Option<Scalar>,
    pub(crate) distinct: bool,
    pub(crate) data_type: DataType,
    pub(crate) site: Site,
}

impl Tree {
    /// One row of no columns.
    pub(crate) fn unit() -> Self {
        Self::Values { columns: Vec::new(), rows: vec![Vec::new()] }
    }

    pub(crate) fn map(self, computed: Vec<(ColumnId, Scalar)>) -> Self {
        if computed.is_empty() { self } else { Self::Map { input: Box::new(self), computed } }
    }

    pub(crate) fn filter(self, predicates: Vec<Scalar>) -> Self {
        if predicates.is_empty() { self } else { Self::Filter { input: Box::new(self), predicates } }
    }

    pub(crate) fn join(self, kind: JoinKind, right: Self, on: Vec<Scalar>) -> Self {
        Self::Join { kind, left: Box::new(self), right: Box::new(right), on }
    }

    pub(crate) fn columns(&self) -> Columns {
        match self {
            Self::Get { columns, .. } | Self::Values { columns, .. } | Self::Union { columns, .. } => {
                columns.iter().copied().collect()
            }
            Self::Map { input, computed } => input.columns().into_iter().chain(ids(computed)).collect(),
            Self::Filter { input, .. } | Self::TopK { input, .. } => input.columns(),
            Self::Join { left, right, .. } => &left.columns() | &right.columns(),
            Self::Aggregate { keys, calls, .. } => ids(keys).chain(ids(calls)).collect(),
        }
    }
}

pub(crate) fn ids<T>(defined: &[(ColumnId, T)]) -> impl Iterator<Item = ColumnId> {
    defined.iter().map(|(id, _)| *id)
}

pub(crate) fn columns_of<'a>(scalars: impl IntoIterator<Item = &'a Scalar>) -> Columns {
    scalars.into_iter().flat_map(Scalar::columns).collect()
}

/// An equality between the two sides of a join.
pub(crate) struct JoinKey {
    pub(crate) left: Scalar,
    pub(crate) right: Scalar,
    pub(crate) matches_null: bool,
}

impl JoinKey {
    pub(crate) fn find(predicate: &Scalar, left: &Columns, right: &Columns) -> Option<Self> {
        use crate::scalar::Comparison::{Equal, NotDistinct};
        let (crate::scalar::Function::Compare(comparison @ (Equal | NotDistinct)), [a, b]) =
            predicate.as_call()?
        else {
            return None;
        };
        let reads_only = |scalar: &Scalar, side: &Columns| {
            let read = scalar.columns();
            !read.is_empty() && read.is_subset(side)
        };
        let (left, right) =
            [(a, b), (b, a)].into_iter().find(|(a, b)| reads_only(a, left) && reads_only(b, right))?;
        Some(Self { left: left.clone(), right: right.clone(), matches_null: *comparison == NotDistinct })
    }
}
