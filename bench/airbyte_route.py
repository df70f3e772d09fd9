"""A recorded Airbyte stream into Parquet, beside DuckDB."""

import shlex
import shutil
import sys

from measuring import (
    HEADRACE,
    HERE,
    ROUNDS,
    WORK,
    Measurement,
    Target,
    heading,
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
    heading(f"Airbyte to Parquet: {ROWS:,} records, {size:.0f} MB")
    rounds = [(run_peer(), run_headrace(1)) for _ in range(ROUNDS)]
    peer = middle("DuckDB", [pair[0] for pair in rounds])
    ours = middle("Headrace", [pair[1] for pair in rounds])
    tenfold = middle("Headrace, 10x the rows", [run_headrace(10) for _ in range(3)])
    return [
        Target("Airbyte to Parquet: time / DuckDB's", ours.seconds / peer.seconds, 1.5),
        Target("Airbyte to Parquet: peak MB", ours.peak_mb, 256),
        Target("Airbyte to Parquet: peak at 10x / peak", tenfold.peak_mb / ours.peak_mb, 1.2),
    ]
