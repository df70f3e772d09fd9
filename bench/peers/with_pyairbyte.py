"""Usage: with_pyairbyte.py CONNECTOR FOLDER. Reads it into FOLDER/out.duckdb."""

import sys

import airbyte
from timing import timed

connector, folder = sys.argv[1:]
with timed():
    source = airbyte.get_source("source-recording", config={}, local_executable=connector)
    cache = airbyte.DuckDBCache(db_path=f"{folder}/out.duckdb", cache_dir=folder)
    source.read(cache, streams="*", write_strategy="append", skip_validation=True)
