-- Each of these holds only recent rows, given the LATENESS of tick and of seen.
SELECT tick / 5 AS bin, id, count(*) AS n, sum(amount) AS total, min(note) AS least, max(amount) AS most
  FROM clicks GROUP BY 1, 2;

SELECT tick / 4 AS bin, count(DISTINCT id) AS ids, count(DISTINCT id) FILTER (WHERE amount > 2) AS large,
    sum(DISTINCT amount) FILTER (WHERE note = 'a') AS noted, count(*) AS n, max(note) AS note
  FROM clicks GROUP BY 1;

SELECT tick / 4 AS bin, string_agg(DISTINCT note, ',' ORDER BY note) AS notes, var_pop(amount) >= 0 AS spread
  FROM clicks GROUP BY 1
-- is the same as
SELECT tick / 4, group_concat(DISTINCT note ORDER BY note), max(amount) >= 0 FROM clicks GROUP BY 1;

SELECT DISTINCT seen, id FROM (SELECT seen, id FROM clicks UNION ALL SELECT seen, id FROM offers) both_kinds;

SELECT window_start, window_end, id, count(*) AS n, count(note) AS notes, sum(amount) AS total, avg(amount) AS mean, min(note) AS least
  FROM TABLE(HOP(TABLE clicks, DESCRIPTOR(seen), INTERVAL '2' SECOND, INTERVAL '5' SECOND)) GROUP BY 1, 2, 3
-- is the same as
SELECT datetime(opens, 'unixepoch'), datetime(opens + 5, 'unixepoch'), id, count(*), count(note), sum(amount), avg(amount), min(note)
  FROM (SELECT *, (unixepoch(seen) / 2 - column1) * 2 AS opens FROM clicks, (VALUES (0), (1), (2)))
  WHERE unixepoch(seen) < opens + 5 GROUP BY opens, id;

-- The rows between two windows would divide by zero.
SELECT window_start, max(amount / (3 - tick % 4)) AS most
  FROM TABLE(HOP(TABLE (SELECT * FROM clicks WHERE tick IS NOT NULL), DESCRIPTOR(seen), INTERVAL '4' SECOND, INTERVAL '3' SECOND))
  GROUP BY 1
-- is the same as
SELECT datetime(unixepoch(seen) / 4 * 4, 'unixepoch'), max(amount / (3 - tick % 4)) FROM clicks
  WHERE tick % 4 < 3 AND seen IS NOT NULL GROUP BY 1;

SELECT * FROM (SELECT tick / 6 AS bin, amount, row_number() OVER (PARTITION BY tick / 6 ORDER BY amount DESC NULLS LAST) AS place FROM clicks) ranked
  WHERE place <= 3;

SELECT * FROM (SELECT tick, id, amount, dense_rank() OVER (PARTITION BY tick ORDER BY amount NULLS LAST) AS place FROM clicks) ranked
  WHERE place <= 2;

SELECT * FROM (SELECT id, amount, tick, row_number() OVER (PARTITION BY id ORDER BY amount DESC NULLS LAST, tick NULLS LAST) AS place FROM clicks) ranked
  WHERE place <= 3;

SELECT * FROM (SELECT note, seen, amount, rank() OVER (PARTITION BY note ORDER BY seen DESC NULLS LAST) AS place FROM offers) ranked
  WHERE place <= 4;

SELECT id, tick FROM (SELECT id, tick, dense_rank() OVER (PARTITION BY id ORDER BY tick DESC NULLS LAST) AS place FROM clicks) ranked
  WHERE place <= 2;

SELECT tick, amount FROM offers ORDER BY tick DESC NULLS LAST, amount NULLS LAST LIMIT 3 OFFSET 8;

SELECT tick, id, sum(amount) OVER (PARTITION BY tick) AS total FROM clicks;

SELECT c.tick, c.note, o.amount FROM clicks c JOIN offers o ON c.id = o.id AND c.tick = o.tick;

SELECT c.tick, c.note, o.amount FROM clicks c FULL JOIN offers o ON c.tick = o.tick;

SELECT c.tick, c.note FROM clicks c WHERE c.tick IN (SELECT tick FROM offers WHERE amount > 1);

SELECT c.tick, o.tick AS offered, o.note FROM clicks c JOIN offers o ON c.id = o.id AND c.tick BETWEEN o.tick - 2 AND o.tick + 9;

SELECT c.tick, o.tick AS offered FROM clicks c JOIN offers o ON c.tick + 3 > o.tick AND o.tick >= c.tick - CAST(4 AS BIGINT);

SELECT c.seen, c.amount, o.note FROM clicks c
  LEFT JOIN offers o ON c.id = o.id AND o.seen <= c.seen AND c.seen < o.seen + INTERVAL '3' SECOND
-- is the same as
SELECT c.seen, c.amount, o.note FROM clicks c
  LEFT JOIN offers o ON c.id = o.id AND o.seen <= c.seen AND c.seen < datetime(o.seen, '+3 seconds');

SELECT o.tick, count(*) AS n, max(c.amount) AS most
  FROM offers o JOIN clicks c ON c.id = o.id AND c.tick >= o.tick AND c.tick <= o.tick + 8 GROUP BY o.tick;

SELECT tick, id FROM clicks WHERE (tick, amount) IN (SELECT tick, min(amount) FROM clicks GROUP BY tick);

SELECT closes, max(amount) AS most
  FROM (SELECT tick AS opens, tick + 3 * id AS closes FROM offers) o JOIN clicks c ON c.tick = opens AND c.tick <= closes
  GROUP BY closes;

SELECT a.tick, b.amount FROM clicks a JOIN clicks b ON a.note = b.note AND b.tick > a.tick AND b.tick < a.tick + 4;

SELECT c.tick, c.id FROM clicks c
  JOIN (SELECT tick / 5 * 5 AS opens, max(amount) AS most FROM clicks GROUP BY 1) w ON c.amount = w.most
  WHERE c.tick BETWEEN w.opens AND w.opens + 5;
