//! Finds what kind of function a call names, and inlines those of CREATE FUNCTION.

use arrow::datatypes::DataType;
use sqlparser::ast::{
    self, Expr, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, NullTreatment,
};
use tidemill_api::Position;

use super::scope::visible;
use super::{Bind, Binder, Catalog, Output, limits, null, time_windows, windows};
use crate::fault::Fault;
use crate::scalar::{Function, Kind, Scalar};
use crate::syntax::{FunctionDefinition, Name, Source};
use crate::typing::{AGGREGATES, SqlType, sql_type_in};
use crate::value::{TIME, TIMESTAMP, timestamptz, type_name};

/// What stands between a call's parentheses.
#[derive(Default)]
pub(super) struct Arguments {
    pub(super) values: Vec<Expr>,
    pub(super) distinct: bool,
    pub(super) order: Vec<ast::OrderByExpr>,
    pub(super) ignores_nulls: bool,
}

impl Arguments {
    /// Takes them out of `function`. `count(*)` has one, which is never NULL.
    pub(super) fn take(name: &str, function: &mut ast::Function) -> Bind<Self> {
        let ignores_nulls = function.null_treatment == Some(NullTreatment::IgnoreNulls);
        let mut arguments = Self { ignores_nulls, ..Self::default() };
        let list = match std::mem::replace(&mut function.args, FunctionArguments::None) {
            _ if function.parameters != FunctionArguments::None => {
                return Err(Fault::unsupported(format!("a second list of arguments for {name}")));
            }
            FunctionArguments::None => return Ok(arguments),
            FunctionArguments::Subquery(query) => {
                return Ok(Self { values: vec![Expr::Subquery(query)], ..arguments });
            }
            FunctionArguments::List(list) => list,
        };
        arguments.distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
        for clause in list.clauses {
            match clause {
                FunctionArgumentClause::OrderBy(order) => arguments.order = order,
                FunctionArgumentClause::IgnoreOrRespectNulls(treatment) => {
                    arguments.ignores_nulls = treatment == NullTreatment::IgnoreNulls;
                }
                other => return Err(Fault::unsupported(format!("{other} inside {name}(...)"))),
            }
        }
        for argument in list.args {
            arguments.values.push(match argument {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => value,
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if name == "count" && !arguments.distinct => {
                    Expr::value(ast::Value::Boolean(true))
                }
                other => return Err(Fault::unsupported(format!("{other} as an argument of {name}"))),
            });
        }
        Ok(arguments)
    }

    /// The arguments of a function that is no aggregate.
    pub(super) fn plain(name: &str, mut function: ast::Function) -> Bind<Vec<Expr>> {
        let Self { values, distinct, order, ignores_nulls } = Self::take(name, &mut function)?;
        if distinct
            || ignores_nulls
            || !order.is_empty()
            || function.filter.is_some()
            || !function.within_group.is_empty()
        {
            return Err(Fault::invalid(format!(
                "{name} is not an aggregate, so it takes only a list of values"
            )));
        }
        Ok(values)
    }
}

/// Its body reads the parameters as columns.
#[derive(Clone)]
pub(crate) struct UserFunction {
    parameters: Vec<(Scalar, SqlType)>,
    body: Scalar,
}

pub(crate) fn bind_function(
    definition: FunctionDefinition,
    catalog: &Catalog,
    source: &Source,
    faults: &mut Vec<Fault>,
) -> Option<UserFunction> {
    let at = definition.name.position;
    let bound = Binder::run(catalog, source, faults, |binder| {
        binder.define(definition).map_err(|fault| fault.at(at))
    });
    bound.map(|(function, _)| function)
}

impl Binder<'_> {
    pub(super) fn function(&mut self, function: ast::Function, at: Position) -> Bind<Scalar> {
        let name = function.name.0.last().and_then(|part| part.as_ident());
        let name = name.map(|name| Name::from(name).text).unwrap_or_default();
        let catalog = self.catalog;
        match (name.as_str(), &function.args) {
            _ if function.over.is_some() => self.window_function(&name, function, at),
            (name, _) if let Some(defined) = catalog.functions.get(name) => {
                let arguments = self.scalars(Arguments::plain(name, function)?);
                self.inline(name, defined, arguments, at)
            }
            (name, _) if catalog.broken.iter().any(|broken| broken == name) => Err(Fault::consequence()),
            ("array" | "map", FunctionArguments::Subquery(query)) => {
                self.collect(&name, (**query).clone(), at)
            }
            (name, _) if AGGREGATES.contains(&name) => self.aggregate(name, function, at),
            (name, _) if windows::NAMES.contains(&name) => {
                Err(Fault::invalid(format!("{name} is a window function, so it needs OVER")))
            }
            ("grouping" | "grouping_id", _) => self.grouping(Arguments::plain(&name, function)?, at),
            ("unnest" | "generate_series", _) => {
                self.set_returning(&name, Arguments::plain(&name, function)?, at)
            }
            (name, _) if let Some((kind, at_end)) = time_windows::group_function(name) => {
                let arguments = self.scalars(Arguments::plain(name, function)?);
                self.group_window(kind, at_end, arguments, at)
            }
            (name, _) if let Some(data_type) = self.type_of_clock(name) => {
                if !Arguments::plain(name, function)?.is_empty() {
                    return Err(Fault::invalid(format!("{name} takes no arguments")));
                }
                self.typer(at).convert(Scalar::column(self.now, TIMESTAMP), &data_type)
            }
            _ => self.call(Expr::Function(function), at),
        }
    }

    fn type_of_clock(&self, name: &str) -> Option<DataType> {
        Some(match name {
            "now" | "current_timestamp" | "transaction_timestamp" | "statement_timestamp"
                if self.is_postgres() =>
            {
                timestamptz()
            }
            "now" | "current_timestamp" | "localtimestamp" => TIMESTAMP,
            "current_date" => DataType::Date32,
            "current_time" | "localtime" => TIME,
            _ => return None,
        })
    }

    fn define(&mut self, definition: FunctionDefinition) -> Bind<UserFunction> {
        let FunctionDefinition { name, parameters: written, returns, body, is_strict } = definition;
        let (catalog, typer) = (self.catalog, self.typer(name.position));
        let resolve = |named| sql_type_in(named, catalog.dialect, &catalog.types);
        let (mut parameters, mut names) = (Vec::new(), Vec::new());
        for ((name, data_type), number) in written.iter().zip(1..) {
            let data_type = resolve(data_type)?;
            let (_, value) = self.ledger.column("parameter", &data_type.data_type);
            let known_as = name.iter().map(|name| name.text.clone()).chain([format!("${number}")]);
            names.extend(known_as.map(|name| Output { name, value: value.clone() }));
            parameters.push((value, data_type));
        }
        let (returns, is_json_parser) = (resolve(&returns)?, body.is_none());
        let value = match (body, parameters.as_slice()) {
            (Some(body), _) => {
                limits::check(&body)?;
                self.within(visible(Some(&name.text), names), "a function", |this| this.scalar(body))
            }
            (None, [(text, _)]) if name.text.starts_with("jsonstring_as_") => {
                super::lenient(typer.named("parse_json", vec![text.clone()])?)
            }
            (None, _) => {
                let message = "a function without a SQL body needs Rust, which Tidemill does not compile; write AS (expression)";
                return Err(Fault::invalid(message));
            }
        };
        if !value.columns().is_subset(&crate::tree::columns_of(parameters.iter().map(|(value, _)| value))) {
            return Err(Fault::unsupported("a function that reads a table or NOW()"));
        }
        let mut body = typer.explicit_cast(value, &returns, is_json_parser)?;
        if is_strict && !parameters.is_empty() {
            let any_null = parameters.iter().map(|(value, _)| value.clone().is_null()).collect();
            body = typer.choose(vec![Scalar::test(Function::Or, any_null), null(), body])?;
        }
        Ok(UserFunction { parameters, body })
    }

    fn inline(
        &mut self,
        name: &str,
        function: &UserFunction,
        arguments: Vec<Scalar>,
        at: Position,
    ) -> Bind<Scalar> {
        let typer = self.typer(at);
        let mismatch = || {
            let types: Vec<_> =
                function.parameters.iter().map(|(value, _)| type_name(&value.data_type)).collect();
            Fault::invalid(format!("{name} takes ({})", types.join(", ")))
        };
        if arguments.len() != function.parameters.len() {
            return Err(mismatch());
        }
        let mut values = Vec::new();
        for (argument, (parameter, data_type)) in arguments.into_iter().zip(&function.parameters) {
            typer.unify(vec![argument.clone(), parameter.clone()], name).map_err(|_| mismatch())?;
            values.push((parameter.as_column(), typer.explicit_cast(argument, data_type, false)?));
        }
        let value_of =
            |id| values.iter().find(|(parameter, _)| *parameter == Some(id)).map(|(_, value)| value);
        let mut size = 0;
        function.body.visit(&mut |part| size += part.as_column().and_then(value_of).map_or(1, Scalar::size));
        self.grow(size)?;
        let mut body = function.body.clone();
        body.rewrite(&mut |part| {
            if let Kind::Call { site, .. } = &mut part.kind {
                *site = typer.site;
            }
        });
        Ok(body.substituted(|id| value_of(id).cloned()))
    }
}
