# A CSV export into DuckDB: checked, trimmed to what is wanted, and without its e-mail addresses.
source:
  use: csv
  config: {path: orders.csv}
  streams:
    - {name: orders, hash: [email]}
transforms:
  - use: transform-validate
    config:
      rules:
        - assert_range: {field: amount, min: 0}
  - use: transform-sql
    config: {query: "SELECT id, email, amount FROM input"}
destination:
  use: duckdb
  config: {path: tidy.duckdb}
  on_data_error: dlq
