//! Whether one update costs the same however much state there is.

use std::cmp::Reverse;
use std::fmt;
use std::time::{Duration, Instant};

use anyhow::ensure;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use super::{Data, JOIN_AND_AGGREGATE, ORDERS, Running, View, batch};
use crate::Seconds;
use crate::markdown::{Table, grouped, rounded};

const GROWTH: usize = 100;
/// The two sizes take turns, this many updates at a time.
const TURN: usize = 10;
/// No more turns start after this long.
const ENOUGH: Duration = Duration::from_secs(10);

const VIEWS: [View; 4] = [
    JOIN_AND_AGGREGATE,
    View {
        name: "max",
        query: "SELECT shop, max(amount) FROM orders GROUP BY shop",
        rows: |data| {
            let groups = data.amounts_by(|order| order[2]);
            groups.map(|(shop, amounts)| vec![shop, amounts[amounts.len() - 1]]).collect()
        },
    },
    View {
        name: "count(DISTINCT)",
        query: "SELECT shop, count(DISTINCT amount) FROM orders GROUP BY shop",
        rows: |data| {
            let groups = data.amounts_by(|order| order[2]);
            groups.map(|(shop, amounts)| vec![shop, amounts.chunk_by(i64::eq).count() as i64]).collect()
        },
    },
    View {
        name: "top 10",
        query: "SELECT shop, amount, row_number() OVER (PARTITION BY shop ORDER BY amount DESC) AS place
                FROM orders QUALIFY place <= 10",
        rows: |data| {
            let top = |(shop, amounts): (i64, Vec<i64>)| {
                amounts.into_iter().rev().zip(1..=10).map(move |(amount, place)| vec![shop, amount, place])
            };
            data.amounts_by(|order| order[2]).flat_map(top).collect()
        },
    },
];

#[derive(Clone, clap::Args, Serialize)]
pub(crate) struct Options {
    /// In the small state. The large one has 100 times as many
    #[arg(long, default_value = "50000", value_parser = clap::value_parser!(u32).range(100..))]
    orders: u32,
    /// For each view and size, unless they take over 10 seconds
    #[arg(long, default_value = "5000", value_parser = clap::value_parser!(u32).range(1..))]
    updates: u32,
    #[arg(long, default_value = "2", value_parser = clap::value_parser!(u16).range(1..=256))]
    workers: u16,
}

#[derive(Serialize)]
pub(crate) struct Figures {
    #[serde(flatten)]
    options: Options,
    views: Vec<Case>,
}

#[derive(Serialize)]
struct Case {
    view: &'static str,
    updates: usize,
    small: Seconds,
    large: Seconds,
    ratio: f64,
    /// Unlike the medians, it shows work that is put off and done now and then.
    ratio_of_means: f64,
}

pub(crate) fn measure(options: &Options) -> anyhow::Result<Figures> {
    ensure!(options.updates <= options.orders / 2, "--updates must be at most half of --orders");
    let sizes = [1, GROWTH].map(|factor| Data::generate(factor * options.orders as usize));
    let case = |view: &View| {
        let start = |data: &Data| Subject::start(view, data.clone(), options);
        let (mut subjects, started) = ([start(&sizes[0])?, start(&sizes[1])?], Instant::now());
        for done in (0..options.updates as usize)
            .step_by(TURN)
            .take_while(|done| *done == 0 || started.elapsed() < ENOUGH)
        {
            for subject in &mut subjects {
                (done..(done + TURN).min(options.updates as usize)).try_for_each(|_| subject.update())?;
            }
        }
        subjects.iter().try_for_each(|subject| subject.running.check(view, view.expected(&subject.data)?))?;
        let [small, large] = subjects.map(|subject| subject.times);
        let ratio_of_means = large.iter().sum::<Duration>().div_duration_f64(small.iter().sum());
        let (updates, small, large) = (small.len(), Seconds::of(small), Seconds::of(large));
        Ok(Case {
            view: view.name,
            updates,
            ratio: large.median / small.median,
            ratio_of_means,
            small,
            large,
        })
    };
    Ok(Figures { options: options.clone(), views: VIEWS.iter().map(case).collect::<anyhow::Result<_>>()? })
}

struct Subject {
    /// The orders are by falling amount, as they were at first.
    data: Data,
    running: Running,
    random: Xoshiro256PlusPlus,
    times: Vec<Duration>,
}

impl Subject {
    fn start(view: &View, mut data: Data, options: &Options) -> anyhow::Result<Self> {
        let mut running = Running::start(view, options.workers.into())?;
        running.load(&data)?;
        data.orders.sort_unstable_by_key(|order| Reverse(order[3]));
        Ok(Self { data, running, random: Xoshiro256PlusPlus::seed_from_u64(2), times: Vec::new() })
    }

    /// The order with the greatest amount gets one in the lower half, and another customer.
    fn update(&mut self) -> anyhow::Result<()> {
        let (customers, orders) = (self.data.customers.len() as i64, self.data.orders.len() as i64);
        let order = &mut self.data.orders[self.times.len()];
        let old = batch(&[*order], -1);
        (order[1], order[3]) = (self.random.random_range(0..customers), self.random.random_range(0..orders));
        self.times.push(self.running.step(vec![(ORDERS, old), (ORDERS, batch(&[*order], 1))])?);
        Ok(())
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [small, large] = [1, GROWTH as u64]
            .map(|factor| format!("{} orders, ms", grouped(factor * u64::from(self.options.orders))));
        let mut table = Table::new(["View", "Updates", &small, &large, "Ratio", "Ratio of means"]);
        for Case { view, updates, small, large, ratio, ratio_of_means } in &self.views {
            let figures = [small.median * 1e3, large.median * 1e3, *ratio, *ratio_of_means].map(rounded);
            table.row([view.to_string(), grouped(*updates as u64)].into_iter().chain(figures));
        }
        write!(f, "\n{table}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_view_is_right_after_the_updates() {
        assert_eq!(measure(&Options { orders: 100, updates: 25, workers: 2 }).unwrap().views.len(), 4);
    }
}
