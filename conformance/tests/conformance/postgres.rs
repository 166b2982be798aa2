//! Comparisons with a real PostgreSQL. Run them under `e2e/postgres`.

use tidemill_conformance::{Dice, Postgres, Reference};

use crate::generator::generate;
use crate::trial::Findings;
use crate::{oracle, setting, shop, tpch};

const QUERIES_PER_SEED: usize = 50;
const STEPS: usize = 14;

#[test]
#[ignore = "needs TIDEMILL_POSTGRES"]
fn random_queries_are_right_after_every_step_and_leave_nothing_behind() {
    let mut postgres = Postgres::from_environment();
    postgres.execute(&shop::schema()).unwrap();
    let (first, seeds) = (setting("TIDEMILL_SEED", 0), setting("TIDEMILL_COUNT", 8));
    let (mut findings, mut rejected) = (Findings::default(), Vec::new());
    for seed in first..first + seeds {
        let (mut dice, mut queries) = (Dice::new(seed), Vec::new());
        while queries.len() < QUERIES_PER_SEED {
            // The tables are empty here. PostgreSQL cannot plan some joins, and folds some errors.
            let query = generate(&mut dice);
            match postgres.query(query.for_reference.as_ref().unwrap_or(&query.sql)) {
                Ok(_) => queries.push(query),
                Err(error) => rejected.push(error),
            }
        }
        findings.examine(&mut postgres, &queries, seed, STEPS);
    }
    let (count, rows, errors) =
        (seeds as usize * QUERIES_PER_SEED, findings.with_rows.len(), findings.with_errors.len());
    println!(
        "{count} queries: {rows} had rows and {errors} had errors. PostgreSQL rejected {} more.",
        rejected.len()
    );
    findings.assert_none();
    assert!(rejected.len() * 5 < count, "too many queries are not valid: {rejected:#?}");
    assert!(rows * 3 > count * 2, "too many queries prove nothing");
}

/// `TIDEMILL_QUERIES` names another file, such as one with a failure that is being cut down.
#[test]
#[ignore = "needs TIDEMILL_POSTGRES"]
fn written_queries_are_right_after_every_step() {
    let other = std::env::var_os("TIDEMILL_QUERIES").map(|path| std::fs::read_to_string(path).unwrap());
    oracle::compare(
        &mut Postgres::from_environment(),
        other.as_deref().unwrap_or(include_str!("queries/postgres.sql")),
    );
}

#[test]
#[ignore = "needs TIDEMILL_POSTGRES"]
fn tpch_is_right_after_loading_in_pieces_and_after_deleting_a_tenth() {
    tpch::compare(&mut Postgres::from_environment(), tpch::FOR_POSTGRES);
}
