"""Usage: with_adbc.py URL FOLDER. Streams the orders into Parquet."""

import sys

import pyarrow.parquet as pq
from adbc_driver_postgresql import dbapi
from timing import timed

url, folder = sys.argv[1:]
with timed(folder), dbapi.connect(url) as connection, connection.cursor() as cursor:
    cursor.execute("SELECT * FROM orders")
    batches = cursor.fetch_record_batch()
    with pq.ParquetWriter(f"{folder}/out.parquet", batches.schema, compression="snappy") as writer:
        for batch in batches:
            writer.write_batch(batch)
