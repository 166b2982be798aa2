//! The lasting name of an operator.

use std::fmt::{self, Write};

use serde::{Deserialize, Serialize};

use super::{Field, Operator};
use crate::value::type_name;

/// A digest of an operator and all that feeds it. Names, positions and the order of statements have
/// no part in it, so it outlasts edits to other views. State is stored under it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct OperatorId(u128);

impl OperatorId {
    pub(crate) fn of(operator: &Operator, fields: &[Field], inputs: impl IntoIterator<Item = Self>) -> Self {
        let mut text = operator.to_string();
        for field in fields {
            let _ = write!(text, " {}", type_name(&field.data_type));
        }
        for input in inputs {
            let _ = write!(text, " {input}");
        }
        Self(xxhash_rust::xxh3::xxh3_128(text.as_bytes()))
    }
}

impl fmt::Display for OperatorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl From<OperatorId> for String {
    fn from(id: OperatorId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for OperatorId {
    type Error = std::num::ParseIntError;

    fn try_from(digits: String) -> Result<Self, Self::Error> {
        u128::from_str_radix(&digits, 16).map(Self)
    }
}
