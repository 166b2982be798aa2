//! GROUP BY, with its grouping sets.

use arrow::datatypes::DataType;
use sqlparser::ast::{self, Expr, GroupByExpr, GroupByWithModifier};
use tidemill_api::Position;

use super::ordering::ordinal;
use super::scope::{Level, named_output};
use super::select::Results;
use super::{Bind, Binder, Output, null};
use crate::fault::Fault;
use crate::plan::{AggregateFunction, Expansion};
use crate::scalar::{Comparison, Function, Kind, Scalar};
use crate::syntax::Name;
use crate::tree::{Calls, Columns, Computed, Expand, Tree, columns_of, has_unlike_equals, ids, same};
use crate::typing::Typer;

const MAX_SETS: usize = 4096;

/// Each set lists places among the keys.
type Sets = Vec<Vec<usize>>;

pub(super) struct Groups {
    keys: Vec<Scalar>,
    sets: Sets,
    /// Literals of the select list that are keys. They become columns, which a set can lack.
    constants: Computed,
}

impl Default for Groups {
    fn default() -> Self {
        Self { keys: Vec::new(), sets: vec![Vec::new()], constants: Vec::new() }
    }
}

/// Replaces each part that is one of the keys by that key's column.
pub(super) fn read_keys(scalar: &mut Scalar, keys: &[Scalar], columns: &[Scalar]) {
    match keys.iter().position(|key| same(key, scalar)) {
        _ if scalar.as_literal().is_some() => {}
        Some(place) => *scalar = columns[place].clone(),
        None if let Kind::Call { arguments, .. } = &mut scalar.kind => {
            arguments.iter_mut().for_each(|argument| read_keys(argument, keys, columns));
        }
        None => {}
    }
}

fn product(left: &Sets, right: &Sets) -> Bind<Sets> {
    if left.len() * right.len() > MAX_SETS {
        return Err(Fault::invalid(format!("GROUP BY has over {MAX_SETS} grouping sets")));
    }
    Ok(left.iter().flat_map(|a| right.iter().map(move |b| [a.as_slice(), b].concat())).collect())
}

impl Binder<'_> {
    pub(super) fn groups(&mut self, clause: GroupByExpr, outputs: &mut [Output]) -> Bind<Option<Groups>> {
        let level = self.level();
        let lifted: Columns = (ids(&level.aggregates).chain(level.windows.iter().map(|window| window.id)))
            .chain(level.groupings.iter().map(|(id, ..)| *id))
            .collect();
        let (mut groups, mentions) = (Groups::default(), level.mentions.len());
        let singly = |items: Vec<Expr>| items.into_iter().map(|item| vec![item]).collect();
        let items = match clause {
            GroupByExpr::Expressions(items, modifiers) => match modifiers.as_slice() {
                [] if items.is_empty() => return Ok(None),
                [] => items,
                [GroupByWithModifier::Rollup] => vec![Expr::Rollup(singly(items))],
                [GroupByWithModifier::Cube] => vec![Expr::Cube(singly(items))],
                _ => return Err(Fault::unsupported("this modifier of GROUP BY")),
            },
            GroupByExpr::All(_) => {
                let is_key =
                    |value: &&Scalar| !value.columns().is_empty() && value.columns().is_disjoint(&lifted);
                groups.keys = outputs.iter().map(|output| &output.value).filter(is_key).cloned().collect();
                return Ok(Some(Groups { sets: vec![(0..groups.keys.len()).collect()], ..groups }));
            }
        };
        for item in items {
            let sets = self.sets_of(item, outputs, &mut groups)?;
            groups.sets = product(&groups.sets, &sets)?;
        }
        self.level().mentions.truncate(mentions);
        let read = columns_of(&groups.keys);
        let sets =
            self.level().expansions.iter().filter(|expand| !columns_of(&expand.added).is_disjoint(&read));
        if !columns_of(sets.flat_map(|expand| &expand.arguments).chain(&groups.keys)).is_disjoint(&lifted) {
            return Err(Fault::invalid("GROUP BY cannot use an aggregate or a window function"));
        }
        Ok(Some(groups))
    }

    fn sets_of(&mut self, item: Expr, outputs: &mut [Output], groups: &mut Groups) -> Bind<Sets> {
        let mut each = |lists: Vec<Vec<Expr>>| -> Bind<Vec<Sets>> {
            lists.into_iter().map(|list| self.sets_of(Expr::Tuple(list), outputs, groups)).collect()
        };
        match item {
            Expr::GroupingSets(lists) => Ok(each(lists)?.concat()),
            Expr::Rollup(lists) => {
                let parts = each(lists)?.concat();
                Ok((0..=parts.len()).rev().map(|kept| parts[..kept].concat()).collect())
            }
            Expr::Cube(lists) => {
                let mut parts = each(lists)?.concat().into_iter();
                parts.try_fold(vec![Vec::new()], |sets, part| product(&sets, &vec![part, Vec::new()]))
            }
            Expr::Tuple(items) => items.into_iter().try_fold(vec![Vec::new()], |sets, item| {
                product(&sets, &self.sets_of(item, outputs, groups)?)
            }),
            Expr::Function(function) if let Some(item) = nested_sets(&function) => {
                self.sets_of(item, outputs, groups)
            }
            item => {
                let key = self.key(item, outputs, &mut groups.constants)?;
                let keys = &mut groups.keys;
                let implied = self.level().group_windows.iter().flat_map(|window| window.implied_by(&key));
                let place_of = |key: &Scalar| {
                    let place = keys.iter().position(|other| same(other, key)).unwrap_or(keys.len());
                    keys.extend((place == keys.len()).then(|| key.clone()));
                    place
                };
                Ok(vec![implied.chain([&key]).map(place_of).collect()])
            }
        }
    }

    fn key(&mut self, item: Expr, outputs: &mut [Output], constants: &mut Computed) -> Bind<Scalar> {
        let place = match &item {
            Expr::Identifier(name) => {
                let name = Name::from(name).text;
                let is_column = self.level().columns.iter().any(|column| column.name == name);
                if is_column { None } else { named_output(outputs, &name)? }
            }
            other => ordinal(other, outputs.len())?,
        };
        let Some(place) = place else { return Ok(self.scalar(item)) };
        let Output { name, value } = &mut outputs[place];
        if value.as_literal().is_some() {
            *value = self.ledger.compute(name, value.clone(), constants);
            self.level().aliases[place].value = value.clone();
        }
        self.reuse(&outputs[place])
    }

    /// Aggregates `tree`, and makes all that is computed afterwards read the groups.
    pub(super) fn group(
        &mut self,
        tree: Tree,
        mut groups: Groups,
        level: &mut Level,
        results: &mut Results,
        at: Position,
    ) -> Bind<Tree> {
        let grouped = columns_of(&groups.keys);
        let sets = level
            .expansions
            .extract_if(.., |expand| !columns_of(&expand.added).is_disjoint(&grouped))
            .collect();
        let tree = self.add_expansions(tree.map(std::mem::take(&mut groups.constants)), sets, at)?;
        let tree =
            self.add_group_windows(tree, std::mem::take(&mut level.group_windows), &groups.keys, at)?;
        let mut calls = std::mem::take(&mut level.aggregates);
        let mut read = Vec::new();
        self.for_each_result(level, results, &mut |scalar| {
            read.extend(crate::tree::references_in([&*scalar]))
        });
        self.add_determined_keys(&mut groups, read);

        let mut keys = groups.keys.clone();
        let arguments = calls.iter_mut().flat_map(|(_, call)| &mut call.arguments);
        let tree = self.attach(tree, keys.iter_mut().chain(arguments));
        let (key_ids, columns): (Vec<_>, Vec<_>) =
            keys.iter().map(|key| self.ledger.column_like(key)).unzip();
        let (input, mut ungrouped) = (tree.columns(), Columns::new());
        self.for_each_result(level, results, &mut |scalar| {
            read_keys(scalar, &groups.keys, &columns);
            ungrouped.extend(&scalar.columns() & &input);
        });
        if !self.has_errors() {
            let fault = |id| {
                let message = format!(
                    "column \"{}\" must be in GROUP BY, or inside an aggregate",
                    self.ledger.name(id)
                );
                Fault::invalid(message).at(level
                    .mentions
                    .iter()
                    .find(|(read, _)| *read == id)
                    .map_or(at, |(_, at)| *at))
            };
            let faults: Vec<Fault> = ungrouped.into_iter().map(fault).collect();
            self.faults.extend(faults);
        }

        let (keys, typer) = (key_ids.into_iter().zip(keys).collect(), self.typer(at));
        let (tree, set) = match groups.sets.len() {
            1 => (self.group_by(tree, keys, calls), Scalar::literal(0i64)),
            _ => self.aggregate_sets(tree, keys, calls, &groups.sets, typer)?,
        };
        let grouping = |(id, arguments, at): &(_, Vec<Scalar>, Position)| {
            Ok((*id, grouping_bits(arguments, &groups, &set, typer).map_err(|fault| fault.at(*at))?))
        };
        Ok(tree.map(level.groupings.iter().map(grouping).collect::<Bind<_>>()?))
    }

    /// Groups by the values' equality. Where a key's canonical form would not do as its value, one of
    /// the group's own values stands for it.
    pub(super) fn group_by(&mut self, tree: Tree, mut keys: Computed, mut calls: Calls) -> Tree {
        for (id, key) in &mut keys {
            if has_unlike_equals(&key.data_type) {
                self.maintain(AggregateFunction::Min, Some(key.clone()), &mut calls);
                calls.last_mut().into_iter().for_each(|(made, _)| std::mem::swap(made, id));
            }
            *key = key.clone().canonical();
        }
        tree.aggregate(keys, calls)
    }

    /// A column whose table's primary key is grouped has one value in each group.
    fn add_determined_keys(&self, groups: &mut Groups, read: Vec<Scalar>) {
        let is_everywhere = |place: &usize| groups.sets.iter().all(|set| set.contains(place));
        let grouped: Columns = (0..groups.keys.len())
            .filter(is_everywhere)
            .filter_map(|place| groups.keys[place].as_column())
            .collect();
        for column in read {
            let key = column.as_column().and_then(|id| self.determinants.get(&id));
            if key.is_some_and(|key| key.iter().all(|id| grouped.contains(id)))
                && !groups.keys.iter().any(|key| same(key, &column))
            {
                groups.sets.iter_mut().for_each(|set| set.push(groups.keys.len()));
                groups.keys.push(column);
            }
        }
    }

    /// Visits the expressions that are computed after grouping, and those of their subqueries.
    fn for_each_result(
        &mut self,
        level: &mut Level,
        results: &mut Results,
        visit: &mut impl FnMut(&mut Scalar),
    ) {
        let mut read = Columns::new();
        let windows = level.windows.iter_mut().flat_map(|window| window.scalars_mut());
        let expansions = level.expansions.iter_mut().flat_map(|expand| &mut expand.arguments);
        for scalar in results.scalars_mut().chain(windows).chain(expansions) {
            visit(scalar);
            read.extend(scalar.columns());
        }
        // A subquery's condition reads only those that were lifted before it.
        for subquery in self.subqueries.iter_mut().rev() {
            if subquery.is_read_by(&read) {
                subquery.tree.for_each_scalar(&mut *visit);
                subquery.on.iter_mut().for_each(&mut *visit);
                read.extend(columns_of(&subquery.on));
            }
        }
    }

    /// Copies each row once for each set, with NULL for the keys that the set lacks. An empty set has
    /// a row even for no input, and so an aggregate of its own. Also returns the number of the set.
    fn aggregate_sets(
        &mut self,
        mut tree: Tree,
        keys: Computed,
        calls: Calls,
        sets: &Sets,
        typer: Typer,
    ) -> Bind<(Tree, Scalar)> {
        let number = |place: usize| Scalar::literal(place as i64);
        let (set_id, set) = self.ledger.column("set", &DataType::Int64);
        let columns: Vec<_> = ids(&keys).chain(ids(&calls)).chain([set_id]).collect();
        let (mut inner_calls, mut results) = (Calls::new(), Vec::new());
        for (_, call) in calls {
            let (id, column) = self.ledger.column(&call.function.to_string(), &call.data_type);
            inner_calls.push((id, call));
            results.push(column);
        }
        let mut inputs = Vec::new();
        for place in (0..sets.len()).filter(|place| sets[*place].is_empty()) {
            self.grow(tree.size())?;
            let nulls = keys.iter().map(|(_, key)| Scalar::null(&key.data_type));
            let values = nulls.chain(results.clone()).chain([number(place)]).collect();
            inputs.push((tree.clone().aggregate(Vec::new(), inner_calls.clone()), values));
        }
        let added: Vec<Scalar> =
            ["set", "ordinality"].map(|name| self.ledger.column(name, &DataType::Int64).1).into();
        let copy = added[0].clone();
        let among = |wanted: &dyn Fn(&Vec<usize>) -> bool| {
            let numbers = (0..sets.len()).filter(|place| wanted(&sets[*place])).map(number);
            Scalar::test(Function::In, [copy.clone()].into_iter().chain(numbers).collect())
        };
        let (mut inner_keys, mut values) = (Computed::new(), Vec::new());
        for (place, (_, key)) in keys.into_iter().enumerate() {
            let key = typer.choose(vec![among(&|set| set.contains(&place)), key, null()])?;
            values.push(self.ledger.compute("key", key, &mut inner_keys));
        }
        values.extend(results);
        values.push(self.ledger.compute("set", copy.clone(), &mut inner_keys));
        let arguments = vec![number(0), number(sets.len() - 1), number(1)];
        let copies = tree.expand(Expand { expansion: Expansion::Series, arguments, added, site: typer.site });
        let copies = copies.filter(vec![among(&|set| !set.is_empty())]);
        inputs.push((self.group_by(copies, inner_keys, inner_calls), values));
        Ok((Tree::Union { columns, inputs }, set))
    }
}

/// Inside GROUPING SETS, the parser takes ROLLUP and CUBE for functions.
fn nested_sets(function: &ast::Function) -> Option<Expr> {
    let name = function.name.to_string().to_lowercase();
    let make = [("rollup", Expr::Rollup as fn(_) -> Expr), ("cube", Expr::Cube)]
        .into_iter()
        .find(|(known, _)| *known == name)?
        .1;
    let items = super::functions::Arguments::plain(&name, function.clone()).ok()?;
    Some(make(items.into_iter().map(|item| vec![item]).collect()))
}

/// A bit for each argument, which is 1 in the sets that lack it.
fn grouping_bits(arguments: &[Scalar], groups: &Groups, set: &Scalar, typer: Typer) -> Bind<Scalar> {
    let places = arguments.iter().map(|argument| groups.keys.iter().position(|key| same(key, argument)));
    let places: Vec<usize> = places
        .collect::<Option<_>>()
        .ok_or_else(|| Fault::invalid("the arguments of GROUPING must be in GROUP BY"))?;
    let mut branches = Vec::new();
    for (number, keys) in (0i64..).zip(&groups.sets) {
        let bits = places.iter().fold(0i32, |bits, place| bits << 1 | i32::from(!keys.contains(place)));
        branches.extend([
            typer.compare(Comparison::Equal, set.clone(), Scalar::literal(number))?,
            Scalar::literal(bits),
        ]);
    }
    branches.push(null());
    typer.choose(branches)
}
