//! The rows of an `errs` collection. An error is data: the same failing row always gives the same
//! bytes, so the row's retraction cancels them.

use arrow::array::ArrayRef;
use tidemill_compiler::plan::{NodeId, Plan};
use tidemill_compiler::scalar::{Cause, Failure, Site};

use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::{Packed, Update};

const CAUSES: [Cause; 7] = [
    Cause::DivisionByZero,
    Cause::NumericOverflow,
    Cause::InvalidCast,
    Cause::InvalidArgument,
    Cause::TooManyRows,
    Cause::RecursionLimit,
    Cause::TooManyCopies,
];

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

pub(crate) fn failure(site: Site, cause: Cause, message: impl Into<String>) -> Failure {
    Failure { row: 0, site, cause, message: message.into() }
}

/// The error of `row`, which is encoded in ascending order.
pub(crate) fn encode_error(node: NodeId, failure: &Failure, row: &[u8]) -> Vec<u8> {
    let cause = CAUSES.iter().position(|cause| *cause == failure.cause).expect("every cause is listed");
    let words = [node.0 as u32, failure.site.0, cause as u32, failure.message.len() as u32];
    [words.map(u32::to_be_bytes).as_flattened(), failure.message.as_bytes(), row].concat()
}

/// The errors of the rows of `input` that failed in `node`.
pub(crate) fn errors_of(node: NodeId, input: &Batch, codec: &Codec, failures: &[Failure]) -> Packed {
    let mut errors = Packed::default();
    if !failures.is_empty() {
        let rows = codec.encode(&input.columns, input.len());
        for failure in failures {
            let error = encode_error(node, failure, rows.get(failure.row));
            errors.push(Update::of_row(&error, input.diffs[failure.row]));
        }
    }
    errors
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
