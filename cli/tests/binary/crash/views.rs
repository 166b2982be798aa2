//! The program, and its views worked out in plain Rust from what the writers sent.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value};
use tidemill_client::{ErrorCode, PipelineClient};

use super::writer::{Ledger, WRITERS};
use crate::harness::{eventually, refusal};

pub(super) const SQL: &str = "
CREATE TABLE accounts (id INT PRIMARY KEY, region INT, divisor INT);
CREATE TABLE payments (id BIGINT, account INT, amount INT);
CREATE TABLE ticks (writer INT, n BIGINT) WITH ('materialized' = 'false');
CREATE TABLE lines (n BIGINT, note VARCHAR) WITH ('materialized' = 'false');

CREATE MATERIALIZED VIEW tallies AS SELECT writer, count(*) AS ticks, sum(n) AS total FROM ticks GROUP BY writer;
CREATE MATERIALIZED VIEW read AS SELECT count(*) AS lines, sum(n) AS total, max(n) AS last FROM lines;
CREATE MATERIALIZED VIEW regions AS
  SELECT region, count(*) AS payments, sum(amount) AS total, min(amount) AS least, max(amount) AS most,
         count(DISTINCT amount) AS amounts
  FROM payments JOIN accounts ON accounts.id = account GROUP BY region;
CREATE MATERIALIZED VIEW orphans AS
  SELECT DISTINCT account FROM payments LEFT JOIN accounts ON accounts.id = account WHERE region IS NULL;
CREATE MATERIALIZED VIEW largest AS
  SELECT account, id FROM (
    SELECT *, row_number() OVER (PARTITION BY account ORDER BY amount DESC, id) AS place FROM payments
  ) AS ranked WHERE place <= 3;
CREATE MATERIALIZED VIEW balances AS
  SELECT id, sum(amount) OVER (PARTITION BY account ORDER BY id) AS balance FROM payments;
CREATE MATERIALIZED VIEW ratios AS SELECT id, 1000 / divisor AS ratio FROM accounts;
CREATE MATERIALIZED VIEW good_ratios WITH ('on_error' = 'skip') AS SELECT id, 2000 / divisor AS ratio FROM accounts;
";

/// In order, with NULL as -1.
async fn rows<const WIDTH: usize>(client: &PipelineClient, relation: &str) -> Vec<[i64; WIDTH]> {
    let rows: Vec<Map<String, Value>> = client.query(&format!("SELECT * FROM {relation}")).await.unwrap();
    let number = |value: &Value| if value.is_null() { -1 } else { value.as_i64().unwrap() };
    let row = |row: &Map<String, Value>| row.values().map(number).collect::<Vec<_>>().try_into().unwrap();
    let mut rows: Vec<_> = rows.iter().map(row).collect();
    rows.sort_unstable();
    rows
}

/// Each writer's share, as the pipeline has it.
pub(super) async fn ledgers(client: &PipelineClient) -> Vec<Ledger> {
    let (mut ledgers, owner) = (vec![Ledger::default(); WRITERS as usize], |id: i64| (id % WRITERS) as usize);
    for [id, region, divisor] in rows(client, "accounts").await {
        assert_eq!(
            ledgers[owner(id)].accounts.insert(id, [region, divisor]),
            None,
            "account {id} is doubled"
        );
    }
    for payment in rows(client, "payments").await {
        assert!(ledgers[owner(payment[0])].payments.insert(payment), "payment {payment:?} is doubled");
    }
    for [writer, count, sum] in rows(client, "tallies").await {
        ledgers[owner(writer)].ticks = [count, sum];
    }
    ledgers
}

async fn assert_rows<const WIDTH: usize>(
    client: &PipelineClient,
    view: &str,
    expected: impl IntoIterator<Item = [i64; WIDTH]>,
) {
    let (found, mut expected) = (rows(client, view).await, Vec::from_iter(expected));
    expected.sort_unstable();
    let first_difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
    assert_eq!((found.len(), first_difference), (expected.len(), None), "in {view}");
}

pub(super) async fn compare(client: &PipelineClient, ledgers: &[&Ledger]) {
    let accounts: BTreeMap<i64, [i64; 2]> =
        ledgers.iter().flat_map(|ledger| ledger.accounts.clone()).collect();
    let payments: BTreeSet<[i64; 3]> = ledgers.iter().flat_map(|ledger| ledger.payments.clone()).collect();
    let (mut by_region, mut by_account) =
        (BTreeMap::<i64, Vec<i64>>::new(), BTreeMap::<i64, Vec<[i64; 2]>>::new());
    for [id, account, amount] in payments {
        by_account.entry(account).or_default().push([id, amount]);
        if let Some([region, _]) = accounts.get(&account) {
            by_region.entry(*region).or_default().push(amount);
        }
    }

    let summary = |(region, amounts): (i64, Vec<i64>)| {
        let distinct = BTreeSet::from_iter(amounts.iter().copied());
        let (least, most) = (*distinct.first().unwrap(), *distinct.last().unwrap());
        [region, amounts.len() as i64, amounts.iter().sum(), least, most, distinct.len() as i64]
    };
    assert_rows(client, "regions", by_region.into_iter().map(summary)).await;
    let orphans = by_account.keys().filter(|account| !accounts.contains_key(account));
    assert_rows(client, "orphans", orphans.map(|account| [*account])).await;

    let (mut largest, mut balances) = (Vec::new(), Vec::new());
    for (account, mut payments) in by_account {
        let mut balance = 0;
        for [id, amount] in &payments {
            balance += amount;
            balances.push([*id, balance]);
        }
        payments.sort_by_key(|[id, amount]| (-amount, *id));
        largest.extend(payments.iter().take(3).map(|[id, _]| [account, *id]));
    }
    assert_rows(client, "largest", largest).await;
    assert_rows(client, "balances", balances).await;

    let ratios = |dividend: i64| {
        accounts.iter().filter_map(move |(id, [_, divisor])| Some([*id, dividend.checked_div(*divisor)?]))
    };
    assert_rows(client, "good_ratios", ratios(2000)).await;
    let errors = client.errors().await.unwrap();
    assert!(errors.iter().all(|error| error.error_code == "DivisionByZero"), "{errors:?}");
    let failing: i64 = errors.iter().filter(|error| error.view == "ratios").map(|error| error.count).sum();
    assert_eq!(failing as usize, accounts.len() - ratios(1000).count());
    if failing == 0 {
        assert_rows(client, "ratios", ratios(1000)).await;
    } else {
        let error = refusal(client.query::<Value>("SELECT * FROM ratios").await);
        assert_eq!(error.code(), Some(ErrorCode::EvaluationError));
    }
}

/// The file has the numbers from 1 to `last`.
pub(super) async fn compare_lines(client: &PipelineClient, last: i64) {
    let at_its_end = async || Some(rows::<3>(client, "read").await[0]).filter(|read| read[2] == last);
    assert_eq!(
        eventually("the file is read to its end", at_its_end).await,
        [last, last * (last + 1) / 2, last]
    );
    assert!(client.stats().await.unwrap().inputs.iter().all(|input| input.metrics.num_parse_errors == 0));
}
