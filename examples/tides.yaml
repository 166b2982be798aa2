# Reads made-up tide heights from the CSV file beside this one.
#
#   tidemill run examples/tides.yaml --once --query 'SELECT * FROM ranges ORDER BY harbour'
apiVersion: tidemill.dev/v1alpha1
kind: Pipeline
metadata:
  name: tides
spec:
  description: Tidal range by harbour
  program:
    sql: |
      CREATE TABLE readings (
        harbour VARCHAR NOT NULL,
        measured_at TIMESTAMP NOT NULL,
        height DECIMAL(4, 2)
      );

      CREATE MATERIALIZED VIEW ranges AS
        SELECT harbour, count(height) AS readings, max(height) - min(height) AS metres
        FROM readings
        GROUP BY harbour;
  connectors:
    - name: march
      relation: readings
      transport: {name: file_input, config: {path: tides.csv}}
      format: {name: csv, config: {headers: true, null_values: [NA]}}
