SELECT id, count(*) AS n, count(note) AS notes, sum(amount) AS total, sum(amount * 0.25) AS decimals,
    sum(CAST(amount AS DOUBLE PRECISION) / 4) AS floats, bit_or(amount) > 0 AS any_bit
  FROM clicks GROUP BY id
-- is the same as
SELECT id, count(*), count(note), sum(amount), sum(amount * 0.25), sum(amount / 4.0), max(amount) > 0 FROM clicks GROUP BY id;

SELECT min(note) AS least, max(amount * 100 + tick) AS most, count(*) AS n FROM offers;

SELECT id, min(seen) AS first, max(tick) AS last FROM clicks GROUP BY id;

SELECT count(DISTINCT amount) AS amounts, count(DISTINCT note) FILTER (WHERE id = 1) AS notes,
    sum(DISTINCT amount) FILTER (WHERE id = 2) AS total, max(tick) AS last
  FROM clicks;

SELECT DISTINCT id, note FROM offers;

SELECT tick, amount FROM clicks ORDER BY tick DESC NULLS LAST, amount NULLS LAST LIMIT 5 OFFSET 2;

SELECT tick, amount FROM offers ORDER BY tick DESC NULLS LAST, amount NULLS LAST LIMIT 300 OFFSET 7;

SELECT * FROM (SELECT id, tick, row_number() OVER (PARTITION BY id ORDER BY tick DESC NULLS LAST) AS place FROM offers) ranked
  WHERE place <= 300;

SELECT * FROM (SELECT id, amount, note, tick, rank() OVER (ORDER BY amount DESC NULLS LAST) AS place FROM clicks) ranked WHERE place <= 2;

SELECT id, tick, note FROM (SELECT *, dense_rank() OVER (ORDER BY tick DESC NULLS LAST) AS place FROM offers) ranked WHERE place <= 2;
