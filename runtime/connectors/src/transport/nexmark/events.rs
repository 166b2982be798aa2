//! What each event holds. Shares, sizes and skew are the benchmark's defaults; every run is the same.

use std::borrow::Cow;
use std::sync::LazyLock;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::Deserialize;

use crate::format::records::{Cell, Records, Rejection, Verb};

/// A round of events is one person, then the auctions, then bids.
const ROUND: u64 = 50;
const AUCTIONS_PER_ROUND: u64 = 3;
/// 2024-01-01 00:00:00.
const START_MILLIS: u64 = 1_704_067_200_000;
const MILLIS_PER_EVENT: u64 = 10;
const FIRST_ID: u64 = 1000;
const OPEN_AUCTIONS: u64 = 100;
const ACTIVE_PEOPLE: u64 = 1000;
/// An event may name one of this many people who are yet to register.
const EARLY_PEOPLE: u64 = 10;
/// One of each this many auctions or people draws most of the events of its time.
const HOT_SPACING: u64 = 100;
const CHANNELS: u32 = 10_000;

const HOT_CHANNELS: [&str; 4] = ["Apple", "Baidu", "Facebook", "Google"];
const PLACES: [(&str, &str); 6] = [
    ("Tucson", "AZ"),
    ("Fresno", "CA"),
    ("Nampa", "ID"),
    ("Eugene", "OR"),
    ("Spokane", "WA"),
    ("Casper", "WY"),
];

/// Random text is cut from this.
static LETTERS: LazyLock<String> = LazyLock::new(|| {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    (0..1 << 16).map(|_| char::from(random.random_range(b'a'..=b'z'))).collect()
});

static HOT_ADDRESSES: LazyLock<[String; HOT_CHANNELS.len()]> =
    LazyLock::new(|| std::array::from_fn(|hot| address(CHANNELS as usize + hot)));

fn address(channel: usize) -> String {
    let folder = |level: usize| &LETTERS[channel * 6 + level * 2..][..4];
    format!("https://nexmark.example/{}/{}/{}/item.htm?query=1", folder(0), folder(1), folder(2))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Table {
    Person,
    Auction,
    Bid,
}

#[derive(Clone, Copy)]
pub(super) enum Holds {
    Number,
    Text,
    Time,
}

impl Holds {
    pub(super) fn sql(self) -> &'static str {
        match self {
            Self::Number => "BIGINT",
            Self::Text => "VARCHAR",
            Self::Time => "TIMESTAMP",
        }
    }
}

impl Table {
    pub(super) fn of_event(number: u64) -> Self {
        match number % ROUND {
            0 => Self::Person,
            1..=AUCTIONS_PER_ROUND => Self::Auction,
            _ => Self::Bid,
        }
    }

    pub(super) fn columns(self) -> &'static [(&'static str, Holds)] {
        use Holds::{Number, Text, Time};
        match self {
            Self::Person => &[
                ("id", Number),
                ("name", Text),
                ("email_address", Text),
                ("credit_card", Text),
                ("city", Text),
                ("state", Text),
                ("date_time", Time),
                ("extra", Text),
            ],
            Self::Auction => &[
                ("id", Number),
                ("item_name", Text),
                ("description", Text),
                ("initial_bid", Number),
                ("reserve", Number),
                ("date_time", Time),
                ("expires", Time),
                ("seller", Number),
                ("category", Number),
                ("extra", Text),
            ],
            Self::Bid => &[
                ("auction", Number),
                ("bidder", Number),
                ("price", Number),
                ("channel", Text),
                ("url", Text),
                ("date_time", Time),
                ("extra", Text),
            ],
        }
    }
}

pub(super) struct Events {
    table: Table,
    random: Xoshiro256PlusPlus,
}

impl Events {
    pub(super) fn new(table: Table) -> Self {
        Self { table, random: Xoshiro256PlusPlus::seed_from_u64(0) }
    }

    /// Adds the row of the table's event that has this number in the whole stream.
    pub(super) fn push(&mut self, event: u64, records: &mut Records) -> Result<(), Rejection> {
        self.random = Xoshiro256PlusPlus::seed_from_u64(event);
        let (person, millis) = (event / ROUND, START_MILLIS + event * MILLIS_PER_EVENT);
        let auction = person * AUCTIONS_PER_ROUND + (event % ROUND).clamp(1, AUCTIONS_PER_ROUND) - 1;
        match self.table {
            Table::Person => insert(self.person(person, millis), records),
            Table::Auction => insert(self.auction(auction, person, millis), records),
            Table::Bid => insert(self.bid(auction, person, millis), records),
        }
    }

    fn person(&mut self, person: u64, millis: u64) -> [Cell<'static>; 8] {
        let (city, state) = PLACES[self.random.random_range(0..PLACES.len())];
        let card = [(); 4].map(|()| format!("{:04}", self.random.random_range(0..10_000)));
        [
            number(FIRST_ID + person),
            text(format!("{} {}", self.letters(4, 6), self.letters(5, 7))),
            text(format!("{}@{}.example", self.letters(3, 7), self.letters(3, 5))),
            text(card.join(" ")),
            text(city),
            text(state),
            time(millis),
            text(self.letters(110, 160)),
        ]
    }

    fn auction(&mut self, auction: u64, newest_person: u64, millis: u64) -> [Cell<'static>; 10] {
        let usual_millis = OPEN_AUCTIONS * ROUND / AUCTIONS_PER_ROUND * MILLIS_PER_EVENT;
        let initial_bid = self.price();
        [
            number(FIRST_ID + auction),
            text(self.letters(3, 20)),
            text(self.letters(3, 100)),
            number(initial_bid),
            number(initial_bid + self.price()),
            time(millis),
            time(millis + self.random.random_range(1..=2 * usual_millis)),
            number(FIRST_ID + self.participant(newest_person, 0)),
            number(self.random.random_range(10..15)),
            text(self.letters(310, 470)),
        ]
    }

    fn bid(&mut self, newest_auction: u64, newest_person: u64, millis: u64) -> [Cell<'static>; 7] {
        let auction = match self.random.random_ratio(1, 2) {
            true => newest_auction - newest_auction % HOT_SPACING,
            false => self.random.random_range(newest_auction.saturating_sub(OPEN_AUCTIONS)..=newest_auction),
        };
        let (channel, url) = self.channel();
        [
            number(FIRST_ID + auction),
            number(FIRST_ID + self.participant(newest_person, 1)),
            number(self.price()),
            text(channel),
            text(url),
            time(millis),
            text(self.letters(54, 82)),
        ]
    }

    /// `hot_place` keeps the hot bidders apart from the hot sellers.
    fn participant(&mut self, newest: u64, hot_place: u64) -> u64 {
        match self.random.random_ratio(3, 4) {
            true => newest - newest % HOT_SPACING + hot_place,
            false => {
                self.random.random_range((newest + 1).saturating_sub(ACTIVE_PEOPLE)..=newest + EARLY_PEOPLE)
            }
        }
    }

    /// In cents, from a dollar to a million, with each power of ten as likely.
    fn price(&mut self) -> u64 {
        10f64.powf(self.random.random_range(2.0..8.0)).round() as u64
    }

    /// A channel has one address. Nine in ten of the rare ones name their id in it.
    fn channel(&mut self) -> (Cow<'static, str>, Cow<'static, str>) {
        if self.random.random_ratio(99, 100) {
            let hot = self.random.random_range(0..HOT_CHANNELS.len());
            return (HOT_CHANNELS[hot].into(), HOT_ADDRESSES[hot].as_str().into());
        }
        let rare = self.random.random_range(0..CHANNELS);
        let id = if rare % 10 == 0 { String::new() } else { format!("&channel_id={}", rare.reverse_bits()) };
        (format!("channel-{rare}").into(), (address(rare as usize) + &id).into())
    }

    fn letters(&mut self, least: usize, most: usize) -> &'static str {
        &LETTERS[self.random.random_range(0..LETTERS.len() - most)..]
            [..self.random.random_range(least..=most)]
    }
}

fn insert<const WIDTH: usize>(mut cells: [Cell<'_>; WIDTH], records: &mut Records) -> Result<(), Rejection> {
    records.push(Verb::Insert, |column, _| Ok(std::mem::replace(&mut cells[column], Cell::Missing)))
}

fn number(number: u64) -> Cell<'static> {
    Cell::Integer(number as i64)
}

fn text(text: impl Into<Cow<'static, str>>) -> Cell<'static> {
    Cell::Text(text.into())
}

fn time(millis: u64) -> Cell<'static> {
    Cell::Temporal(millis as i64 * 1000)
}
