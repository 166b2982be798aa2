//! The rows of an `errs` collection. An error is data: the same failing row always gives the same
//! bytes, so the row's retraction cancels them.
//!
//! The bytes are four words (the node, the site, the cause and the length of the row), the row and the
//! message. The message is no part of an error's key, since a later release may word it otherwise, and
//! must still be able to cancel a stored one.

use arrow::array::ArrayRef;
use tidemill_compiler::plan::{NodeId, Plan};
use tidemill_compiler::scalar::{Cause, Failure, Site};

use crate::batch::Batch;
use crate::codec::Codec;
use crate::packed::{Packed, Update, hash};
use crate::rows::take;

/// An error is stored with its cause's place here.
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
    let words = [node.0 as u32, failure.site.0, cause as u32, row.len() as u32];
    [words.map(u32::to_be_bytes).as_flattened(), row, failure.message.as_bytes()].concat()
}

/// An error's node, and the rest of it.
pub(crate) fn split_off_node(mut error: &[u8]) -> (NodeId, &[u8]) {
    (NodeId(u32::from_be_bytes(take(&mut error)) as usize), error)
}

/// Of an error without its node.
pub(crate) fn key_of(error: &[u8]) -> &[u8] {
    &error[..12 + u32::from_be_bytes(take(&mut &error[8..])) as usize]
}

/// A stored error of `node`, with `values` added to its row.
pub(crate) fn pad(node: NodeId, error: &[u8], values: &[u8]) -> Vec<u8> {
    let (key, message) = error.split_at(key_of(error).len());
    let len = (key.len() - 12 + values.len()) as u32;
    [&(node.0 as u32).to_be_bytes(), &key[..8], &len.to_be_bytes(), &key[12..], values, message].concat()
}

impl<'a> Update<'a> {
    pub(crate) fn of_error(error: &'a [u8], diff: i64) -> Self {
        Self { hash: hash(key_of(split_off_node(error).1)), row: error, key_len: 0, diff }
    }
}

/// The errors of the rows of `input` that failed in `node`.
pub(crate) fn errors_of(node: NodeId, input: &Batch, codec: &Codec, failures: &[Failure]) -> Packed {
    let mut errors = Packed::default();
    if !failures.is_empty() {
        let rows = codec.encode(&input.columns, input.len());
        for failure in failures {
            let error = encode_error(node, failure, rows.get(failure.row));
            errors.push(Update::of_error(&error, input.diffs[failure.row]));
        }
    }
    errors
}

impl RowError {
    pub(crate) fn decode(node: NodeId, mut error: &[u8], copies: i64, plan: &Plan) -> Self {
        let [site, cause, len] = [(); 3].map(|()| u32::from_be_bytes(take(&mut error)));
        let (row, message) = error.split_at(len as usize);
        let types: Vec<_> = plan.failing_fields(node).iter().map(|field| field.data_type.clone()).collect();
        Self {
            node,
            site: Site(site),
            cause: CAUSES[cause as usize],
            message: String::from_utf8_lossy(message).into_owned(),
            row: Codec::new(&types).decode(&mut [row]),
            copies,
        }
    }
}
