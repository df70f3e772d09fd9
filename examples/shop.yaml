# A PostgreSQL table into Parquet, a little more with each run.
source:
  use: postgres
  config: {url: "${SHOP_URL}"}
  streams:
    - {name: orders, cursor_field: updated_at}
destination:
  use: parquet
  config: {path: "${LAKE:-lake}"}
# Where machines come and go, history and the lock cannot be in a local file.
state: {backend: postgres, connection: "${STATE_URL}"}
