-- What the generator does not write and SQLite cannot check, and queries that once went wrong.
SELECT item, mode() WITHIN GROUP (ORDER BY qty), percentile_disc(0.9) WITHIN GROUP (ORDER BY note DESC) FROM sales GROUP BY item;
SELECT item, regr_count(weight, qty), regr_avgx(weight, qty), regr_sxy(weight, qty), regr_intercept(weight, qty), regr_r2(weight, qty)
  FROM sales GROUP BY item;
SELECT item, string_agg(DISTINCT note, ',' ORDER BY note DESC), array_agg(qty ORDER BY qty NULLS FIRST) FROM sales GROUP BY item;
SELECT qty, note FROM sales ORDER BY qty DESC FETCH FIRST 2 ROWS WITH TIES;
SELECT id, ARRAY(SELECT qty FROM sales WHERE item = id ORDER BY qty DESC) FROM items;
SELECT id, n FROM items, generate_series(kind, id) n;
SELECT id, x, place FROM items LEFT JOIN unnest(ARRAY[kind, id]) WITH ORDINALITY u (x, place) ON x > 2;
SELECT id, kind = ANY (ARRAY[1, id, NULL]), kind <> ALL (ARRAY[2, id]) AS other FROM items;
SELECT id, (SELECT count(*) FROM edges WHERE src = min(i.kind)) AS n FROM items i GROUP BY id;
SELECT (SELECT max(i.kind)) FROM items i;
SELECT id, name, count(qty) FROM items LEFT JOIN sales ON item = id GROUP BY id, name;
SELECT src, dst, count(*) FROM edges GROUP BY src, CUBE (src, dst), GROUPING SETS ((), ());
SELECT * FROM sales FULL JOIN stock USING (item) FULL JOIN totals USING (item);
SELECT DISTINCT ON (qty % 2) item, qty FROM sales ORDER BY qty % 2, qty DESC, item;
SELECT counted - DATE '2024-01-01', sold - counted AS apart, extract(DOW FROM counted) FROM stock JOIN sales USING (item);
SELECT item, sum(sold - TIMESTAMP '2024-03-01'), max(sold) - min(sold) AS span FROM sales GROUP BY item;
SELECT s.qty, (SELECT dst FROM edges WHERE src = s.item) FROM sales s;
SELECT item, 12 / sum(qty) FROM sales GROUP BY item;
SELECT s.qty, k.shop FROM stock k RIGHT JOIN sales s ON s.qty <= ALL (SELECT units FROM stock WHERE shop > s.item) AND k.item <> s.qty;
SELECT id, k.shop FROM items LEFT JOIN stock k ON k.item = id OR EXISTS (SELECT 1 FROM edges UNION SELECT src FROM edges WHERE name > '');
SELECT id FROM items WHERE id = ALL ((SELECT src FROM edges) INTERSECT (SELECT dst FROM edges));
SELECT id FROM items WHERE id IN ((SELECT src FROM edges) EXCEPT (SELECT dst FROM edges));
SELECT id FROM items WHERE (id, kind) <= ANY (SELECT src, dst FROM edges);
SELECT item, qty FROM sales WHERE (item, qty) = (SELECT min(src), max(dst) FROM edges WHERE dst <= qty AND src >= item);
