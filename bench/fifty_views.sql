-- The program that `bench/run compile` compiles: a shop's reports, no two of them alike.

CREATE TABLE regions (id INT PRIMARY KEY, name VARCHAR NOT NULL, parent INT);
CREATE TABLE customers (
    id BIGINT PRIMARY KEY, name VARCHAR NOT NULL, email VARCHAR, region INT, segment VARCHAR,
    joined DATE NOT NULL, referrer BIGINT, active BOOLEAN NOT NULL DEFAULT true
);
CREATE TABLE products (
    id INT PRIMARY KEY, name VARCHAR NOT NULL, category VARCHAR, supplier INT,
    price DECIMAL(10, 2) NOT NULL, cost DECIMAL(10, 2), weight DOUBLE PRECISION
);
CREATE TABLE suppliers (id INT PRIMARY KEY, name VARCHAR NOT NULL, region INT);
CREATE TABLE orders (
    id BIGINT PRIMARY KEY, customer BIGINT NOT NULL, placed TIMESTAMP NOT NULL,
    status VARCHAR NOT NULL DEFAULT 'open', channel VARCHAR
);
CREATE TABLE items (
    order_id BIGINT NOT NULL, line INT NOT NULL, product INT NOT NULL, quantity INT NOT NULL,
    discount DECIMAL(3, 2) NOT NULL DEFAULT 0, PRIMARY KEY (order_id, line)
);
CREATE TABLE shipments (order_id BIGINT NOT NULL, carrier VARCHAR, sent DATE, arrived DATE);
CREATE TABLE reviews (product INT NOT NULL, customer BIGINT NOT NULL, stars SMALLINT, body VARCHAR);

-- Filters and expressions

CREATE VIEW open_orders AS
    SELECT id, customer, placed FROM orders WHERE status IN ('open', 'paid', 'packed');
CREATE VIEW contacts AS
    SELECT id, upper(name) AS name, lower(trim(email)) AS email FROM customers
    WHERE active AND email LIKE '%@%';
CREATE VIEW margins AS
    SELECT id, price - cost AS margin, CASE WHEN price > 0 THEN round((price - cost) / price, 3) END AS share
    FROM products WHERE cost IS NOT NULL;
CREATE VIEW price_bands AS
    SELECT id, CASE WHEN price < 10 THEN 'low' WHEN price BETWEEN 10 AND 100 THEN 'mid' ELSE 'high' END AS band
    FROM products;
CREATE VIEW labels AS
    SELECT id, coalesce(category, 'other') || '/' || substring(name FROM 1 FOR 12) || '#' || CAST(id AS VARCHAR) AS label
    FROM products;
CREATE VIEW due_dates AS
    SELECT id, CAST(placed + INTERVAL '3 days' AS DATE) AS due FROM orders WHERE status <> 'cancelled';
CREATE VIEW transit AS
    SELECT order_id, carrier, arrived - sent AS days FROM shipments WHERE arrived >= sent;
CREATE VIEW long_reviews AS
    SELECT product, stars, length(body) AS letters FROM reviews WHERE length(body) > 500 OR stars IS NULL;
CREATE VIEW postage AS
    SELECT id, greatest(2.5, ceil(weight) * 1.2 + sqrt(abs(weight))) AS fee FROM products;
CREATE VIEW mail_domains AS
    SELECT DISTINCT split_part(email, '@', 2) AS host FROM contacts;

-- Joins

CREATE LOCAL VIEW sales AS
    SELECT o.id AS order_id, o.customer, o.placed, o.channel, p.id AS product, p.category, p.supplier,
        i.quantity, i.quantity * p.price * (1 - i.discount) AS amount
    FROM items i JOIN orders o ON o.id = i.order_id JOIN products p ON p.id = i.product
    WHERE o.status <> 'cancelled';
CREATE VIEW customer_regions AS
    SELECT c.id, c.segment, r.name AS region, up.name AS area
    FROM customers c JOIN regions r ON r.id = c.region LEFT JOIN regions up ON up.id = r.parent;
CREATE VIEW unshipped AS
    SELECT o.id, o.placed FROM open_orders o LEFT JOIN shipments s ON s.order_id = o.id WHERE s.order_id IS NULL;
CREATE VIEW referrals AS
    SELECT a.name AS referrer, b.name AS referred
    FROM customers a JOIN customers b ON b.referrer = a.id AND b.joined > a.joined;
CREATE VIEW catalog_gaps AS
    SELECT p.id AS product, s.id AS supplier
    FROM products p FULL JOIN suppliers s ON s.id = p.supplier WHERE p.id IS NULL OR s.id IS NULL;
CREATE VIEW late_shipments AS
    SELECT s.order_id, s.carrier FROM shipments s, due_dates d WHERE d.id = s.order_id AND s.sent > d.due;
CREATE VIEW local_sales AS
    SELECT r.name, x.order_id, x.amount
    FROM sales x, customers c, suppliers s, regions r
    WHERE c.id = x.customer AND s.id = x.supplier AND s.region = c.region AND r.id = c.region;
CREATE VIEW verified_reviews AS
    SELECT DISTINCT product, customer, stars FROM reviews JOIN sales USING (product, customer);
CREATE VIEW reviewed_products AS
    SELECT p.name, r.stars FROM reviews r RIGHT JOIN products p ON p.id = r.product AND r.stars >= 4;
CREATE VIEW priced_labels AS
    SELECT id, label, band, fee FROM labels JOIN price_bands USING (id) JOIN postage USING (id);

-- Aggregates

CREATE MATERIALIZED VIEW totals AS
    SELECT count(DISTINCT order_id) AS orders, sum(amount) AS revenue, max(placed) AS latest FROM sales;
CREATE MATERIALIZED VIEW order_values AS
    SELECT order_id, customer, sum(amount) AS amount, count(*) AS lines FROM sales GROUP BY order_id, customer;
CREATE MATERIALIZED VIEW daily AS
    SELECT date_trunc('day', placed) AS day, channel, sum(amount) AS revenue FROM sales GROUP BY 1, 2;
CREATE MATERIALIZED VIEW monthly AS
    SELECT year, month, sum(revenue) AS revenue
    FROM (SELECT extract(year FROM day) AS year, extract(month FROM day) AS month, revenue FROM daily) AS days
    GROUP BY year, month;
CREATE MATERIALIZED VIEW categories AS
    SELECT category, count(DISTINCT customer) AS buyers, sum(quantity) AS units, avg(amount) AS mean
    FROM sales GROUP BY category;
CREATE MATERIALIZED VIEW ratings AS
    SELECT product, avg(stars) AS stars, count(*) AS votes FROM reviews GROUP BY product HAVING count(stars) >= 5;
CREATE MATERIALIZED VIEW carriers AS
    SELECT carrier, min(days) AS best, max(days) AS worst, avg(days) AS mean FROM transit GROUP BY carrier;
CREATE MATERIALIZED VIEW cancellations AS
    SELECT channel, 100.0 * sum(CASE WHEN status = 'cancelled' THEN 1 ELSE 0 END) / count(*) AS rate
    FROM orders GROUP BY channel;
CREATE MATERIALIZED VIEW spending AS
    SELECT c.id, c.name, count(v.order_id) AS orders, coalesce(sum(v.amount), 0) AS amount
    FROM customers c LEFT JOIN order_values v ON v.customer = c.id GROUP BY c.id, c.name;
CREATE MATERIALIZED VIEW segments AS
    SELECT area, segment, sum(amount) AS amount, count(*) FILTER (WHERE orders = 0) AS idle
    FROM spending JOIN customer_regions USING (id) GROUP BY area, segment;

-- Unions and rankings

CREATE VIEW parties AS
    SELECT name, region, 'customer' AS kind FROM customers UNION ALL SELECT name, region, 'supplier' FROM suppliers;
CREATE VIEW troubled_orders AS
    SELECT id FROM unshipped UNION SELECT order_id FROM late_shipments UNION SELECT order_id FROM transit WHERE days > 10;
CREATE VIEW timeline AS
    SELECT id, CAST(placed AS DATE) AS day, 'placed' AS event FROM orders
    UNION ALL SELECT order_id, sent, 'sent' FROM shipments WHERE sent IS NOT NULL
    UNION ALL SELECT order_id, arrived, 'arrived' FROM shipments WHERE arrived IS NOT NULL;
CREATE MATERIALIZED VIEW region_sizes AS
    SELECT r.name, p.kind, count(*) AS size FROM parties p JOIN regions r ON r.id = p.region GROUP BY r.name, p.kind;
CREATE MATERIALIZED VIEW best_customers AS
    SELECT name, amount FROM spending ORDER BY amount DESC, id LIMIT 100;
CREATE MATERIALIZED VIEW bestsellers AS
    SELECT product, sum(quantity) AS units FROM sales GROUP BY product ORDER BY units DESC, product LIMIT 20;
CREATE MATERIALIZED VIEW second_page AS
    SELECT id, name, price FROM products ORDER BY category NULLS FIRST, name, id LIMIT 25 OFFSET 25;
CREATE MATERIALIZED VIEW oldest_unshipped AS
    SELECT * FROM unshipped ORDER BY placed, id LIMIT 10;
CREATE MATERIALIZED VIEW worst_rated AS
    SELECT p.name, r.stars FROM ratings r JOIN products p ON p.id = r.product ORDER BY r.stars, p.id LIMIT 10;
CREATE MATERIALIZED VIEW bought_together AS
    SELECT a.product AS one, b.product AS other, count(*) AS times
    FROM items a JOIN items b ON a.order_id = b.order_id AND a.product < b.product
    GROUP BY a.product, b.product ORDER BY times DESC, one, other LIMIT 50;

-- CTEs and derived tables

CREATE MATERIALIZED VIEW category_shares AS
    WITH parts AS (SELECT category, sum(amount) AS amount FROM sales GROUP BY category)
    SELECT category, amount / nullif(revenue, 0) AS share FROM parts CROSS JOIN totals;
CREATE MATERIALIZED VIEW above_average AS
    WITH means AS (SELECT category, avg(price) AS price FROM products GROUP BY category)
    SELECT p.id, p.price - m.price AS excess FROM products p JOIN means m USING (category) WHERE p.price > m.price;
CREATE MATERIALIZED VIEW order_histogram AS
    SELECT orders, count(*) AS customers
    FROM (SELECT customer, count(*) AS orders FROM orders GROUP BY customer) AS counted GROUP BY orders;
CREATE MATERIALIZED VIEW cohorts AS
    WITH firsts AS (SELECT customer, min(placed) AS first_order FROM orders GROUP BY customer),
        returning_customers AS (
            SELECT DISTINCT o.customer FROM orders o JOIN firsts f ON f.customer = o.customer
            WHERE o.placed > f.first_order + INTERVAL '30 days'
        )
    SELECT date_trunc('month', first_order) AS month, count(*) AS size, count(r.customer) AS returned
    FROM firsts f LEFT JOIN returning_customers r ON r.customer = f.customer GROUP BY 1;
CREATE MATERIALIZED VIEW growth AS
    SELECT a.year, a.month, a.revenue - b.revenue AS gain
    FROM monthly a JOIN monthly b ON b.year = a.year - 1 AND b.month = a.month;
CREATE MATERIALIZED VIEW latest_events AS
    SELECT t.id, t.event
    FROM timeline t JOIN (SELECT id, max(day) AS day FROM timeline GROUP BY id) AS l ON l.id = t.id AND l.day = t.day;
CREATE MATERIALIZED VIEW supplier_scores AS
    WITH sold AS (SELECT supplier, sum(amount) AS amount FROM sales GROUP BY supplier),
        rated AS (
            SELECT p.supplier, avg(v.stars) AS stars
            FROM verified_reviews v JOIN products p ON p.id = v.product GROUP BY p.supplier
        )
    SELECT s.name, sold.amount, rated.stars
    FROM suppliers s LEFT JOIN sold ON sold.supplier = s.id LEFT JOIN rated ON rated.supplier = s.id;
CREATE MATERIALIZED VIEW tiers AS
    SELECT t.tier, count(s.id) AS customers
    FROM (VALUES ('bronze', 0, 500), ('silver', 500, 5000), ('gold', 5000, 1000000)) AS t (tier, low, high)
    JOIN spending s ON s.amount >= t.low AND s.amount < t.high GROUP BY t.tier;
CREATE MATERIALIZED VIEW at_risk AS
    SELECT c.email, sum(v.amount) AS amount
    FROM troubled_orders t JOIN order_values v ON v.order_id = t.id JOIN contacts c ON c.id = v.customer
    GROUP BY c.email HAVING sum(v.amount) > 250 OR count(*) > 2;
CREATE MATERIALIZED VIEW overview AS
    SELECT t.orders, t.revenue, w.waiting, b.units
    FROM totals t, (SELECT count(*) AS waiting FROM unshipped) AS w, (SELECT max(units) AS units FROM bestsellers) AS b;
