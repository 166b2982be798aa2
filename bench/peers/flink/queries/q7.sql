SELECT auction, b.price, bidder, date_time, extra
FROM bid b JOIN (
  SELECT window_start, window_end, MAX(price) AS price
  FROM TABLE(TUMBLE(TABLE bid, DESCRIPTOR(date_time), INTERVAL '10' SECOND))
  GROUP BY window_start, window_end) highest
ON b.price = highest.price AND date_time BETWEEN window_start AND window_end
