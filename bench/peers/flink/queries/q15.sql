SELECT bid_day,
  COUNT(*) AS bids,
  COUNT(*) FILTER (WHERE low) AS low_bids,
  COUNT(*) FILTER (WHERE middle) AS middle_bids,
  COUNT(*) FILTER (WHERE high) AS high_bids,
  COUNT(DISTINCT bidder) AS bidders,
  COUNT(DISTINCT bidder) FILTER (WHERE low) AS low_bidders,
  COUNT(DISTINCT bidder) FILTER (WHERE middle) AS middle_bidders,
  COUNT(DISTINCT bidder) FILTER (WHERE high) AS high_bidders,
  COUNT(DISTINCT auction) AS auctions,
  COUNT(DISTINCT auction) FILTER (WHERE low) AS low_auctions,
  COUNT(DISTINCT auction) FILTER (WHERE middle) AS middle_auctions,
  COUNT(DISTINCT auction) FILTER (WHERE high) AS high_auctions
FROM banded GROUP BY bid_day
