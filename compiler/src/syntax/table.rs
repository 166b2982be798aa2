//! `CREATE TABLE`, and the constraints that `ALTER TABLE` adds to one.

use std::collections::HashMap;

use sqlparser::ast::{self, ColumnOption, TableConstraint};
use sqlparser::tokenizer::Token;
use tidemill_api::Position;

use super::{Name, Statement, StatementParser, Stop, position};
use crate::fault::Fault;
use crate::program::Property;

pub(crate) struct TableDefinition {
    pub(crate) name: Name,
    pub(crate) columns: Vec<ColumnDefinition>,
    /// More than one is an error, which the compiler reports.
    pub(crate) primary_keys: Vec<Vec<Name>>,
    pub(crate) properties: Vec<Property>,
}

pub(crate) struct ColumnDefinition {
    pub(crate) name: Name,
    pub(crate) data_type: ast::DataType,
    pub(crate) type_position: Position,
    pub(crate) not_null: bool,
    pub(crate) default: Option<ast::Expr>,
    pub(crate) lateness: Option<ast::Expr>,
}

impl TableDefinition {
    fn new(name: Name) -> Self {
        Self { name, columns: Vec::new(), primary_keys: Vec::new(), properties: Vec::new() }
    }
}

/// Moves each primary key of an `ALTER TABLE` into the `CREATE TABLE` before it.
pub(super) fn fold_constraints(statements: &mut [Statement]) {
    let mut tables = HashMap::new();
    for statement in statements {
        match statement {
            Statement::Table(table) => drop(tables.insert(table.name.text.clone(), table)),
            Statement::Constraints(added) if let Some(table) = tables.get_mut(&added.name.text) => {
                table.primary_keys.append(&mut added.primary_keys);
            }
            _ => {}
        }
    }
}

impl StatementParser<'_> {
    pub(super) fn alteration(&mut self) -> Result<TableDefinition, Stop> {
        self.word("ONLY");
        let mut added = TableDefinition::new(self.name_in_schema()?);
        loop {
            let start = self.next_position();
            if !self.word("ADD") || !self.constraint(&mut added)? {
                return Err(Stop::Fault(
                    Fault::unsupported("an ALTER TABLE that does other than ADD a constraint").at(start),
                ));
            }
            if !self.parser.consume_token(&Token::Comma) {
                return Ok(added);
            }
        }
    }

    pub(super) fn table(&mut self) -> Result<TableDefinition, Stop> {
        let mut table = TableDefinition::new(self.relation_name()?);
        if self.parenthesized(|this| this.table_element(&mut table))?.is_none() {
            return Ok(self.parser.expected("a list of columns in parentheses", self.parser.peek_token())?);
        }
        table.properties = self.properties()?;
        Ok(table)
    }

    fn table_element(&mut self, table: &mut TableDefinition) -> Result<(), Stop> {
        if self.constraint(table)? { Ok(()) } else { self.column(table) }
    }

    /// False when no constraint follows.
    fn constraint(&mut self, table: &mut TableDefinition) -> Result<bool, Stop> {
        let start = self.next_position();
        let fault = match self.parser.parse_optional_table_constraint()? {
            None => return Ok(false),
            Some(TableConstraint::PrimaryKey(key)) => {
                let name = |column: &ast::IndexColumn| match &column.column.expr {
                    ast::Expr::Identifier(ident) => Ok(Name::from(ident)),
                    _ => Err(Stop::Fault(
                        Fault::invalid("a primary key lists columns, not expressions").at(start),
                    )),
                };
                table.primary_keys.push(key.columns.iter().map(name).collect::<Result<_, _>>()?);
                return Ok(true);
            }
            Some(TableConstraint::Unique(_)) => not_enforced("UNIQUE"),
            Some(TableConstraint::ForeignKey(_)) => not_enforced("FOREIGN KEY"),
            Some(TableConstraint::Check(_)) => not_enforced("CHECK"),
            Some(other) => Fault::unsupported(format!("the constraint {other}")),
        };
        self.faults.push(fault.at(start));
        Ok(true)
    }

    fn column(&mut self, table: &mut TableDefinition) -> Result<(), Stop> {
        let name = self.identifier()?;
        let start = self.parser.peek_token_ref().span;
        let data_type = super::dialect::data_type(&mut self.parser)?;
        let type_position = position(start.union(&self.parser.get_current_token().span));
        let mut column = ColumnDefinition {
            name,
            data_type,
            type_position,
            not_null: false,
            default: None,
            lateness: None,
        };
        while self.column_option(&mut column, table)? {}
        table.columns.push(column);
        Ok(())
    }

    /// False when no option follows.
    fn column_option(
        &mut self,
        column: &mut ColumnDefinition,
        table: &mut TableDefinition,
    ) -> Result<bool, Stop> {
        let start = self.next_position();
        if self.word("WATERMARK") {
            return Err(Stop::Fault(Fault::unsupported("WATERMARK").at(start)));
        }
        if self.word("LATENESS") {
            column.lateness = Some(self.distance()?);
            return Ok(true);
        }
        if self.word("CONSTRAINT") {
            self.identifier()?;
        }
        // Feldera writes FOREIGN KEY before REFERENCES on a column too, and has a storage hint.
        if self.word("INTERNED") || (self.word("FOREIGN") && self.word("KEY")) {
            return Ok(true);
        }
        match self.parser.parse_optional_column_option()? {
            None => return Ok(false),
            Some(ColumnOption::Null | ColumnOption::Comment(_)) => {}
            Some(ColumnOption::NotNull) => column.not_null = true,
            Some(ColumnOption::Default(value)) => column.default = Some(value),
            Some(ColumnOption::PrimaryKey(_)) => table.primary_keys.push(vec![column.name.clone()]),
            Some(ColumnOption::Unique(_)) => self.faults.push(not_enforced("UNIQUE").at(start)),
            Some(ColumnOption::ForeignKey(_)) => self.faults.push(not_enforced("REFERENCES").at(start)),
            Some(ColumnOption::Check(_)) => self.faults.push(not_enforced("CHECK").at(start)),
            Some(other) => {
                self.faults.push(Fault::unsupported(format!("the column option {other}")).at(start))
            }
        }
        Ok(true)
    }
}

pub(super) fn not_enforced(constraint: &str) -> Fault {
    Fault::warning(format!("{constraint} is not enforced"))
}
