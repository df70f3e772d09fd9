"""Parquet into a destination that only drains its input, beside a Python loop."""

import shlex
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

FLIGHTS = WORK / "flights.parquet"
THEIRS, OURS = WORK / "peer.jsonl", WORK / "headrace.jsonl"
PEER = "drain_peer.py"
VARIANTS = {
    "Airbyte, replace": ("airbyte", "replace"),
    "Airbyte, append": ("airbyte", "append"),
    "Singer, append": ("singer", "append"),
}


def run_headrace(protocol: str, mode: str, output: object = "/dev/null") -> Measurement:
    drain = f"{protocol}::" + shlex.join(["sh", str(HERE / "drain.sh"), str(output)])
    return measure(HEADRACE, "sync", FLIGHTS, drain, "--write-mode", mode, "-q")


def check_values() -> None:
    measure_peer(PEER, "feed", FLIGHTS, THEIRS)
    for variant in VARIANTS.values():
        run_headrace(*variant, OURS)
        measure(sys.executable, HERE / PEER, "compare", THEIRS, OURS)
    THEIRS.unlink()
    OURS.unlink()


def run() -> list[Target]:
    WORK.mkdir(parents=True, exist_ok=True)
    measure(sys.executable, HERE / PEER, "make", FLIGHTS)
    check_values()
    heading("Parquet to a drain: 1,010,328 flights")
    runs: dict[str, list[Measurement]] = {label: [] for label in ("Python", *VARIANTS)}
    for _ in range(ROUNDS):
        runs["Python"].append(measure_peer(PEER, "feed", FLIGHTS, "/dev/null"))
        for label, variant in VARIANTS.items():
            runs[label].append(run_headrace(*variant))
    peer, *ours = (middle(label, measured) for label, measured in runs.items())
    return [
        Target(f"Parquet to {each.output}: time / Python's", each.seconds / peer.seconds, 0.1)
        for each in ours
    ]
