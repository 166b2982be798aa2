SELECT auction, bidder, euros,
  CASE WHEN bid_hour BETWEEN 8 AND 18 THEN 'dayTime' WHEN bid_hour IN (7, 19) THEN 'otherTime' ELSE 'nightTime' END
    AS time_of_day,
  date_time, extra, CHAR_LENGTH(extra) - CHAR_LENGTH(REPLACE(extra, 'c', '')) AS letters_c
FROM (SELECT *, price * 0.908 AS euros, HOUR(date_time) AS bid_hour FROM bid)
WHERE euros > 1000000 AND euros < 50000000
