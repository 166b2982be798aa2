//! GROUP BY, with its grouping sets.

use arrow::datatypes::DataType;
use datafusion_sql::sqlparser::ast::{self, Expr, GroupByExpr, GroupByWithModifier};
use tidemill_api::Position;

use super::ordering::ordinal;
use super::scope::Level;
use super::select::Results;
use super::{Bind, Binder, Output, null};
use crate::fault::Fault;
use crate::plan::Expansion;
use crate::scalar::{Comparison, Function, Kind, Scalar};
use crate::tree::{Calls, Columns, Computed, Expand, Tree, columns_of, ids, same};
use crate::typing::Typer;

const MAX_SETS: usize = 4096;

/// Each set lists places among the keys.
type Sets = Vec<Vec<usize>>;

pub(super) struct Groups {
    keys: Vec<Scalar>,
    sets: Sets,
}

impl Default for Groups {
    fn default() -> Self {
        Self { keys: Vec::new(), sets: vec![Vec::new()] }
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
    pub(super) fn groups(&mut self, clause: GroupByExpr, outputs: &[Output]) -> Bind<Option<Groups>> {
        let level = self.level();
        let lifted: Columns = (ids(&level.aggregates).chain(level.windows.iter().map(|window| window.id)))
            .chain(level.groupings.iter().map(|(id, ..)| *id))
            .chain(columns_of(level.expansions.iter().flat_map(|expand| &expand.added)))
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
            let sets = self.sets_of(item, outputs, &mut groups.keys)?;
            groups.sets = product(&groups.sets, &sets)?;
        }
        self.level().mentions.truncate(mentions);
        if !columns_of(&groups.keys).is_disjoint(&lifted) {
            return Err(Fault::invalid("GROUP BY cannot use an aggregate, a window function or a set"));
        }
        Ok(Some(groups))
    }

    fn sets_of(&mut self, item: Expr, outputs: &[Output], keys: &mut Vec<Scalar>) -> Bind<Sets> {
        let mut each = |lists: Vec<Vec<Expr>>| -> Bind<Vec<Sets>> {
            lists.into_iter().map(|list| self.sets_of(Expr::Tuple(list), outputs, keys)).collect()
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
            Expr::Tuple(items) => items
                .into_iter()
                .try_fold(vec![Vec::new()], |sets, item| product(&sets, &self.sets_of(item, outputs, keys)?)),
            Expr::Function(function) if let Some(item) = nested_sets(&function) => {
                self.sets_of(item, outputs, keys)
            }
            item => {
                let key = match ordinal(&item, outputs.len())? {
                    Some(place) => self.reuse(&outputs[place])?,
                    None => self.scalar(item),
                };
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

    /// Aggregates `tree`, and makes all that is computed afterwards read the groups.
    pub(super) fn group(
        &mut self,
        tree: Tree,
        mut groups: Groups,
        level: &mut Level,
        results: &mut Results,
        at: Position,
    ) -> Bind<Tree> {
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

        let (keys, typer) =
            (key_ids.into_iter().zip(keys.into_iter().map(Scalar::canonical)).collect(), self.typer(at));
        let (tree, set) = match groups.sets.len() {
            1 => (tree.aggregate(keys, calls), Scalar::literal(0i64)),
            _ => self.aggregate_sets(tree, keys, calls, &groups.sets, typer)?,
        };
        let grouping = |(id, arguments, at): &(_, Vec<Scalar>, Position)| {
            Ok((*id, grouping_bits(arguments, &groups, &set, typer).map_err(|fault| fault.at(*at))?))
        };
        Ok(tree.map(level.groupings.iter().map(grouping).collect::<Bind<_>>()?))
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
        inputs.push((
            copies.filter(vec![among(&|set| !set.is_empty())]).aggregate(inner_keys, inner_calls),
            values,
        ));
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
