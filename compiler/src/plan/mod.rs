//! The graph of operators that the dataflow renders. It holds every decision, so rendering makes none.
//!
//! An operator that keeps state takes its key as the first columns of its input.

mod calls;
mod display;
mod id;
mod walk;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

pub use calls::{Aggregate, AggregateFunction, Bitwise, Bound, Pick, WindowCall, WindowFunction};
pub use id::OperatorId;

use crate::scalar::{Scalar, Site};

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// Inputs come before their readers.
    pub nodes: Vec<Node>,
    /// In the order of a program's relations. A local view has none.
    pub outputs: Vec<Option<Output>>,
    pub waterlines: Vec<Waterline>,
    /// At most one for a node.
    pub expiries: Vec<Expiry>,
}

/// A place in [`Plan::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub usize);

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub node: NodeId,
    /// Whether its rows are kept for queries.
    pub kept: bool,
}

/// `guarded` drops each change whose `column` is below what `line` held when the step began.
#[derive(Clone, Copy, Debug)]
pub struct Waterline {
    pub relation: usize,
    /// A `Table` or a `DropLate`.
    pub guarded: NodeId,
    pub column: usize,
    /// One row of one value, which is NULL at first and never falls.
    pub line: NodeId,
}

/// `node` may forget what it holds for the rows whose `column` is below what `line` held when the
/// step began, as no change to come can depend on them.
#[derive(Clone, Copy, Debug)]
pub struct Expiry {
    /// An `Arrange`, or an `Aggregate`, `TopK` or `Window` in whose key the column is.
    pub node: NodeId,
    pub column: usize,
    pub line: NodeId,
    /// For a `TopK` and a column outside its key. Such rows can no longer be deleted, so it may
    /// forget those that lose among themselves.
    pub only_losers: bool,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub id: OperatorId,
    pub operator: Operator,
    pub inputs: Vec<NodeId>,
    pub fields: Vec<Field>,
    /// Whether it reads a `Variable`, and so runs in every round of a recursion.
    pub is_in_loop: bool,
}

#[derive(Clone, Debug)]
pub struct Field {
    /// Only for showing a row that failed.
    pub name: String,
    pub data_type: DataType,
    pub nullable: bool,
}

#[derive(Clone, Debug)]
pub enum Operator {
    /// Takes the changes given for `relation`. With a primary `key`, an insert replaces.
    Table {
        relation: usize,
        name: String,
        key: Vec<usize>,
        kept: bool,
    },
    Constant {
        columns: Vec<ArrayRef>,
        rows: usize,
    },
    /// One row that holds NOW() as a TIMESTAMP.
    Clock,
    Project {
        scalars: Vec<Scalar>,
    },
    /// Keeps the rows for which all predicates are true, and of those the `output` columns.
    Filter {
        predicates: Vec<Scalar>,
        output: Vec<usize>,
    },
    /// Turns each row into any number. Its first `arguments` columns say how, and are dropped. The
    /// new columns come last.
    Expand {
        expansion: Expansion,
        arguments: usize,
        site: Site,
    },
    /// Indexes its input by the first `key_len` columns, for any number of joins.
    Arrange {
        key_len: usize,
    },
    /// Matches the keys of two arrangements, NULL with NULL. `output` counts the left's columns first.
    Join {
        output: Vec<usize>,
    },
    /// Each input has a key and then a time. A left row is followed by the right row of its key whose
    /// time is nearest on the given side of its own, or else by NULLs.
    AsOf {
        key_len: usize,
        side: Side,
    },
    /// Keeps the rows of its first input whose first value lies on the given side of the one value of
    /// its second. A bound that is `rising` never falls, so the rows below it need not be stored.
    Threshold {
        side: Side,
        rising: bool,
    },
    /// One row for each group: its key, then the aggregates. With no key there is always one row.
    Aggregate {
        key_len: usize,
        aggregates: Vec<Aggregate>,
    },
    /// Sorts each key's rows by the next columns as `order` says, then by the others, and keeps some.
    TopK {
        key_len: usize,
        order: Vec<SortOrder>,
        cut: Cut,
        /// Whether it adds each row's rank as a column.
        numbered: bool,
        /// Whether its input only gains rows, so that one which has lost can be forgotten.
        append_only: bool,
    },
    /// One row: the greatest value that its input's one column has had at the end of any step.
    Peak,
    /// Sorts as `TopK` does, and adds a column for each call.
    Window {
        key_len: usize,
        order: Vec<SortOrder>,
        calls: Vec<WindowCall>,
    },
    Union,
    Negate,
    /// Passes on the rows, and not the errors.
    SkipErrors,
    /// Passes on the changes that are not behind one of its [`Waterline`]s.
    DropLate {
        name: String,
    },
    /// A recursive relation as the previous round left it.
    Variable {
        name: String,
    },
    /// Its inputs are some `Variable`s, and then a definition for each. It starts them empty, and
    /// repeats until none changes.
    Recursion {
        distinct: bool,
        limits: RecursionLimits,
        site: Site,
    },
    /// The final rows of one variable of its input, a `Recursion`.
    FixedPoint {
        variable: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expansion {
    /// The elements of arrays, or the keys and values of a map, side by side; then their number from 1.
    Unnest,
    /// From a first value to a last, by a step; then their number from 1.
    Series,
    /// As many copies as a BIGINT says.
    Repeat,
}

/// Where a value must lie, seen from another. NULL lies nowhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Side {
    pub below: bool,
    pub inclusive: bool,
}

/// The sorted rows to keep: all but the first `offset` of those ranked up to `offset + limit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cut {
    pub ranking: Ranking,
    pub offset: u64,
    pub limit: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ranking {
    RowNumber,
    Rank,
    DenseRank,
}

/// A recursion that passes either one stops, and has an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecursionLimits {
    pub rounds: u64,
    pub rows: u64,
}

impl Default for RecursionLimits {
    fn default() -> Self {
        Self { rounds: 1000, rows: 2_000_000 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortOrder {
    pub descending: bool,
    pub nulls_first: bool,
}

impl SortOrder {
    pub const ASCENDING: Self = Self { descending: false, nulls_first: true };
}

impl std::ops::Index<NodeId> for Plan {
    type Output = Node;

    fn index(&self, node: NodeId) -> &Node {
        &self.nodes[node.0]
    }
}

impl Node {
    pub fn types(&self) -> Vec<DataType> {
        self.fields.iter().map(|field| field.data_type.clone()).collect()
    }
}

impl Plan {
    /// The columns of a row that failed in `node`: a group's key, or else the operator's input.
    pub fn failing_fields(&self, node: NodeId) -> &[Field] {
        match &self[node].operator {
            Operator::Aggregate { key_len, .. } | Operator::Window { key_len, .. } => {
                &self[node].fields[..*key_len]
            }
            Operator::Join { .. } | Operator::Recursion { .. } => &[],
            _ => self[node].inputs.first().map_or(&[], |input| &self[*input].fields),
        }
    }

    /// The nodes whose value is a line that some operator reads. They may repeat.
    pub fn lines(&self) -> impl Iterator<Item = NodeId> {
        let waterlines = self.waterlines.iter().map(|waterline| waterline.line);
        waterlines.chain(self.expiries.iter().map(|expiry| expiry.line))
    }

    pub fn expiry(&self, node: NodeId) -> Option<&Expiry> {
        self.expiries.iter().find(|expiry| expiry.node == node)
    }

    /// Whether its results change as time passes.
    pub fn reads_clock(&self) -> bool {
        self.live_nodes().any(|(_, node)| matches!(node.operator, Operator::Clock))
    }
}
