"""Usage: with_duckdb_table.py QUERY DATABASE. Makes the table `orders`, or adds to it."""

import sys
from pathlib import Path

import duckdb
from timing import timed

query, database = sys.argv[1:]
statement = "INSERT INTO orders" if Path(database).exists() else "CREATE TABLE orders AS"
# As Headrace makes its files, so that both compress alike.
config = {"preserve_insertion_order": "false", "storage_compatibility_version": "v1.4.0"}
with timed(), duckdb.connect(database, config=dict(config)) as connection:
    connection.execute("SET enable_progress_bar = false")
    connection.execute(f"{statement} {query}")
