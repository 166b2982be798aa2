//! UNNEST and generate_series, in FROM and in the select list.

use arrow::datatypes::DataType;
use sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr, TableAlias};
use tidemill_api::Position;

use super::from::Input;
use super::scope::{Allows, Visible};
use super::time_windows::Kind;
use super::{Bind, Binder, Bound, Output};
use crate::fault::Fault;
use crate::plan::Expansion;
use crate::scalar::Scalar;
use crate::syntax::Name;
use crate::tree::{Expand, Tree};
use crate::typing::Typer;
use crate::value::{INTERVAL, TIMESTAMP, children_of, element_of, timestamptz, type_name};

const NAMES: [&str; 5] = ["generate_series", "hop", "session", "tumble", "unnest"];

/// The operator, and the values of each row that it makes. Its last column numbers them.
type Set = (Expand, Vec<Scalar>);

impl Binder<'_> {
    pub(super) fn table_function(
        &mut self,
        name: &Name,
        arguments: Vec<FunctionArg>,
        with_ordinality: bool,
        alias: Option<TableAlias>,
        beside: &[Visible],
    ) -> Bind<Input> {
        if let Some(kind) = Kind::named(&name.text).filter(|_| !with_ordinality) {
            let (bound, table) = self.window_table(kind, arguments, name.position)?;
            return self.aliased(bound, alias, table);
        }
        let value = |argument| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => Ok(value),
            other => Err(Fault::unsupported(format!("{other} as an argument of {}", name.text))),
        };
        self.set_in_from(
            name,
            arguments.into_iter().map(value).collect::<Bind<_>>()?,
            with_ordinality,
            alias,
            beside,
        )
    }

    pub(super) fn set_in_from(
        &mut self,
        name: &Name,
        arguments: Vec<Expr>,
        with_ordinality: bool,
        alias: Option<TableAlias>,
        beside: &[Visible],
    ) -> Bind<Input> {
        let arguments = self.within(beside.to_vec(), "FROM", |this| this.scalars(arguments));
        let typer = self.typer(name.position);
        let (mut expand, values) = self.set(&name.text, arguments, typer)?;
        let output = |name: &str, value: &Scalar| Output { name: name.to_owned(), value: value.clone() };
        let mut outputs: Vec<Output> = match (values.as_slice(), expand.arguments.len()) {
            ([record], _) if let DataType::Struct(fields) = &record.data_type => {
                let field = |name: &str| Ok(output(name, &typer.field(record.clone(), name)?));
                fields.iter().map(|each| field(each.name())).collect::<Bind<_>>()?
            }
            // The alias of a function that gives one column names that column too.
            ([only], _) => {
                vec![output(&alias.as_ref().map_or(name.clone(), |alias| Name::from(&alias.name)).text, only)]
            }
            ([key, value], 1) => vec![output("key", key), output("value", value)],
            _ => values.iter().map(|value| output(&name.text, value)).collect(),
        };
        outputs.extend(
            expand.added.last().filter(|_| with_ordinality).map(|number| output("ordinality", number)),
        );
        let tree = self.attach(Tree::unit(), &mut expand.arguments).expand(expand);
        self.aliased(Bound { tree, outputs, order: Vec::new() }, alias, Some(name.text.clone()))
    }

    pub(super) fn set_returning(&mut self, name: &str, arguments: Vec<Expr>, at: Position) -> Bind<Scalar> {
        let clause = self.level().clause;
        if clause.allows < Allows::Sets {
            return Err(Fault::invalid(format!("{name} is not allowed in {}", clause.name)));
        }
        let arguments = self.in_clause("another function that returns a set", Allows::Windows, |this| {
            this.scalars(arguments)
        });
        let typer = self.typer(at);
        let (expand, values) = self.set(name, arguments, typer)?;
        let [value] = values
            .try_into()
            .map_err(|_| Fault::invalid("this UNNEST gives several columns, so it belongs in FROM"))?;
        self.level().expansions.push(expand);
        Ok(value)
    }

    /// Several sets in one select list run side by side.
    pub(super) fn add_expansions(&mut self, tree: Tree, expansions: Vec<Expand>, at: Position) -> Bind<Tree> {
        let mut expansions = expansions.into_iter();
        let Some(mut expand) = expansions.next() else { return Ok(tree) };
        for other in expansions {
            if (expand.expansion, other.expansion) != (Expansion::Unnest, Expansion::Unnest) {
                return Err(Fault::unsupported("generate_series beside another set in a select list").at(at));
            }
            expand.added.pop();
            expand.added.extend(other.added);
            expand.arguments.extend(other.arguments);
        }
        Ok(self.attach(tree, &mut expand.arguments).expand(expand))
    }

    fn set(&mut self, name: &str, arguments: Vec<Scalar>, typer: Typer) -> Bind<Set> {
        match name {
            _ if !NAMES.contains(&name) => Err(Fault::unknown("table function", name, NAMES)),
            _ if self.has_errors() && arguments.iter().any(|argument| argument.data_type.is_null()) => {
                Err(Fault::consequence())
            }
            "unnest" => self.unnest(arguments, typer),
            "generate_series" => self.series(arguments, typer),
            _ => Err(Fault::invalid(format!("{name} takes no WITH ORDINALITY"))),
        }
    }

    pub(super) fn expansion(
        &mut self,
        expansion: Expansion,
        arguments: Vec<Scalar>,
        types: &[&DataType],
        typer: Typer,
    ) -> Set {
        let values: Vec<Scalar> =
            types.iter().map(|data_type| self.ledger.column("element", data_type).1).collect();
        let added =
            values.iter().cloned().chain([self.ledger.column("ordinality", &DataType::Int64).1]).collect();
        (Expand { expansion, arguments, added, site: typer.site }, values)
    }

    fn unnest(&mut self, arguments: Vec<Scalar>, typer: Typer) -> Bind<Set> {
        let types = match arguments.as_slice() {
            [] => None,
            [map] if matches!(map.data_type, DataType::Map(..)) => Some(children_of(&map.data_type)),
            arrays => arrays.iter().map(|array| element_of(&array.data_type)).collect(),
        };
        let types = types.ok_or_else(|| mismatch("UNNEST takes arrays, or one map", &arguments))?;
        Ok(self.expansion(Expansion::Unnest, arguments.clone(), &types, typer))
    }

    fn series(&mut self, mut arguments: Vec<Scalar>, typer: Typer) -> Bind<Set> {
        let refusal =
            mismatch("generate_series takes integers, or two timestamps and an interval", &arguments);
        if !(2..=3).contains(&arguments.len()) {
            return Err(refusal);
        }
        let step = if arguments.len() == 3 { arguments.remove(2) } else { Scalar::literal(1) };
        let ends = typer.unify(arguments, "generate_series")?;
        let (shown, counted, by) = match ends[0].data_type.clone() {
            integer if integer.is_integer() && step.data_type.is_integer() => {
                (integer, DataType::Int64, DataType::Int64)
            }
            _ if step.data_type != INTERVAL && step.as_text().is_none() => return Err(refusal),
            DataType::Date32 => (timestamptz(), TIMESTAMP, INTERVAL),
            timestamp @ DataType::Timestamp(..) => (timestamp, TIMESTAMP, INTERVAL),
            _ => return Err(refusal),
        };
        let arguments =
            ends.into_iter().map(|end| typer.convert(end, &counted)).chain([typer.convert(step, &by)]);
        let (expand, mut values) =
            self.expansion(Expansion::Series, arguments.collect::<Bind<_>>()?, &[&counted], typer);
        Ok((expand, vec![typer.convert(values.remove(0), &shown)?]))
    }
}

fn mismatch(expected: &str, arguments: &[Scalar]) -> Fault {
    let types: Vec<String> = arguments.iter().map(|argument| type_name(&argument.data_type)).collect();
    Fault::invalid(format!("{expected}, not ({})", types.join(", ")))
}
