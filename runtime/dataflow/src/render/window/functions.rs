//! The value of one window function at each position of a partition.

use std::collections::BTreeMap;
use std::ops::Range;

use arrow::array::ArrayRef;
use tidemill_compiler::plan::{Bound, Ranking, WindowCall, WindowFunction};
use tidemill_compiler::scalar::{Cause, Failure, Site};

use super::Window;
use super::frames::{Frames, Partition};
use crate::codec::FieldCodec;
use crate::render::aggregate::{Accumulator, Arguments, Change};
use crate::row_error::failure;
use crate::rows::Rows;

/// The most that one call's values may take in one partition. A running array grows with its square.
const MAX_COLUMN_BYTES: usize = 1 << 30;

/// The columns of the input that `call` reads.
pub(super) fn arguments(call: &WindowCall) -> Vec<usize> {
    let mut columns = match &call.function {
        WindowFunction::Ranking(_) => Vec::new(),
        WindowFunction::Nth { value, .. } => vec![*value],
        WindowFunction::Aggregate(aggregate) => aggregate.arguments.clone(),
        WindowFunction::Session { time, expiry, .. } => vec![*time, *expiry],
    };
    for bound in &call.frame {
        if let Bound::Range { key, limit } = bound {
            columns.extend([key, limit]);
        }
    }
    columns
}

/// An encoded value or a failure for each position.
#[derive(Default)]
pub(super) struct Column {
    values: Rows,
    failures: BTreeMap<usize, Failure>,
}

impl Column {
    pub(super) fn get(&self, position: usize) -> Result<&[u8], &Failure> {
        self.failures.get(&position).map_or(Ok(self.values.get(position)), Err)
    }

    fn push(&mut self, value: &[u8]) -> Result<(), Failure> {
        if self.values.bytes.len() + value.len() > MAX_COLUMN_BYTES {
            let message =
                format!("a window function's results would take over {} MiB", MAX_COLUMN_BYTES >> 20);
            return Err(failure(Site::default(), Cause::TooManyRows, message));
        }
        self.values.push(value);
        Ok(())
    }
}

enum Function {
    Ranking(Ranking),
    Nth { values: Rows, nth: u64, from_end: bool, skip_nulls: bool },
    Aggregate(Box<Sliding>),
    Session { times: Rows, expiries: Rows, at_end: bool },
}

/// A window call, with its arguments for the rows of some partitions.
pub(super) struct Call {
    function: Function,
    frames: Frames,
    codec: FieldCodec,
    null: Vec<u8>,
}

impl Call {
    pub(super) fn new(
        call: &WindowCall,
        codec: &FieldCodec,
        window: &Window,
        columns: &[ArrayRef],
        len: usize,
    ) -> Self {
        let encode = |column: usize| codec.encode_column(&columns[column]);
        let function = match call.function {
            WindowFunction::Ranking(ranking) => Function::Ranking(ranking),
            WindowFunction::Nth { value, nth, from_end, skip_nulls } => {
                Function::Nth { values: encode(value), nth, from_end, skip_nulls }
            }
            WindowFunction::Aggregate(ref aggregate) => {
                let accumulator = Accumulator::new(aggregate, &window.types);
                let arguments = accumulator.arguments(columns, len);
                Function::Aggregate(Box::new(Sliding {
                    accumulator,
                    arguments,
                    frame: 0..0,
                    changes: Vec::new(),
                }))
            }
            WindowFunction::Session { time, expiry, at_end } => {
                Function::Session { times: encode(time), expiries: encode(expiry), at_end }
            }
        };
        let frames = Frames::new(&call.frame, &window.order, columns);
        Self { function, frames, codec: codec.clone(), null: codec.null() }
    }

    /// An error is one of the whole partition.
    pub(super) fn compute(&mut self, partition: &Partition) -> Result<Column, Failure> {
        let (mut column, places, null) = (Column::default(), &partition.places, self.null.as_slice());
        match &mut self.function {
            Function::Ranking(ranking) => {
                for (position, run) in partition.runs.iter().enumerate() {
                    let earlier = match ranking {
                        Ranking::RowNumber => position,
                        Ranking::Rank => partition.run_starts[*run],
                        Ranking::DenseRank => *run,
                    };
                    self.codec.push_value(earlier as i64 + 1, &mut column.values.bytes);
                    column.values.end_row();
                }
            }
            Function::Nth { values, nth, from_end, skip_nulls } => {
                let counts = |position: &usize| !*skip_nulls || values.get(places[*position]) != null;
                let counted: Vec<usize> = (0..partition.len()).filter(counts).collect();
                for frame in self.frames.of(partition) {
                    let [start, end] = [frame.start, frame.end]
                        .map(|end| counted.partition_point(|position| *position < end));
                    let mut within = counted[start..end].iter();
                    let found =
                        if *from_end { within.nth_back(*nth as usize) } else { within.nth(*nth as usize) };
                    column.push(found.map_or(null, |position| values.get(places[*position])))?;
                }
            }
            Function::Aggregate(sliding) => {
                let outcome = sliding.compute(self.frames.of(partition), places, &mut column);
                sliding.slide(0..0, places);
                outcome?;
            }
            Function::Session { times, expiries, at_end } => {
                let goes_on = |a: &usize, b: &usize| {
                    times.get(*a) != null && times.get(*b) != null && times.get(*b) <= expiries.get(*a)
                };
                for session in places.chunk_by(goes_on) {
                    let value = if *at_end {
                        expiries.get(session[session.len() - 1])
                    } else {
                        times.get(session[0])
                    };
                    session.iter().try_for_each(|_| column.push(value))?;
                }
            }
        }
        Ok(column)
    }
}

/// An accumulator that holds the rows of one frame. Frames move forward, so each row enters once
/// and leaves once.
struct Sliding {
    accumulator: Accumulator,
    arguments: Arguments,
    frame: Range<usize>,
    changes: Vec<Change>,
}

impl Sliding {
    fn slide(&mut self, to: Range<usize>, places: &[usize]) {
        let from = std::mem::replace(&mut self.frame, to.clone());
        self.changes.clear();
        for (frame, other, diff) in [(&from, &to, -1), (&to, &from, 1)] {
            let outside =
                (frame.start..frame.end.min(other.start)).chain(frame.start.max(other.end)..frame.end);
            self.changes.extend(outside.map(|position| Change {
                slot: 0,
                row: places[position] as u32,
                diff,
            }));
        }
        self.accumulator.update(&self.arguments, &self.changes);
    }

    fn compute(
        &mut self,
        frames: impl Iterator<Item = Range<usize>>,
        places: &[usize],
        column: &mut Column,
    ) -> Result<(), Failure> {
        let (mut value, mut outcome) = (Vec::new(), Ok(()));
        for (position, frame) in frames.enumerate() {
            if position == 0 || frame != self.frame {
                self.slide(frame, places);
                value.clear();
                outcome = self.accumulator.write(0, &mut value);
            }
            match &outcome {
                // Each such result costs all that it may take, so one is enough to give up.
                Err(failure) if failure.cause == Cause::TooManyRows => return Err(failure.clone()),
                Err(failure) => column.failures.extend([(position, failure.clone())]),
                Ok(()) => {}
            }
            column.push(&value)?;
        }
        Ok(())
    }
}
