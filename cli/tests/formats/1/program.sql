-- Every kind of operator that has state. Nothing in this folder may change.
CREATE TABLE customers (id INT PRIMARY KEY, name VARCHAR);
CREATE TABLE orders (
  id INT PRIMARY KEY, customer INT, amount DECIMAL(10, 2), quantity INT,
  at TIMESTAMP NOT NULL LATENESS INTERVAL '30 minutes', tags VARCHAR ARRAY);
CREATE TABLE rates (customer INT, since TIMESTAMP, rate DOUBLE);
CREATE TABLE edges (source INT, target INT);
CREATE TABLE visits (customer INT, page VARCHAR);
CREATE TABLE clicks (page VARCHAR, seconds INT) WITH ('append_only' = 'true');
-- A later compiler can rebuild all else from kept rows, but must go on from this one's state.
CREATE TABLE beats (n INT) WITH ('materialized' = 'false');

CREATE MATERIALIZED VIEW named AS
  SELECT o.id, c.name FROM orders o LEFT JOIN customers c ON o.customer = c.id;
CREATE MATERIALIZED VIEW totals AS
  SELECT customer, count(*) AS orders, sum(amount) AS amount, avg(amount) AS mean, max(amount) AS most,
    count(DISTINCT quantity) AS sizes, sum(CAST(amount AS DOUBLE)) AS inexact, stddev(quantity) AS spread,
    bit_or(quantity) AS bits, array_agg(id ORDER BY at) AS ids, median(quantity) AS middle
  FROM orders GROUP BY customer;
CREATE MATERIALIZED VIEW clicked AS
  SELECT page, count(*) AS clicks, max(seconds) AS longest FROM clicks GROUP BY page;
CREATE MATERIALIZED VIEW pulse AS SELECT count(*) AS beats, sum(n) AS total FROM beats;
CREATE MATERIALIZED VIEW longest AS SELECT * FROM clicks ORDER BY seconds DESC LIMIT 2;
CREATE MATERIALIZED VIEW pages AS SELECT DISTINCT page FROM visits;
CREATE MATERIALIZED VIEW largest AS SELECT id, amount FROM orders ORDER BY amount DESC, id LIMIT 2;
CREATE MATERIALIZED VIEW running AS
  SELECT id, sum(amount) OVER (PARTITION BY customer ORDER BY at) AS so_far FROM orders;
CREATE MATERIALIZED VIEW rated AS
  SELECT o.id, r.rate FROM orders o LEFT ASOF JOIN rates r MATCH_CONDITION (o.at >= r.since) ON o.customer = r.customer;
CREATE MATERIALIZED VIEW hourly WITH ('emit_final' = 'window_end') AS
  SELECT window_end, count(*) AS orders FROM TUMBLE(TABLE orders, DESCRIPTOR(at), INTERVAL '1 hour') GROUP BY window_end;
CREATE MATERIALIZED VIEW past AS SELECT id FROM orders WHERE at < NOW();
CREATE MATERIALIZED VIEW tagged AS SELECT tag, count(*) AS orders FROM orders, UNNEST(tags) AS t (tag) GROUP BY tag;
CREATE MATERIALIZED VIEW reach AS
  WITH RECURSIVE r AS (SELECT source, target FROM edges UNION SELECT r.source, e.target FROM r JOIN edges e ON r.target = e.source)
  SELECT * FROM r;
CREATE MATERIALIZED VIEW unit_prices AS SELECT id, amount / quantity AS price FROM orders;
CREATE MATERIALIZED VIEW troubles AS SELECT table_or_view_name AS name, count(*) AS errors FROM error_view GROUP BY 1;
