-- The views of examples/nexmark.yaml for SQLite, in other words. Times are text.
CREATE TABLE person (id INTEGER, name, email_address, credit_card, city, state, date_time, extra);
CREATE TABLE auction (id INTEGER PRIMARY KEY, item_name, description, initial_bid, reserve, date_time, expires, seller, category, extra);
CREATE TABLE bid (auction INTEGER, bidder, price, channel, url, date_time, extra);
CREATE TABLE side_input (id INTEGER PRIMARY KEY, label);
CREATE INDEX by_auction ON bid (auction, price DESC, date_time);
CREATE INDEX by_bidder ON bid (bidder, auction, date_time);

CREATE VIEW timed AS SELECT *, unixepoch(substr(date_time, 1, 19)) AS second, substr(date_time, 1, 10) AS day,
  substr(date_time, 12, 5) AS minute, 1 + (price >= 10000) + (price >= 1000000) AS band FROM bid;

CREATE VIEW q0 AS SELECT auction, bidder, price, date_time, extra FROM bid;
CREATE VIEW q1 AS SELECT auction, bidder, price * 908 / 1000.0, date_time, extra FROM bid;
CREATE VIEW q2 AS SELECT auction, price FROM bid WHERE auction / 123 * 123 = auction;
CREATE VIEW q3 AS SELECT name, city, state, a.id FROM auction a, person p
  WHERE p.id = seller AND category = 10 AND instr('OR ID CA', state);
CREATE VIEW q9 AS SELECT a.*, b.auction, bidder, price, b.date_time AS won, b.extra FROM auction a JOIN bid b ON b.rowid =
  (SELECT rowid FROM bid WHERE auction = a.id AND date_time >= a.date_time AND date_time <= a.expires ORDER BY price DESC, date_time LIMIT 1);
CREATE VIEW q4 AS SELECT category, avg(price) FROM q9 GROUP BY category;
CREATE VIEW q5 AS SELECT auction, bids FROM (
  SELECT auction, count(*) AS bids, rank() OVER (PARTITION BY second / 2 - column1 ORDER BY count(*) DESC) AS place
  FROM timed, (VALUES (0), (1), (2), (3), (4)) GROUP BY second / 2 - column1, auction) WHERE place = 1;
CREATE VIEW q6 AS WITH sale AS MATERIALIZED (SELECT seller, won, price FROM q9)
  SELECT seller, (SELECT avg(price) FROM (SELECT price FROM sale WHERE seller = s.seller AND won <= s.won ORDER BY won DESC LIMIT 11)) FROM sale s;
CREATE VIEW q7 AS SELECT auction, price, bidder, date_time, extra
  FROM bid JOIN (SELECT second / 10 * 10 AS opens, max(price) AS top FROM timed GROUP BY 1) ON price = top
  WHERE date_time >= datetime(opens, 'unixepoch') AND date_time <= datetime(opens + 10, 'unixepoch');
CREATE VIEW q8 AS SELECT id, name, substr(date_time, 1, 18) || '0' FROM person p
  WHERE EXISTS (SELECT 1 FROM auction WHERE seller = p.id AND substr(date_time, 1, 18) = substr(p.date_time, 1, 18));
CREATE VIEW q10 AS SELECT auction, bidder, price, date_time, extra, day, minute FROM timed;
CREATE VIEW q11 AS WITH
  gaps AS (SELECT bidder, date_time,
    round(1000 * (unixepoch(date_time, 'subsec') - lag(unixepoch(date_time, 'subsec')) OVER (PARTITION BY bidder ORDER BY date_time))) AS gap FROM bid),
  numbered AS (SELECT *, total(gap > 10000) OVER (PARTITION BY bidder ORDER BY date_time) AS n FROM gaps)
  SELECT bidder, count(*), min(date_time), datetime(substr(max(date_time), 1, 19), '+10 seconds') || substr(max(date_time), 20)
  FROM numbered GROUP BY bidder, n;
CREATE VIEW q12 AS SELECT bidder, count(*), datetime(second / 10 * 10, 'unixepoch'), datetime(second / 10 * 10 + 10, 'unixepoch')
  FROM timed GROUP BY bidder, second / 10;
CREATE VIEW q13 AS SELECT auction, bidder, price, date_time, (SELECT label FROM side_input WHERE id = auction % 10000) FROM bid;
CREATE VIEW q14 AS SELECT auction, bidder, price * 908 / 1000.0,
  CASE WHEN minute >= '08' AND minute < '19' THEN 'dayTime' WHEN minute < '07' OR minute >= '20' THEN 'nightTime' ELSE 'otherTime' END,
  date_time, extra, length(replace(extra, 'c', 'cc')) - length(extra) FROM timed WHERE price * 908 > 1e9 AND price * 908 < 5e10;
CREATE VIEW q15 AS SELECT day, count(*), sum(band = 1), sum(band = 2), sum(band = 3),
  count(DISTINCT bidder), count(DISTINCT iif(band = 1, bidder)), count(DISTINCT iif(band = 2, bidder)), count(DISTINCT iif(band = 3, bidder)),
  count(DISTINCT auction), count(DISTINCT iif(band = 1, auction)), count(DISTINCT iif(band = 2, auction)), count(DISTINCT iif(band = 3, auction))
  FROM timed GROUP BY day;
CREATE VIEW q16 AS SELECT channel, day, max(minute), count(*), sum(band = 1), sum(band = 2), sum(band = 3),
  count(DISTINCT bidder), count(DISTINCT iif(band = 1, bidder)), count(DISTINCT iif(band = 2, bidder)), count(DISTINCT iif(band = 3, bidder)),
  count(DISTINCT auction), count(DISTINCT iif(band = 1, auction)), count(DISTINCT iif(band = 2, auction)), count(DISTINCT iif(band = 3, auction))
  FROM timed GROUP BY channel, day;
CREATE VIEW q17 AS SELECT auction, day, count(*), sum(band = 1), sum(band = 2), sum(band = 3), min(price), max(price), avg(price), sum(price)
  FROM timed GROUP BY auction, day;
CREATE VIEW q18 AS SELECT * FROM bid b
  WHERE NOT EXISTS (SELECT 1 FROM bid WHERE bidder = b.bidder AND auction = b.auction AND date_time > b.date_time);
CREATE VIEW q19 AS SELECT * FROM (SELECT *, count(*) OVER (PARTITION BY auction ORDER BY -price, date_time) AS place FROM bid) WHERE place < 11;
CREATE VIEW q20 AS SELECT b.*, item_name, description, initial_bid, reserve, a.date_time, expires, seller, category, a.extra
  FROM bid b, auction a WHERE id = auction AND category = 10;
CREATE VIEW q21 AS SELECT auction, bidder, price, channel, coalesce(column2, substr(url, instr(url, '&channel_id=') + 12))
  FROM bid LEFT JOIN (VALUES ('Apple', '0'), ('Google', '1'), ('Facebook', '2'), ('Baidu', '3')) ON column1 = channel
  WHERE column1 IS NOT NULL OR instr(url, '&channel_id=');
CREATE VIEW q22 AS SELECT auction, bidder, price, channel, parts ->> 3, parts ->> 4, parts ->> 5
  FROM (SELECT *, '["' || replace(url, '/', '","') || '"]' AS parts FROM bid);
