//! The queries that count bids.

use std::sync::Arc;

use chrono::DateTime;
use dbsp::utils::{Tup2, Tup3, Tup4};

use crate::events::{Bid, Millis};
use crate::scan::Scan;
use crate::sink::Sink;
use crate::source::Source;

const HOP: Millis = 2000;
const WINDOW: Millis = 10_000;
const DAY: Millis = 86_400_000;

/// An auction's weight is its number of bids, so consolidation does the counting: first in each pane
/// of 2 seconds, and then in the five windows that hold the pane.
pub fn q5(source: &Source, sink: &Arc<Sink>) {
    let panes = source.index(|step| &step.bids, |bid| [(bid.time - bid.time % HOP, bid.auction)]);
    let windows = panes
        .flat_map_index(|(&pane, &auction)| (0..WINDOW / HOP).map(move |hops| (pane - hops * HOP, auction)));
    let is_open = |start: &Millis, line: &Millis| start + WINDOW > *line;
    windows.accumulate_integrate_trace_retain_keys(&source.waterline, is_open);
    let busiest =
        windows.aggregate(Scan(|Tup2(most, auctions): &mut Tup2<i64, Vec<i64>>, auction: &i64, bids| {
            if bids > *most {
                *most = bids;
                auctions.clear();
            }
            auctions.extend((bids == *most).then_some(auction));
            true
        }));
    busiest.accumulate_integrate_trace_retain_keys(&source.waterline, is_open);
    let rows = busiest.flat_map(|(_, Tup2(bids, auctions))| {
        auctions.iter().map(|auction| Tup2(*auction, *bids)).collect::<Vec<_>>()
    });
    sink.take(&rows, |line, Tup2(auction, bids), ()| line.with([auction, bids]));
}

/// A bit each for: any price, a low one, a middle one and a high one.
type Bands = u8;
/// A count for each of those.
type Counts = Tup4<i64, i64, i64, i64>;

fn bands(bid: &Bid) -> Bands {
    match bid.price {
        ..10_000 => 0b0011,
        10_000..1_000_000 => 0b0101,
        _ => 0b1001,
    }
}

fn counts(bands: Bands) -> Counts {
    let bit = |place: u8| i64::from(bands >> place & 1);
    Tup4(bit(0), bit(1), bit(2), bit(3))
}

/// One linear aggregate for the bidders and one for the auctions stand for eight `distinct`s.
pub fn q15(source: &Source, sink: &Arc<Sink>) {
    let bidders = source.index(|step| &step.bids, |bid| [(Tup2(bid.time / DAY, bid.bidder), bands(bid))]);
    let auctions = source.index(|step| &step.bids, |bid| [(Tup2(bid.time / DAY, bid.auction), bands(bid))]);
    let is_open = |key: &Tup2<i64, i64>, line: &Millis| key.0 >= line / DAY;
    let bids = bidders.map_index(|(key, bands)| (key.0, Tup2(0u8, *bands)));
    let distinct = [(1, bidders), (2, auctions)].map(|(part, ids)| {
        let seen = ids.aggregate_linear_postprocess_retain_keys(
            &source.waterline,
            is_open,
            |bands| counts(*bands),
            |Tup4(any, low, middle, high)| {
                [high, middle, low, any]
                    .into_iter()
                    .fold(0, |bands: Bands, count| bands << 1 | u8::from(count > 0))
            },
        );
        seen.accumulate_integrate_trace_retain_keys(&source.waterline, is_open);
        seen.map_index(move |(key, bands)| (key.0, Tup2(part, *bands)))
    });
    let days = bids.sum(&distinct).aggregate_linear_postprocess(
        |&Tup2(part, bands)| {
            let of = |wanted| counts(if part == wanted { bands } else { 0 });
            Tup3(of(0), of(1), of(2))
        },
        |counts| counts,
    );
    sink.take(&days, |line, day, Tup3(bids, bidders, auctions)| {
        let date = DateTime::from_timestamp_millis(day * DAY).unwrap_or_default().date_naive();
        line.with([date])
            .with([bids, bidders, auctions].into_iter().flat_map(|Tup4(a, b, c, d)| [a, b, c, d]))
    });
}
