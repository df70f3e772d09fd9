"""A recorded Airbyte stream into Parquet and into DuckDB."""

import json
import sys
from functools import partial

from measuring import (
    HEADRACE,
    MOST_MB,
    PEERS,
    WORK,
    Findings,
    Measurement,
    Peer,
    Race,
    Target,
    emptied,
    measure,
    measure_peer,
    memory_targets,
    middle,
    race,
)
from recording import Recording

OUT = WORK / "out"
ORDERS = Recording("orders", 1_000_000)
FEWER_ORDERS = Recording("orders", 250_000)
VARIANTS = {
    "300 columns": Recording("wide", 50_000),
    "nested 24 deep": Recording("nested", 500_000),
    "100 streams": Recording("orders", 1_000_000, streams=100),
}


def check_parquet(recording: Recording, repeats: int = 1) -> None:
    # Both sides name a stream by its folder.
    files = f"read_parquet('{OUT}/**/*.parquet', hive_partitioning = false)"
    stream = r"regexp_extract(filename, '(\w+)/[^/]+$', 1) AS stream"
    recording.expected().check(f"(SELECT *, {stream} FROM {files})", repeats=repeats)


def to_parquet(recording: Recording, repeats: int = 1, **resources: str) -> Measurement:
    pipeline = {
        "source": {"use": f"airbyte::{recording.replay(repeats)}"},
        "destination": {"use": "parquet", "config": {"path": str(emptied(OUT))}},
        "resources": resources,
    }
    (WORK / "airbyte.yaml").write_text(json.dumps(pipeline))
    result = measure(HEADRACE, "run", WORK / "airbyte.yaml", "-q")
    check_parquet(recording, repeats)
    return result


def duckdb(recording: Recording) -> Measurement:
    by_stream = ["stream"] if recording.streams > 1 else []
    result = measure_peer("peers/with_duckdb.py", recording.records_sql(), emptied(OUT), *by_stream)
    check_parquet(recording)
    return result


def simdjson(recording: Recording) -> Measurement:
    result = measure(PEERS / "simdjson" / "parse", recording.file)
    if int(result.output) != recording.rows * (recording.rows + 1) // 2:
        sys.exit("simdjson has other ids than the recording")
    return result


def parquet_race(route: str, recording: Recording) -> Race:
    goal = 1 if recording.shape == "nested" else 1.45
    return race(
        route,
        partial(to_parquet, recording),
        Peer("DuckDB", partial(duckdb, recording), goal),
        Peer("simdjson, parsing only", partial(simdjson, recording), None, needs=("simdjson",)),
    )


def run_parquet() -> Findings:
    usual = parquet_race("Airbyte to Parquet", ORDERS)
    found: Findings = [usual, *memory_targets(usual, partial(to_parquet, ORDERS, 10))]
    tight = middle("max_memory: 128mb", [to_parquet(ORDERS, max_memory="128mb")])
    found.append(Target("Airbyte to Parquet: peak MB with max_memory: 128mb", tight.peak_mb, 128))
    for name, recording in VARIANTS.items():
        variant = parquet_race(f"Airbyte to Parquet, {name}", recording)
        found += [variant, Target(f"{variant.route}: peak MB", variant.ours.peak_mb, MOST_MB)]
    return found


def to_duckdb(recording: Recording, repeats: int = 1) -> Measurement:
    database = emptied(OUT) / "out.duckdb"
    result = measure(HEADRACE, "sync", f"airbyte::{recording.replay(repeats)}", database, "-q")
    recording.expected().check("orders", database, repeats)
    return result


def third_to_duckdb(recording: Recording) -> Measurement:
    database = emptied(OUT) / "out.duckdb"
    for _ in range(3):
        result = measure(HEADRACE, "sync", f"airbyte::{recording.replay()}", database, "-q")
    recording.expected().check("orders", database, 3)
    return result


def duckdb_table(recording: Recording, runs: int = 1) -> Measurement:
    database = emptied(OUT) / "out.duckdb"
    for _ in range(runs):
        result = measure_peer("peers/with_duckdb_table.py", recording.records_sql(), database)
    recording.expected().check("orders", database, runs)
    return result


def pyairbyte(recording: Recording) -> Measurement:
    arguments = recording.replay(), emptied(OUT)
    result = measure_peer("peers/with_pyairbyte.py", *arguments, venv="pyairbyte")
    # It keeps nine decimals of a number.
    recording.expected(score="VARCHAR::DECIMAL(38, 9)").check("orders", OUT / "out.duckdb")
    return result


def dlt(mode: str, recording: Recording) -> Measurement:
    result = measure_peer("peers/with_dlt.py", mode, recording.replay(), emptied(OUT), venv="dlt")
    recording.expected().check("loaded.orders", OUT / "out.duckdb")
    return result


def run_duckdb() -> Findings:
    whole = race(
        "Airbyte to DuckDB",
        partial(to_duckdb, ORDERS),
        Peer("DuckDB, CREATE TABLE AS", partial(duckdb_table, ORDERS), 1),
        Peer("dlt, fed by pyarrow.json", partial(dlt, "arrow", ORDERS), 30, needs=("dlt",)),
    )
    third = race(
        "Airbyte to DuckDB, third run",
        partial(third_to_duckdb, ORDERS),
        Peer("DuckDB, INSERT", partial(duckdb_table, ORDERS, 3), 1),
    )
    memory = memory_targets(whole, partial(to_duckdb, ORDERS, 10))
    quarter = race(
        "Airbyte to DuckDB, a quarter",
        partial(to_duckdb, FEWER_ORDERS),
        Peer("PyAirbyte", partial(pyairbyte, FEWER_ORDERS), 20, needs=("pyairbyte",)),
        Peer("dlt, fed records", partial(dlt, "records", FEWER_ORDERS), 30, needs=("dlt",)),
    )
    peak = Target(f"{third.route}: peak MB", third.ours.peak_mb, MOST_MB)
    return [whole, third, quarter, *memory, peak]
