CREATE TABLE person (
  id BIGINT, name STRING, email_address STRING, credit_card STRING, city STRING, state STRING,
  date_time TIMESTAMP(3), extra STRING,
  WATERMARK FOR date_time AS date_time - INTERVAL '4' SECOND
) WITH ('connector' = 'filesystem', 'format' = 'csv', 'path' = '$EVENTS/person');

CREATE TABLE auction (
  id BIGINT, item_name STRING, description STRING, initial_bid BIGINT, reserve BIGINT,
  date_time TIMESTAMP(3), expires TIMESTAMP(3), seller BIGINT, category BIGINT, extra STRING,
  WATERMARK FOR date_time AS date_time - INTERVAL '4' SECOND
) WITH ('connector' = 'filesystem', 'format' = 'csv', 'path' = '$EVENTS/auction');

CREATE TABLE bid (
  auction BIGINT, bidder BIGINT, price BIGINT, channel STRING, url STRING, date_time TIMESTAMP(3), extra STRING,
  WATERMARK FOR date_time AS date_time - INTERVAL '4' SECOND
) WITH ('connector' = 'filesystem', 'format' = 'csv', 'path' = '$EVENTS/bid');

CREATE TABLE side_input (
  id BIGINT, label STRING
) WITH ('connector' = 'filesystem', 'format' = 'csv', 'path' = '$EVENTS/side_input');

CREATE VIEW banded AS
SELECT *, DATE_FORMAT(date_time, 'yyyy-MM-dd') AS bid_day,
  price < 10000 AS low, price >= 10000 AND price < 1000000 AS middle, price >= 1000000 AS high
FROM bid;
