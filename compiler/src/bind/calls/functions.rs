//! Calls of scalar functions by name.

use sqlparser::ast::{self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments};
use tidemill_api::spec::Dialect;

use super::{Call, Calls, integer, text};
use crate::fault::Fault;
use crate::syntax::Name;
use crate::typing::{AGGREGATES, Operation, function_names, is_function};
use crate::value::calendar::Unit;

const VOLATILE: &[&str] = &[
    "clock_timestamp",
    "gen_random_uuid",
    "nextval",
    "rand",
    "rand_integer",
    "random",
    "timeofday",
    "uuid",
    "uuid_generate_v4",
];
const INTERVAL_PARTS: [&str; 7] = ["years", "months", "weeks", "days", "hours", "mins", "secs"];

impl Calls<'_> {
    pub(super) fn function(&mut self, function: ast::Function) -> Result<Call, Fault> {
        let written = name_of(&function)
            .ok_or_else(|| Fault::invalid(format!("function \"{}\" does not exist", function.name)))?;
        // Feldera's functions ignore case even in quotes.
        let name = if self.dialect == Dialect::Feldera { written.to_lowercase() } else { written.clone() };
        let parsed_type = name.strip_prefix("jsonstring_as_").and_then(|own| self.types.get(own));
        let operation = if is_function(&name) {
            Operation::Function(name.clone())
        } else if let Some(to) = self.types.get(&written) {
            Operation::Construct(to.clone())
        } else if let Some(to) = parsed_type {
            let cast = Operation::Cast { to: to.clone(), null_on_failure: true };
            Operation::Then(Operation::Function("parse_json".into()).into(), cast.into())
        } else if VOLATILE.contains(&name.as_str()) {
            let message =
                format!("{name} gives a new value each time, so a row that used it could not be deleted");
            return Err(Fault::invalid(message));
        } else {
            return Err(Fault::unknown(
                "function",
                &name,
                function_names().chain(AGGREGATES.iter().copied()),
            ));
        };
        let mut arguments = arguments(&name, function)?;
        self.quote_unit(&name, &mut arguments);
        Ok(Call::new(operation, arguments))
    }

    /// Feldera writes a unit as a bare word, which must not be taken for a column.
    fn quote_unit(&self, name: &str, arguments: &mut [Expr]) {
        let is_feldera = self.dialect == Dialect::Feldera;
        let is_unit = |argument: &Expr| matches!(argument, Expr::Value(text) if Unit::parse(text.to_string().trim_matches('\'')).is_some());
        let place = match (name, &*arguments) {
            ("timestampadd" | "timestampdiff" | "datediff" | "dateadd", [_, _, _]) => 0,
            ("date_part", [_, _]) if is_feldera => 0,
            ("timestamp_trunc" | "time_trunc", [_, _]) => 1,
            ("date_trunc", [first, _]) if is_feldera && !is_unit(first) => 1,
            _ => return,
        };
        if let Expr::Identifier(word) = &arguments[place] {
            let word = Name::from(word);
            let unit = word.text.trim_start_matches("sql_tsi_");
            if !word.quoted && Unit::parse(unit).is_some() {
                arguments[place] = text(unit);
            }
        }
    }
}

fn name_of(function: &ast::Function) -> Option<String> {
    let parts: Vec<Name> =
        function.name.0.iter().map(|part| part.as_ident().map(Name::from)).collect::<Option<_>>()?;
    match &parts[..] {
        [name] => Some(name.text.clone()),
        [schema, name] if schema.text == "pg_catalog" => Some(name.text.clone()),
        _ => None,
    }
}

/// The arguments of `expr`, if it is a plain call of `name`.
pub(super) fn arguments_of<'a>(expr: &'a Expr, name: &str) -> Option<Vec<&'a Expr>> {
    let Expr::Function(function @ ast::Function { args: FunctionArguments::List(list), .. }) = expr else {
        return None;
    };
    let plain = |argument: &'a FunctionArg| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Some(value),
        _ => None,
    };
    (name_of(function)? == name && clause_of(function).is_none())
        .then(|| list.args.iter().map(plain).collect())?
}

pub(super) fn sole_argument<'a>(expr: &'a Expr, name: &str) -> Option<&'a Expr> {
    if let [argument] = arguments_of(expr, name)?[..] { Some(argument) } else { None }
}

/// A clause that only an aggregate or a window function can have.
fn clause_of(function: &ast::Function) -> Option<&'static str> {
    let list = if let FunctionArguments::List(list) = &function.args { Some(list) } else { None };
    let clauses = [
        (function.over.is_some(), "OVER"),
        (function.filter.is_some(), "FILTER"),
        (!function.within_group.is_empty(), "WITHIN GROUP"),
        (function.null_treatment.is_some(), "IGNORE NULLS or RESPECT NULLS"),
        (list.is_some_and(|list| list.duplicate_treatment.is_some()), "DISTINCT or ALL"),
        (list.is_some_and(|list| !list.clauses.is_empty()), "clause after its arguments"),
    ];
    clauses.into_iter().find_map(|(is_present, clause)| is_present.then_some(clause))
}

fn arguments(name: &str, function: ast::Function) -> Result<Vec<Expr>, Fault> {
    if let Some(clause) = clause_of(&function) {
        return Err(Fault::invalid(format!("{name} is not an aggregate, so it takes no {clause}")));
    }
    let written = match function.args {
        FunctionArguments::None => Vec::new(),
        FunctionArguments::Subquery(query) => return Ok(vec![Expr::Subquery(query)]),
        FunctionArguments::List(list) => list.args,
    };
    let (mut arguments, mut named) = (Vec::new(), Vec::new());
    for argument in written {
        match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) if named.is_empty() => arguments.push(value),
            FunctionArg::ExprNamed {
                name: Expr::Identifier(part),
                arg: FunctionArgExpr::Expr(value),
                ..
            } if name == "make_interval" => {
                named.push((Name::from(&part).text, value));
            }
            other => return Err(Fault::unsupported(format!("{other} as an argument of {name}"))),
        }
    }
    if name == "make_interval" {
        for part in INTERVAL_PARTS.iter().skip(arguments.len()) {
            let given = named.iter().position(|(name, _)| name == part);
            arguments.push(given.map_or_else(|| integer(0), |place| named.remove(place).1));
        }
    }
    match named.first() {
        Some((part, _)) => Err(Fault::invalid(format!("{name} has no argument \"{part}\", or has it twice"))),
        None => Ok(arguments),
    }
}
