"""Usage: with_polars.py CSV FOLDER. Streams the flights into Parquet."""

import sys

import polars
from timing import timed

csv, folder = sys.argv[1:]
with timed(folder):
    types = {"time_hour": polars.Datetime("us", "UTC")}
    flights = polars.scan_csv(csv, null_values="NA", schema_overrides=types)
    flights.sink_parquet(f"{folder}/out.parquet", compression="snappy", maintain_order=False)
