-- AVG of a BIGINT would drop the fraction.
SELECT category, CAST(CAST(SUM(price) AS DECIMAL(19, 0)) / COUNT(*) AS DECIMAL(38, 10)) AS price
FROM (
  SELECT category, MAX(price) AS price
  FROM auction a JOIN bid b ON b.auction = a.id AND b.date_time BETWEEN a.date_time AND a.expires
  GROUP BY a.id, category)
GROUP BY category
