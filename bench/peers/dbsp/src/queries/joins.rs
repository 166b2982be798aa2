//! The queries that join two tables.

use std::sync::Arc;

use dbsp::DBData;
use dbsp::operator::Max;
use dbsp::utils::{Tup2, Tup3};

use crate::events::{Auction, Millis, Text, row};
use crate::sink::Sink;
use crate::source::{Indexed, Source};

/// `avg` has ten decimal places.
const SCALE: i128 = 10_000_000_000;

/// An auction is joined to many bids, and they share it.
type Shared = Option<Arc<Auction>>;

row!(
    /// The greatest one wins: the highest, and of those the earliest.
    Offer { price: i64, minus_time: Millis, bidder: i64, extra: Text }
);

pub fn q3(source: &Source, sink: &Arc<Sink>) {
    let people = source.index(
        |step| &step.people,
        |person| {
            matches!(person.state.as_deref(), Some("CA" | "ID" | "OR")).then(|| (person.id, person.clone()))
        },
    );
    let auctions = source.index(
        |step| &step.auctions,
        |auction| (auction.category == 10).then_some((auction.seller, auction.id)),
    );
    let sellers = people.join(&auctions, |_, person, auction| Tup2(*auction, person.clone()));
    sink.take(&sellers, |line, Tup2(auction, person), ()| {
        line.text([&person.name, &person.city, &person.state]).with([auction])
    });
}

pub fn q4(source: &Source, sink: &Arc<Sink>, append_only: bool) {
    let auctions = source.index(
        |step| &step.auctions,
        |auction| [(auction.id, Tup3(auction.time, auction.expires, auction.category))],
    );
    let bids = source.index(|step| &step.bids, |bid| [(bid.auction, Tup2(bid.time, bid.price))]);
    // An expired auction meets no new bid, and an old bid meets no new auction.
    auctions.accumulate_integrate_trace_retain_values(&source.waterline, |auction, line| auction.1 >= *line);
    bids.accumulate_integrate_trace_retain_values(&source.waterline, |bid, line| bid.0 >= *line);
    let prices = auctions.join_index(&bids, |id, &Tup3(opens, expires, category), &Tup2(time, price)| {
        (opens..=expires).contains(&time).then_some((Tup2(*id, category), Tup2(price, time)))
    });
    let closed = greatest(source, &prices, |price| price.1, append_only);
    let averages = closed.map_index(|(auction, price)| (auction.1, price.0)).aggregate_linear_postprocess(
        |price| Tup2(*price, 1i64),
        |Tup2(sum, count)| (2 * i128::from(sum) * SCALE / i128::from(count) + 1) / 2,
    );
    sink.take(&averages, |line, category, average| {
        let average = format!("{}.{:010}", average / SCALE, average % SCALE);
        line.with([category]).with([average.trim_end_matches('0').trim_end_matches('.')])
    });
}

pub fn q9(source: &Source, sink: &Arc<Sink>, append_only: bool) {
    let auctions = source.index(|step| &step.auctions, |auction| [(auction.id, share(auction))]);
    let bids = source.index(
        |step| &step.bids,
        |bid| {
            let offer = Offer {
                price: bid.price,
                minus_time: -bid.time,
                bidder: bid.bidder,
                extra: bid.extra.clone(),
            };
            [(bid.auction, offer)]
        },
    );
    auctions.accumulate_integrate_trace_retain_values(&source.waterline, |auction, line| {
        auction.as_ref().is_some_and(|auction| auction.expires >= *line)
    });
    bids.accumulate_integrate_trace_retain_values(&source.waterline, |offer, line| {
        -offer.minus_time >= *line
    });
    let offers = auctions.join_index(&bids, |id, auction, offer| {
        let is_open = |auction: &Arc<Auction>| (auction.time..=auction.expires).contains(&-offer.minus_time);
        auction.as_ref().is_some_and(is_open).then(|| (*id, Tup2(offer.clone(), auction.clone())))
    });
    let winners = greatest(source, &offers, |offer| -offer.0.minus_time, append_only);
    sink.take(&winners, |line, id, Tup2(offer, auction)| {
        let line = line.with([id]).auction(&auction.unwrap_or_default());
        line.with([id, offer.bidder, offer.price, -offer.minus_time]).text([&offer.extra])
    });
}

pub fn q20(source: &Source, sink: &Arc<Sink>) {
    let auctions = source.index(
        |step| &step.auctions,
        |auction| (auction.category == 10).then(|| (auction.id, share(auction))),
    );
    let bids = source.index(|step| &step.bids, |bid| [(bid.auction, bid.clone())]);
    let both = auctions.join_index(&bids, |id, auction, bid| [(*id, Tup2(bid.clone(), auction.clone()))]);
    sink.take(&both, |line, _, Tup2(bid, auction)| line.bid(&bid).auction(&auction.unwrap_or_default()));
}

fn share(auction: &Auction) -> Shared {
    Some(Arc::new(auction.clone()))
}

/// The greatest value of each key, whose rows a join on the auction has already brought to one worker.
fn greatest<K: DBData, V: DBData>(
    source: &Source,
    joined: &Indexed<K, V>,
    time: fn(&V) -> Millis,
    append_only: bool,
) -> Indexed<K, V> {
    let joined = joined.mark_sharded();
    if append_only {
        return joined.chain_aggregate(
            |value, _| value.clone(),
            |best, value, _| if *value > best { value.clone() } else { best },
        );
    }
    // Of the rows that can no longer be deleted, only the greatest matters.
    joined.accumulate_integrate_trace_retain_values_top_n(
        &source.waterline,
        move |value, line| time(value) >= *line,
        1,
    );
    joined.aggregate(Max)
}
