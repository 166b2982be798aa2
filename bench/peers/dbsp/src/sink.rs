//! Adds up a query's changes where they arise, as bench/src/digest.rs does for Tidemill.

use std::fmt::{Display, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use dbsp::trace::{BatchReader, Cursor};
use dbsp::{IndexedZSet, IndexedZSetReader, RootCircuit, Stream};

use crate::events::{Auction, Bid, Text};

pub struct Sink {
    rows: AtomicI64,
    digest: Option<AtomicI64>,
}

impl Sink {
    pub fn new(digests: bool) -> Self {
        Self { rows: AtomicI64::new(0), digest: digests.then(AtomicI64::default) }
    }

    pub fn rows(&self) -> i64 {
        self.rows.load(Relaxed)
    }

    pub fn digest(&self) -> i64 {
        self.digest.as_ref().map_or(0, |digest| digest.load(Relaxed))
    }

    /// `print` gives a row's columns in the order of the SQL.
    pub fn take<Z: IndexedZSet>(
        self: &Arc<Self>,
        changes: &Stream<RootCircuit, Z>,
        print: fn(Line, Z::Key, Z::Val) -> Line,
    ) {
        let sink = Arc::clone(self);
        changes.inspect(move |changes| {
            let (mut cursor, mut rows) = (changes.inner().cursor(), 0);
            while cursor.key_valid() {
                cursor.map_values(&mut |_, weight| rows += **weight);
                cursor.step_key();
            }
            sink.rows.fetch_add(rows, Relaxed);
            let Some(digest) = &sink.digest else { return };
            for (key, value, weight) in changes.iter() {
                digest.fetch_add(print(Line(String::new()), key, value).hash().wrapping_mul(weight), Relaxed);
            }
        });
    }
}

pub struct Line(String);

impl Line {
    pub fn with(mut self, fields: impl IntoIterator<Item = impl Display>) -> Self {
        fields.into_iter().for_each(|field| write!(self.0, "{field}|").expect("a string takes any text"));
        self
    }

    pub fn text<const N: usize>(self, fields: [&Text; N]) -> Self {
        self.with(fields.map(|field| field.as_deref().unwrap_or("NULL")))
    }

    pub fn bid(self, bid: &Bid) -> Self {
        let line = self.with([bid.auction, bid.bidder, bid.price]).text([&bid.channel, &bid.url]);
        line.with([bid.time]).text([&bid.extra])
    }

    /// All but the id.
    pub fn auction(self, auction: &Auction) -> Self {
        let Auction { initial_bid, reserve, time, expires, seller, category, .. } = auction;
        let line = self.text([&auction.item_name, &auction.description]);
        line.with([initial_bid, reserve, time, expires, seller, category]).text([&auction.extra])
    }

    fn hash(&self) -> i64 {
        let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        let hash = self.0.bytes().fold(0xcbf2_9ce4_8422_2325, step);
        ((hash ^ (hash >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)) as i64
    }
}
