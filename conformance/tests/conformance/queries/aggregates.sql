SELECT count(*), count(qty), sum(qty), avg(qty), min(qty), max(qty) FROM sales;
SELECT count(*), sum(qty), max(note) FROM sales WHERE item = 5;
SELECT item, count(*), count(qty), sum(qty), avg(qty), min(qty), max(qty) FROM sales GROUP BY item;
SELECT note, sum(weight), avg(weight), min(weight), max(sold) FROM sales GROUP BY note;
SELECT active, sum(price), avg(price), min(name), max(price) FROM items GROUP BY active;
SELECT shop, counted, sum(units) FROM stock GROUP BY shop, counted;
SELECT item FROM sales GROUP BY item;
SELECT qty % 2, sum(item) * 2 + count(*) FROM sales GROUP BY qty % 2;
SELECT qty + 1 AS next, count(*) FROM sales GROUP BY 1;
SELECT item, count(DISTINCT qty), sum(DISTINCT qty), avg(DISTINCT qty), count(DISTINCT note), count(*) FROM sales GROUP BY item;
SELECT count(DISTINCT src), count(DISTINCT dst) FROM edges;
SELECT item, count(*) FILTER (WHERE qty > 1), sum(qty) FILTER (WHERE note = 'a'), min(qty) FILTER (WHERE weight > 1),
  count(DISTINCT qty) FILTER (WHERE qty < 3) FROM sales GROUP BY item;
SELECT item, sum(qty) FROM sales GROUP BY item HAVING count(*) > 1 AND min(qty) < 3;
SELECT count(*) FROM sales HAVING count(*) % 2 = 0;
SELECT item, 12 / sum(qty) FROM sales GROUP BY item HAVING sum(qty) <> 0;
SELECT DISTINCT count(*) FROM sales GROUP BY item;
SELECT n, count(*), max(total) FROM totals GROUP BY n;
SELECT max(n), min(total), sum(total) FROM totals;
SELECT i.kind, count(s.item), sum(s.qty * i.price) FROM items i LEFT JOIN sales s ON s.item = i.id GROUP BY i.kind;
SELECT s.qty, t.n FROM sales s JOIN totals t ON t.total = s.qty;
SELECT item, string_agg(note, '/' ORDER BY qty NULLS FIRST, note DESC) FROM sales WHERE note <> '' GROUP BY item;
SELECT kind, bool_and(active), bool_or(active) FROM items GROUP BY kind
-- is the same as
SELECT kind, min(active), max(active) FROM items GROUP BY kind;
SELECT shop, arg_max(units, item), arg_min(counted, item) FROM stock WHERE units IS NOT NULL AND counted IS NOT NULL GROUP BY shop
-- is the same as
WITH k AS (SELECT * FROM stock WHERE units IS NOT NULL AND counted IS NOT NULL)
SELECT DISTINCT shop, (SELECT units FROM k WHERE shop = o.shop ORDER BY item DESC LIMIT 1),
  (SELECT counted FROM k WHERE shop = o.shop ORDER BY item LIMIT 1) FROM k o;
SELECT src, dst, count(*), grouping(src, dst) FROM edges GROUP BY ROLLUP (src, dst)
-- is the same as
SELECT src, dst, count(*), 0 FROM edges GROUP BY src, dst
  UNION ALL SELECT src, NULL, count(*), 1 FROM edges GROUP BY src UNION ALL SELECT NULL, NULL, count(*), 3 FROM edges;

-- Limits. Rows that tie are equal in all that is selected.
SELECT id, price FROM items ORDER BY price DESC NULLS LAST, id LIMIT 3;
SELECT qty FROM sales ORDER BY qty NULLS FIRST LIMIT 4;
SELECT qty, note FROM sales ORDER BY note NULLS LAST, qty DESC NULLS FIRST LIMIT 3 OFFSET 2;
SELECT name FROM items ORDER BY id DESC LIMIT 2;
SELECT src FROM edges ORDER BY src NULLS LAST OFFSET 3
-- is the same as
SELECT src FROM edges ORDER BY src NULLS LAST LIMIT -1 OFFSET 3;
SELECT item, total FROM totals ORDER BY total DESC NULLS LAST, item NULLS LAST LIMIT 2;
SELECT sum(qty), count(*) FROM (SELECT qty FROM sales ORDER BY qty DESC NULLS LAST LIMIT 3) best;
SELECT qty FROM (SELECT qty FROM sales ORDER BY qty NULLS LAST LIMIT 3) least WHERE qty > 0;
SELECT kind FROM items UNION SELECT qty FROM sales ORDER BY 1 DESC NULLS LAST LIMIT 2;
SELECT DISTINCT ON (shop) shop, item, units FROM stock ORDER BY shop, item DESC
-- is the same as
SELECT shop, item, units FROM stock k WHERE item = (SELECT max(item) FROM stock WHERE shop = k.shop);
