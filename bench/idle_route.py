"""A run that finds nothing new, beside the import of pyarrow."""

import json
import sys
from functools import partial

from databases import Database, running_server
from measuring import HEADRACE, WORK, Findings, Measurement, Peer, emptied, measure, race


def sync(rows: int, *operands: object) -> Measurement:
    result = measure(HEADRACE, "sync", *operands, "-q", "--json")
    if json.loads(result.output)["rows"] != rows:
        sys.exit(f"the run was to load {rows} rows: {result.output}")
    return result


def run() -> Findings:
    folder = emptied(WORK / "idle")
    files = emptied(folder / "orders")
    (files / "1.csv").write_text("id\n1\n")
    found: Findings = []
    with running_server() as server:
        origin, target = (Database(server, name).renewed() for name in ("origin", "target"))
        origin.sql("CREATE TABLE orders AS SELECT 1 AS id")
        routes: dict[str, tuple[object, ...]] = {
            "CSV to Parquet": (files, folder / "lake"),
            "CSV to DuckDB": (files, folder / "out.duckdb"),
            "PostgreSQL to PostgreSQL": (origin.url, target.url, "--cursor-field=id"),
        }
        for name, operands in routes.items():
            sync(1, *operands)
            peer = Peer(
                "import pyarrow", partial(measure, sys.executable, "-c", "import pyarrow"), 1
            )
            found.append(race(f"Nothing to do, {name}", partial(sync, 0, *operands), peer))
    return found
