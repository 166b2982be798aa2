//! `nexmark`: the auction site of the Nexmark benchmark, by Feldera's settings.
//!
//! A program has one stream of events, and each connector takes those of its table from it.

mod events;

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use tidemill_compiler::Relation;

use self::events::{Events, Holds, Table};
use super::{Input, Polled};
use crate::format::Decoded;
use crate::format::records::Records;
use crate::settings::read;

const MAX_CHUNK_EVENTS: u64 = 8192;
/// Keeps the last event's time within the range of a timestamp.
const MAX_EVENTS: u64 = 1_000_000_000_000;
const WAIT_FOR_OTHERS: Duration = Duration::from_millis(1);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    table: Table,
    options: Option<Options>,
}

/// Each connector has one thread, so `threads` only multiplies the two sizes.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    events: u64,
    threads: NonZeroU32,
    batch_size_per_thread: NonZeroU32,
    max_step_size_per_thread: NonZeroU32,
}

impl Default for Options {
    fn default() -> Self {
        let [threads, batch_size_per_thread, max_step_size_per_thread] =
            [4, 1000, 10_000].map(|count| NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN));
        Self { events: 100_000_000, threads, batch_size_per_thread, max_step_size_per_thread }
    }
}

impl Options {
    fn for_all_threads(&self, events: NonZeroU32) -> u64 {
        u64::from(self.threads.get()) * u64::from(events.get())
    }
}

/// What the connectors of one program share.
#[derive(Debug, Default)]
pub(crate) struct Stream {
    options: OnceLock<Options>,
    /// The next event of each table that has a connector.
    progress: [OnceLock<AtomicU64>; 3],
}

#[derive(Clone, Debug)]
pub(crate) struct Recipe {
    table: Table,
    stream: Arc<Stream>,
}

impl Recipe {
    pub(crate) fn new(
        settings: &Map<String, Value>,
        relation: &Relation,
        stream: &Arc<Stream>,
    ) -> Result<Self, String> {
        let Settings { table, options } = read(settings)?;
        check_columns(table, relation)?;
        if let Some(options) = options {
            if options.events > MAX_EVENTS {
                return Err(format!("options.events: it must be at most {MAX_EVENTS}"));
            }
            if *stream.options.get_or_init(|| options) != options {
                return Err("options hold for all nexmark connectors, so give them on only one".into());
            }
        }
        if stream.progress[table as usize].set(AtomicU64::new(0)).is_err() {
            return Err("table: another nexmark connector has this one; read its rows with a view".into());
        }
        Ok(Self { table, stream: Arc::clone(stream) })
    }

    pub(crate) fn table_name(&self) -> &'static str {
        match self.table {
            Table::Person => "person",
            Table::Auction => "auction",
            Table::Bid => "bid",
        }
    }

    fn tell_progress(&self, next: u64) {
        self.stream.progress[self.table as usize].get().inspect(|told| told.store(next, Ordering::Relaxed));
    }
}

/// Columns go by position, as programs name them in many ways.
fn check_columns(table: Table, relation: &Relation) -> Result<(), String> {
    let fits = |holds: Holds, data_type: &DataType| match holds {
        Holds::Number => data_type.is_numeric(),
        Holds::Text => data_type.is_string(),
        Holds::Time => matches!(data_type, DataType::Timestamp(..)),
    };
    let (wanted, found) = (table.columns(), &relation.columns);
    let mut pairs = wanted.iter().zip(found);
    if wanted.len() == found.len() && pairs.all(|((_, holds), column)| fits(*holds, &column.data_type)) {
        return Ok(());
    }
    let wanted: Vec<String> = wanted.iter().map(|(name, holds)| format!("{name} {}", holds.sql())).collect();
    Err(format!("{} needs columns of these types, in this order: {}", relation.name, wanted.join(", ")))
}

/// An event depends on nothing but its number.
#[derive(Serialize, Deserialize)]
pub(crate) struct Position {
    next_event: u64,
}

pub(crate) struct Generator {
    recipe: Recipe,
    next: u64,
    events: Events,
    records: Records,
}

impl Generator {
    pub(crate) fn new(recipe: Recipe, table: &Relation, position: Option<Position>) -> Self {
        let next = position.map_or(0, |position| position.next_event);
        recipe.tell_progress(next);
        Self { events: Events::new(recipe.table), recipe, next, records: Records::new(table) }
    }
}

impl Input for Generator {
    fn poll(&mut self) -> Result<Polled, String> {
        let Recipe { table, stream } = &self.recipe;
        let options = stream.options.get().copied().unwrap_or_default();
        if self.next >= options.events {
            return Ok(Polled::End);
        }
        // People are few, and would otherwise run hours ahead of the bids that name them.
        let progress = stream.progress.iter().filter_map(OnceLock::get);
        let slowest = progress.map(|next| next.load(Ordering::Relaxed)).min().unwrap_or(self.next);
        let end = (self.next + options.for_all_threads(options.batch_size_per_thread).min(MAX_CHUNK_EVENTS))
            .min(slowest.saturating_add(options.for_all_threads(options.max_step_size_per_thread)))
            .min(options.events);
        if end <= self.next {
            return Ok(Polled::Idle(WAIT_FOR_OTHERS));
        }
        for number in (self.next..end).filter(|number| Table::of_event(*number) == *table) {
            let pushed = self.events.push(number, &mut self.records);
            pushed.unwrap_or_else(|rejection| self.records.reject(rejection, number + 1, &[]));
        }
        self.next = end;
        self.recipe.tell_progress(end);
        let decoded = self.records.take();
        let bytes = decoded.changes.batch.columns.iter().map(|column| column.get_buffer_memory_size()).sum();
        Ok(Polled::Data(Decoded { bytes, ..decoded }))
    }

    fn position(&self) -> Value {
        json!(Position { next_event: self.next })
    }
}
