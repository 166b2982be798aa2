//! Checks a `CREATE TABLE`, and adds its table to the program.

use arrow::datatypes::DataType;
use datafusion_sql::sqlparser::ast;
use tidemill_api::spec::Dialect;

use crate::bind::bind_constant;
use crate::fault::Fault;
use crate::lower::lower_constant;
use crate::plan::{Field, Operator, Output};
use crate::program::{Builder, Column, Defined, Relation, RelationKind};
use crate::syntax::{ColumnDefinition, Name, TableDefinition};
use crate::typing::sql_type;
use crate::value::Printer;

const PROPERTIES: &[&str] = &["append_only", "connectors", "expected_size", "materialized"];

impl Builder<'_> {
    pub(crate) fn table(&mut self, table: TableDefinition) -> Option<Defined> {
        let TableDefinition { name, columns: definitions, primary_keys, properties } = table;
        self.check_properties(&properties, PROPERTIES);
        let kept = self
            .choice(&properties, "materialized", ["true", "false"])
            .unwrap_or(self.dialect == Dialect::Postgres);
        let append_only = self.choice(&properties, "append_only", ["true", "false"]).unwrap_or(false);
        let names: Vec<&Name> = definitions.iter().map(|column| &column.name).collect();
        let (unique, key) = (self.check_unique(&names), self.primary_key(&primary_keys, &names));
        let columns: Vec<Option<Column>> = definitions
            .iter()
            .enumerate()
            .map(|(index, column)| self.column(column, key.contains(&index)))
            .collect();
        let columns: Vec<Column> = columns.into_iter().collect::<Option<_>>().filter(|_| unique)?;

        let place = self.relations.len();
        let operator = Operator::Table { relation: place, name: name.text.clone(), key: key.clone(), kept };
        let node = self.graph.add(operator, Vec::new(), fields(&columns));
        let relation = Relation {
            name: name.text,
            case_sensitive: name.quoted,
            kind: RelationKind::Table { primary_key: key, append_only },
            columns,
            kept,
            properties,
            upstream: [place].into(),
            node,
            positions: Default::default(),
            query: None,
        };
        Some((relation, Some(Output { node, kept })))
    }

    fn primary_key(&mut self, keys: &[Vec<Name>], columns: &[&Name]) -> Vec<usize> {
        if let Some(second) = keys.get(1) {
            let message = "a table has one primary key; for several columns, write PRIMARY KEY (a, b)";
            self.faults.push(Fault::invalid(message).at(second[0].position));
        }
        let key: Vec<&Name> = keys.first().into_iter().flatten().collect();
        self.check_unique(&key);
        let place_of = |name: &Name| {
            let place = columns.iter().position(|column| column.text == name.text);
            let known = columns.iter().map(|column| column.text.as_str());
            self.faults.extend(
                place.is_none().then(|| Fault::unknown("column", &name.text, known).at(name.position)),
            );
            place
        };
        key.into_iter().filter_map(place_of).collect()
    }

    fn column(&mut self, column: &ColumnDefinition, in_key: bool) -> Option<Column> {
        let named = sql_type(&column.data_type, self.dialect);
        let named = named.map_err(|fault| self.faults.push(fault.at(column.type_position))).ok()?;
        self.faults.extend(named.warning.map(|warning| warning.at(column.type_position)));
        Some(Column {
            name: column.name.text.clone(),
            case_sensitive: column.name.quoted,
            nullable: !(column.not_null || in_key),
            default: column.default.as_ref().and_then(|value| self.default(value, &named.data_type)),
            data_type: named.data_type,
        })
    }

    fn default(&mut self, value: &ast::Expr, data_type: &DataType) -> Option<String> {
        let bound = bind_constant(value, self.dialect, self.source, &mut self.faults)?;
        let (catalog, faults) = self.catalog_and_faults();
        let array = lower_constant(&bound, data_type, catalog, faults)?.to_array().ok()?;
        let printer = Printer::new(&array);
        (!printer.is_null(0)).then(|| printer.text(0))
    }
}

pub(crate) fn fields(columns: &[Column]) -> Vec<Field> {
    let field = |column: &Column| Field {
        name: column.name.clone(),
        data_type: column.data_type.clone(),
        nullable: column.nullable,
    };
    columns.iter().map(field).collect()
}
