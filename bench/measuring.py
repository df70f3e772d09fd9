"""What the routes share. Imports little: a child's peak memory is at least its parent's."""

import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median

HERE = Path(__file__).parent
WORK = HERE.parent / "build" / "bench"
HEADRACE = Path(sys.executable).parent / "headrace"
ROUNDS = 5


@dataclass
class Measurement:
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: str


@dataclass
class Target:
    label: str
    value: float
    most: float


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


def measure_peer(script: str, *arguments: object) -> Measurement:
    """A peer prints how long its work took, which spares it Python's start and its imports."""
    result = measure(sys.executable, HERE / script, *arguments)
    result.seconds = float(result.output)
    return result


def heading(title: str) -> None:
    print(f"\n{title}\n{'':28}{'wall':>10}{'CPU':>10}{'peak':>10}")


def middle(label: str, runs: list[Measurement]) -> Measurement:
    result = Measurement(
        median(run.seconds for run in runs),
        median(run.cpu_seconds for run in runs),
        median(run.peak_mb for run in runs),
        label,
    )
    print(f"{label:28}{result.seconds:8.2f} s{result.cpu_seconds:8.2f} s{result.peak_mb:7.0f} MB")
    return result


def in_turn(
    title: str, sides: Mapping[str, Callable[[], Measurement]], rounds: int = ROUNDS
) -> list[Measurement]:
    heading(title)
    runs = [[side() for side in sides.values()] for _ in range(rounds)]
    return [middle(label, [run[i] for run in runs]) for i, label in enumerate(sides)]
