"""ConnectorX's side. Usage: postgres_peer.py URL OUTPUT. Prints the seconds that it took."""

import os
import sys
import time

import connectorx
import pyarrow.parquet as pq


def copy(url: str, output: str) -> None:
    start = time.perf_counter()
    table = connectorx.read_sql(
        url,
        "SELECT * FROM orders",
        return_type="arrow",
        partition_on="id",
        partition_num=len(os.sched_getaffinity(0)),
    )
    pq.write_table(table, output, compression="snappy")
    print(time.perf_counter() - start)


if __name__ == "__main__":
    copy(*sys.argv[1:])
