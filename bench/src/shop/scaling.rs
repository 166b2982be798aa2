//! How much faster several workers are than one.

use std::fmt;
use std::num::NonZeroUsize;

use serde::Serialize;

use super::{Data, JOIN_AND_AGGREGATE, Running, View};
use crate::Seconds;
use crate::markdown::{Table, grouped, rounded};

const VIEWS: [View; 4] = [
    View {
        name: "join",
        query: "SELECT o.id, region, amount FROM orders o JOIN customers c ON c.id = customer",
        rows: |data| data.orders.iter().map(|order| vec![order[0], data.region(order), order[3]]).collect(),
    },
    View {
        name: "sum by customer",
        query: "SELECT customer, count(*), sum(amount) FROM orders GROUP BY customer",
        rows: |data| {
            let groups = data.amounts_by(|order| order[1]);
            groups
                .map(|(customer, amounts)| vec![customer, amounts.len() as i64, amounts.iter().sum()])
                .collect()
        },
    },
    View {
        name: "max by customer",
        query: "SELECT customer, max(amount) FROM orders GROUP BY customer",
        rows: |data| {
            let groups = data.amounts_by(|order| order[1]);
            groups.map(|(customer, amounts)| vec![customer, amounts[amounts.len() - 1]]).collect()
        },
    },
    JOIN_AND_AGGREGATE,
];

#[derive(Clone, clap::Args, Serialize)]
pub(crate) struct Options {
    #[arg(long, default_value = "5000000")]
    orders: NonZeroUsize,
    /// To compare with one
    #[arg(long, default_value = "2", value_parser = clap::value_parser!(u16).range(2..=256))]
    workers: u16,
}

#[derive(Serialize)]
pub(crate) struct Figures {
    #[serde(flatten)]
    options: Options,
    rows: usize,
    views: Vec<Case>,
}

#[derive(Serialize)]
struct Case {
    view: &'static str,
    one_worker: Seconds,
    all_workers: Seconds,
    ratio: f64,
}

pub(crate) fn measure(options: &Options, runs: NonZeroUsize) -> anyhow::Result<Figures> {
    let data = Data::generate(options.orders.get());
    let case = |view: &View| {
        let (expected, mut times) = (view.expected(&data)?, [Vec::new(), Vec::new()]);
        for _ in 0..runs.get() {
            for (workers, times) in [1, options.workers.into()].into_iter().zip(&mut times) {
                let mut running = Running::start(view, workers)?;
                times.push(running.load(&data)?);
                running.check(view, expected)?;
            }
        }
        let [one_worker, all_workers] = times.map(Seconds::of);
        Ok(Case { view: view.name, ratio: one_worker.median / all_workers.median, one_worker, all_workers })
    };
    let views = VIEWS.iter().map(case).collect::<anyhow::Result<_>>()?;
    Ok(Figures { options: options.clone(), rows: data.orders.len() + data.customers.len(), views })
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = format!("{} workers, rows/s", self.options.workers);
        let mut table = Table::new(["View", "1 worker, rows/s", &all, "Ratio"]);
        for Case { view, one_worker, all_workers, ratio } in &self.views {
            let [one, all] =
                [one_worker, all_workers].map(|seconds| rounded(self.rows as f64 / seconds.median));
            table.row([view.to_string(), one, all, rounded(*ratio)]);
        }
        write!(f, "\n{} rows\n\n{table}", grouped(self.rows as u64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_view_is_right() {
        let options = Options { orders: NonZeroUsize::new(3000).unwrap(), workers: 2 };
        assert_eq!(measure(&options, NonZeroUsize::MIN).unwrap().views.len(), 4);
    }

    #[test]
    fn a_wrong_view_gives_no_figure() {
        let (data, view) = (Data::generate(100), View { query: VIEWS[2].query, ..JOIN_AND_AGGREGATE });
        let mut running = Running::start(&view, 1).unwrap();
        running.load(&data).unwrap();
        assert!(running.check(&view, view.expected(&data).unwrap()).is_err());
    }
}
