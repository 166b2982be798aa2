//! A query as a tree of relational operators, between its syntax and the plan.
//!
//! Every column has an id that is unique in its query, so a rule can move an operator without
//! renumbering anything. Operators only add columns; `assemble` drops the ones that nobody reads.

mod join_key;
mod ledger;
mod walk;

use std::collections::BTreeSet;

use arrow::datatypes::DataType;

pub(crate) use join_key::{Inequality, JoinKey};
pub(crate) use ledger::Ledger;

use crate::plan::{Aggregate, Cut, Expansion, SortOrder, WindowCall};
use crate::scalar::{Function, Scalar, Site};
use crate::value::children_of;

pub(crate) type ColumnId = usize;
pub(crate) type Columns = BTreeSet<ColumnId>;
pub(crate) type Computed = Vec<(ColumnId, Scalar)>;
pub(crate) type Calls = Vec<(ColumnId, Aggregate<Scalar>)>;
/// An input, with the values that it gives for its reader's columns.
pub(crate) type Branch = (Tree, Vec<Scalar>);

#[derive(Clone, Debug)]
pub(crate) enum Tree {
    Get {
        origin: Origin,
        columns: Vec<ColumnId>,
    },
    Values {
        columns: Vec<ColumnId>,
        rows: Vec<Vec<Scalar>>,
    },
    /// Adds columns, each computed from the input's.
    Map {
        input: Box<Tree>,
        computed: Computed,
    },
    Filter {
        input: Box<Tree>,
        predicates: Vec<Scalar>,
    },
    Expand {
        input: Box<Tree>,
        expand: Expand,
    },
    Join(Box<Join>),
    /// A join whose right side may read the left's columns. It is needed only for the left rows that
    /// pass `guard`. The optimizer replaces it.
    Lateral {
        join: Box<Join>,
        guard: Option<Scalar>,
    },
    /// A join whose right side reads, from `slot`, the distinct `values` of the left rows that pass
    /// `guard`.
    Decorrelated {
        join: Box<Join>,
        guard: Option<Scalar>,
        slot: usize,
        values: Vec<Scalar>,
    },
    /// A left join that takes only the nearest match. Its conditions are all [`JoinKey`]s.
    AsOf {
        join: Box<Join>,
        nearest: Inequality,
    },
    /// Keeps the rows whose value lies on one side of the value that `bound`'s only row gives.
    Threshold {
        input: Box<Tree>,
        bound: Box<Tree>,
        test: Inequality,
    },
    Aggregate {
        input: Box<Tree>,
        keys: Computed,
        calls: Calls,
    },
    TopK {
        input: Box<Tree>,
        sorting: Sorting,
        cut: Cut,
    },
    Window {
        input: Box<Tree>,
        sorting: Sorting,
        calls: Vec<(ColumnId, WindowCall<Scalar>)>,
    },
    Union {
        columns: Vec<ColumnId>,
        inputs: Vec<Branch>,
    },
    /// A union whose inputs may read, from `slot`, the rows that it has so far.
    Recursive {
        columns: Vec<ColumnId>,
        inputs: Vec<Branch>,
        slot: usize,
        distinct: bool,
        site: Site,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// A table, or a view that is assembled by itself.
    Relation(usize),
    /// Rows that an operator above provides.
    Slot(usize),
    Clock,
}

#[derive(Clone, Debug)]
pub(crate) struct Join {
    pub(crate) kind: JoinKind,
    pub(crate) left: Tree,
    pub(crate) right: Tree,
    pub(crate) on: Vec<Scalar>,
}

/// A right join is a left join with its sides swapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Full,
}

#[derive(Clone, Debug)]
pub(crate) struct Expand {
    pub(crate) expansion: Expansion,
    pub(crate) arguments: Vec<Scalar>,
    /// References to the columns that it adds.
    pub(crate) added: Vec<Scalar>,
    pub(crate) site: Site,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Sorting {
    pub(crate) partition: Vec<Scalar>,
    pub(crate) order: Vec<(Scalar, SortOrder)>,
    /// These settle the order of rows that `order` leaves open, the same for every reader.
    pub(crate) ties: Vec<Scalar>,
}

impl Sorting {
    pub(crate) fn scalars_mut(&mut self) -> impl Iterator<Item = &mut Scalar> {
        self.partition.iter_mut().chain(self.order.iter_mut().map(|(key, _)| key)).chain(&mut self.ties)
    }
}

impl Tree {
    /// One row of no columns.
    pub(crate) fn unit() -> Self {
        Self::Values { columns: Vec::new(), rows: vec![Vec::new()] }
    }

    pub(crate) fn map(self, computed: Computed) -> Self {
        if computed.is_empty() { self } else { Self::Map { input: Box::new(self), computed } }
    }

    pub(crate) fn filter(self, predicates: Vec<Scalar>) -> Self {
        if predicates.is_empty() { self } else { Self::Filter { input: Box::new(self), predicates } }
    }

    pub(crate) fn expand(self, expand: Expand) -> Self {
        Self::Expand { input: Box::new(self), expand }
    }

    pub(crate) fn join(self, kind: JoinKind, right: Self, on: Vec<Scalar>) -> Self {
        Self::Join(Box::new(Join { kind, left: self, right, on }))
    }

    pub(crate) fn lateral(self, kind: JoinKind, right: Self, on: Vec<Scalar>, guard: Option<Scalar>) -> Self {
        Self::Lateral { join: Box::new(Join { kind, left: self, right, on }), guard }
    }

    pub(crate) fn aggregate(self, keys: Computed, calls: Calls) -> Self {
        Self::Aggregate { input: Box::new(self), keys, calls }
    }

    pub(crate) fn top_k(self, sorting: Sorting, cut: Cut) -> Self {
        Self::TopK { input: Box::new(self), sorting, cut }
    }

    pub(crate) fn window(self, sorting: Sorting, calls: Vec<(ColumnId, WindowCall<Scalar>)>) -> Self {
        Self::Window { input: Box::new(self), sorting, calls }
    }

    /// The columns that its readers can see.
    pub(crate) fn columns(&self) -> Columns {
        let mut columns = match self {
            Self::Aggregate { .. } | Self::Union { .. } | Self::Recursive { .. } => Columns::new(),
            Self::Threshold { input, .. } => input.columns(),
            _ => self.inputs().into_iter().map(Self::columns).reduce(|a, b| &a | &b).unwrap_or_default(),
        };
        columns.extend(self.defined());
        columns
    }

    pub(crate) fn has_exactly_one_row(&self) -> bool {
        match self {
            Self::Get { origin, .. } => *origin == Origin::Clock,
            Self::Values { rows, .. } => rows.len() == 1 && !rows[0].iter().any(Scalar::can_fail),
            Self::Aggregate { keys, .. } => keys.is_empty(),
            Self::Map { input, .. } => input.has_exactly_one_row(),
            _ => false,
        }
    }

    pub(crate) fn has_at_most_one_row(&self) -> bool {
        match self {
            Self::Map { input, .. } | Self::Filter { input, .. } => input.has_at_most_one_row(),
            Self::Aggregate { keys, .. } => keys.iter().all(|(_, key)| key.as_literal().is_some()),
            Self::TopK { sorting, cut, .. } => {
                sorting.partition.is_empty()
                    && cut.limit <= 1
                    && cut.ranking == crate::plan::Ranking::RowNumber
            }
            _ => self.has_exactly_one_row(),
        }
    }
}

pub(crate) fn ids<T>(defined: &[(ColumnId, T)]) -> impl Iterator<Item = ColumnId> {
    defined.iter().map(|(id, _)| *id)
}

pub(crate) fn columns_of<'a>(scalars: impl IntoIterator<Item = &'a Scalar>) -> Columns {
    scalars.into_iter().flat_map(Scalar::columns).collect()
}

/// A reference to each column that the expressions read, in order of id.
pub(crate) fn references_in<'a>(scalars: impl IntoIterator<Item = &'a Scalar>) -> Vec<Scalar> {
    let mut references = std::collections::BTreeMap::new();
    for scalar in scalars {
        scalar.visit(&mut |part| references.extend(part.as_column().map(|id| (id, part.clone()))));
    }
    references.into_values().collect()
}

/// Whether two expressions compute the same, wherever they were written.
pub(crate) fn same(a: &Scalar, b: &Scalar) -> bool {
    match (a.as_column(), b.as_column()) {
        (None, None) => a.data_type == b.data_type && a.size() == b.size() && a.to_string() == b.to_string(),
        (a, b) => a == b,
    }
}

/// Whether equal values of the type can compute differently, as `1 month` and `30 days` do.
pub(crate) fn has_unlike_equals(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Interval(_)) || children_of(data_type).into_iter().any(has_unlike_equals)
}

/// The canonical form of a value, unless that would change what is computed from it.
pub(crate) fn normal_form(value: Scalar) -> Scalar {
    if has_unlike_equals(&value.data_type) { value } else { value.canonical() }
}

/// NULL for the rows on which `value` fails.
pub(crate) fn lenient(value: Scalar) -> Scalar {
    let data_type = value.data_type.clone();
    match value.can_fail() {
        true => Scalar::call(Function::NullOnFailure, vec![value], data_type, Site::default()),
        false => value,
    }
}
