//! A client that sends one request at a time. Its rows are its own, so it knows what they must be however
//! the requests of all writers were interleaved.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use tidemill_client::{Error, PipelineClient};

use super::Random;

pub(super) const WRITERS: i64 = 4;
const ACCOUNTS_EACH: i64 = 12;
/// Past this, a writer deletes payments.
const PAYMENTS_EACH: usize = 600;
/// A large request is padded to several of the pieces in which a body is decoded.
const LARGE_BYTES: usize = 3 << 20;

/// One writer's share of the tables.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Ledger {
    /// The region and the divisor, by id.
    pub(super) accounts: BTreeMap<i64, [i64; 2]>,
    /// Id, account and amount.
    pub(super) payments: BTreeSet<[i64; 3]>,
    /// The count and the sum of a stream that is not kept.
    pub(super) ticks: [i64; 2],
}

struct Request {
    key: String,
    table: &'static str,
    body: Vec<u8>,
}

pub(super) struct Writer {
    number: i64,
    random: Random,
    serial: i64,
    /// After the requests that were acknowledged.
    pub(super) ledger: Ledger,
    last_acknowledged: Option<Request>,
    /// It was sent and not answered, and would give this ledger.
    in_doubt: Option<(Request, Ledger)>,
    pub(super) acknowledged: u64,
    pub(super) found_whole: u64,
    pub(super) found_absent: u64,
}

impl Request {
    async fn send(&self, client: &PipelineClient) -> Result<(), Error> {
        let client = client.with_idempotency_key(&self.key);
        client.ingest_bytes(self.table, &[("format", "json")], self.body.clone()).await
    }
}

impl Writer {
    pub(super) fn new(number: i64, seed: u64) -> Self {
        let (ledger, last_acknowledged, in_doubt) = Default::default();
        let random = Random::seed_from_u64(seed);
        Self {
            number,
            random,
            serial: 0,
            ledger,
            last_acknowledged,
            in_doubt,
            acknowledged: 0,
            found_whole: 0,
            found_absent: 0,
        }
    }

    /// Gives whether the kill cut a request off.
    pub(super) async fn send_until_killed(&mut self, client: &PipelineClient) -> bool {
        loop {
            let (request, after) = self.next_request();
            match request.send(client).await {
                Ok(()) => (self.ledger, self.last_acknowledged) = (after, Some(request)),
                Err(Error::Transport(error)) if !error.is_timeout() => {
                    self.in_doubt = Some((request, after));
                    return !error.is_connect();
                }
                Err(error) => panic!("request {} failed: {error}", request.key),
            }
            self.acknowledged += 1;
        }
    }

    /// Checks what a restarted pipeline has, and sends the last two requests again.
    pub(super) async fn settle(&mut self, found: &Ledger, client: &PipelineClient) {
        let in_doubt = self.in_doubt.take();
        if *found == self.ledger {
            self.found_absent += u64::from(in_doubt.is_some());
        } else {
            let (Ledger { accounts, payments, ticks }, number) = (&self.ledger, self.number);
            assert!(
                in_doubt.as_ref().is_some_and(|(_, after)| after == found),
                "writer {number} lost rows, or has part of a request to {:?}: accounts {:?} for {accounts:?}, \
                 {} payments for {}, ticks {:?} for {ticks:?}",
                in_doubt.map(|(request, _)| request.table),
                found.accounts,
                found.payments.len(),
                payments.len(),
                found.ticks,
            );
            self.found_whole += 1;
        }
        if let Some((request, after)) = in_doubt {
            request.send(client).await.unwrap();
            self.ledger = after;
        }
        if let Some(request) = &self.last_acknowledged {
            request.send(client).await.unwrap();
        }
    }

    fn next_request(&mut self) -> (Request, Ledger) {
        let (mut after, is_large) = (self.ledger.clone(), self.random.random_ratio(1, 16));
        let rows = if is_large { 500 } else { self.random.random_range(1..20) };
        let (table, event): (_, fn(&mut Self, &mut Ledger) -> Value) = match self.random.random_range(0..4) {
            0 => ("accounts", Self::account),
            1 => ("ticks", Self::tick),
            _ => ("payments", Self::payment),
        };
        let padding = if is_large { " ".repeat(LARGE_BYTES / rows) } else { String::new() };
        let body: String = (0..rows).map(|_| format!("{}{padding}\n", event(self, &mut after))).collect();
        (Request { key: format!("request-{}", self.next_id()), table, body: body.into() }, after)
    }

    fn next_id(&mut self) -> i64 {
        self.serial += 1;
        self.serial * WRITERS + self.number
    }

    fn account(&mut self, ledger: &mut Ledger) -> Value {
        let id = self.random.random_range(0..ACCOUNTS_EACH) * WRITERS + self.number;
        let (region, divisor) = (self.random.random_range(0..5), self.random.random_range(0..50));
        match self.random.random_range(0..4) {
            0 => {
                ledger.accounts.remove(&id);
                json!({"delete": {"id": id}})
            }
            1 => {
                ledger.accounts.entry(id).and_modify(|account| account[0] = region);
                json!({"update": {"id": id, "region": region}})
            }
            _ => {
                ledger.accounts.insert(id, [region, divisor]);
                json!({"insert": {"id": id, "region": region, "divisor": divisor}})
            }
        }
    }

    fn payment(&mut self, ledger: &mut Ledger) -> Value {
        let row = |[id, account, amount]: [i64; 3]| json!({"id": id, "account": account, "amount": amount});
        if self.random.random_range(0..2 * PAYMENTS_EACH) < ledger.payments.len() {
            let payment =
                *ledger.payments.iter().nth(self.random.random_range(0..ledger.payments.len())).unwrap();
            ledger.payments.remove(&payment);
            return json!({"delete": row(payment)});
        }
        let account = self.random.random_range(0..ACCOUNTS_EACH * WRITERS);
        let payment = [self.next_id(), account, self.random.random_range(-2000..2000)];
        ledger.payments.insert(payment);
        json!({"insert": row(payment)})
    }

    fn tick(&mut self, ledger: &mut Ledger) -> Value {
        let n = self.next_id();
        ledger.ticks = [ledger.ticks[0] + 1, ledger.ticks[1] + n];
        json!({"insert": {"writer": self.number, "n": n}})
    }
}
