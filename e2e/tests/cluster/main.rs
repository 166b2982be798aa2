//! Tests on a real cluster. `e2e/run` starts one and runs them.

mod children;
mod durability;
mod programs;
mod security;
mod state;
mod views;

use serde_json::{Value, json};
use tidemill_client::Change;

const SQL: &str = "CREATE TABLE orders (id INT PRIMARY KEY, shop VARCHAR, total INT, items INT);
CREATE MATERIALIZED VIEW revenue AS SELECT shop, sum(total) AS total FROM orders GROUP BY shop;
CREATE MATERIALIZED VIEW prices AS SELECT id, total / items AS price FROM orders;";
const REVENUE: &str = "SELECT * FROM revenue ORDER BY shop";

const POD: &str = "pod/pipeline-shop-0";
const SERVICE: &str = "service/pipeline-shop";
const CLAIM: &str = "persistentvolumeclaim/data-pipeline-shop-0";

fn spec() -> Value {
    json!({"program": {"sql": SQL}})
}

fn spec_with(field: &str, value: Value) -> Value {
    let mut spec = spec();
    spec[field] = value;
    spec
}

fn order(id: i32, shop: &str, total: i32, items: i32) -> Change<Value> {
    Change::Insert(json!({"id": id, "shop": shop, "total": total, "items": items}))
}
