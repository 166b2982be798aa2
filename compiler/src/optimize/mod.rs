//! Turns subqueries into joins, moves filters toward the tables, and orders joins.
//!
//! DataFusion's rules do not know which expressions can fail, and would divide by zero in rows that
//! a guard or a join was going to drop. Ours keep one promise: no expression that can fail sees a
//! row that it would not have seen as the query was written.

mod decorrelate;
mod join_order;
mod predicates;
mod push_filters;
mod rank_filter;

use crate::tree::{Ledger, Tree};

struct Optimizer<'a> {
    ledger: &'a mut Ledger,
}

pub(crate) fn optimize(tree: Tree, ledger: &mut Ledger) -> Tree {
    Optimizer { ledger }.push(tree, Vec::new())
}
