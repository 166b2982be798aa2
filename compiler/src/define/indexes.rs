//! `CREATE INDEX`. Joins build the indexes that they need, so it is only checked.

use std::ops::ControlFlow;

use sqlparser::ast::{Expr, visit_expressions};

use super::Builder;
use crate::syntax::{IndexDefinition, Name};

impl Builder<'_> {
    pub(super) fn index(&mut self, index: &IndexDefinition) {
        let Some(place) = self.report(self.place_of(&index.relation)) else { return };
        let _ = visit_expressions(&index.expressions, |expr| {
            if let Expr::Identifier(name) = expr {
                self.report(self.column_of(place, &Name::from(name)));
            }
            ControlFlow::<()>::Continue(())
        });
    }
}
