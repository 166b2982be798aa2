use std::collections::BTreeSet;
use std::path::Path;

use tidemill_client::Change;

use crate::harness::{Folder, eventually};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples");

#[test]
fn every_example_compiles_without_a_warning() {
    let paths = Path::new(EXAMPLES).read_dir().unwrap().map(|entry| entry.unwrap().path());
    let programs: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|end| end == "yaml" || end == "sql")).collect();
    assert!(programs.len() >= 3);
    for path in programs {
        let check = Folder::new().tidemill(&["check", path.to_str().unwrap()]);
        assert_eq!((check.code, check.stderr.as_str()), (Some(0), "No errors.\n"), "{path:?}");
    }
}

#[tokio::test]
async fn the_shop_feeds_itself_and_its_revenue_is_seen_to_change() {
    let server = Folder::new().serve(&[&format!("{EXAMPLES}/shop.yaml"), "--watch", "revenue"]).await;
    eventually("three figures for books have been shown", async || {
        let shown = server.output("stdout");
        (shown.lines().filter(|line| line.starts_with("| books")).collect::<BTreeSet<_>>().len() >= 3)
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_watched_view_shows_its_error_and_then_its_rows_again() {
    let server = Folder::new().serve(&[&format!("{EXAMPLES}/healing.yaml"), "--watch", "unit_prices"]).await;
    let client = server.client("healing").await;
    for (quantity, shown) in [(0, "EvaluationError"), (3, "| 2  | 4.00  |")] {
        client.ingest("purchases", &[Change::Insert((2, 12, quantity))]).await.unwrap();
        eventually(shown, async || server.output("stdout").contains(shown).then_some(())).await;
    }
}

#[test]
fn the_tides_are_read_from_the_file_beside_their_manifest() {
    let (manifest, query) = (format!("{EXAMPLES}/tides.yaml"), "SELECT * FROM ranges ORDER BY harbour");
    let run = Folder::new().tidemill(&["run", &manifest, "--once", "--query", query, "--format", "csv"]);
    let rows = "\"Mill Creek, upper\",2,2.15\nNorthquay,3,4.09\nSaltmarsh,3,2.92\n";
    assert_eq!((run.code, run.stdout.as_str()), (Some(0), rows), "{run:?}");
}
