-- AVG of a BIGINT would drop the fraction.
SELECT auction, bid_day,
  COUNT(*) AS bids,
  COUNT(*) FILTER (WHERE low) AS low_bids,
  COUNT(*) FILTER (WHERE middle) AS middle_bids,
  COUNT(*) FILTER (WHERE high) AS high_bids,
  MIN(price) AS lowest, MAX(price) AS highest,
  CAST(CAST(SUM(price) AS DECIMAL(19, 0)) / COUNT(*) AS DECIMAL(38, 10)) AS average, SUM(price) AS total
FROM banded GROUP BY auction, bid_day
