//! JSON over HTTP into a view, against arrow-json parsing the same bytes from memory on every core.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{anyhow, ensure};
use arrow::array::AsArray;
use arrow::datatypes::{DataType, Field, Int64Type, Schema, TimeUnit};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::Serialize;
use serde_json::json;

use super::Runtime;
use crate::Seconds;
use crate::markdown::{Table, rounded};

const INGRESS: &str = "/ingress/bid?format=json&update_format=raw";
/// About a megabyte.
const REQUEST_ROWS: usize = 4000;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Rows to send
    #[arg(long, default_value = "2000000")]
    rows: NonZeroUsize,
}

#[derive(Serialize)]
pub(crate) struct Figures {
    rows: usize,
    bytes: usize,
    arrow_json: Seconds,
    cases: Vec<Case>,
}

#[derive(Serialize)]
struct Case {
    is_one_request: bool,
    #[serde(flatten)]
    table: Keeping,
    seconds: Seconds,
    vs_arrow_json: f64,
}

#[derive(Clone, Copy, Serialize)]
struct Keeping {
    is_durable: bool,
    keeps_rows: bool,
}

/// The view reads every column, so that all of them have to be built.
pub(super) fn program(keeps_rows: bool) -> String {
    format!(
        "CREATE TABLE bid (
           auction BIGINT, bidder BIGINT, price BIGINT, channel VARCHAR, url VARCHAR, date_time TIMESTAMP, extra VARCHAR
         ) WITH ('materialized' = '{keeps_rows}');
         CREATE MATERIALIZED VIEW totals AS
           SELECT count(*) AS bids, sum(price) AS price, count(auction) AS auctions, count(bidder) AS bidders,
             count(date_time) AS times, sum(length(channel) + length(url) + length(extra)) AS letters
           FROM bid"
    )
}

/// Rows in the shape of Nexmark's bids, one object a line.
pub(super) struct Bids {
    text: Vec<u8>,
    /// Where the text is cut into requests.
    cuts: Vec<usize>,
    rows: usize,
    price: i64,
}

impl Bids {
    pub(super) fn new(rows: usize) -> anyhow::Result<Self> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let letters: String = (0..1000).map(|_| random.random_range('a'..='z')).collect();
        let mut bids = Self { text: Vec::new(), cuts: Vec::new(), rows, price: 0 };
        for row in 0..rows {
            bids.cuts.extend((row % REQUEST_ROWS == 0).then_some(bids.text.len()));
            let (price, seconds) = (random.random_range(1..10_000_000), row / 100 % 86_400);
            let [channel, folder, extra] = [5..9, 10..20, 54..83]
                .map(|length| &letters[random.random_range(0..900)..][..random.random_range(length)]);
            let clock = format!(
                "{:02}:{:02}:{:02}.{:02}0",
                seconds / 3600,
                seconds / 60 % 60,
                seconds % 60,
                row % 100
            );
            let bid = json!({
                "auction": 1000 + row / 15, "bidder": random.random_range(1000..100_000), "price": price,
                "channel": channel, "url": format!("https://nexmark.example/{folder}/item.htm?query=1"),
                "date_time": format!("2024-01-01 {clock}"), "extra": extra,
            });
            serde_json::to_writer(&mut bids.text, &bid)?;
            bids.text.push(b'\n');
            bids.price += price;
        }
        bids.cuts.push(bids.text.len());
        Ok(bids)
    }

    /// Deals the requests out to a thread for each core.
    fn on_all_cores<T: Send>(
        &self,
        work: impl Fn(Vec<&[u8]>) -> anyhow::Result<T> + Sync,
    ) -> anyhow::Result<Vec<T>> {
        let cores = std::thread::available_parallelism()?.get();
        let share =
            |core| self.cuts.windows(2).skip(core).step_by(cores).map(|cuts| &self.text[cuts[0]..cuts[1]]);
        let work = &work;
        std::thread::scope(|scope| {
            let threads: Vec<_> =
                (0..cores).map(|core| scope.spawn(move || work(share(core).collect()))).collect();
            threads
                .into_iter()
                .map(|thread| thread.join().map_err(|_| anyhow!("a thread panicked"))?)
                .collect()
        })
    }

    fn parse_with_arrow(&self) -> anyhow::Result<()> {
        let (number, text) =
            (|name| Field::new(name, DataType::Int64, true), |name| Field::new(name, DataType::Utf8, true));
        let time = Field::new("date_time", DataType::Timestamp(TimeUnit::Microsecond, None), true);
        let fields = [
            number("auction"),
            number("bidder"),
            number("price"),
            text("channel"),
            text("url"),
            time,
            text("extra"),
        ];
        let schema = Arc::new(Schema::new(fields.to_vec()));
        let prices = self.on_all_cores(|requests| {
            let (mut decoder, mut price) =
                (arrow::json::ReaderBuilder::new(Arc::clone(&schema)).build_decoder()?, 0);
            for mut request in requests {
                while !request.is_empty() {
                    request = &request[decoder.decode(request)?..];
                    if let Some(batch) = decoder.flush()? {
                        price += batch.column(2).as_primitive::<Int64Type>().values().iter().sum::<i64>();
                    }
                }
            }
            Ok(price)
        })?;
        ensure!(prices.iter().sum::<i64>() == self.price, "arrow-json read other prices");
        Ok(())
    }

    /// Returns once all rows are in the view.
    pub(super) fn send(&self, runtime: &Runtime, is_one_request: bool) -> anyhow::Result<()> {
        if is_one_request {
            return runtime.connect()?.post(INGRESS, &self.text);
        }
        let sent = self.on_all_cores(|requests| {
            let mut connection = runtime.connect()?;
            requests.into_iter().try_for_each(|request| connection.post(INGRESS, request))
        });
        sent.map(drop)
    }

    pub(super) fn check(&self, runtime: &Runtime) -> anyhow::Result<()> {
        let totals = runtime.row_of("totals")?;
        ensure!(totals["bids"] == self.rows && totals["price"] == self.price, "the view holds {totals}");
        Ok(())
    }
}

pub(crate) fn measure(options: &Options, runs: NonZeroUsize) -> anyhow::Result<Figures> {
    let bids = Bids::new(options.rows.get())?;
    let mut cases = [(false, false), (true, false), (true, true)]
        .into_iter()
        .flat_map(|(is_durable, keeps_rows)| {
            [true, false]
                .map(|is_one_request| ((is_one_request, Keeping { is_durable, keeps_rows }), Vec::new()))
        })
        .collect::<Vec<_>>();
    let mut arrow_json = Vec::new();
    for _ in 0..runs.get() {
        let started = Instant::now();
        bids.parse_with_arrow()?;
        arrow_json.push(started.elapsed());
        for ((is_one_request, table), times) in &mut cases {
            let runtime = Runtime::start_as(&program(table.keeps_rows), table.is_durable)?;
            let started = Instant::now();
            bids.send(&runtime, *is_one_request)?;
            times.push(started.elapsed());
            bids.check(&runtime)?;
        }
    }
    let arrow_json = Seconds::of(arrow_json);
    let cases = cases.into_iter().map(|((is_one_request, table), times)| {
        let seconds = Seconds::of(times);
        Case { is_one_request, table, vs_arrow_json: arrow_json.median / seconds.median, seconds }
    });
    Ok(Figures { rows: bids.rows, bytes: bids.text.len(), cases: cases.collect(), arrow_json })
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["JSON", "Rows", "Rows/s", "MB/s", "vs arrow-json"]);
        let mut add = |name: &str, kept: &str, seconds: &Seconds| {
            let rates = [self.rows as f64, self.bytes as f64 / 1e6, self.arrow_json.median];
            table.row(
                [name.into(), kept.into()]
                    .into_iter()
                    .chain(rates.map(|rate| rounded(rate / seconds.median))),
            );
        };
        add("arrow-json alone, on every core", "", &self.arrow_json);
        for case in &self.cases {
            let name = if case.is_one_request { "One request" } else { "1 MB requests, a client a core" };
            let kept = match case.table {
                Keeping { is_durable: false, .. } => "neither logged nor kept",
                Keeping { keeps_rows: false, .. } => "logged",
                Keeping { .. } => "logged and kept",
            };
            add(name, kept, &case.seconds);
        }
        table.fmt(f)
    }
}
