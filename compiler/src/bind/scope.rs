//! The names that an expression can see.

use datafusion_sql::sqlparser::ast::{Expr, Ident};
use datafusion_sql::sqlparser::tokenizer::Span;

use crate::fault::Fault;
use crate::syntax::Name;

/// A column of a query's result.
#[derive(Clone)]
pub(super) struct Output {
    pub(super) name: String,
    /// What DataFusion calls it.
    pub(super) alias: Ident,
}

pub(super) struct Cte {
    pub(super) name: String,
    pub(super) alias: Ident,
    pub(super) outputs: Vec<Output>,
    pub(super) size: usize,
}

/// A column of the FROM clause.
#[derive(Clone)]
pub(super) struct Visible {
    /// `None` for the column that `USING` makes of two.
    pub(super) table: Option<String>,
    pub(super) name: String,
    /// The prepared expression that reads it.
    pub(super) value: Expr,
    /// Merged by `USING`, and so seen only with its table's name.
    pub(super) merged: bool,
}

/// A prepared item of the select list.
pub(super) struct Selected {
    pub(super) output: Output,
    pub(super) value: Expr,
    pub(super) size: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub(super) columns: &'a [Visible],
    /// Stand for their expressions where no column has their name.
    pub(super) aliases: &'a [Selected],
    /// The clause, if it may hold no aggregate.
    pub(super) no_aggregates_in: Option<&'a str>,
}

impl<'a> Scope<'a> {
    pub(super) fn new(columns: &'a [Visible]) -> Self {
        Self { columns, aliases: &[], no_aggregates_in: None }
    }

    pub(super) fn without_aggregates(self, clause: &'a str) -> Self {
        Self { no_aggregates_in: Some(clause), ..self }
    }

    /// The expression that a name stands for, and its size.
    pub(super) fn resolve(&self, parts: &[Ident]) -> Result<(Expr, usize), Fault> {
        let names: Vec<String> = parts.iter().map(|part| Name::from(part).text).collect();
        let (name, candidates): (_, Vec<&Visible>) = match names.as_slice() {
            [name] => (name, self.columns.iter().filter(|column| !column.merged).collect()),
            [table, name] => (name, self.columns_of(table)?),
            _ => return Err(Fault::unsupported("a name with more than two parts")),
        };
        let aliases = if names.len() == 1 { self.aliases } else { &[] };
        let mut found = candidates.iter().filter(|column| column.name == *name);
        match (found.next(), found.next(), aliases.iter().find(|alias| alias.output.name == *name)) {
            (Some(column), None, _) => {
                Ok((placed(&column.value, Span::union_iter(parts.iter().map(|p| p.span))), 1))
            }
            (Some(_), Some(_), _) => {
                Err(Fault::invalid(format!("column \"{name}\" is ambiguous; name its table")))
            }
            (None, _, Some(alias)) => Ok((alias.value.clone(), alias.size)),
            (None, _, None) => {
                Err(Fault::unknown("column", name, candidates.iter().map(|column| column.name.as_str())))
            }
        }
    }

    pub(super) fn columns_of(&self, table: &str) -> Result<Vec<&'a Visible>, Fault> {
        let columns: Vec<&Visible> =
            self.columns.iter().filter(|column| column.table.as_deref() == Some(table)).collect();
        if columns.is_empty() {
            let tables = self.columns.iter().filter_map(|column| column.table.as_deref());
            return Err(Fault::unknown("in this FROM clause, table", table, tables));
        }
        Ok(columns)
    }
}

/// A column reference that DataFusion will report at `span`.
pub(super) fn placed(value: &Expr, span: Span) -> Expr {
    match value {
        Expr::CompoundIdentifier(parts) => {
            Expr::CompoundIdentifier(parts.iter().map(|part| Ident { span, ..part.clone() }).collect())
        }
        other => other.clone(),
    }
}
