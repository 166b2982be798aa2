//! The graph of operators that the dataflow renders. It holds every decision, so rendering makes none.
//!
//! An operator that keeps state takes its key as the first columns of its input.

use std::fmt;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use crate::scalar::{Scalar, Site};
use crate::value::{Printer, type_name};

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// Inputs come before their readers.
    pub nodes: Vec<Node>,
    /// In the order of a program's relations. A local view has none.
    pub outputs: Vec<Option<Output>>,
}

/// A place in [`Plan::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub usize);

/// A digest of an operator and all that feeds it. Names, positions and the order of statements have
/// no part in it, so it outlasts edits to other views.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct OperatorId(pub u128);

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub node: NodeId,
    /// Whether its rows are kept for queries.
    pub kept: bool,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub id: OperatorId,
    pub operator: Operator,
    pub inputs: Vec<NodeId>,
    pub fields: Vec<Field>,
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
    Project {
        scalars: Vec<Scalar>,
    },
    /// Keeps the rows for which all predicates are true, and of those the `output` columns.
    Filter {
        predicates: Vec<Scalar>,
        output: Vec<usize>,
    },
    /// Indexes its input by the first `key_len` columns, for any number of joins.
    Arrange {
        key_len: usize,
    },
    /// Matches the keys of two arrangements, NULL with NULL. `output` counts the left's columns first.
    Join {
        output: Vec<usize>,
    },
    /// One row for each group: its key, then the aggregates. With no key there is always one row.
    Aggregate {
        key_len: usize,
        aggregates: Vec<Aggregate>,
    },
    /// Sorts by the first columns as `order` says, then by the others, and keeps a range of rows.
    TopK {
        order: Vec<SortOrder>,
        offset: u64,
        limit: u64,
    },
    Union,
    Negate,
    /// Passes on the rows, and not the errors.
    SkipErrors,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Aggregate {
    pub function: AggregateFunction,
    /// `None` counts rows.
    pub argument: Option<usize>,
    pub distinct: bool,
    pub site: Site,
}

/// All pass over NULLs. `Sum` takes a BIGINT, DECIMAL or DOUBLE, and fails if its field's type
/// cannot hold the total.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AggregateFunction {
    Count,
    Sum,
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortOrder {
    pub descending: bool,
    pub nulls_first: bool,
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
            Operator::Aggregate { key_len, .. } => &self[node].fields[..*key_len],
            _ => self[node].inputs.first().map_or(&[], |input| &self[*input].fields),
        }
    }

    /// Which nodes `roots` read, themselves included, by place.
    pub fn reachable(&self, roots: impl IntoIterator<Item = NodeId>) -> Vec<bool> {
        let mut reached = vec![false; self.nodes.len()];
        roots.into_iter().for_each(|root| reached[root.0] = true);
        for (index, node) in self.nodes.iter().enumerate().rev() {
            if reached[index] {
                node.inputs.iter().for_each(|input| reached[input.0] = true);
            }
        }
        reached
    }
}

/// One line for each operator.
impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let reached = self.reachable(self.outputs.iter().flatten().map(|output| output.node));
        for (index, node) in self.nodes.iter().enumerate().filter(|(index, _)| reached[*index]) {
            let inputs: Vec<String> = node.inputs.iter().map(|input| format!("%{}", input.0)).collect();
            writeln!(f, "%{index} = {}", [vec![node.operator.to_string()], inputs].concat().join(" "))?;
        }
        Ok(())
    }
}

fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(", ")
}

fn columns(indices: &[usize]) -> String {
    list(indices, |index| format!("#{index}"))
}

/// The text from which operators get their ids. Two operators with the same text, types and inputs
/// must compute the same rows.
impl fmt::Display for Operator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Table { name, key, .. } => write!(f, "Table {name:?} key [{}]", columns(key)),
            Self::Constant { columns, rows } => {
                let values = |column: &ArrayRef| {
                    let printer = Printer::new(column);
                    let value = |row| {
                        if printer.is_null(row) { "NULL".into() } else { format!("{:?}", printer.text(row)) }
                    };
                    format!(
                        "{} [{}]",
                        type_name(column.data_type()),
                        (0..*rows).map(value).collect::<Vec<_>>().join(", ")
                    )
                };
                write!(f, "Constant {rows} [{}]", list(columns, values))
            }
            Self::Project { scalars } => write!(f, "Project [{}]", list(scalars, Scalar::to_string)),
            Self::Filter { predicates, output } => {
                write!(f, "Filter [{}] keep [{}]", list(predicates, Scalar::to_string), columns(output))
            }
            Self::Arrange { key_len } => write!(f, "Arrange by {key_len}"),
            Self::Join { output } => write!(f, "Join keep [{}]", columns(output)),
            Self::Aggregate { key_len, aggregates } => {
                write!(f, "Aggregate by {key_len} [{}]", list(aggregates, Aggregate::to_string))
            }
            Self::TopK { order, offset, limit } => {
                let direction = |order: &SortOrder| {
                    let nulls = if order.nulls_first { "first" } else { "last" };
                    format!("{} nulls {nulls}", if order.descending { "desc" } else { "asc" })
                };
                write!(f, "TopK [{}] offset {offset} limit {limit}", list(order, direction))
            }
            Self::Union => f.write_str("Union"),
            Self::Negate => f.write_str("Negate"),
            Self::SkipErrors => f.write_str("SkipErrors"),
        }
    }
}

impl fmt::Display for Aggregate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let distinct = if self.distinct { "distinct " } else { "" };
        write!(f, "{}({distinct}{})", self.function.name(), columns(self.argument.as_slice()))
    }
}

impl AggregateFunction {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Min => "min",
            Self::Max => "max",
        }
    }
}
