"""The `headrace` and `dataflow-connector-kafka` commands."""

import os
import sys
import sysconfig
from importlib.machinery import PathFinder

from headrace import _native


def _run(words: list[str]) -> int:
    # The engine loads the native libraries of these two packages; Python never imports them.
    duckdb = PathFinder.find_spec("_duckdb")
    kafka = PathFinder.find_spec("confluent_kafka")
    kafka_folders = kafka.submodule_search_locations if kafka else None
    host = (
        duckdb.origin if duckdb and duckdb.origin else "",
        sys.executable,
        f"{kafka_folders[0]}.libs" if kafka_folders else "",
        sysconfig.get_path("scripts"),
    )
    return _native.main([os.fsencode(word) for word in words], *map(os.fsencode, host))


def main() -> int:
    return _run(sys.argv[1:])


def dataflow_kafka() -> int:
    return _run(["serve", "dataflow", "kafka", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
