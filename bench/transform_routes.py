"""What transforms cost: frames through a component, a query, and a component's start."""

import json
import shutil
import sys
from functools import partial

from drain_route import FLIGHTS
from measuring import (
    HEADRACE,
    HERE,
    WORK,
    Measurement,
    Target,
    in_turn,
    measure,
    measure_peer,
)

COMPONENTS = HERE.parent / "build" / "components"
OUTPUT = WORK / "transformed"
PEER = "transform_peer.py"
STAGES = 4
QUERIES = {
    "narrow": "SELECT carrier, flight, origin, dest, time_hour, arr_delay - dep_delay AS lost "
    "FROM input WHERE distance > 1000",
    "wide": "SELECT * EXCLUDE (hour, minute), arr_delay - dep_delay AS lost "
    "FROM input WHERE distance > 200",
}


def peer(*arguments: object) -> None:
    measure(sys.executable, HERE / PEER, *arguments)


def load(source: object, transforms: list[object]) -> Measurement:
    spec = {
        "source": {"use": "file", "config": {"path": str(source), "name": "rows"}},
        "transforms": transforms,
        "destination": {"use": "parquet", "config": {"path": str(OUTPUT)}},
    }
    (WORK / "transform.yaml").write_text(json.dumps(spec))
    return measure(HEADRACE, "run", WORK / "transform.yaml", "--full-refresh", "-q")


def sql(query: str) -> object:
    return {"use": "transform-sql", "config": {"query": query}}


def frames() -> Target:
    path = WORK / "frames.arrow"
    peer("make_frames", path)
    passing: list[object] = [{"use": f"wasm::{COMPONENTS / 'transform.wasm'}"}] * STAGES
    load(path, passing)
    peer("compare_frames", path, OUTPUT / "rows")
    # Writing would cost more than what is measured, and vary by more.
    discard = sql("SELECT c0 FROM input WHERE c0 < 0")
    copy, without, through = in_turn(
        "Frames: 256 of 2 MiB",
        {
            "memcpy": lambda: measure_peer(PEER, "memcpy", path),
            "No component": lambda: load(path, [discard]),
            f"{STAGES} components": lambda: load(path, [*passing, discard]),
        },
    )
    each = (through.cpu_seconds - without.cpu_seconds) / STAGES
    print(f"memcpy {copy.seconds:.4f} s; one component {each:.4f} s of CPU")
    return Target("Frames through a component: time / memcpy's", each / copy.seconds, 5)


def queries() -> list[Target]:
    path = WORK / "many-flights.parquet"
    measure(sys.executable, HERE / "drain_peer.py", "make", FLIGHTS)
    peer("repeat", FLIGHTS, path, 5)
    sides = {"No transform": partial(load, path, [])}
    for name, query in QUERIES.items():
        sides[name] = partial(load, path, [sql(query)])
        sides[name]()
        peer("compare_query", path, query, OUTPUT / "rows")
    plain, *queried = in_turn("Parquet to Parquet: 5,051,640 flights", sides)
    return [
        Target(f"With the {each.output} query: time / without", each.seconds / plain.seconds, 1.3)
        for each in queried
    ]


def start() -> Target:
    def check(cold: bool) -> Measurement:
        if cold:
            shutil.rmtree(WORK / "home" / "cache" / "wasm", ignore_errors=True)
        return measure(HEADRACE, "check", f"wasm::{COMPONENTS / 'scripted.wasm'}", "-q")

    cold, cached = in_turn(
        "Checking a component written in Python",
        {"Cold": lambda: check(True), "Cached": lambda: check(False)},
        rounds=1,
    )
    return Target(
        "A cached component's start: time / a cold one's", cached.seconds / cold.seconds, 0.1
    )


def run() -> list[Target]:
    WORK.mkdir(parents=True, exist_ok=True)
    return [frames(), *queries(), start()]
