//! Moves filters toward the tables, and orders joins.
//!
//! DataFusion's rules do not know which expressions can fail, and would divide by zero in rows that
//! a guard or a join was going to drop. Ours keep one promise: no expression that can fail sees a
//! row that it would not have seen as the query was written.

mod join_order;
mod push_filters;

use crate::tree::Tree;

pub(crate) fn optimize(tree: Tree) -> Tree {
    push_filters::push(tree, Vec::new())
}
