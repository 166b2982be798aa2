//! Values of fixed width as bytes that sort as they do, or in reverse.

use arrow::datatypes::{ArrowNativeType, IntervalMonthDayNano};

pub(crate) trait Fixed<const WIDTH: usize>: ArrowNativeType {
    fn to_ordered(self, descending: bool) -> [u8; WIDTH];
    fn from_ordered(bytes: [u8; WIDTH], descending: bool) -> Self;
}

macro_rules! fixed_integers {
    ($($integer:ty: $width:literal),*) => {$(
        impl Fixed<$width> for $integer {
            #[inline(always)]
            fn to_ordered(self, descending: bool) -> [u8; $width] {
                (self ^ if descending { Self::MAX } else { Self::MIN }).to_be_bytes()
            }

            #[inline(always)]
            fn from_ordered(bytes: [u8; $width], descending: bool) -> Self {
                Self::from_be_bytes(bytes) ^ if descending { Self::MAX } else { Self::MIN }
            }
        }
    )*};
}

fixed_integers!(i8: 1, i16: 2, i32: 4, i64: 8, i128: 16, u8: 1, u16: 2, u32: 4, u64: 8);

/// With the other bits of a negative float inverted, floats sort as integers do.
macro_rules! fixed_floats {
    ($($float:ty as $integer:ty: $width:literal),*) => {$(
        impl Fixed<$width> for $float {
            #[inline(always)]
            fn to_ordered(self, descending: bool) -> [u8; $width] {
                let bits = self.to_bits().cast_signed();
                (if bits < 0 { bits ^ <$integer>::MAX } else { bits }).to_ordered(descending)
            }

            #[inline(always)]
            fn from_ordered(bytes: [u8; $width], descending: bool) -> Self {
                let bits = <$integer>::from_ordered(bytes, descending);
                Self::from_bits((if bits < 0 { bits ^ <$integer>::MAX } else { bits }).cast_unsigned())
            }
        }
    )*};
}

fixed_floats!(f32 as i32: 4, f64 as i64: 8);

/// In order if they are canonical, as those that the plan sorts by are.
impl Fixed<16> for IntervalMonthDayNano {
    fn to_ordered(self, descending: bool) -> [u8; 16] {
        let dates = i64::from(self.months) << 32 | i64::from((self.days ^ i32::MIN).cast_unsigned());
        (i128::from(dates) << 64 | i128::from((self.nanoseconds ^ i64::MIN).cast_unsigned()))
            .to_ordered(descending)
    }

    fn from_ordered(bytes: [u8; 16], descending: bool) -> Self {
        let bits = i128::from_ordered(bytes, descending);
        Self::new((bits >> 96) as i32, (bits >> 64) as i32 ^ i32::MIN, bits as i64 ^ i64::MIN)
    }
}
