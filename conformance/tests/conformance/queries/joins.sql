-- Filters and expressions.
SELECT * FROM items;
SELECT * FROM sales;
SELECT * FROM stock;
SELECT 1 AS one, 'a' AS letter, NULL AS missing;
SELECT item, qty * 2 - 1, -qty, qty % 3, abs(qty) FROM sales WHERE qty > 0 OR note IS NULL;
SELECT id FROM items WHERE NOT (kind = 1 AND active);
SELECT item, 10 / qty FROM sales WHERE qty <> 0 AND 10 / qty > 2;
SELECT CASE WHEN qty = 0 THEN -1 ELSE item / qty END, CASE item WHEN 1 THEN 'one' WHEN 2 THEN note END FROM sales;
SELECT coalesce(kind, id), nullif(kind, id), kind IS DISTINCT FROM id, kind IN (1, NULL), kind NOT IN (2, 3) FROM items;
SELECT name || '!', length(name), substr(name, 2), replace(name, 'a', 'xy') FROM items WHERE name LIKE '%a%';
SELECT shop, units + item FROM stock WHERE units BETWEEN 1 AND 10 AND counted >= '2024-02-29';
SELECT price * 3, price + kind, CAST(kind AS VARCHAR) FROM items;
SELECT DISTINCT qty, note FROM sales;

-- Inner joins.
SELECT i.name, s.qty FROM items i JOIN sales s ON s.item = i.id;
SELECT a.qty, b.note FROM sales a JOIN sales b ON a.item = b.item AND a.qty = b.qty;
SELECT i.id, s.qty FROM items i JOIN sales s ON s.qty < i.kind;
SELECT i.id, s.qty FROM items i JOIN sales s ON s.item = i.id OR s.note = i.name;
SELECT i.id, s.qty FROM items i JOIN sales s ON s.item IS NOT DISTINCT FROM i.kind;
SELECT i.id, k.shop FROM items i JOIN stock k ON i.kind + 1 = k.units;
SELECT i.id, s.item FROM items i JOIN sales s ON i.price = s.weight;
SELECT i.id, e.src FROM items i CROSS JOIN edges e;
SELECT i.name, s.qty, k.units FROM sales s, stock k, items i WHERE i.id = s.item AND k.item = i.id AND k.shop <> s.qty;
SELECT a.src, b.src, c.src FROM edges a, edges b, edges c WHERE a.dst = b.src AND b.dst = c.src AND c.dst = a.src;
SELECT item, qty, shop FROM sales JOIN stock USING (item);
SELECT item, qty, shop FROM sales NATURAL JOIN stock;

-- Outer joins.
SELECT i.id, s.qty FROM items i LEFT JOIN sales s ON s.item = i.id;
SELECT s.qty, i.name FROM sales s LEFT JOIN items i ON s.item = i.id AND i.active;
SELECT s.qty, i.name FROM sales s LEFT JOIN items i ON s.item = i.id AND s.qty > 1;
SELECT s.qty, i.name FROM sales s LEFT JOIN items i ON s.item = i.id WHERE i.kind > 1;
SELECT s.item FROM sales s LEFT JOIN items i ON s.item = i.id WHERE i.id IS NULL;
SELECT s.item FROM sales s LEFT JOIN items i ON s.item = i.id WHERE coalesce(i.kind, 0) = 0;
SELECT s.qty, e.dst FROM sales s LEFT JOIN edges e ON e.src > s.qty;
SELECT s.qty, e.dst FROM sales s LEFT JOIN edges e ON FALSE;
SELECT s.qty, e.dst FROM sales s RIGHT JOIN edges e ON e.src = s.item AND e.dst <= s.qty;
SELECT s.item, s.qty, e.src, e.dst FROM sales s FULL JOIN edges e ON e.src = s.item;
SELECT s.item, e.src FROM sales s FULL JOIN edges e ON e.src > s.item + 2 OR e.dst = s.qty;
SELECT item, qty, units FROM sales FULL JOIN stock USING (item);
SELECT i.id, s.qty, k.shop FROM items i LEFT JOIN sales s ON s.item = i.id LEFT JOIN stock k ON k.shop = s.qty;
SELECT i.id, s.qty, k.shop FROM items i LEFT JOIN (sales s JOIN stock k ON k.shop = s.qty) ON s.item = i.id;
SELECT i.id, s.qty, e.dst FROM items i FULL JOIN sales s ON s.item = i.id FULL JOIN edges e ON e.src = coalesce(i.id, s.item);
SELECT i.id, x.one, x.filled
  FROM items i LEFT JOIN (SELECT item, 1 AS one, coalesce(qty, 9) AS filled FROM sales) x ON x.item = i.id;

-- Set operations.
SELECT kind FROM items UNION SELECT qty FROM sales;
SELECT kind, name FROM items UNION ALL SELECT qty, note FROM sales UNION ALL SELECT 7, 'constant';
SELECT units FROM stock UNION SELECT src FROM edges;
SELECT item, qty FROM sales INTERSECT SELECT src, dst FROM edges;
SELECT qty FROM sales EXCEPT SELECT kind FROM items;
SELECT src FROM edges UNION SELECT dst FROM edges EXCEPT SELECT id FROM items;
SELECT qty FROM sales EXCEPT ALL SELECT src FROM edges
-- is the same as
SELECT qty FROM (SELECT qty, row_number() OVER (PARTITION BY qty) FROM sales
  EXCEPT SELECT src, row_number() OVER (PARTITION BY src) FROM edges);
SELECT qty FROM sales INTERSECT ALL SELECT src FROM edges
-- is the same as
SELECT qty FROM (SELECT qty, row_number() OVER (PARTITION BY qty) FROM sales
  INTERSECT SELECT src, row_number() OVER (PARTITION BY src) FROM edges);

-- Named queries and views.
WITH big AS (SELECT item, qty FROM sales WHERE qty > 1) SELECT a.item, b.qty FROM big a JOIN big b ON a.qty = b.item;
WITH names (k, word) AS (VALUES (1, 'one'), (2, 'two'), (2, 'two'), (NULL, 'none'))
  SELECT id, word FROM items LEFT JOIN names ON k = kind;
SELECT i.name, t.total FROM items i LEFT JOIN totals t ON t.item = i.id;
