//! Builds SQL's window functions from the few that the dataflow maintains.

use arrow::datatypes::DataType;

use super::{Typed, Typer, exactly};
use crate::fault::Fault;
use crate::plan::{Aggregate, AggregateFunction, Bound, Ranking, SortOrder, WindowCall, WindowFunction};
use crate::scalar::Arithmetic::{Add, Divide, Multiply, Remainder, Subtract};
use crate::scalar::{Comparison, Scalar};
use crate::value::{INTERVAL, type_name};

#[rustfmt::skip]
pub(crate) const WINDOW_FUNCTIONS: &[&str] = &[
    "cume_dist", "dense_rank", "first_value", "lag", "last_value", "lead", "nth_value", "ntile", "percent_rank",
    "rank", "row_number",
];

pub(crate) type Frame = [Bound<Scalar>; 2];
const WHOLE: Frame = [Bound::Unbounded, Bound::Unbounded];

type Maintain<'a> = &'a mut dyn FnMut(WindowCall<Scalar>, &DataType) -> Scalar;

struct Parts<'a> {
    typer: Typer,
    skip_nulls: bool,
    maintain: Maintain<'a>,
}

impl Typer {
    /// The function's value, from the columns that `maintain` returns for the parts it needs.
    pub(crate) fn window_function(
        self,
        name: &str,
        arguments: Vec<Scalar>,
        skip_nulls: bool,
        frame: Frame,
        maintain: Maintain<'_>,
    ) -> Typed {
        let mut parts = Parts { typer: self, skip_nulls, maintain };
        match name {
            "lag" | "lead" => parts.neighbour(name, arguments),
            "first_value" | "last_value" => {
                exactly(arguments).map(|[value]| parts.nth(value, 0, name == "last_value", frame))
            }
            "nth_value" => exactly(arguments)
                .and_then(|[value, nth]| Ok(parts.nth(value, positive(name, &nth)? - 1, false, frame))),
            "ntile" => exactly(arguments).and_then(|[tiles]| parts.tile(positive(name, &tiles)?)),
            _ => exactly::<0>(arguments).and_then(|_| parts.standing(name)),
        }
    }

    /// The end of a RANGE frame that lies `distance` from the current row.
    pub(crate) fn range_bound(
        self,
        order: &[(Scalar, SortOrder)],
        distance: Scalar,
        follows: bool,
    ) -> Result<Bound<Scalar>, Fault> {
        let [(key, order)] = order else {
            return Err(Fault::invalid("RANGE with a distance needs exactly one ORDER BY value"));
        };
        // The key is widened, so that a frame near the end of its type does not overflow.
        let (key, distance, zero) = match &key.data_type {
            DataType::Int64 | DataType::UInt64 => {
                (self.to_decimal(key.clone())?, distance, Scalar::literal(0))
            }
            integer if integer.is_integer() => {
                (self.convert(key.clone(), &DataType::Int64)?, distance, Scalar::literal(0))
            }
            number if number.is_numeric() => (key.clone(), distance, Scalar::literal(0)),
            DataType::Date32 | DataType::Timestamp(..) | DataType::Interval(_) => {
                (key.clone(), self.convert(distance, &INTERVAL)?, super::interval("0 seconds", None, None)?)
            }
            other => {
                return Err(Fault::unsupported(format!("RANGE with a distance over {}", type_name(other))));
            }
        };
        if !self.compare(Comparison::GreaterOrEqual, distance.clone(), zero)?.conjuncts().is_empty() {
            return Err(Fault::invalid("the distance in a frame cannot be negative or NULL"));
        }
        let exact = Self { dialect: tidemill_api::spec::Dialect::Postgres, ..self };
        let limit = exact.arithmetic(
            if follows == order.descending { Subtract } else { Add },
            key.clone(),
            distance,
        )?;
        let [key, limit] = exactly(self.unify(vec![key, limit], "RANGE")?)?.map(Scalar::canonical);
        Ok(Bound::Range { key, limit })
    }
}

fn positive(name: &str, value: &Scalar) -> Result<u64, Fault> {
    let number = value.as_integer().filter(|number| *number > 0).map(i64::unsigned_abs);
    number.ok_or_else(|| Fault::invalid(format!("{name} takes a constant number, 1 or more")))
}

impl Parts<'_> {
    fn rank(&mut self, ranking: Ranking) -> Scalar {
        (self.maintain)(
            WindowCall { function: WindowFunction::Ranking(ranking), frame: WHOLE },
            &DataType::Int64,
        )
    }

    fn rows_in(&mut self, frame: Frame) -> Scalar {
        let (function, data_type) = (AggregateFunction::Count, DataType::Int64);
        let count =
            Aggregate { function, arguments: Vec::new(), distinct: false, data_type, site: self.typer.site };
        (self.maintain)(WindowCall { function: WindowFunction::Aggregate(count), frame }, &DataType::Int64)
    }

    fn nth(&mut self, value: Scalar, nth: u64, from_end: bool, frame: Frame) -> Scalar {
        let data_type = value.data_type.clone();
        let function = WindowFunction::Nth { value, nth, from_end, skip_nulls: self.skip_nulls };
        (self.maintain)(WindowCall { function, frame }, &data_type)
    }

    fn standing(&mut self, name: &str) -> Typed {
        let typer = self.typer;
        let real = |count| typer.convert(count, &DataType::Float64);
        let less_one = |count| typer.arithmetic(Subtract, count, Scalar::literal(1));
        match name {
            "row_number" => Ok(self.rank(Ranking::RowNumber)),
            "rank" => Ok(self.rank(Ranking::Rank)),
            "dense_rank" => Ok(self.rank(Ranking::DenseRank)),
            "cume_dist" => typer.arithmetic(
                Divide,
                real(self.rows_in([Bound::Unbounded, Bound::Groups(0)]))?,
                self.rows_in(WHOLE),
            ),
            _ => {
                let others =
                    typer.function("greatest", vec![less_one(self.rows_in(WHOLE))?, Scalar::literal(1)])?;
                typer.arithmetic(Divide, real(less_one(self.rank(Ranking::Rank))?)?, others)
            }
        }
    }

    /// The first `rows % tiles` tiles have one row more than the others.
    fn tile(&mut self, tiles: u64) -> Typed {
        let (typer, one, tiles) = (self.typer, || Scalar::literal(1), Scalar::literal(tiles as i64));
        let (rows, place) =
            (self.rows_in(WHOLE), typer.arithmetic(Subtract, self.rank(Ranking::RowNumber), one())?);
        let (size, larger) = (
            typer.arithmetic(Divide, rows.clone(), tiles.clone())?,
            typer.arithmetic(Remainder, rows, tiles)?,
        );
        let larger_size = typer.arithmetic(Add, size.clone(), one())?;
        let in_larger = typer.compare(
            Comparison::Less,
            place.clone(),
            typer.arithmetic(Multiply, larger.clone(), larger_size.clone())?,
        )?;
        let early = typer.arithmetic(Divide, place.clone(), larger_size)?;
        let late = typer.arithmetic(Divide, typer.arithmetic(Subtract, place, larger)?, size)?;
        typer.convert(
            typer.arithmetic(Add, typer.case(vec![in_larger, early, late], false)?, one())?,
            &DataType::Int32,
        )
    }

    fn neighbour(&mut self, name: &str, mut arguments: Vec<Scalar>) -> Typed {
        let default = if arguments.len() == 3 { arguments.pop() } else { None };
        arguments.extend((arguments.len() == 1).then(|| Scalar::literal(1)));
        let [value, distance] = exactly(arguments)?;
        let distance = distance
            .as_integer()
            .ok_or_else(|| Fault::unsupported(format!("{name} by a distance that is not a constant")))?;
        let offset = if name == "lag" { distance.saturating_neg() } else { distance };
        let (frame, nth) = match offset.signum() {
            _ if !self.skip_nulls || offset == 0 => ([Bound::Rows(offset), Bound::Rows(offset)], 0),
            -1 => ([Bound::Unbounded, Bound::Rows(-1)], offset.unsigned_abs() - 1),
            _ => ([Bound::Rows(1), Bound::Unbounded], offset.unsigned_abs() - 1),
        };
        let found = self.nth(value, nth, self.skip_nulls && offset < 0, frame.clone());
        let Some(default) = default else { return Ok(found) };
        let witness =
            if self.skip_nulls { found.clone() } else { self.nth(Scalar::literal(true), 0, false, frame) };
        self.typer.case(vec![witness.is_null(), default, found], false)
    }
}
