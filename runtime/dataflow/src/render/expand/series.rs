//! Numbers or timestamps from a first to a last, by a step.

use arrow::array::timezone::Tz;
use arrow::datatypes::{IntervalMonthDayNano, TimestampMicrosecondType};

const MICROS_PER_DAY: i128 = 86_400_000_000;

#[derive(Clone, Copy)]
pub(super) enum Stride {
    Even(i128),
    /// Months differ in length, so each value is found from the one before, as PostgreSQL does.
    Calendar(IntervalMonthDayNano),
}

impl Stride {
    pub(super) fn of_interval(interval: IntervalMonthDayNano) -> Self {
        if interval.months == 0 {
            Self::Even(Self::Calendar(interval).length())
        } else {
            Self::Calendar(interval)
        }
    }

    /// With 30 days to a month.
    fn length(self) -> i128 {
        match self {
            Self::Even(step) => step,
            Self::Calendar(IntervalMonthDayNano { months, days, nanoseconds }) => {
                (i128::from(months) * 30 + i128::from(days)) * MICROS_PER_DAY + i128::from(nanoseconds / 1000)
            }
        }
    }

    /// `None` if it is out of range.
    fn after(self, value: i64) -> Option<i64> {
        match self {
            Self::Even(step) => (i128::from(value) + step).try_into().ok(),
            Self::Calendar(interval) => {
                TimestampMicrosecondType::add_month_day_nano(value, interval, "+00:00".parse::<Tz>().ok()?)
            }
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Series {
    pub(super) next: i64,
    pub(super) last: i64,
    pub(super) stride: Stride,
}

impl Series {
    /// It may stop counting once it is past `limit`.
    pub(super) fn len(self, limit: u64) -> Result<u64, &'static str> {
        let (step, distance) = (self.stride.length(), i128::from(self.last) - i128::from(self.next));
        match self.stride {
            _ if step == 0 => Err("the step of a series cannot be zero"),
            _ if distance.signum() == -step.signum() => Ok(0),
            Stride::Even(_) => Ok((distance / step + 1).try_into().unwrap_or(u64::MAX)),
            Stride::Calendar(_) => {
                let is_past = |value: i64, other: i64| value.cmp(&other) == step.cmp(&0);
                let (mut value, mut len) = (self.next, 1);
                while let Some(next) =
                    self.stride.after(value).filter(|next| !is_past(*next, self.last) && len <= limit)
                {
                    if !is_past(next, value) {
                        return Err("the step of a series must always go the same way");
                    }
                    (value, len) = (next, len + 1);
                }
                Ok(len)
            }
        }
    }

    /// Takes the next value. It is called no more often than [`Self::len`] says.
    pub(super) fn advance(&mut self) -> i64 {
        let value = self.next;
        self.next = self.stride.after(value).unwrap_or(value);
        value
    }
}
