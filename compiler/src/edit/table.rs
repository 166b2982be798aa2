//! What becomes of a stored table when its definition is edited.

use arrow::datatypes::DataType;
use tidemill_api::spec::Dialect;

use super::inventory::{Inventory, StoredColumn, StoredTable};
use super::{Outcome, Verdict};
use crate::plan::OperatorId;
use crate::program::{Column, Relation, RelationKind, compile};

/// Makes a table's rows from those that were stored with other columns.
#[derive(Clone, Debug)]
pub struct Migration {
    /// The operator, the types and the primary key that they were stored with.
    pub former: OperatorId,
    pub types: Vec<DataType>,
    pub key: Vec<usize>,
    pub columns: Vec<Origin>,
}

#[derive(Clone, Debug)]
pub enum Origin {
    Stored(usize),
    /// The column's default, or else NULL.
    Added(Column),
}

#[derive(Clone)]
pub(super) struct TableEdit {
    /// Its stored id, if each stored column is where it was, so that its readers can go on.
    pub(super) former: Option<OperatorId>,
    pub(super) keeps_rows: bool,
    pub(super) migration: Option<Migration>,
    /// The columns that follow the stored ones.
    pub(super) added: Vec<Column>,
    /// Whether it has had rows that it cannot give again.
    pub(super) lacks_history: bool,
    pub(super) starts_empty: bool,
    pub(super) outcome: Outcome,
}

impl TableEdit {
    pub(super) fn new(inventory: &Inventory, table: &Relation, is_allowed: bool) -> Self {
        let outcome = |verdict, reason: &str| Outcome::new(&table.name, verdict, reason);
        let empty = |outcome| Self {
            former: None,
            keeps_rows: false,
            migration: None,
            added: Vec::new(),
            lacks_history: false,
            starts_empty: true,
            outcome,
        };
        let Some(stored) = inventory.tables.get(&table.name) else {
            return empty(outcome(Verdict::Build, "it is new"));
        };
        let RelationKind::Table { primary_key: key, .. } = &table.kind else { unreachable!("it is a table") };
        let (had_rows, has_rows) = (inventory.stores_rows(stored), table.kept || !key.is_empty());
        let loss = |reason: &str| outcome(Verdict::of_loss(is_allowed), reason);
        let conflict = conflict(stored, table, key);
        if stored.is_used && has_rows && !had_rows {
            return empty(loss("its rows so far were not kept, so it would lack them"));
        }
        if let Some(conflict) = conflict.as_ref().filter(|_| stored.is_used && had_rows) {
            return empty(loss(&format!("its stored rows would be dropped, since {conflict}")));
        }

        let in_place = stored.columns.len() <= table.columns.len()
            && stored.columns.iter().zip(&table.columns).all(|(old, new)| old.name == new.name);
        let is_same = in_place && conflict.is_none() && stored.columns.len() == table.columns.len();
        let is_filled = stored.is_used && had_rows && has_rows;
        let migration = (is_filled && !is_same).then(|| migration(stored, table));
        if let Some(None) = migration {
            return empty(loss("its stored rows have a type that this version cannot read"));
        }
        let dropped = stored.columns.iter().find(|old| table.columns.iter().all(|new| new.name != old.name));
        let outcome = match dropped {
            _ if stored.is_used && had_rows && !has_rows => loss("its stored rows would no longer be kept"),
            Some(column) if is_filled => {
                loss(&format!("the stored values of column \"{}\" would be dropped", column.name))
            }
            _ if is_same => outcome(Verdict::Keep, ""),
            _ if is_filled => outcome(Verdict::Migrate, "its stored rows take its new columns"),
            _ => outcome(Verdict::Migrate, "it has no stored rows"),
        };
        Self {
            former: (in_place && conflict.is_none()).then_some(stored.operator),
            keeps_rows: is_filled && is_same,
            migration: migration.flatten(),
            added: table.columns.iter().skip(stored.columns.len()).cloned().collect(),
            lacks_history: stored.is_used && !is_filled,
            starts_empty: false,
            outcome,
        }
    }
}

impl Inventory {
    pub(super) fn stores_rows(&self, table: &StoredTable) -> bool {
        self.operators.get(&table.operator).is_some_and(|operator| operator.rows)
    }
}

/// Why stored rows may not fit the table.
fn conflict(stored: &StoredTable, table: &Relation, key: &[usize]) -> Option<String> {
    let old_key = stored.key.iter().map(|column| stored.columns.get(*column).map(|column| &column.name));
    if !old_key.eq(key.iter().map(|column| Some(&table.columns[*column].name))) {
        return Some("its primary key changes".into());
    }
    table.columns.iter().find_map(|column| {
        let StoredColumn { name, data_type, nullable } = column.into();
        match stored.columns.iter().find(|old| old.name == name) {
            Some(old) if old.data_type != data_type => {
                Some(format!("column \"{name}\" changes from {} to {data_type}", old.data_type))
            }
            Some(old) if old.nullable && !nullable => Some(format!("column \"{name}\" becomes NOT NULL")),
            None if !nullable && column.default.is_none() => {
                Some(format!("the new column \"{name}\" is NOT NULL and has no DEFAULT"))
            }
            _ => None,
        }
    })
}

fn migration(stored: &StoredTable, table: &Relation) -> Option<Migration> {
    let origin = |column: &Column| match stored.columns.iter().position(|old| old.name == column.name) {
        Some(place) => Origin::Stored(place),
        None => Origin::Added(column.clone()),
    };
    let data_type = |old: &StoredColumn| match table.columns.iter().find(|new| new.name == old.name) {
        Some(new) => Some(new.data_type.clone()),
        None => parse_type(&old.data_type),
    };
    Some(Migration {
        former: stored.operator,
        types: stored.columns.iter().map(data_type).collect::<Option<_>>()?,
        key: stored.key.clone(),
        columns: table.columns.iter().map(origin).collect(),
    })
}

fn parse_type(name: &str) -> Option<DataType> {
    let compiled = compile(&format!("CREATE TABLE t (c {name})"), Dialect::Postgres);
    Some(compiled.relations.first()?.columns.first()?.data_type.clone())
}
