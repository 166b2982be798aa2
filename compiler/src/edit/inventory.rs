//! What a checkpoint holds, in words that any later compiler can read.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Edit;
use crate::plan::OperatorId;
use crate::program::{Column, Program};
use crate::value::type_name;

/// It is stored with each checkpoint, so its fields are part of the disk format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Inventory {
    pub(super) tables: BTreeMap<String, StoredTable>,
    pub(super) views: BTreeMap<String, StoredView>,
    pub(super) operators: BTreeMap<OperatorId, StoredOperator>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredTable {
    pub(super) operator: OperatorId,
    pub(super) columns: Vec<StoredColumn>,
    pub(super) key: Vec<usize>,
    /// Whether it has rows or, if it does not store them, has ever had one.
    pub(super) is_used: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredColumn {
    pub(super) name: String,
    /// As SQL spells it.
    #[serde(rename = "type")]
    pub(super) data_type: String,
    pub(super) nullable: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredView {
    pub(super) operator: OperatorId,
    pub(super) types: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct StoredOperator {
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) state: bool,
    /// Whether the rows that it gives are stored, as a table's or a view's.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) rows: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) errors: bool,
    /// Whether it was allowed to start without some of its history.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) partial: bool,
    /// The column and the line by which it forgets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) expiry: Option<(usize, OperatorId)>,
}

impl Inventory {
    /// What `program` would store if every table had had rows, and no row had failed.
    pub fn of(program: &Program) -> Self {
        Edit::plan(&Self::default(), program, &[]).inventory(|_| true, |_| false)
    }
}

impl From<&Column> for StoredColumn {
    fn from(column: &Column) -> Self {
        Self { name: column.name.clone(), data_type: type_name(&column.data_type), nullable: column.nullable }
    }
}
