"""dlt, set as its guide to performance advises.

with_dlt.py records|arrow CONNECTOR FOLDER     an Airbyte stream into FOLDER/out.duckdb
with_dlt.py parquet URL FOLDER TABLE           a table into FOLDER/out
with_dlt.py replace|merge URL FOLDER TABLE TO  a table into the orders of the database TO
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import dlt
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
from dlt.common import json
from dlt.sources.sql_database import sql_table
from timing import CORES, timed

BATCH = 50_000
os.environ |= {
    "DATA_WRITER__BUFFER_MAX_ITEMS": str(BATCH),
    "DATA_WRITER__FILE_MAX_ITEMS": str(BATCH * 2),
    "NORMALIZE__WORKERS": str(CORES),
    "LOAD__DELETE_COMPLETED_JOBS": "true",
    "DATA_WRITER__DISABLE_COMPRESSION": "true",
}
HINTS = {"born": "date", "updated_at": "timestamp", "address": "json", "tags": "json"}


def read(connector: str) -> Any:
    return subprocess.Popen([connector, "read"], stdout=subprocess.PIPE, bufsize=1 << 20).stdout


def records(connector: str) -> Iterator[list[object]]:
    lines = read(connector)
    while page := lines.readlines(1 << 23):
        yield [each["record"]["data"] for each in map(json.loadb, page) if "record" in each]


def arrow(connector: str) -> Iterator[Any]:
    """pyarrow does the parsing here, and dlt only moves its tables."""
    options = pyarrow.json.ReadOptions(block_size=1 << 24)
    for batch in pyarrow.json.open_json(read(connector), options):
        data = pc.struct_field(batch["record"].drop_null(), "data")
        yield pa.RecordBatch.from_struct_array(data)


def main(mode: str, origin: str, folder: str, table: str = "", to: str = "") -> None:
    options: dict[str, str] = {"loader_file_format": "parquet"}
    if table:
        resource = sql_table(
            origin.replace("postgresql:", "postgresql+psycopg2:"),
            table,
            backend="connectorx",
            backend_kwargs={"conn": origin, "return_type": "arrow_stream"},
            chunk_size=BATCH * 2,
            reflection_level="full_with_precision",
        )
        resource.apply_hints(table_name="orders")
        destination = dlt.destinations.filesystem(folder)
    else:
        columns = {name: {"data_type": kind} for name, kind in HINTS.items()}
        rows = records(origin) if mode == "records" else arrow(origin)
        resource = dlt.resource(rows, name="orders", columns=columns, max_table_nesting=0)
        destination = dlt.destinations.duckdb(f"{folder}/out.duckdb")
    if to:
        destination = dlt.destinations.postgres(to)
        # Its other fast way, Parquet through ADBC, fails on what ConnectorX streams.
        options = {"loader_file_format": "csv", "write_disposition": mode}
        options |= {"primary_key": "id"} if mode == "merge" else {}
    pipeline = dlt.pipeline(
        "bench", pipelines_dir=f"{folder}/work", destination=destination, dataset_name="loaded"
    )
    pipeline.run(resource, **options)


if __name__ == "__main__":
    with timed(sys.argv[3]):
        main(*sys.argv[1:])
