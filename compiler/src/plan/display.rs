//! The text from which operators get their ids. Two operators with the same text, types and inputs
//! must compute the same rows, and keep the same state. Stored state is found by id, so a change to
//! this text makes the next start rebuild that state, or refuse.

use std::fmt::{self, Display, Formatter};

use arrow::array::ArrayRef;

use super::{
    Aggregate, AggregateFunction, Bitwise, Bound, Cut, Expansion, Operator, Pick, Plan, Ranking, Side,
    SortOrder, WindowCall, WindowFunction,
};
use crate::value::{Printer, type_name};

/// One line for each operator.
impl Display for Plan {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (id, node) in self.live_nodes() {
            write!(f, "%{} = {}", id.0, node.operator)?;
            node.inputs.iter().try_for_each(|input| write!(f, " %{}", input.0))?;
            writeln!(f)?;
        }
        Ok(())
    }
}

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn column(place: &usize) -> String {
    format!("#{place}")
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

fn constants(column: &ArrayRef) -> String {
    let printer = Printer::new(column);
    let value = |row| if printer.is_null(row) { "NULL".into() } else { quoted(&printer.text(row)) };
    format!("{} [{}]", type_name(column.data_type()), list((0..column.len()).map(value)))
}

impl Display for Operator {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let columns = |places: &[usize]| list(places.iter().map(column));
        match self {
            Self::Table { name, key, .. } => write!(f, "Table {} key [{}]", quoted(name), columns(key)),
            Self::Constant { columns, rows } => {
                write!(f, "Constant {rows} [{}]", list(columns.iter().map(constants)))
            }
            Self::Project { scalars } => write!(f, "Project [{}]", list(scalars)),
            Self::Filter { predicates, output } => {
                write!(f, "Filter [{}] keep [{}]", list(predicates), columns(output))
            }
            Self::Expand { expansion, arguments, .. } => {
                let name = match expansion {
                    Expansion::Unnest => "Unnest",
                    Expansion::Series => "Series",
                    Expansion::Repeat => "Repeat",
                };
                write!(f, "{name} of {arguments}")
            }
            Self::Arrange { key_len } => write!(f, "Arrange by {key_len}"),
            Self::Join { output } => write!(f, "Join keep [{}]", columns(output)),
            Self::AsOf { key_len, side } => write!(f, "AsOf by {key_len} right {side} left"),
            Self::Threshold { side, rising } => {
                write!(f, "Threshold #0 {side} {}bound", if *rising { "rising " } else { "" })
            }
            Self::Aggregate { key_len, aggregates } => {
                write!(f, "Aggregate by {key_len} [{}]", list(aggregates.iter().map(|call| call.map(column))))
            }
            Self::TopK { key_len, order, cut: Cut { ranking, offset, limit }, numbered, append_only } => {
                write!(
                    f,
                    "TopK by {key_len} order [{}] {ranking} offset {offset} limit {limit}",
                    list(order)
                )?;
                f.write_str(if *numbered { " numbered" } else { "" })?;
                f.write_str(if *append_only { " append-only" } else { "" })
            }
            Self::Window { key_len, order, calls } => {
                let calls = list(calls.iter().map(|call| call.map(column)));
                write!(f, "Window by {key_len} order [{}] [{calls}]", list(order))
            }
            Self::DropLate { name } => write!(f, "DropLate {}", quoted(name)),
            Self::Variable { name } => write!(f, "Variable {}", quoted(name)),
            Self::Recursion { distinct, limits, .. } => {
                let kind = if *distinct { "distinct" } else { "all" };
                write!(f, "Recursion {kind} within {} rounds, {} rows", limits.rounds, limits.rows)
            }
            Self::FixedPoint { variable } => write!(f, "FixedPoint {variable}"),
            Self::Clock => f.write_str("Clock"),
            Self::Peak => f.write_str("Peak"),
            Self::Union => f.write_str("Union"),
            Self::Negate => f.write_str("Negate"),
            Self::SkipErrors => f.write_str("SkipErrors"),
        }
    }
}

impl Display for Side {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.below { "<" } else { ">" }, if self.inclusive { "=" } else { "" })
    }
}

impl Display for SortOrder {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let nulls = if self.nulls_first { "first" } else { "last" };
        write!(f, "{} nulls {nulls}", if self.descending { "desc" } else { "asc" })
    }
}

impl Display for Ranking {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::RowNumber => "row_number",
            Self::Rank => "rank",
            Self::DenseRank => "dense_rank",
        })
    }
}

impl Display for AggregateFunction {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Exists => "exists",
            Self::Min => "min",
            Self::Max => "max",
            Self::RunningMin => "running_min",
            Self::RunningMax => "running_max",
            Self::Bitwise(Bitwise::And) => "bit_and",
            Self::Bitwise(Bitwise::Or) => "bit_or",
            Self::Bitwise(Bitwise::Xor) => "bit_xor",
            Self::CoMoment => "comoment",
            Self::Ordered { order, pick } => return write!(f, "{pick}[{}]", list(order)),
        })
    }
}

impl Display for Pick {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::First => "first",
            Self::Mode => "mode",
            Self::Percentile(fraction) => return write!(f, "percentile({fraction})"),
            Self::Interpolated(fraction) => return write!(f, "interpolated({fraction})"),
            Self::Array => "array",
            Self::Concatenation => "concatenation",
        })
    }
}

impl<A: Display> Display for Aggregate<A> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let distinct = if self.distinct { "distinct " } else { "" };
        write!(f, "{}({distinct}{})", self.function, list(&self.arguments))
    }
}

impl<A: Display> Display for WindowCall<A> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.function {
            WindowFunction::Ranking(ranking) => return write!(f, "{ranking}"),
            WindowFunction::Session { time, expiry, at_end } => {
                return write!(f, "session_{}({time}, {expiry})", if *at_end { "end" } else { "start" });
            }
            WindowFunction::Nth { value, nth, from_end, skip_nulls } => {
                let end = if *from_end { "last" } else { "first" };
                write!(f, "{end}_{}({value}, {nth})", if *skip_nulls { "not_null" } else { "value" })?;
            }
            WindowFunction::Aggregate(aggregate) => write!(f, "{aggregate}")?,
        }
        write!(f, " from {} to {}", self.frame[0], self.frame[1])
    }
}

impl<A: Display> Display for Bound<A> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unbounded => f.write_str("unbounded"),
            Self::Rows(rows) => write!(f, "{rows:+} rows"),
            Self::Groups(groups) => write!(f, "{groups:+} groups"),
            Self::Range { key, limit } => write!(f, "{key} at {limit}"),
        }
    }
}
