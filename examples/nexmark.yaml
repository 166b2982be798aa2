# The Nexmark benchmark, q0 to q22: people put items up for auction, and others bid on them.
# What each query asks is defined by https://github.com/nexmark/nexmark.
#
#   tidemill run examples/nexmark.yaml --once --query 'SELECT * FROM q4 ORDER BY category'
#
# Where the benchmark leaves a tie open, the earlier bid wins here.
apiVersion: tidemill.dev/v1alpha1
kind: Pipeline
metadata:
  name: nexmark
spec:
  description: The Nexmark benchmark's queries over generated auctions
  connectors:
    - relation: person
      transport: {name: nexmark, config: {table: person, options: {events: 100000}}}
    - relation: auction
      transport: {name: nexmark, config: {table: auction}}
    - relation: bid
      transport: {name: nexmark, config: {table: bid}}
    - relation: side_input
      transport: {name: datagen, config: {plan: [{limit: 10000}]}}
  program:
    sql: |
      CREATE TABLE person (
        id BIGINT NOT NULL,
        name VARCHAR,
        email_address VARCHAR,
        credit_card VARCHAR,
        city VARCHAR,
        state VARCHAR,
        date_time TIMESTAMP NOT NULL LATENESS INTERVAL '4' SECOND,
        extra VARCHAR
      ) WITH ('append_only' = 'true');

      CREATE TABLE auction (
        id BIGINT NOT NULL,
        item_name VARCHAR,
        description VARCHAR,
        initial_bid BIGINT,
        reserve BIGINT,
        date_time TIMESTAMP NOT NULL LATENESS INTERVAL '4' SECOND,
        expires TIMESTAMP,
        seller BIGINT,
        category BIGINT,
        extra VARCHAR
      ) WITH ('append_only' = 'true');

      CREATE TABLE bid (
        auction BIGINT,
        bidder BIGINT,
        price BIGINT,
        channel VARCHAR,
        url VARCHAR,
        date_time TIMESTAMP NOT NULL LATENESS INTERVAL '4' SECOND,
        extra VARCHAR
      ) WITH ('append_only' = 'true');

      CREATE TABLE side_input (id BIGINT PRIMARY KEY, label VARCHAR);

      CREATE FUNCTION count_char(phrase VARCHAR, letter VARCHAR) RETURNS INTEGER
        AS length(phrase) - length(replace(phrase, letter, ''));

      -- Every bid, unchanged.
      CREATE MATERIALIZED VIEW q0 AS
        SELECT auction, bidder, price, date_time, extra FROM bid;

      -- Bids in euros.
      CREATE MATERIALIZED VIEW q1 AS
        SELECT auction, bidder, price * 0.908 AS price, date_time, extra FROM bid;

      -- The bids on every 123rd auction.
      CREATE MATERIALIZED VIEW q2 AS
        SELECT auction, price FROM bid WHERE auction % 123 = 0;

      -- Sellers of category 10 in three states.
      CREATE MATERIALIZED VIEW q3 AS
        SELECT name, city, state, auction.id
        FROM person JOIN auction ON seller = person.id
        WHERE state IN ('CA', 'ID', 'OR') AND category = 10;

      -- The average closing price of each category.
      CREATE MATERIALIZED VIEW q4 AS
        WITH closed AS (
          SELECT category, max(price) AS price
          FROM auction a JOIN bid b ON b.auction = a.id AND b.date_time BETWEEN a.date_time AND a.expires
          GROUP BY a.id, category)
        SELECT category, avg(price) AS price FROM closed GROUP BY category;

      -- Every 2 seconds, the auctions with the most bids in 10 seconds.
      CREATE MATERIALIZED VIEW q5 AS
        WITH counted AS (
          SELECT window_start, auction, count(*) AS bids
          FROM TABLE(HOP(TABLE bid, DESCRIPTOR(date_time), INTERVAL '2' SECOND, INTERVAL '10' SECOND))
          GROUP BY window_start, auction)
        SELECT auction, bids FROM counted
        WHERE (window_start, bids) IN (SELECT window_start, max(bids) FROM counted GROUP BY window_start);

      -- Each auction with its winning bid. It comes before q6, which reads it.
      CREATE MATERIALIZED VIEW q9 AS
        SELECT a.*, b.auction, bidder, price, b.date_time AS bid_date_time, b.extra AS bid_extra
        FROM auction a JOIN bid b ON b.auction = a.id AND b.date_time BETWEEN a.date_time AND a.expires
        QUALIFY row_number() OVER (PARTITION BY a.id ORDER BY price DESC, b.date_time) = 1;

      -- At each sale, the seller's average price over it and the 10 before it.
      CREATE MATERIALIZED VIEW q6 AS
        SELECT seller, avg(price) OVER (PARTITION BY seller ORDER BY bid_date_time ROWS 10 PRECEDING) AS price
        FROM q9;

      -- The highest bids of each 10 seconds.
      CREATE MATERIALIZED VIEW q7 AS
        WITH highest AS (
          SELECT window_start, window_end, max(price) AS price
          FROM TABLE(TUMBLE(TABLE bid, DESCRIPTOR(date_time), INTERVAL '10' SECOND))
          GROUP BY window_start, window_end)
        SELECT auction, price, bidder, date_time, extra
        FROM bid JOIN highest USING (price)
        WHERE date_time BETWEEN window_start AND window_end;

      -- People who opened an auction in the same 10 seconds in which they registered.
      CREATE MATERIALIZED VIEW q8 AS
        SELECT DISTINCT id, name, window_start
        FROM TABLE(TUMBLE(TABLE person, DESCRIPTOR(date_time), INTERVAL '10' SECOND))
        WHERE (id, window_start) IN (
          SELECT seller, window_start
          FROM TABLE(TUMBLE(TABLE auction, DESCRIPTOR(date_time), INTERVAL '10' SECOND)));

      -- Bids with the day and minute that a log would file them under.
      CREATE MATERIALIZED VIEW q10 AS
        SELECT auction, bidder, price, date_time, extra,
          to_char(date_time, 'YYYY-MM-DD') AS bid_day, to_char(date_time, 'HH24:MI') AS bid_minute
        FROM bid;

      -- The bids in each of a bidder's sessions, which end after 10 quiet seconds.
      CREATE MATERIALIZED VIEW q11 AS
        SELECT bidder, count(*) AS bids,
          SESSION_START(date_time, INTERVAL '10' SECOND) AS opened,
          SESSION_END(date_time, INTERVAL '10' SECOND) AS closed
        FROM bid GROUP BY bidder, SESSION(date_time, INTERVAL '10' SECOND);

      -- A bidder's bids in each 10 seconds. The benchmark goes by the time of arrival. A view
      -- depends only on its rows, so this goes by the bid's own time.
      CREATE MATERIALIZED VIEW q12 AS
        SELECT bidder, count(*) AS bids, window_start, window_end
        FROM TABLE(TUMBLE(TABLE bid, DESCRIPTOR(date_time), INTERVAL '10' SECOND))
        GROUP BY bidder, window_start, window_end;

      -- Bids with a label from a fixed table.
      CREATE MATERIALIZED VIEW q13 AS
        SELECT auction, bidder, price, date_time, label FROM bid JOIN side_input ON id = auction % 10000;

      -- Large bids in euros, with their time of day.
      CREATE MATERIALIZED VIEW q14 AS
        SELECT auction, bidder, euros,
          CASE WHEN bid_hour BETWEEN 8 AND 18 THEN 'dayTime'
               WHEN bid_hour IN (7, 19) THEN 'otherTime'
               ELSE 'nightTime' END AS time_of_day,
          date_time, extra, count_char(extra, 'c') AS letters_c
        FROM (SELECT *, price * 0.908 AS euros, extract(HOUR FROM date_time) AS bid_hour FROM bid) converted
        WHERE euros > 1000000 AND euros < 50000000;

      -- What q15, q16 and q17 report on.
      CREATE LOCAL VIEW banded AS
        SELECT *, to_char(date_time, 'YYYY-MM-DD') AS bid_day,
          price < 10000 AS low, price >= 10000 AND price < 1000000 AS middle, price >= 1000000 AS high
        FROM bid;

      -- Each day's bids, bidders and auctions, by price.
      CREATE MATERIALIZED VIEW q15 AS
        SELECT bid_day,
          count(*) AS bids,
          count(*) FILTER (WHERE low) AS low_bids,
          count(*) FILTER (WHERE middle) AS middle_bids,
          count(*) FILTER (WHERE high) AS high_bids,
          count(DISTINCT bidder) AS bidders,
          count(DISTINCT bidder) FILTER (WHERE low) AS low_bidders,
          count(DISTINCT bidder) FILTER (WHERE middle) AS middle_bidders,
          count(DISTINCT bidder) FILTER (WHERE high) AS high_bidders,
          count(DISTINCT auction) AS auctions,
          count(DISTINCT auction) FILTER (WHERE low) AS low_auctions,
          count(DISTINCT auction) FILTER (WHERE middle) AS middle_auctions,
          count(DISTINCT auction) FILTER (WHERE high) AS high_auctions
        FROM banded GROUP BY bid_day;

      -- The same for each channel, with the minute of its last bid.
      CREATE MATERIALIZED VIEW q16 AS
        SELECT channel, bid_day, max(to_char(date_time, 'HH24:MI')) AS last_minute,
          count(*) AS bids,
          count(*) FILTER (WHERE low) AS low_bids,
          count(*) FILTER (WHERE middle) AS middle_bids,
          count(*) FILTER (WHERE high) AS high_bids,
          count(DISTINCT bidder) AS bidders,
          count(DISTINCT bidder) FILTER (WHERE low) AS low_bidders,
          count(DISTINCT bidder) FILTER (WHERE middle) AS middle_bidders,
          count(DISTINCT bidder) FILTER (WHERE high) AS high_bidders,
          count(DISTINCT auction) AS auctions,
          count(DISTINCT auction) FILTER (WHERE low) AS low_auctions,
          count(DISTINCT auction) FILTER (WHERE middle) AS middle_auctions,
          count(DISTINCT auction) FILTER (WHERE high) AS high_auctions
        FROM banded GROUP BY channel, bid_day;

      -- Each auction's bids and prices of a day.
      CREATE MATERIALIZED VIEW q17 AS
        SELECT auction, bid_day,
          count(*) AS bids,
          count(*) FILTER (WHERE low) AS low_bids,
          count(*) FILTER (WHERE middle) AS middle_bids,
          count(*) FILTER (WHERE high) AS high_bids,
          min(price) AS lowest, max(price) AS highest, avg(price) AS average, sum(price) AS total
        FROM banded GROUP BY auction, bid_day;

      -- Each bidder's last bid on each auction.
      CREATE MATERIALIZED VIEW q18 AS
        SELECT DISTINCT ON (auction, bidder) * FROM bid ORDER BY auction, bidder, date_time DESC;

      -- The 10 highest bids on each auction.
      CREATE MATERIALIZED VIEW q19 AS
        SELECT *, row_number() OVER (PARTITION BY auction ORDER BY price DESC, date_time) AS place
        FROM bid QUALIFY place <= 10;

      -- The bids in category 10, with their auctions.
      CREATE MATERIALIZED VIEW q20 AS
        SELECT b.*, item_name, description, initial_bid, reserve, a.date_time AS auction_date_time,
          expires, seller, category, a.extra AS auction_extra
        FROM auction a JOIN bid b ON b.auction = a.id WHERE category = 10;

      -- The bids whose channel has an id, by its name or in its address.
      CREATE MATERIALIZED VIEW q21 AS
        SELECT * FROM (
          SELECT auction, bidder, price, channel,
            CASE lower(channel) WHEN 'apple' THEN '0' WHEN 'google' THEN '1'
              WHEN 'facebook' THEN '2' WHEN 'baidu' THEN '3'
              ELSE (regexp_match(url, '(?:^|&)channel_id=([^&]*)'))[1] END AS channel_id
          FROM bid) identified
        WHERE channel_id IS NOT NULL;

      -- The three folders in each bid's address.
      CREATE MATERIALIZED VIEW q22 AS
        SELECT auction, bidder, price, channel,
          split_part(url, '/', 4) AS folder1, split_part(url, '/', 5) AS folder2, split_part(url, '/', 6) AS folder3
        FROM bid;
