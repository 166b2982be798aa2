//! Values in a form that every engine's can be brought to, and the comparison of two results.

use std::collections::BTreeMap;
use std::fmt;

pub type Row = Vec<Value>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Null,
    Boolean(bool),
    /// An integer or a decimal, without zeros at the end of its fraction.
    Exact(String),
    /// The shortest digits that give the same 64 bits.
    Float(String),
    /// Also dates, times and all else, as PostgreSQL prints them.
    Text(String),
}

/// How far apart two numbers may be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tolerance {
    None,
    /// One part in 10^9, and 10^-9 near zero, if either is a float or has over eight decimal places.
    /// Engines round quotients at different places. All other numbers must be equal.
    Rounding,
}

const EXACT_PLACES: usize = 8;
const ROUNDING: f64 = 1e-9;

impl Value {
    pub fn exact(digits: impl ToString) -> Self {
        let digits = digits.to_string();
        let trimmed = digits.contains('.').then(|| digits.trim_end_matches('0').trim_end_matches('.'));
        Self::Exact(trimmed.unwrap_or(&digits).to_owned())
    }

    /// SQL holds the two zeros equal, and so does this.
    pub fn float(number: f64) -> Self {
        Self::Float(format!("{:?}", number + 0.0))
    }

    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Exact(digits) | Self::Float(digits) => digits.parse().ok(),
            _ => None,
        }
    }

    pub fn json(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Text(text) => serde_json::Value::from(text.as_str()).to_string(),
            other => other.to_string(),
        }
    }

    fn is_rounded(&self) -> bool {
        match self {
            Self::Exact(digits) => digits.split_once('.').is_some_and(|(_, rest)| rest.len() > EXACT_PLACES),
            other => matches!(other, Self::Float(_)),
        }
    }

    fn matches(&self, expected: &Self, tolerance: Tolerance) -> bool {
        match (self, expected, self.number().zip(expected.number())) {
            _ if self == expected => true,
            // SQLite has no booleans.
            (Self::Boolean(truth), Self::Exact(digit), _) => *digit == u8::from(*truth).to_string(),
            (_, _, Some((a, b))) if self.is_rounded() || expected.is_rounded() => {
                let allowed = if tolerance == Tolerance::Rounding { ROUNDING } else { 0.0 };
                b.is_finite() && (a - b).abs() <= allowed * b.abs().max(1.0)
            }
            _ => false,
        }
    }
}

/// As an SQL literal.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Boolean(truth) => write!(f, "{truth}"),
            Self::Exact(digits) | Self::Float(digits) => f.write_str(digits),
            Self::Text(text) => write!(f, "'{}'", text.replace('\'', "''")),
        }
    }
}

/// Rows as they stand after VALUES.
pub fn show<'a>(rows: impl IntoIterator<Item = &'a Row>) -> String {
    let row = |row: &Row| format!("({})", row.iter().map(Value::to_string).collect::<Vec<_>>().join(", "));
    rows.into_iter().map(row).collect::<Vec<_>>().join(", ")
}

/// What tells two multisets of rows apart, if anything does.
pub fn difference(got: &[Row], expected: &[Row], tolerance: Tolerance) -> Option<String> {
    const SHOWN: usize = 6;
    let mut surplus = BTreeMap::<&Row, isize>::new();
    got.iter().for_each(|row| *surplus.entry(row).or_default() += 1);
    expected.iter().for_each(|row| *surplus.entry(row).or_default() -= 1);
    let side = |sign: isize| -> Vec<&Row> {
        surplus.iter().flat_map(|(row, n)| std::iter::repeat_n(*row, (n * sign).max(0) as usize)).collect()
    };
    let (mut extra, mut missing) = (side(1), side(-1));
    let alike =
        |a: &Row, b: &Row| a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.matches(b, tolerance));
    extra.retain(|row| {
        let partner = missing.iter().position(|other| alike(row, other));
        partner.map(|place| missing.remove(place)).is_none()
    });
    let listed = |rows: &[&Row]| format!("{} [{}]", rows.len(), show(rows.iter().copied().take(SHOWN)));
    (!extra.is_empty() || !missing.is_empty()).then(|| {
        format!("of {} rows, missing {}, extra {}", expected.len(), listed(&missing), listed(&extra))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn differ(got: Value, expected: Value, tolerance: Tolerance) -> bool {
        difference(&[vec![got]], &[vec![expected]], tolerance).is_some()
    }

    #[test]
    fn only_rounded_numbers_get_any_tolerance() {
        let rounding = Tolerance::Rounding;
        assert!(!differ(Value::exact("0.3333333333"), Value::exact("0.33333333333333333333"), rounding));
        assert!(!differ(Value::exact("2.50"), Value::float(2.5), Tolerance::None));
        assert!(differ(Value::exact("0.333333"), Value::exact("0.33333333333333333333"), rounding));
        assert!(differ(Value::exact("10000000000001"), Value::exact("10000000000000"), rounding));
        assert!(differ(Value::float(0.0), Value::float(3e-30), Tolerance::None));
        assert!(differ(Value::float(1.0), Value::float(f64::INFINITY), rounding));
        assert!(differ(Value::Null, Value::exact(0), rounding));
    }

    #[test]
    fn copies_count_and_order_does_not() {
        let (one, two) = (vec![Value::exact(1)], vec![Value::float(2.0)]);
        let both = [one.clone(), two.clone()];
        assert_eq!(difference(&both, &[two.clone(), one.clone()], Tolerance::None), None);
        assert_eq!(
            difference(&both, &[one, two.clone(), two], Tolerance::Rounding).unwrap(),
            "of 3 rows, missing 1 [(2.0)], extra 0 []"
        );
    }
}
