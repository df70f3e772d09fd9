"""Usage: with_duckdb.py QUERY FOLDER [COLUMN]. Writes Parquet, a folder for each COLUMN value."""

import sys

import duckdb
from timing import timed

query, folder, *column = sys.argv[1:]
connection = duckdb.connect(config={"preserve_insertion_order": False})
connection.execute("SET enable_progress_bar = false")
layout = f"PARTITION_BY {column[0]}" if column else "PER_THREAD_OUTPUT"
with timed(folder):
    connection.execute(f"COPY {query} TO '{folder}' (FORMAT parquet, COMPRESSION snappy, {layout})")
