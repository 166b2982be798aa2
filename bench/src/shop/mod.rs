//! Orders and customers with uniform keys, and views whose rows the benchmarks can work out themselves.

pub(crate) mod change;
pub(crate) mod scaling;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use arrow::array::{ArrayRef, Int64Array};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use tidemill_dataflow::Batch;

use crate::digest::Digest;
use crate::driver::{Driver, even_lengths};

const TABLES: &str = "
    CREATE TABLE customers (id BIGINT NOT NULL, region BIGINT NOT NULL) WITH ('materialized' = 'false');
    CREATE TABLE orders (id BIGINT NOT NULL, customer BIGINT NOT NULL, shop BIGINT NOT NULL, amount BIGINT NOT NULL)
        WITH ('materialized' = 'false');";
/// The places of the tables in the program.
const CUSTOMERS: usize = 0;
const ORDERS: usize = 1;
const REGIONS: i64 = 100;
const SHOPS: i64 = 2;
const ORDERS_PER_CUSTOMER: usize = 50;
const STEP_ROWS: usize = 65_536;

type Order = [i64; 4];
type Rows = Vec<Vec<i64>>;

#[derive(Clone)]
struct Data {
    customers: Vec<[i64; 2]>,
    /// In random order. At first the amount of each is twice its id.
    orders: Vec<Order>,
}

impl Data {
    fn generate(orders: usize) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut below = |end: i64| random.random_range(0..end);
        let count = orders.div_ceil(ORDERS_PER_CUSTOMER) as i64;
        let customers = (0..count).map(|id| [id, below(REGIONS)]).collect();
        let mut orders: Vec<Order> =
            (0..orders as i64).map(|id| [id, below(count), below(SHOPS), 2 * id]).collect();
        orders.shuffle(&mut random);
        Self { customers, orders }
    }

    fn region(&self, order: &Order) -> i64 {
        self.customers[order[1] as usize][1]
    }

    /// Each group's key and amounts, which are sorted.
    fn amounts_by(&self, key: impl Fn(&Order) -> i64) -> impl Iterator<Item = (i64, Vec<i64>)> {
        let mut groups = BTreeMap::<i64, Vec<i64>>::new();
        self.orders.iter().for_each(|order| groups.entry(key(order)).or_default().push(order[3]));
        groups.values_mut().for_each(|amounts| amounts.sort_unstable());
        groups.into_iter()
    }
}

struct View {
    name: &'static str,
    query: &'static str,
    rows: fn(&Data) -> Rows,
}

const JOIN_AND_AGGREGATE: View = View {
    name: "join, then sum",
    query: "SELECT region, count(*), sum(amount) FROM orders JOIN customers c ON c.id = customer GROUP BY region",
    rows: |data| {
        let groups = data.amounts_by(|order| data.region(order));
        groups.map(|(region, amounts)| vec![region, amounts.len() as i64, amounts.iter().sum()]).collect()
    },
};

impl View {
    fn expected(&self, data: &Data) -> anyhow::Result<Digest> {
        let mut digest = Digest::default();
        digest.add(&batch(&(self.rows)(data), 1))?;
        Ok(digest)
    }
}

/// A view that is being maintained.
struct Running {
    driver: Driver,
    workers: usize,
    digest: Digest,
}

impl Running {
    fn start(view: &View, workers: usize) -> anyhow::Result<Self> {
        let driver = Driver::start(&format!("{TABLES} CREATE VIEW v AS {};", view.query), &["v"], workers)?;
        let mut running = Self { driver, workers, digest: Digest::default() };
        running.step(Vec::new())?;
        Ok(running)
    }

    /// The time that the dataflow took.
    fn step(&mut self, batches: Vec<(usize, Batch)>) -> anyhow::Result<Duration> {
        let started = Instant::now();
        let report = self.driver.step(batches)?;
        let elapsed = started.elapsed();
        report.changes.values().flatten().try_for_each(|batch| self.digest.add(batch))?;
        Ok(elapsed)
    }

    fn load(&mut self, data: &Data) -> anyhow::Result<Duration> {
        Ok(self.insert(CUSTOMERS, &data.customers)? + self.insert(ORDERS, &data.orders)?)
    }

    fn insert<const N: usize>(&mut self, table: usize, rows: &[[i64; N]]) -> anyhow::Result<Duration> {
        let step = |mut rows: &[[i64; N]]| {
            let lengths = even_lengths(rows.len(), self.workers);
            let pieces = lengths.filter_map(|length| rows.split_off(..length));
            self.step(pieces.map(|piece| (table, batch(piece, 1))).collect())
        };
        rows.chunks(STEP_ROWS).map(step).sum()
    }

    fn check(&self, view: &View, expected: Digest) -> anyhow::Result<()> {
        ensure!(self.digest == expected, "\"{}\" is wrong on {} workers", view.name, self.workers);
        Ok(())
    }
}

fn batch(rows: &[impl AsRef<[i64]>], diff: i64) -> Batch {
    let column = |index: usize| {
        Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.as_ref()[index]))) as ArrayRef
    };
    let width = rows.first().map_or(0, |row| row.as_ref().len());
    Batch { columns: (0..width).map(column).collect(), diffs: vec![diff; rows.len()].into() }
}
