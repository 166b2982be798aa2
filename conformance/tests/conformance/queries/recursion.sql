-- The graph has seven nodes and about eight edges, so cycles form and break all the time.
WITH RECURSIVE reach (node) AS (SELECT 1 UNION SELECT dst FROM reach JOIN edges ON src = node) SELECT node FROM reach;
WITH RECURSIVE path (a, b) AS (SELECT src, dst FROM edges UNION SELECT a, dst FROM path JOIN edges ON src = b) SELECT a, b FROM path;

-- The nodes on a cycle, and those that cannot be reached.
WITH RECURSIVE path (a, b) AS (SELECT src, dst FROM edges UNION SELECT src, b FROM edges JOIN path ON dst = a)
  SELECT a FROM path WHERE a = b;
WITH RECURSIVE reach (node) AS (SELECT item FROM sales WHERE qty > 2 UNION SELECT dst FROM edges, reach WHERE src = node)
  SELECT id FROM items WHERE NOT EXISTS (SELECT 1 FROM reach WHERE node = id);

-- Connected components, and shortest paths.
WITH RECURSIVE link (a, b) AS (SELECT src, dst FROM edges UNION SELECT dst, src FROM edges),
  label (node, mark) AS (SELECT a, a FROM link UNION SELECT b, mark FROM label JOIN link ON a = node)
  SELECT node, min(mark) FROM label GROUP BY node;
WITH RECURSIVE walk (node, hops) AS (SELECT 0, 0 UNION SELECT dst, hops + 1 FROM walk JOIN edges ON src = node WHERE hops < 7)
  SELECT node, min(hops) FROM walk GROUP BY node;

-- UNION ALL counts every walk.
WITH RECURSIVE walk (node, hops) AS (SELECT kind, 0 FROM items UNION ALL SELECT dst, hops + 1 FROM walk JOIN edges ON src = node WHERE hops < 3)
  SELECT node, hops FROM walk;
WITH RECURSIVE countdown (n) AS (SELECT qty FROM sales UNION ALL SELECT n - 1 FROM countdown WHERE n > 0) SELECT n FROM countdown;
WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n < 5)
  SELECT n, count(qty) FROM numbers LEFT JOIN sales ON qty = n GROUP BY n;
WITH RECURSIVE chain (id, trail) AS (SELECT id, CAST(id AS VARCHAR) FROM items WHERE active
  UNION ALL SELECT i.id, trail || '>' || CAST(i.id AS VARCHAR) FROM chain c JOIN items i ON i.kind = c.id AND i.id > c.id)
  SELECT trail FROM chain;

-- Other operators inside the loop, and a loop for each outer row.
WITH RECURSIVE reach (node) AS (SELECT 2 UNION SELECT dst FROM reach JOIN edges ON src = node
  WHERE NOT EXISTS (SELECT 1 FROM items WHERE id = dst AND active)) SELECT node FROM reach;
WITH RECURSIVE reach (node) AS (SELECT 3 UNION SELECT coalesce(dst, 0) FROM reach LEFT JOIN edges ON src = node) SELECT node FROM reach;
WITH RECURSIVE reach (node) AS (SELECT 1 UNION SELECT CAST(n AS INTEGER) FROM reach JOIN totals ON item = node) SELECT node FROM reach;
SELECT id, (WITH RECURSIVE reach (node) AS (SELECT i.id UNION SELECT dst FROM reach JOIN edges ON src = node) SELECT count(*) FROM reach)
  FROM items i;
