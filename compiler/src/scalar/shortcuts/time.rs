//! Functions of a moment that read it only to some grain, such as its day. Rows come roughly in order
//! of time, so a result is computed once for each run of rows within one grain.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowPrimitiveType, AsArray, PrimitiveArray};
use arrow::datatypes::{DataType, TimestampMicrosecondType};

use super::text::Texts;
use crate::scalar::kernel::Operand;
use crate::value::calendar;

/// Stretches of time of one length, of which one starts at `origin`.
#[derive(Clone, Copy)]
pub(in crate::scalar) struct Grain {
    pub(in crate::scalar) micros: i64,
    pub(in crate::scalar) origin: i64,
}

impl Grain {
    pub(in crate::scalar) fn of(micros: i64) -> Self {
        Self { micros, origin: 0 }
    }

    /// Visits each run with the start of its grain and the number of its rows.
    fn runs(self, mut moments: &[i64], mut visit: impl FnMut(i64, usize) -> Option<()>) -> Option<()> {
        let phase = (self.micros > 0).then(|| self.origin.rem_euclid(self.micros))?;
        while let [first, rest @ ..] = moments {
            let start = first.checked_sub(first.checked_sub(phase)?.rem_euclid(self.micros))?;
            let grain = start..start.checked_add(self.micros).filter(|_| calendar::holds(start.into()))?;
            let others = rest.iter().take_while(|moment| grain.contains(moment)).count();
            visit(start, others + 1)?;
            moments = &rest[others..];
        }
        Some(())
    }

    pub(in crate::scalar) fn map<T: ArrowPrimitiveType>(
        self,
        moments: &Operand,
        to: &DataType,
        compute: impl Fn(i64) -> Option<T::Native>,
    ) -> Option<ArrayRef> {
        let moments = moments.array.as_primitive_opt::<TimestampMicrosecondType>()?;
        let mut values = Vec::with_capacity(moments.len());
        self.runs(moments.values(), |start, rows| {
            compute(start).map(|value| values.extend(std::iter::repeat_n(value, rows)))
        })?;
        Some(Arc::new(
            PrimitiveArray::<T>::new(values.into(), moments.nulls().cloned()).with_data_type(to.clone()),
        ))
    }

    pub(in crate::scalar) fn print(
        self,
        moments: &Operand,
        print: impl Fn(i64, &mut String) -> Option<()>,
    ) -> Option<ArrayRef> {
        let moments = moments.array.as_primitive_opt::<TimestampMicrosecondType>()?;
        let (mut texts, mut text) = (Texts::with_capacity(moments.len(), 0), String::new());
        self.runs(moments.values(), |start, rows| {
            text.clear();
            print(start, &mut text)?;
            texts.repeat(&text, rows)
        })?;
        texts.finish(moments.nulls())
    }
}
