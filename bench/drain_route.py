"""Parquet into a destination that only drains its input, beside a Python loop."""

import shlex
import sys
from functools import partial

from measuring import HEADRACE, HERE, WORK, Measurement, Target, in_turn, measure, measure_peer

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
    sides = {"Python": partial(measure_peer, PEER, "feed", FLIGHTS, "/dev/null")}
    sides |= {label: partial(run_headrace, *variant) for label, variant in VARIANTS.items()}
    peer, *ours = in_turn("Parquet to a drain: 1,010,328 flights", sides)
    return [
        Target(f"Parquet to {each.output}: time / Python's", each.seconds / peer.seconds, 0.1)
        for each in ours
    ]
