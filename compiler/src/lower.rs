//! From DataFusion's logical plan to a typed [`Tree`].

use std::collections::HashMap;

use arrow::datatypes::DataType;
use datafusion_common::{DFSchema, ScalarValue};
use datafusion_expr::logical_plan::{self, Distinct};
use datafusion_expr::{Expr, JoinType, LogicalPlan};
use tidemill_api::Position;

use crate::bind::{Bound, Catalog, Marker};
use crate::fault::Fault;
use crate::plan::SortOrder;
use crate::scalar::{Scalar, Site};
use crate::tree::{AggregateCall, ColumnId, JoinKind, Tree, columns_of};
use crate::typing::{Operation, Typer};

/// BETWEEN and its like read an operand twice, so nesting them doubles an expression each time.
const MAX_EXPRESSION_SIZE: usize = 100_000;

pub(crate) struct Lowered {
    pub(crate) tree: Tree,
    /// References to the columns of the result.
    pub(crate) columns: Vec<Scalar>,
    /// The ORDER BY in force. Only a LIMIT or an ad-hoc query makes use of it.
    pub(crate) order: Vec<(Scalar, SortOrder)>,
}

/// What a query's tree refers to by number.
#[derive(Default)]
pub(crate) struct Ledger {
    /// By column id.
    pub(crate) names: Vec<String>,
    pub(crate) positions: HashMap<u32, Position>,
    /// The relations that the query reads.
    pub(crate) reads: Vec<usize>,
}

pub(crate) struct Lowerer<'a> {
    catalog: Catalog<'a>,
    ledger: Ledger,
    faults: &'a mut Vec<Fault>,
    /// The position for what has none of its own.
    position: Position,
}

/// The columns that an expression reads, as DataFusion names them and as we do.
#[derive(Clone, Copy)]
struct Input<'a> {
    schema: &'a DFSchema,
    columns: &'a [Scalar],
}

pub(crate) fn lower(
    bound: &Bound,
    catalog: Catalog<'_>,
    faults: &mut Vec<Fault>,
) -> Option<(Lowered, Ledger)> {
    let known_faults = faults.len();
    let mut lowerer = Lowerer { catalog, ledger: Ledger::default(), faults, position: bound.position };
    let lowered = lowerer.plan(&bound.plan).and_then(|lowered| lowerer.presentable(lowered));
    let lowered = lowered.map_err(|fault| lowerer.faults.push(fault.at(bound.position))).ok();
    let ledger = lowerer.ledger;
    lowered.filter(|_| faults.len() == known_faults).map(|lowered| (lowered, ledger))
}

/// The value, as `data_type`, of what `bind_constant` has bound.
pub(crate) fn lower_constant(
    bound: &Bound,
    data_type: &DataType,
    catalog: Catalog<'_>,
    faults: &mut Vec<Fault>,
) -> Option<ScalarValue> {
    let mut lowerer = Lowerer { catalog, ledger: Ledger::default(), faults, position: bound.position };
    let value =
        lowerer.scalar(bound.plan.expressions().first()?, Input { schema: &DFSchema::empty(), columns: &[] });
    let value = lowerer.typer(bound.position).convert(value, data_type);
    let value = value.and_then(|value| value.constant().map_err(|failure| Fault::invalid(failure.message)));
    value.map_err(|fault| faults.push(fault.at(bound.position))).ok()
}

impl Lowerer<'_> {
    fn new_column(&mut self, name: &str, data_type: &DataType) -> (ColumnId, Scalar) {
        let id = self.ledger.names.len();
        self.ledger.names.push(crate::bind::plain_name(name));
        (id, Scalar::column(id, data_type.clone()))
    }

    /// A column that holds `value`. One is added to `computed` unless `value` is a column already.
    fn hold(&mut self, name: &str, value: Scalar, computed: &mut Vec<(ColumnId, Scalar)>) -> Scalar {
        if value.as_column().is_some() {
            return value;
        }
        let (id, column) = self.new_column(name, &value.data_type);
        computed.push((id, value));
        column
    }

    fn typer(&mut self, position: Position) -> Typer {
        let site = Site(self.ledger.positions.len() as u32 + 1);
        self.ledger.positions.insert(site.0, position);
        Typer { dialect: self.catalog.dialect, site }
    }

    /// The first position that an expression has.
    fn position_of(&self, expr: &Expr) -> Position {
        match expr {
            Expr::ScalarFunction(call) => Marker::of_scalar(&call.func).map(|marker| marker.position),
            Expr::Column(column) => column.spans.first().map(crate::bind::position_of_span),
            _ => None,
        }
        .unwrap_or(self.position)
    }

    /// NULL stands in for what has a fault. It fits anywhere, so the rest can still be checked.
    fn recover(&mut self, typed: Result<Scalar, Fault>, position: Position) -> Scalar {
        typed.unwrap_or_else(|fault| {
            self.faults.push(fault.at(position));
            Scalar::null(&DataType::Null)
        })
    }

    fn scalar(&mut self, expr: &Expr, input: Input<'_>) -> Scalar {
        let position = self.position_of(expr);
        let typed = match expr {
            Expr::Alias(alias) => return self.scalar(&alias.expr, input),
            Expr::Column(column) => (input
                .schema
                .maybe_index_of_column(column)
                .map(|index| input.columns[index].clone()))
            .ok_or_else(|| Fault::invalid("a column here must be in GROUP BY, or inside an aggregate")),
            Expr::ScalarFunction(call) if let Some(marker) = Marker::of_scalar(&call.func) => {
                let arguments = call.args.iter().map(|argument| self.scalar(argument, input)).collect();
                self.typer(position).apply(&marker.operation, arguments)
            }
            _ => Err(Fault::invalid("an aggregate is not allowed here")),
        };
        let bounded = typed.and_then(|scalar| match scalar.size() {
            ..=MAX_EXPRESSION_SIZE => Ok(scalar),
            _ => Err(Fault::invalid("the expression is too large; compute parts of it in a subquery")),
        });
        self.recover(bounded, position)
    }

    fn predicates(&mut self, condition: &Expr, input: Input<'_>) -> Vec<Scalar> {
        let (value, position) = (self.scalar(condition, input), self.position_of(condition));
        let condition = self.typer(position).condition(value);
        self.recover(condition, position).conjuncts()
    }

    fn plan(&mut self, plan: &LogicalPlan) -> Result<Lowered, Fault> {
        match plan {
            LogicalPlan::TableScan(scan) => self.get(scan.table_name.table()),
            LogicalPlan::EmptyRelation(_) => Ok(unordered(Tree::unit(), Vec::new())),
            LogicalPlan::Values(values) => self.values(&values.values),
            LogicalPlan::SubqueryAlias(alias) => self.plan(&alias.input),
            LogicalPlan::Projection(projection) => {
                let Lowered { tree, columns, order } = self.plan(&projection.input)?;
                let (input, mut computed) =
                    (Input { schema: projection.input.schema(), columns: &columns }, Vec::new());
                let column = |(expr, field): (_, &arrow::datatypes::FieldRef)| {
                    let value = self.scalar(expr, input);
                    self.hold(field.name(), value, &mut computed)
                };
                let columns = projection.expr.iter().zip(projection.schema.fields()).map(column).collect();
                Ok(Lowered { tree: tree.map(computed), columns, order })
            }
            LogicalPlan::Filter(filter) => {
                let input = self.plan(&filter.input)?;
                let predicates = self.predicates(
                    &filter.predicate,
                    Input { schema: filter.input.schema(), columns: &input.columns },
                );
                Ok(Lowered { tree: input.tree.filter(predicates), ..input })
            }
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate),
            LogicalPlan::Distinct(Distinct::All(input)) => {
                let Lowered { tree, columns, .. } = self.plan(input)?;
                let names = input.schema().fields().iter().map(|field| field.name().as_str());
                let (keys, columns) = self.group_keys(names.zip(columns))?;
                Ok(unordered(Tree::Aggregate { input: Box::new(tree), keys, calls: Vec::new() }, columns))
            }
            LogicalPlan::Sort(sort) => self.sort(sort),
            LogicalPlan::Limit(limit) => self.limit(limit),
            LogicalPlan::Union(union) => self.union(union),
            other => Err(Fault::unsupported(other.display())),
        }
    }

    fn get(&mut self, name: &str) -> Result<Lowered, Fault> {
        let relations = self.catalog.relations;
        let relation =
            relations.iter().position(|relation| relation.name == name).ok_or_else(Fault::consequence)?;
        self.ledger.reads.push(relation);
        let (ids, columns) =
            relations[relation].columns.iter().map(|c| self.new_column(&c.name, &c.data_type)).unzip();
        Ok(unordered(Tree::Get { relation, columns: ids }, columns))
    }

    fn values(&mut self, rows: &[Vec<Expr>]) -> Result<Lowered, Fault> {
        let nothing = Input { schema: &DFSchema::empty(), columns: &[] };
        let rows =
            rows.iter().map(|row| row.iter().map(|value| self.scalar(value, nothing)).collect()).collect();
        let (columns, references, rows) =
            self.unify_rows(rows, "VALUES", |index| format!("column{}", index + 1))?;
        Ok(unordered(Tree::Values { columns, rows }, references))
    }

    fn union(&mut self, union: &logical_plan::Union) -> Result<Lowered, Fault> {
        let inputs: Vec<Lowered> =
            union.inputs.iter().map(|input| self.plan(input)).collect::<Result<_, _>>()?;
        let (trees, rows): (Vec<Tree>, _) =
            inputs.into_iter().map(|input| (input.tree, input.columns)).unzip();
        let name = |index| union.schema.field(index).name().clone();
        let (columns, references, rows) = self.unify_rows(rows, "UNION", name)?;
        Ok(unordered(Tree::Union { columns, inputs: trees.into_iter().zip(rows).collect() }, references))
    }

    /// Gives rows of equal length one type for each column, and makes those columns.
    #[expect(clippy::type_complexity)]
    fn unify_rows(
        &mut self,
        mut rows: Vec<Vec<Scalar>>,
        context: &str,
        name: impl Fn(usize) -> String,
    ) -> Result<(Vec<ColumnId>, Vec<Scalar>, Vec<Vec<Scalar>>), Fault> {
        let (typer, mut columns) = (self.typer(self.position), Vec::new());
        for index in 0..rows.first().map_or(0, Vec::len) {
            let values = typer.unify(rows.iter().map(|row| row[index].clone()).collect(), context)?;
            columns.push(self.new_column(&name(index), &values[0].data_type));
            rows.iter_mut().zip(values).for_each(|(row, value)| row[index] = value);
        }
        let (ids, references) = columns.into_iter().unzip();
        Ok((ids, references, rows))
    }

    fn join(&mut self, join: &logical_plan::Join) -> Result<Lowered, Fault> {
        let (left, right) = (self.plan(&join.left)?, self.plan(&join.right)?);
        let columns = [left.columns, right.columns].concat();
        let input = Input { schema: &join.schema, columns: &columns };
        let on = join.filter.as_ref().map(|condition| self.predicates(condition, input)).unwrap_or_default();
        let tree = match join.join_type {
            JoinType::Inner => left.tree.join(JoinKind::Inner, right.tree, on),
            JoinType::Left => left.tree.join(JoinKind::Left, right.tree, on),
            JoinType::Right => right.tree.join(JoinKind::Left, left.tree, on),
            JoinType::Full => left.tree.join(JoinKind::Full, right.tree, on),
            other => return Err(Fault::unsupported(format!("a {other} join"))),
        };
        Ok(unordered(tree, columns))
    }

    #[expect(clippy::type_complexity)]
    fn group_keys<'n>(
        &mut self,
        values: impl Iterator<Item = (&'n str, Scalar)>,
    ) -> Result<(Vec<(ColumnId, Scalar)>, Vec<Scalar>), Fault> {
        let key = |(name, value): (&str, Scalar)| {
            if matches!(value.data_type, DataType::Interval(_)) {
                return Err(Fault::unsupported("grouping by an interval"));
            }
            let (id, column) = self.new_column(name, &value.data_type);
            Ok(((id, value.canonical()), column))
        };
        values.map(key).collect()
    }

    fn aggregate(&mut self, aggregate: &logical_plan::Aggregate) -> Result<Lowered, Fault> {
        let Lowered { tree, columns, .. } = self.plan(&aggregate.input)?;
        let input = Input { schema: aggregate.input.schema(), columns: &columns };
        let values: Vec<Scalar> = aggregate.group_expr.iter().map(|key| self.scalar(key, input)).collect();
        let names: Vec<String> = (values.iter().enumerate())
            .map(|(index, value)| {
                value.as_column().map_or(format!("key{}", index + 1), |id| self.ledger.names[id].clone())
            })
            .collect();
        let (keys, mut columns) = self.group_keys(names.iter().map(String::as_str).zip(values))?;
        let (mut calls, mut computed) = (Vec::new(), Vec::new());
        for expr in &aggregate.aggr_expr {
            let (name, value) = self.aggregate_call(expr, input, &mut calls)?;
            columns.push(self.hold(&name, value, &mut computed));
        }
        Ok(unordered(Tree::Aggregate { input: Box::new(tree), keys, calls }.map(computed), columns))
    }

    fn aggregate_call(
        &mut self,
        expr: &Expr,
        input: Input<'_>,
        calls: &mut Vec<(ColumnId, AggregateCall)>,
    ) -> Result<(String, Scalar), Fault> {
        let Expr::AggregateFunction(call) = expr else { return Err(Fault::unsupported(expr)) };
        let Some(Marker { operation: Operation::Aggregate(name), position, .. }) =
            Marker::of_aggregate(&call.func)
        else {
            return Err(Fault::unsupported(expr));
        };
        let arguments = call.params.args.iter().map(|argument| self.scalar(argument, input)).collect();
        let filter = call.params.filter.as_ref().map(|filter| self.scalar(filter, input));
        let value =
            self.typer(*position).aggregate(name, arguments, call.params.distinct, filter, &mut |call| {
                let (id, column) = self.new_column(call.function.name(), &call.data_type);
                calls.push((id, call));
                column
            });
        Ok((name.clone(), self.recover(value, *position)))
    }

    fn sort(&mut self, sort: &logical_plan::Sort) -> Result<Lowered, Fault> {
        let Lowered { tree, columns, .. } = self.plan(&sort.input)?;
        let (input, mut computed) = (Input { schema: sort.input.schema(), columns: &columns }, Vec::new());
        let key = |key: &datafusion_expr::SortExpr| {
            let value = self.scalar(&key.expr, input).canonical();
            (
                self.hold("order", value, &mut computed),
                SortOrder { descending: !key.asc, nulls_first: key.nulls_first },
            )
        };
        let order = sort.expr.iter().map(key).collect();
        Ok(Lowered { tree: tree.map(computed), columns, order })
    }

    fn limit(&mut self, limit: &logical_plan::Limit) -> Result<Lowered, Fault> {
        let input = self.plan(&limit.input)?;
        let (offset, limit) = (self.count(limit.skip.as_deref())?, self.count(limit.fetch.as_deref())?);
        if offset.is_none() && limit.is_none() {
            return Ok(input);
        }
        let order = input.order.iter().filter_map(|(key, order)| Some((key.as_column()?, *order))).collect();
        let ties = columns_of(&input.columns).into_iter().collect();
        let (offset, limit) = (offset.unwrap_or(0), limit.unwrap_or(u64::MAX));
        Ok(Lowered { tree: Tree::TopK { input: Box::new(input.tree), order, ties, offset, limit }, ..input })
    }

    fn count(&mut self, count: Option<&Expr>) -> Result<Option<u64>, Fault> {
        let Some(expr) = count else { return Ok(None) };
        let value = self.scalar(expr, Input { schema: &DFSchema::empty(), columns: &[] });
        match value.as_integer().map(u64::try_from) {
            Some(Ok(count)) => Ok(Some(count)),
            _ if value.data_type.is_null() => Ok(None),
            _ => {
                Err(Fault::invalid("LIMIT and OFFSET take a whole number, 0 or more")
                    .at(self.position_of(expr)))
            }
        }
    }

    /// Gives the result only types that a relation's column can have.
    fn presentable(&mut self, lowered: Lowered) -> Result<Lowered, Fault> {
        let mut computed = Vec::new();
        let column = |column: Scalar| match column.data_type {
            DataType::Interval(_) => Err(Fault::unsupported("an interval in the result of a query")),
            DataType::Null => Ok(self.hold("null", Scalar::null(&DataType::Utf8), &mut computed)),
            _ => Ok(column),
        };
        let columns = lowered.columns.into_iter().map(column).collect::<Result<_, _>>()?;
        Ok(Lowered { tree: lowered.tree.map(computed), columns, order: lowered.order })
    }
}

fn unordered(tree: Tree, columns: Vec<Scalar>) -> Lowered {
    Lowered { tree, columns, order: Vec::new() }
}
