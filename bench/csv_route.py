"""The flights of nycflights13, repeated, from CSV into Parquet."""

import sys
from functools import partial
from pathlib import Path

from checking import Expected
from measuring import (
    HEADRACE,
    WORK,
    Findings,
    Measurement,
    Peer,
    emptied,
    measure,
    measure_peer,
    memory_targets,
    race,
)

OUT = WORK / "out"
REPEATS = 10
MAKE = """
import sys, zipfile
from importlib.metadata import distribution
packaged = distribution("nycflights13").locate_file("nycflights13/data/flights.csv.zip")
header, rows = zipfile.ZipFile(packaged).read("flights.csv").split(b"\\n", 1)
with open(sys.argv[1], "wb") as out:
    out.writelines([header, b"\\n", *[rows] * int(sys.argv[2])])
"""
TEXTS = {"carrier", "tailnum", "origin", "dest"}


def flights(repeats: int) -> Path:
    path = emptied(WORK / f"flights-{repeats}") / "flights.csv"
    measure(sys.executable, "-c", MAKE, path, repeats)
    return path


def run() -> Findings:
    path = flights(REPEATS)
    with path.open() as text:
        names = text.readline().strip().split(",")
    columns = {name: "VARCHAR" if name in TEXTS else "BIGINT" for name in names}
    columns["time_hour"] = "TIMESTAMPTZ"
    options = f"nullstr = 'NA', header = true, auto_detect = false, columns = {columns}"
    scan = f"read_csv('{path}', {options})"
    expected = Expected(scan, columns)

    def checked(result: Measurement, repeats: int = 1) -> Measurement:
        expected.check(f"'{OUT}/**/*.parquet'", repeats=repeats)
        return result

    def headrace(file: Path = path, repeats: int = 1) -> Measurement:
        nulls = 'null_values=["NA"]'
        return checked(measure(HEADRACE, "sync", file, emptied(OUT), "-s", nulls, "-q"), repeats)

    def peer(name: str, source: object) -> Measurement:
        return checked(measure_peer(f"peers/with_{name}.py", source, emptied(OUT)))

    usual = race(
        "CSV to Parquet",
        headrace,
        Peer("DuckDB", partial(peer, "duckdb", f"(FROM {scan})"), 1.2),
        Peer("Polars", partial(peer, "polars", path), round(1 / 1.1, 2)),
    )
    large = flights(10 * REPEATS)
    memory = memory_targets(usual, partial(headrace, large, 10))
    large.unlink()
    return [usual, *memory]
