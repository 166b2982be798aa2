-- Where the order of ties could show, the order is by all that is selected.
SELECT item, qty, row_number() OVER (PARTITION BY item ORDER BY qty NULLS LAST) FROM sales;
SELECT qty, rank() OVER w, dense_rank() OVER w, percent_rank() OVER w, cume_dist() OVER w
  FROM sales WINDOW w AS (ORDER BY qty DESC NULLS LAST);
SELECT src, ntile(3) OVER (ORDER BY src NULLS FIRST) FROM edges;
SELECT id, lag(name) OVER (ORDER BY id), lead(kind, 2, -1) OVER (ORDER BY id), lag(id, 0) OVER (ORDER BY id) FROM items;
SELECT item, qty, lag(qty) OVER (PARTITION BY item ORDER BY qty NULLS FIRST) FROM sales;
SELECT shop, item, first_value(units) OVER w, last_value(units) OVER w, nth_value(units, 2) OVER w
  FROM stock WINDOW w AS (PARTITION BY shop ORDER BY item);
SELECT id, first_value(kind) OVER w, last_value(kind) OVER w FROM items
  WINDOW w AS (ORDER BY id ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING);

-- Frames.
SELECT qty, count(*) OVER (), sum(qty) OVER (PARTITION BY item), max(note) OVER (PARTITION BY qty) FROM sales;
SELECT qty, sum(item) OVER (ORDER BY qty NULLS LAST), count(note) OVER (ORDER BY qty DESC NULLS LAST) FROM sales;
SELECT qty, sum(qty) OVER (ORDER BY qty NULLS LAST ROWS UNBOUNDED PRECEDING) FROM sales;
SELECT id, avg(price) OVER w, min(kind) OVER w, max(name) OVER w FROM items
  WINDOW w AS (ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING);
SELECT id, count(*) OVER w, sum(kind) OVER w FROM items WINDOW w AS (ORDER BY id ROWS BETWEEN 3 PRECEDING AND 2 PRECEDING);
SELECT qty, sum(item) OVER (ORDER BY qty NULLS LAST RANGE BETWEEN 1 PRECEDING AND 2 FOLLOWING) FROM sales;
SELECT qty, count(*) OVER (ORDER BY qty DESC NULLS FIRST RANGE BETWEEN 2 PRECEDING AND 1 PRECEDING) FROM sales;
SELECT weight, min(qty) OVER (ORDER BY weight NULLS FIRST RANGE BETWEEN 0.75 PRECEDING AND UNBOUNDED FOLLOWING) FROM sales;
SELECT src, sum(dst) OVER (ORDER BY src NULLS LAST GROUPS BETWEEN 1 PRECEDING AND 1 FOLLOWING) FROM edges;
SELECT qty, count(*) FILTER (WHERE note = 'a') OVER (ORDER BY qty NULLS LAST) FROM sales;

-- Filters on a rank.
SELECT item, qty FROM (SELECT item, qty, row_number() OVER (PARTITION BY item ORDER BY qty DESC NULLS LAST) AS n FROM sales) x WHERE n = 1;
SELECT * FROM (SELECT src, dst, row_number() OVER (PARTITION BY src ORDER BY dst NULLS FIRST) AS n FROM edges) x WHERE n <= 2;
SELECT * FROM (SELECT item, qty, rank() OVER (ORDER BY qty NULLS LAST) AS n FROM sales) x WHERE n < 4;
SELECT * FROM (SELECT item, qty, dense_rank() OVER (ORDER BY qty NULLS LAST) AS n FROM sales) x WHERE n BETWEEN 2 AND 3;
SELECT * FROM (SELECT id, kind, row_number() OVER (ORDER BY id) AS n, count(*) OVER () AS total FROM items) x WHERE n <= 2;
SELECT * FROM (SELECT id, kind, row_number() OVER (ORDER BY id) AS n FROM items) x WHERE n <= 3 AND kind > 1;
SELECT * FROM (SELECT id, row_number() OVER (ORDER BY id) AS n FROM items) x WHERE n > 2 OR id = 0;
SELECT shop, item FROM stock QUALIFY row_number() OVER (PARTITION BY shop ORDER BY item DESC) = 1
-- is the same as
SELECT shop, max(item) FROM stock GROUP BY shop;

-- With other operators.
SELECT item, sum(qty), rank() OVER (ORDER BY sum(qty) DESC NULLS LAST), sum(count(*)) OVER () FROM sales GROUP BY item;
SELECT DISTINCT item, count(*) OVER (PARTITION BY item) FROM sales;
SELECT i.id, s.qty, sum(s.qty) OVER (PARTITION BY i.kind) FROM items i LEFT JOIN sales s ON s.item = i.id;
SELECT id, gap, max(gap) OVER (ORDER BY id) FROM (SELECT id, id - lag(id) OVER (ORDER BY id) AS gap FROM items) x;
