//! Operators that make each key's rows from that key's rows alone, seen as functions of whole groups.
//!
//! A window is computed this way, and so is every such operator within a recursion.

use tidemill_compiler::plan::NodeId;
use tidemill_compiler::scalar::Failure;

use super::operator::Emitted;
use crate::batch::MAX_ROWS;
use crate::codec::Codec;
use crate::packed::Update;
use crate::row_error::encode_error;
use crate::state::tally::Tally;

/// A result is this byte and then a row, which starts with its group's key.
pub(super) const ROW: &[u8] = &[0];
/// Or it is this byte, its group's key, and an error. So the results of a group can be found by its key.
pub(super) const ERROR: &[u8] = &[1];

/// Whole rows in order, each with a positive number of copies.
pub(super) type Sorted<'a> = Vec<(&'a [u8], i64)>;

pub(super) struct Group<'a> {
    pub(super) key: &'a [u8],
    pub(super) rows: Sorted<'a>,
    /// Those of a second input.
    pub(super) others: Sorted<'a>,
}

pub(super) trait GroupFunction: 'static {
    /// Adds the results of some groups. It takes many, so that their values are decoded together.
    fn compute(&self, groups: &[Group<'_>], results: &mut Tally);

    /// How each input is encoded.
    fn inputs(&self) -> Vec<Codec>;

    fn shape(&self) -> Shape;
}

/// Gives `function` about a batch of rows at a time.
pub(super) fn compute_all<'a>(
    function: &(impl GroupFunction + ?Sized),
    groups: impl Iterator<Item = Group<'a>>,
    results: &mut Tally,
) {
    let (mut some, mut rows) = (Vec::new(), 0);
    let mut groups = groups.peekable();
    while let Some(group) = groups.next() {
        rows += 1 + group.rows.len();
        some.push(group);
        if rows >= MAX_ROWS || groups.peek().is_none() {
            function.compute(&std::mem::take(&mut some), results);
            rows = 0;
        }
    }
}

/// The result of a group that has failed.
pub(super) fn failed(node: NodeId, key: &[u8], failure: &Failure) -> Vec<u8> {
    [ERROR, key, &encode_error(node, failure, key)].concat()
}

/// How results are encoded.
#[derive(Clone)]
pub(super) struct Shape {
    pub(super) codec: Codec,
    pub(super) key_len: usize,
}

impl Shape {
    pub(super) fn key<'a>(&self, row: &'a [u8]) -> &'a [u8] {
        self.codec.prefix(row, self.key_len)
    }

    pub(super) fn emit<'a>(&self, results: impl IntoIterator<Item = (&'a [u8], i64)>, out: &mut Emitted) {
        let rows = results.into_iter().filter_map(|(result, diff)| {
            if let Some(keyed) = result.strip_prefix(ERROR) {
                out.errs.push(Update::of_error(&keyed[self.key(keyed).len()..], diff));
            }
            Some((result.strip_prefix(ROW)?, diff))
        });
        out.oks.extend(self.codec.batches(rows.fuse()));
    }
}
