//! Lifts an aggregate out of its expression, into the SELECT whose rows it reads.

use arrow::datatypes::DataType;
use sqlparser::ast;
use tidemill_api::Position;

use super::functions::Arguments;
use super::scope::Allows;
use super::{Bind, Binder};
use crate::fault::Fault;
use crate::plan::Aggregate;
use crate::scalar::Scalar;
use crate::tree::{Columns, columns_of, ids, same};
use crate::typing::AggregateCall;

impl Binder<'_> {
    pub(super) fn aggregate(&mut self, name: &str, function: ast::Function, at: Position) -> Bind<Scalar> {
        let mentions = self.level().mentions.len();
        let mut call =
            self.in_clause("another aggregate", Allows::Scalars, |this| this.aggregate_call(name, function))?;
        self.level().mentions.truncate(mentions);
        let read = columns_of(
            call.arguments.iter().chain(&call.filter).chain(call.order.iter().map(|(key, _)| key)),
        );
        let (owner, typer) = (self.owner_of(&read), self.typer(at));
        let level = &mut self.levels[owner];
        if level.clause.allows < Allows::Aggregates {
            return Err(Fault::invalid(format!("an aggregate is not allowed in {}", level.clause.name)));
        }
        if ids(&level.aggregates)
            .chain(level.windows.iter().map(|window| window.id))
            .any(|id| read.contains(&id))
        {
            return Err(Fault::invalid("an aggregate is not allowed in another aggregate"));
        }
        if call.order.is_empty() && !call.distinct && call.follows_input_order() {
            call.order.clone_from(&level.input_order);
        }
        typer.aggregate(call, &mut |aggregate| {
            // Equal calls share a column, so that windows sorted by them are seen to sort alike.
            if let Some((id, _)) = level.aggregates.iter().find(|(_, known)| is_same(known, &aggregate)) {
                return Scalar::column(*id, aggregate.data_type);
            }
            let (id, column) = self.ledger.column(name, &aggregate.data_type);
            level.aggregates.push((id, aggregate));
            column
        })
    }

    pub(super) fn aggregate_call<'n>(
        &mut self,
        name: &'n str,
        mut function: ast::Function,
    ) -> Bind<AggregateCall<'n>> {
        let Arguments { values, distinct, order, ignores_nulls } = Arguments::take(name, &mut function)?;
        if !order.is_empty() && !function.within_group.is_empty() {
            return Err(Fault::invalid("an aggregate has ORDER BY or WITHIN GROUP, not both"));
        }
        let arguments = self.scalars(values);
        let order = self.sort_values([order, function.within_group].concat(), &[])?;
        let filter = function.filter.map(|filter| self.condition(*filter));
        Ok(AggregateCall { name, arguments, distinct, filter, order, ignores_nulls })
    }

    /// An aggregate of only an enclosing query's columns belongs to that query.
    fn owner_of(&self, read: &Columns) -> usize {
        let provides = |level: &super::scope::Level| {
            level.columns.iter().any(|column| column.value.as_column().is_some_and(|id| read.contains(&id)))
        };
        let is_local = read.iter().any(|id| *id != self.now && self.is_unattached(*id));
        self.levels.iter().rposition(provides).filter(|_| !is_local).unwrap_or(self.levels.len() - 1)
    }

    pub(super) fn grouping(&mut self, arguments: Vec<ast::Expr>, at: Position) -> Bind<Scalar> {
        let clause = self.level().clause;
        if clause.allows < Allows::Aggregates {
            return Err(Fault::invalid(format!("GROUPING is not allowed in {}", clause.name)));
        }
        if !(1..32).contains(&arguments.len()) {
            return Err(Fault::invalid("GROUPING takes from 1 to 31 arguments"));
        }
        let arguments = self.in_clause("GROUPING", Allows::Scalars, |this| this.scalars(arguments));
        let (id, column) = self.ledger.column("grouping", &DataType::Int32);
        self.level().groupings.push((id, arguments, at));
        Ok(column)
    }
}

fn is_same(a: &Aggregate<Scalar>, b: &Aggregate<Scalar>) -> bool {
    (&a.function, a.distinct, &a.data_type, a.arguments.len())
        == (&b.function, b.distinct, &b.data_type, b.arguments.len())
        && a.arguments.iter().zip(&b.arguments).all(|(a, b)| same(a, b))
}
