"""Replays a recorded Airbyte stream into Parquet beside DuckDB. docs/performance.md has the method.

Imports nothing large: a child's peak memory is never reported as less than its parent's.
"""

import os
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

HERE = Path(__file__).parent
WORK = HERE.parent / "build" / "bench"
RECORDING = WORK / "recording"
ROWS = 1_000_000
ROUNDS = 5


@dataclass
class Measurement:
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: str


def measure(*command: object) -> Measurement:
    env = os.environ | {"HEADRACE_HOME": str(WORK / "home")}
    start = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, env=env) as process:
        assert process.stdout
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status != 0:
        sys.exit(f"failed: {shlex.join(map(str, command))}")
    return Measurement(
        seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, output
    )


def run_peer() -> Measurement:
    (WORK / "peer.parquet").unlink(missing_ok=True)
    result = measure(
        sys.executable, HERE / "peer.py", "copy", RECORDING / "read.jsonl", WORK / "peer.parquet"
    )
    result.seconds = float(result.output)
    return result


def run_headrace(repeats: int) -> Measurement:
    shutil.rmtree(WORK / "out", ignore_errors=True)
    source = "airbyte::" + shlex.join(["sh", str(RECORDING / "replay.sh"), str(repeats)])
    result = measure(Path(sys.executable).parent / "headrace", "sync", source, WORK / "out", "-q")
    loaded = WORK / "out" / "orders" / "*.parquet"
    measure(sys.executable, HERE / "peer.py", "compare", WORK / "peer.parquet", loaded, repeats)
    return result


def middle(label: str, runs: list[Measurement]) -> Measurement:
    result = Measurement(
        median(run.seconds for run in runs),
        median(run.cpu_seconds for run in runs),
        median(run.peak_mb for run in runs),
        label,
    )
    print(f"{label:24}{result.seconds:8.2f} s{result.cpu_seconds:8.2f} s{result.peak_mb:7.0f} MB")
    return result


def main() -> int:
    made = RECORDING / "replay.sh"
    if not made.exists() or made.stat().st_mtime < (HERE / "recording.py").stat().st_mtime:
        measure(sys.executable, HERE / "recording.py", RECORDING, ROWS)
    size = (RECORDING / "read.jsonl").stat().st_size / 1e6
    print(f"{ROWS:,} records, {size:.0f} MB, {len(os.sched_getaffinity(0))} cores, medians\n")

    rounds = [(run_peer(), run_headrace(1)) for _ in range(ROUNDS)]
    print(f"{'':24}{'wall':>10}{'CPU':>10}{'peak':>10}")
    peer = middle("DuckDB", [pair[0] for pair in rounds])
    ours = middle("Headrace", [pair[1] for pair in rounds])
    tenfold = middle("Headrace, 10x the rows", [run_headrace(10) for _ in range(3)])

    targets = [
        ("time / DuckDB's", ours.seconds / peer.seconds, 1.5),
        ("peak memory in MB", ours.peak_mb, 256),
        ("peak at 10x / peak", tenfold.peak_mb / ours.peak_mb, 1.2),
    ]
    print()
    for label, value, most in targets:
        print(f"{label:24}{value:8.2f}  target {most}: {'met' if value <= most else 'MISSED'}")
    return 0 if all(value <= most for _, value, most in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
