//! `datagen`: made-up rows, by Feldera's settings. A seed gives the same rows on every run.

mod field;
mod words;

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use tidemill_compiler::Relation;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::field::{FieldRecipe, FieldSettings};
use super::{Input, Polled};
use crate::format::Decoded;
use crate::format::records::{Cell, Records, Verb};
use crate::settings::{read, unknown};

const MAX_CHUNK_ROWS: u64 = 8192;
/// A chunk ends with the row that takes its text past this.
const MAX_CHUNK_BYTES: usize = 4 << 20;
/// At a set rate, rows come in this many chunks a second, or one by one if there are fewer.
const CHUNKS_PER_SECOND: u64 = 20;

type Random = Xoshiro256PlusPlus;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    seed: Option<u64>,
    /// One thread generates, whatever this says.
    #[serde(rename = "workers")]
    _workers: Option<u32>,
    plan: Option<Vec<StageSettings>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct StageSettings {
    limit: Option<u64>,
    rate: Option<NonZeroU32>,
    worker_chunk_size: Option<NonZeroU32>,
    fields: BTreeMap<String, FieldSettings>,
}

#[derive(Clone, Debug)]
pub(crate) struct Recipe {
    seed: Option<u64>,
    stages: Vec<Stage>,
}

#[derive(Clone, Debug)]
struct Stage {
    limit: Option<u64>,
    rate: Option<NonZeroU32>,
    chunk_rows: u64,
    fields: Vec<FieldRecipe>,
}

impl Recipe {
    pub(crate) fn new(settings: &Map<String, Value>, table: &Relation) -> Result<Self, String> {
        let Settings { seed, plan, .. } = read(settings)?;
        let stages = plan.unwrap_or_else(|| vec![StageSettings::default()]).into_iter().enumerate();
        let stages = stages.map(|(index, stage)| {
            Stage::new(stage, table).map_err(|fault| format!("plan[{index}].fields: {fault}"))
        });
        Ok(Self { seed, stages: stages.collect::<Result<_, _>>()? })
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.stages.iter().all(|stage| stage.limit.is_some())
    }
}

impl Stage {
    fn new(settings: StageSettings, table: &Relation) -> Result<Self, String> {
        let (records, mut by_column) = (Records::new(table), BTreeMap::new());
        for (name, field) in settings.fields {
            let names = table.columns.iter().map(|column| column.name.as_str());
            by_column
                .insert(records.column_named(&name).ok_or_else(|| unknown("column", &name, names))?, field);
        }
        let field = |(index, column): (usize, &tidemill_compiler::Column)| {
            FieldRecipe::new(by_column.remove(&index).unwrap_or_default(), column)
                .map_err(|fault| format!("{}: {fault}", column.name))
        };
        let paced = settings.rate.map(|rate| u64::from(rate.get()).div_ceil(CHUNKS_PER_SECOND));
        let chunk_rows =
            settings.worker_chunk_size.map(|size| size.get().into()).or(paced).unwrap_or(MAX_CHUNK_ROWS);
        let fields = table.columns.iter().enumerate().map(field).collect::<Result<_, _>>()?;
        Ok(Self {
            limit: settings.limit,
            rate: settings.rate,
            chunk_rows: chunk_rows.min(MAX_CHUNK_ROWS),
            fields,
        })
    }

    /// How long so many rows last at its rate.
    fn interval(&self, rows: u64) -> Duration {
        self.rate.map_or(Duration::ZERO, |rate| Duration::from_secs_f64(rows as f64 / f64::from(rate.get())))
    }
}

/// A row depends on nothing but these three.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Position {
    seed: u64,
    stage: usize,
    /// Rows of that stage so far.
    rows: u64,
}

impl Position {
    fn random(self) -> Random {
        let place = (self.stage as u128) << 64 | u128::from(self.rows);
        Random::seed_from_u64(xxh3_64_with_seed(&place.to_le_bytes(), self.seed))
    }
}

pub(crate) struct Generator {
    stages: Vec<Stage>,
    position: Position,
    next_due: Instant,
    records: Records,
}

impl Generator {
    pub(crate) fn new(Recipe { seed, stages }: Recipe, table: &Relation, stored: Option<Position>) -> Self {
        let any_seed = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0);
        let start = stored.unwrap_or(Position { seed: any_seed, stage: 0, rows: 0 });
        // The last chunk may have been given a moment ago.
        let wait = stages.get(start.stage).map(|stage| stage.interval(stage.chunk_rows.min(start.rows)));
        Self {
            stages,
            position: Position { seed: seed.unwrap_or(start.seed), ..start },
            next_due: Instant::now() + wait.unwrap_or_default(),
            records: Records::new(table),
        }
    }
}

impl Input for Generator {
    fn poll(&mut self) -> Result<Polled, String> {
        let mut next = self.position;
        while self
            .stages
            .get(next.stage)
            .and_then(|stage| stage.limit)
            .is_some_and(|limit| limit <= next.rows)
        {
            (next.stage, next.rows) = (next.stage + 1, 0);
        }
        let (Some(stage), now) = (self.stages.get(next.stage), Instant::now()) else {
            return Ok(Polled::End);
        };
        if now < self.next_due {
            return Ok(Polled::Idle(self.next_due - now));
        }
        let (first, mut text_bytes) = (next.rows, 0);
        let end = first.saturating_add(stage.chunk_rows).min(stage.limit.unwrap_or(u64::MAX));
        while next.rows < end && text_bytes < MAX_CHUNK_BYTES {
            let mut random = next.random();
            let pushed = self.records.push(Verb::Insert, |column, _| {
                let cell = stage.fields[column].generate(next.rows, &mut random);
                text_bytes += if let Cell::Text(text) = &cell { text.len() } else { 0 };
                Ok(cell)
            });
            next.rows += 1;
            pushed.unwrap_or_else(|rejection| self.records.reject(rejection, next.rows, &[]));
        }
        self.position = next;
        // Time lost to a pause or a full queue is not made up in a burst.
        self.next_due = (self.next_due + stage.interval(next.rows - first)).max(now);
        let decoded = self.records.take();
        let bytes = decoded.changes.batch.columns.iter().map(|column| column.get_buffer_memory_size()).sum();
        Ok(Polled::Data(Decoded { bytes, ..decoded }))
    }

    fn position(&self) -> Value {
        json!(self.position)
    }
}
