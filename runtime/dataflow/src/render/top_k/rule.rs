//! Which of a key's rows win, and with what rank.

use tidemill_compiler::plan::{Cut, NodeId, Operator, Plan, Ranking};

use crate::codec::{Codec, FieldCodec};
use crate::render::group::{Group, GroupFunction, ROW, Shape};
use crate::state::tally::Tally;

pub(in crate::render) struct TopK {
    pub(super) input: Codec,
    pub(super) key_len: usize,
    /// The columns of the key and of the order.
    sorted_len: usize,
    pub(super) cut: Cut,
    pub(super) numbered: bool,
    pub(super) append_only: bool,
}

/// Copies of a row that are kept.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Winner<'a> {
    pub(super) row: &'a [u8],
    /// Zero, unless rows are numbered.
    pub(super) rank: i64,
    pub(super) copies: i64,
}

impl TopK {
    pub(in crate::render) fn new(plan: &Plan, node: NodeId) -> Self {
        let Operator::TopK { key_len, ref order, cut, numbered, append_only } = plan[node].operator else {
            unreachable!("the node is a top-k")
        };
        let input = Codec::keyed(&plan[plan[node].inputs[0]].types(), key_len, order);
        Self { input, key_len, sorted_len: key_len + order.len(), cut, numbered, append_only }
    }

    /// What `row` shares with the rows that it ties with.
    pub(super) fn tie<'a>(&self, row: &'a [u8]) -> &'a [u8] {
        self.input.prefix(row, self.sorted_len)
    }

    /// The last rank that is skipped, and the last that is kept.
    pub(super) fn ranks(&self) -> [i128; 2] {
        [self.cut.offset.into(), i128::from(self.cut.offset) + i128::from(self.cut.limit)]
    }

    /// Visits the winners among one key's `rows`, which are in order. Returns how many of the rows
    /// are up to the last rank, and reads only one more.
    pub(super) fn rank<'a>(
        &self,
        rows: impl Iterator<Item = (&'a [u8], i64)>,
        mut visit: impl FnMut(Winner<'a>),
    ) -> usize {
        let ([skipped, last], ranking) = (self.ranks(), self.cut.ranking);
        let (mut before, mut rank, mut tie, mut leading) = (0, 0, None, 0);
        for (row, copies) in rows {
            if ranking == Ranking::RowNumber || tie.is_none_or(|tie| !row.starts_with(tie)) {
                rank = if ranking == Ranking::DenseRank { rank + 1 } else { before + 1 };
                tie = (ranking != Ranking::RowNumber).then(|| self.tie(row));
            }
            if rank > last {
                break;
            }
            let after = before + i128::from(copies);
            let kept = before.max(skipped)..after.min(last);
            match ranking {
                Ranking::RowNumber if self.numbered => {
                    kept.for_each(|before| visit(Winner { row, rank: before as i64 + 1, copies: 1 }));
                }
                Ranking::RowNumber if !kept.is_empty() => {
                    visit(Winner { row, rank: 0, copies: (kept.end - kept.start) as i64 });
                }
                Ranking::Rank | Ranking::DenseRank if rank > skipped => {
                    visit(Winner { row, rank: if self.numbered { rank as i64 } else { 0 }, copies });
                }
                _ => {}
            }
            (before, leading) = (after, leading + 1);
        }
        leading
    }

    /// Adds the winner's row of the output, behind `prefix`.
    #[inline]
    pub(super) fn push(&self, prefix: &[u8], winner: Winner<'_>, sign: i64, results: &mut Tally) {
        let rank = FieldCodec::bigint(winner.rank);
        results.push(&[prefix, winner.row, if self.numbered { &rank } else { &[] }], sign * winner.copies);
    }
}

impl GroupFunction for TopK {
    fn compute(&self, groups: &[Group<'_>], results: &mut Tally) {
        for group in groups {
            self.rank(group.rows.iter().copied(), |winner| self.push(ROW, winner, 1, results));
        }
    }

    fn inputs(&self) -> Vec<Codec> {
        vec![self.input.clone()]
    }

    fn shape(&self) -> Shape {
        let rank = self.numbered.then(|| FieldCodec::ascending(&arrow::datatypes::DataType::Int64));
        Shape { codec: self.input.followed_by(rank), key_len: self.key_len }
    }
}
