//! A folder that cannot be used gives an error that names the file, and stays as it was.

use std::fs;

use serde_json::json;
use tidemill_client::ErrorCode;

use super::runtime::Home;
use crate::harness::assert_has;

/// With rows in a checkpoint, and two records in the log.
async fn stored() -> Home {
    let home = Home::new("CREATE TABLE t (n INT)");
    let p = home.start().await;
    p.insert("t", &"1\n2\n3\n".repeat(10)).await;
    p.checkpoint().await.unwrap();
    p.insert("t", "100").await;
    p.insert("t", "200").await;
    p.kill().await;
    home
}

#[tokio::test]
async fn a_second_process_is_kept_out() {
    let home = stored().await;
    let _first = home.start().await;
    assert_has(&home.refusal().await.message, "another process is using data");
}

#[tokio::test]
async fn a_file_that_is_damaged_newer_or_missing_is_named_and_nothing_is_written() {
    let home = stored().await;
    let sound = home.files();
    assert_eq!(sound.keys().map(|name| &name[..3]).collect::<Vec<_>>(), ["loc", "log", "man", "sta"]);
    for (name, bytes) in sound.iter().filter(|(name, _)| *name != "lock") {
        let changed =
            |place: usize| Some([&bytes[..place], &[bytes[place] + 1], &bytes[place + 1..]].concat());
        for (content, problem) in
            [(changed(40), "is damaged"), (changed(8), "has format 2"), (None, "is missing")]
        {
            content
                .map_or_else(|| fs::remove_file(home.path(name)), |bytes| fs::write(home.path(name), bytes))
                .unwrap();
            let (before, error) = (home.files(), home.refusal().await);
            assert_eq!(error.code(), Some(ErrorCode::StorageError));
            assert_has(&error.message, &format!("{name} {problem}"));
            assert!(home.files() == before, "{name} {problem}, and the folder has changed");
        }
        fs::write(home.path(name), bytes).unwrap();
    }
    assert_eq!(home.start().await.rows("SELECT sum(n) FROM t").await, json!([[360]]));
}

#[tokio::test]
async fn a_torn_tail_is_cut() {
    let home = stored().await;
    let (name, bytes) = home.files().into_iter().find(|(name, _)| name.starts_with("log")).unwrap();
    fs::write(home.path(&name), &bytes[..bytes.len() - 100]).unwrap();
    let p = home.start().await;
    p.insert("t", "1000").await;
    p.kill().await;
    assert_eq!(home.start().await.rows("SELECT sum(n) FROM t").await, json!([[1160]]));
}
