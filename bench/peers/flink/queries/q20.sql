SELECT auction, bidder, price, channel, url, b.date_time, b.extra,
  item_name, description, initial_bid, reserve, a.date_time AS auction_date_time, expires, seller, category,
  a.extra AS auction_extra
FROM auction a JOIN bid b ON b.auction = a.id
WHERE category = 10
