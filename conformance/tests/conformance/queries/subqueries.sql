-- Scalar.
SELECT id, (SELECT max(qty) FROM sales) FROM items;
SELECT item FROM sales WHERE qty > (SELECT avg(qty) FROM sales);
SELECT (SELECT count(*) FROM edges), (SELECT min(name) FROM items);
SELECT qty, (SELECT name FROM items WHERE id = s.item) FROM sales s;
SELECT id, (SELECT count(*) FROM sales WHERE item = i.kind), (SELECT coalesce(sum(qty), -1) FROM sales WHERE item = i.id) FROM items i;
SELECT id FROM items i WHERE (SELECT count(*) FROM sales WHERE item = i.id) = 0;
SELECT qty, (SELECT count(*) FROM sales WHERE qty < s.qty OR s.qty IS NULL) FROM sales s;
SELECT id, (SELECT sum(qty * i.kind) + i.id FROM sales) FROM items i;
SELECT id, (SELECT count(*) FROM sales WHERE item = i.id GROUP BY item) FROM items i;
SELECT id, (SELECT count(*) FROM sales WHERE item = i.id HAVING count(*) <> 1) FROM items i;
SELECT id, (SELECT qty FROM sales WHERE item >= i.id ORDER BY qty DESC NULLS LAST LIMIT 1 OFFSET 1) FROM items i;
SELECT id, (SELECT i.kind + 1) FROM items i;
SELECT id, (SELECT count(*) FROM (SELECT src FROM edges WHERE dst = i.id UNION SELECT i.kind) u) FROM items i;
SELECT id, (SELECT count(e.src) FROM sales s LEFT JOIN edges e ON e.src = s.item AND e.dst = i.kind) FROM items i;
SELECT id, (SELECT count(*) FROM sales s FULL JOIN edges e ON e.src = s.item AND e.dst = i.kind) FROM items i;
SELECT id, (SELECT max(r) FROM (SELECT rank() OVER (ORDER BY qty NULLS LAST) AS r FROM sales WHERE item <> i.id) x) FROM items i;
SELECT id, CASE WHEN active THEN (SELECT min(qty) FROM sales WHERE item = i.id) ELSE (SELECT count(*) FROM edges) END FROM items i;

-- EXISTS.
SELECT id FROM items WHERE EXISTS (SELECT 1 FROM sales WHERE qty = 5);
SELECT qty FROM sales s WHERE EXISTS (SELECT * FROM edges WHERE src = s.item);
SELECT qty FROM sales s WHERE NOT EXISTS (SELECT * FROM edges WHERE src = s.item AND dst <> s.qty);
SELECT qty FROM sales s WHERE qty = 1 OR EXISTS (SELECT 1 FROM edges WHERE src > s.qty);
SELECT id, EXISTS (SELECT 1 FROM sales WHERE item IS NOT DISTINCT FROM i.kind) FROM items i;
SELECT id FROM items i WHERE EXISTS (SELECT max(qty) FROM sales WHERE item = i.id);
SELECT id FROM items i WHERE EXISTS (SELECT 1 FROM sales WHERE item = i.id LIMIT 1 OFFSET 1);
SELECT id FROM items i WHERE NOT EXISTS
  (SELECT 1 FROM stock k WHERE k.shop = 1 AND NOT EXISTS (SELECT 1 FROM edges WHERE src = i.id AND dst = k.item));
SELECT id FROM items i WHERE EXISTS (SELECT qty FROM sales WHERE item = i.id EXCEPT SELECT dst FROM edges WHERE src = i.kind);

-- IN, whose NULLs make NOT IN unknown.
SELECT id FROM items WHERE kind IN (SELECT qty FROM sales);
SELECT id FROM items WHERE kind NOT IN (SELECT qty FROM sales);
SELECT id, kind IN (SELECT qty FROM sales), kind NOT IN (SELECT src FROM edges WHERE dst = 1) FROM items;
SELECT id, kind IN (SELECT qty FROM sales WHERE item = i.id) FROM items i;
SELECT id FROM items i WHERE kind NOT IN (SELECT qty FROM sales WHERE item > i.id);
SELECT id FROM items WHERE (kind IN (SELECT units FROM stock)) IS NULL;
SELECT item, qty FROM sales WHERE (item, qty) IN (SELECT src, dst FROM edges);
SELECT item, qty, (item, qty) NOT IN (SELECT src, dst FROM edges) FROM sales;
SELECT id FROM items WHERE id IN (SELECT item FROM sales GROUP BY item HAVING sum(qty) > 2);
SELECT id, kind > ALL (SELECT qty FROM sales WHERE item = i.id) FROM items i
-- is the same as
SELECT id, CASE WHEN EXISTS (SELECT 1 FROM sales WHERE item = i.id AND kind <= qty) THEN FALSE
  WHEN NOT EXISTS (SELECT 1 FROM sales WHERE item = i.id AND (kind > qty) IS NULL) THEN TRUE END FROM items i;

-- In other clauses.
SELECT item, count(*) FROM sales GROUP BY item HAVING count(*) > (SELECT count(*) FROM edges WHERE src = sales.item);
SELECT item, sum(qty), (SELECT name FROM items WHERE id = s.item) FROM sales s GROUP BY item;
SELECT sum((SELECT count(*) FROM edges WHERE src = s.item)) FROM sales s;
SELECT (SELECT kind FROM items WHERE id = s.item) AS k, count(*) FROM sales s GROUP BY 1;
SELECT id FROM items i ORDER BY (SELECT count(*) FROM sales WHERE item = i.id) DESC, id LIMIT 2;
SELECT i.id, s.qty FROM items i LEFT JOIN sales s ON s.item = i.id AND s.qty = (SELECT max(qty) FROM sales WHERE item = i.id);
SELECT i.id, s.qty FROM items i FULL JOIN sales s ON EXISTS (SELECT 1 FROM edges WHERE src = i.id AND dst = s.item);
SELECT i.id, x.item FROM items i, LATERAL (SELECT item FROM stock WHERE shop = i.kind ORDER BY item LIMIT 2) x
-- is the same as
SELECT i.id, k.item FROM items i JOIN stock k ON k.shop = i.kind
  WHERE (SELECT count(*) FROM stock WHERE shop = k.shop AND item < k.item) < 2;

-- Each of these joins rows with the extreme of their own group.
SELECT id, kind, price FROM items WHERE (kind, price) IN (SELECT kind, max(price) FROM items GROUP BY kind);

SELECT i.id, m.kind, m.least FROM items i JOIN (SELECT min(name) AS least, kind FROM items GROUP BY kind) m
  ON i.name = m.least AND m.kind = i.kind;

SELECT i.id, m.most FROM (SELECT kind, active, max(price) AS most FROM items GROUP BY 1, 2) m JOIN items i
  ON i.price IS NOT DISTINCT FROM m.most AND i.kind IS NOT DISTINCT FROM m.kind AND i.active = m.active;

SELECT i.id, m.most FROM items i LEFT JOIN (SELECT kind, max(price) AS most FROM items GROUP BY kind) m
  ON i.price = m.most AND i.kind = m.kind;

SELECT id FROM items i WHERE price = (SELECT max(price) FROM items WHERE kind = i.kind);

-- And these only seem to.
SELECT id FROM items WHERE id > 2 AND (kind, price) IN (SELECT kind, max(price) FROM items GROUP BY kind);

SELECT id FROM items WHERE (kind, price) IN (SELECT kind, max(price) FROM items WHERE name IS NOT NULL GROUP BY kind);

SELECT id FROM items WHERE (kind, price) IN (SELECT kind, max(price) FROM items GROUP BY kind, active);

SELECT id FROM items WHERE (kind, id) IN (SELECT max(id), kind FROM items GROUP BY kind);

SELECT i.id FROM items i JOIN (SELECT kind, max(price) AS most FROM items GROUP BY kind HAVING kind IS NOT NULL) m
  ON i.price = m.most AND i.kind IS NOT DISTINCT FROM m.kind;
