"""Usage: with_connectorx.py URL FOLDER. Streams the orders into Parquet, read on each core."""

import sys

import connectorx
import pyarrow.parquet as pq
from timing import CORES, timed

url, folder = sys.argv[1:]
with timed(folder):
    batches = connectorx.read_sql(
        url,
        "SELECT * FROM orders",
        return_type="arrow_stream",
        batch_size=100_000,
        partition_on="id",
        partition_num=CORES,
    )
    with pq.ParquetWriter(f"{folder}/out.parquet", batches.schema, compression="snappy") as writer:
        for batch in batches:
            writer.write_batch(batch)
