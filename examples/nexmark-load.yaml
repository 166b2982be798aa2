# The load of `bench/run nexmark`: 5 million events through one query on 2 workers, into tables
# that keep no rows. Any view of nexmark.yaml can stand in for this one, with the tables that it reads.
#
#   time tidemill run examples/nexmark-load.yaml --once --query 'SELECT * FROM q4 ORDER BY category'
#
# Here the events are generated as they are needed, so the time includes that.
apiVersion: tidemill.dev/v1alpha1
kind: Pipeline
metadata:
  name: nexmark-load
spec:
  description: The average closing price of each category, over 5 million Nexmark events
  runtime: {workers: 2}
  connectors:
    - relation: auction
      transport: {name: nexmark, config: {table: auction, options: {events: 5000000}}}
    - relation: bid
      transport: {name: nexmark, config: {table: bid}}
  program:
    sql: |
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
      ) WITH ('materialized' = 'false', 'append_only' = 'false');

      CREATE TABLE bid (
        auction BIGINT,
        bidder BIGINT,
        price BIGINT,
        channel VARCHAR,
        url VARCHAR,
        date_time TIMESTAMP NOT NULL LATENESS INTERVAL '4' SECOND,
        extra VARCHAR
      ) WITH ('materialized' = 'false', 'append_only' = 'false');

      CREATE MATERIALIZED VIEW q4 AS
        WITH closed AS (
          SELECT category, max(price) AS price
          FROM auction a JOIN bid b ON b.auction = a.id AND b.date_time BETWEEN a.date_time AND a.expires
          GROUP BY a.id, category)
        SELECT category, avg(price) AS price FROM closed GROUP BY category;
