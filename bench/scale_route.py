"""Each awkward shape at a usual size and at ten times that. The cost is to grow no faster."""

import json
import shlex
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measuring import HEADRACE, WORK, Measurement, Target, in_turn, measure

FOLDER = WORK / "scale"
# A little over ten, for noise.
MOST_GROWTH = 12
CHECK = """
import duckdb, sys
path, rows = sys.argv[1:]
if path.endswith(".duckdb"):
    database = duckdb.connect(path)
    tables = [name for (name,) in database.sql("SHOW TABLES").fetchall() if name[0] != "_"]
    ids = [id for name in tables for (id,) in database.sql(f"SELECT id FROM {name}").fetchall()]
else:
    ids = [id for (id,) in duckdb.sql(f"SELECT id FROM '{path}/*/*.parquet'").fetchall()]
assert sorted(ids) == list(range(int(rows)))
"""


def airbyte(folder: Path, streams: int, columns: int, rows: int, every: int) -> tuple[str, int]:
    """A source with a checkpoint after `every` records, and the number of those."""
    names = ["id", *(f"c{n}" for n in range(1, columns))]
    schema = {"properties": {name: {"type": "integer"} for name in names}}
    described = {"json_schema": schema, "supported_sync_modes": ["incremental"]}
    catalog = {"streams": [{"name": f"s{n}", **described} for n in range(streams)]}

    def read() -> Iterator[object]:
        for n in range(rows):
            stream = f"s{n * streams // rows}"
            yield {"type": "RECORD", "record": {"stream": stream, "data": dict.fromkeys(names, n)}}
            if (n + 1) % every == 0:
                state = {"stream_descriptor": {"name": stream}, "stream_state": n}
                yield {"type": "STATE", "state": {"type": "STREAM", "stream": state}}

    answers = {
        "spec": [{"type": "SPEC", "spec": {"connectionSpecification": {}}}],
        "check": [{"type": "CONNECTION_STATUS", "connectionStatus": {"status": "SUCCEEDED"}}],
        "discover": [{"type": "CATALOG", "catalog": catalog}],
        "read": read(),
    }
    for verb, messages in answers.items():
        with (folder / verb).open("w") as out:
            out.writelines(json.dumps(message) + "\n" for message in messages)
    return "airbyte::" + shlex.join(["sh", "-c", 'cat "$0/$1"', str(folder)]), rows


def small_files(folder: Path, count: int) -> tuple[str, int]:
    for n in range(count):
        (folder / f"{n}.csv").write_text(f"id,name\n{n},row {n}\n")
    return str(folder), count


def shapes(folder: Path, scale: int) -> dict[str, tuple[str, int]]:
    for name in "abcd":
        (folder / name).mkdir(parents=True)
    return {
        "1,000 streams": airbyte(folder / "a", 100 * scale, 5, 10_000 * scale, 100),
        "1,500 columns": airbyte(folder / "b", 1, 150 * scale, 5000, 1000),
        "200,000 checkpoints": airbyte(folder / "c", 1, 5, 20_000 * scale, 1),
        "100,000 files": small_files(folder / "d", 10_000 * scale),
    }


def load(source: str, rows: int, name: str) -> Measurement:
    shutil.rmtree(FOLDER / "out", ignore_errors=True)
    result = measure(HEADRACE, "sync", source, FOLDER / "out" / name, "-q")
    measure(sys.executable, "-c", CHECK, FOLDER / "out" / name, rows)
    return result


def run() -> list[Target]:
    shutil.rmtree(FOLDER, ignore_errors=True)
    usual, large = shapes(FOLDER / "usual", 1), shapes(FOLDER / "large", 10)
    targets = []
    for shape in large:
        for name in ("parquet", "out.duckdb"):
            label = f"{shape} to {name.removeprefix('out.')}"
            sides = {
                "A tenth": partial(load, *usual[shape], name),
                "All": partial(load, *large[shape], name),
            }
            tenth, whole = in_turn(label, sides, rounds=3)
            targets.append(
                Target(f"{label}: time / a tenth's", whole.seconds / tenth.seconds, MOST_GROWTH)
            )
    shutil.rmtree(FOLDER)
    return targets
