"""A recorded Airbyte stream into Parquet, beside DuckDB."""

import shlex
import shutil
import sys

from measuring import (
    HEADRACE,
    HERE,
    WORK,
    Measurement,
    Target,
    in_turn,
    measure,
    measure_peer,
    middle,
)

RECORDING = WORK / "recording"
EXPECTED = WORK / "peer.parquet"
ROWS = 1_000_000


def run_peer() -> Measurement:
    EXPECTED.unlink(missing_ok=True)
    return measure_peer("airbyte_peer.py", RECORDING / "read.jsonl", EXPECTED)


def run_headrace(repeats: int) -> Measurement:
    shutil.rmtree(WORK / "out", ignore_errors=True)
    source = "airbyte::" + shlex.join(["sh", str(RECORDING / "replay.sh"), str(repeats)])
    result = measure(HEADRACE, "sync", source, WORK / "out", "-q")
    loaded = WORK / "out" / "orders" / "*.parquet"
    measure(sys.executable, HERE / "compare.py", EXPECTED, loaded, repeats)
    return result


def run() -> list[Target]:
    made = RECORDING / "replay.sh"
    if not made.exists() or made.stat().st_mtime < (HERE / "recording.py").stat().st_mtime:
        measure(sys.executable, HERE / "recording.py", RECORDING, ROWS)
    size = (RECORDING / "read.jsonl").stat().st_size / 1e6
    peer, ours = in_turn(
        f"Airbyte to Parquet: {ROWS:,} records, {size:.0f} MB",
        {"DuckDB": run_peer, "Headrace": lambda: run_headrace(1)},
    )
    tenfold = middle("Headrace, 10x the rows", [run_headrace(10) for _ in range(3)])
    return [
        Target("Airbyte to Parquet: time / DuckDB's", ours.seconds / peer.seconds, 1.5),
        Target("Airbyte to Parquet: peak MB", ours.peak_mb, 256),
        Target("Airbyte to Parquet: peak at 10x / peak", tenfold.peak_mb / ours.peak_mb, 1.2),
    ]
