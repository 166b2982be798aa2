//! One row, from the start of its request to its change on a view's feed.

use std::fmt;
use std::fs::File;
use std::io::Write;
use std::net::{Ipv4Addr, TcpListener};
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use anyhow::ensure;
use serde::Serialize;
use serde_json::json;

use super::Runtime;
use super::http::Connection;
use crate::markdown::{Table, rounded};

const PROGRAM: &str = "
    CREATE TABLE orders (id BIGINT PRIMARY KEY, customer BIGINT NOT NULL, amount BIGINT NOT NULL);
    CREATE MATERIALIZED VIEW totals AS SELECT customer, sum(amount) AS total FROM orders GROUP BY customer";
const INGRESS: &str = "/ingress/orders?format=json&update_format=raw";
const CUSTOMERS: usize = 100;
const WARM_UP_ROWS: usize = 100;
/// Lets every thread fall asleep, as between the rows of a quiet pipeline.
const PAUSE: Duration = Duration::from_millis(1);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Rows to time, one after another
    #[arg(long, default_value = "5000")]
    rows: NonZeroUsize,
}

#[derive(Serialize)]
pub(crate) struct Figures {
    rows: NonZeroUsize,
    bare_request: Milliseconds,
    bare_request_and_fsync: Milliseconds,
    ingress_to_egress: Milliseconds,
    p99_ms_over_bare_request_and_fsync: f64,
}

#[derive(Serialize)]
struct Milliseconds {
    p50: f64,
    p99: f64,
}

impl Milliseconds {
    fn of(mut times: Vec<Duration>) -> Self {
        times.drain(..WARM_UP_ROWS);
        times.sort();
        let at = |percent: usize| times[(times.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1000.0;
        Self { p50: at(50), p99: at(99) }
    }
}

/// A connection to a thread that answers at once. The thread ends with it.
fn bare_server() -> anyhow::Result<Connection> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let client = Connection::open(listener.local_addr()?)?;
    let mut server = Connection::over(listener.accept()?.0)?;
    std::thread::spawn(move || while server.answer().is_ok() {});
    Ok(client)
}

pub(crate) fn measure(&Options { rows }: &Options) -> anyhow::Result<Figures> {
    let runtime = Runtime::start(PROGRAM)?;
    let (mut ingress, mut egress, mut bare) = (runtime.connect()?, runtime.connect()?, bare_server()?);
    let mut log = File::create(runtime.folder.path().join("baseline.log"))?;
    egress.send("POST", "/egress/totals?format=json", &[])?;
    egress.read_head()?;

    let ([mut requests, mut synced, mut ours], mut totals) = ([const { Vec::new() }; 3], [0; CUSTOMERS]);
    for id in 0..WARM_UP_ROWS + rows.get() {
        let (customer, amount) = (id % CUSTOMERS, id + 1);
        let row = json!({"id": id, "customer": customer, "amount": amount}).to_string().into_bytes();

        std::thread::sleep(PAUSE);
        let started = Instant::now();
        bare.post(INGRESS, &row)?;
        requests.push(started.elapsed());
        log.write_all(&row)?;
        log.sync_data()?;
        synced.push(started.elapsed());

        std::thread::sleep(PAUSE);
        let started = Instant::now();
        ingress.send("POST", INGRESS, &row)?;
        let changes = loop {
            if let Some(changes) = egress.next_object()?["json_data"].as_array() {
                break changes.clone();
            }
        };
        ours.push(started.elapsed());
        ingress.read_message()?;

        totals[customer] += amount;
        let expected = json!({"insert": {"customer": customer, "total": totals[customer]}});
        ensure!(changes.contains(&expected), "the feed gave {changes:?}, which lacks {expected}");
    }
    let [bare_request, bare_request_and_fsync, ingress_to_egress] =
        [requests, synced, ours].map(Milliseconds::of);
    Ok(Figures {
        rows,
        p99_ms_over_bare_request_and_fsync: ingress_to_egress.p99 - bare_request_and_fsync.p99,
        bare_request,
        bare_request_and_fsync,
        ingress_to_egress,
    })
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["One row", "p50 ms", "p99 ms", "Tidemill's p99 is over it by, ms"]);
        for (name, times, excess) in [
            ("Tidemill, ingress to egress", &self.ingress_to_egress, None),
            ("Bare request", &self.bare_request, None),
            (
                "Bare request and one fsync",
                &self.bare_request_and_fsync,
                Some(self.p99_ms_over_bare_request_and_fsync),
            ),
        ] {
            let excess = excess.map(|excess| format!("{excess:+.2}")).unwrap_or_default();
            table.row([name.into(), rounded(times.p50), rounded(times.p99), excess]);
        }
        writeln!(f, "{table}\n{} rows", self.rows)
    }
}
