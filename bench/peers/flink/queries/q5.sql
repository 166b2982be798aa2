-- A ranking within each window would be shorter, but Flink has none that keeps ties.
WITH counted AS (
  SELECT window_start, window_end, auction, COUNT(*) AS bids
  FROM TABLE(HOP(TABLE bid, DESCRIPTOR(date_time), INTERVAL '2' SECOND, INTERVAL '10' SECOND))
  GROUP BY window_start, window_end, auction)
SELECT auction, bids
FROM counted c JOIN (
  SELECT window_start, window_end, MAX(bids) AS most FROM counted GROUP BY window_start, window_end) m
ON c.window_start = m.window_start AND c.window_end = m.window_end AND bids = most
