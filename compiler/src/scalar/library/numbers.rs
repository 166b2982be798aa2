//! Functions on numbers, and those that only compare their arguments.

use std::f64::consts::PI;

use arrow::datatypes::{DataType, i256};

use super::text::array;
use crate::scalar::Failure;
use crate::scalar::Shape::{Any, Asked, Bits, Bool, Bytes, Double, First, Int, Ints, Item, Number, Text};
use crate::scalar::routine::{Arguments, Computed, Routine, check_size, fallible, invalid, total};
use crate::scalar::shortcuts::arithmetic::order_of_decimals;
use crate::value::Value;
use crate::value::decimal::{self, Rounding, power_of_ten, scale_of};

pub(super) const ROUTINES: &[Routine] = &[
    fallible("abs", &[Number], First, |a| match a.value(0) {
        Value::Float(number) => Ok(number.abs().into()),
        _ => Ok(a.exact(0).abs().into()),
    }),
    total("sign", &[Double], Double, |a| {
        Ok(if a.float(0).abs() > 0.0 { a.float(0).signum() } else { 0.0 }.into())
    }),
    total("as real", &[Double], Asked, |a| Ok(a.float(0).into())),
    total("pi", &[], Double, |_| Ok(PI.into())),
    total("atan2", &[Double, Double], Double, |a| Ok(a.float(0).atan2(a.float(1)).into())),
    fallible("power, pow", &[Double, Double], Double, |a| finite("power", a, a.float(0).powf(a.float(1)))),
    total("feldera power, feldera pow", &[Double, Double], Double, |a| {
        Ok(a.float(0).powf(a.float(1)).into())
    }),
    fallible("log", &[Double], Double, |a| finite("log", a, a.float(0).log10())),
    fallible("log", &[Double, Double], Double, |a| {
        finite("log", a, if a.float(0) == 0.0 { f64::NAN } else { logarithm(a.float(1), a.float(0)) })
    }),
    total("feldera log", &[Double], Double, |a| Ok(a.float(0).ln().into())),
    total("feldera log", &[Double, Double], Double, |a| Ok(logarithm(a.float(0), a.float(1)).into())),
    total("is_inf", &[Double], Bool, |a| Ok(a.float(0).is_infinite().into())),
    total("is_nan", &[Double], Bool, |a| Ok(a.float(0).is_nan().into())),
    fallible("round to", &[Number, Int], Asked, |a| round(a, Some(Rounding::Nearest))),
    fallible("trunc to", &[Number, Int], Asked, |a| round(a, Some(Rounding::TowardZero))),
    fallible("bround", &[Number, Int], First, |a| round(a, None)),
    fallible("gcd", &[Bits, Bits], Item, |a| Ok(gcd(a.exact(0), a.exact(1)).into())),
    fallible("lcm", &[Bits, Bits], Item, |a| {
        a.fitting((a.exact(0) / gcd(a.exact(0), a.exact(1)).max(1)).abs().checked_mul(a.exact(1).abs()))
    }),
    fallible("div of", &[Number, Number], Asked, |a| {
        let quotient = aligned(a)
            .and_then(|(dividend, divisor)| decimal::divide(dividend, divisor, Rounding::TowardZero));
        a.fitting(quotient.ok_or_else(Failure::division_by_zero)?.to_i128())
    }),
    fallible("factorial of", &[Int], Asked, |a| match a.exact(0) {
        ..0 => Err(invalid("a negative number has no factorial")),
        last => a.fitting((1..=last).try_fold(1, i128::checked_mul)),
    }),
    fallible("width_bucket", &[Double, Double, Double, Int], Int, width_bucket),
    fallible("sequence", &[Int, Int], Ints, |a| {
        check_size((a.exact(1) - a.exact(0)).clamp(0, i32::MAX.into()) as usize)?;
        array((a.exact(0)..=a.exact(1)).map(Value::from))
    }),
    total("&", &[Bits, Bits], Item, |a| Ok((a.exact(0) & a.exact(1)).into())),
    total("|", &[Bits, Bits], Item, |a| Ok((a.exact(0) | a.exact(1)).into())),
    total("#", &[Bits, Bits], Item, |a| Ok((a.exact(0) ^ a.exact(1)).into())),
    total("~", &[Bits], Item, |a| Ok(wrapped(!a.exact(0), a.result))),
    total("<<", &[Bits, Int], Item, |a| Ok(wrapped(a.exact(0) << shift(a), a.result))),
    total(">>", &[Bits, Int], Item, |a| Ok((a.exact(0) >> shift(a)).into())),
    total("to_hex", &[Int], Text, |a| {
        Ok(format!("{:x}", a.exact(0) & ((1 << bits(a.types[0]).max(32)) - 1)).into())
    }),
    total("compare decimals", &[Number, Number], Int, |a| {
        Ok(aligned(a).map(|(left, right)| left.cmp(&right) as i32).into())
    })
    .with_shortcut(order_of_decimals),
    total("greatest, greatest_ignore_nulls", &[Item], Item, |a| {
        Ok(present(a).max().map_or(Value::Null, Value::borrowed))
    })
    .variadic()
    .sees_nulls(),
    total("least, least_ignore_nulls", &[Item], Item, |a| {
        Ok(present(a).min().map_or(Value::Null, Value::borrowed))
    })
    .variadic()
    .sees_nulls(),
    total("feldera greatest", &[Item], Item, |a| Ok(present(a).max().map_or(Value::Null, Value::borrowed)))
        .variadic(),
    total("feldera least", &[Item], Item, |a| Ok(present(a).min().map_or(Value::Null, Value::borrowed)))
        .variadic(),
    total("num_nonnulls", &[Any], Int, |a| Ok(present(a).count().into())).variadic().sees_nulls(),
    total("num_nulls", &[Any], Int, |a| Ok((a.values.len() - present(a).count()).into()))
        .variadic()
        .sees_nulls(),
    total("key with NULL least", &[Any], Bytes, |a| {
        let mut key = Vec::new();
        a.value(0).write_sortable(true, &mut key);
        Ok(key.into())
    }),
];

/// PostgreSQL refuses an argument outside the domain. Feldera gives NaN or an infinity.
macro_rules! of_reals {
    (total: $($total:literal => $always:expr),*; partial: $($partial:literal => $sometimes:expr),*;) => {&[
        $(total($total, &[Double], Double, |a| Ok(apply($always, a).into())),)*
        $(fallible($partial, &[Double], Double, |a| finite($partial, a, apply($sometimes, a))),)*
        $(total(concat!("feldera ", $partial), &[Double], Double, |a| Ok(apply($sometimes, a).into())),)*
    ]};
}

pub(super) const OF_REALS: &[Routine] = of_reals! {
    total: "atan" => f64::atan, "cbrt" => f64::cbrt, "sin" => f64::sin, "cos" => f64::cos, "tan" => f64::tan,
        "sinh" => f64::sinh, "cosh" => f64::cosh, "tanh" => f64::tanh, "asinh" => f64::asinh,
        "cot" => |x| x.tan().recip(), "sec" => |x| x.cos().recip(), "csc" => |x| x.sin().recip(),
        "coth" => |x| x.tanh().recip(), "sech" => |x| x.cosh().recip(), "csch" => |x| x.sinh().recip(),
        "radians" => |x| x * (PI / 180.0);
    partial: "sqrt" => f64::sqrt, "exp" => f64::exp, "ln" => f64::ln, "log10" => f64::log10, "log2" => f64::log2,
        "asin" => f64::asin, "acos" => f64::acos, "acosh" => f64::acosh, "atanh" => f64::atanh,
        "degrees" => |x| x / (PI / 180.0);
};

fn apply(function: fn(f64) -> f64, a: Arguments<'_>) -> f64 {
    function(a.float(0))
}

fn finite<'a>(name: &str, a: Arguments<'a>, result: f64) -> Computed<'a> {
    if result.is_finite() || (0..a.values.len()).any(|place| !a.float(place).is_finite()) {
        return Ok(result.into());
    }
    let arguments: Vec<String> = a.values.iter().map(|value| value.printed(&DataType::Float64)).collect();
    Err(invalid(format!("{name}({}) has no finite result", arguments.join(", "))))
}

/// Exact where the value is a whole power of the base.
fn logarithm(value: f64, base: f64) -> f64 {
    let quotient = value.ln() / base.ln();
    if base.powf(quotient.round()) == value && quotient.is_finite() { quotient.round() } else { quotient }
}

fn present(a: Arguments<'_>) -> impl Iterator<Item = &Value<'_>> {
    a.values.iter().filter(|value| !value.is_null())
}

fn gcd(a: i128, b: i128) -> i128 {
    if b == 0 { a.abs() } else { gcd(b, a % b) }
}

fn bits(data_type: &DataType) -> u32 {
    data_type.primitive_width().unwrap_or(4) as u32 * 8
}

/// As on the processors that PostgreSQL runs on, the distance wraps around.
fn shift(a: Arguments<'_>) -> i64 {
    a.int(1).rem_euclid(bits(a.result).max(32).into())
}

fn wrapped(number: i128, data_type: &DataType) -> Value<'static> {
    let spare = 128 - bits(data_type);
    let top = number << spare;
    Value::Exact(if data_type.is_signed_integer() {
        top >> spare
    } else {
        (top.cast_unsigned() >> spare).cast_signed()
    })
}

/// Two integers or decimals at one scale. 256 bits hold them.
fn aligned(a: Arguments<'_>) -> Option<(i256, i256)> {
    let scale = scale_of(a.types[0]).max(scale_of(a.types[1]));
    let scaled = |place: usize| {
        i256::from_i128(a.exact(place)).checked_mul(power_of_ten((scale - scale_of(a.types[place])) as u32)?)
    };
    scaled(0).zip(scaled(1))
}

/// The result has the scale of the argument. Without a `rounding`, halves go to the even neighbour.
fn round(a: Arguments<'_>, rounding: Option<Rounding>) -> Computed<'_> {
    let digits = a.int(1).clamp(-400, 400) as i32;
    if let Value::Float(number) = *a.value(0) {
        let whole = if rounding == Some(Rounding::TowardZero) { f64::trunc } else { f64::round_ties_even };
        let factor = 10f64.powi(digits.abs().min(308));
        let rounded =
            if digits < 0 { whole(number / factor) * factor } else { whole(number * factor) / factor };
        return Ok(if rounded.is_finite() { rounded } else { number }.into());
    }
    let (value, dropped) =
        (i256::from_i128(a.exact(0)), (i32::from(scale_of(a.types[0])) - digits).clamp(0, 40));
    let rounded = power_of_ten(dropped as u32).and_then(|step| {
        let two = i256::from_i128(2);
        let is_half_past_even = (value % (step * two)).wrapping_abs() * two == step;
        let halves = if is_half_past_even { Rounding::TowardZero } else { Rounding::Nearest };
        decimal::divide(value, step, rounding.unwrap_or(halves))?.checked_mul(step)?.to_i128()
    });
    a.fitting(rounded)
}

fn width_bucket(a: Arguments<'_>) -> Computed<'_> {
    let (value, first, last, buckets) = (a.float(0), a.float(1), a.float(2), a.exact(3));
    if buckets < 1 || value.is_nan() || !(last - first).is_finite() || first == last {
        return Err(invalid(
            "width_bucket needs a number, two finite bounds that differ, and a positive count",
        ));
    }
    let share = (value - first) / (last - first);
    let inner = ((buckets as f64 * (value - first) / (last - first)) as i128).min(buckets - 1);
    Ok(if share < 0.0 {
        0
    } else if share >= 1.0 {
        buckets + 1
    } else {
        inner + 1
    }
    .into())
}
