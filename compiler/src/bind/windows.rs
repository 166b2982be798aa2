//! Window functions. Those of one SELECT that sort alike share an operator.

use sqlparser::ast::{self, NamedWindowExpr, WindowFrameBound, WindowFrameUnits, WindowSpec, WindowType};
use tidemill_api::Position;

use super::functions::Arguments;
use super::scope::Allows;
use super::{Bind, Binder, Order};
use crate::fault::Fault;
use crate::plan::{Bound, Ranking, WindowCall, WindowFunction};
use crate::scalar::Scalar;
use crate::syntax::Name;
use crate::tree::{ColumnId, Sorting, Tree, references_in, same};
use crate::typing::{AGGREGATES, Frame, Typer};

pub(super) use crate::typing::WINDOW_FUNCTIONS as NAMES;

pub(super) struct LiftedWindow {
    pub(super) id: ColumnId,
    sorting: Sorting,
    call: WindowCall<Scalar>,
}

impl LiftedWindow {
    pub(super) fn scalars_mut(&mut self) -> impl Iterator<Item = &mut Scalar> {
        self.sorting.scalars_mut().chain(self.call.arguments_mut())
    }
}

impl Binder<'_> {
    pub(super) fn name_windows(&mut self, definitions: Vec<ast::NamedWindowDefinition>) -> Bind<()> {
        for ast::NamedWindowDefinition(name, definition) in definitions {
            let spec = self.spec(match definition {
                NamedWindowExpr::NamedWindow(name) => WindowType::NamedWindow(name),
                NamedWindowExpr::WindowSpec(spec) => WindowType::WindowSpec(spec),
            })?;
            self.level().named_windows.push((Name::from(&name).text, spec));
        }
        Ok(())
    }

    /// With what it takes from a named window filled in.
    fn spec(&mut self, over: WindowType) -> Bind<WindowSpec> {
        let known = &self.level().named_windows;
        let find = |name: &ast::Ident| {
            let name = Name::from(name);
            let unknown = || {
                Fault::unknown("window", &name.text, known.iter().map(|(name, _)| name.as_str()))
                    .at(name.position)
            };
            known
                .iter()
                .find(|(other, _)| *other == name.text)
                .map(|(_, spec)| spec.clone())
                .ok_or_else(unknown)
        };
        let own = match over {
            WindowType::NamedWindow(name) => return find(&name),
            WindowType::WindowSpec(own) => own,
        };
        let Some(base) = own.window_name.as_ref().map(find).transpose()? else { return Ok(own) };
        if !own.partition_by.is_empty()
            || base.window_frame.is_some()
            || !(own.order_by.is_empty() || base.order_by.is_empty())
        {
            return Err(Fault::invalid(
                "a window can add an ORDER BY and a frame to a named one, and override nothing",
            ));
        }
        Ok(WindowSpec {
            order_by: [base.order_by, own.order_by].concat(),
            window_frame: own.window_frame,
            ..base
        })
    }

    pub(super) fn window_function(
        &mut self,
        name: &str,
        function: ast::Function,
        at: Position,
    ) -> Bind<Scalar> {
        let clause = self.level().clause;
        if clause.allows < Allows::Windows {
            return Err(Fault::invalid(format!("a window function is not allowed in {}", clause.name)));
        }
        self.in_clause("another window function", Allows::Aggregates, |this| {
            this.lift_window(name, function, at)
        })
    }

    fn lift_window(&mut self, name: &str, mut function: ast::Function, at: Position) -> Bind<Scalar> {
        let spec = self.spec(function.over.take().ok_or_else(Fault::consequence)?)?;
        let partition = self.scalars(spec.partition_by).into_iter().map(Scalar::canonical).collect();
        let (order, typer) = (self.sort_keys(spec.order_by, &[])?, self.typer(at));
        let frame = self.frame(spec.window_frame, &order, typer)?;
        let (sorting, mut calls) = (Sorting { partition, order, ties: Vec::new() }, Vec::new());
        let value = if AGGREGATES.contains(&name) {
            let mut call = self.aggregate_call(name, function)?;
            if call.order.is_empty() && !call.distinct && call.follows_input_order() {
                call.order.clone_from(&sorting.order);
            }
            typer.aggregate(call, &mut |aggregate| {
                let (id, column) = self.ledger.column(name, &aggregate.data_type);
                calls.push((
                    id,
                    WindowCall { function: WindowFunction::Aggregate(aggregate), frame: frame.clone() },
                ));
                column
            })?
        } else if NAMES.contains(&name) {
            let Arguments { values, distinct, order, ignores_nulls } = Arguments::take(name, &mut function)?;
            if distinct || !order.is_empty() || function.filter.is_some() || !function.within_group.is_empty()
            {
                return Err(Fault::invalid(format!("{name} takes no DISTINCT, ORDER BY or FILTER")));
            }
            let arguments = self.scalars(values);
            typer.window_function(name, arguments, ignores_nulls, frame, &mut |call, data_type| {
                let (id, column) = self.ledger.column(name, data_type);
                calls.push((id, call));
                column
            })?
        } else {
            return Err(Fault::unknown("window function", name, NAMES.iter().chain(AGGREGATES).copied()));
        };
        let earlier = self.level().windows.iter().map(|window| window.id).collect();
        for (id, call) in calls {
            let mut window = LiftedWindow { id, sorting: sorting.clone(), call };
            if window.scalars_mut().any(|scalar| !scalar.columns().is_disjoint(&earlier)) {
                return Err(Fault::invalid("a window function is not allowed in another window function"));
            }
            self.level().windows.push(window);
        }
        Ok(value)
    }

    fn frame(&mut self, frame: Option<ast::WindowFrame>, order: &Order, typer: Typer) -> Bind<Frame> {
        use WindowFrameBound::{CurrentRow, Following, Preceding};
        let Some(ast::WindowFrame { units, start_bound, end_bound }) = frame else {
            return Ok([
                Bound::Unbounded,
                if order.is_empty() { Bound::Unbounded } else { Bound::Groups(0) },
            ]);
        };
        let (start, end) = match (start_bound, end_bound.unwrap_or(CurrentRow)) {
            (Following(None), _)
            | (_, Preceding(None))
            | (CurrentRow, Preceding(_))
            | (Following(_), Preceding(_) | CurrentRow) => {
                return Err(Fault::invalid("this frame ends before it starts"));
            }
            bounds => bounds,
        };
        let mut bound = |written| {
            let (distance, follows) = match written {
                Preceding(None) | Following(None) => return Ok(Bound::Unbounded),
                CurrentRow if units == WindowFrameUnits::Rows => return Ok(Bound::Rows(0)),
                CurrentRow => return Ok(Bound::Groups(0)),
                Preceding(Some(distance)) => (*distance, false),
                Following(Some(distance)) => (*distance, true),
            };
            let counted = match units {
                WindowFrameUnits::Range => {
                    return typer.range_bound(order, self.constant(distance, "RANGE")?, follows);
                }
                WindowFrameUnits::Rows => Bound::Rows,
                WindowFrameUnits::Groups => Bound::Groups,
            };
            let count = self.count(Some(distance), "a frame")?.and_then(|count| i64::try_from(count).ok());
            let count = count.ok_or_else(|| Fault::invalid("the distance in a frame cannot be NULL"))?;
            Ok(counted(if follows { count } else { -count }))
        };
        Ok([bound(start)?, bound(end)?])
    }

    /// Rows that tie are ordered by what the query reads of them, so the result has one value.
    pub(super) fn add_windows<'s>(
        &mut self,
        tree: Tree,
        mut windows: Vec<LiftedWindow>,
        input_order: &Order,
        readers: impl Iterator<Item = &'s mut Scalar>,
    ) -> Tree {
        if windows.is_empty() {
            return tree;
        }
        let mut tree = self.attach(tree, windows.iter_mut().flat_map(LiftedWindow::scalars_mut));
        let (input, mut ties) = (tree.columns(), references_in(readers.map(|scalar| &*scalar)));
        ties.retain(|column| column.as_column().is_some_and(|id| input.contains(&id)));
        while let Some(first) = windows.first() {
            let mut sorting = first.sorting.clone();
            let alike = windows.extract_if(.., |window| sort_alike(&window.sorting, &sorting));
            let mut calls: Vec<_> = alike.map(|window| (window.id, window.call)).collect();
            if calls.iter().any(|(_, call)| tells_peers_apart(call)) {
                let arguments =
                    calls.iter_mut().flat_map(|(_, call)| call.arguments_mut()).map(|argument| &*argument);
                sorting.ties = references_in(ties.iter().chain(arguments));
                // `row_number() OVER ()` counts the rows of a sorted subquery in their order.
                if sorting.order.is_empty() && !calls.iter().any(|(_, call)| reads_peers(call)) {
                    sorting.order.clone_from(input_order);
                }
            }
            tree = tree.window(sorting, calls);
        }
        tree
    }
}

fn sort_alike(a: &Sorting, b: &Sorting) -> bool {
    (a.partition.len(), a.order.len()) == (b.partition.len(), b.order.len())
        && a.partition.iter().zip(&b.partition).all(|(a, b)| same(a, b))
        && a.order.iter().zip(&b.order).all(|(a, b)| a.1 == b.1 && same(&a.0, &b.0))
}

fn tells_peers_apart(call: &WindowCall<Scalar>) -> bool {
    matches!(call.function, WindowFunction::Ranking(Ranking::RowNumber) | WindowFunction::Nth { .. })
        || call.frame.iter().any(|bound| matches!(bound, Bound::Rows(_)))
}

fn reads_peers(call: &WindowCall<Scalar>) -> bool {
    matches!(call.function, WindowFunction::Ranking(Ranking::Rank | Ranking::DenseRank))
        || call.frame.iter().any(|bound| matches!(bound, Bound::Groups(_)))
}
