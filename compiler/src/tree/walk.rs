//! The parts of each operator, and the passes that need only those.

use std::collections::HashMap;

use arrow::datatypes::DataType;

use super::{ColumnId, Columns, Ledger, Origin, Tree, ids, references_in};
use crate::plan::{Aggregate, AggregateFunction, Expansion, Pick, WindowFunction};
use crate::scalar::Scalar;

macro_rules! inputs {
    ($tree:expr, $($reference:tt)+) => {
        match $tree {
            Tree::Get { .. } | Tree::Values { .. } => Vec::new(),
            Tree::Map { input, .. }
            | Tree::Filter { input, .. }
            | Tree::Expand { input, .. }
            | Tree::Aggregate { input, .. }
            | Tree::TopK { input, .. }
            | Tree::Window { input, .. } => vec![$($reference)+ **input],
            Tree::Threshold { input, bound, .. } => vec![$($reference)+ **input, $($reference)+ **bound],
            Tree::Join(join)
            | Tree::Lateral { join, .. }
            | Tree::Decorrelated { join, .. }
            | Tree::AsOf { join, .. } => vec![$($reference)+ join.left, $($reference)+ join.right],
            Tree::Union { inputs, .. } | Tree::Recursive { inputs, .. } => {
                inputs.into_iter().map(|(input, _)| input).collect()
            }
        }
    };
}

fn can_overflow(call: &Aggregate<Scalar>) -> bool {
    match call.function {
        AggregateFunction::Ordered { pick: Pick::Array | Pick::Concatenation, .. } => true,
        // Narrower values would need over ten billion rows.
        AggregateFunction::Sum => matches!(call.arguments[0].data_type, DataType::Decimal128(29.., _)),
        _ => false,
    }
}

impl Tree {
    pub(crate) fn inputs(&self) -> Vec<&Self> {
        inputs!(self, &)
    }

    pub(crate) fn inputs_mut(&mut self) -> Vec<&mut Self> {
        inputs!(self, &mut)
    }

    /// The expressions of this operator alone.
    pub(crate) fn scalars_mut(&mut self) -> Vec<&mut Scalar> {
        match self {
            Self::Get { .. } => Vec::new(),
            Self::Values { rows, .. } => rows.iter_mut().flatten().collect(),
            Self::Map { computed, .. } => computed.iter_mut().map(|(_, value)| value).collect(),
            Self::Filter { predicates, .. } => predicates.iter_mut().collect(),
            Self::Expand { expand, .. } => expand.arguments.iter_mut().chain(&mut expand.added).collect(),
            Self::Join(join) => join.on.iter_mut().collect(),
            Self::Lateral { join, guard } => join.on.iter_mut().chain(guard).collect(),
            Self::Decorrelated { join, guard, values, .. } => {
                join.on.iter_mut().chain(guard).chain(values).collect()
            }
            Self::AsOf { join, nearest } => {
                join.on.iter_mut().chain([&mut nearest.left, &mut nearest.right]).collect()
            }
            Self::Threshold { test, .. } => vec![&mut test.left, &mut test.right],
            Self::Aggregate { keys, calls, .. } => {
                let arguments = calls.iter_mut().flat_map(|(_, call)| &mut call.arguments);
                keys.iter_mut().map(|(_, key)| key).chain(arguments).collect()
            }
            Self::TopK { sorting, .. } => sorting.scalars_mut().collect(),
            Self::Window { sorting, calls, .. } => sorting
                .scalars_mut()
                .chain(calls.iter_mut().flat_map(|(_, call)| call.arguments_mut()))
                .collect(),
            Self::Union { inputs, .. } | Self::Recursive { inputs, .. } => {
                inputs.iter_mut().flat_map(|(_, values)| values).collect()
            }
        }
    }

    /// The columns that this operator makes.
    pub(super) fn defined(&self) -> Vec<ColumnId> {
        match self {
            Self::Get { columns, .. }
            | Self::Values { columns, .. }
            | Self::Union { columns, .. }
            | Self::Recursive { columns, .. } => columns.clone(),
            Self::Map { computed, .. } => ids(computed).collect(),
            Self::Expand { expand, .. } => expand.added.iter().filter_map(Scalar::as_column).collect(),
            Self::Aggregate { keys, calls, .. } => ids(keys).chain(ids(calls)).collect(),
            Self::Window { calls, .. } => ids(calls).collect(),
            _ => Vec::new(),
        }
    }

    fn rename_defined(&mut self, rename: impl Fn(&mut ColumnId) + Copy) {
        match self {
            Self::Get { columns, .. }
            | Self::Values { columns, .. }
            | Self::Union { columns, .. }
            | Self::Recursive { columns, .. } => columns.iter_mut().for_each(rename),
            Self::Map { computed, .. } => computed.iter_mut().for_each(|(id, _)| rename(id)),
            Self::Aggregate { keys, calls, .. } => {
                keys.iter_mut().map(|(id, _)| id).chain(calls.iter_mut().map(|(id, _)| id)).for_each(rename);
            }
            Self::Window { calls, .. } => calls.iter_mut().for_each(|(id, _)| rename(id)),
            _ => {}
        }
    }

    /// Visits every operator, readers first.
    pub(crate) fn walk(&mut self, visit: &mut impl FnMut(&mut Self)) {
        visit(self);
        self.inputs_mut().into_iter().for_each(|input| input.walk(visit));
    }

    pub(crate) fn for_each_scalar(&mut self, mut visit: impl FnMut(&mut Scalar)) {
        self.walk(&mut |tree| tree.scalars_mut().into_iter().for_each(&mut visit));
    }

    fn all_defined(&mut self) -> Columns {
        let mut defined = Columns::new();
        self.walk(&mut |tree| defined.extend(tree.defined()));
        defined
    }

    /// References to the columns that it reads from an enclosing query.
    pub(crate) fn outer_references(&mut self) -> Vec<Scalar> {
        let (defined, mut read) = (self.all_defined(), Vec::new());
        self.for_each_scalar(|scalar| read.extend(references_in([&*scalar])));
        read.retain(|column| column.as_column().is_some_and(|id| !defined.contains(&id)));
        references_in(&read)
    }

    /// Its operators and the parts of their expressions.
    pub(crate) fn size(&mut self) -> usize {
        const OPERATOR_SIZE: usize = 20;
        let mut size = 0;
        self.walk(&mut |tree| {
            size += OPERATOR_SIZE + tree.scalars_mut().iter().map(|scalar| scalar.size()).sum::<usize>()
        });
        size
    }

    pub(crate) fn reads(&self, origin: Origin) -> bool {
        matches!(self, Self::Get { origin: own, .. } if *own == origin)
            || self.inputs().into_iter().any(|input| input.reads(origin))
    }

    /// Whether computing it for rows that nobody asked for could raise an error.
    pub(crate) fn can_fail(&mut self) -> bool {
        let mut can_fail = false;
        self.walk(&mut |tree| {
            can_fail |= match tree {
                Self::Recursive { .. } => true,
                Self::Aggregate { calls, .. } if calls.iter().any(|(_, call)| can_overflow(call)) => true,
                Self::Window { calls, .. }
                    if calls.iter().any(|(_, call)| matches!(&call.function, WindowFunction::Aggregate(call) if can_overflow(call))) => true,
                Self::Expand { expand, .. } if expand.expansion == Expansion::Series => true,
                _ => tree.scalars_mut().into_iter().any(|scalar| scalar.can_fail()),
            };
        });
        can_fail
    }

    /// Gives its columns new ids, so that it can stand beside its original. `readers` follow.
    pub(crate) fn renew<'a>(&mut self, ledger: &mut Ledger, readers: impl Iterator<Item = &'a mut Scalar>) {
        let renew = |id| (id, ledger.new_id(&String::from(ledger.name(id))));
        let renewed: HashMap<ColumnId, ColumnId> = self.all_defined().into_iter().map(renew).collect();
        let follow = |scalar: &mut Scalar| {
            scalar.rewrite(&mut |part| {
                if let Some(id) = part.as_column().and_then(|id| renewed.get(&id)) {
                    *part = Scalar::column(*id, part.data_type.clone());
                }
            });
        };
        self.walk(&mut |tree| tree.rename_defined(|id| *id = renewed[id]));
        self.for_each_scalar(follow);
        readers.for_each(follow);
    }
}
