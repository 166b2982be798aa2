//! The queries that pick the highest bids.

use std::iter::repeat_n;
use std::sync::Arc;

use dbsp::ZWeight;
use dbsp::utils::Tup2;

use crate::events::{Bid, Millis, Text, row};
use crate::scan::Scan;
use crate::sink::Sink;
use crate::source::Source;

const WINDOW: Millis = 10_000;
const PLACES: usize = 10;

row!(
    /// A bid at the very start of a window is also a guest of the window before. There it can match the
    /// highest price, since `BETWEEN` includes the window's end, but cannot set it.
    Entry { minus_price: i64, is_guest: bool, time: Millis, auction: i64, bidder: i64, extra: Text }
);

pub fn q7(source: &Source, sink: &Arc<Sink>, append_only: bool) {
    let entries = source.index(
        |step| &step.bids,
        |bid| {
            let Bid { time, auction, bidder, price, .. } = *bid;
            let entry = |is_guest| Entry {
                minus_price: -price,
                is_guest,
                time,
                auction,
                bidder,
                extra: bid.extra.clone(),
            };
            let guest = (time % WINDOW == 0).then(|| (time - WINDOW, entry(true)));
            std::iter::once((time - time % WINDOW, entry(false))).chain(guest)
        },
    );
    let is_open = |start: &Millis, line: &Millis| start + WINDOW >= *line;
    let contenders = if append_only {
        entries.chain_aggregate(|entry, copies| copies_of(entry, copies).collect(), contend)
    } else {
        entries.accumulate_integrate_trace_retain_keys(&source.waterline, is_open);
        entries.aggregate(Scan(|best: &mut Vec<Entry>, entry: &Entry, copies| {
            let contends = highest(best).is_none_or(|highest| entry.minus_price == highest);
            best.extend(copies_of(entry, if contends { copies } else { 0 }));
            contends
        }))
    };
    contenders.accumulate_integrate_trace_retain_keys(&source.waterline, is_open);
    let winners = contenders.flat_map(|(_, contenders)| {
        let highest = highest(contenders);
        contenders.iter().filter(|entry| Some(entry.minus_price) == highest).cloned().collect::<Vec<_>>()
    });
    sink.take(&winners, |line, entry, ()| {
        line.with([entry.auction, -entry.minus_price, entry.bidder, entry.time]).text([&entry.extra])
    });
}

/// Of a window's contenders: the members with its highest price, and the guests with at least that.
fn highest(contenders: &[Entry]) -> Option<i64> {
    contenders.iter().find(|entry| !entry.is_guest).map(|entry| entry.minus_price)
}

fn contend(mut contenders: Vec<Entry>, entry: &Entry, copies: ZWeight) -> Vec<Entry> {
    if highest(&contenders).is_none_or(|highest| entry.minus_price <= highest) {
        contenders.retain(|other| entry.is_guest || other.minus_price <= entry.minus_price);
        contenders.extend(copies_of(entry, copies));
    }
    contenders
}

fn copies_of<T: Clone>(row: &T, copies: ZWeight) -> impl Iterator<Item = T> {
    repeat_n(row, copies as usize).cloned()
}

row!(
    /// The least one is first.
    Ranked { minus_price: i64, time: Millis, bidder: i64, channel: Text, url: Text, extra: Text }
);

/// This is faster than `topk_row_number_custom_order`, which sorts every bid once more.
pub fn q19(source: &Source, sink: &Arc<Sink>, append_only: bool) {
    let bids = source.index(
        |step| &step.bids,
        |bid| {
            let Bid { time, auction, bidder, price, channel, url, extra } = bid.clone();
            [(auction, Ranked { minus_price: -price, time, bidder, channel, url, extra })]
        },
    );
    let leaders = if append_only {
        bids.chain_aggregate(|bid, copies| admit(Vec::new(), bid, copies), admit)
    } else {
        // Of the bids that can no longer be deleted, only the first ten matter.
        bids.accumulate_integrate_trace_retain_values_bottom_n(
            &source.waterline,
            |bid, line| bid.time >= *line,
            PLACES,
        );
        bids.aggregate(Scan(|leaders: &mut Vec<Ranked>, bid: &Ranked, copies| {
            leaders.extend(copies_of(bid, copies).take(PLACES - leaders.len()));
            leaders.len() < PLACES
        }))
    };
    let placed = leaders.flat_map_index(|(&auction, leaders)| {
        (1i64..).zip(leaders.clone()).map(move |(place, bid)| (auction, Tup2(place, bid)))
    });
    sink.take(
        &placed,
        |line, auction, Tup2(place, Ranked { minus_price, time, bidder, channel, url, extra })| {
            line.bid(&Bid { time, auction, bidder, price: -minus_price, channel, url, extra }).with([place])
        },
    );
}

fn admit(mut leaders: Vec<Ranked>, bid: &Ranked, copies: ZWeight) -> Vec<Ranked> {
    if leaders.get(PLACES - 1).is_none_or(|last| bid < last) {
        let place = leaders.partition_point(|leader| leader < bid);
        leaders.splice(place..place, copies_of(bid, copies).take(PLACES));
        leaders.truncate(PLACES);
    }
    leaders
}
