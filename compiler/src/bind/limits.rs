//! Limits on the shape of a query, so that none can overflow the stack or compile for long.

use std::ops::ControlFlow;

use sqlparser::ast::{self, Visit, Visitor};
use sqlparser::tokenizer::Span;

use super::Binder;
use crate::fault::Fault;
use crate::syntax::position;

/// `a + b + c` is two deep.
const MAX_DEPTH: usize = 500;
const MAX_SELECTS: usize = 500;
const MAX_JOINED: usize = 200;
const MAX_SIZE: usize = 200_000;
/// What reading a relation adds to the size.
pub(super) const RELATION_SIZE: usize = 100;

/// The parser builds chains of operators without recursion, and all that follows recurses on them.
pub(super) fn check(syntax: &impl Visit) -> Result<(), Fault> {
    let mut shape = Shape { depth: 0, selects: 0, last_select: Span::empty() };
    match syntax.visit(&mut shape) {
        ControlFlow::Break(message) => Err(Fault::invalid(message).at(position(shape.last_select))),
        ControlFlow::Continue(()) => Ok(()),
    }
}

struct Shape {
    depth: usize,
    selects: usize,
    last_select: Span,
}

impl Visitor for Shape {
    type Break = String;

    fn pre_visit_select(&mut self, select: &ast::Select) -> ControlFlow<String> {
        self.selects += 1;
        self.last_select = select.select_token.0.span;
        if self.selects > MAX_SELECTS {
            return ControlFlow::Break(format!("the query has over {MAX_SELECTS} SELECTs"));
        }
        if select.from.iter().map(|item| 1 + item.joins.len()).sum::<usize>() > MAX_JOINED {
            return ControlFlow::Break(format!("a FROM clause joins over {MAX_JOINED} relations"));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<String> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return ControlFlow::Break(format!("an expression is over {MAX_DEPTH} operators deep"));
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &ast::Expr) -> ControlFlow<String> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

impl Binder<'_> {
    /// A WITH query or an alias is copied wherever it is used, so a short text can be a large query.
    pub(super) fn grow(&mut self, size: usize) -> Result<(), Fault> {
        self.size += size;
        if self.size > MAX_SIZE {
            return Err(Fault::invalid("the query is too large; move parts of it into views of their own"));
        }
        Ok(())
    }
}
