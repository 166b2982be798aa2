# A bad row stops one view, until the row is corrected. Rows come over HTTP.
#
#   tidemill run examples/healing.yaml --watch unit_prices
#
# In another terminal, send a good row and one that divides by zero, then correct the second:
#
#   P=http://127.0.0.1:8080/v0/pipelines/healing
#   printf '1,30.00,4\n2,12.00,0\n' | curl --data-binary @- $P/ingress/purchases
#   curl $P/errors
#   curl -d '2,12.00,3' $P/ingress/purchases
apiVersion: tidemill.dev/v1alpha1
kind: Pipeline
metadata:
  name: healing
spec:
  description: A view that fails on a bad row, and heals
  program:
    sql: |
      CREATE TABLE purchases (
        id INT PRIMARY KEY,
        total DECIMAL(8, 2) NOT NULL,
        quantity INT NOT NULL
      );

      CREATE MATERIALIZED VIEW unit_prices AS
        SELECT id, CAST(total / quantity AS DECIMAL(8, 2)) AS price FROM purchases;

      -- It does not divide, so it keeps working.
      CREATE MATERIALIZED VIEW spending AS
        SELECT count(*) AS purchases, sum(total) AS total FROM purchases;
