//! What a query's tree refers to by number.

use std::collections::BTreeSet;

use arrow::datatypes::DataType;
use tidemill_api::Position;

use super::{ColumnId, Computed};
use crate::scalar::{Scalar, Site};

#[derive(Clone, Default)]
pub(crate) struct Ledger {
    names: Vec<String>,
    /// Site 0 is nowhere, so this starts with site 1.
    positions: Vec<Position>,
    slots: usize,
    /// The relations that the query reads.
    pub(crate) reads: BTreeSet<usize>,
}

impl Ledger {
    pub(crate) fn name(&self, id: ColumnId) -> &str {
        &self.names[id]
    }

    pub(crate) fn new_id(&mut self, name: &str) -> ColumnId {
        self.names.push(name.to_owned());
        self.names.len() - 1
    }

    /// A new column, and a reference to it.
    pub(crate) fn column(&mut self, name: &str, data_type: &DataType) -> (ColumnId, Scalar) {
        let id = self.new_id(name);
        (id, Scalar::column(id, data_type.clone()))
    }

    /// A new column with the type of `value`, and with its name if it is a column.
    pub(crate) fn column_like(&mut self, value: &Scalar) -> (ColumnId, Scalar) {
        let name = value.as_column().map_or("value", |id| self.name(id)).to_owned();
        self.column(&name, &value.data_type)
    }

    /// Adds a column that holds `value` to `computed`.
    pub(crate) fn compute(&mut self, name: &str, value: Scalar, computed: &mut Computed) -> Scalar {
        let (id, column) = self.column(name, &value.data_type);
        computed.push((id, value));
        column
    }

    pub(crate) fn site(&mut self, position: Position) -> Site {
        self.positions.push(position);
        Site(self.positions.len() as u32)
    }

    pub(crate) fn position(&self, site: Site) -> Position {
        site.0.checked_sub(1).map_or_else(Position::default, |place| self.positions[place as usize])
    }

    pub(crate) fn slot(&mut self) -> usize {
        self.slots += 1;
        self.slots
    }
}
