//! Kills a pipeline's process at seeded moments, and checks what it has once it is back.
//!
//! `TIDEMILL_KILLS` sets the number of kills and `TIDEMILL_SEED` the seed. A seed decides the requests and
//! the moments that are aimed at, though not what the scheduler makes of them.

mod process;
mod views;
mod writer;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::time::Duration;

use futures::future::join_all;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use tidemill_api::Deployment;
use tidemill_client::PipelineClient;

use self::process::{Phase, Process, Timings};
use self::writer::{WRITERS, Writer};
use crate::harness::Folder;

type Random = Xoshiro256PlusPlus;

const PHASES: [Phase; 3] = [Phase::Ingest, Phase::Checkpoint, Phase::Recovery];
/// A kill that finds the process idle does not count, and it goes on until each phase has had one.
const SPARE_KILLS: u64 = 60;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} is no number")))
}

#[tokio::test(flavor = "multi_thread")]
async fn no_acknowledged_row_is_lost_or_doubled_by_a_kill() {
    let (wanted, seed) = (setting("TIDEMILL_KILLS", 12), setting("TIDEMILL_SEED", 1));
    let (folder, mut random) = (Folder::new(), Random::seed_from_u64(seed));
    let mut writers: Vec<Writer> = (0..WRITERS).map(|number| Writer::new(number, random.random())).collect();
    let mut file = GrowingFile::create(&folder, random.random());
    let (mut kills, mut timings) = (BTreeMap::<Phase, u64>::new(), Timings::default());
    for round in 0.. {
        let hits: u64 = PHASES.iter().filter_map(|phase| kills.get(phase)).sum();
        let is_done = hits >= wanted && PHASES.iter().all(|phase| kills.contains_key(phase));
        assert!(round < 2 * wanted + SPARE_KILLS, "too few kills fell in their phase: {kills:?}");
        let (aim, workers) = (PHASES[random.random_range(0..PHASES.len())], random.random_range(1..=4));
        let (share, delay) = (random.random(), Duration::from_millis(random.random_range(0..600)));
        // Without checkpoints, the next recovery has a long log to replay.
        let has_checkpoints = random.random_ratio(1, 3) || aim == Phase::Checkpoint;
        println!("seed {seed}, round {round}: {workers} workers, aiming at {aim:?}");

        let mut process = Process::start(&folder, &deployment(workers, has_checkpoints));
        let phase = if aim == Phase::Recovery && !is_done {
            process.kill_in(aim, share, &mut timings).await
        } else {
            let client = process.client().await;
            verify(&client, &mut writers, &mut file).await;
            if is_done {
                break;
            }
            let killer = tokio::spawn(async move {
                tokio::time::sleep(delay).await;
                (process.kill_in(aim, share, &mut timings).await, timings)
            });
            let requests = join_all(writers.iter_mut().map(|writer| writer.send_until_killed(&client)));
            let were_cut = tokio::select! { were_cut = requests => were_cut, never = file.grow() => never };
            let phase;
            (phase, timings) = killer.await.unwrap();
            if phase == Phase::Ingest && !were_cut.contains(&true) { Phase::Idle } else { phase }
        };
        *kills.entry(phase).or_default() += 1;
    }
    let sum = |count: fn(&Writer) -> u64| writers.iter().map(count).sum::<u64>();
    let (acknowledged, whole, absent) =
        (sum(|w| w.acknowledged), sum(|w| w.found_whole), sum(|w| w.found_absent));
    println!(
        "kills: {kills:?}; requests: {acknowledged} acknowledged; of those cut off, {whole} whole and {absent} absent"
    );
    assert!(acknowledged > 0 && file.lines > 0);
}

fn deployment(workers: u32, has_checkpoints: bool) -> Deployment {
    let connector = json!({
        "relation": "lines",
        "transport": {"name": "file_input", "config": {"path": GrowingFile::NAME, "follow": true, "buffer_size_bytes": 3000}},
        "format": {"name": "csv", "config": {"headers": true}},
    });
    Deployment {
        sql: views::SQL.into(),
        connectors: vec![serde_json::from_value(connector).unwrap()],
        workers: Some(workers),
        checkpoint_interval: if has_checkpoints {
            Duration::from_millis(100)
        } else {
            Duration::from_hours(1)
        },
        ..Deployment::default()
    }
}

async fn verify(client: &PipelineClient, writers: &mut [Writer], file: &mut GrowingFile) {
    let found = views::ledgers(client).await;
    for (writer, found) in writers.iter_mut().zip(&found) {
        writer.settle(found, client).await;
    }
    let ledgers: Vec<_> = writers.iter().map(|writer| &writer.ledger).collect();
    assert!(
        views::ledgers(client).await.iter().eq(ledgers.iter().copied()),
        "a retry took effect twice or never"
    );
    views::compare(client, &ledgers).await;
    views::compare_lines(client, file.complete()).await;
}

/// Numbered records that span two lines, written in pieces that end anywhere.
struct GrowingFile {
    file: File,
    random: Random,
    lines: i64,
    unwritten: Vec<u8>,
}

impl GrowingFile {
    const NAME: &str = "lines.csv";

    fn create(folder: &Folder, seed: u64) -> Self {
        let (file, random) = (File::create(folder.path(Self::NAME)).unwrap(), Random::seed_from_u64(seed));
        Self { file, random, lines: 0, unwritten: b"note,n\r\n".into() }
    }

    fn add(&mut self, records: i64) {
        for _ in 0..records {
            self.lines += 1;
            write!(self.unwritten, "\"é,\n{0}\",{0}\r\n", self.lines).unwrap();
        }
    }

    async fn grow<T>(&mut self) -> T {
        loop {
            self.add(50);
            let length = self.random.random_range(0..=self.unwritten.len());
            self.file.write_all(self.unwritten.drain(..length).as_slice()).unwrap();
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Writes all that is left, and gives the number of records.
    fn complete(&mut self) -> i64 {
        self.add(1);
        self.file.write_all(&std::mem::take(&mut self.unwritten)).unwrap();
        self.lines
    }
}
