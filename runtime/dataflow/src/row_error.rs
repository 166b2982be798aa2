//! The rows of an `errs` collection. An error is data: the same failing row always gives the same
//! bytes, so the row's retraction cancels them.

use arrow::array::ArrayRef;
use tidemill_compiler::plan::{NodeId, Plan};
use tidemill_compiler::scalar::{Cause, Failure, Site};

use crate::codec::Codec;
use crate::packed::{Packed, Update};

const CAUSES: [Cause; 4] =
    [Cause::DivisionByZero, Cause::NumericOverflow, Cause::InvalidCast, Cause::InvalidArgument];

/// A row that an operator could not compute.
#[derive(Clone, Debug)]
pub struct RowError {
    pub node: NodeId,
    pub site: Site,
    pub cause: Cause,
    pub message: String,
    /// One value for each of [`Plan::failing_fields`].
    pub row: Vec<ArrayRef>,
    pub copies: i64,
}

/// Adds the error of `row`, which is encoded in ascending order.
pub(crate) fn push_error(errors: &mut Packed, node: NodeId, failure: &Failure, row: &[u8], diff: i64) {
    let cause = CAUSES.iter().position(|cause| *cause == failure.cause).unwrap_or_default();
    let words = [node.0 as u32, failure.site.0, cause as u32, failure.message.len() as u32];
    let bytes = [words.map(u32::to_be_bytes).as_flattened(), failure.message.as_bytes(), row].concat();
    errors.push(Update::of_row(&bytes, diff));
}

impl RowError {
    pub(crate) fn decode(bytes: &[u8], copies: i64, plan: &Plan) -> Self {
        let (words, rest) = bytes.split_at(16);
        let word = |index: usize| u32::from_be_bytes(words.as_chunks().0[index]);
        let (node, (message, row)) = (NodeId(word(0) as usize), rest.split_at(word(3) as usize));
        let types: Vec<_> = plan.failing_fields(node).iter().map(|field| field.data_type.clone()).collect();
        Self {
            node,
            site: Site(word(1)),
            cause: CAUSES[word(2) as usize],
            message: String::from_utf8_lossy(message).into_owned(),
            row: Codec::new(&types).decode(&mut [row]),
            copies,
        }
    }
}
