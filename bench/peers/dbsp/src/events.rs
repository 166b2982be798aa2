//! The events as rows, read from the files that the benchmark has written.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::str::Split;
use std::sync::Arc;

use anyhow::Context;
use chrono::NaiveDate;

const LATENESS: Millis = 4000;

/// Since 1970.
pub type Millis = i64;
/// Shared, so that a copy of a row copies no text. DBSP makes many default values, and `None` costs nothing.
pub type Text = Option<Arc<str>>;

/// Derives what DBSP asks of a key or a value. The order of the fields is the order of the rows.
macro_rules! row {
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(size_of::SizeOf, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize, feldera_macros::IsNone)]
        #[archive_attr(derive(PartialEq, Eq, PartialOrd, Ord))]
        pub struct $name { $(pub $field: $type),* }
    };
}
pub(crate) use row;

row!(
    /// The columns that some query reads.
    Person { id: i64, name: Text, city: Text, state: Text }
);
row!(Auction {
    id: i64,
    item_name: Text,
    description: Text,
    initial_bid: i64,
    reserve: i64,
    time: Millis,
    expires: Millis,
    seller: i64,
    category: i64,
    extra: Text,
});
row!(Bid { time: Millis, auction: i64, bidder: i64, price: i64, channel: Text, url: Text, extra: Text });

#[derive(Default)]
pub struct Step {
    pub people: Vec<Person>,
    pub auctions: Vec<Auction>,
    pub bids: Vec<Bid>,
    /// No auction or bid that is older than this comes or goes, in this step or later.
    pub waterline: Millis,
}

/// A table that is not named in `tables` stays empty.
pub fn steps(
    folder: &Path,
    tables: &[&str],
    events: usize,
    step_events: usize,
) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Arc<Step>>>> {
    let open = |name| Table::open(folder, name, tables.contains(&name));
    let (mut people, mut auctions, mut bids) = (open("person")?, open("auction")?, open("bid")?);
    let mut waterline = 0;
    Ok((0..events).step_by(step_events).map(move |start| {
        let mut step = Step { waterline, ..Step::default() };
        for event in start..events.min(start + step_events) {
            match event % 50 {
                0 => step.people.extend(people.next(person)?),
                1..=3 => step.auctions.extend(auctions.next(auction)?),
                _ => step.bids.extend(bids.next(bid)?),
            }
        }
        let latest = [step.auctions.last().map(|auction| auction.time), step.bids.last().map(|bid| bid.time)];
        waterline = latest.into_iter().flatten().min().map_or(waterline, |time| time - LATENESS);
        Ok(Arc::new(step))
    }))
}

struct Table {
    file: Option<BufReader<File>>,
    line: String,
}

impl Table {
    fn open(folder: &Path, name: &str, is_read: bool) -> anyhow::Result<Self> {
        let path = folder.join(name).join("0.csv");
        let file = is_read.then(|| File::open(&path)).transpose();
        let file = file.with_context(|| format!("cannot open {}", path.display()))?;
        Ok(Self { file: file.map(|file| BufReader::with_capacity(1 << 16, file)), line: String::new() })
    }

    fn next<T>(&mut self, parse: fn(&mut Fields) -> Option<T>) -> anyhow::Result<Option<T>> {
        let Some(file) = &mut self.file else { return Ok(None) };
        self.line.clear();
        file.read_line(&mut self.line)?;
        let row = parse(&mut Fields(self.line.trim_end().split(',')));
        row.map(Some).with_context(|| format!("cannot read the row {:?}", self.line))
    }
}

/// The generator's text has no commas or quotes.
struct Fields<'a>(Split<'a, char>);

impl Fields<'_> {
    fn number(&mut self) -> Option<i64> {
        self.0.next()?.parse().ok()
    }

    fn text(&mut self) -> Option<Text> {
        self.0.next().map(|text| Some(text.into()))
    }

    /// Such as `2024-01-01 00:00:04.34`.
    fn time(&mut self) -> Option<Millis> {
        let text = self.0.next()?;
        let part = |start: usize, end: usize| text.get(start..end)?.parse::<u32>().ok();
        let millis = (20..23).fold(0, |millis, digit| millis * 10 + part(digit, digit + 1).unwrap_or(0));
        let date = NaiveDate::from_ymd_opt(part(0, 4)? as i32, part(5, 7)?, part(8, 10)?)?;
        let time = date.and_hms_milli_opt(part(11, 13)?, part(14, 16)?, part(17, 19)?, millis)?;
        Some(time.and_utc().timestamp_millis())
    }
}

fn person(fields: &mut Fields) -> Option<Person> {
    let (id, name) = (fields.number()?, fields.text()?);
    fields.0.nth(1)?;
    Some(Person { id, name, city: fields.text()?, state: fields.text()? })
}

fn auction(fields: &mut Fields) -> Option<Auction> {
    Some(Auction {
        id: fields.number()?,
        item_name: fields.text()?,
        description: fields.text()?,
        initial_bid: fields.number()?,
        reserve: fields.number()?,
        time: fields.time()?,
        expires: fields.time()?,
        seller: fields.number()?,
        category: fields.number()?,
        extra: fields.text()?,
    })
}

fn bid(fields: &mut Fields) -> Option<Bid> {
    Some(Bid {
        auction: fields.number()?,
        bidder: fields.number()?,
        price: fields.number()?,
        channel: fields.text()?,
        url: fields.text()?,
        time: fields.time()?,
        extra: fields.text()?,
    })
}
