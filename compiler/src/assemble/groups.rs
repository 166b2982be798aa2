//! The operators that work on each key's rows: aggregates, top-k and windows.

use arrow::datatypes::DataType;

use super::{Assembler, Built};
use crate::plan::{
    Aggregate, AggregateFunction, Cut, Field, Operator, SortOrder, WindowCall, WindowFunction,
};
use crate::scalar::Scalar;
use crate::tree::{Calls, ColumnId, Columns, Computed, Sorting, Tree, ids, same};

/// A top-k that numbers its rows gives one for each copy. A window has a guard against too many.
const MAX_NUMBERED: u64 = 10_000;

/// The place of `value` in `values`, to which it is added unless it is there at `first` or later.
pub(super) fn place_in(values: &mut Vec<Scalar>, first: usize, value: &Scalar) -> usize {
    let place = (first..values.len()).find(|place| same(&values[*place], value)).unwrap_or(values.len());
    values.extend((place == values.len()).then(|| value.clone()));
    place
}

/// The calls of one operator. Those that are equal are computed once.
struct Results<Call> {
    calls: Vec<(String, Call)>,
    fields: Vec<Field>,
    layout: Vec<ColumnId>,
    repeats: Computed,
}

impl<Call: ToString> Results<Call> {
    fn new() -> Self {
        Self { calls: Vec::new(), fields: Vec::new(), layout: Vec::new(), repeats: Vec::new() }
    }

    fn add(&mut self, id: ColumnId, call: Call, field: Field) {
        let text = format!("{} {}", call.to_string(), field.data_type);
        match self.calls.iter().position(|(other, _)| *other == text) {
            Some(place) => self.repeats.push((id, Scalar::column(self.layout[place], field.data_type))),
            None => {
                self.calls.push((text, call));
                self.fields.push(field);
                self.layout.push(id);
            }
        }
    }
}

impl Assembler<'_> {
    pub(super) fn aggregate(
        &mut self,
        input: &Built,
        keys: Computed,
        calls: &[(ColumnId, Aggregate<Scalar>)],
    ) -> Built {
        let append_only = self.graph.is_append_only(input.node);
        let running = |(id, call): &(ColumnId, Aggregate<Scalar>)| {
            let function = match &call.function {
                AggregateFunction::Min if append_only => AggregateFunction::RunningMin,
                AggregateFunction::Max if append_only => AggregateFunction::RunningMax,
                other => other.clone(),
            };
            (*id, Aggregate { function, ..call.clone() })
        };
        let calls: Calls = calls.iter().map(running).collect();
        match calls.iter().any(|(_, call)| super::distinct::is_split_off(call)) {
            true => self.split_distinct(input, keys, calls),
            false => self.accumulate(input, keys, &calls),
        }
    }

    /// One operator, that computes the calls as they are.
    pub(super) fn accumulate(
        &mut self,
        input: &Built,
        keys: Computed,
        calls: &[(ColumnId, Aggregate<Scalar>)],
    ) -> Built {
        let (key_len, mut arguments, mut results) = (keys.len(), Vec::new(), Results::new());
        for (id, call) in calls {
            let field = self.new_field(*id, &call.data_type, call.function != AggregateFunction::Count);
            results.add(*id, call.map(|argument| key_len + place_in(&mut arguments, 0, argument)), field);
        }
        let outputs =
            keys.into_iter().chain(arguments.into_iter().map(|argument| self.named(argument))).collect();
        let input = self.project(input, outputs);
        self.with_results(&input, key_len, results, |aggregates| Operator::Aggregate { key_len, aggregates })
    }

    /// With a column for the `rank`, if one is given.
    pub(super) fn top_k(
        &mut self,
        input: &Tree,
        sorting: &Sorting,
        cut: Cut,
        rank: Option<ColumnId>,
        needed: &Columns,
    ) -> Built {
        let needed = needed - &rank.into_iter().collect();
        let contenders = self.contenders(input, sorting, cut, &needed);
        let input = self.led_by(contenders.as_ref().unwrap_or(input), sorted_values(sorting), &needed);
        let operator = Operator::TopK {
            key_len: sorting.partition.len(),
            order: directions(sorting),
            cut,
            numbered: rank.is_some(),
            append_only: self.graph.is_append_only(input.node),
        };
        let mut fields = self.fields(&input);
        fields.extend(rank.map(|id| self.new_field(id, &DataType::Int64, false)));
        self.add(operator, vec![input.node], fields, input.layout.into_iter().chain(rank).collect())
    }

    pub(super) fn window(
        &mut self,
        input: &Tree,
        sorting: &Sorting,
        calls: Vec<(ColumnId, WindowCall<Scalar>)>,
        needed: &Columns,
    ) -> Built {
        if calls.is_empty() {
            return self.tree(input, needed);
        }
        if let Tree::TopK { input, sorting: own, cut } = input
            && let [(rank, WindowCall { function: WindowFunction::Ranking(ranking), .. })] = calls[..]
            && (ranking, cut.offset) == (cut.ranking, 0)
            && cut.limit <= MAX_NUMBERED
            && sorts_alike(own, sorting)
        {
            return self.top_k(input, sorting, *cut, Some(rank), needed);
        }
        let (key_len, mut values, mut results) =
            (sorting.partition.len(), sorted_values(sorting), Results::new());
        for (id, call) in &calls {
            let (data_type, nullable) = match &call.function {
                WindowFunction::Ranking(_) => (&DataType::Int64, false),
                WindowFunction::Nth { value, .. } => (&value.data_type, true),
                WindowFunction::Aggregate(aggregate) => {
                    (&aggregate.data_type, aggregate.function != AggregateFunction::Count)
                }
                WindowFunction::Session { time, .. } => (&time.data_type, false),
            };
            let field = self.new_field(*id, data_type, nullable);
            results.add(*id, call.map(|argument| place_in(&mut values, key_len, argument)), field);
        }
        let input = self.led_by(input, values, &(needed - &ids(&calls).collect()));
        self.with_results(&input, input.layout.len(), results, |calls| Operator::Window {
            key_len,
            order: directions(sorting),
            calls,
        })
    }

    /// Adds an operator that gives the first `kept` columns of its input, and then the results.
    fn with_results<Call>(
        &mut self,
        input: &Built,
        kept: usize,
        results: Results<Call>,
        operator: impl FnOnce(Vec<Call>) -> Operator,
    ) -> Built {
        let Results { calls, fields, layout, repeats } = results;
        let (fields, layout) =
            ([&self.fields(input)[..kept], &fields].concat(), [&input.layout[..kept], &layout].concat());
        let built = self.add(
            operator(calls.into_iter().map(|(_, call)| call).collect()),
            vec![input.node],
            fields,
            layout,
        );
        if repeats.is_empty() {
            return built;
        }
        let all = built.layout.iter().map(|id| self.reference(&built, *id)).chain(repeats).collect();
        self.project(&built, all)
    }
}

fn sorted_values(sorting: &Sorting) -> Vec<Scalar> {
    let mut values: Vec<Scalar> =
        sorting.partition.iter().chain(sorting.order.iter().map(|(key, _)| key)).cloned().collect();
    for tie in &sorting.ties {
        place_in(&mut values, 0, tie);
    }
    values
}

fn sorts_alike(a: &Sorting, b: &Sorting) -> bool {
    let (a_values, b_values) = (sorted_values(a), sorted_values(b));
    (a.partition.len(), directions(a), a_values.len()) == (b.partition.len(), directions(b), b_values.len())
        && a_values.iter().zip(&b_values).all(|(a, b)| same(a, b))
}

fn directions(sorting: &Sorting) -> Vec<SortOrder> {
    sorting.order.iter().map(|(_, order)| *order).collect()
}
