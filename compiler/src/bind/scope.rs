//! The names that an expression can see, and what a SELECT gathers from its expressions.

use sqlparser::ast;
use tidemill_api::Position;

use super::time_windows::GroupWindow;
use super::windows::LiftedWindow;
use super::{Bind, Binder, Order, Output};
use crate::fault::Fault;
use crate::scalar::Scalar;
use crate::syntax::Name;
use crate::tree::{Calls, ColumnId, Expand, same};

/// A column of the FROM clause.
#[derive(Clone)]
pub(super) struct Visible {
    /// `None` for the column that `USING` makes of two.
    pub(super) table: Option<String>,
    pub(super) name: String,
    pub(super) value: Scalar,
    /// Merged by `USING`, and so seen only with its table's name.
    pub(super) merged: bool,
}

/// Where an expression stands, and what may be lifted out of it there.
#[derive(Clone, Copy, Default)]
pub(super) struct Clause {
    pub(super) name: &'static str,
    pub(super) allows: Allows,
}

/// Each allows those before it too.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Allows {
    #[default]
    Scalars,
    Aggregates,
    Windows,
    Sets,
}

#[derive(Default)]
pub(super) struct Level {
    pub(super) columns: Vec<Visible>,
    /// They stand for their expressions where no column has their name.
    pub(super) aliases: Vec<Output>,
    pub(super) clause: Clause,
    /// The order of the rows of FROM, if it is a sorted subquery.
    pub(super) input_order: Order,
    /// Where columns are read outside any aggregate.
    pub(super) mentions: Vec<(ColumnId, Position)>,
    pub(super) aggregates: Calls,
    /// The calls of GROUPING.
    pub(super) groupings: Vec<(ColumnId, Vec<Scalar>, Position)>,
    pub(super) group_windows: Vec<GroupWindow>,
    pub(super) named_windows: Vec<(String, ast::WindowSpec)>,
    pub(super) windows: Vec<LiftedWindow>,
    /// The calls of functions that return sets.
    pub(super) expansions: Vec<Expand>,
}

impl Binder<'_> {
    pub(super) fn level(&mut self) -> &mut Level {
        self.levels.last_mut().expect("an expression is bound within a level")
    }

    /// Binds something that sees these columns, and those of the enclosing queries.
    pub(super) fn within<T>(
        &mut self,
        columns: Vec<Visible>,
        name: &'static str,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        self.levels.push(Level {
            columns,
            clause: Clause { name, allows: Allows::Scalars },
            ..Level::default()
        });
        let result = work(self);
        self.levels.pop();
        result
    }

    pub(super) fn in_clause<T>(
        &mut self,
        name: &'static str,
        allows: Allows,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = std::mem::replace(&mut self.level().clause, Clause { name, allows });
        let result = work(self);
        self.level().clause = outer;
        result
    }

    /// A column, with the names of fields within it. The innermost query that has the name wins.
    pub(super) fn resolve(&mut self, parts: &[ast::Ident], at: Position) -> Bind<Scalar> {
        let names: Vec<String> = parts.iter().map(|part| Name::from(part).text).collect();
        let (column, fields) = match self.lookup(&names, at)? {
            Some(found) => found,
            None if names.len() > 2 && names[0] == "public" => return self.resolve(&parts[1..], at),
            None => return Err(self.unknown(&names)),
        };
        let typer = self.typer(at);
        fields.iter().try_fold(column, |value, field| typer.field(value, field))
    }

    fn lookup<'n>(&mut self, names: &'n [String], at: Position) -> Bind<Option<(Scalar, &'n [String])>> {
        let innermost = self.levels.len().saturating_sub(1);
        for (depth, level) in self.levels.iter_mut().enumerate().rev() {
            let found = match names {
                [table, name, fields @ ..] if level.columns.iter().any(|column| column.is_of(table)) => {
                    let own = columns_of(&level.columns, table)?;
                    let unknown =
                        || Fault::unknown("column", name, own.iter().map(|column| column.name.as_str()));
                    Some((find(own.iter().copied(), name)?.ok_or_else(unknown)?, fields))
                }
                _ => find(unqualified(&level.columns), &names[0])?.map(|column| (column, &names[1..])),
            };
            if let Some((column, _)) = &found {
                level.mentions.extend(column.as_column().map(|id| (id, at)));
                return Ok(found);
            }
            if depth == innermost
                && let Some(place) = named_output(&level.aliases, &names[0])?
            {
                let value = level.aliases[place].value.clone();
                self.share_subqueries(&value);
                return self.grow(value.size()).map(|()| Some((value, &names[1..])));
            }
        }
        Ok(None)
    }

    fn unknown(&self, names: &[String]) -> Fault {
        let columns = self.levels.iter().flat_map(|level| &level.columns);
        match names {
            [name] => Fault::unknown("column", name, columns.map(|column| column.name.as_str())),
            _ => unknown_table(columns, &names[0]),
        }
    }
}

impl Visible {
    fn is_of(&self, table: &str) -> bool {
        self.table.as_deref() == Some(table)
    }

    pub(super) fn output(&self) -> Output {
        Output { name: self.name.clone(), value: self.value.clone() }
    }
}

pub(super) fn visible(table: Option<&str>, outputs: Vec<Output>) -> Vec<Visible> {
    let column =
        |Output { name, value }| Visible { table: table.map(str::to_owned), name, value, merged: false };
    outputs.into_iter().map(column).collect()
}

/// The columns that `*` stands for.
pub(super) fn unqualified(columns: &[Visible]) -> impl Iterator<Item = &Visible> {
    columns.iter().filter(|column| !column.merged)
}

pub(super) fn find<'a>(columns: impl Iterator<Item = &'a Visible>, name: &str) -> Bind<Option<Scalar>> {
    let mut found = columns.filter(|column| column.name == name);
    match (found.next(), found.next()) {
        (Some(_), Some(_)) => Err(Fault::invalid(format!("column \"{name}\" is ambiguous; name its table"))),
        (first, _) => Ok(first.map(|column| column.value.clone())),
    }
}

/// The column of this name, which must exist.
pub(super) fn require(columns: &[Visible], name: &Name) -> Bind<Scalar> {
    let unknown = || Fault::unknown("column", &name.text, columns.iter().map(|column| column.name.as_str()));
    let found = find(unqualified(columns), &name.text).and_then(|found| found.ok_or_else(unknown));
    found.map_err(|fault| fault.at(name.position))
}

pub(super) fn columns_of<'a>(columns: &'a [Visible], table: &str) -> Bind<Vec<&'a Visible>> {
    let own: Vec<&Visible> = columns.iter().filter(|column| column.is_of(table)).collect();
    if own.is_empty() { Err(unknown_table(columns.iter(), table)) } else { Ok(own) }
}

fn unknown_table<'a>(columns: impl Iterator<Item = &'a Visible>, table: &str) -> Fault {
    Fault::unknown("in this FROM clause, table", table, columns.filter_map(|column| column.table.as_deref()))
}

pub(super) fn named_output(outputs: &[Output], name: &str) -> Bind<Option<usize>> {
    let mut matches = (0..outputs.len()).filter(|place| outputs[*place].name == name);
    let Some(first) = matches.next() else { return Ok(None) };
    if matches.any(|other| !same(&outputs[other].value, &outputs[first].value)) {
        return Err(Fault::invalid(format!("\"{name}\" is ambiguous: the select list has it twice")));
    }
    Ok(Some(first))
}
