-- SQLite has none of these, so each comes with its meaning in plain SQL.
SELECT item, window_start, window_end FROM TABLE(TUMBLE(TABLE sales, DESCRIPTOR(sold), INTERVAL '5' MINUTE)) WHERE sold IS NOT NULL
-- is the same as
SELECT item, datetime(unixepoch(sold) / 300 * 300, 'unixepoch'), datetime(unixepoch(sold) / 300 * 300 + 300, 'unixepoch')
  FROM sales WHERE sold IS NOT NULL;

SELECT TUMBLE_START(sold, INTERVAL '2' MINUTE), TUMBLE_END(sold, INTERVAL '2' MINUTE), sum(qty)
  FROM sales WHERE sold IS NOT NULL GROUP BY TUMBLE(sold, INTERVAL '2' MINUTE)
-- is the same as
SELECT datetime(n * 120, 'unixepoch'), datetime(n * 120 + 120, 'unixepoch'), sum(qty)
  FROM (SELECT unixepoch(sold) / 120 AS n, qty FROM sales WHERE sold IS NOT NULL) GROUP BY n;

-- The size is no multiple of the slide.
SELECT qty, window_start, window_end FROM TABLE(HOP(TABLE sales, DESCRIPTOR(sold), INTERVAL '2' MINUTE, INTERVAL '5' MINUTE))
-- is the same as
SELECT qty, datetime(opens, 'unixepoch'), datetime(opens + 300, 'unixepoch')
  FROM (SELECT qty, sold, (unixepoch(sold) / 120 - column1) * 120 AS opens FROM sales, (VALUES (0), (1), (2)))
  WHERE unixepoch(sold) < opens + 300;

SELECT HOP_START(sold, INTERVAL '1' MINUTE, INTERVAL '2' MINUTE), count(*), max(qty)
  FROM sales GROUP BY HOP(sold, INTERVAL '1' MINUTE, INTERVAL '2' MINUTE)
-- is the same as
SELECT datetime((unixepoch(sold) / 60 - column1) * 60, 'unixepoch'), count(*), max(qty)
  FROM sales, (VALUES (0), (1)) WHERE sold IS NOT NULL GROUP BY 1;

-- A delete can split a session, and an insert can merge two.
SELECT item, window_start, window_end, count(*)
  FROM TABLE(SESSION(TABLE sales PARTITION BY item, DESCRIPTOR(sold), INTERVAL '250' SECOND))
  WHERE sold IS NOT NULL GROUP BY item, window_start, window_end
-- is the same as
WITH gaps AS (SELECT item, sold, unixepoch(sold) - lag(unixepoch(sold)) OVER (PARTITION BY item ORDER BY sold) > 250 AS opens
    FROM sales WHERE sold IS NOT NULL),
  numbered AS (SELECT item, sold, total(opens) OVER (PARTITION BY item ORDER BY sold) AS n FROM gaps)
SELECT item, min(sold), datetime(max(sold), '+250 seconds'), count(*) FROM numbered GROUP BY item, n;

SELECT SESSION_START(sold, INTERVAL '100' SECOND), SESSION_END(sold, INTERVAL '100' SECOND), sum(qty)
  FROM sales WHERE sold IS NOT NULL GROUP BY SESSION(sold, INTERVAL '100' SECOND)
-- is the same as
WITH gaps AS (SELECT qty, sold, unixepoch(sold) - lag(unixepoch(sold)) OVER (ORDER BY sold) > 100 AS opens FROM sales WHERE sold IS NOT NULL),
  numbered AS (SELECT qty, sold, total(opens) OVER (ORDER BY sold) AS n FROM gaps)
SELECT min(sold), datetime(max(sold), '+100 seconds'), sum(qty) FROM numbered GROUP BY n;

SELECT s.item, s.qty, k.units FROM sales s LEFT ASOF JOIN stock k MATCH_CONDITION (s.qty >= k.shop) ON s.item = k.item
-- is the same as
SELECT item, qty, (SELECT units FROM stock WHERE item = s.item AND s.qty >= shop ORDER BY shop DESC LIMIT 1) FROM sales s;

SELECT e.src, e.dst, k.units FROM edges e ASOF JOIN stock k MATCH_CONDITION (e.dst < k.item) ON e.src = k.shop
-- is the same as
SELECT src, dst, (SELECT units FROM stock WHERE shop = e.src AND e.dst < item ORDER BY item LIMIT 1) FROM edges e;

SELECT s.note, s.sold, e.sold AS earlier FROM sales s LEFT ASOF JOIN sales e MATCH_CONDITION (s.sold > e.sold) ON s.note = e.note
-- is the same as
SELECT note, sold, (SELECT max(sold) FROM sales WHERE note = s.note AND sold < s.sold) FROM sales s;
