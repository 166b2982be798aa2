//! Turns each expression into a column or a marker's call. What has no arm here is refused.

use datafusion_sql::sqlparser::ast::{
    self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Spanned, Value,
};
use tidemill_api::Position;

use super::calls::{Call, Calls};
use super::from::single_name;
use super::scope::Scope;
use super::{Marker, Preparer};
use crate::fault::Fault;
use crate::syntax::Name;
use crate::typing::{AGGREGATES, Operation, UserTypes};

impl Preparer<'_> {
    pub(super) fn expression(&mut self, expr: &mut Expr, scope: Scope<'_>) {
        let position = self.source.widen(expr.span());
        let written = std::mem::replace(expr, Expr::value(Value::Null));
        *expr = self.prepare(written, scope, position).unwrap_or_else(|fault| {
            self.faults.push(fault.at(position));
            self.incomplete = true;
            self.mark(Operation::Refused, Vec::new(), position)
        });
    }

    /// The call that carries `operation` through DataFusion's planner.
    pub(super) fn mark(&mut self, operation: Operation, arguments: Vec<Expr>, position: Position) -> Expr {
        Expr::Function(self.marked_call(operation, arguments, position))
    }

    fn marked_call(
        &mut self,
        operation: Operation,
        arguments: Vec<Expr>,
        position: Position,
    ) -> ast::Function {
        let name = ast::Ident::with_quote('"', self.markers.len().to_string());
        self.markers.push(Marker::new(operation, position));
        let args = arguments
            .into_iter()
            .map(|argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)))
            .collect();
        ast::Function {
            name: vec![name].into(),
            uses_odbc_syntax: false,
            parameters: FunctionArguments::None,
            args: FunctionArguments::List(ast::FunctionArgumentList {
                duplicate_treatment: None,
                args,
                clauses: Vec::new(),
            }),
            within_group: Vec::new(),
            filter: None,
            null_treatment: None,
            over: None,
        }
    }

    fn prepare(&mut self, expr: Expr, scope: Scope<'_>, position: Position) -> Result<Expr, Fault> {
        let (prepared, size) = match expr {
            Expr::Identifier(name) => scope.resolve(&[name])?,
            Expr::CompoundIdentifier(parts) => scope.resolve(&parts)?,
            Expr::Nested(mut inner) => {
                self.expression(&mut inner, scope);
                (*inner, 0)
            }
            Expr::Function(function)
                if AGGREGATES.contains(&function.name.to_string().to_lowercase().as_str()) =>
            {
                (self.function(function, scope, position)?, 1)
            }
            other => {
                let (types, mut warnings) = (&UserTypes::default(), Vec::new());
                let call =
                    Calls { dialect: self.catalog.dialect, types, warnings: &mut warnings }.call(other);
                self.faults.extend(warnings.into_iter().map(|warning| warning.at(position)));
                let Call { operation, mut arguments, negated } = call?;
                arguments.iter_mut().for_each(|argument| self.expression(argument, scope));
                let call = self.mark(operation, arguments, position);
                (if negated { self.mark(Operation::Not, vec![call], position) } else { call }, 1)
            }
        };
        self.grow(size).map(|()| prepared)
    }

    fn function(
        &mut self,
        mut function: ast::Function,
        mut scope: Scope<'_>,
        position: Position,
    ) -> Result<Expr, Fault> {
        let name = Name::from(&single_name(&function.name)?).text;
        let operation = operation_named(&name, &function)?;
        let is_aggregate = matches!(operation, Operation::Aggregate(_));
        let (mut arguments, treatment) =
            arguments_of(&name, std::mem::replace(&mut function.args, FunctionArguments::None))?;
        match (is_aggregate, scope.no_aggregates_in) {
            (true, Some(clause)) => {
                return Err(Fault::invalid(format!("an aggregate is not allowed in {clause}")));
            }
            (true, None) => scope = Scope::new(scope.columns).without_aggregates("another aggregate"),
            (false, _) if treatment.is_some() || function.filter.is_some() => {
                return Err(Fault::invalid(format!(
                    "{name} is not an aggregate, so it takes no DISTINCT or FILTER"
                )));
            }
            (false, _) => {}
        }
        arguments
            .iter_mut()
            .chain(function.filter.as_deref_mut())
            .for_each(|argument| self.expression(argument, scope));
        let mut call =
            ast::Function { filter: function.filter, ..self.marked_call(operation, arguments, position) };
        if let FunctionArguments::List(list) = &mut call.args {
            list.duplicate_treatment = treatment;
        }
        Ok(Expr::Function(call))
    }
}

fn operation_named(name: &str, function: &ast::Function) -> Result<Operation, Fault> {
    if function.over.is_some() {
        Err(Fault::unsupported(format!("the window function {name}(...) OVER")))
    } else if !function.within_group.is_empty()
        || function.null_treatment.is_some()
        || function.parameters != FunctionArguments::None
    {
        Err(Fault::unsupported(format!("a clause after {name}(...)")))
    } else {
        Ok(Operation::Aggregate(name.to_owned()))
    }
}

fn arguments_of(
    name: &str,
    arguments: FunctionArguments,
) -> Result<(Vec<Expr>, Option<ast::DuplicateTreatment>), Fault> {
    let list = match arguments {
        FunctionArguments::None => return Ok((Vec::new(), None)),
        FunctionArguments::Subquery(_) => return Err(Fault::unsupported("a subquery in an expression")),
        FunctionArguments::List(list) => list,
    };
    if let Some(clause) = list.clauses.first() {
        return Err(Fault::unsupported(format!("{clause} inside {name}(...)")));
    }
    let is_distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
    let argument = |argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Ok(value),
        FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if name == "count" && !is_distinct => {
            Ok(Expr::value(Value::Boolean(true)))
        }
        other => Err(Fault::unsupported(format!("{other} as an argument of {name}"))),
    };
    Ok((list.args.into_iter().map(argument).collect::<Result<_, _>>()?, list.duplicate_treatment))
}
