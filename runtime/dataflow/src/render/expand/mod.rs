//! UNNEST, series and repetition.
//!
//! Each treats a row by itself, so it needs no state. How many rows a row makes is known before any
//! is made, so one that would make too many fails whole, and its retraction fails alike.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, UInt32Array, make_array};
use arrow::buffer::{OffsetBuffer, ScalarBuffer};
use arrow::compute::{take, take_arrays};
use arrow::datatypes::{DataType, IntervalMonthDayNanoType};
use arrow::error::ArrowError;
use tidemill_compiler::plan::{Expansion, NodeId, Plan};
use tidemill_compiler::scalar::{Cause, Failure, Site};

use self::series::{Series, Stride};
use super::join::{MAX_COPIES, multiply};
use super::operator::{Piece, flat_map};
use super::{Rendered, Renderer, Stream};
use crate::batch::{Batch, MAX_BYTES, MAX_ROWS};
use crate::codec::Codec;
use crate::engine::{EngineError, Interrupt};
use crate::packed::Packed;
use crate::row_error::{errors_of, failure};

mod series;

/// The most rows that one row may make. Copies cost nothing, so repetition has a limit of its own.
const MAX_EXPANSION: u64 = 10_000_000;

impl<'scope> Renderer<'scope, '_> {
    pub(super) fn expand(
        &self,
        node: NodeId,
        input: Stream<'scope, Batch>,
        expansion: Expansion,
        arguments: usize,
        site: Site,
    ) -> Rendered<'scope> {
        let expand = Expand::new(self.plan, node, expansion, arguments, site, self.interrupt);
        let (oks, errs) = flat_map(input, "Expand", move |batch| expand.apply(&batch));
        (oks, Some(errs))
    }
}

pub(super) struct Expand {
    node: NodeId,
    expansion: Expansion,
    arguments: usize,
    site: Site,
    input: Codec,
    /// The columns that follow the arguments.
    carried: Vec<usize>,
    interrupt: Interrupt,
}

impl Expand {
    pub(super) fn new(
        plan: &Plan,
        node: NodeId,
        expansion: Expansion,
        arguments: usize,
        site: Site,
        interrupt: &Interrupt,
    ) -> Self {
        let types = plan[plan[node].inputs[0]].types();
        let (input, carried) = (Codec::new(&types), (arguments..types.len()).collect());
        Self { node, expansion, arguments, site, input, carried, interrupt: interrupt.clone() }
    }

    /// The errors, and then the new rows.
    pub(super) fn apply(&self, batch: &Batch) -> impl Iterator<Item = Piece> + use<> {
        let (batches, errors) = self.expand(batch);
        let errors = (errors.len() > 0).then(|| (Batch::default(), errors));
        errors.into_iter().chain(batches.map(|rows| (rows, Packed::default())))
    }

    fn expand(&self, batch: &Batch) -> (Box<dyn Iterator<Item = Batch>>, Packed) {
        let (arguments, carried) = (&batch.columns[..self.arguments], batch.project(&self.carried));
        let values = match self.expansion {
            Expansion::Unnest => Values::Elements(arguments.iter().map(Elements::new).collect()),
            Expansion::Series => Values::Series(series_of(arguments), arguments[0].data_type().clone()),
            Expansion::Repeat => {
                let (lengths, errors) = self.check(batch, MAX_COPIES, |row| Ok(count_at(&arguments[0], row)));
                return (Box::new(self.repeat(carried, &lengths).into_iter()), errors);
            }
        };
        let (lengths, errors) = self.check(batch, MAX_EXPANSION, |row| values.len(row));
        let codec = Codec { fields: self.input.fields[self.arguments..].to_vec() };
        let widths = match codec.row_width() {
            Some(width) => vec![width; carried.len()],
            None => codec.encode(&carried.columns, carried.len()).iter().map(<[u8]>::len).collect(),
        };
        let mut rows = NewRows { carried, widths, values, lengths, row: 0, made: 0 };
        let interrupt = self.interrupt.clone();
        (Box::new(std::iter::from_fn(move || interrupt.unless_failed(rows.next_batch())?)), errors)
    }

    /// How many rows each row makes, which is none if it fails.
    fn check(
        &self,
        batch: &Batch,
        limit: u64,
        len: impl Fn(usize) -> Result<u64, &'static str>,
    ) -> (Vec<u64>, Packed) {
        let mut failures = Vec::new();
        let checked = |row| {
            let (cause, message) = match len(row) {
                Ok(len) if len <= limit => return len,
                Ok(_) => (Cause::TooManyRows, format!("one row would make over {limit} rows")),
                Err(message) => (Cause::InvalidArgument, message.to_owned()),
            };
            failures.push(Failure { row, ..failure(self.site, cause, message) });
            0
        };
        let lengths = (0..batch.len()).map(checked).collect();
        (lengths, errors_of(self.node, batch, &self.input, &failures))
    }

    fn repeat(&self, rows: Batch, counts: &[u64]) -> Option<Batch> {
        let copies = rows.diffs.iter().zip(counts).map(|(diff, count)| multiply(*diff, count.cast_signed()));
        let Some(diffs) = copies.collect::<Option<Vec<i64>>>() else {
            self.interrupt.raise(EngineError::TooManyCopies);
            return None;
        };
        let present = counts.iter().map(|count| *count > 0).collect();
        self.interrupt.unless_failed(Batch { diffs: diffs.into(), ..rows }.filter(present))
    }
}

/// The values of a BIGINT or a TIMESTAMP.
fn integers(column: &ArrayRef) -> ScalarBuffer<i64> {
    let data = column.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

fn count_at(column: &ArrayRef, row: usize) -> u64 {
    let counts: &Int64Array = column.as_primitive();
    if counts.is_valid(row) { counts.value(row).max(0).cast_unsigned() } else { 0 }
}

/// `None` for each row with a NULL argument.
fn series_of(arguments: &[ArrayRef]) -> Vec<Option<Series>> {
    let (firsts, lasts) = (integers(&arguments[0]), integers(&arguments[1]));
    let strides: Vec<Stride> = match arguments[2].as_primitive_opt::<IntervalMonthDayNanoType>() {
        Some(intervals) => intervals.values().iter().copied().map(Stride::of_interval).collect(),
        None => integers(&arguments[2]).iter().map(|step| Stride::Even((*step).into())).collect(),
    };
    let series = |(row, stride)| {
        let is_given = arguments.iter().all(|argument| argument.is_valid(row));
        is_given.then(|| Series { next: firsts[row], last: lasts[row], stride })
    };
    strides.into_iter().enumerate().map(series).collect()
}

/// An array's elements, or a map's keys and values.
struct Elements {
    argument: ArrayRef,
    offsets: OffsetBuffer<i32>,
    columns: Vec<ArrayRef>,
}

impl Elements {
    fn new(argument: &ArrayRef) -> Self {
        let (offsets, columns) = match (argument.as_list_opt::<i32>(), argument.as_map_opt()) {
            (Some(list), _) => (list.offsets().clone(), vec![list.values().clone()]),
            (_, Some(map)) => (map.offsets().clone(), map.entries().columns().to_vec()),
            _ => (OffsetBuffer::new_zeroed(argument.len()), vec![argument.clone()]),
        };
        Self { argument: argument.clone(), offsets, columns }
    }

    fn len(&self, row: usize) -> u64 {
        if self.argument.is_valid(row) { (self.offsets[row + 1] - self.offsets[row]) as u64 } else { 0 }
    }
}

enum Values {
    Elements(Vec<Elements>),
    Series(Vec<Option<Series>>, DataType),
}

impl Values {
    fn len(&self, row: usize) -> Result<u64, &'static str> {
        match self {
            Self::Elements(all) => Ok(all.iter().map(|elements| elements.len(row)).max().unwrap_or_default()),
            Self::Series(all, _) => all[row].map_or(Ok(0), |series| series.len(MAX_EXPANSION)),
        }
    }

    /// The new columns for each row of the input and number from 1. A row's numbers come in order.
    fn columns(&mut self, rows: &[u32], numbers: &[i64]) -> Result<Vec<ArrayRef>, ArrowError> {
        let places = || rows.iter().zip(numbers).map(|(row, number)| (*row as usize, (number - 1) as u64));
        match self {
            Self::Elements(all) => {
                let mut columns = Vec::new();
                for elements in all {
                    let place = |(row, nth)| {
                        (nth < elements.len(row)).then(|| elements.offsets[row] as u32 + nth as u32)
                    };
                    let places: UInt32Array = places().map(place).collect();
                    for column in &elements.columns {
                        columns.push(take(column, &places, None)?);
                    }
                }
                Ok(columns)
            }
            Self::Series(all, data_type) => {
                let values: Int64Array =
                    places().map(|(row, _)| all[row].as_mut().map(Series::advance)).collect();
                Ok(vec![make_array(values.into_data().into_builder().data_type(data_type.clone()).build()?)])
            }
        }
    }
}

/// The rows that one batch makes.
struct NewRows {
    carried: Batch,
    /// The bytes of each carried row.
    widths: Vec<usize>,
    values: Values,
    lengths: Vec<u64>,
    row: usize,
    /// How many of those of `row` have been made.
    made: u64,
}

impl NewRows {
    fn next_batch(&mut self) -> Result<Option<Batch>, ArrowError> {
        let (mut rows, mut numbers, mut bytes) = (Vec::new(), Vec::new(), 0);
        while self.row < self.lengths.len() && rows.len() < MAX_ROWS && bytes < MAX_BYTES {
            if self.made == self.lengths[self.row] {
                (self.row, self.made) = (self.row + 1, 0);
                continue;
            }
            self.made += 1;
            rows.push(self.row as u32);
            numbers.push(self.made.cast_signed());
            bytes += self.widths[self.row];
        }
        if rows.is_empty() {
            return Ok(None);
        }
        let diffs = rows.iter().map(|row| self.carried.diffs[*row as usize]).collect();
        let new = self.values.columns(&rows, &numbers)?;
        let mut columns = take_arrays(&self.carried.columns, &UInt32Array::from(rows), None)?;
        columns.extend(new);
        columns.push(Arc::new(Int64Array::from(numbers)));
        Ok(Some(Batch { columns, diffs }))
    }
}
