//! TUMBLE, HOP and SESSION, as table functions and in GROUP BY.

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr};
use tidemill_api::Position;

use super::from::Input;
use super::functions::Arguments;
use super::scope::require;
use super::{Bind, Binder, Bound, Output};
use crate::fault::Fault;
use crate::plan::{self, Expansion, SortOrder, WindowCall, WindowFunction};
use crate::scalar::{Arithmetic, Scalar};
use crate::syntax::Name;
use crate::tree::{Expand, Sorting, Tree, same};
use crate::typing::{Operation, Typer};
use crate::value::{INTERVAL, TIMESTAMP};

/// How many hopping windows one row may fall in.
const MAX_OVERLAP: i128 = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Tumble,
    Hop,
    Session,
}

impl Kind {
    pub(super) fn named(name: &str) -> Option<Self> {
        [("tumble", Self::Tumble), ("hop", Self::Hop), ("session", Self::Session)]
            .into_iter()
            .find(|(known, _)| *known == name)
            .map(|(_, kind)| kind)
    }

    /// The intervals that it needs, and whether an offset may follow them.
    fn parameters(self) -> (&'static [&'static str], bool) {
        match self {
            Self::Tumble => (&["size"], true),
            Self::Hop => (&["slide", "size"], true),
            Self::Session => (&["gap"], false),
        }
    }
}

/// For `hop`, `hop_start` and `hop_end` and their like: the kind, and whether it means the end.
pub(super) fn group_function(name: &str) -> Option<(Kind, bool)> {
    let stem = name.strip_suffix("_start").or(name.strip_suffix("_end")).unwrap_or(name);
    Kind::named(stem).map(|kind| (kind, name.ends_with("_end")))
}

pub(super) struct GroupWindow {
    kind: Kind,
    /// The time, then the intervals.
    arguments: Vec<Scalar>,
    bounds: [Scalar; 2],
    operator: Option<Needs>,
}

/// The operator that makes the columns of a window's bounds.
enum Needs {
    Copies(Expand),
    Sessions(Scalar, Vec<(usize, WindowCall<Scalar>)>),
}

impl Needs {
    fn add(self, tree: Tree, partition: Vec<Scalar>) -> Tree {
        match self {
            Self::Copies(expand) => tree.expand(expand),
            Self::Sessions(time, calls) => {
                let partition = partition.into_iter().map(Scalar::canonical).collect();
                let sorting = Sorting {
                    partition,
                    order: vec![(time.clone(), SortOrder::ASCENDING)],
                    ties: Vec::new(),
                };
                tree.filter(vec![time.is_null().negated()]).window(sorting, calls)
            }
        }
    }
}

impl Binder<'_> {
    pub(super) fn group_window(
        &mut self,
        kind: Kind,
        at_end: bool,
        arguments: Vec<Scalar>,
        at: Position,
    ) -> Bind<Scalar> {
        let is_same = |window: &&GroupWindow| {
            window.kind == kind
                && window.arguments.len() == arguments.len()
                && window.arguments.iter().zip(&arguments).all(|(a, b)| same(a, b))
        };
        if let Some(known) = self.level().group_windows.iter().find(is_same) {
            return Ok(known.bounds[usize::from(at_end)].clone());
        }
        let window = self.time_window(kind, arguments, at)?;
        let bound = window.bounds[usize::from(at_end)].clone();
        self.level().group_windows.extend(window.operator.is_some().then_some(window));
        Ok(bound)
    }

    /// Sessions are found apart for each value of the other keys.
    pub(super) fn add_group_windows(
        &mut self,
        tree: Tree,
        windows: Vec<GroupWindow>,
        keys: &[Scalar],
        at: Position,
    ) -> Bind<Tree> {
        let mut windows = windows.into_iter();
        let Some(GroupWindow { bounds, operator: Some(operator), .. }) = windows.next() else {
            return Ok(tree);
        };
        let made = crate::tree::columns_of(&bounds);
        let others: Vec<Scalar> =
            keys.iter().filter(|key| key.columns().is_disjoint(&made)).cloned().collect();
        if windows.next().is_some() || others.len() == keys.len() {
            return Err(Fault::invalid(
                "a query has one HOP or SESSION, which is in GROUP BY and has the same arguments throughout",
            )
            .at(at));
        }
        if others.iter().any(|key| self.waits(key)) {
            return Err(Fault::unsupported("a subquery or NOW() in GROUP BY beside HOP or SESSION").at(at));
        }
        Ok(operator.add(tree, others))
    }

    /// Also returns the name of the table that it reads.
    pub(super) fn window_table(
        &mut self,
        kind: Kind,
        arguments: Vec<FunctionArg>,
        at: Position,
    ) -> Bind<(Bound, Option<String>)> {
        let TableArguments { data, time, keys, intervals } = TableArguments::sort(kind, arguments)?;
        let (bound, table) = match data {
            Expr::Identifier(name) => (self.relation(&Name::from(&name))?, Some(Name::from(&name).text)),
            Expr::Subquery(query) => (self.query(*query)?, None),
            _ => return Err(Fault::invalid("the first argument is TABLE and a name, or a subquery")),
        };
        let Input { tree, columns, .. } = self.aliased(bound, None, None)?;
        let mut arguments = vec![require(&columns, &time)?];
        for interval in intervals {
            arguments.push(self.constant(interval, "a window")?);
        }
        let partition = keys.iter().map(|key| require(&columns, key)).collect::<Bind<_>>()?;
        let GroupWindow { bounds, operator, .. } = self.time_window(kind, arguments, at)?;
        let tree = match operator {
            Some(operator) => operator.add(tree, partition),
            None => tree,
        };
        let mut bound = Input { tree, columns, order: Vec::new() }.into_bound();
        bound.outputs.extend(
            ["window_start", "window_end"]
                .into_iter()
                .zip(bounds)
                .map(|(name, value)| Output { name: name.into(), value }),
        );
        Ok((bound, table))
    }

    fn time_window(&mut self, kind: Kind, arguments: Vec<Scalar>, at: Position) -> Bind<GroupWindow> {
        let ((names, has_offset), typer) = (kind.parameters(), self.typer(at));
        let usage = || {
            Fault::invalid(format!(
                "this window takes a timestamp, then as intervals its {}",
                names.join(" and ")
            ))
        };
        let (time, intervals) = arguments.split_first().ok_or_else(usage)?;
        let shown = match &time.data_type {
            _ if !(names.len()..=names.len() + usize::from(has_offset)).contains(&intervals.len())
                || self.waits(time) =>
            {
                return Err(usage());
            }
            DataType::Date32 | DataType::Null => TIMESTAMP,
            timestamp @ DataType::Timestamp(..) => timestamp.clone(),
            _ => return Err(usage()),
        };
        let intervals: Vec<Scalar> =
            intervals.iter().map(|value| typer.convert(value.clone(), &INTERVAL)).collect::<Bind<_>>()?;
        let lengths: Vec<i128> =
            names.iter().zip(&intervals).map(|(name, value)| length(name, value)).collect::<Bind<_>>()?;
        let time = typer.convert(time.clone(), &TIMESTAMP)?;
        let epoch = Scalar::literal(ScalarValue::TimestampMicrosecond(Some(0), None));
        let origin = intervals
            .get(names.len())
            .map_or(Ok(epoch.clone()), |offset| shift(typer, &epoch, Arithmetic::Add, offset))?;
        let floor = |time| typer.named("date_bin", vec![intervals[0].clone(), time, origin.clone()]);
        let (start, end, operator) = match kind {
            Kind::Tumble => {
                let start = floor(time)?;
                (start.clone(), shift(typer, &start, Arithmetic::Add, &intervals[0])?, None)
            }
            Kind::Hop if lengths[1] / lengths[0] > MAX_OVERLAP => {
                return Err(Fault::invalid(format!("the size of a HOP is at most {MAX_OVERLAP} slides")));
            }
            Kind::Hop => {
                let first = shift(
                    typer,
                    &floor(shift(typer, &time, Arithmetic::Subtract, &intervals[1])?)?,
                    Arithmetic::Add,
                    &intervals[0],
                )?;
                let (expand, starts) = self.expansion(
                    Expansion::Series,
                    vec![first, floor(time)?, intervals[0].clone()],
                    &[&TIMESTAMP],
                    typer,
                );
                (
                    starts[0].clone(),
                    shift(typer, &starts[0], Arithmetic::Add, &intervals[1])?,
                    Some(Needs::Copies(expand)),
                )
            }
            Kind::Session => {
                let expiry = shift(typer, &time, Arithmetic::Add, &intervals[0])?;
                let [start, end] =
                    ["window_start", "window_end"].map(|name| self.ledger.column(name, &TIMESTAMP));
                let call = |at_end| WindowCall {
                    function: WindowFunction::Session { time: time.clone(), expiry: expiry.clone(), at_end },
                    frame: [plan::Bound::Unbounded, plan::Bound::Unbounded],
                };
                let calls = vec![(start.0, call(false)), (end.0, call(true))];
                (start.1, end.1, Some(Needs::Sessions(time, calls)))
            }
        };
        let bounds = [typer.convert(start, &shown)?, typer.convert(end, &shown)?];
        Ok(GroupWindow { kind, arguments, bounds, operator })
    }
}

impl GroupWindow {
    /// The bounds that a group has besides `key`, if that is one of them.
    pub(super) fn implied_by(&self, key: &Scalar) -> &[Scalar] {
        if self.kind == Kind::Session && self.bounds.iter().any(|bound| same(bound, key)) {
            &self.bounds
        } else {
            &[]
        }
    }
}

fn shift(typer: Typer, time: &Scalar, direction: Arithmetic, by: &Scalar) -> Bind<Scalar> {
    typer.apply(&Operation::Arithmetic(direction), vec![time.clone(), by.clone()])
}

/// In nanoseconds.
fn length(name: &str, interval: &Scalar) -> Bind<i128> {
    const DAY: i128 = 86_400_000_000_000;
    let length = match interval.as_literal() {
        Some(ScalarValue::IntervalMonthDayNano(Some(value))) if value.months == 0 => {
            i128::from(value.days) * DAY + i128::from(value.nanoseconds)
        }
        _ => 0,
    };
    match length {
        1.. => Ok(length),
        _ => Err(Fault::invalid(format!(
            "the {name} of a window is a constant, positive interval of days or smaller units"
        ))),
    }
}

struct TableArguments {
    data: Expr,
    time: Name,
    keys: Vec<Name>,
    intervals: Vec<Expr>,
}

impl TableArguments {
    fn sort(kind: Kind, arguments: Vec<FunctionArg>) -> Bind<Self> {
        let (intervals, has_offset) = kind.parameters();
        let names: Vec<&str> =
            [["data", "timecol"].as_slice(), intervals, &[if has_offset { "offset" } else { "key" }]]
                .concat();
        let usage = || {
            Fault::invalid(format!(
                "write the arguments as (TABLE name, DESCRIPTOR(column), {})",
                intervals.join(", ")
            ))
        };
        let mut values: Vec<Option<Expr>> = vec![None; names.len()];
        for argument in arguments {
            let (name, value) = match argument {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => (None, value),
                FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
                | FunctionArg::ExprNamed {
                    name: Expr::Identifier(name),
                    arg: FunctionArgExpr::Expr(value),
                    ..
                } => (Some(name.value.to_lowercase()), value),
                _ => return Err(usage()),
            };
            let place = match name.as_deref() {
                Some("size") if kind == Kind::Session => Some(2),
                Some(name) => names.iter().position(|known| *known == name),
                // Calcite gives a session's keys in a second DESCRIPTOR.
                None if kind == Kind::Session && values[1].is_some() && descriptor(&value).is_some() => {
                    Some(3)
                }
                None => values.iter().position(Option::is_none),
            };
            if place.is_none_or(|place| values[place].replace(value).is_some()) {
                return Err(usage());
            }
        }
        let keys = if has_offset { None } else { values.pop().flatten() };
        let keys = keys.map_or(Some(Vec::new()), |keys| descriptor(&keys)).ok_or_else(usage)?;
        let mut values = values.into_iter().map_while(|value| value);
        let (data, time) = (values.next().ok_or_else(usage)?, values.next().as_ref().and_then(descriptor));
        let [time] = time.and_then(|names| names.try_into().ok()).ok_or_else(usage)?;
        Ok(Self { data, time, keys, intervals: values.collect() })
    }
}

/// The names in `DESCRIPTOR(a, b)`, `(a, b)` or `a`.
fn descriptor(expr: &Expr) -> Option<Vec<Name>> {
    let items = match expr {
        Expr::Identifier(name) => return Some(vec![Name::from(name)]),
        Expr::Nested(inner) => return descriptor(inner),
        Expr::Tuple(items) => items.clone(),
        Expr::Function(function) if function.name.to_string().eq_ignore_ascii_case("descriptor") => {
            Arguments::plain("DESCRIPTOR", function.clone()).ok()?
        }
        _ => return None,
    };
    Some(items.iter().map(descriptor).collect::<Option<Vec<_>>>()?.concat())
}
